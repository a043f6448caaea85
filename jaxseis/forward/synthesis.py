"""From a spectrum to a filtered time series, with the transform period chosen for each model as it needs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis.core.arrays import ArrayT
from jaxseis.core.errors import InputError
from jaxseis.core.limits import LIMITS, within
from jaxseis.forward.control_flow import either, while_in_blocks
from jaxseis.forward.devices import on_cpu
from jaxseis.forward.elementary import Complex, cos_sin

# For each precision: the gain below which frequencies are left out, and the change, as a share of the peak, below
# which doubling the period stops. What remains after the last doubling is several times less than that change.
_SMALLEST_GAIN = {4: 1e-3, 8: 1e-4}
_SETTLED = {4: 8e-3, 8: 1e-3}
_MOST_PASSES = 512
# The same three for a rough series, which is good to about 1 % of its peak unless it rings for very long.
_ROUGH_GAIN, _ROUGH_SETTLED, _ROUGH_PASSES = 1e-2, 5e-2, 8
# Wrap-around is watched at these many times besides those asked for, which may be few.
_PROBES = 24
# The passes between two checks on a GPU, which is all that the Kanto example needs. It must divide both limits on them.
_BLOCK = 4


def filter_gain(frequency: ArrayT, gauss: ArrayT | float, low: ArrayT | float, high: ArrayT | float) -> ArrayT:
    """exp(−ω²/4a²) / [(1 + (f₁/f)⁸)(1 + (f/f₂)⁸)], in NumPy or JAX. A part is off when a or f₂ is inf, or f₁ is 0."""
    xp = frequency.__array_namespace__()
    high_pass = 1 / (1 + xp.minimum(low / xp.maximum(frequency, 1e-30), 1e4) ** 8)
    return xp.exp(-((math.pi * frequency / gauss) ** 2)) * high_pass / (1 + (frequency / high) ** 8)


def filter_corners(gauss: float | None, band: Sequence[float] | None) -> tuple[float, float, float]:
    """The checked arguments of ``filter_gain``."""
    if gauss is None and band is None:
        raise InputError("a filter is needed: give gauss (the width a, often 2.5) or band (two frequencies in Hz)")
    if gauss is not None and not 0 < gauss < math.inf:
        raise InputError(f"gauss is {gauss}; it must be positive")
    if band is not None and not (len(band) == 2 and 0 <= band[0] < band[1] < math.inf):
        raise InputError(f"band is {list(band)}; it must be two frequencies in Hz, the lower first")
    low, high = (0.0, math.inf) if band is None else band
    return float(gauss or math.inf), float(low), float(high)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Plan:
    """The times wanted, and the filter and frequency grid that serve them. Made by ``plan``, in NumPy."""

    times: np.ndarray
    probes: np.ndarray
    corners: np.ndarray
    step: float  # between the frequencies of one pass, in Hz
    scale: float  # makes the filter's own pulse peak at 1
    reach: np.ndarray  # the highest frequency in float32 and in float64, in Hz
    counts: tuple[int, int] = field(metadata={"static": True}, default=(0, 0))  # frequencies in a pass, likewise
    rough: bool = field(metadata={"static": True}, default=False)

    def count(self, dtype: np.dtype) -> int:
        return self.counts[dtype.itemsize == 8]


def _frequencies(reach: float, period: float) -> int:
    """The number of frequencies in a pass, rounded up so that similar problems share compiled code."""
    return 8 * math.ceil((reach * period + 1) / 8)


def widened(plan: Plan, count: int) -> Plan:
    """The plan with ``count`` frequencies in a float32 pass. The extra ones lengthen its period."""
    period = (count - 1) / plan.reach[0]
    return replace(plan, step=1 / period, counts=(count, _frequencies(plan.reach[1], period)))


def plan(times: np.ndarray, gauss: float | None, band: Sequence[float] | None, rough: bool = False) -> Plan:
    a, low, high = corners = filter_corners(gauss, band)
    gains = (_ROUGH_GAIN if rough else _SMALLEST_GAIN[4], _SMALLEST_GAIN[8])
    reach = [min(a * math.sqrt(-math.log(g)) / math.pi, high * g**-0.125) for g in gains]
    fine = np.linspace(0, 2 * reach[1], 8193)
    area = float(np.trapezoid(filter_gain(fine, *corners), fine))
    if area < 1e-6 * reach[1]:
        raise InputError(
            f"gauss = {gauss} and band = {[low, high]} overlap too little: together they remove almost all frequencies"
        )
    pulse = max(3 / a, 2 / high, 2 / low if low else 0)
    first, last = min(times.min(), 0), max(times.max(), 4 / reach[0])
    period = 1.25 * (last - first) + pulse
    short, long = (_frequencies(f, period) for f in reach)
    within(long, LIMITS.frequencies, "frequencies are needed for these times and this filter")
    probes = np.concatenate([[0], np.linspace(first, last, _PROBES - 1)])
    return Plan(times, probes, np.array(corners), 1 / period, 1 / area, np.array(reach), (short, long), rough)


class _Sum(NamedTuple):
    """The series ``[time, model]`` after some passes, and the models for which it is final."""

    passes: Array
    series: Array
    done: Array


def synthesize(spectrum: Callable[[Array], Complex], plan: Plan, echo: Array, least_peak: float = 0.0) -> Array:
    """Re ∫ spectrum(2πf)·gain(f)·exp(2πi·f·t) df / ∫ gain(f) df over f ≥ 0, as ``[time, model]``.

    Sampling the integral every 1/T folds whatever arrives T later back into the window, and sediments ring for long.
    Each pass adds an interleaved grid of frequencies, so that 2ⁿ passes make T 2ⁿ times as long. A model is done when a
    doubling barely changes it and T has outlasted its ``echo`` ``[model]``, the time in s by which its main
    multiples have come. Only forward-mode differentiation works here; see ``compiling.reversible``.
    """
    dtype = echo.dtype
    plan = jax.tree.map(lambda x: jnp.asarray(x, dtype), plan)
    times = jnp.concatenate([plan.times, plan.probes])[:, None]
    tolerance, most = (_ROUGH_SETTLED, _ROUGH_PASSES) if plan.rough else (_SETTLED[dtype.itemsize], _MOST_PASSES)
    index = jnp.arange(plan.count(dtype), dtype=dtype)

    def one_pass(number: Array, total: Array, passes: Array) -> Array:
        # The first pass holds zero frequency; each later set of passes halves the gaps.
        offset = jnp.where(passes == 0, 0, (number.astype(dtype) + 0.5) / jnp.maximum(passes, 1).astype(dtype))
        frequency = (index + offset) * plan.step
        weight = filter_gain(frequency, *plan.corners) * jnp.where(frequency == 0, 0.5, 1) * (plan.step * plan.scale)
        weight = jnp.where(frequency <= plan.reach[int(dtype.itemsize == 8)], weight, 0)
        omega = 2 * math.pi * frequency
        values = spectrum(omega[:, None])
        cos, sin = cos_sin(times * omega)
        product = lambda basis, part: jnp.dot(basis * weight, part, precision="highest")  # noqa: E731
        return total + product(cos, values.re) - product(sin, values.im)

    def doubled(state: _Sum, total: Array) -> _Sum:
        passes, series, done = state
        added = jnp.maximum(passes, 1)
        longer = (series * passes.astype(dtype) + total) / (passes + added).astype(dtype)
        change, peak = jnp.max(jnp.abs(longer - series), axis=0), jnp.max(jnp.abs(longer), axis=0, initial=least_peak)
        settled = ~(change > tolerance * peak) & ~(passes.astype(dtype) < 0.5 * echo * plan.step)
        return _Sum(passes + added, jnp.where(done, series, longer), done | (settled & (passes > 0)))

    def unfinished(state: _Sum) -> Array:
        return (state.passes < most) & ~jnp.all(state.done)

    def whole_doubling(state: _Sum) -> _Sum:
        added = jnp.maximum(state.passes, 1)
        return doubled(state, lax.fori_loop(0, added, lambda n, total: one_pass(n, total, state.passes), nothing))

    def next_pass(carry: tuple[_Sum, Array, Array]) -> tuple[_Sum, Array, Array]:
        """A GPU's step, since the length of a whole doubling is not known to the compiler."""
        state, number, total = carry
        total, number = one_pass(number, total, state.passes), number + 1
        return either(
            number >= state.passes, lambda: (doubled(state, total), zero, nothing), lambda: (state, number, total)
        )

    zero, nothing = jnp.zeros((), jnp.int32), jnp.zeros((len(times), len(echo)), dtype)
    start = _Sum(zero, nothing, jnp.zeros(len(echo), bool))
    if on_cpu():
        end = lax.while_loop(unfinished, whole_doubling, start)
    else:
        end = while_in_blocks(lambda carry: unfinished(carry[0]), next_pass, (start, zero, nothing), _BLOCK)[0]
    return end.series[: len(plan.times)]
