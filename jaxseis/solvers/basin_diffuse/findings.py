"""The checks behind the quality verdict of a basin under a diffuse field."""

from collections.abc import Iterator

import numpy as np

from jaxseis.core.errors import listed
from jaxseis.results.basin import NO_FIT, POOR_FIT, CrossValidation
from jaxseis.results.quality import CAUTION, UNRELIABLE, Finding, cautions
from jaxseis.solvers.basin_diffuse.descent import Descent, Search
from jaxseis.solvers.basin_diffuse.linear import Unknowns

# If the estimated factor of ln(H/V) is below this value, the observed curves hardly show the predicted peak.
_LEAST_CONTRAST = 0.45
_FEWEST_STATIONS = 4


def _of_fit(unknowns: Unknowns, final: Descent) -> Iterator[Finding]:
    problem, line = unknowns.problem, unknowns.problem.line
    if (error := np.median(np.abs(final.linear.residual[final.linear.present]))) > POOR_FIT:
        text = (
            f"the predicted H/V differs from the observed H/V by {error:.0%} (median). Check the velocities of the "
            "sediment and the bedrock, and do not rely on the 90 % interval"
        )
        yield Finding(UNRELIABLE if error > NO_FIT else CAUTION, text)
    peaks = np.nanargmax(line.hv, axis=1)
    if np.mean((peaks == 0) | (peaks == len(line.frequencies) - 1)) > 0.5:
        text = "most stations have no peak in the frequency band, so only the amplitude of H/V constrains the depths"
        yield Finding(UNRELIABLE, f"{text}. Widen the range of frequencies")
    if final.linear.point[unknowns.physical] < _LEAST_CONTRAST:
        text = "the observed H/V peaks are much lower than the predicted peaks"
        yield Finding(CAUTION, f"{text}. Check the velocities of the sediment and the bedrock")
    if odd := line.names[final.weights.stations > 4].tolist():
        text = f"the H/V curves of {listed(odd, 12)} are fitted much worse than the other curves"
        yield Finding(CAUTION, f"{text}, so they were given less weight")
    for (_, curve), factor in zip(problem.soundings, final.weights.others[1:], strict=True):
        if factor > 4:
            text = f"the residuals of {curve.name} are {np.sqrt(factor):.1f} times its standard deviation"
            yield Finding(CAUTION, f"{text}. The velocity-depth law of the sediment may not suit this curve")


def _of_search(unknowns: Unknowns, search: Search, spread: np.ndarray) -> Iterator[str]:
    problem, final, cells = unknowns.problem, search.final, unknowns.cells
    point, top = final.linear.point, problem.basin.max_depth
    sediment = point[cells : unknowns.physical]
    if final.to_gain > 10:
        yield "the search ended while the fit was still improving, so the 90 % interval may be too narrow"
    if np.any(final.response.values == 0):
        yield (
            "the mesh is too coarse for the velocity contrast at some frequencies, where the predicted H/V was set "
            "to 1. Leave out the lowest frequencies"
        )
    if deepest := int(np.sum(point[:cells] > 0.999 * top)):
        yield f"the interface reaches max_depth in {deepest} cells, so the bedrock may be deeper there"
    for item, value in zip(problem.prior.searched, sediment, strict=True):
        if min(value - item.low, item.high - value) < 1e-3 * (item.high - item.low):
            yield f"the estimate of {item.name} is at a bound of its range. Widen the range"
    if np.any(np.abs(search.rivals(unknowns)[:, :cells]) > np.maximum(3 * spread[:cells], 0.1 * top)):
        yield (
            "different starting models led to different interfaces that fit about equally well. The 90 % interval "
            "includes all of them"
        )
    first, last = (
        problem.prior.with_sediment(values).shortest_wavelength(problem.line.frequencies[-1])
        for values in (search.first_sediment, sediment)
    )
    if last < 0.7 * first:
        yield (
            "the estimated Vs of the sediment is much lower than the Vs for which the mesh was built. Narrow the "
            "ranges of the sediment and run the inversion again"
        )


def _of_validation(stations: int, validation: CrossValidation) -> Iterator[str]:
    if stations < _FEWEST_STATIONS:
        yield f"the line has fewer than {_FEWEST_STATIONS} stations, so cross-validation cannot check the interface"
    elif validation.better == "flat layers":
        yield (
            "flat layers under each station explain the H/V curves better than the 2D model does. Do not interpret "
            "the details of the interface, and compare it with the 1D depths"
        )


def findings(unknowns: Unknowns, search: Search, spread: np.ndarray) -> list[Finding]:
    """``spread`` is each unknown's standard deviation."""
    doubts = [*_of_search(unknowns, search, spread), *_of_validation(len(unknowns.problem.line.x), search.validation)]
    return [*_of_fit(unknowns, search.final), *cautions(doubts)]
