"""Squares with a cell for each pair of populations: a fit's residuals, and who gave to whom."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize

from bayesmix._checks.misfit import residual_matrix
from bayesmix._fit.fitted import FittedGraph
from bayesmix._plots.lettering import LINE_HEIGHT, printable, text_width, wrapped
from bayesmix._plots.scene import NOT_CONVERGED, probability
from bayesmix._plots.sheet import (
    FAINT,
    INK,
    MUTED,
    NAME_SIZE,
    NOTE_SIZE,
    Colors,
    Proportion,
    Target,
    axes_for,
    name_grid,
    size_of,
    widest,
    write,
)

if TYPE_CHECKING:
    from bayesmix._graph_posterior.result import GraphDraws

_MARKED, _CHANCE = 3, 0.0027
# A scale that ended at the largest residual would make pure noise look like misfit.
_LEAST_LIMIT = 5
_SIDE, _LEAST_CELL = 360, 11.1
_NUMBERED_CELL, _MOST_VECTOR_CELLS = 20, 1000
_CORNERS = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])

_MAP_SIDE, _LEAST_MAP_CELL, _NUMBERED_MAP_CELL = 300, 10.5, 16
_LEAST_NUMBERED = 0.05
_KEY_ROOM = 52
_MAP_NOTE = (
    "The probability that the recipient, or an ancestor of it, received a migration from the "
    "donor's own branch or from one that leads to it. One migration between clades colours a block."
)


def draw_residuals(target: Target, fit: FittedGraph, order: Sequence[str], colors: Colors) -> Axes:
    matrix, calibrated = residual_matrix(fit)
    n, names = len(order), [printable(name) for name in order]
    places = np.array([fit.data.populations.index(name) for name in order])
    rows, columns = np.tril_indices(n)
    z = matrix[places[rows], places[columns]]
    side, margin = max(_SIDE, _LEAST_CELL * n), widest(names) + 4
    ax = axes_for(target, (side, side), (margin, 10, 10, margin))
    side = min(size_of(ax))
    limit = max(float(np.abs(z).max()), _LEAST_LIMIT)
    centres = np.column_stack([columns, rows])
    cells = PolyCollection(
        list(centres[:, None] + _CORNERS),
        array=z,
        cmap="RdBu_r",
        norm=Normalize(-limit, limit),
        edgecolors="white",
        linewidths=0.03 * side / n,
        rasterized=len(z) > _MOST_VECTOR_CELLS,
    )
    ax.add_collection(cells, autolim=False)
    labels = name_grid(ax, names, side)
    for k, label in enumerate(labels):
        label.set_color(colors.get(order[k % n], INK))
    marks = _mark_cells(ax, centres, z, limit, side / n)
    _draw_key(ax, cells, _note(calibrated, len(z), marks), side)
    ax.add_artist(Proportion(ax, [*labels, *ax.texts]))
    return ax


def _mark_cells(ax: Axes, centres: np.ndarray, z: np.ndarray, limit: float, cell: float) -> str:
    """Write each number where it fits, or else dot the large ones. Returns the mark's name."""
    inks = np.where(np.abs(z) > 0.6 * limit, "white", INK)
    large = np.abs(z) > _MARKED
    if cell < _NUMBERED_CELL:
        x, y = centres[large].T
        ax.scatter(x, y, (0.3 * cell) ** 2, inks[large], linewidths=0)
        return "Dots"
    texts = [f"{round(x, 1) + 0:.{int(abs(x) < 9.95)}f}".replace("-", "−") for x in z]
    size = min(NOTE_SIZE, 0.8 * cell / text_width(max(texts, key=len), 1))
    for (x, y), text, ink, bold in zip(centres, texts, inks, large, strict=True):
        style: dict[str, Any] = {"color": ink, "weight": "bold" if bold else "normal"}
        ax.text(x, y, text, size=size, ha="center", va="center_baseline", **style)
    return "Bold"


