"""The posterior over graphs: who gave to whom, and whether the chains agree."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from bayesmix._graph_posterior.agreement import AGREE
from bayesmix._plots.charts import chart, legend, name_grid, widest, write
from bayesmix._plots.lettering import LINE_HEIGHT, printable, wrapped
from bayesmix._plots.scene import NOT_CONVERGED
from bayesmix._plots.sheet import Proportion, Target, axes_for, size_of
from bayesmix._plots.style import (
    BLUE,
    FAINT,
    GREEN,
    INK,
    MUTED,
    NAME_SIZE,
    NOTE_SIZE,
    VERMILION,
    probability,
)
from bayesmix._values.claims import ADMIXED, CLADE, COUNT, MIGRATION

if TYPE_CHECKING:
    from bayesmix._graph_posterior.result import GraphDraws

_SIDE, _LEAST_CELL, _NUMBERED_CELL = 300, 10.5, 16
_LEAST_NUMBERED = 0.05
_KEY_ROOM = 52
_MAP_NOTE = (
    "The probability that the recipient, or an ancestor of it, received a migration from the "
    "donor's own branch or from one that leads to it. One migration between clades colours a block."
)
_KINDS = {
    CLADE: ("Clades", "o", MUTED),
    ADMIXED: ("Admixed", "s", BLUE),
    MIGRATION: ("Migrations", "^", VERMILION),
    COUNT: ("Number of migrations", "D", GREEN),
}


def draw_migration_map(target: Target, found: "GraphDraws", order: Sequence[str]) -> Axes:
    n, names = len(order), [printable(name) for name in order]
    places = [found.populations.index(name) for name in order]
    flow = found.answers.flow()[np.ix_(places, places)].T
    side, margin = max(_SIDE, _LEAST_CELL * n), widest(names) + NAME_SIZE + 8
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
    if side / n >= _NUMBERED_CELL:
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


def draw_chain_agreement(target: Target, found: "GraphDraws") -> Axes:
    verdict = "The chains have converged." if found.converged else NOT_CONVERGED
    note = (
        f"Each mark is one claim. In the grey band the chains agree within {AGREE}; the largest "
        f"difference is {found.disagreement:.2f}. {verdict}"
    )
    ax = chart(target, (250, 250), 34, 10, xlabel="Probability in the first chain", note=note)
    ax.fill_between([0, 1], [-AGREE, 1 - AGREE], [AGREE, 1 + AGREE], color="#ececec", lw=0)
    marks, claims = {}, sorted(found.answers.by_chain.items(), key=repr)
    for kind, (name, marker, color) in _KINDS.items():
        if points := [shares for (its, _), shares in claims if its == kind and max(shares) > 0.01]:
            style = {"ms": 4, "mfc": "none", "mec": color, "mew": 0.8, "clip_on": False}
            (marks[name],) = ax.plot(*np.transpose(points), marker, **style)  # type: ignore[arg-type]
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    ax.set_ylabel("Probability in the second chain", fontsize=NAME_SIZE, color=INK)
    legend(ax, marks)
    return ax
