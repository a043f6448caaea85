"""One look for all figures. They are drawn without pyplot, so no setting of the user's is changed."""

import io
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text

BEST, DATA, BAND, LIMIT, SECOND = "#c1272d", "#222222", "#8fb8de", "#8a8a8a", "#0b5394"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
CYCLE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#999933")
REFERENCE = CYCLE[2]
MARKERS = "o^sDvPX*"
NAMED = 40  # the most sites whose names are drawn

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.prop_cycle": f"cycler(color={list(CYCLE)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.fontsize": 8,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.3,
    "text.parse_math": False,  # a name with dollar signs stays text
}
# In a figure of more panels, minor ticks are clutter, and take half the time to draw.
_MINOR_PANELS = 6
_WIDE_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Yu Gothic", "Microsoft YaHei", "IPAGothic", "Malgun Gothic")


class StyledFigure(Figure):
    """Keeps its look when it is shown or saved later, under the user's settings. A notebook shows it without pyplot."""

    def draw(self, renderer: Any) -> None:
        # The number of ticks is chosen at each drawing, from these settings.
        with mpl.rc_context(
            {"font.size": _STYLE["font.size"], "xtick.labelsize": "medium", "ytick.labelsize": "medium"}
        ):
            super().draw(renderer)

    def savefig(self, *args: Any, **options: Any) -> None:
        with mpl.rc_context({"savefig.facecolor": "auto"}):
            super().savefig(*args, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=200)
        return image.getvalue(), {"width": round(100 * self.get_figwidth())}


@contextmanager
def _styled() -> Iterator[None]:
    with mpl.style.context(["default", _STYLE | {"font.family": _fonts()}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Picture(NamedTuple):
    """A figure that has not been drawn yet. ``name`` is that of its file."""

    name: str
    caption: str
    draw: Callable[[], Figure]

    def figure(self) -> Figure:
        """A figure to hand to the user."""
        with _styled():
            figure = self.draw()
            figure.draw_without_rendering()  # ticks are made lazily, and later ones copy the style of the first
            # Names stay text, but the labels and the logarithmic axes that a user adds may hold mathematics.
            for text in figure.findobj(Text):
                text.set_parse_math("$" not in text.get_text())
        return figure

    def png(self) -> bytes:
        image = io.BytesIO()
        with _styled():
            figure = self.draw()
            figure.set_dpi(200)
            # Left to itself, savefig would go through the whole drawing once for the layout alone.
            if engine := figure.get_layout_engine():
                engine.execute(figure)
                figure.set_layout_engine(None)
            figure.savefig(image, format="png", dpi=200, pil_kwargs={"compress_level": 3})
        return image.getvalue()


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]


def panels(count: int, columns: int, width: float, height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    """``count`` panels, each ``width`` by ``height`` inches, in rows of ``columns``."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = StyledFigure(figsize=(width * columns, height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel().tolist()
    for spare in range(count, len(axes)):
        axes[spare].remove()
        axes[spare - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def legend_below(figure: Figure, axes: Iterable[Axes]) -> None:
    """Add one legend for all these panels, below them, where it covers no data."""
    entries = {name: handle for panel in axes for handle, name in zip(*panel.get_legend_handles_labels(), strict=True)}
    if entries:
        columns = max(int(figure.get_figwidth() / (0.55 + 0.06 * max(map(len, entries)))), 1)
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def log_axis(axes: Axes, which: str) -> None:
    """Make an axis logarithmic, with plain numbers as labels. Call it after the data are drawn."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    axes.set(**{f"{which}scale": "log"})
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high / low)
    subs = (1.0,) if decades > 3 else (1.0, 2.0, 5.0) if decades > 1 else (1.0, 1.5, 2.0, 3.0, 5.0, 7.0)
    axis.set_major_locator(ticker.LogLocator(subs=subs) if decades > 0.4 else ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
    if len(axes.figure.axes) > _MINOR_PANELS:
        axis.set_minor_locator(ticker.NullLocator())


def label(text: object, length: int = 48) -> str:
    """A user's name on one short line."""
    line = "".join(character if character.isprintable() else " " for character in str(text))
    return line if len(line) <= length else line[: length - 1] + "…"


def name_ticks(axis: Axis, places: np.ndarray, names: Sequence[str]) -> None:
    """Label an axis with names. If there are many, an evenly spaced selection is shown."""
    every = math.ceil(len(names) / NAMED)
    axis.set_ticks(places[::every], [label(name, 12) for name in names[::every]], rotation=90, fontsize=7)


def staircase(thickness: np.ndarray, values: np.ndarray, bottom: float) -> tuple[np.ndarray, np.ndarray]:
    """The corners of layered values against depth, for ``[..., layer]`` arrays."""
    base = np.cumsum(thickness, axis=-1)
    depths = np.stack([base - thickness, base], axis=-1).reshape(*thickness.shape[:-1], -1)
    depths[..., -1] = np.maximum(depths[..., -1], bottom)
    return np.repeat(values, 2, axis=-1), depths


def cell_edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres[0] + np.array([-0.05, 0.05])
    middle = 0.5 * (centres[1:] + centres[:-1])
    return np.concatenate([[2 * centres[0] - middle[0]], middle, [2 * centres[-1] - middle[-1]]])
