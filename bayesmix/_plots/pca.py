"""The individuals on two principal components, with the suspects ringed and named."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayesmix._individuals.survey import Survey, suspects
from bayesmix._plots.lettering import LINE_HEIGHT, font_warnings, literal, printable, text_width
from bayesmix._plots.sheet import INK, MUTED, NOTE_SIZE, SMALL_SIZE, Target, axes_for, size_of

_HUES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7f7f7f")
_MARKERS = "os^DvP<X>p"
_SIZE, _ROW = (320.0, 290.0), 11.2
_MOST_NAMED = 8


def draw_pca(target: Target, survey: Survey, components: Sequence[int] = (1, 2)) -> Axes:
    """There is no key if the populations are more than can be told apart."""
    panel, found = survey.panel, survey.components
    places = found.places[:, [k - 1 for k in components]]
    keyed = len(panel.populations) <= len(_HUES) * len(_MARKERS)
    entries = [printable(name) for name in panel.populations] * keyed
    entries += ["has a finding"] * bool(survey.verdicts)
    columns = ceil(len(entries) / (_SIZE[1] // _ROW))
    widths = np.array_split([text_width(x, NOTE_SIZE) + 24 for x in entries], max(columns, 1))
    width = sum(column.max(initial=0) for column in widths)
    ax = axes_for(target, _SIZE, (48, width + 12, 10, 36))
    size, handles = 4.5 if len(places) < 300 else 3.0, list[Line2D]()
    for k in range(len(panel.populations)):
        hue, marker = _HUES[k % len(_HUES)], _MARKERS[k % len(_MARKERS)]
        x, y = places[panel.labels == k].T
        handles += ax.plot(x, y, ls="", marker=marker, ms=size, color=hue, mew=0, alpha=0.85)
    handles = handles * keyed
    if survey.verdicts:
        x, y = places[list(survey.verdicts)].T
        handles += ax.plot(x, y, ls="", marker="o", ms=size + 4.5, mfc="none", mec=INK, mew=0.7)
    for k, axis in zip(components, (ax.xaxis, ax.yaxis), strict=True):
        axis.set_label_text(
            f"PC{k} ({found.explained[k - 1]:.1%} of the variance)", fontsize=NOTE_SIZE
        )
    ax.margins(0.08)
    ax.tick_params(labelsize=SMALL_SIZE, color=MUTED)
    ax.spines[["top", "right"]].set_visible(False)
    if handles:
        key = ax.legend(
            handles,
            ["-"] * len(handles),
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            ncols=columns,
            frameon=False,
            fontsize=NOTE_SIZE,
            handletextpad=0.2,
            columnspacing=0.8,
            labelspacing=0.4,
            borderaxespad=0,
        )
        for text, entry in zip(key.get_texts(), entries, strict=True):
            text.set(text=entry, **literal(entry, NOTE_SIZE))
    shown = _named(survey)
    _name(ax, [printable(panel.names[i]) for i in shown], places[shown])
    return ax


def pca_warnings(survey: Survey) -> tuple[str, ...]:
    panel = survey.panel
    return font_warnings([*panel.populations, *(panel.names[i] for i in _named(survey))])


def _named(survey: Survey) -> list[int]:
    """Where many have a finding, only those that can make a claim."""
    few = len(survey.verdicts) <= _MOST_NAMED
    return list(survey.verdicts) if few else suspects(survey)[:_MOST_NAMED]


def _name(ax: Axes, names: Sequence[str], places: np.ndarray) -> None:
    """Each name runs towards the middle, on the nearest line that is free."""
    (left, right), (bottom, top), (width, height) = ax.get_xlim(), ax.get_ylim(), size_of(ax)
    line, taken = LINE_HEIGHT * SMALL_SIZE, list[tuple[float, float, float]]()
    for name, place in zip(names, places, strict=True):
        x, y = (place - (left, bottom)) / (right - left, top - bottom) * (width, height)
        side, up = (1 if x < width / 2 else -1), (1 if y < height / 2 else -1)
        start, end = sorted([x + 14 * side, x + (14 + text_width(name, SMALL_SIZE)) * side])
        at = y + up * line
        while any(a < end and start < b and abs(at - other) < line for a, b, other in taken):
            at += up * line / 2
        taken.append((start, end, at))
        ax.annotate(
            name,
            (place[0], place[1]),
            (14 * side, at - y),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            color=INK,
            arrowprops={
                "arrowstyle": "-",
                "lw": 0.4,
                "color": MUTED,
                "shrinkA": 0,
                "shrinkB": 4,
                "relpos": (side < 0, 0.5),
            },
            **literal(name, SMALL_SIZE),
        )
