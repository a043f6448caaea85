"""Run one task's chains until they agree, or the budget ends."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxseis.algorithms import tempering
from jaxseis.algorithms.diagnostics import Diagnostics, diagnose
from jaxseis.algorithms.tempering import Chains, Record, Tuning
from jaxseis.core.errors import InputError
from jaxseis.forward import compiling
from jaxseis.forward.devices import device_count, map_over_devices, on_cpu
from jaxseis.problems.likelihood import Target
from jaxseis.results.products import spread_sample
from jaxseis.solvers.monitor import Monitor
from jaxseis.storage import hdf5

RHAT = 1.05
_STEPS = 100  # between two returns to Python
_SLOTS = 64
_WARM_UP = 0.3  # the share of the steps that is thrown away
_DRAWS = 1000  # of an island: when there are twice as many, every other one goes
_FIRST_CHECK = 15


class StoppingRule(NamedTuple):
    """The effective size that is wanted, the most steps, and the chains of an island."""

    effective: int
    steps: int
    temperatures: int


class Draws(NamedTuple):
    """Parameters ``[parameter, island, draw]`` after the warm-up, and the diagnostics of each watched quantity."""

    parameters: np.ndarray
    diagnostics: Diagnostics
    converged: bool
    evaluations: int


def _has_converged(diagnostics: Diagnostics, rule: StoppingRule) -> bool:
    return bool(diagnostics.rhat.max() <= RHAT and diagnostics.effective.min() >= rule.effective)


class _State(NamedTuple):
    chains: Chains  # each with a first axis of groups
    tuning: Tuning
    kept: np.ndarray  # [draw, parameter, island]
    calls: int
    stride: int  # steps between draws
    due: int  # the call after which the diagnostics are next made


def groups() -> tuple[int, int]:
    """How many groups of how many islands. A group is evaluated together, on one device."""
    return (max(device_count(), 2), 4) if on_cpu() else (device_count(), 64)


@compiling.compiled(level=compiling.CompileLevel.SHORT_LOOPS)
def advance(
    target: Target, block: Array, chains: Chains, tuning: Tuning, schedule: Array, uniform: Array
) -> tuple[Chains, Record]:
    def of_group(group: tuple[Chains, Array]) -> tuple[Chains, Record]:
        return tempering.advance(target, block, group[0], tuning, schedule, group[1])

    return map_over_devices(of_group, (chains, uniform))


def first_state(target: Target, rungs: int, rng: np.random.Generator, starts: np.ndarray | None = None) -> _State:
    """The islands' coldest chains take ``starts`` ``[parameter, model]`` in turn. All others start from the prior."""
    (count, islands), prior = groups(), target.prior
    dtype = next(x.dtype.type for x in jax.tree.leaves(target) if x.dtype.kind == "f")
    parameters = np.stack([prior.draw(rng, islands * rungs) for _ in range(count)]).astype(dtype)
    if starts is not None:
        parameters[..., :islands] = starts[:, np.arange(count * islands).reshape(count, -1) % starts.shape[1]].swapaxes(
            0, 1
        )
    zeros = np.zeros((count, len(target.stages), len(target.places), parameters.shape[-1]), dtype)
    archive = prior.draw(rng, rungs * _SLOTS).reshape(-1, rungs, _SLOTS)
    sizes = np.full((len(prior.moves()), rungs), 0.2)
    tuning = Tuning(*(x.astype(dtype) for x in (tempering.first_powers(rungs), sizes, archive)))
    kept = np.zeros((0, parameters.shape[1], count * islands), dtype)
    return _State(Chains(parameters, zeros[:, 0, 0] - np.inf, zeros), tuning, kept, 0, 2, _FIRST_CHECK)


def call_arguments(target: Target, block: np.ndarray, state: _State, rng: np.random.Generator) -> tuple:
    count, _, chains = state.chains.parameters.shape
    shape = (count, _STEPS, tempering.numbers_needed(state.chains) + target.prior.numbers(), chains)
    uniform = rng.random(shape, np.float32).clip(1e-7, 1 - 1e-7).astype(state.kept.dtype)
    schedule = rng.permutation(np.resize(np.array(target.prior.schedule(), np.int32), _STEPS))
    return target, block.astype(np.int32), state.chains, state.tuning, schedule, uniform


