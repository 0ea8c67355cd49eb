"""Each weight's posterior, with its prior, and the estimates by other methods below it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from bayesmix._fit.fitted import FittedGraph
from bayesmix._plots.charts import chart, legend, name_rows, widest
from bayesmix._plots.lettering import printable
from bayesmix._plots.scene import UNCALIBRATED, Scene, Weight, tag
from bayesmix._plots.sheet import Target
from bayesmix._plots.style import BLUE, FAINT, GREEN, INK, MUTED, VERMILION, Color
from bayesmix._values.graph import Migration
from bayesmix._values.labels import group_label
from bayesmix._values.priors import distribution

if TYPE_CHECKING:
    from bayesmix._compare.support import Replicates
    from bayesmix._posterior.result import FitDraws

_Z_95 = 1.96
_BINS = 1000
_GRID = (np.arange(_BINS) + 0.5) / _BINS
_LONGEST_END = 34
# In shares of a row: the height of a density, and the distance between the intervals below it.
_PEAK, _STEP = 0.48, 0.115

# A legend's entry for each thing drawn.
Entries = dict[str, Any]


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
