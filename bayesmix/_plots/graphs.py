"""The two drawings of a graph: on an axis of drift, and in layers with the drifts written."""

import math
from collections.abc import Iterator
from graphlib import TopologicalSorter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesmix._plots.drawing import LEFT, Drawing, Key
from bayesmix._plots.scene import Scene, Skeleton
from bayesmix._plots.sheet import INK, NAME_SIZE, NOTE_SIZE, Colors, Target

_ERRORS_IN_BAR = 10
_BAR_ROOM, _AXIS_ROOM = 16, 36
# A weak migration can have a source with huge drift, which would squeeze the tree into a line.
_FURTHEST_UNSAMPLED = 1.15

_LAYER = 30.0
# The share of a layer over which an edge climbs to its child's row.
_SLANT = 0.25


def draw_drift_tree(target: Target, scene: Scene, skeleton: Skeleton, colors: Colors) -> Axes:
    scaled = skeleton.has_lengths or scene.error is not None
    x = {scene.graph.root: 0.0}
    for node, edge in skeleton.branches.items():
        x[node] = x[edge.parent] + ((edge.drift or 0) if scaled else 1)
    limit = _FURTHEST_UNSAMPLED * max(x[name] for name in scene.graph.populations) or math.inf
    cut = {node: drift for node, drift in x.items() if drift > limit}
    x |= dict.fromkeys(cut, limit)
    bar = _ERRORS_IN_BAR * (scene.error or 0)
    reach = max(*x.values(), bar) or 1
    drawing = Drawing(
        target,
        scene,
        skeleton,
        Key(scene, list(_scale_notes(scene, scaled))),
        x=x,
        reach=reach,
        spans=(200, 340),
        foot=_BAR_ROOM + _AXIS_ROOM if scaled else 6,
        remarks={node: f", cut from {drift:.2g}" for node, drift in cut.items()},
    )
    drawing.draw_branches()
    for end in (drawing.at[node] for node in cut):
        drawing.sheet.lines([[end - (k + 2, -3), end - (k, 3)] for k in (9, 12)], INK, 0.9)
    drawing.draw_rest(colors)
    if bar:
        _draw_scale_bar(drawing, bar * drawing.unit)
    if scaled:
        _draw_axis(drawing, reach)
    return drawing.sheet.ax


def _scale_notes(scene: Scene, scaled: bool) -> Iterator[str]:
    if not scaled:
        yield "This graph has no branch lengths, so it is not drawn to scale."
    elif any(edge.drift is None for edge in scene.graph.edges if edge.weight == 1):
        yield "Branches of unknown length are drawn with none."


def _draw_scale_bar(drawing: Drawing, length: float) -> None:
    y, ends = drawing.bottom + _BAR_ROOM / 2 - 2, (LEFT, LEFT + length)
    drawing.sheet.lines([[(x, y) for x in ends]], INK, 0.8, gid="scale-bar")
    drawing.sheet.lines([[(x, y - 2), (x, y + 2)] for x in ends], INK, 0.8)
    drawing.sheet.text((ends[1] + 4, y), f"{_ERRORS_IN_BAR} s.e.", NOTE_SIZE)


def _draw_axis(drawing: Drawing, reach: float) -> None:
    ax, scale, y = drawing.sheet.ax, drawing.sheet.scale, drawing.bottom + _BAR_ROOM
    locator = MaxNLocator(max(int(reach * drawing.unit / 45), 2), steps=[1, 2, 5, 10])
    ticks = [tick for tick in locator.tick_values(0, reach) if tick <= reach]
    ax.spines["bottom"].set(visible=True, position=("data", y), color=INK, lw=0.7 * scale)
    ax.spines["bottom"].set_bounds(0, reach)
    ax.tick_params(labelsize=NOTE_SIZE * scale, length=3 * scale, pad=2 * scale, colors=INK)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xlabel("Drift parameter", fontsize=NAME_SIZE * scale, color=INK)
    ax.xaxis.set_label_coords(reach / 2, y + 17, ax.transData)


def draw_layered(target: Target, scene: Scene, skeleton: Skeleton, colors: Colors) -> Axes:
    layers, factor = _layers(skeleton), _factor(skeleton)
    depth = max(layers.values())
    drawing = Drawing(
        target,
        scene,
        skeleton,
        Key(scene, list(_layer_notes(scene, factor))),
        x=layers,
        reach=depth,
        spans=(_LAYER * depth, _LAYER * depth),
        foot=8,
        remarks={},
    )
    at, paths = drawing.at, drawing.draw_branches(slant=min(_SLANT * drawing.unit, _LAYER))
    drawing.sheet.marks([at[node] for _, node in skeleton.arrows], "o", 3.6, mfc="white")
    numbers = [
        (text, paths[node][1:].mean(0, keepdims=True) - (0, 1.5))
        for node, text in _lengths(scene, skeleton, factor)
    ]
    drawing.draw_rest(colors, numbers)
    return drawing.sheet.ax


def _layers(skeleton: Skeleton) -> dict[str, int]:
    """Every edge runs to a later layer, and the populations fill the last."""
    parents = {node: [edge.parent] for node, edge in skeleton.branches.items()}
    for source, target in skeleton.arrows:
        parents[target].append(source)
    layers: dict[str, int] = {}
    for node in TopologicalSorter(parents).static_order():
        layers[node] = max((layers[parent] + 1 for parent in parents.get(node, ())), default=0)
    return layers | dict.fromkeys(skeleton.graph.populations, max(layers.values()))


def _factor(skeleton: Skeleton) -> int:
    """The power of ten that gives a typical drift two digits; 0 without drifts."""
    drifts = [edge.drift for edge in skeleton.branches.values() if edge.drift]
    return 10 ** max(1 - math.floor(math.log10(np.median(drifts))), 0) if drifts else 0


def _lengths(scene: Scene, skeleton: Skeleton, factor: int) -> Iterator[tuple[str, str]]:
    mixed = {node for _, node in skeleton.arrows}
    for node, edge in skeleton.branches.items():
        if not factor or edge.drift is None or node in scene.undetermined:
            continue
        if edge.drift or node not in mixed:
            length = edge.drift * factor
            yield node, "<1" if 1e-6 < length < 0.5 else f"{length:.0f}"


def _layer_notes(scene: Scene, factor: int) -> Iterator[str]:
    yield "Not to scale."
    if factor:
        yield f"Grey numbers: drift × {factor:,}."
    if scene.weights:
        yield "Open circles: mixtures, whose other ancestry comes along the black edge."
