"""The f-branch heat map, with the tree along its side and its top."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesmix._fstats.f_branch import Cell, FBranch, SpeciesTree
from bayesmix._plots.lettering import LINE_HEIGHT, printable, text_width, wrapped
from bayesmix._plots.sheet import (
    BLUE,
    FAINT,
    INK,
    MUTED,
    NAME_SIZE,
    NOTE_SIZE,
    SMALL_SIZE,
    Sheet,
    Target,
)

Marks = Mapping[str, Iterable[Cell]]

_PAD, _GAP, _LINE = 8, 4, NOTE_SIZE * LINE_HEIGHT
_ROW, _LEAST_COLUMN, _MOST_COLUMN, _GRID_WIDTH = 12.0, 12.0, 26.0, 300
_LEVEL, _MOST_TREE, _LEAST_WIDTH = 9.0, 110.0, 330
_BAR, _BAR_STEPS, _BAR_ROOM = 140, 56, 44
# A scale that ended at the largest cell would make a trace of sharing look strong.
_LEAST_LIMIT = 0.1
# The faintest cell must differ from an empty one.
_PALEST, _DARK = 0.1, 0.55
_UNDEFINED, _RULE, _REDS = "#e4e4e4", "#d0d0d0", colormaps["Reds"]
_MOST_VECTOR_CELLS = 2000
_CORNERS = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
_NOTE = (
    "Red: the branch shares more alleles with the population than its sister branch does. One "
    "pulse can light many cells, and they do not show its direction. A dot: the cell holds after "
    "allowing for the number of trios. Grey: cannot be tested. Rooted on {}."
)


class _TreeLayout(NamedTuple):
    """For each branch: its row, its place among the columns, and the levels of forks below it."""

    rows: np.ndarray
    columns: np.ndarray
    heights: np.ndarray

    @classmethod
    def of(cls, tree: SpeciesTree) -> "_TreeLayout":
        """A fork's row lies between its children's, so the line from it to the grid is clear."""
        rows, columns, heights = np.zeros((3, len(tree.branches)))
        stack, row, column = [(0, False)], 0, 0
        while stack:
            k, due = stack.pop()
            children = [(child, False) for child in tree.branches[k].children]
            if children and not due:
                middle = len(children) // 2
                stack += reversed([*children[:middle], (k, True), *children[middle:]])
                continue
            rows[k], columns[k] = row - 0.5 * (k == 0), column
            row, column = row + (k > 0), column + (not children)
        for k, branch in reversed(list(enumerate(tree.branches))):
            if below := list(branch.children):
                columns[k], heights[k] = columns[below].mean(), heights[below].max() + 1
        return cls(rows, columns, heights)


class _Grid(NamedTuple):
    """The top left corner and a cell's size in points, the branches' rows and the tips' columns."""

    origin: np.ndarray
    cell: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    def corners(self, places: np.ndarray) -> np.ndarray:
        """The top left corner of each cell (branch, population)."""
        b, c = places.reshape(-1, 2).T
        return self.origin + self.cell * np.column_stack([self.columns[c], self.rows[b]])


def draw_f_branch(target: Target, result: FBranch, marks: Marks | None = None) -> Axes:
    """Each label of ``marks`` gets a number, which is written in its cells and in the key."""
    tree, layout = result.tree, _TreeLayout.of(result.tree)
    marked = {str(label): {*map(result.place, cells)} for label, cells in (marks or {}).items()}
    names, n = [printable(name) for name in tree.populations], len(tree.populations)
    name_room = max(text_width(name, NAME_SIZE) for name in names) + 2 * _GAP
    level = min(_LEVEL, _MOST_TREE / layout.heights[0])
    tips = _PAD + level * layout.heights[0]
    tip_of = {branch.members[0]: k for k, branch in enumerate(tree.branches) if not branch.children}
    grid = _Grid(
        np.array([tips + max(name_room, 26), tips + name_room]),
        np.array([np.clip(_GRID_WIDTH / n, _LEAST_COLUMN, _MOST_COLUMN), _ROW]),
        layout.rows,
        layout.columns[[tip_of[k] for k in range(n)]],
    )
    right, bottom = grid.origin + grid.cell * (n, len(tree.branches) - 1)
    width = max(right + _PAD, _LEAST_WIDTH)
    lines = _key_lines(tree, list(marked), width - 2 * _PAD)
    size = width, bottom + _BAR_ROOM + _LINE * len(lines) + _PAD
    sheet = Sheet(target, size, size)
    sheet.set_unit(0, 1)
    limit = float(np.clip(np.nanmax(result.values, initial=0), _LEAST_LIMIT, 1))
    _draw_trees(sheet, tree, names, layout, grid, tips - level * layout.heights)
    _draw_cells(sheet, result, grid, limit)
    _draw_marks(sheet, result, grid, limit, list(marked.values()))
    _draw_bar(sheet, (min(grid.origin[0], width - _BAR - 2 * _PAD), bottom + 12), limit)
    for k, (line, color) in enumerate(lines):
        sheet.text((_PAD, bottom + _BAR_ROOM + (k + 0.5) * _LINE), line, NOTE_SIZE, color=color)
    return sheet.ax


