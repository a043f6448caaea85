"""One task's chains: their start, their tuning between the device's calls, and their diagnostics."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxseis.algorithms import adaptation, surrogate
from jaxseis.algorithms.diagnostics import Diagnostics, diagnose
from jaxseis.algorithms.tempering import Chains, Record, Tuning
from jaxseis.core.errors import InputError
from jaxseis.data.predicting import in_precision
from jaxseis.problems.likelihood import Target
from jaxseis.results.products import spread_sample

RHAT = 1.05
STEPS = 50  # between two returns to Python
_SLOTS = 64
# The calls of the warm-up, with surrogate transitions and without. It is thrown away, and at least this share of all.
_WARM_UP, _SLOW_WARM_UP, _DROPPED = 8, 24, 0.2
_DRAWS = 640  # of an island: when there are twice as many, every other one goes
# The metric is fitted after these calls, to this many of the latest proposals.
_FITS, _TRIALS = (1, 2, 3, 4, 6, 8, 12, 18, 32, 64, 128), 6000


class StoppingRule(NamedTuple):
    """The effective size that is wanted, the most steps, and the chains of a ladder."""

    effective: int
    steps: int
    temperatures: int

    @property
    def calls(self) -> int:
        return math.ceil(self.steps / STEPS)

    def is_met(self, diagnostics: Diagnostics) -> bool:
        return bool(diagnostics.rhat.max() <= RHAT and diagnostics.effective.min() >= self.effective)


class Arrangement(NamedTuple):
    """A group of ladders is evaluated together, on one device. An island's ladders start from one state."""

    groups: int
    islands: int  # in a group
    ladders: int  # in an island


class Draws(NamedTuple):
    """Parameters ``[parameter, island, draw]`` after the warm-up, and the diagnostics of each watched quantity."""

    parameters: np.ndarray
    diagnostics: Diagnostics
    converged: bool
    evaluations: int


class Sampling(NamedTuple):
    """What is to be sampled. The ``target`` is made only when its turn comes.

    ``watched`` turns parameters ``[parameter, model]`` into the ``[quantity, model]`` that must converge. The ladders'
    coldest chains take the ``starts`` ``[parameter, model]`` in turn. At most ``draws`` are returned.
    """

    target: Callable[[], Target]
    block: np.ndarray
    rule: StoppingRule
    seed: tuple[int, ...]
    watched: Callable[[np.ndarray], np.ndarray]
    starts: np.ndarray | None = None
    draws: int = 4000


class State(NamedTuple):
    """What a checkpoint holds."""

    chains: Chains  # each with a first axis of groups
    tuning: Tuning
    kept: np.ndarray  # [draw, parameter, island, ladder]
    changes: np.ndarray  # [feature, proposal]: of the latest proposals
    outcomes: np.ndarray  # whether each was accepted
    calls: int
    stride: int  # steps between draws
    due: int  # the call after which the diagnostics are next made
    expected: int  # the calls that seem to be needed


def _warm_up(target: Target) -> int:
    return _WARM_UP if target.moves > 1 else _SLOW_WARM_UP


