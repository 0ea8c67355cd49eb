"""What all figures share: colours, sizes, axes to draw on, and the frame of a chart.

Lengths are in points.

Hues are from Okabe and Ito's palette and from ColorBrewer, and none is the only sign of anything.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import offset_copy

from bayesmix._plots.lettering import LINE_HEIGHT, literal, text_width, wrapped
from bayesmix._support.errors import InputError, require_populations

Color = Any
Colors = Mapping[str, Color]

INK, MUTED, FAINT = "#1a1a1a", "#5f5f5f", "#b5b5b5"
BLUE, VERMILION, GREEN = "#0072b2", "#d55e00", "#00805e"

PAGE_WIDTH = 504.0
NAME_SIZE, NOTE_SIZE, SMALL_SIZE = 8.5, 7.5, 6.5
LARGEST_WEIGHT = 0.5

# The pale end of the map would be lost on white.
_PALEST, _WEIGHT_COLORS = 0.3, colormaps["YlOrRd"]

# The user's axes, or what makes a figure: pyplot.figure or the plain Figure.
Target = Axes | Callable[..., Figure]
Size = tuple[float, float]
Point = tuple[float, float] | np.ndarray

_PAD, _AXIS_ROOM, _LEGEND_ROOM = 10, 34, 42


def weight_color(weight: float) -> Color:
    """Yellow to dark red, as in TreeMix's plots; it also darkens steadily in grey."""
    return _WEIGHT_COLORS(_PALEST + (1 - _PALEST) * min(weight / LARGEST_WEIGHT, 1))


def checked_colors(colors: Colors | None, populations: Sequence[str]) -> Colors:
    if colors is None:
        return {}
    if not hasattr(colors, "items"):
        raise TypeError("colors must map populations to colours, such as {'Han': 'tab:blue'}.")
    colors = dict(colors.items())
    require_populations(colors, populations, "coloured population")
    for name, color in colors.items():
        if not is_color_like(color):
            raise InputError(
                f"The colour {color!r} for '{name}' is unknown. Give a name such as 'teal', or a "
                "code such as '#0072b2'."
            )
    return colors


def axes_for(target: Target, size: Size, margins: Sequence[float] = (0, 0, 0, 0)) -> Axes:
    """The user's axes, or a new one of this size with room left, right, above and below it."""
    if isinstance(target, Axes):
        return target
    left, right, top, bottom = margins
    width, height = size[0] + left + right, size[1] + top + bottom
    figure = target(figsize=(width / 72, height / 72), facecolor="white", layout="none")
    box = (left / width, bottom / height, size[0] / width, size[1] / height)
    return figure.add_axes(box, facecolor="white")


def size_of(ax: Axes) -> Size:
    points = 72 / cast(Figure, ax.figure).dpi
    return ax.bbox.width * points, ax.bbox.height * points


class Proportion(Artist):
    """Shrinks texts along with their axes, which a layout engine or a window may resize later."""

    zorder = -np.inf

    def __init__(self, ax: Axes, texts: Iterable[Text]) -> None:
        super().__init__()
        self._ax, self._size = ax, size_of(ax)
        self._texts, self._factor = list(texts), 1.0
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        factor = min(1, *np.divide(size_of(self._ax), self._size))
        for text in self._texts:
            text.set_fontsize(float(text.get_fontsize()) * factor / self._factor)
        self._factor = factor


class Sheet:
    """Points run right and down from the top left corner of the axes.

    In an axes smaller than ``least``, everything shrinks by ``scale``, the text too. Call
    `set_unit` before drawing.
    """

    def __init__(self, target: Target, preferred: Size, least: Size) -> None:
        self.ax = axes_for(target, preferred)
        width, height = size_of(self.ax)
        self.scale = min(1.0, width / least[0], height / least[1])
        self.width, self.height = width / self.scale, height / self.scale
        self.ax.set(xticks=[], yticks=[])
        self.ax.grid(False)
        self.ax.spines[:].set_visible(False)

    def set_unit(self, origin: float, unit: float) -> None:
        """Make the axes' own x count ``unit`` points as 1, starting from ``origin``."""
        self._origin, self._unit = np.array([origin, 0]), np.array([unit, 1])
        self.ax.set(xlim=(-origin / unit, (self.width - origin) / unit), ylim=(self.height, 0))

    def text(self, at: Point, text: str, size: float, **style: Any) -> None:
        style = {"ha": "left", "va": "center_baseline", "color": INK, "zorder": 5, **style}
        x, y = self._data(at)
        self.ax.text(x, y, text, **literal(text, size * self.scale), **style)

    def lines(self, paths: Sequence[Any], color: Color, width: float, **style: Any) -> None:
        if len(paths):
            paths = [self._data(path) for path in paths]
            lines = LineCollection(paths, colors=color, linewidths=width * self.scale, **style)
            self.ax.add_collection(lines, autolim=False)

    def shapes(self, outlines: Sequence[Any], color: Color, **style: Any) -> None:
        outlines = [self._data(outline) for outline in outlines]
        shapes = PolyCollection(outlines, facecolors=color, linewidths=0, **style)
        self.ax.add_collection(shapes, autolim=False)

    def colour_bar(
        self, at: Size, width: float, steps: int, color: Callable[[float], Color]
    ) -> None:
        """Each step reaches to the end, under the later ones, so that no seam shows."""
        (left, top), starts = at, np.arange(steps) / steps
        right, bottom = left + width, top + 7
        boxes = [
            [(x, top), (right, top), (right, bottom), (x, bottom)] for x in left + width * starts
        ]
        self.shapes(boxes, [color(start + 0.5 / steps) for start in starts])

    def marks(self, points: Sequence[Point], marker: str, size: float, **style: Any) -> None:
        if len(points):
            style = {"color": INK, "zorder": 4, "mew": 0.7 * self.scale, **style}
            x, y = self._data(points).T
            self.ax.add_artist(Line2D(x, y, ls="", marker=marker, ms=size * self.scale, **style))

    def _data(self, points: Any) -> np.ndarray:
        return (np.asarray(points, float) - self._origin) / self._unit


