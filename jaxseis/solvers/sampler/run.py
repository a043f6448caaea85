"""The solver of ``sample``: it samples every task of a problem, and makes a result of the posteriors."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from jaxseis.algorithms.method import Optimiser
from jaxseis.appraisal.fit_findings import fit_findings
from jaxseis.appraisal.predictive_check import PredictiveCheck
from jaxseis.appraisal.resolved import Depths, fixes_scale
from jaxseis.appraisal.site import envelope_only, fit_of, site_result
from jaxseis.appraisal.statement import prior_statement
from jaxseis.core.errors import listed, warn
from jaxseis.core.units import Units
from jaxseis.data.dataset import Accuracy
from jaxseis.forward.batching import pick
from jaxseis.problems.evaluator import Comparison
from jaxseis.problems.layered import LayeredProblem, Task
from jaxseis.problems.likelihood import Likelihood
from jaxseis.results.quality import UNRELIABLE, Finding, at_site, cautions, verdict
from jaxseis.results.result import Posterior, Products, Result, SiteResult
from jaxseis.results.saved import Provenance
from jaxseis.solvers import keys
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.sampler import posterior as summary
from jaxseis.solvers.sampler.batch import run_chains
from jaxseis.solvers.sampler.chains import Draws, Sampling, StoppingRule
from jaxseis.solvers.sampler.findings import (
    convergence_findings,
    count_findings,
    noise_findings,
    product_findings,
    resolution_findings,
)
from jaxseis.solvers.search.plan import search_plan
from jaxseis.solvers.search.run import Search
from jaxseis.solvers.search.runner import Outcome
from jaxseis.solvers.solver import Preview

PREVIEWED_SITES, _PREVIEWED_MODELS = 12, 256
# Draws kept over all sites, and the least and most for one.
_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 40_000, 1000, 4000
# The default budget, in ``DataSet.work`` × chains of a ladder × steps, and the least and most steps that it may give.
_WORK, _FEWEST_STEPS, _MOST_STEPS = 3e8, 3000, 40_000


class _Sampled(NamedTuple):
    check: PredictiveCheck
    draws: Draws
    posterior: Posterior
    parameters: np.ndarray  # of the models compared, the best first
    comparisons: list[Comparison]
    rule: StoppingRule
    fit: list[Finding]


def _misfits(check: PredictiveCheck, comparisons: list[Comparison]) -> np.ndarray:
    """The misfits ``[curve, model]``, as the search defines them."""
    pairs = zip(check.data, comparisons, strict=True)
    return np.array([(data.shares() / data.fitted()[1] ** 2) @ found.residual**2 for data, found in pairs])


def _summarised(
    check: PredictiveCheck, draws: Draws, rule: StoppingRule, best: np.ndarray | None, units: Units
) -> _Sampled:
    """``best`` holds the parameters of the search's best model, if there was a search."""
    parameters, is_searched = summary.shown_draws(draws), best is not None
    comparisons = check.compared(parameters)
    order = np.argsort([data.weight for data in check.data] @ _misfits(check, comparisons))
    parameters, comparisons = parameters[:, order], [Comparison(*pick(c[:2], np.s_[:, order])) for c in comparisons]
    best = parameters[:, 0] if best is None else best
    model = pick(check.task.whole_models(check.site, best[:, None]), 0)
    xi = pick(check.task.anisotropy(check.site, best[:, None]), 0)
    # Checking the fit is mostly compiling, which can use another core.
    with ThreadPoolExecutor(1) as beside:
        fit = beside.submit(fit_findings, check.data, [c.predicted for c in comparisons], model, is_searched, xi)
        posterior = summary.posterior_of(check, draws, comparisons, best, units)
    return _Sampled(check, draws, posterior, parameters, comparisons, rule, fit.result())


def _site_of_posterior(sampled: _Sampled) -> SiteResult:
    """With no search, the best model is the best-fitting of those whose curves were predicted."""
    check, _, posterior, parameters, comparisons, *_ = sampled
    misfits, profile = _misfits(check, comparisons), posterior.profile
    rows = zip(check.data, misfits, comparisons, strict=True)
    return site_result(
        check.task.site_priors[0],
        check.data,
        parameters.T,
        np.average(misfits, axis=0, weights=[data.weight for data in check.data]),
        [fit_of(data, float(own[0]), found.predicted) for data, own, found in rows],
        Products({key: x for key, x in posterior.products.items() if key != "share"}, posterior.amplification),
        {
            "depth_km": profile["depth_km"],
            "low_km_s": profile["prior_p05_km_s"],
            "high_km_s": profile["prior_p95_km_s"],
        },
        edges=profile["depth_km"][np.r_[0, 30:300:5]],
    )


def _findings(sampled: _Sampled, site: SiteResult, units: Units, in_survey: bool) -> list[Finding]:
    """The fit comes first, since a misfit is often the cause of the rest. The search has judged the bounds."""
    posterior, data = sampled.posterior, sampled.check.data
    fitted = all(finding.status != UNRELIABLE for finding in sampled.fit)
    found = (
        sampled.fit
        + convergence_findings(posterior, sampled.rule, fitted, in_survey)
        + (noise_findings(posterior.noise) if fitted else [])
    )
    depths = Depths(posterior.shallowest, posterior.reach)
    unresolved = resolution_findings(
        posterior.products, depths, data, units, not posterior.counts or fixes_scale(posterior.known)
    )
    found += unresolved or ([] if in_survey else product_findings(posterior.products))
    _, task, number = sampled.check
    found += cautions(task.site_priors[number].conflicts(task.of_site(number, sampled.parameters)))
    return found + count_findings(posterior.counts) + cautions(site.quality.reasons if site.quality else [])


