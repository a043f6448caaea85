"""The solver of ``sample`` for a large survey: the network where it can be trusted, and the sampler elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxseis.appraisal.love_rayleigh import disagreement
from jaxseis.appraisal.statement import prior_statement
from jaxseis.core.errors import InputError, listed
from jaxseis.core.layers import LayeredModel, below_water
from jaxseis.core.units import Units
from jaxseis.data.dispersion import Dispersion
from jaxseis.forward.batching import pick
from jaxseis.priors.site_layering import SiteLayering
from jaxseis.problems.layered import LayeredProblem
from jaxseis.results.columns import stacked_models
from jaxseis.results.products import PERCENTILES, spread_sample, vs30, vs_at
from jaxseis.results.quality import CAUTION, GOOD, UNRELIABLE, Finding, at_site
from jaxseis.results.result import Quality, SiteResult
from jaxseis.results.saved import Provenance
from jaxseis.results.survey import Survey, SurveyResult, joined, survey_of, taken
from jaxseis.solvers import keys
from jaxseis.solvers.amortised.estimator import Estimator
from jaxseis.solvers.amortised.frequency_grid import examples_of, grid_for, simulation_work
from jaxseis.solvers.amortised.grid_curves import GridCurves
from jaxseis.solvers.amortised.inference import PROFILES, Checked, Inference
from jaxseis.solvers.amortised.outliers import Isolation, few_sites, isolation, mode_jumps
from jaxseis.solvers.amortised.quantities import quantities_for
from jaxseis.solvers.amortised.sites import Station, on_grid, templates_of
from jaxseis.solvers.amortised.training import train
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.sampler.run import PREVIEWED_SITES, Sampler
from jaxseis.solvers.solver import Preview
from jaxseis.storage import hdf5

_INFERRED_AT_ONCE, _SAMPLED_AT_ONCE, _WHOLE_RESULTS = 256, 128, 50
_DEPTHS = 121
# Profiles stored over all sites, and the fewest for one.
_STORED_PROFILES, _FEWEST_PROFILES = 400_000, 4
# The defaults. Costs are in ``simulation_work``, which is about 110 for a soil's dispersion curve.
_SIMULATION_WORK, _FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 1e8, 80_000, 300_000
_TRAINING_STEPS = 9000
_FALLBACK_WORK, _FALLBACK_PER_SITES, _FEWEST_FALLBACKS = 600, 2500, 2
_FALLBACK_STEPS = 6000  # a site that has failed its check may never converge, and must not take the whole run's time
_LEAST_COVERAGE = 0.8
_NOTHING_IN_COMMON = 'sampling.method: the sites have too little in common for one network; use "mcmc"'
_NOT_TRAINED_FOR = 2.0  # the isolation from which a site is no template, since it would waste simulations


class _Sampled(NamedTuple):
    survey: Survey
    whole: list[SiteResult]
    evaluations: int


# Love and Rayleigh curves are compared at this many sites. One alone among them may disagree by chance.
_TRIED_FOR_XI = 12


class _Trained(NamedTuple):
    estimator: Estimator
    isolation: Isolation


def _with_cautions(site: SiteResult, cautions: Sequence[Finding]) -> SiteResult:
    """The sampler cannot clear a site whose data are suspect."""
    assert site.quality
    status = CAUTION if cautions and site.quality.status == GOOD else site.quality.status
    return replace(site, quality=Quality(status, [*site.quality.reasons, *(x.text for x in cautions)]))


@dataclass(frozen=True)
class SurveySolver:
    """For unknown layers. The network takes the ``amortised`` sites, and is trained unless it is ``given``."""

    is_survey: ClassVar[bool] = True

    problem: LayeredProblem
    sampling: keys.SamplerSettings
    seed: int
    precision: str
    amortised: Sequence[int]
    given: Estimator | None = None

    def _stations(self, sites: Sequence[int]) -> list[Station]:
        priors, problem = self.problem.priors, self.problem
        pairs = [(priors[site], [data.thinned() for data in problem.data_of(site)]) for site in sites]
        return [Station(prior, curves) for prior, curves in pairs if isinstance(prior, SiteLayering)]

    @cached_property
    def _work(self) -> float:
        """That of a typical site."""
        some = self._stations([self.amortised[index] for index in spread_sample(len(self.amortised), 21)])
        return float(np.median([sum(map(simulation_work, station.curves)) for station in some]))

    @property
    def _sizes(self) -> tuple[int, int]:
        """The numbers of simulations and of training steps."""
        default = int(np.clip(round(_SIMULATION_WORK / self._work, -4), _FEWEST_SIMULATIONS, _MOST_SIMULATIONS))
        return self.sampling.simulations or default, self.sampling.training_steps or _TRAINING_STEPS

    @property
    def budget(self) -> int:
        """The most sites that go to the sampler after they fail their check."""
        if self.sampling.fallback_sites is not None:
            return self.sampling.fallback_sites
        growth = max(len(self.amortised) / _FALLBACK_PER_SITES, 1)
        return round(max(_FALLBACK_WORK / self._work, _FEWEST_FALLBACKS) * growth)

    def describe(self) -> str:
        count, others = len(self.amortised), len(self.problem.sites) - len(self.amortised)
        if not count:
            return f"MCMC sampling of an unknown number of layers and of the noise, at {others:,} sites"
        network = "the saved estimator" if self.given else f"a network trained on up to {self._sizes[0]:,} simulations"
        sampler = f"the MCMC sampler handles up to {self.budget:,} site(s) that fail their check"
        sampler += f", and {others:,} with other data" if others else ""
        return f"amortised inference at {count:,} site(s), with {network}; {sampler}"

    def settings(self) -> dict[str, Any]:
        found = {"method": "none", "seed": self.seed, "precision": self.precision}
        found |= self.sampling.model_dump(include={"effective", "steps", "accuracy", "estimator"})
        if not self.amortised:
            return found | {"sampling": "mcmc"}
        sizes = {} if self.given else dict(zip(("simulations", "training_steps"), self._sizes, strict=True))
        return found | {"sampling": "amortised", "fallback_sites": self.budget} | sizes

    def identity(self) -> list[Any]:
        settings = {key: x for key, x in self.settings().items() if key != "estimator"}
        return [settings, self.sampling.temperatures or 0, self.given.layers if self.given else []]

    def _sampler(self, sites: Sequence[int], steps: int | None = None) -> Sampler:
        sampling = self.sampling.model_copy(update={"steps": self.sampling.steps or steps})
        return Sampler(self.problem.of_sites(sites), sampling, self.seed, self.precision, None, in_survey=True)

    def preview(self, units: Units) -> Preview:
        return self._sampler(spread_sample(len(self.problem.sites), PREVIEWED_SITES).tolist()).preview(units)

    def _trained(self, monitor: Monitor) -> _Trained:
        if saved := monitor.restored("estimator"):
            return hdf5.from_tree(_Trained, saved)
        stations, rng = self._stations(self.amortised), np.random.default_rng([self.seed, 0])
        grid = self.given.grid if self.given else grid_for([own.curves for own in stations], few_sites(len(stations)))
        if not grid.size:
            raise InputError(_NOTHING_IN_COMMON)
        sites = on_grid(grid, stations)
        apart = isolation(stations, sites, rng)
        if self.given:
            return _Trained(self.given, apart)
        if not len(usual := np.flatnonzero(sites.is_covered & (apart.curves < _NOT_TRAINED_FOR))):
            raise InputError(_NOTHING_IN_COMMON)
        templates = templates_of([stations[index] for index in usual], pick(sites, usual), rng)
        spans = np.exp([station.prior.space.span for station in templates])
        quantities = quantities_for(spans.min(), spans.max(), len(grid.channels), templates[0].prior)
        forward = GridCurves(grid, examples_of([station.curves for station in templates]), templates[0])
        found = _Trained(train(templates, forward, quantities, self._sizes, self.seed, monitor), apart)
        monitor.forget("simulations")
        monitor.forget("training")
        monitor.keep("estimator", found)
        monitor.save()
        return found

    @cached_property
    def _prior_models(self) -> LayeredModel:
        """From the priors of sites all over the survey."""
        rng, priors = np.random.default_rng(0), self.problem.priors
        chosen = [priors[site] for site in spread_sample(len(priors), 50)]
        return stacked_models([prior.models(prior.space.draw(rng, 2000 // len(chosen)).T) for prior in chosen])

    @cached_property
    def _depth(self) -> np.ndarray:
        """A few outliers do not set it."""
        deepest = np.sort([np.exp(prior.space.span[1]) for prior in self.problem.priors])
        bottom = max(1.1 * deepest[-few_sites(len(deepest))], 0.04)
        return float(f"{bottom:.2g}") * np.linspace(0, 1, _DEPTHS) ** 2.5

    @property
    def _kept(self) -> int:
        return int(np.clip(_STORED_PROFILES // len(self.problem.sites), _FEWEST_PROFILES, PROFILES))

    def _suspect(self, apart: Isolation) -> list[list[Finding]]:
        """For each of the network's sites, what is wrong with its data."""
        found = []
        for number, site in enumerate(self.amortised):
            refusal = self.problem.priors[site].refusal
            impossible = [Finding(UNRELIABLE, refusal)] if refusal else []
            found.append(impossible + mode_jumps(self.problem.data_of(site)) + apart.findings(number))
        return found

    def _inferred(
        self, estimator: Estimator, suspect: list[list[Finding]], monitor: Monitor, units: Units
    ) -> list[Checked]:
        sites, found = self.amortised, []
        examples = examples_of([self.problem.data_of(site) for site in sites])
        forward = GridCurves(estimator.grid, examples, self._stations(sites[:1])[0])
        prior = self.problem.priors[sites[0]]
        before = {name: x for name, (_, x) in prior.products(prior.spanning_points(2000)).items()}
        inference = Inference(
            estimator, forward, self._depth, before | {"Vs30": vs30(self._prior_models)}, self._kept, units
        )
        for start in range(0, len(sites), _INFERRED_AT_ONCE):
            monitor.progress("checking the sites", start, len(sites))
            if saved := monitor.restored(stage := f"sites from {start + 1}"):
                found.append(hdf5.from_tree(Checked, saved))
                continue
            part = slice(start, start + _INFERRED_AT_ONCE)
            # Copies, so that what their kernels cache goes with them.
            whole = [[data.replace() for data in self.problem.data_of(site)] for site in sites[part]]
            found.append(inference.at(self._stations(sites[part]), whole, suspect[part], [self.seed, 6, start]))
            monitor.keep(stage, found[-1])
        monitor.progress("checking the sites", 1, 1)
        return found

    def _sampled(
        self,
        others: list[int],
        failed: list[int],
        suspect: dict[str, list[Finding]],
        monitor: Monitor,
        provenance: Provenance,
    ) -> list[_Sampled]:
        """A few sites at a time, each reduced to its columns, so that the memory does not grow with their draws."""
        found, done = [], 0
        for sites, steps in ((failed, _FALLBACK_STEPS), (others, None)):
            for part in (sites[start : start + _SAMPLED_AT_ONCE] for start in range(0, len(sites), _SAMPLED_AT_ONCE)):
                if saved := monitor.restored(stage := f"sampled from {done + 1}"):
                    found.append(hdf5.from_tree(_Sampled, saved))
                else:
                    with monitor.part(done, len(part), len(others) + len(failed)):
                        result = self._sampler(part, steps).solve(monitor, provenance)
                    whole = [_with_cautions(site, suspect.get(site.name, ())) for site in result.sites]
                    survey = survey_of(whole, self._depth, self._kept)
                    found.append(_Sampled(survey, whole[: max(_WHOLE_RESULTS - done, 0)], result.evaluations))
                    monitor.forget("sampling")
                    monitor.keep(stage, found[-1])
                done += len(part)
        return found

    def _account(self, estimator: Estimator, failed: int, sampled: int) -> list[str]:
        """How the result was made, for the report."""
        vs = estimator.coverage["quantity"] == "Vs"
        percent, count = 100 * estimator.coverage["coverage"][vs], estimator.coverage["simulations"][vs].max()
        kept = failed - sampled
        rest = f" The other {kept:,} keep the network's result, with a warning." if kept > 0 else ""
        fallback = (
            f"{failed:,} of {len(self.amortised):,} failed. The MCMC sampler was run for {sampled:,} of these, within "
            f"a limit of {self.budget:,} (sampling.fallback_sites).{rest}"
        )
        return [
            f"The {'saved' if self.given else 'neural'} network was trained on {estimator.simulations:,} simulations "
            f"from the survey's prior and noise model. In {count:,} other simulations, its 90 % intervals contained "
            f"the true Vs {percent.mean():.0f} % of the time ({percent.min():.0f} to {percent.max():.0f} %, depending "
            "on depth).",
            f"Each site was checked with the exact forward model, and {fallback if failed else 'all passed.'}",
        ]

    def _flat_earth(self, survey: Survey) -> list[str]:
        """Check at a few sites whether the curves need a spherical Earth. The sampler checks this at every site."""
        found = []
        for site in spread_sample(len(survey), 5):
            best = pick(survey.models, (site, 0))
            for data in self.problem.data_of(site):
                own = data.replace(visible=False).cautions(best) if isinstance(data, Dispersion) else []
                found += at_site(data.site.name, [f"{data.name}: {text}" for text in own], self.problem.sites)
        return found[:1]

    def _anisotropy(self, survey: Survey) -> list[str]:
        """Check for anisotropy at a few sites. Checking every site would take far longer than the network does."""
        tried = [self.amortised[index] for index in spread_sample(len(self.amortised), _TRIED_FOR_XI)]
        found = {site: disagreement(self.problem.data_of(site), pick(survey.models, (site, 0))) for site in tried}
        if len(flagged := [site for site in found if found[site]]) <= len(found) // _TRIED_FOR_XI:
            return []
        first = self.problem.sites[flagged[0]]
        return [
            f"at {len(flagged)} of {len(found)} sites that were tested, such as {first}, {found[flagged[0]][0].text}"
        ]

    def solve(self, monitor: Monitor, provenance: Provenance) -> SurveyResult:
        units, names, sites = Units(provenance.units), self.problem.sites, np.array(self.amortised, int)
        trained = self._trained(monitor) if len(sites) else None
        suspect = self._suspect(trained.isolation) if trained else []
        checked = self._inferred(trained.estimator, suspect, monitor, units) if trained else []
        urgency = np.concatenate([np.zeros(0), *(part.urgency for part in checked)])
        worst = np.argsort(-urgency, kind="stable")[: np.count_nonzero(urgency)]
        possible = [site for site in sites[worst].tolist() if not self.problem.priors[site].refusal]
        failed = sorted(possible[: self.budget]) if trained else []
        others = np.setdiff1d(np.arange(len(names)), sites).tolist()
        by_name = {names[site]: found for site, found in zip(sites, suspect, strict=True) if found}
        sampled = self._sampled(others, failed, by_name, monitor, provenance)
        monitor.save()
        # A site that went to the sampler stands twice in the joined parts, and the later row is taken.
        rows = np.zeros(len(names), int)
        rows[sites], rows[failed + others] = np.arange(len(sites)), len(sites) + np.arange(len(failed + others))
        survey = taken(joined([part.survey for part in checked] + [part.survey for part in sampled]), rows)
        weights = np.bincount(survey.curves["site"], survey.curves["weight"])
        misfit = float(np.average(survey.sites["misfit"], weights=weights))
        estimator, warnings = trained.estimator if trained else None, self._flat_earth(survey)
        warnings += self._anisotropy(survey) if estimator else []
        if any(self.problem.priors[site].is_anisotropic for site in others):
            warnings.append("the models of a survey of this size are stored without xi (radial anisotropy); Vs is Vsv")
        if estimator and (coverage := estimator.coverage["coverage"].mean()) < _LEAST_COVERAGE:
            warnings.append(
                f"the network's 90 % intervals contained the true value in only {100 * coverage:.0f} % of the "
                "simulations, so they are too narrow. Raise sampling.simulations"
            )
        if unreliable := survey.sites["site"][survey.sites["quality"] == UNRELIABLE].tolist():
            warnings.append(f"the result is unreliable at {len(unreliable):,} site(s): {listed(unreliable)}")
        return SurveyResult(
            misfit=misfit,
            run_misfits=np.array([misfit]),
            evaluations=sum(part.evaluations for part in sampled) + (estimator.drawn if estimator else 0),
            warnings=warnings,
            provenance=provenance,
            acceptable=survey.misfits.size,
            survey=survey,
            sampled=[site for part in sampled for site in part.whole],
            coverage=estimator.coverage if estimator else {},
            prior=prior_statement(self.problem.priors[0], self.problem.data_of(0), units),
            prior_vs=np.percentile(vs_at(below_water(self._prior_models), self._depth), PERCENTILES, axis=0),
            method=self._account(estimator, len(worst), len(failed)) if estimator else [],
            estimator=hdf5.to_tree(estimator) if estimator and not self.given else {},
        )
