"""The charts: each weight by every method, held-out scores, and whether the chains agree."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayesmix._fit.fitted import FittedGraph
from bayesmix._graph_posterior.schedule import AGREE
from bayesmix._plots.lettering import printable
from bayesmix._plots.scene import NOT_CONVERGED, UNCALIBRATED, Scene, Weight, tag
from bayesmix._plots.sheet import (
    BLUE,
    FAINT,
    GREEN,
    INK,
    MUTED,
    NAME_SIZE,
    VERMILION,
    Color,
    Target,
    chart,
    legend,
    name_rows,
    widest,
)
from bayesmix._values.claims import ADMIXED, CLADE, COUNT, MIGRATION
from bayesmix._values.graph import Migration, group_label
from bayesmix._values.priors import distribution

if TYPE_CHECKING:
    from bayesmix._compare.choice import CrossValidation
    from bayesmix._compare.comparison import Ranking
    from bayesmix._compare.scores import TieRule
    from bayesmix._compare.support import Replicates
    from bayesmix._graph_posterior.result import GraphDraws
    from bayesmix._posterior.result import FitDraws

_Z_95 = 1.96
_BINS = 1000
_GRID = (np.arange(_BINS) + 0.5) / _BINS
_LONGEST_END = 34
# In shares of a row: the height of a density, and the distance between the intervals below it.
_PEAK, _STEP = 0.48, 0.115

# A legend's entry for each thing drawn.
Entries = dict[str, Any]

Rows = Sequence[dict[str, Any]]

_SCORE = "Held-out score, relative to the best"
# Beyond this many times the range of the ties, the axis turns logarithmic.
_WIDE = 20
_KINDS = {
    CLADE: ("Clades", "o", MUTED),
    ADMIXED: ("Admixed", "s", BLUE),
    MIGRATION: ("Migrations", "^", VERMILION),
    COUNT: ("Number of migrations", "D", GREEN),
}


def draw_weights(
    target: Target,
    fit: FittedGraph,
    scene: Scene,
    posterior: "FitDraws | None",
    support: "Replicates | None",
) -> Axes:
    names = [_name(k, migration) for k, migration in enumerate(fit.graph.migrations)]
    values = ["\n".join([weight.estimate, *weight.remarks]) for weight in scene.weights]
    note = "Intervals are conditional on this graph" + ", except the bootstrap's" * bool(support)
    note += ". At the right: weight ± one standard error." if "±" in "".join(values) else "."
    note += f" {UNCALIBRATED}" * scene.uncalibrated
    size = (340, (58 if posterior else 36) * len(names))
    ax = chart(target, size, widest(names), widest(values), xlabel="Migration weight", note=note)
    entries: Entries = {}
    ends = [0.0]
    for row, weight in enumerate(scene.weights):
        if posterior is not None:
            entries |= _draw_densities(ax, row, weight, posterior)
            ends.append(np.quantile(posterior.weight[:, row], 0.999))
        if weight.determined:
            intervals = _intervals(row, weight, fit, support)
            first = 0.07 + _STEP if posterior else -0.25 * (len(intervals) - 1) / 2
            for k, (label, (color, marker, points)) in enumerate(intervals.items()):
                y = row + first + k * (_STEP if posterior else 0.25)
                entries[label] = _draw_interval(ax, y, color, marker, points)
                ends += points
    name_rows(ax, names, values)
    ax.set_xlim(0, min(max(1.05 * np.nanmax(ends), 0.5), 1))
    ax.grid(axis="x", color="#e8e8e8", lw=0.5)
    ax.set_axisbelow(True)
    if entries:
        legend(ax, entries)
    return ax


def _name(number: int, migration: Migration) -> str:
    def end(group: Sequence[str]) -> str:
        label = group_label(group)
        if len(group) > 1 and len(label) > _LONGEST_END:
            label = f"{group[0]}+{len(group) - 1} more"
        return printable(label)

    return f"{tag(number)}: {end(migration.source)}\n→ {end(migration.target)}"


def _intervals(
    row: int, weight: Weight, fit: FittedGraph, support: "Replicates | None"
) -> dict[str, tuple[Color, str, list[float]]]:
    """By label: colour, marker, and the lower end, point and upper end; NaN where there is none."""
    intervals, jackknife = {}, fit.jackknife
    if weight.interval and weight.value is not None:
        points = [weight.interval[0], weight.value, weight.interval[1]]
        intervals["posterior mean, 95% interval"] = (BLUE, "o", points)
    estimate, reach = fit.design.weight[row], _Z_95 * jackknife.weight_se[row]
    label = "ML estimate" + " ± 1.96 jackknife s.e." * bool(np.isfinite(reach))
    intervals[label] = (VERMILION, "D", [estimate - reach, estimate, estimate + reach])
    if support is not None:
        found = support.migration_rows[row]
        points = [found["bootstrap_lower"], np.nan, found["bootstrap_upper"]]
        intervals["bootstrap 95% interval (with search)"] = (GREEN, "|", points)
    return intervals


def _draw_interval(ax: Axes, y: float, color: Color, marker: str, points: Sequence[float]) -> Any:
    lower, centre, upper = np.clip(points, 0, 1)
    ax.plot([lower, upper], [y, y], color=color, lw=1.3, solid_capstyle="butt")
    marked = [centre] if np.isfinite(centre) else [lower, upper]
    style = {"color": color, "marker": marker, "ms": 3.6, "lw": 1.3, "clip_on": False}
    return ax.plot(marked, [y] * len(marked), **style)[0]


def _draw_densities(ax: Axes, row: int, weight: Weight, posterior: "FitDraws") -> Entries:
    """The prior has the posterior's scale, so both have the same area."""
    density, base = _density(posterior.weight[:, row]), row + 0.07
    unit = _PEAK / density.max()
    color, label = (BLUE, "posterior") if weight.determined else (MUTED, "posterior, undetermined")
    fill: dict[str, Any] = {"fc": (color, 0.3), "ec": color, "lw": 0.6}
    ax.axhline(base, color=FAINT, lw=0.5, zorder=1)
    shown = density > 1e-3 * density.max()
    entries: Entries = {label: ax.fill_between(_GRID, base, base - unit * density, shown, **fill)}
    if (prior := posterior.weight_priors[row]) is not None:
        height = unit * distribution(prior).pdf(_GRID)
        height[height > 1.1 * _PEAK] = np.nan
        entries["prior"] = ax.plot(_GRID, base - height, color=INK, lw=0.8, ls=(0, (3, 2)))[0]
    return entries


def _density(draws: np.ndarray) -> np.ndarray:
    """A Gaussian kernel estimate on the grid, by Silverman's rule, reflected at 0 and 1."""
    from scipy.ndimage import gaussian_filter1d

    spread = min(draws.std(), np.ptp(np.quantile(draws, [0.25, 0.75])) / 1.34)
    width = max(0.9 * spread * len(draws) ** -0.2 * _BINS, 0.5)
    return gaussian_filter1d(np.histogram(draws, _BINS, (0, 1), density=True)[0], width)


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
        gap = " " if axis == "x" else "\n"
        ticks.label.set_text(f"{_SCORE}{gap}(logarithmic beyond −{linear:,.0f})")
        ticks.set_ticks([], minor=True)
    ticks.set_major_formatter(FuncFormatter(lambda x, _: f"{x + 0:,.10g}".replace("-", "−")))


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
