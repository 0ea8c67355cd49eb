"""The residuals of a fit, for each pair of populations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize

from bayesmix._checks.residuals import residual_matrix
from bayesmix._fit.fitted import FittedGraph
from bayesmix._plots.charts import name_grid, widest, write
from bayesmix._plots.lettering import printable, text_width, wrapped
from bayesmix._plots.sheet import Proportion, Target, axes_for, size_of
from bayesmix._plots.style import INK, MUTED, NAME_SIZE, NOTE_SIZE, Colors

_MARKED, _CHANCE = 3, 0.0027
# A scale that ended at the largest residual would make pure noise look like misfit.
_LEAST_LIMIT = 5
_SIDE, _LEAST_CELL = 360, 11.1
_NUMBERED_CELL, _MOST_VECTOR_CELLS = 20, 1000
_CORNERS = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])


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
