"""Sites whose data are suspect before any model is fitted: they are unlike the others, or jump between modes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from jaxseis.core.positions import cartesian
from jaxseis.data.dataset import DataSet, scales
from jaxseis.data.dispersion import Dispersion
from jaxseis.data.site import Site
from jaxseis.results.quality import CAUTION, Finding
from jaxseis.solvers.amortised.sites import NEAR, Described, Station, squared_distances

# A site stands out if its distance is this many times the survey's median, and above a least distance too.
_UNUSUAL = 3.0
_LEAST_RATIO = 1.25  # between longest wavelengths
_COMPARED_SITES, _ROWS = 8192, 1024
_NEIGHBOURS = 8
# A jump is a rise of ln(velocity) with frequency by this much, beyond a slope that one mode might have, and by this
# many times the curve's own scatter. It must last for some samples.
_JUMP, _SLOPE, _SCATTERS, _LASTING = 0.1, 0.3, 5.0, 3
_UNLIKE = (
    "its curves are unlike the curves of the other sites",
    "its longest wavelength is unlike the longest wavelengths of the other sites",
    "its curves are unlike the curves of its neighbours",
)


class Isolation(NamedTuple):
    """How far each site is from others, ``[site]``. Above 1 it stands out."""

    curves: np.ndarray  # from the curves of all but a few sites
    wavelength: np.ndarray  # likewise, by its longest wavelength
    neighbours: np.ndarray  # from the curves of its neighbours on the map

    def findings(self, site: int) -> list[Finding]:
        found = [text for text, own in zip(_UNLIKE, self, strict=True) if own[site] > 1]
        return [Finding(CAUTION, f"{text}. Check its units and its mode label") for text in found[:1]]


def few_sites(count: int) -> int:
    """So many sites, or fewer, may share a fault."""
    return int(np.clip(count // 100, min(3, (count + 1) // 2), 10))


def _relative(distances: np.ndarray, least: float, usual: np.ndarray | None = None) -> np.ndarray:
    return distances / max(least, _UNUSUAL * float(np.median(distances if usual is None else usual)))


def _of_curves(sites: Described, rng: np.random.Generator) -> np.ndarray:
    """Two sites are compared in the channels that both have. A site that shares none with enough others gets 0."""
    others = sites.values[rng.permutation(len(sites.values))[:_COMPARED_SITES]]
    has, others = np.isfinite(others).astype(np.float32), np.nan_to_num(others)
    rank, found = min(few_sites(len(others)), len(others) - 1), np.zeros(len(sites.values))
    for rows in (slice(start, start + _ROWS) for start in range(0, len(found), _ROWS)):
        values, weights = np.nan_to_num(sites.values[rows]), sites.weights[rows]
        # A lacking value stands as 0, so its part of the distance is taken off again.
        squares = squared_distances(values, weights, others) - (weights * values**2) @ (1 - has).T
        share = ((weights > 0) / np.count_nonzero(weights, axis=1, keepdims=True).clip(1)).astype(np.float32) @ has.T
        found[rows] = np.partition(np.where(share > 0, squares / share.clip(1e-9), np.inf), rank)[:, rank]
    return _relative(np.sqrt(np.nan_to_num(found, posinf=0).clip(0)), NEAR)


def _of_wavelengths(stations: Sequence[Station]) -> np.ndarray:
    """A survey's arrays are alike, so they record similar wavelengths at every site. A wrong unit changes them."""
    logs = np.log([[max(scale.long for scale in scales(station.curves))] for station in stations])
    rank = min(few_sites(len(logs)) + 1, len(logs))
    return _relative(KDTree(logs).query(logs, [rank])[0][:, 0], np.log(_LEAST_RATIO))


def _points(places: Sequence[Site]) -> np.ndarray:
    """``[site, axis]`` in km; NaN where a site has no position of the commoner kind."""
    x, y, latitude, longitude = np.array([(x.x, x.y or 0, x.latitude, x.longitude) for x in places], float).T
    geographic = bool(np.isfinite(latitude).sum() > np.isfinite(x).sum())
    return cartesian(*((latitude, longitude) if geographic else (x, y)), geographic)


def _of_neighbours(sites: Described, points: np.ndarray) -> np.ndarray:
    """How far a site's curves lie outside the range of its neighbours', without the fastest and the slowest of those.

    So a site on the slope or the edge of a basin is no outlier, and two faulty neighbours do not hide each other.
    """
    found, placed = np.zeros(len(points)), np.flatnonzero(np.isfinite(points).all(axis=1))
    if len(placed) <= _NEIGHBOURS:
        return found
    values, weights = sites.values[placed], sites.weights[placed]
    nearest = KDTree(points[placed]).query(points[placed], _NEIGHBOURS + 1)[1]
    differences = np.sort([np.nan_to_num(values[column] - values) for column in nearest.T[1:]], axis=0)
    outside = differences[1].clip(0) + differences[-2].clip(None, 0)
    usual = np.sqrt(np.median(np.sum(weights * differences**2, axis=2), axis=0))
    found[placed] = _relative(np.sqrt(np.sum(weights * outside**2, axis=1)), NEAR, usual)
    return found


def isolation(stations: Sequence[Station], sites: Described, rng: np.random.Generator) -> Isolation:
    points = _points([station.curves[0].site for station in stations])
    return Isolation(_of_curves(sites, rng), _of_wavelengths(stations), _of_neighbours(sites, points))


def _jump(period: np.ndarray, velocity: np.ndarray) -> tuple[float, float] | None:
    """The period and the relative size of the largest jump, if there is one. The periods rise."""
    logs, steps = np.log(velocity), np.diff(np.log(period))
    rises = -np.diff(logs)
    if len(logs) < 2 * _LASTING + 2 or rises.max() < _JUMP:
        return None
    # The median of a normal error's size is 0.675 sigma, and a difference of two has √2 times their sigma.
    scatter = np.median(np.abs(np.diff(rises))) / (0.675 * 2**0.5)
    levels = np.median(sliding_window_view(np.pad(logs, _LASTING - 1, "reflect"), _LASTING), axis=1)
    lasting = levels[: len(rises)] - levels[_LASTING:]
    found = np.where((rises > np.maximum(_JUMP + _SLOPE * steps, _SCATTERS * scatter)) & (lasting > _JUMP), rises, 0)
    return (period[found.argmax()], np.expm1(found.max())) if found.any() else None


def mode_jumps(curves: Sequence[DataSet]) -> list[Finding]:
    """Layers with a velocity reversal can imitate such a jump roughly, so the fit alone does not show it."""
    found = []
    for data in curves:
        for mode in np.unique(data.modes) if isinstance(data, Dispersion) and data.velocity_type == "phase" else ():
            rows = data.errors().series == mode
            if jump := _jump(data.x[rows], data.observed[rows]):
                text = (
                    f"{data.name}: its velocity jumps up by {100 * jump[1]:.0f} % at {1 / jump[0]:.3g} Hz, which "
                    "suggests a change to a higher mode. Label that part with its mode, remove it, or use "
                    'mode = "effective"'
                )
                found.append(Finding(CAUTION, text))
    return found