def widest(texts: Sequence[str]) -> float:
    """The margin that these names need."""
    return max((text_width(text, NAME_SIZE) for text in texts), default=0) + _PAD


def chart(target: Target, size: Size, left: float, right: float, *, xlabel: str, note: str) -> Axes:
    """An axes with the note under its x axis, and room for a legend above."""
    lines = len(wrapped(note, NOTE_SIZE, size[0]))
    below = _AXIS_ROOM + lines * NOTE_SIZE * LINE_HEIGHT + _PAD
    ax = axes_for(target, size, (left + _PAD / 2, right + _PAD / 2, _LEGEND_ROOM, below))
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set(color=INK, linewidth=0.7)
    ax.tick_params(labelsize=NOTE_SIZE, length=3, colors=INK)
    ax.set_xlabel(xlabel, fontsize=NAME_SIZE, color=INK)
    text = "\n".join(wrapped(note, NOTE_SIZE, size_of(ax)[0] + 0.01))
    write(ax, (0, 0), (0, -_AXIS_ROOM), text, NOTE_SIZE, va="top", color=MUTED)
    return ax


def write(ax: Axes, at: Size, offset: Size, text: str, size: float, **style: Any) -> None:
    """Text at an offset in points from a place given in shares of the axes."""
    place = offset_copy(ax.transAxes, ax.figure.figure, *offset, units="points")
    ax.text(at[0], at[1], text, transform=place, **literal(text, size), **style)


def name_ticks(ax: Axes, axis: Literal["x", "y"], names: Sequence[str], size: float) -> list[Any]:
    """Put a name at each of 0, 1, 2 ..., and return the labels."""
    ticks = ax.xaxis if axis == "x" else ax.yaxis
    ticks.set_ticks(range(len(names)), list(names))
    ticks.set_tick_params(length=0, pad=3)
    labels = ticks.get_ticklabels()
    for label, name in zip(labels, names, strict=True):
        label.set(color=INK, **literal(name, size))
    return labels


def name_grid(ax: Axes, names: Sequence[str], side: float) -> list[Any]:
    """Name the columns and rows of a square of cells, and return those labels, columns first."""
    n = len(names)
    ax.set(xlim=(-0.5, n - 0.5), ylim=(n - 0.5, -0.5), aspect="equal")
    ax.spines[:].set_visible(False)
    ax.grid(False)
    size = min(NAME_SIZE, side / n / LINE_HEIGHT)
    columns = name_ticks(ax, "x", names, size)
    for label in columns:
        label.set_rotation(90)
    return columns + name_ticks(ax, "y", names, size)


def name_rows(ax: Axes, names: Sequence[str], values: Sequence[str]) -> None:
    """Rows 0, 1, 2 ... from the top, each with a name at the left and values at the right."""
    lines = max(text.count("\n") + 1 for text in (*names, *values))
    size = min(NAME_SIZE, size_of(ax)[1] / len(names) / lines / LINE_HEIGHT)
    name_ticks(ax, "y", names, size)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.spines["left"].set_visible(False)
    for row, text in enumerate(values):
        write(ax, (1, 1 - (row + 0.5) / len(names)), (6, 0), text, size, va="center", color=INK)


def legend(ax: Axes, entries: dict[str, Any]) -> None:
    """Above the axes, in as many columns as fit."""
    widths = np.array([text_width(text, NOTE_SIZE) + 3.8 * NOTE_SIZE for text in entries])

    def fits(columns: int) -> bool:
        return sum(map(max, np.array_split(widths, columns))) <= size_of(ax)[0]

    ax.legend(
        entries.values(),
        entries,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(filter(fits, range(1, len(entries) + 1)), default=1),
        borderaxespad=0.2,
        borderpad=0.2,
        columnspacing=1,
        labelspacing=0.3,
        fontsize=NOTE_SIZE,
        labelcolor=INK,
        frameon=False,
    )