def _draw_trees(
    sheet: Sheet,
    tree: SpeciesTree,
    names: list[str],
    layout: _TreeLayout,
    grid: _Grid,
    depth: np.ndarray,
) -> None:
    """``depth`` is each node's distance from the left edge, and from the top."""
    xs, ys = (grid.origin + grid.cell * (np.column_stack([layout.columns, layout.rows]) + 0.5)).T
    edges, leaders = [], []
    left, top = grid.origin - _GAP
    for k, branch in enumerate(tree.branches):
        if (up := branch.parent) is None:
            continue
        edges.append([(depth[up], ys[up]), (depth[up], ys[k]), (depth[k], ys[k])])
        edges.append([(xs[up], depth[up]), (xs[k], depth[up]), (xs[k], depth[k])])
        if branch.children:
            label, size, color = branch.name, SMALL_SIZE, MUTED
        else:
            label, size, color = names[branch.members[0]], NAME_SIZE, INK
            sheet.text((xs[k], top), label, size, rotation=90, rotation_mode="anchor")
            leaders.append([(xs[k], depth[k]), (xs[k], top - text_width(label, size) - 2)])
        sheet.text((left, ys[k]), label, size, ha="right", color=color)
        leaders.append([(depth[k], ys[k]), (left - text_width(label, size) - 2, ys[k])])
    sheet.lines(leaders, FAINT, 0.6, linestyles=":")
    sheet.lines(edges, INK, 0.8, capstyle="projecting", joinstyle="miter")


def _draw_cells(sheet: Sheet, result: FBranch, grid: _Grid, limit: float) -> None:
    values, (x, y), (width, height) = result.values, grid.origin, grid.cell
    undefined = []
    for row, cells in zip(grid.rows[1:], np.isnan(values[1:]), strict=True):
        # They are a clade, and so side by side.
        corner = grid.origin + grid.cell * (grid.columns[cells].min(), row)
        undefined.append(corner + _CORNERS * grid.cell * (cells.sum(), 1))
    sheet.shapes(undefined, _UNDEFINED)
    if len(lit := np.argwhere(values > 0)):
        outlines = grid.corners(lit)[:, None] + _CORNERS * grid.cell
        colors = _color(values[*lit.T] / limit)
        sheet.shapes(list(outlines), colors, rasterized=len(lit) > _MOST_VECTOR_CELLS)
    xs, ys = x + width * np.arange(values.shape[1] + 1), y + height * np.arange(len(values))
    rules = [[(at, y), (at, ys[-1])] for at in xs] + [[(x, at), (xs[-1], at)] for at in ys]
    sheet.lines(rules, _RULE, 0.4)


def _draw_marks(
    sheet: Sheet, result: FBranch, grid: _Grid, limit: float, marked: list[set[tuple[int, int]]]
) -> None:
    dark = result.values > _DARK * limit
    for chosen, color in (result.sure & dark, "white"), (result.sure & ~dark, INK):
        dots = grid.corners(np.argwhere(chosen)) + (grid.cell[0] - 2.6, 2.6)
        sheet.marks(list(dots), "o", 2.2, color=color, mew=0)
    outlines = []
    for place in sorted(set().union(*marked)):
        [corner] = grid.corners(np.array(place))
        outlines.append(corner + np.vstack([_CORNERS, _CORNERS[:1]]) * grid.cell)
        label = ",".join(str(k) for k, places in enumerate(marked, 1) if place in places)
        size = min(SMALL_SIZE, 0.85 * grid.cell[0] / text_width(label, 1))
        at, color = corner + grid.cell * (0.46, 0.56), "white" if dark[place] else INK
        sheet.text(at, label, size, ha="center", color=color)
    sheet.lines(outlines, BLUE, 0.9, capstyle="projecting", zorder=3)


def _draw_bar(sheet: Sheet, at: tuple[float, float], limit: float) -> None:
    sheet.colour_bar(at, _BAR, _BAR_STEPS, _color)
    sheet.text((at[0] - _GAP, at[1] + 3.5), "f-branch", NAME_SIZE, ha="right")
    for value in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, limit):
        if value <= limit * 1.001:
            x = at[0] + _BAR * value / limit
            sheet.lines([[(x, at[1] + 7), (x, at[1] + 9)]], INK, 0.5)
            sheet.text((x, at[1] + 15), f"{value:g}", NOTE_SIZE, ha="center")


def _key_lines(tree: SpeciesTree, labels: list[str], width: float) -> list[tuple[str, str]]:
    paragraphs = [(f"{k}: {label}", INK) for k, label in enumerate(labels, 1)]
    paragraphs.append((_NOTE.format(", ".join(tree.outgroup)), MUTED))
    return [
        (line, color)
        for text, color in paragraphs
        for line in wrapped(printable(text), NOTE_SIZE, width)
    ]


def _color(shares: np.ndarray | float) -> np.ndarray:
    return _REDS(_PALEST + (1 - _PALEST) * np.minimum(shares, 1))