@dataclass(frozen=True)
class Sampler:
    """Given layers are searched first, and the chains start from the runs' best models."""

    problem: LayeredProblem
    sampling: keys.SamplerSettings
    seed: int
    precision: str
    search: Search | None
    in_survey: bool = False  # whose main result is Vs itself, so that a site need resolve no product

    @cached_property
    def likelihood(self) -> Likelihood:
        accuracy = Accuracy[self.sampling.accuracy.upper()]
        return Likelihood(self.problem.data, np.dtype(self.precision).type, accuracy, roomy=True)

    def describe(self) -> str:
        layers = "the given layers" if self.search else "an unknown number of layers"
        return f"MCMC sampling of {layers} and of the noise, in {self.precision}"

    def _search_settings(self) -> dict[str, Any]:
        without = {"method": "none", "seed": self.seed, "precision": self.precision}
        return self.search.settings() if self.search else without

    def settings(self) -> dict[str, Any]:
        sampling = self.sampling
        return self._search_settings() | {
            "effective": sampling.effective,
            "steps": sampling.steps,
            "accuracy": sampling.accuracy,
        }

    def identity(self) -> list[Any]:
        """The effective size and the steps only say when the chains stop, so a run can be resumed with others."""
        searched = self.search.identity() if self.search else self._search_settings()
        return [searched, self.sampling.temperatures or 0, self.sampling.accuracy]

    def preview(self, units: Units) -> Preview:
        fits, problem = {}, self.problem
        for task in problem.tasks()[:PREVIEWED_SITES]:
            check = PredictiveCheck(self.likelihood, task, 0)
            for data, found in zip(check.data, check.compared(task.prior_draws(_PREVIEWED_MODELS)), strict=True):
                fits[data] = envelope_only(fit_of(data, np.nan, found.predicted))
        sentences = [
            f"The prior of {problem.sites[0]}:",
            *prior_statement(problem.priors[0], problem.data_of(0), units),
        ]
        return Preview({}, sentences, fits=fits, limit="prior")

    def _stopping_rule(self, task: Task) -> StoppingRule:
        """A time series has more separate minima than a curve, and needs a longer ladder."""
        temperatures = self.sampling.temperatures or (16 if any(data.errors().passband for data in task.data) else 12)
        work = self.likelihood.work(task) / len(task.sites) * temperatures
        steps = self.sampling.steps or int(np.clip(round(_WORK / work, -2), _FEWEST_STEPS, _MOST_STEPS))
        return StoppingRule(self.sampling.effective, steps, temperatures)

    def chains_of(self, number: int, task: Task, units: Units, outcome: Outcome | None = None) -> Sampling:
        return Sampling(
            partial(self.likelihood.target, task),
            task.block,
            self._stopping_rule(task),
            (self.seed, number),
            summary.watched(task, units)[1],
            outcome.parameters[number].T if outcome else None,
            int(np.clip(_DRAWS // len(self.problem.sites), _FEWEST_DRAWS, _MOST_DRAWS)),
        )

    def _sampled(self, monitor: Monitor, units: Units, outcome: Outcome | None) -> Iterator[_Sampled]:
        """The posterior of each site, in the order in which their chains finish."""
        tasks, likelihood = self.problem.tasks(), self.likelihood
        work = [self.chains_of(number, task, units, outcome) for number, task in enumerate(tasks)]
        # Tracing the chains leaves a core idle, so what their end needs is compiled meanwhile.
        PredictiveCheck(likelihood, tasks[0], 0).compile_ahead()
        for number, draws in run_chains(work, monitor):
            best = outcome.best_parameters[number, 0] if outcome else None
            for site in range(len(tasks[number].sites)):
                yield _summarised(
                    PredictiveCheck(likelihood, tasks[number], site), draws, work[number].rule, best, units
                )

    def solve(self, monitor: Monitor, provenance: Provenance) -> Result:
        searched, outcome = self.search.search(monitor, provenance, sampled=True) if self.search else (None, None)
        units, evaluations = Units(provenance.units), 0
        found = dict(zip(self.problem.sites, searched.sites, strict=True)) if searched else {}
        for sampled in self._sampled(monitor, units, outcome):
            name = sampled.check.task.sites[sampled.check.site]
            site = found[name] if searched else _site_of_posterior(sampled)
            quality = verdict(_findings(sampled, site, units, self.in_survey))
            found[name] = replace(site, posterior=sampled.posterior, quality=quality)
            evaluations += 0 if sampled.check.site else sampled.draws.evaluations
        sites = [found[name] for name in self.problem.sites]
        warnings = [text for site in sites if site.quality for text in at_site(site.name, site.quality.reasons, sites)]
        if searched:
            return replace(searched, sites=sites, warnings=warnings, evaluations=searched.evaluations + evaluations)
        weights = [sum(fit.weight for fit in site.fits) for site in sites]
        misfit = float(np.average([site.misfit for site in sites], weights=weights))
        return Result(
            misfit=misfit,
            run_misfits=np.array([misfit]),
            evaluations=evaluations,
            warnings=warnings,
            provenance=provenance,
            sites=sites,
            acceptable=sum(len(site.misfits) for site in sites),
        )


def sampler(problem: LayeredProblem, settings: keys.LayeredSettings, own: Optimiser | None = None) -> Sampler:
    search = Search(search_plan(problem, settings, own)) if problem.in_unit_box else None
    if not search and (given := sorted(settings.search.model_fields_set - {"seed", "precision"})):
        warn(f"search: with unknown layers there is no search, so {listed(given)} is not used; see [sampling]")
    return Sampler(problem, settings.sampling, settings.search.seed, settings.search.precision, search)
