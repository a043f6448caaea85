"""Reasons to doubt a depth that was calibrated on boreholes."""

import numpy as np

from jaxseis.core.errors import listed
from jaxseis.core.units import Units, number_text
from jaxseis.priors.scaled_layers import ScaledLayers
from jaxseis.results.quality import CAUTION, UNRELIABLE, Finding
from jaxseis.results.result import SiteResult
from jaxseis.solvers.calibration.law import Fitted, Peaks
from jaxseis.solvers.calibration.models import Shared

_FEW, _MANY_OUTLIERS = 8, 0.1
_BEYOND = 1.15  # the ratio by which f₀ may lie outside that of the boreholes
_WIDE, _USELESS = 2.5, 5.0  # ratios of the ends of a depth's 90 % interval
# Bounds that leave less than these shares of the law's probability are doubtful, and in conflict with it.
_CUT, _CONFLICT = 0.8, 0.01
_TREND = 1.25  # the ratio by which the factor on Vs may change across the boreholes
_ON_BOUND, _MISSED = 0.02, 0.1


def _slope(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Of a least-squares line, and its standard error; which is infinite if the points cannot give it."""
    run = x - x.mean()
    if len(x) < 4 or np.ptp(x) < 1e-6:
        return 0.0, np.inf
    slope = run @ y / (run @ run)
    return slope, np.sqrt(np.sum((y - y.mean() - slope * run) ** 2) / (len(x) - 2) / (run @ run))


def law_findings(peaks: Peaks, fitted: Fitted) -> list[Finding]:
    """Those that hold for every site with no borehole."""
    found, used, outliers = [], fitted.used.sum(), fitted.outlying.sum()
    slope, error = _slope(np.log(peaks.frequency[fitted.used]), np.log(peaks.drilled[fitted.used]))
    if slope - 2 * error > -0.5:
        text = (
            f"the borehole depths vary as f₀^{slope:.2f}, but a resonance requires about f₀^-1 or steeper. Check that "
            "the values are frequencies and not periods, and that the boreholes reach the base of the resonating layer"
        )
        found.append(Finding(UNRELIABLE, text))
    if used < _FEW:
        text = (
            f"the depth law is based on only {used} borehole{'s' * int(used > 1)}, so the interval depends on the "
            "assumed scatter and slope. Add boreholes that cover the range of f₀"
        )
        found.append(Finding(CAUTION, text))
    if outliers > max(1, _MANY_OUTLIERS * (used + outliers)):
        text = (
            f"{outliers} boreholes do not follow the depth law, and the interval does not allow for such sites. If "
            "their values are correct, calibrate each geological unit separately"
        )
        found.append(Finding(CAUTION, text))
    return found


def _misses_trend(shared: Shared) -> bool:
    """Whether the factor on Vs changes with f₀, so that the given layers do not describe how Vs grows with depth."""
    slope, error = _slope(x := np.log(shared.frequency), shared.log_factor)
    return bool(abs(slope) > 2 * error and abs(slope) * np.ptp(x) > np.log(_TREND))


def layer_warnings(prior: ScaledLayers, shared: Shared) -> list[str]:
    names = np.array(prior.names())[prior.shared]
    rest = "This affects the Vs profiles and Vs30. It does not affect the depths, because vs_factor compensates for it"
    if len(held := names[np.abs(shared.draws[0] - 0.5) > 0.5 - _ON_BOUND]):
        return [f"the shared {listed(held.tolist())} is at a bound of its range; widen the bounds. {rest}"]
    if _misses_trend(shared):
        is_power = any(p.kind == "vs_exponent" for p in prior.parameters)
        law = "wider bounds" if is_power else "vs = { surface = [low, high], exponent = [0, 0.5] }"
        return [f"the given layers cannot reproduce how the boreholes' mean Vs changes with depth; try {law}. {rest}"]
    return []


def borehole_findings(peaks: Peaks, fitted: Fitted, site: int, units: Units) -> list[Finding]:
    if not fitted.outlying[site]:
        return []
    depths = (peaks.drilled[site], np.exp(fitted.depths.centre[site]))
    drilled, expected = (f"{number_text(x * units.scale, 3)} {units.length}" for x in depths)
    text = (
        f"its borehole gives a depth of {drilled}, but the other boreholes predict {expected} for its f₀. It was "
        "excluded from the depth law. Check the borehole depth, its unit and the H/V peak"
    )
    return [Finding(UNRELIABLE, text)]


def depth_findings(peaks: Peaks, fitted: Fitted, site: int, allowed: float, has_bounds: bool) -> list[Finding]:
    """``allowed`` is the share of the law's probability within the site's bounds, which it ``has`` of its own."""
    found, own, drilled = [], peaks.frequency[site], peaks.frequency[fitted.used]
    if not drilled.min() / _BEYOND <= own <= drilled.max() * _BEYOND:
        span = " to ".join(dict.fromkeys(f"{x:.3g}" for x in (drilled.min(), drilled.max())))
        text = f"its f₀ of {own:.3g} Hz is outside the range at the boreholes ({span} Hz), so its depth is extrapolated"
        found.append(Finding(CAUTION, text))
    if allowed < (_CONFLICT if has_bounds else _CUT):
        remedy = "Check these bounds and the H/V peak" if has_bounds else "Widen the bounds on layer thickness"
        text = f"the bounds on its depth exclude {100 * (1 - allowed):.0f} % of the predicted distribution. {remedy}"
        found.append(
            Finding(UNRELIABLE if allowed < _CONFLICT or (allowed < 0.5 and not has_bounds) else CAUTION, text)
        )
    return found


def model_findings(site: SiteResult) -> list[Finding]:
    found, depth, (fit,) = [], site.products["basement depth"], site.fits
    if (ratio := depth.p95 / depth.p05) > _WIDE:
        text = f"the 90 % interval of its depth spans a factor of {ratio:.1f}"
        found.append(Finding(UNRELIABLE if ratio > _USELESS else CAUTION, text))
    if not abs(fit.predicted[0] - fit.observed[0]) < max(2 * fit.sigma[0], _MISSED * fit.observed[0]):
        text = (
            f"no scaling of the layers' Vs reproduces its f₀ of {fit.observed[0]:.3g} Hz at its depth, so do not use "
            "its Vs profile. The half-space may be too slow"
        )
        found.append(Finding(CAUTION, text))
    return found
