"""The Rayleigh problem of bayesbay's tutorial, with its prior, sampled by bayesbay and by our chains and moves."""

import random
import time
from typing import NamedTuple

import bayesbay as bb
import disba
import jax
import jax.numpy as jnp
import numpy as np
from bayesbay.discretization import Voronoi1D

from benchmarks.measure import row, table
from jaxseis import LayeredModel
from jaxseis.algorithms.diagnostics import diagnose
from jaxseis.data.predicting import in_precision
from jaxseis.priors import layer_moves
from jaxseis.priors.layer_moves import UNUSED, Stack
from jaxseis.problems.likelihood import Likelihood
from jaxseis.problems.noise import Noise, noise_sizes, padded_noise
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.sampler.batch import run_chains
from jaxseis.solvers.sampler.chains import Sampling, StoppingRule
from jaxseis.workflows.sampling import prepare_sampling

THICKNESS = np.array([10.0, 10, 15, 20, 20, 20, 20, 20, 0])
VS = np.array([3.38, 3.44, 3.66, 4.25, 4.35, 4.32, 4.315, 4.38, 4.5])
PERIODS = np.geomspace(3, 80, 20)
# Cells, whose Vs is uniform between bounds that depend on their nucleus's depth; and sigma, which is uniform.
CELLS, BOTTOM, SIGMA = (4, 15), 150.0, (0.001, 0.1)
BOUNDS = np.array([[0, 20, 60, 150], [2.2, 2.8, 3.3, 4.0], [3.9, 4.6, 4.8, 5.0]])
DEPTHS = np.array([2.0, 10, 20, 30, 40, 60, 90, 130])


def materials(thickness, vs):
    return thickness, 1.77 * vs, vs, 0.32 * 1.77 * vs + 0.77


def by_disba(thickness, vs):
    return disba.PhaseDispersion(*materials(thickness, vs))(PERIODS).velocity


def by_bayesbay(observed, chains, steps):
    """The count of cells and Vs at the depths, ``[quantity, chain, draw]``. Chains start with Vs that rises."""
    random.seed(0)
    vs = bb.prior.UniformPrior("vs", vmin=BOUNDS[1], vmax=BOUNDS[2], position=BOUNDS[0], perturb_std=0.15)
    vs.set_custom_initialize(lambda own, at: np.sort([random.uniform(*x) for x in np.transpose(own.get_vmin_vmax(at))]))
    cells = Voronoi1D("cells", 0, BOTTOM, 10, n_dimensions_min=CELLS[0], n_dimensions_max=CELLS[1], parameters=[vs])

    def forward(state):
        return by_disba(Voronoi1D.compute_cell_extents(state["cells"]["discretization"]), state["cells"]["vs"])

    target = bb.likelihood.Target("rayleigh", observed, std_min=SIGMA[0], std_max=SIGMA[1], std_perturb_std=0.002)
    likelihood = bb.likelihood.LogLikelihood(targets=target, fwd_functions=forward)
    inversion = bb.BayesianInversion(bb.parameterization.Parameterization(cells), likelihood, n_chains=chains)
    inversion.run(None, steps, int(0.3 * steps), 100, verbose=False, parallel_config={"n_jobs": 1})
    found = inversion.get_results(concatenate_chains=False)
    draws = [
        [[len(z), *v[np.abs(z[:, None] - DEPTHS).argmin(axis=0)]] for z, v in zip(*chain, strict=True)]
        for chain in zip(found["cells.discretization"], found["cells.vs"], strict=True)
    ]
    return np.moveaxis(draws, -1, 0)


