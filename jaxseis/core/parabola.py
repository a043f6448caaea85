"""A peak or a trough between samples."""

from jaxseis.core.arrays import ArrayT


def parabola_vertex(before: ArrayT, at: ArrayT, after: ArrayT) -> tuple[ArrayT, ArrayT]:
    """The offset from the middle, within ±1, and the height, for three evenly spaced samples. In NumPy or JAX."""
    slope, curvature = 0.5 * (after - before), before - 2 * at + after
    offset = (-slope / (curvature + (curvature == 0))).clip(-1, 1)
    return offset, at + offset * (slope + 0.5 * offset * curvature)
