"""Sample every task of a problem, and make a result of the posteriors."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxseis.appraisal import posterior as summary
from jaxseis.appraisal.fit_findings import fit_findings
from jaxseis.appraisal.posterior_findings import convergence_findings, noise_findings, resolution_findings
from jaxseis.appraisal.predictive_check import PredictiveCheck
from jaxseis.core.layers import LayeredModel, below_water, tops, under_water_of
from jaxseis.core.units import Units
from jaxseis.problems.evaluator import Comparison
from jaxseis.problems.layered import Problem
from jaxseis.problems.likelihood import Fitting
from jaxseis.problems.misfit import Variation
from jaxseis.problems.tasks import OpenProblem, Task, tasks_of
from jaxseis.results.quality import UNRELIABLE, Finding, at_site, cautions, verdict
from jaxseis.results.result import Posterior, Products, Provenance, Result, SiteResult
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.sampler.chains import Draws, StoppingRule, check_checkpoint, run_chains
from jaxseis.solvers.search.acceptable import surround
from jaxseis.solvers.search.appraisal import appraise, fit_of, parameter_table
from jaxseis.solvers.search.runner import Outcome, solve

# Draws kept over all sites, and the least and most for one.
_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 40_000, 1000, 4000
# The default budget, in ``DataSet.work`` × chains of an island × steps, and the least and most steps that it may give.
_WORK, _FEWEST_STEPS, _MOST_STEPS = 4e8, 3000, 50_000


class SamplerSettings(NamedTuple):
    """The keys of ``[sampling]``; None follows from the problem."""

    effective: int
    steps: int | None
    temperatures: int | None

    def effort(self, fitting: Fitting, task: Task) -> StoppingRule:
        """A time series has more separate minima than a curve, and needs a longer ladder."""
        temperatures = self.temperatures or (24 if any(data.passband() for data in task.data) else 12)
        work = fitting.work(task) / len(task.sites) * temperatures
        steps = self.steps or int(np.clip(round(_WORK / work, -2), _FEWEST_STEPS, _MOST_STEPS))
        return StoppingRule(self.effective, steps, temperatures)


class _Sampled(NamedTuple):
    evidence: PredictiveCheck
    draws: Draws
    posterior: Posterior
    genes: np.ndarray  # of the models compared, the best first
    comparisons: list[Comparison]
    effort: StoppingRule


def _misfits(evidence: PredictiveCheck, comparisons: list[Comparison]) -> np.ndarray:
    """``[curve, model]``, as the search defines them."""
    pairs = zip(evidence.data, comparisons, strict=True)
    return np.array([(data.shares() / data.fitted()[1] ** 2) @ found.residual**2 for data, found in pairs])


def _sampled(
    problem: Problem | OpenProblem, settings: SamplerSettings, monitor: Monitor, units: Units, outcome: Outcome | None
) -> Iterator[_Sampled]:
    """Site by site."""
    tasks, given = tasks_of(problem), problem if isinstance(problem, Problem) else None
    fitting = Fitting(problem.data, np.dtype(problem.search.precision).type)
    kept = int(np.clip(_DRAWS // sum(len(task.sites) for task in tasks), _FEWEST_DRAWS, _MOST_DRAWS))

    efforts = [settings.effort(fitting, task) for task in tasks]
    for number, effort in enumerate(efforts):
        check_checkpoint(monitor, f"sampling {number + 1}", effort)

    def report(finished: int, share: float) -> None:
        monitor.progress("sampling", finished + share, len(tasks))

    with ThreadPoolExecutor(1) as beside:
        # Compiling leaves a core idle, so what the chains' end needs is compiled beside them.
        beside.submit(PredictiveCheck(fitting, tasks[0], 0).compared, tasks[0].prior_genes(1))
        for number, task in enumerate(tasks):
            draws = run_chains(
                fitting.target(task),
                task.block,
                efforts[number],
                (problem.search.seed, number),
                summary.watched(task, units)[1],
                monitor,
                f"sampling {number + 1}",
                outcome.genes[number].T if outcome else None,
                kept,
                partial(report, number),
            )
            for site in range(len(task.sites)):
                evidence, genes = PredictiveCheck(fitting, task, site), summary.shown_genes(draws)
                comparisons = evidence.compared(genes)
                order = np.argsort([data.weight for data in evidence.data] @ _misfits(evidence, comparisons))
                genes, comparisons = genes[:, order], [Comparison(*(x[:, order] for x in c[:2])) for c in comparisons]
                best = outcome.best_genes[number, 0] if outcome else genes[:, 0]
                posterior = summary.posterior_of(evidence, draws, comparisons, best, given, units)
                yield _Sampled(evidence, draws, posterior, genes, comparisons, efforts[number])
    monitor.save()
    report(len(tasks), 0)


def _by_depth(ensemble: LayeredModel, edges: np.ndarray) -> tuple[LayeredModel, LayeredModel]:
    """The mean and the standard deviation, on layers with these tops."""
    middles = np.append(0.5 * (edges[1:] + edges[:-1]), edges[-1])
    ground = below_water(ensemble)
    layer = np.sum(tops(ground)[:, None] <= middles[:, None], axis=-1) - 1
    values = jax.tree.map(lambda x: np.take_along_axis(x, layer, axis=1), ground)
    thickness = np.broadcast_to(np.diff(edges, append=edges[-1]), layer.shape)
    values = under_water_of(ensemble, values._replace(thickness=thickness))
    return jax.tree.map(lambda x: x.mean(axis=0), values), jax.tree.map(lambda x: (x - x[0]).std(axis=0), values)


def _open_site(sampled: _Sampled) -> SiteResult:
    """With no search, the best model is the best-fitting of those whose curves were predicted."""
    evidence, _, posterior, genes, comparisons, _ = sampled
    task, misfits = evidence.task, _misfits(evidence, comparisons)
    ensemble, samples = task.whole_models(0, genes), summary.parameter_values(task, 0, genes, None)
    total = np.average(misfits, axis=0, weights=[data.weight for data in evidence.data])
    layers = np.append(ensemble.thickness[0, :-1] > 0, True)
    mean, spread = _by_depth(ensemble, posterior.profile["depth_km"][np.r_[0, 30:300:5]])
    statistics = {"best": samples[0], "mean": samples.mean(axis=0), "std": samples.std(axis=0)}
    profile = posterior.profile
    return SiteResult(
        name=task.sites[0],
        misfit=float(total[0]),
        best=jax.tree.map(lambda x: x[0, layers], ensemble),
        mean=mean,
        spread=spread,
        ensemble=jax.tree.map(lambda x: x.astype(np.float32), ensemble),
        misfits=total,
        parameters=parameter_table(task.parameters[0]) | statistics,
        samples=samples.astype(np.float32),
        limits={
            "depth_km": profile["depth_km"],
            "low_km_s": profile["prior_p05_km_s"],
            "high_km_s": profile["prior_p95_km_s"],
        },
        fits=[
            fit_of(data, float(own[0]), c.predicted)
            for data, own, c in zip(evidence.data, misfits, comparisons, strict=True)
        ],
        products=Products({key: x for key, x in posterior.products.items() if key != "share"}, posterior.amplification),
        position=task.data[0].position,
    )


def _findings(sampled: _Sampled, site: SiteResult, units: Units) -> list[Finding]:
    """The fit comes first, since a misfit is often the cause of the rest. The search has judged the bounds."""
    posterior, data = sampled.posterior, sampled.evidence.data
    found = fit_findings(data, [c.predicted for c in sampled.comparisons], site.best, not posterior.counts)
    fitted = all(finding.status != UNRELIABLE for finding in found)
    found += convergence_findings(posterior, sampled.effort, fitted) + (noise_findings(posterior) if fitted else [])
    return found + resolution_findings(posterior, data, units) + cautions(site.quality.reasons if site.quality else [])


def sample_problem(
    problem: Problem | OpenProblem, settings: SamplerSettings, monitor: Monitor, provenance: Provenance
) -> Result:
    """Given layers are searched first, and the chains start from the runs' best models."""
    units, searched, outcome = Units(provenance.units), None, None
    if isinstance(problem, Problem):
        outcome, evaluate = solve(problem, Variation(), monitor, archives=1)
        searched = appraise(problem, surround(problem, outcome, evaluate), evaluate, provenance, sampled=True)
    sites, evaluations = [], 0
    for number, sampled in enumerate(_sampled(problem, settings, monitor, units, outcome)):
        site = searched.sites[number] if searched else _open_site(sampled)
        sites.append(replace(site, posterior=sampled.posterior, quality=verdict(_findings(sampled, site, units))))
        evaluations += 0 if sampled.evidence.site else sampled.draws.evaluations
    warnings = [text for site in sites if site.quality for text in at_site(site.name, site.quality.reasons, sites)]
    if searched:
        return replace(searched, sites=sites, warnings=warnings, evaluations=searched.evaluations + evaluations)
    misfit = np.average([site.misfit for site in sites], weights=[sum(f.weight for f in site.fits) for site in sites])
    return Result(
        misfit=float(misfit),
        run_misfits=np.array([misfit]),
        evaluations=evaluations,
        warnings=warnings,
        provenance=provenance,
        sites=sites,
        acceptable=sum(len(site.misfits) for site in sites),
        generations=np.zeros(0, int),
        best_history=np.zeros((1, 0)),
        median_history=np.zeros((1, 0)),
    )
