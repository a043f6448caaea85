"""A dispersion image and its layout, for the figure of a curve and for the report."""

import numpy as np
from matplotlib.axes import Axes

from jaxseis.core.dispersion_image import DispersionImage
from jaxseis.core.units import Units
from jaxseis.report.style import BEST, DATA, SECOND, log_axis
from jaxseis.results.products import spread_sample

_LONGEST_IN_METRES = 2000.0
_METRES = Units("m")


def image_units(image: DispersionImage) -> Units:
    """Metres for a spread, and kilometres for a regional array."""
    return _METRES if image.aperture <= _LONGEST_IN_METRES else Units("km")


def draw_image(axes: Axes, image: DispersionImage, picked: np.ndarray, units: Units = _METRES) -> None:
    """The velocity axis is set round the ``picked`` velocities, which are in these ``units``."""
    f, scale, power = image.frequencies, units.scale / 1000, np.asarray(image.power, float)
    trials = image.velocities * scale
    axes.pcolormesh(f, trials, power.T, cmap="Blues", vmin=0, vmax=1, shading="gouraud", rasterized=True)
    for wavelength, style, name in zip(image.wavelengths, (":", "--"), ("Shortest", "Longest"), strict=True):
        axes.plot(f, wavelength * scale * f, style, color=DATA, linewidth=1, label=f"{name} wavelength")
    limits = max(picked.min() / 1.7, trials[0]), min(picked.max() * 2.2, trials[-1])
    axes.set(xlabel="Frequency (Hz)", ylabel=f"Phase velocity ({units.speed})", xlim=(f[0], f[-1]), ylim=limits)
    axes.set_title("Dispersion image")
    axes.grid(False)
    log_axis(axes, "x")
    log_axis(axes, "y")


def draw_layout(axes: Axes, image: DispersionImage, units: Units = _METRES) -> None:
    scale = units.scale / 1000
    if not image.shots.any():  # noise correlations
        distances = scale * image.receivers.ravel()
        axes.plot(distances, 0 * distances, "|", color=SECOND, markersize=9, label="Station pairs")
        axes.set(xlabel=f"Distance between stations ({units.length})", xlim=(0, None), yticks=[])
        return
    for row, (source, x) in enumerate(zip(scale * image.sources, scale * image.receivers, strict=True)):
        hide = "_" * bool(row)
        axes.plot(x, np.full(len(x), row), "v", color=SECOND, markersize=3.5, label=f"{hide}Receivers used")
        axes.plot(source, row, "*", color=BEST, markersize=9, label=f"{hide}Source")
    rows = spread_sample(len(image.sources), 8)
    axes.set_yticks(rows, [f"{count} shot{'s' * (count > 1)}" for count in image.shots[rows].tolist()])
    axes.set(xlabel=f"Position along the line ({units.length})", ylim=(len(image.sources) - 0.4, -0.6))