def schedule(target: Target) -> np.ndarray:
    """The moves ``[step, move]`` of a call. They are the same in every call, so that all sites can share them."""
    rng, half = np.random.default_rng(0), max(target.moves // 2, 1)
    moves = rng.permutation(np.resize(np.array(target.prior.schedule(), np.int32), STEPS * half)).reshape(STEPS, half)
    return np.hstack([np.full_like(moves[:, :1], -1), moves, moves[:, ::-1]]) if target.moves > 1 else moves


def first_state(work: Sampling, target: Target, arrangement: Arrangement) -> State:
    (groups, islands, each), rungs, prior = arrangement, work.rule.temperatures, target.prior
    rng, ladders = np.random.default_rng([*work.seed, 0]), islands * each
    dtype = next(x.dtype.type for x in jax.tree.leaves(target) if x.dtype.kind == "f")
    parameters = np.stack([prior.draw(rng, ladders * rungs) for _ in range(groups)])
    if work.starts is not None:
        turns = np.arange(groups * ladders).reshape(groups, -1) // each % work.starts.shape[1]
        parameters[..., :ladders] = work.starts[:, turns].swapaxes(0, 1)
    unknown = np.full((groups, len(target.stages), len(target.places), ladders * rungs), -np.inf)
    archive, powers = prior.draw(rng, rungs * _SLOTS), adaptation.first_powers(rungs)
    features = np.asarray(prior.features(archive))
    metric = surrogate.first_metric(features) if target.moves > 1 else np.zeros((0, 0))
    sizes = np.full((len(prior.moves()), rungs), 0.2)
    tuning = Tuning(powers, sizes, archive.reshape(-1, rungs, _SLOTS), metric, 1 / np.sqrt(powers + 1e-4))
    kept = np.zeros((0, len(archive), groups * islands, each))
    arrays = in_precision((Chains(parameters, unknown), tuning, kept, features[:, :0], np.zeros(0)), dtype)
    return State(*arrays, 0, 2, 2 * _warm_up(target), work.rule.calls)


def check_state(state: State, rule: StoppingRule, arrangement: Arrangement) -> None:
    """Refuse to resume chains that cannot go on as asked."""
    groups, islands, ladders = arrangement
    if state.kept.shape[2:] != (groups * islands, ladders) or len(state.chains.parameters) != groups:
        raise InputError(
            "the checkpoint was written on a different number of devices; use the same number, or start again"
        )
    if state.calls > rule.calls:
        raise InputError(
            f"sampling.steps is {rule.steps}, but the checkpoint has already run {state.calls * STEPS} steps; "
            "give at least that many, or start again with --overwrite instead of --resume"
        )


def keys(work: Sampling, state: State) -> np.ndarray:
    """The random keys ``[group, step, 2]`` of the next call."""
    rng = np.random.default_rng([*work.seed, state.calls + 1, 0])
    return rng.integers(0, 1 << 32, (len(state.chains.parameters), STEPS, 2), np.uint32)


def _with_metric(target: Target, state: State, record: Record) -> State:
    """Proposals are collected only while a fit that would use them is near."""
    wait = min((call - state.calls for call in _FITS if call >= state.calls), default=math.inf)
    if target.moves == 1 or wait * record.outcomes.size >= _TRIALS:
        return state._replace(changes=state.changes[:, :0], outcomes=state.outcomes[:0])
    before, after = (target.prior.features(x.reshape(len(x), -1)) for x in record.trials.transpose(1, 2, 3, 0))
    changes = np.hstack([state.changes, after - before], dtype=state.changes.dtype)[:, -_TRIALS:]
    outcomes = np.append(state.outcomes, record.outcomes.T)[-_TRIALS:]
    metric = np.asarray(state.tuning.metric)
    metric = metric if wait else surrogate.fitted_metric(metric, changes, outcomes)
    return state._replace(tuning=state.tuning._replace(metric=metric), changes=changes, outcomes=outcomes)


def _after_warm_up(target: Target, state: State, record: Record) -> State:
    """The rungs that a shorter ladder leaves over go to the posterior, as copies of those that are there.

    All ladders of an island go on from its first. Chains that do not move therefore add no independent draws, however
    many there are, and the diagnostics see that (Margossian et al. 2024).
    """
    (tuning, rung), each = adaptation.shortened(state.tuning, record, target.moves > 1), state.kept.shape[-1]
    ladders = state.chains.parameters.shape[-1] // len(rung)
    source = (rung[:, None] * ladders + np.arange(ladders) // each * each).ravel()
    return state._replace(chains=Chains(*(x[..., source] for x in state.chains)), tuning=tuning)


def following(work: Sampling, target: Target, state: State, chains: Chains, record: Record) -> State:
    """The state after a call gave these. The adaptation diminishes, so that the chains converge to their target."""
    calls, stride, (_, size, islands, each) = state.calls + 1, state.stride, state.kept.shape
    steps = np.flatnonzero((state.calls * STEPS + np.arange(STEPS)) % stride == 0)
    kept = np.concatenate(record.parameters[:, steps], axis=-1).reshape(len(steps), size, islands, each)
    kept = np.concatenate([state.kept, kept])
    while len(kept) * each >= 2 * max(_DRAWS, work.rule.effective // 2, 32 * each):
        kept, stride = kept[::2], 2 * stride
    # The groups' rates are averaged, and their proposals are joined.
    record = Record(kept, *(x.mean(axis=0) for x in record[1:4]), *map(np.concatenate, record[4:]))
    rng, rungs = np.random.default_rng([*work.seed, calls, 1]), len(state.tuning.powers)
    now = np.asarray(chains.parameters).reshape(len(chains.parameters), size, rungs, -1).transpose(1, 2, 3, 0)
    tuning = adaptation.tuned(state.tuning, schedule(target), record, min(4 / calls, 0.7))
    tuning = adaptation.archived(tuning, now.reshape(size, rungs, -1), min(3 / calls, 1), rng)
    state = state._replace(chains=chains, tuning=tuning, kept=kept, calls=calls, stride=stride)
    state = _with_metric(target, state, record)
    state = _after_warm_up(target, state, record) if calls == _warm_up(target) else state
    return state._replace(tuning=in_precision(state.tuning, kept.dtype))


def checked(work: Sampling, target: Target, state: State) -> tuple[State, Draws | None]:
    """The draws, if the chains have converged or used their budget. Otherwise the state says when to look again."""
    rule, calls = work.rule, state.calls
    if calls < min(state.due, rule.calls):
        return state, None
    kept = state.kept[int(np.clip(_warm_up(target) / calls, _DROPPED, 0.5) * len(state.kept)) :]
    parameters = kept.transpose(1, 2, 0, 3).reshape(*kept.shape[1:3], -1)
    diagnostics = diagnose(work.watched(parameters.reshape(len(parameters), -1)).reshape(-1, *parameters.shape[1:]))
    converged = calls > _warm_up(target) and rule.is_met(diagnostics)
    if converged or calls >= rule.calls:
        parameters = parameters[..., spread_sample(parameters.shape[-1], max(work.draws // parameters.shape[1], 4))]
        evaluations = calls * STEPS * state.chains.parameters[:, 0].size
        return state, Draws(parameters, diagnostics, converged, evaluations)
    expected = min(rule.calls, math.ceil(calls * max(rule.effective / diagnostics.effective.min(), 1.1)))
    return state._replace(due=math.ceil(np.clip(expected, 1.1 * calls, 1.4 * calls)), expected=expected), None
