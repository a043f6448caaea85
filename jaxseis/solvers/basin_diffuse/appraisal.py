"""From the end of a diffuse inversion to its result: the band, the sediment, the resolution and the verdict."""

from collections.abc import Iterator

import numpy as np

from jaxseis.results.basin import BasinResult
from jaxseis.results.quality import verdict
from jaxseis.results.result import Table
from jaxseis.results.saved import Provenance
from jaxseis.solvers.basin_diffuse.descent import Descent, Search
from jaxseis.solvers.basin_diffuse.findings import findings
from jaxseis.solvers.basin_diffuse.linear import Unknowns, linearised, sounding_velocities
from jaxseis.solvers.basin_diffuse.posterior import Posterior
from jaxseis.solvers.basin_diffuse.relief import shortest_length

_NINETY = 1.645  # standard deviations
# No law of depth gives the travel time through real ground better than this, however well it was measured.
_VELOCITY_ERROR = 0.03


def _variance(unknowns: Unknowns, descent: Descent) -> np.ndarray:
    """Of each unknown. An error in all the velocities would stretch the depths, but for the boreholes' hold on them;
    it is not fitted, since H/V could tell it only by the faults of the theory."""
    linear, covariance = descent.linear, descent.posterior(unknowns).covariance
    stretch = _VELOCITY_ERROR * linear.point * (np.arange(len(linear.point)) < unknowns.cells)
    boreholes = linear.others[0][:, 1:]
    return np.diag(covariance) + (stretch - covariance @ boreholes.T @ boreholes @ stretch) ** 2


def lateral_resolution(found: Posterior, cells: int, span: float) -> np.ndarray:
    """At each cell, the length around it over which the diagonal of the resolution matrix adds up to 1.

    That sum is the number of depths that the data fix there. If the whole ``span`` holds less than one, it is returned.
    """
    diagonal = np.einsum("ij,ji->i", found.covariance[:cells], found.data.term.sums[1:, 1 : cells + 1])
    edges, count = np.linspace(0, span, cells + 1), np.maximum.accumulate(np.r_[0, np.cumsum(diagonal)])
    centres, reach = 0.5 * (edges[1:] + edges[:-1])[:, None], np.linspace(0, span, 8 * cells + 1)
    left, right = np.maximum(centres - reach, 0), np.minimum(centres + reach, span)
    within = np.interp(right, edges, count) - np.interp(left, edges, count)
    return np.array([np.interp(1, held, lengths) for held, lengths in zip(within, right - left, strict=True)])


def _soundings(unknowns: Unknowns, point: np.ndarray) -> Iterator[Table]:
    for number, (x, curve) in enumerate(unknowns.problem.soundings):
        predicted = np.exp(sounding_velocities(unknowns, point, number)[0])
        where = {"x_km": np.full(len(curve.x), x), "period_s": curve.x, "mode": curve.modes.astype(int)}
        yield where | {"velocity_km_s": predicted, "observed_km_s": curve.observed, "sigma_km_s": curve.sigma}


def _learned(unknowns: Unknowns, final: Descent, point: np.ndarray) -> dict[str, float]:
    basin, smoothness = unknowns.problem.basin, final.weights.smoothness
    contrast, breadth, *offsets = point[unknowns.physical :]
    found = {"gain": np.exp(np.mean(offsets)), "contrast": contrast, "broadening": np.sqrt(2 * breadth)}
    found |= final.weights.scales._asdict()
    found |= {"relief": smoothness.relief * basin.max_depth, "length": smoothness.length * np.ptp(basin.x)}
    found |= {"shortest_length": shortest_length(unknowns, final.linear.point)}
    return {key: float(value) for key, value in found.items()}


def appraised(unknowns: Unknowns, search: Search, provenance: Provenance) -> BasinResult:
    problem, final, cells = unknowns.problem, search.final, unknowns.cells
    line, basin, points = problem.line, problem.basin, np.array([found.linear.point for found in search.averaged])
    point, rivals = points.mean(axis=0), search.rivals()
    spread = np.sqrt(np.mean([_variance(unknowns, found) for found in search.averaged], axis=0) + points.var(axis=0))
    low = np.maximum(point + np.minimum(-_NINETY * spread, rivals.min(axis=0)), unknowns.bounds()[0])
    high = np.minimum(point + np.maximum(_NINETY * spread, rivals.max(axis=0)), unknowns.bounds()[1])
    searched = {key: x[cells : unknowns.physical] for key, x in (("best", point), ("p05", low), ("p95", high))}
    learned, quality = _learned(unknowns, final, point), verdict(findings(unknowns, search, spread))
    predicted, (level, stage, misfits) = np.exp(search.response.values), search.history.T
    misfit = float(line.station_misfits(predicted).mean())
    return BasinResult(
        misfit=misfit,
        run_misfits=np.array([misfit]),
        evaluations=search.solutions,
        warnings=list(quality.reasons),
        provenance=provenance,
        x=unknowns.x,
        depth=point[:cells],
        run_depths=point[None, :cells],
        levels=[{"x_km": unknowns.x, "depth_km": end.linear.point[:cells]} for end in (search.ends[0], final)],
        history={"level": level.astype(int), "stage": stage.astype(int), "misfit": misfits},
        line=line,
        predicted=predicted,
        depth_1d=search.depth_1d,
        extent=np.array([*basin.x, basin.max_depth]),
        boreholes=np.array(problem.prior.boreholes).reshape(-1, 2),
        wavefield="diffuse",
        band=np.array([low[:cells], high[:cells]]),
        start_depths=np.array([end.linear.point[:cells] for end in search.ends]),
        adjusted=learned["gain"] * np.exp(linearised(unknowns, point, search.response).predicted),
        sediment=problem.prior.sediment_table(**searched) if problem.prior.searched else {},
        learned=learned,
        soundings=list(_soundings(unknowns, point)),
        quality=quality,
        cross_validation=search.validation,
        flat_depth=search.flat.linear.point[:cells],
        resolution=lateral_resolution(final.posterior(unknowns), cells, basin.x[1] - basin.x[0]),
    )
