"""The checks behind the quality verdict of a basin under a diffuse field."""

from collections.abc import Iterator

import numpy as np

from jaxseis.core.errors import listed
from jaxseis.results.basin import NO_FIT, POOR_FIT, CrossValidation
from jaxseis.results.quality import CAUTION, UNRELIABLE, Finding, cautions
from jaxseis.solvers.basin_diffuse.descent import Descent, Search
from jaxseis.solvers.basin_diffuse.linear import Unknowns

# Below this factor of ln(H/V), the curves have little left of the peak that the model predicts.
_LEAST_CONTRAST = 0.45
_FEWEST_STATIONS = 4


def _of_fit(unknowns: Unknowns, final: Descent) -> Iterator[Finding]:
    problem, line = unknowns.problem, unknowns.problem.line
    if (error := np.median(np.abs(final.linear.residual[final.linear.present]))) > POOR_FIT:
        text = f"the model misses the H/V by {error:.0%} (median); check the velocities, and do not trust the band"
        yield Finding(UNRELIABLE if error > NO_FIT else CAUTION, text)
    peaks = np.nanargmax(line.hv, axis=1)
    if np.mean((peaks == 0) | (peaks == len(line.frequencies) - 1)) > 0.5:
        text = "most stations have no peak within the band, so the depths rest on the level of H/V alone"
        yield Finding(UNRELIABLE, f"{text}; widen the frequencies")
    if final.linear.point[unknowns.physical] < _LEAST_CONTRAST:
        yield Finding(
            CAUTION, "the peaks are far weaker than the model's; check the velocities of bedrock and sediment"
        )
    if odd := line.names[final.weights.stations > 4].tolist():
        yield Finding(CAUTION, f"the curves of {listed(odd, 12)} fit far worse than the others, and count for less")
    for (_, curve), factor in zip(problem.soundings, final.weights.others[1:], strict=True):
        if factor > 4:
            text = f"{curve.name} is missed by {np.sqrt(factor):.1f} times its sigma"
            yield Finding(CAUTION, f"{text}; the sediment's law may not suit it")


def _of_search(unknowns: Unknowns, search: Search, spread: np.ndarray) -> Iterator[str]:
    problem, final, cells = unknowns.problem, search.final, unknowns.cells
    point, top = final.linear.point, problem.basin.max_depth
    sediment = point[cells : unknowns.physical]
    if final.to_gain > 10:
        yield "the search ended while the fit was still improving, so the band may be too narrow"
    if np.any(final.response.values == 0):
        yield "the contrast defeats the mesh at some frequencies, where H/V was taken as 1; leave out the lowest"
    if deepest := int(np.sum(point[:cells] > 0.999 * top)):
        yield f"the interface ends on max_depth in {deepest} cells: the data do not hold it above that"
    for item, value in zip(problem.prior.searched, sediment, strict=True):
        if min(value - item.low, item.high - value) < 1e-3 * (item.high - item.low):
            yield f"{item.name} ends on a bound; widen its range"
    if np.any(np.abs(search.rivals()[:, :cells]) > np.maximum(3 * spread[:cells], 0.1 * top)):
        yield "different starts fit about equally well with different interfaces; the band spans them"
    first, last = (
        problem.prior.with_sediment(values).shortest_wavelength(problem.line.frequencies[-1])
        for values in (search.first_sediment, sediment)
    )
    if last < 0.7 * first:
        yield "the sediment came out much slower than the mesh was made for; narrow its ranges and run again"


def _of_validation(stations: int, validation: CrossValidation) -> Iterator[str]:
    if stations < _FEWEST_STATIONS:
        yield f"with fewer than {_FEWEST_STATIONS} stations the relief cannot be checked by leaving one out"
    elif validation.better == "flat layers":
        yield (
            "flat layers under each station explain the curves better than the 2D section does; do not interpret "
            "details of its relief, and compare it with the 1D depths"
        )


def findings(unknowns: Unknowns, search: Search, spread: np.ndarray) -> list[Finding]:
    """``spread`` is each unknown's standard deviation."""
    doubts = [*_of_search(unknowns, search, spread), *_of_validation(len(unknowns.problem.line.x), search.validation)]
    return [*_of_fit(unknowns, search.final), *cautions(doubts)]
