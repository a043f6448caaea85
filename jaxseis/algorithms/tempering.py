"""Parallel tempering: islands of chains, each a ladder from the posterior to the prior, all in one population.

Neighbouring rungs swap in turn, even pairs and then odd ones, which carries a state along the ladder without
diffusion (Syed et al. 2022). A costly part of the likelihood is asked only of the proposals that the cheap part has
accepted (Christen and Fox 2005). Arrays end in ``[chain]``, which is ``[rung, island]`` flattened, the coldest first.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.core.arrays import AnyArray

_ACCEPTED = 0.3


class ProposalInputs(NamedTuple):
    """What a move may use: uniform numbers ``[number, chain]``, a step size, and two earlier states of the rung."""

    uniform: Array
    size: Array
    first: AnyArray
    second: AnyArray


class Proposal(NamedTuple):
    """``log_ratio`` is that of the reverse move's density to this one's. Unless ``joint``, blocks are judged apart."""

    parameters: Array
    log_ratio: Array | float = 0.0
    joint: bool = True


Move = Callable[[Array, ProposalInputs], Proposal]


class Target(Protocol):
    def moves(self) -> Sequence[Move]: ...

    def log_prior(self, parameters: Array) -> Array:
        """The log prior ``[chain]``. Where there are several blocks it must be constant."""

    def log_likelihood(self, stage: int, parameters: Array, wanted: Array) -> Array:
        """The log likelihood ``[block, chain]``. It may have any value where it is not ``wanted``."""


class Chains(NamedTuple):
    parameters: AnyArray  # [parameter, chain]
    log_prior: AnyArray  # [chain]
    log_likelihood: AnyArray  # [stage, block, chain]


class Tuning(NamedTuple):
    powers: AnyArray  # [rung]: of the likelihood
    sizes: AnyArray  # [move, rung]
    archive: AnyArray  # [parameter, rung, slot]


class Record(NamedTuple):
    """For each step: the coldest rung's ``[parameter, island]``, and each rung's acceptance and swap rates."""

    parameters: AnyArray
    accepted: AnyArray
    swapped: AnyArray


def advance(
    target: Target, block: Array, chains: Chains, tuning: Tuning, schedule: Array, uniform: Array
) -> tuple[Chains, Record]:
    """One step for each move in ``schedule``, with ``uniform`` ``[step, number, chain]`` in (0, 1).

    ``block`` holds each parameter's block. A chain whose log prior is −∞ has not been evaluated yet; its first step
    only evaluates it.
    """
    rungs, (stages, blocks, count) = len(tuning.powers), chains.log_likelihood.shape
    islands = count // rungs
    rung, powers = jnp.arange(count) // islands, jnp.repeat(tuning.powers, islands)

    def uniformly(move: Move) -> Callable[[Array, ProposalInputs], tuple[Array, Array, Array]]:
        def branch(parameters: Array, inputs: ProposalInputs) -> tuple[Array, Array, Array]:
            proposal = move(parameters, inputs)
            return proposal.parameters, jnp.zeros_like(parameters[0]) + proposal.log_ratio, jnp.asarray(proposal.joint)

        return branch

    def moved(chains: Chains, move: Array, uniform: Array) -> tuple[Chains, Array]:
        tests, picks, rest = jnp.split(uniform, [stages * blocks, stages * blocks + 2])
        first, second = (tuning.archive[:, rung, (u * tuning.archive.shape[-1]).astype(jnp.int32)] for u in picks)
        inputs = ProposalInputs(rest, tuning.sizes[move, rung], first, second)
        parameters, log_ratio, joint = lax.switch(move, list(map(uniformly, target.moves())), chains.parameters, inputs)
        fresh = chains.log_prior == -jnp.inf
        parameters = jnp.where(fresh, chains.parameters, parameters)
        log_prior = target.log_prior(parameters)
        odds = jnp.where(fresh, 0, log_ratio + log_prior - chains.log_prior)
        alive, found = jnp.broadcast_to(odds > -50, (blocks, count)), []
        for stage, test in enumerate(jnp.log(tests).reshape(stages, blocks, count)):
            found.append(target.log_likelihood(stage, parameters, alive.any(axis=0)))
            change = powers * (found[-1] - chains.log_likelihood[stage])
            gain = jnp.where(joint, change.sum(axis=0) - test[0], change - test) + (0 if stage else odds)
            alive &= fresh | (gain > 0)
        chains = Chains(
            jnp.where(alive[block], parameters, chains.parameters),
            jnp.where(alive[0], log_prior, chains.log_prior),
            jnp.where(alive, jnp.stack(found), chains.log_likelihood),
        )
        return chains, alive.reshape(blocks, rungs, islands).mean(axis=(0, 2), dtype=parameters.dtype)

    def swapped(chains: Chains, parity: Array, uniform: Array) -> tuple[Chains, Array]:
        total = chains.log_likelihood.sum(axis=(0, 1)).reshape(rungs, islands)
        odds = jnp.exp(jnp.minimum(-jnp.diff(tuning.powers)[:, None] * jnp.diff(total, axis=0), 0))
        swaps = (uniform[:-islands].reshape(-1, islands) < odds) & (jnp.arange(rungs - 1) % 2 == parity)[:, None]
        shift = swaps.ravel().astype(jnp.int32) * islands
        source = jnp.arange(count) + jnp.pad(shift, (0, islands)) - jnp.pad(shift, (islands, 0))
        return Chains(*(x[..., source] for x in chains)), odds.mean(axis=1)

    def step(chains: Chains, row: tuple[Array, Array, Array]) -> tuple[Chains, Record]:
        number, move, uniform = row
        chains, accepted = moved(chains, move, uniform[1:])
        chains, odds = swapped(chains, number % 2, uniform[0])
        return chains, Record(chains.parameters[:, :islands], accepted, odds)

    return lax.scan(step, chains, (jnp.arange(len(schedule)), schedule, uniform))


def numbers_needed(chains: Chains) -> int:
    """Uniform numbers that a step takes for itself, besides those of its move."""
    return int(np.prod(chains.log_likelihood.shape[-3:-1])) + 3


def first_powers(rungs: int) -> np.ndarray:
    """A quarter of the rungs are at 1, so that more of the work is done on the posterior itself. The last is at 0."""
    cold = max(rungs // 4, 1)
    return np.concatenate([np.ones(cold - 1), np.geomspace(1, 3e-3, rungs - cold), [0]])


def tuned(tuning: Tuning, schedule: np.ndarray, accepted: np.ndarray, swapped: np.ndarray, rate: float) -> Tuning:
    """Step sizes moved towards a fair acceptance, and powers towards equal odds of a swap, by the share ``rate``."""
    shares = np.array([accepted[schedule == move].mean(axis=0) for move in range(len(tuning.sizes))])
    sizes = np.clip(tuning.sizes * np.exp(3 * rate * (shares - _ACCEPTED)), 1e-4, 1)
    cold = int(np.sum(tuning.powers == 1)) - 1
    barrier = np.append(0, np.cumsum(1.01 - swapped.mean(axis=0)[cold:]))
    roots = tuning.powers[cold:] ** 0.25
    even = np.interp(np.linspace(0, barrier[-1], len(roots)), barrier, roots)
    powers = np.append(np.ones(cold + 1), np.minimum(roots + rate * (even - roots), 0.9999)[1:] ** 4)
    return Tuning(powers.astype(sizes.dtype), sizes, tuning.archive)
