"""One dispersion curve from several."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.overlap import Run, gap_between
from jaxseis.core.units import in_kilometres
from jaxseis.processing.curve import Curve, frequency_grid, positive


def _check_agreement(tables: Sequence[dict[str, np.ndarray]]) -> None:
    runs = [Run(x["frequency_hz"], x["velocity_km_s"], x.get("sigma_km_s", 0) / x["velocity_km_s"]) for x in tables]
    pairs = combinations(enumerate(runs, 1), 2)
    if gaps := [f"{m} and {n} by {gap:.0%}" for (m, one), (n, other) in pairs if (gap := gap_between(one, other))]:
        warn(
            f"the curves differ by more than their uncertainties where they overlap: {listed(gaps)}. Their mean may "
            "not lie on any mode. Check the units, and check that the curves belong to the same mode"
        )


def _geometry(curves: Sequence[Curve]) -> dict[str, Any]:
    """That of the widest array, for a fit as an effective mode; nothing unless every curve gives its own."""
    if not all("aperture_km" in curve.settings for curve in curves):
        return {}
    widest = max(curves, key=lambda curve: curve.settings["aperture_km"]).settings
    return {key: widest[key] for key in ("aperture_km", "method") if key in widest}


def _upper_bounds(curves: Sequence[Curve]) -> dict[str, Any]:
    """A line of stations may give only an upper bound. The merged curve is one if all of its parts are."""
    bounds = [str(number) for number, curve in enumerate(curves, 1) if curve.settings.get("direction_unknown")]
    if 0 < len(bounds) < len(curves):
        warn(
            f"curve {listed(bounds)} comes from a linear array and is only an upper bound, which the merged curve "
            "cannot record. Give the curves to jaxseis sample as separate files"
        )
    return {"direction_unknown": True} if len(bounds) == len(curves) else {}


def merge_curves(curves: Sequence[Curve], points: int = 50, *, sigma_relative: float | None = None) -> Curve:
    """Merge the dispersion curves of several arrays or spreads into one curve.

    This is the Python form of ``jaxseis merge``. Each curve is interpolated linearly in the logarithm of frequency,
    and is not extrapolated. The velocities cᵢ and standard deviations σᵢ at each frequency are combined as::

        c = Σ wᵢ·cᵢ,    σ² = Σ wᵢ·[σᵢ² + (cᵢ − c)²],    wᵢ = σᵢ⁻² / Σ σⱼ⁻²

    So σ includes the disagreement between the curves, and is never below the smallest σᵢ. You get a warning if two
    curves differ by more than 10 % and by more than two standard deviations. See docs/records.md.

    Parameters
    ----------
    curves : sequence of Curve
        Dispersion curves of the same wave, mode and type of velocity. Each must contain one mode at one location. An
        effective mode can be merged with the fundamental mode, and the result is then an effective mode.
    points : int, default 50
        The number of logarithmically spaced frequencies, from 3 to 10,000. Those that no curve covers are left out.
    sigma_relative : float, optional
        The standard deviation of a curve that has none, as a fraction of its velocity. The default is the median
        relative standard deviation of the other curves.

    Returns
    -------
    Curve
        The columns are ``frequency_hz``, ``velocity_km_s`` and ``sigma_km_s``. If no curve has a standard deviation
        and ``sigma_relative`` is not given, the curves have equal weights and ``sigma_km_s`` is left out.

    Raises
    ------
    InputError
        If the curves differ in wave, mode or type of velocity, or if one contains several modes or locations.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxseis as js
    >>> def curve(frequency, velocity):
    ...     table = {"frequency_hz": np.array(frequency), "velocity_km_s": np.array(velocity)}
    ...     return js.Curve("dispersion", table, {})
    >>> large, small = curve([2.0, 4.0], [0.60, 0.42]), curve([3.0, 4.0, 8.0], [0.48, 0.42, 0.30])
    >>> print(js.merge_curves([large, small], points=3, sigma_relative=0.05).table["velocity_km_s"].round(2))
    [0.6  0.42 0.3 ]
    """
    defaults = {"wave": "rayleigh", "velocity": "phase", "mode": 0}
    labels = [{key: curve.settings.get(key, value) for key, value in defaults.items()} for curve in curves]
    if any(label["mode"] == "effective" for label in labels):  # which is the fundamental mode where no other is strong
        labels = [label | {"mode": "effective"} if label["mode"] == 0 else label for label in labels]
    if not curves or any(curve.kind != "dispersion" for curve in curves) or labels.count(labels[0]) < len(labels):
        found = listed(f"curve {n} is {'{wave} {velocity} mode {mode}'.format_map(x)}" for n, x in enumerate(labels, 1))
        raise InputError(
            "the curves must be dispersion curves of the same wave, mode and type of velocity, but "
            f"{found or 'none was given'}"
        )
    positive(sigma_relative=sigma_relative)
    if several := [str(n) for n, curve in enumerate(curves, 1) if {"mode", "station"} & curve.table.keys()]:
        raise InputError(f"curve {listed(several)} contains several modes or locations; give a single curve")
    tables = [in_kilometres(curve.table) for curve in curves]
    _check_agreement(tables)
    shares = [table["sigma_km_s"] / table["velocity_km_s"] for table in tables if "sigma_km_s" in table]
    share = sigma_relative or (float(np.median(np.concatenate(shares))) if shares else None)
    if share and not sigma_relative and len(shares) < len(tables):
        bare = listed(str(number) for number, table in enumerate(tables, 1) if "sigma_km_s" not in table)
        warn(
            f"curve {bare} has no sigma, so it was given the median of the other curves, {share:.1%}; use "
            "--sigma-relative to set another value"
        )
    tables = [
        {"sigma_km_s": share * own["velocity_km_s"] if share else np.ones(len(own["velocity_km_s"]))} | own
        for own in tables
    ]
    every = np.concatenate([table["frequency_hz"] for table in tables])
    if every.min() == every.max():
        raise InputError(f"the curves contain only one frequency, {every[0]:g} Hz")
    f = frequency_grid((every.min(), every.max()), points, np.inf)

    def resampled(table: dict[str, np.ndarray], key: str) -> np.ndarray:
        own, rows = np.unique(table["frequency_hz"], return_inverse=True)
        means = np.bincount(rows, table[key]) / np.bincount(rows)
        at = np.interp(np.log(f), np.log(own), np.arange(len(own)), left=np.nan, right=np.nan)
        # Between the two sides of a jump there is no mode.
        return np.interp(at.round() if labels[0]["mode"] == "effective" else at, np.arange(len(own)), means)

    velocity, sigma = (np.array([resampled(table, key) for table in tables]) for key in ("velocity_km_s", "sigma_km_s"))
    covered = np.isfinite(velocity).any(axis=0)
    velocity, sigma = velocity[:, covered], sigma[:, covered]
    weights = sigma**-2 / np.nansum(sigma**-2, axis=0)
    mean = np.nansum(weights * velocity, axis=0)
    spread = np.sqrt(np.nansum(weights * (sigma**2 + (velocity - mean) ** 2), axis=0))
    table = {"frequency_hz": f[covered], "velocity_km_s": mean} | ({"sigma_km_s": spread} if share else {})
    findings = [f"{len(curves)} curves were merged, from {f[0]:.3g} to {f[-1]:.3g} Hz"]
    findings += (
        []
        if share
        else ["None of the curves has a sigma; give one in the configuration, or here with --sigma-relative"]
    )
    settings = labels[0] | _geometry(curves) | _upper_bounds(curves) | {"merged": len(curves)}
    return Curve("dispersion", table, settings, findings, {"parts": tables})
