"""For curves that were picked on an image: the image and the layout beside the profile, and the images of a line."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxseis.core.dispersion_image import DispersionImage
from jaxseis.core.units import Units
from jaxseis.report.dispersion_image import draw_image, draw_layout
from jaxseis.report.parts import PANELS, Part, paged
from jaxseis.report.style import BEST, CYCLE, MARKERS, Picture, StyledFigure, label, legend_below, panels
from jaxseis.results.result import Fit, SiteResult
from jaxseis.results.tables import shown_fits

_PREDICTED = CYCLE[4]


def _by_image(site: SiteResult) -> list[tuple[DispersionImage, list[Fit]]]:
    """Each of the site's images, with the curves that were picked on it."""
    found: dict[bytes, tuple[DispersionImage, list[Fit]]] = {}
    for fit in shown_fits(site):
        if fit.image:
            found.setdefault(fit.image.power.tobytes(), (fit.image, []))[1].append(fit)
    return list(found.values())


def _draw_picks(axes: Axes, image: DispersionImage, fits: Sequence[Fit], units: Units, size: float = 3.5) -> None:
    """The picks are those that were inverted, which may have been edited since the image was made."""
    draw_image(axes, image, np.concatenate([fit.observed for fit in fits]) * units.scale, units)
    for fit in fits:
        modes = fit.details.get("modes", np.full(len(fit.x), -1))
        for mode in np.unique(modes).tolist():
            f, picks, sigma, line = (x[modes == mode] for x in (1 / fit.x, fit.observed, fit.sigma, fit.predicted))
            name = f"Picks ± σ, {'effective mode' if mode < 0 else f'mode {mode}'}"
            style = {"fmt": MARKERS[mode % len(MARKERS)], "color": BEST, "markersize": size, "elinewidth": 0.7}
            axes.errorbar(f, picks * units.scale, sigma * units.scale, label=name, **style)  # type: ignore[arg-type]
            axes.plot(f, line * units.scale, color=_PREDICTED, zorder=4, label="Prediction")
    picked = np.concatenate([1 / fit.x for fit in fits])
    axes.set_xlim(max(picked.min() / 1.8, image.frequencies[0]), min(picked.max() * 1.8, image.frequencies[-1]))


def _overview_figure(site: SiteResult, draw_profile: Callable[[Axes], None], units: Units) -> Figure:
    (image, fits), figure = _by_image(site)[0], StyledFigure(figsize=(9, 6.2), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1, 1.3)).flat
    profile, (picks, layout) = left.subplots(), right.subplots(2, 1, height_ratios=(3.6, 1))
    draw_profile(profile)
    profile.set(title="Vs profile", ylabel=units.depth_label)
    _draw_picks(picks, image, fits, units)
    draw_layout(layout, image, units)
    layout.set_title("Sources and receivers")
    for side, axes, columns in ((left, [profile], 2), (right, [picks, layout], 3)):
        entries = {name: line for panel in axes for line, name in zip(*panel.get_legend_handles_labels(), strict=True)}
        side.legend(entries.values(), entries, loc="outside lower center", ncols=columns, columnspacing=1)
    return figure


def overview_pictures(site: SiteResult, draw_profile: Callable[[Axes], None], units: Units) -> list[Picture]:
    """Empty if the site has no image."""
    model = "the median, within its 90 % credible interval" if site.posterior else "the best model"
    caption = (
        f"Left: shear-wave velocity (Vs) against depth. The red line is {model}. Top right: the dispersion image, in "
        "which dark blue shows the phase velocities that carry the most energy at each frequency. The picks are the "
        "data that were inverted, and the predicted curve should pass through them. Bottom right: the survey layout."
    )
    return [Picture("overview", caption, partial(_overview_figure, site, draw_profile, units))] * bool(_by_image(site))


def _images_figure(items: Sequence[tuple[str, DispersionImage, list[Fit]]], units: Units) -> Figure:
    figure, axes = panels(len(items), 3, *((4.4, 3.4) if len(items) < 3 else (3.0, 2.3)))
    for number, (panel, (name, image, fits)) in enumerate(zip(axes, items, strict=True)):
        _draw_picks(panel, image, fits, units, size=2)
        panel.set(title=label(name, 30), ylabel=panel.get_ylabel() * (number % 3 == 0))
    legend_below(figure, axes)
    return figure


def _layouts_figure(images: Sequence[DispersionImage], units: Units) -> Figure:
    """The sources and receivers of all these images, with a row for each source."""
    width = max(image.receivers.shape[1] for image in images)
    receivers = [np.pad(x.receivers, ((0, 0), (0, width - x.receivers.shape[1])), "edge") for x in images]
    sources, shots = (np.concatenate([getattr(image, key) for image in images]) for key in ("sources", "shots"))
    figure, (axes,) = panels(1, 1, 9, min(1.4 + 0.08 * len(sources), 5))
    draw_layout(axes, images[0]._replace(sources=sources, receivers=np.concatenate(receivers), shots=shots), units)
    legend_below(figure, [axes])
    return figure


def images_parts(sites: Sequence[SiteResult], units: Units) -> list[Part]:
    """Empty unless there are several images, since the overview shows the only one."""
    items = [
        (site.name if len(sites) > 1 else fits[0].name, image, fits)
        for site in sites
        for image, fits in _by_image(site)
    ]
    if len(items) < (1 if len(sites) > 1 else 2):
        return []
    caption = (
        "Dispersion images. Dark blue shows the phase velocities that carry the most energy at each frequency. The "
        "picks are the data that were inverted, and the predicted curve should pass through them."
    )
    pictures = paged("images", caption, items, PANELS, partial(_images_figure, units=units))
    images = [image for _, image, _ in items]
    if all(image.shots.any() for image in images):
        caption = "Layout of the survey. Each row shows one source position and the receivers that were used with it."
        pictures.insert(0, Picture("layout", caption, partial(_layouts_figure, images, units)))
    return [Part("Layout and dispersion images", [], [], pictures)]
