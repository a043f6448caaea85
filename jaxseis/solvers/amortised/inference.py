"""From a trained estimator to the results at some sites, each checked against the exact physics."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxseis.appraisal.resolved import Depths, fixes_scale, sensed_depths
from jaxseis.core.layers import LayeredModel, below_water
from jaxseis.core.units import Units
from jaxseis.data.dataset import Accuracy, DataSet
from jaxseis.forward.batching import pick
from jaxseis.problems.many_curves import ManyCurves
from jaxseis.problems.noise import covariance_at
from jaxseis.results.columns import concatenated
from jaxseis.results.quality import Finding, verdict
from jaxseis.results.survey import AMORTISED, Survey
from jaxseis.solvers.amortised import checks, tables
from jaxseis.solvers.amortised.estimator import Estimator, Inferred
from jaxseis.solvers.amortised.grid_curves import GridCurves, space_of
from jaxseis.solvers.amortised.profiles import Fitting
from jaxseis.solvers.amortised.quantities import products_of
from jaxseis.solvers.amortised.sites import Station, described
from jaxseis.solvers.sampler.findings import noise_findings, resolution_findings

PROFILES = 16


class Checked(NamedTuple):
    """``urgency`` ``[site]`` is 0 if a site passed its check, and otherwise larger the more it needs the sampler."""

    survey: Survey
    urgency: np.ndarray


class _Found(NamedTuple):
    """What the network and the physics give. Each has a first axis of sites."""

    network: Inferred
    noise: list[np.ndarray]  # [percentile, level and length, curve]
    is_inside: np.ndarray  # the training set
    models: LayeredModel  # [profile, layer]
    best: np.ndarray  # [parameter]
    fits: list[checks.Compared]
    depths: list[Depths]


@dataclass(frozen=True)
class Inference:
    """``kept`` profiles of each site are stored. ``prior`` has draws of some products from the survey's priors."""

    estimator: Estimator
    forward: GridCurves
    depth: np.ndarray
    prior: dict[str, np.ndarray]
    kept: int
    units: Units

    def _found(self, stations: Sequence[Station], whole: Sequence[Sequence[DataSet]], seed: list[int]) -> _Found:
        estimator, numbers = self.estimator, np.arange(len(stations))
        placed = [estimator.grid.placed(station.curves) for station in stations]
        sites = described(stations, placed)
        network = estimator.infer(sites.values, sites.setting())
        by_channel = network.quantiles[..., estimator.quantities.noise].reshape(len(stations), 3, 2, -1)
        noise = [row[..., own.channels] for row, own in zip(by_channel, placed, strict=True)]
        covariances = [list(map(covariance_at, own.curves, *x[1])) for own, x in zip(stations, noise, strict=True)]

        fitting, near = Fitting(stations, placed, covariances, self.forward), estimator.neighbours(sites, PROFILES - 1)
        flat = fitting.models(parameters := fitting.profiles(near.parameters, np.random.default_rng(seed)))
        models = jax.tree.map(lambda x: x.reshape(len(stations), PROFILES, -1), flat)
        # The profiles were fitted on the common frequencies, and are judged on each site's own samples.
        predicted = ManyCurves(whole, lambda _: Accuracy.STANDARD, flat.vs.shape[1]).predict(models, numbers)
        fits = list(map(checks.compared, whole, predicted, models.vs[..., -1]))
        models = pick(models, (numbers[:, None], np.array([fit.order for fit in fits])))
        reach = fitting.depths_of_investigation(models)
        depths = [Depths(sensed_depths(curves).top, bottom) for curves, bottom in zip(whole, reach, strict=True)]
        is_inside = near.is_supported & estimator.was_trained_for(sites)
        return _Found(
            network, noise, is_inside, models, parameters[numbers, [fit.order[0] for fit in fits]], fits, depths
        )

    def at(
        self,
        stations: Sequence[Station],
        whole: Sequence[Sequence[DataSet]],
        suspect: Sequence[list[Finding]],
        seed: list[int],
    ) -> Checked:
        """``whole`` are each station's curves before they were thinned. ``suspect`` has the findings on their data."""
        found, layout = self._found(stations, whole, seed), self.estimator.quantities
        (quantiles, chances), ground = found.network, below_water(found.models)
        vs, of_products = quantiles[..., : len(layout.depths)], quantiles[..., layout.products]
        shares, of_classes = np.split(chances, [len(layout.names)], axis=1)
        space = space_of([own.prior.space for own in stations], np.arange(len(stations)))
        is_constrained = fixes_scale(stations[0].prior.constraints())
        best = products_of(space, found.best.T, pick(ground, np.s_[:, 0]), np.array(found.depths))
        curves, products, verdicts, urgency = [], [], [], []
        for site, (fit, depths) in enumerate(zip(found.fits, found.depths, strict=True)):
            curves.append(noise := tables.curves(site, fit, found.noise[site]))
            estimates = best[site], of_products[site], shares[site]
            products.append(checks.product_table(layout, *estimates, depths, fit.curves, self.prior, is_constrained))
            is_agreed = checks.agrees(vs[site], layout.depths, pick(ground, site), depths.bottom)
            failed = suspect[site] + checks.failures(fit, found.is_inside[site], is_agreed)
            unresolved = resolution_findings(products[-1], depths, fit.curves, self.units, is_constrained)
            verdicts.append(verdict(failed + noise_findings(noise | {"data": noise["name"]}) + unresolved))
            urgency.append(checks.urgency(failed))

        misfits, sites = np.array([fit.total for fit in found.fits]), [own[0].site for own in whole]
        rows = {
            "site": [site.name for site in sites],
            "method": [AMORTISED] * len(sites),
            "quality": [own.status for own in verdicts],
            "misfit": misfits[:, 0],
            "reach_km": [own.bottom for own in found.depths],
            "shallowest_km": [own.top for own in found.depths],
            "converged": [True] * len(sites),
        }
        survey = Survey(
            sites={key: np.array(x) for key, x in rows.items()},
            positions=tables.positions(sites),
            reasons=tables.reasons(verdicts),
            depth=self.depth,
            vs=np.array([[np.interp(self.depth, layout.depths, x) for x in own] for own in vs], np.float32),
            products=tables.products(products),
            units=dict(zip(layout.names, layout.units, strict=True)),
            classes=tables.classes(of_classes),
            models=jax.tree.map(lambda x: x[:, : self.kept].astype(np.float32), found.models),
            misfits=misfits[:, : self.kept].astype(np.float32),
            curves=concatenated(curves),
            samples=tables.samples(found.fits),
        )
        return Checked(survey, np.array(urgency))
