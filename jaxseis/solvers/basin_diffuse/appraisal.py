"""From the end of a diffuse inversion to its result: the band, the sediment, and what to be wary of."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxseis.core.errors import listed
from jaxseis.results.basin import BasinResult
from jaxseis.results.result import Table
from jaxseis.results.saved import Provenance
from jaxseis.solvers.basin_diffuse.descent import Descent
from jaxseis.solvers.basin_diffuse.evidence import quadratic, smoothed
from jaxseis.solvers.basin_diffuse.linear import Unknowns, sounding_velocities
from jaxseis.solvers.basin_diffuse.response import Response

_NINETY = 1.645  # standard deviations
# Another start's end is a rival if its −2 ln(marginal likelihood) is within this of the best.
_RIVAL = 6.0
# No law of depth gives the travel time through real ground better than this, however well it was measured.
_VELOCITY_ERROR = 0.03


class Search(NamedTuple):
    final: Descent
    ends: list[Descent]  # of the starts, on the coarse mesh
    responses: list[Response]
    history: np.ndarray  # [solution, level, stage and misfit]
    first_sediment: np.ndarray
    depth_1d: np.ndarray

    def rivals(self) -> np.ndarray:
        """How far the ends that fit about as well lie from the best one, ``[end, unknown]``."""
        best = min(self.ends, key=lambda end: end.negative_log_evidence)
        return np.array(
            [
                end.linear.point - best.linear.point
                for end in self.ends
                if end.negative_log_evidence < best.negative_log_evidence + _RIVAL
            ]
        )

    def response(self, end: Descent) -> Response:
        """The last solution at that point."""
        return next(
            x for x in self.responses[::-1] if np.allclose(x.model, end.linear.point[: len(x.model)], 1e-6, 1e-9)
        )


def _spread(unknowns: Unknowns, final: Descent) -> np.ndarray:
    """Each unknown's standard deviation. An error in all the velocities would stretch the depths, but for the
    boreholes' hold on them; it is not fitted, since H/V could tell it only by the faults of the theory."""
    linear, weights = final.linear, smoothed(final.weights, unknowns.smoothing)
    covariance = np.linalg.inv(quadratic(unknowns, linear, weights).curvature)
    stretch = _VELOCITY_ERROR * linear.point * (np.arange(len(linear.point)) < unknowns.cells)
    boreholes = linear.others[0][:, 1:]
    return np.sqrt(np.diag(covariance) + (stretch - covariance @ boreholes.T @ boreholes @ stretch) ** 2)


def _soundings(unknowns: Unknowns, point: np.ndarray) -> Iterator[Table]:
    for number, (x, curve) in enumerate(unknowns.problem.soundings):
        predicted = np.exp(sounding_velocities(unknowns, point, number)[0])
        where = {"x_km": np.full(len(curve.x), x), "period_s": curve.x, "mode": curve.modes.astype(int)}
        yield where | {"velocity_km_s": predicted, "observed_km_s": curve.observed, "sigma_km_s": curve.sigma}


def _cautions(unknowns: Unknowns, search: Search, spread: np.ndarray) -> Iterator[str]:
    problem, final, cells = unknowns.problem, search.final, unknowns.cells
    point, line, top = final.linear.point, problem.line, problem.basin.max_depth
    sediment = point[cells : unknowns.physical]
    if final.to_gain > 10:
        yield "the search ended while the fit was still improving, so the band may be too narrow"
    if np.any(search.response(final).values == 0):
        yield "the contrast defeats the mesh at some frequencies, where H/V was taken as 1; leave out the lowest"
    if deepest := int(np.sum(point[:cells] > 0.999 * top)):
        yield f"the interface ends on max_depth in {deepest} cells: the data do not hold it above that"
    for item, value in zip(problem.prior.searched, sediment, strict=True):
        if min(value - item.low, item.high - value) < 1e-3 * (item.high - item.low):
            yield f"{item.name} ends on a bound; widen its range"
    if np.any(np.abs(search.rivals()[:, :cells]) > np.maximum(3 * spread[:cells], 0.1 * top)):
        yield "different starts fit about equally well with different interfaces; the band spans them"
    if (error := np.median(np.abs(final.linear.residual[final.linear.present]))) > 0.2:
        yield f"the model misses the H/V by {error:.0%} (median); check the velocities, and do not trust the band"
    if odd := line.names[final.weights.stations > 4].tolist():
        yield f"the curves of {listed(odd, 12)} fit far worse than the others, and count for less"
    for (_, curve), factor in zip(problem.soundings, final.weights.others[1:], strict=True):
        if factor > 4:
            yield f"{curve.name} is missed by {np.sqrt(factor):.1f} times its sigma; the sediment's law may not suit it"
    peaks = np.nanargmax(line.hv, axis=1)
    if np.mean((peaks == 0) | (peaks == len(line.frequencies) - 1)) > 0.5:
        yield "most stations have no peak within the band, so the depths rest on the level of H/V alone"
    first, last = (
        problem.prior.with_sediment(x).shortest_wavelength(line.frequencies[-1])
        for x in (search.first_sediment, sediment)
    )
    if last < 0.7 * first:
        yield "the sediment came out much slower than the mesh was made for; narrow its ranges and run again"


def appraised(unknowns: Unknowns, search: Search, provenance: Provenance) -> BasinResult:
    problem, final, cells = unknowns.problem, search.final, unknowns.cells
    point, line, basin = final.linear.point, problem.line, problem.basin
    spread = _spread(unknowns, final)
    rivals = search.rivals()
    low = np.maximum(point + np.minimum(-_NINETY * spread, rivals.min(axis=0)), unknowns.bounds()[0])
    high = np.minimum(point + np.maximum(_NINETY * spread, rivals.max(axis=0)), unknowns.bounds()[1])
    searched = {key: x[cells : unknowns.physical] for key, x in (("best", point), ("p05", low), ("p95", high))}
    contrast, breadth, *offsets = point[unknowns.physical :]
    scales, gain = final.weights.scales, float(np.mean(offsets))
    learned = {"gain": np.exp(gain), "contrast": contrast, "broadening": np.sqrt(2 * breadth)} | scales._asdict()
    learned |= {"relief": scales.relief * basin.max_depth, "length": scales.length * np.ptp(basin.x)}
    predicted, (level, stage, misfits) = np.exp(search.response(final).values), search.history.T
    misfit, coarse = (
        float(line.station_misfits(predicted).mean()),
        min(search.ends, key=lambda end: end.negative_log_evidence),
    )
    return BasinResult(
        misfit=misfit,
        run_misfits=np.array([misfit]),
        evaluations=len(search.responses),
        warnings=list(_cautions(unknowns, search, spread)),
        provenance=provenance,
        x=unknowns.x,
        depth=point[:cells],
        run_depths=point[None, :cells],
        levels=[{"x_km": unknowns.x, "depth_km": end.linear.point[:cells]} for end in (coarse, final)],
        history={"level": level.astype(int), "stage": stage.astype(int), "misfit": misfits},
        line=line,
        predicted=predicted,
        depth_1d=search.depth_1d,
        extent=np.array([*basin.x, basin.max_depth]),
        boreholes=np.array(problem.prior.boreholes).reshape(-1, 2),
        wavefield="diffuse",
        band=np.array([low[:cells], high[:cells]]),
        start_depths=np.array([end.linear.point[:cells] for end in search.ends]),
        adjusted=np.exp(final.linear.predicted + gain),
        sediment=problem.prior.sediment_table(**searched) if problem.prior.searched else {},
        learned={key: float(value) for key, value in learned.items()},
        soundings=list(_soundings(unknowns, point)),
    )
