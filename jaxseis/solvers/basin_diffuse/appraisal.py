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
    stretch = _VELOCITY_ERROR * unknowns.with_depths(linear.point) * (np.arange(len(linear.point)) < unknowns.cells)
    boreholes = linear.others[0][:, 1:]
    return np.diag(covariance) + (stretch - covariance @ boreholes.T @ boreholes @ stretch) ** 2


def _spreads(unknowns: Unknowns, averaged: list[Descent]) -> np.ndarray:
    """The standard deviations of the mean of these descents, ``[below and above, unknown]``.

    They are of depths and not of levels, so the two differ near an outcrop.
    """
    points, squares = [unknowns.with_depths(found.linear.point) for found in averaged], []
    for found, point in zip(averaged, points, strict=True):
        reach = _NINETY * np.sqrt(_variance(unknowns, found))
        squares.append([(unknowns.with_depths(found.linear.point + side * reach) - point) ** 2 for side in (-1, 1)])
    return np.sqrt(np.mean(squares, axis=0) / _NINETY**2 + np.var(points, axis=0))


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
    line, basin, rivals = problem.line, problem.basin, search.rivals(unknowns)
    point = np.mean([unknowns.with_depths(found.linear.point) for found in search.averaged], axis=0)
    spreads = _spreads(unknowns, search.averaged)
    least, most = map(unknowns.with_depths, unknowns.bounds())
    low = np.maximum(point + np.minimum(-_NINETY * spreads[0], rivals.min(axis=0)), least)
    high = np.minimum(point + np.maximum(_NINETY * spreads[1], rivals.max(axis=0)), most)
    searched = {key: x[cells : unknowns.physical] for key, x in (("best", point), ("p05", low), ("p95", high))}
    learned, quality = _learned(unknowns, final, point), verdict(findings(unknowns, search, spreads.max(axis=0)))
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
        levels=[{"x_km": unknowns.x, "depth_km": end.response.model[:cells]} for end in (search.ends[0], final)],
        history={"level": level.astype(int), "stage": stage.astype(int), "misfit": misfits},
        line=line,
        predicted=predicted,
        depth_1d=search.depth_1d,
        extent=np.array([*basin.x, basin.max_depth]),
        boreholes=np.array(problem.prior.boreholes).reshape(-1, 2),
        wavefield="diffuse",
        band=np.array([low[:cells], high[:cells]]),
        start_depths=np.array([end.response.model[:cells] for end in search.ends]),
        adjusted=learned["gain"] * np.exp(linearised(unknowns, point, search.response).predicted),
        sediment=problem.prior.sediment_table(**searched) if problem.prior.searched else {},
        learned=learned,
        soundings=list(_soundings(unknowns, point)),
        quality=quality,
        cross_validation=search.validation,
        flat_depth=search.flat.response.model[:cells],
        resolution=lateral_resolution(final.posterior(unknowns), cells, basin.x[1] - basin.x[0]),
    )
