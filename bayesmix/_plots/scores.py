"""Held-out scores: of graphs against one another, and against the number of migrations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayesmix._plots.charts import chart, legend, name_rows, widest
from bayesmix._plots.lettering import printable
from bayesmix._plots.sheet import Target
from bayesmix._plots.style import BLUE, FAINT, INK, MUTED, NAME_SIZE, VERMILION

if TYPE_CHECKING:
    from bayesmix._compare.choice import CrossValidation
    from bayesmix._compare.comparison import Ranking
    from bayesmix._compare.scores import TieRule

Rows = Sequence[dict[str, Any]]

_SCORE = "Held-out score, relative to the best"
# Beyond this many times the range of the ties, the axis turns logarithmic.
_WIDE = 20


def draw_comparison(target: Target, comparison: "Ranking") -> Axes:
    rows = comparison.rows
    names = [printable(row["name"]) for row in rows]
    values = [
        f"m = {row['n_migrations']}, model weight {row['weight']:.2f}{'*' * bool(row['note'])}"
        for row in rows
    ]
    notes = [_bars(comparison.tie_rule)]
    if any(row["searched"] for row in rows):
        notes.append("The scores favour graphs that were found on these data.")
    if any(row["note"] for row in rows):
        notes.append("* One model with another graph here; they share its weight.")
    size, note = (300, max(22 * len(rows), 60)), " ".join(notes)
    ax = chart(target, size, widest(names), widest(values), xlabel=_SCORE, note=note)
    entries = _draw_differences(ax, rows, comparison.tie_rule, np.arange(len(rows)), "x")
    name_rows(ax, names, values)
    legend(ax, entries)
    return ax


def draw_choice(target: Target, choice: "CrossValidation") -> Axes:
    rows = choice.rows
    note = f"{_bars(choice.tie_rule)} The smallest tied m is chosen."
    ax = chart(target, (340, 200), 52, 10, xlabel="Number of migrations, m", note=note)
    ax.set_ylabel(_SCORE, fontsize=NAME_SIZE, color=INK)
    counts = np.array([row["migrations"] for row in rows])
    scores = np.array([-row["difference"] for row in rows])
    ax.plot(counts, scores, color=FAINT, lw=1, zorder=1)
    entries = _draw_differences(ax, rows, choice.tie_rule, counts, "y")
    ring: dict[str, Any] = {"ms": 12, "mfc": "none", "mec": VERMILION, "mew": 1.3}
    (chosen,) = ax.plot(choice.migrations, scores[counts == choice.migrations], "o", **ring)
    ax.set(xlim=(counts[0] - 0.5, counts[-1] + 0.5), xticks=counts[:: 1 + len(counts) // 16])
    legend(ax, {f"chosen: m = {choice.migrations}": chosen} | entries)
    return ax


def _bars(rule: "TieRule") -> str:
    return (
        f"Bars: ±{rule.errors:.1f} standard errors of the difference. It is a tie where a bar "
        f"reaches 0, or the difference is under {rule.negligible:g}."
    )


def _draw_differences(
    ax: Axes, rows: Rows, rule: "TieRule", places: np.ndarray, axis: Literal["x", "y"]
) -> dict[str, Any]:
    """Points and bars along one axis. Returns the entries for a legend."""
    score = -np.array([row["difference"] for row in rows])
    reach = rule.errors * np.array([row["difference_se"] for row in rows])
    tied = np.array([row["tied"] for row in rows])
    (ax.axvline if axis == "x" else ax.axhline)(0, color=FAINT, lw=0.7, ls="--", zorder=0)
    entries = {}
    kinds = (("best, or tied with it", tied, BLUE, BLUE), ("worse", ~tied, MUTED, "white"))
    for label, kept, color, face in kinds:
        if kept.any():
            x, y = (score[kept], places[kept])[:: 1 if axis == "x" else -1]
            style: dict[str, Any] = {f"{axis}err": reach[kept], "color": color, "mfc": face}
            entries[label] = ax.errorbar(x, y, fmt="o", ms=5, lw=1.1, **style).lines[0]
    near = max((reach - score)[tied].max(), 1 if tied.all() else 5)
    _set_scale(ax, axis, (score - reach).min(), (score + reach).max(), near)
    return entries


def _set_scale(ax: Axes, axis: Literal["x", "y"], low: float, high: float, near: float) -> None:
    """One hopeless score must not squeeze the close ones into a point."""
    ticks, low = ax.xaxis if axis == "x" else ax.yaxis, min(low, -near)
    if low > -_WIDE * near:
        ax.set(**{f"{axis}lim": (low - 0.06 * (high - low), high + 0.08 * (high - low))})
        ticks.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        linear = 10 ** np.ceil(np.log10(near / 2))
        (ax.set_xscale if axis == "x" else ax.set_yscale)("symlog", linthresh=linear)
        ax.set(**{f"{axis}lim": (1.5 * low, 1.2 * high + 0.25 * linear)})
        ticks.label.set_text(
            f"{_SCORE}\n(logarithmic beyond −{linear:,.0f})".replace(
                "\n", " " if axis == "x" else "\n"
            )
        )
        ticks.set_ticks([], minor=True)
    ticks.set_major_formatter(FuncFormatter(lambda x, _: f"{x + 0:,.10g}".replace("-", "−")))