def _note(calibrated: bool, cells: int, marks: str) -> str:
    meaning = "Red: more alike than the graph says. Blue: less alike."
    if not calibrated:
        return f"{meaning} {marks}: beyond ±{_MARKED}. Without blocks these are not calibrated."
    expected = round(_CHANCE * cells)
    chance = f"about {expected}" if expected else "none"
    return f"{meaning} {marks}: beyond ±{_MARKED}, where {chance} would be expected by chance."


def _draw_key(ax: Axes, cells: PolyCollection, note: str, side: float) -> None:
    """In the empty corner, clear of the diagonal."""
    size = NOTE_SIZE * min(1.3 * side / _SIDE, 1)
    width = min(0.45, 200 / side)
    left = 0.98 - width
    bar = ax.inset_axes((left, 1 - 3 * size / side, width, 1.1 * size / side))
    scale = ax.figure.colorbar(cells, cax=bar, orientation="horizontal")
    scale.outline.set_linewidth(0.5)
    bar.tick_params(labelsize=size, length=2, pad=1.5, colors=INK)
    title = "Residual (standard errors)"
    write(ax, (left, 1), (0, 0), title, size * NAME_SIZE / NOTE_SIZE, va="top", color=INK)
    text = "\n".join(wrapped(note, size, width * side))
    write(ax, (left, 1 - 5.5 * size / side), (0, 0), text, size, va="top", color=MUTED)


def draw_migration_map(target: Target, found: "GraphDraws", order: Sequence[str]) -> Axes:
    n, names = len(order), [printable(name) for name in order]
    places = [found.populations.index(name) for name in order]
    flow = found.answers.flow()[np.ix_(places, places)].T
    side, margin = max(_MAP_SIDE, _LEAST_MAP_CELL * n), widest(names) + NAME_SIZE + 8
    note = wrapped(f"{_MAP_NOTE} {NOT_CONVERGED * (not found.converged)}".strip(), NOTE_SIZE, side)
    above = 14 + len(note) * NOTE_SIZE * LINE_HEIGHT
    ax = axes_for(target, (side, side), (margin, _KEY_ROOM, above, margin))
    side, edges = min(size_of(ax)), np.arange(n + 1) - 0.5
    cells = ax.pcolormesh(
        edges,
        edges,
        np.ma.masked_where(np.eye(n, dtype=bool), flow),
        cmap="Blues",
        vmin=0,
        vmax=1,
        edgecolors="white",
        linewidth=0.03 * side / n,
    )
    ax.plot(edges[[0, -1]], edges[[0, -1]], color=FAINT, lw=0.6)
    labels = name_grid(ax, names, side)
    ax.set_xlabel("Donor", fontsize=NAME_SIZE, color=INK, weight="bold")
    ax.set_ylabel("Recipient", fontsize=NAME_SIZE, color=INK, weight="bold")
    if side / n >= _NUMBERED_MAP_CELL:
        for row, column in np.argwhere(flow >= _LEAST_NUMBERED):
            ink = "white" if flow[row, column] > 0.6 else INK
            text = probability(flow[row, column])
            ax.text(column, row, text, size=NOTE_SIZE, color=ink, ha="center", va="center")
    bar = ax.inset_axes((1 + 8 / side, 1 - min(120 / side, 1), 8 / side, min(120 / side, 1)))
    scale = ax.figure.colorbar(cells, cax=bar, format=lambda share, _: f"{100 * share:.0f}")
    scale.outline.set_linewidth(0.5)
    scale.set_label("Probability (%)", size=NOTE_SIZE, color=INK, labelpad=1)
    bar.tick_params(labelsize=NOTE_SIZE, length=2, pad=1.5, colors=INK)
    write(ax, (0, 1), (0, 6), "\n".join(note), NOTE_SIZE, va="bottom", color=MUTED)
    ax.add_artist(Proportion(ax, [*labels, *ax.texts]))
    return ax
