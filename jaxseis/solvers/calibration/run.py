"""The solver for a survey of H/V peaks with boreholes, under both ``invert`` and ``sample``.

The depths come from the law that the boreholes give. The given layers then make a physical model for each depth: their
shared values are fitted to the boreholes, and each site's Vs is the shared Vs times a factor of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.special import ndtri

from jaxseis.algorithms.kriging import Student
from jaxseis.appraisal.site import envelope_only, fit_of
from jaxseis.core.layers import LayeredModel
from jaxseis.core.ranges import ANY
from jaxseis.core.units import Units
from jaxseis.data.dataset import DataSet
from jaxseis.data.hv_peak import HVPeak
from jaxseis.forward.batching import pick
from jaxseis.priors.given_layers import GivenLayers
from jaxseis.priors.scaled_layers import ScaledLayers
from jaxseis.priors.site_prior import parameter_table
from jaxseis.problems.layered import LayeredProblem
from jaxseis.results.products import PERCENTILES, quantity_table, spread_sample, vs_at
from jaxseis.results.quality import at_site, verdict
from jaxseis.results.result import CALIBRATION, Fit, Result, SiteResult, Table
from jaxseis.results.saved import Provenance
from jaxseis.results.survey import Survey, SurveyResult, joined, survey_of
from jaxseis.solvers.calibration import findings
from jaxseis.solvers.calibration.law import Fitted, Peaks, Slope, fitted_law
from jaxseis.solvers.calibration.models import (
    CHECKED,
    Shared,
    Station,
    matched,
    peak_frequencies,
    shared_values,
    slope_of,
    with_shared,
)
from jaxseis.solvers.calibration.sites import calibrated_site, profile_depths
from jaxseis.solvers.monitor import Monitor
from jaxseis.solvers.solver import Preview
from jaxseis.storage import hdf5

_FITTED_BOREHOLES = 32  # to which the shared values are fitted
_SURVEY_DRAWS, _SURVEY_PROFILES, _SITES_AT_ONCE, _PREVIEWED = 40, 21, 100, 12
_LEAST_SHARE = 1e-9


@dataclass(frozen=True)
class Calibration:
    """With ``is_survey`` the result is kept as columns, and each site has fewer draws."""

    problem: LayeredProblem
    seed: int
    effective: int
    is_survey: bool

    def _station(self, site: int) -> Station:
        data = self.problem.data_of(site)
        return Station(ScaledLayers(cast(GivenLayers, self.problem.priors[site]), data), cast(HVPeak, data[0]))

    @cached_property
    def _peaks(self) -> Peaks:
        rows = []
        for site, prior in enumerate(self.problem.priors):
            (peak,) = self.problem.data_of(site)
            drilled = np.mean(self._station(site).prior.depth_limits()) if prior.is_borehole else np.nan
            bounds = ANY if prior.is_borehole else peak.site.bedrock or ANY
            rows.append((peak.observed[0], peak.sigma[0] / peak.observed[0], round(drilled, 9), *bounds))
        columns = np.array(rows).T
        return Peaks(np.array(self.problem.sites), columns[0], columns[1], columns[2], columns[3:])

    @cached_property
    def _slope(self) -> Slope:
        holes = np.argsort(self._peaks.drilled)[: np.isfinite(self._peaks.drilled).sum()]
        return slope_of(self._station(holes[len(holes) // 2]).prior)

    @cached_property
    def fitted(self) -> Fitted:
        return fitted_law(self._peaks, self._slope)

    @cached_property
    def _shares(self) -> np.ndarray:
        """The quantile of each model's depth, the median first. They are in equal steps, 5 and 95 % among them."""
        steps = _SURVEY_DRAWS if self.is_survey else 20 * -(-self.effective // 20)
        return np.roll(np.linspace(0, 1, steps + 1).clip(0.25 / steps, 1 - 0.25 / steps), -(steps // 2))

    @cached_property
    def _shared(self) -> Shared:
        law, holes = self.fitted.law, np.flatnonzero(self.fitted.used)
        holes = holes[np.argsort(self._peaks.frequency[holes], kind="stable")]
        stations = [self._station(site) for site in holes[spread_sample(len(holes), _FITTED_BOREHOLES)]]
        scatter = law.scatter / max(-law.b, 1)
        return shared_values(stations, scatter, len(self._shares), np.random.default_rng([self.seed, 0]))

    @cached_property
    def _before(self) -> LayeredModel:
        """Models of the prior at a site with no borehole, if there is one."""
        prior = self._station(int(np.isfinite(self._peaks.drilled).argmin())).prior
        return prior.models(prior.with_factor(np.random.default_rng(0).random((200, len(prior.parameters))), 1))

    def describe(self) -> str:
        count = np.isfinite(self._peaks.drilled).sum()
        boreholes = f"{count:,} borehole{'s' * int(count > 1)}"
        return f"depth from f₀ at {len(self.problem.sites):,} sites, calibrated on {boreholes}"

    def settings(self) -> dict[str, Any]:
        return {"method": CALIBRATION, "seed": self.seed, "draws": len(self._shares) - 1}

    def identity(self) -> list[Any]:
        return [self.settings()]

    def _statement(self) -> list[str]:
        return [
            "The bedrock depth follows a power law of f₀, with a scatter between sites. The exponent may change slowly "
            f"with f₀. Its prior value is {self._slope.mean:.2f} ± {self._slope.deviation:.2f}, which follows from the "
            "given layers. The prior scatter is about 15 %. Each site's depth stays within its bounds.",
            "The layer properties that all sites share are fitted to the boreholes, within their bounds. At each site, "
            "Vs above the half-space is the shared Vs times a factor, vs_factor. This factor makes the model reproduce "
            "the site's f₀ at its depth. The other parameters are drawn at random within their bounds, because f₀ "
            "cannot determine them.",
        ]

    def preview(self, units: Units) -> Preview:
        fits: dict[DataSet, Fit] = {}
        for station in map(self._station, range(min(len(self.problem.sites), _PREVIEWED))):
            found = peak_frequencies(station, station.prior.with_factor(station.prior.spanning_points(CHECKED), 1))
            fits[station.peak] = envelope_only(fit_of(station.peak, np.nan, found[None]))
        table = parameter_table(self._station(int(np.isfinite(self._peaks.drilled).argmin())).prior.parameters)
        return Preview({"Bounds": table}, self._statement(), fits=fits)

    def _depths(self, site: int, prior: ScaledLayers, shares: np.ndarray) -> tuple[np.ndarray, float]:
        """At these quantiles within the site's bounds; and the share of the law's probability that lies there."""
        low, high = prior.depth_limits()
        if prior.is_borehole:
            return low + (high - low) * shares, 1.0
        law = Student(*pick(self.fitted.depths, site))
        first, last = law.cdf(np.log([max(low, 1e-9), high]))
        within = np.clip(first + (last - first) * shares, _LEAST_SHARE, 1 - _LEAST_SHARE)
        return np.exp(law.quantile(within)).clip(low, high), last - first

    def _site(self, site: int, units: Units) -> SiteResult:
        station, rng = self._station(site), np.random.default_rng([self.seed, 1, site])
        prior, peaks, fitted, shared = station.prior, self._peaks, self.fitted, self._shared
        shares = np.append(0.5, rng.permutation(self._shares[1:]))
        depths, allowed = self._depths(site, prior, shares)
        own, noise = rng.random((len(shares), len(prior.parameters))), ndtri(rng.permutation(self._shares))
        own[0], noise[0] = 0.5, 0
        # The error of f₀ explains a part of the depth's: a true f₀ that is lower goes with a greater depth.
        sigma, spread = min(peaks.sigma[site], 0.5), np.sqrt(fitted.depths.variance[site])
        tie = 0 if prior.is_borehole else np.clip(-fitted.law.b * sigma / spread, 0, 0.95)
        targets = peaks.frequency[site] * np.exp(sigma * (np.sqrt(1 - tie**2) * noise - tie * ndtri(shares)))
        parameters = prior.at_depths(with_shared(prior, shared.draws, own), depths)
        ratio = np.interp(np.log(peaks.frequency[site]), np.log(shared.frequency), shared.ratio)
        parameters, checked = matched(station, parameters, targets, ratio)
        checked = np.nan_to_num(checked / targets[:CHECKED], nan=0.0)
        frequencies = targets * np.append(checked, np.full(len(targets) - len(checked), np.median(checked)))
        result = calibrated_site(station, parameters, frequencies, self._before, self._statement())
        if prior.is_borehole:
            found = findings.borehole_findings(peaks, fitted, site, units)
            result = replace(result, borehole_depth=float(peaks.drilled[site]))
        else:
            found = findings.law_findings(peaks, fitted)
            found += findings.depth_findings(peaks, fitted, site, allowed, station.peak.site.bedrock is not None)
        return replace(result, quality=verdict(found + findings.model_findings(result) * (not fitted.outlying[site])))

    def _sites(self, sites: range, monitor: Monitor, units: Units) -> list[SiteResult]:
        found = []
        for site in sites:
            found.append(self._site(site, units))
            monitor.progress("building the models", site + 1, len(self.problem.sites))
        return found

    def _survey(self, monitor: Monitor, units: Units) -> Survey:
        """A few sites at a time, each reduced to its columns."""
        deepest = min(self.fitted.law.curve["depth_high_km"].max(), self._before.thickness.sum(axis=1).max())
        every, parts = range(len(self.problem.sites)), []
        for start in every[::_SITES_AT_ONCE]:
            if saved := monitor.restored(stage := f"sites from {start + 1}"):
                parts.append(hdf5.from_tree(Survey, saved))
                continue
            sites = self._sites(every[start : start + _SITES_AT_ONCE], monitor, units)
            parts.append(survey_of(sites, profile_depths(deepest), _SURVEY_PROFILES))
            monitor.keep(stage, parts[-1])
        return joined(parts)

    def _shared_table(self, prior: ScaledLayers) -> Table:
        values = prior.values(with_shared(prior, self._shared.draws)).T
        return quantity_table(
            {p.name: (p.unit, x) for p, x in zip(prior.parameters, values, strict=True) if prior.is_shared(p)}
        )

    def solve(self, monitor: Monitor, provenance: Provenance) -> Result:
        prior, count, units = self._station(0).prior, len(self.problem.sites), Units(provenance.units)
        warnings, law = findings.layer_warnings(prior, self._shared), self.fitted.law

        def common(misfits: np.ndarray | list[float]) -> dict[str, Any]:
            return {
                "misfit": (misfit := float(np.mean(misfits))),
                "run_misfits": np.array([misfit]),
                "evaluations": count * len(self._shares),
                "warnings": warnings,
                "provenance": provenance,
                "depth_law": replace(law, shared=self._shared_table(prior)),
            }

        if not self.is_survey:
            sites = self._sites(range(count), monitor, units)
            warnings += [text for x in sites if x.quality for text in at_site(x.name, x.quality.reasons, sites)]
            return Result(sites=sites, acceptable=count * len(self._shares), **common([x.misfit for x in sites]))
        survey = self._survey(monitor, units)
        return SurveyResult(
            survey=survey,
            prior_vs=np.percentile(vs_at(self._before, survey.depth), PERCENTILES, axis=0),
            prior=self._statement(),
            acceptable=survey.misfits.size,
            **common(survey.sites["misfit"]),
        )