def _following(target: Target, block: np.ndarray, state: _State, rng: np.random.Generator) -> _State:
    """The state after one more call. The adaptation diminishes, so that the chains converge to their target."""
    arguments = call_arguments(target, block, state, rng)
    with jax.enable_x64(state.kept.dtype == np.float64):
        chains, record = jax.device_get(advance(*arguments))
    calls, stride = state.calls + 1, state.stride
    rate = min(5 / calls, 0.7)
    tuning = tempering.tuned(
        state.tuning, arguments[4], record.accepted.mean(axis=0), record.swapped.mean(axis=0), rate
    )
    parameters, rungs, _ = tuning.archive.shape
    now = np.moveaxis(chains.parameters.reshape(len(chains.parameters), parameters, rungs, -1), 0, -1).reshape(
        parameters, rungs, -1
    )
    archive, fresh = tuning.archive.copy(), math.ceil(_SLOTS * min(3 / calls, 1))
    archive[..., rng.permutation(_SLOTS)[:fresh]] = now[..., np.resize(rng.permutation(now.shape[-1]), fresh)]
    steps = np.flatnonzero((state.calls * _STEPS + np.arange(_STEPS)) % stride == 0)
    kept = np.concatenate([state.kept, np.concatenate(record.parameters[:, steps], axis=-1)])
    if len(kept) >= 2 * _DRAWS:
        kept, stride = kept[::2], 2 * stride
    return _State(chains, tuning._replace(archive=archive), kept, calls, stride, state.due)


def check_checkpoint(monitor: Monitor, stage: str, rule: StoppingRule) -> None:
    """Refuse to resume chains that cannot go on as asked."""
    if not (saved := monitor.restored(stage)) or "converged" in saved:
        return
    if saved["kept"].shape[-1] != math.prod(groups()):
        raise InputError("the checkpoint was written on another number of devices; use as many, or start again")
    if saved["calls"] > math.ceil(rule.steps / _STEPS):
        raise InputError(
            f"sampling.steps is {rule.steps}, but the checkpoint has already run {saved['calls'] * _STEPS} steps; "
            "give at least that many, or start again with --overwrite instead of --resume"
        )


def run_chains(
    target: Target,
    block: np.ndarray,
    rule: StoppingRule,
    seed: tuple[int, ...],
    watched: Callable[[np.ndarray], np.ndarray],
    monitor: Monitor,
    stage: str = "sampling",
    starts: np.ndarray | None = None,
    draws: int = 4000,
    report: Callable[[float], None] = lambda share: None,
) -> Draws:
    """``watched`` turns parameters ``[parameter, model]`` into the ``[quantity, model]`` that must converge.

    At most ``draws`` are returned. ``report`` is told of the share that seems to be done. The checkpoint keeps only the
    draws of chains that have converged, and the whole state of others, which more steps can then continue.
    """
    saved = monitor.restored(stage)
    if saved and "converged" in saved:
        if _has_converged((found := hdf5.from_tree(Draws, saved)).diagnostics, rule):
            return found
        saved = None  # a larger effective size is wanted now
    rng = np.random.default_rng([*seed, 0])
    state = hdf5.from_tree(_State, saved) if saved else first_state(target, rule.temperatures, rng, starts)
    most = expected = math.ceil(rule.steps / _STEPS)
    done = state.calls / most
    while True:
        if state.calls >= min(state.due, most):
            parameters = np.moveaxis(state.kept[int(_WARM_UP * len(state.kept)) :], 0, -1)
            diagnostics = diagnose(watched(parameters.reshape(len(parameters), -1)).reshape(-1, *parameters.shape[1:]))
            if (converged := _has_converged(diagnostics, rule)) or state.calls >= most:
                parameters = parameters[..., spread_sample(parameters.shape[-1], max(draws // parameters.shape[1], 4))]
                found = Draws(parameters, diagnostics, converged, state.calls * _STEPS * state.chains.log_prior.size)
                monitor.keep(stage, found if converged else state)
                return found
            expected = min(most, math.ceil(state.calls * max(rule.effective / diagnostics.effective.min(), 1.1)))
            state = state._replace(due=math.ceil(np.clip(expected, 1.1 * state.calls, 1.4 * state.calls)))
        report(min(done, 0.99))
        # What is left is spread over the steps that seem to remain, so that a worse forecast only slows the progress.
        done += (1 - done) / max(expected - state.calls, 0.1 * state.calls, 1)
        state = _following(target, block, state, np.random.default_rng([*seed, state.calls + 1]))
        monitor.keep(stage, state)