class Voronoi(NamedTuple):
    """A stack whose depths are the nuclei from the second on; its unit parameter is the first over the second."""

    span: np.ndarray

    def stack(self, parameters):
        return Stack(parameters[:1], parameters[1 : CELLS[1]], parameters[CELLS[1] :], parameters[:0])

    def nuclei(self, parameters):
        xp, stack = parameters.__array_namespace__(), self.stack(parameters)
        later = xp.exp(stack.depths)
        return xp.concatenate([stack.unit * later[:1], later])

    def draw(self, rng, count):
        used = np.arange(CELLS[1])[:, None] < rng.integers(CELLS[0], CELLS[1] + 1, count)
        z = np.sort(np.where(used, rng.uniform(np.exp(self.span[0]), BOTTOM, used.shape), np.exp(UNUSED)), axis=0)
        vs = rng.uniform(*(np.interp(z, BOUNDS[0], bound) for bound in BOUNDS[1:]))
        vs = np.where(used, vs, vs[used.sum(axis=0) - 1, np.arange(count)])
        return np.vstack([z[0] / z[1], np.where(used, np.log(z), UNUSED)[1:], np.log(vs)])

    def log_density(self, parameters):
        stack, z = self.stack(parameters), self.nuclei(parameters)
        (low, high), vs = (jnp.interp(z, BOUNDS[0], bound) for bound in BOUNDS[1:]), jnp.exp(stack.speeds)
        order = jnp.arange(1, len(z) + 1)[:, None]
        each = jnp.log(order * jnp.maximum(z, z[1]) / BOTTOM * vs / (high - low))
        total = jnp.where(order <= stack.used + 1, jnp.where((low < vs) & (vs < high), each, -jnp.inf), 0).sum(axis=0)
        return jnp.where(stack.within(self.span) & (stack.used + 1 >= CELLS[0]), total, -jnp.inf)

    def model(self, parameters, site=0):
        xp, z = parameters.__array_namespace__(), self.nuclei(parameters)
        bases = xp.where(z[1:] < 2 * BOTTOM, (z[1:] + z[:-1]) / 2, 0)
        thickness = xp.diff(xp.concatenate([0 * z[:1], bases, 0 * z[:1]]), axis=0).clip(0)
        return LayeredModel(*materials(thickness, xp.exp(self.stack(parameters).speeds)))

    def features(self, parameters):
        """Of the stack whose interfaces lie half-way between the nuclei."""
        xp, z, stack = parameters.__array_namespace__(), self.nuclei(parameters), self.stack(parameters)
        return stack._replace(depths=xp.log((z[1:] + z[:-1]) / 2)).averages(self.span)

    def cost(self, parameters):
        return self.stack(parameters).used.astype(parameters.dtype)

    def moves(self):
        return layer_moves.moves(self.stack, self.span, has_known=False)

    def schedule(self):
        return layer_moves.schedule(has_known=False)

    def numbers(self):
        return layer_moves.NUMBERS


def by_jaxseis(observed, effective):
    """The same quantities as ``by_bayesbay``, sampled to the given effective sample size."""
    points = {"period_s": PERIODS, "velocity_km_s": observed}
    problem = prepare_sampling({"data": [{"kind": "dispersion", "table": points, "visible": False}]}).problem
    prior, parameters, white = Voronoi(np.log([0.5, BOTTOM])), np.arange(2 * CELLS[1]), np.eye(len(PERIODS))
    task = problem.tasks()[0]._replace(prior=prior, places=parameters[None])
    target, levels = Likelihood(problem.data, np.float32).target(task), np.geomspace(*SIGMA, 49)[1::2]
    noise = Noise(
        None,
        white,
        white[None],
        (1 - len(white)) * np.log(levels)[None],
        levels,
        np.zeros(1),
        None,
        None,
        np.zeros(()),
        np.inf,
    )
    noise = padded_noise(noise, noise_sizes([noise]))
    target.stages[0][0] = target.stages[0][0][0], jax.tree.map(lambda x: x[None], in_precision(noise, np.float32))

    def quantities(parameters):
        nearest = np.abs(prior.nuclei(parameters)[:, None] - DEPTHS[:, None]).argmin(axis=0)
        stack = prior.stack(parameters)
        return np.vstack([stack.used + 1, np.exp(np.take_along_axis(stack.speeds, nearest, axis=0))])

    work = Sampling(lambda: target, 0 * parameters, StoppingRule(int(effective) + 1, 200_000, 12), (0,), quantities)
    draws = next(run_chains([work], Monitor()))[1].parameters
    return quantities(draws.reshape(len(draws), -1)).reshape(-1, *draws.shape[1:])


def against_bayesbay(chains=8, steps=100_000):
    """Our time includes compiling; disba is compiled before bayesbay's starts."""
    observed = by_disba(THICKNESS, VS) + np.random.default_rng(0).normal(0, 0.02, len(PERIODS))
    began = time.perf_counter()
    theirs = by_bayesbay(observed, int(chains), int(steps))
    between = time.perf_counter()
    ours = by_jaxseis(observed, diagnose(theirs).effective.min())
    seconds = between - began, time.perf_counter() - between
    table(
        "Sampler",
        "Time (s)",
        "Lowest effective sample size",
        "Median effective sample size",
        "Highest R-hat",
        "Relative time",
    )
    for name, draws, cost in zip(("bayesbay", "jaxseis"), (theirs, ours), seconds, strict=True):
        rhat, size, _ = diagnose(draws)
        row(name, cost, size.min(), np.median(size), rhat.max(), cost / seconds[1])
    table("5th, 50th and 95th percentiles", "Number of cells", *(f"Vs at {depth:g} km (km/s)" for depth in DEPTHS))
    for name, draws in (("bayesbay", theirs), ("jaxseis", ours)):
        row(name, *(", ".join(f"{x:.3g}" for x in own) for own in np.percentile(draws, [5, 50, 95], axis=(1, 2)).T))
    errors = [x.var(axis=(1, 2)) / diagnose(x).bulk for x in (theirs, ours)]
    apart = (ours.mean(axis=(1, 2)) - theirs.mean(axis=(1, 2))) / np.sqrt(sum(errors))
    row("Difference of the means, in standard errors", *(f"{x:.1f}" for x in apart))
