"""A dispersion image and its layout, for the figure of a curve and for the report."""

import numpy as np
from matplotlib.axes import Axes

from jaxseis.core.dispersion_image import DispersionImage
from jaxseis.report.style import BEST, DATA, SECOND, log_axis
from jaxseis.results.products import spread_sample


def draw_image(axes: Axes, image: DispersionImage, picked: np.ndarray) -> None:
    """The velocity axis is set round the ``picked`` velocities, in m/s."""
    f, trials = image.frequencies, image.velocities
    axes.pcolormesh(f, trials, image.power.T, cmap="Blues", vmin=0, vmax=1, shading="gouraud", rasterized=True)
    for wavelength, style, name in zip(image.wavelengths, (":", "--"), ("Shortest", "Longest"), strict=True):
        axes.plot(f, wavelength * f, style, color=DATA, linewidth=1, label=f"{name} wavelength")
    limits = max(picked.min() / 1.7, trials[0]), min(picked.max() * 2.2, trials[-1])
    axes.set(xlabel="Frequency (Hz)", ylabel="Phase velocity (m/s)", xlim=(f[0], f[-1]), ylim=limits)
    axes.set_title("Dispersion image")
    axes.grid(False)
    log_axis(axes, "x")
    log_axis(axes, "y")


def draw_layout(axes: Axes, image: DispersionImage) -> None:
    for row, (source, x) in enumerate(zip(image.sources, image.receivers, strict=True)):
        hide = "_" * bool(row)
        axes.plot(x, np.full(len(x), row), "v", color=SECOND, markersize=3.5, label=f"{hide}Receivers used")
        axes.plot(source, row, "*", color=BEST, markersize=9, label=f"{hide}Source")
    rows = spread_sample(len(image.sources), 8)
    axes.set_yticks(rows, [f"{count} shot{'s' * (count > 1)}" for count in image.shots[rows].tolist()])
    axes.set(xlabel="Along the line (m)", ylim=(len(image.sources) - 0.4, -0.6))
