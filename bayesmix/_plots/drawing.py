"""What both drawings of a graph do once their nodes have places: branches, arrows and the key."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bayesmix._plots.lettering import LINE_HEIGHT, printable, text_width, wrapped
from bayesmix._plots.room import Box, Room, along, lone_points, route, shaft_and_head
from bayesmix._plots.scene import NOT_CONVERGED, UNCALIBRATED, Scene, Skeleton, Weight
from bayesmix._plots.sheet import (
    BLUE,
    FAINT,
    GREEN,
    INK,
    LARGEST_WEIGHT,
    MUTED,
    NAME_SIZE,
    NOTE_SIZE,
    PAGE_WIDTH,
    SMALL_SIZE,
    VERMILION,
    Color,
    Colors,
    Proportion,
    Sheet,
    Target,
    weight_color,
)
from bayesmix._values.claims import SURE

_MARGIN = 8
_BAR_WIDTH, _BAR_ROOM, _BAR_HEIGHT = 80, 106, 30
_STEPS = 25

LEFT = 24.0
_TOP, _GAP, _BULGE = 10.0, 4.0, 18.0
_LEAST_WIDTH, _LEAST_HEIGHT, _PER_ARROW = 320.0, 110.0, 30.0
_PITCH, _SUPPORTED_PITCH = 12.0, 18.0
_NEAR = 7
_SHADE = 4.0
_DASHES, _DOTS = (0, (2.5, 1.5)), (0, (1, 1.2))


class Key:
    """``notes`` come first, and say what is special to one kind of drawing."""

    def __init__(self, scene: Scene, notes: Sequence[str]) -> None:
        self._coloured = any(w.determined and w.value is not None for w in scene.weights)
        self._left = _MARGIN + _BAR_ROOM * self._coloured
        self._text = " ".join(filter(None, [*notes, *_sentences(scene)]))

    def height(self, width: float) -> float:
        text = len(self._lines(width)) * NOTE_SIZE * LINE_HEIGHT
        return max(text, _BAR_HEIGHT * self._coloured) + _MARGIN

    def draw(self, sheet: Sheet) -> None:
        top = sheet.height - self.height(sheet.width) + NOTE_SIZE / 2 + 2
        for k, line in enumerate(self._lines(sheet.width)):
            at = (self._left, top + k * NOTE_SIZE * LINE_HEIGHT)
            sheet.text(at, line, NOTE_SIZE, color=MUTED)
        if self._coloured:
            _draw_colour_scale(sheet, top)

    def _lines(self, width: float) -> list[str]:
        return wrapped(self._text, NOTE_SIZE, width - self._left - _MARGIN) if self._text else []


def _sentences(scene: Scene) -> Iterator[str]:
    if scene.converged is not None:
        yield NOT_CONVERGED * (not scene.converged)
        yield "Blue italics at forks: the clade's probability (%)."
        if scene.weights:
            yield "Arrows: an event, and its mean weight (95% interval) if this is the recipient."
        if scene.shades:
            yield "Where its ends are unsure, possible donors are green and recipients orange."
        yield f"Pale branches and dotted arrows: a probability of {SURE:.0%} or less."
    elif any(weight.interval for weight in scene.weights):
        yield "Arrows: posterior mean weight (95% interval, conditional on this graph)."
    elif any(weight.error is not None for weight in scene.weights):
        yield "Arrows: weight ± one jackknife standard error, conditional on this graph."
    if scene.uncalibrated and scene.weights:
        yield UNCALIBRATED
    if not all(weight.determined for weight in scene.weights):
        yield "Dashed grey arrows: the data do not determine the weight."
    if scene.undetermined:
        yield "Dashed branches with ◇: the data do not determine the length."
    if scene.replicates:
        yield f"Support (blue italics at forks): % of {scene.replicates:,} bootstrap replicates."
    if scene.error is not None:
        yield "The position of the root is assumed, not estimated."


def _draw_colour_scale(sheet: Sheet, top: float) -> None:
    sheet.text((_MARGIN, top), "Migration weight", NOTE_SIZE)
    sheet.colour_bar(
        (_MARGIN, top + 6), _BAR_WIDTH, _STEPS, lambda x: weight_color(x * LARGEST_WEIGHT)
    )
    for share, side in ((0, "left"), (0.5, "center"), (1, "right")):
        at = (_MARGIN + share * _BAR_WIDTH, top + 19)
        sheet.text(at, f"{share * LARGEST_WEIGHT:g}", SMALL_SIZE, ha=side)


class Drawing:
    """A sheet with a row for each tip, room for the names at the right, and a key at the foot.

    Parameters
    ----------
    x
        Each node's place, from 0 to ``reach``, in the unit that the axes will have.
    spans
        The least and the preferred width of ``reach``.
    foot
        The room to leave between the rows and the key.
    remarks
        What to write after the name of an unsampled lineage.

    Attributes
    ----------
    at
        Each node's place on the sheet.
    unit, bottom
        The width of one unit of ``x``, and where the rows end.
    """

    def __init__(
        self,
        target: Target,
        scene: Scene,
        skeleton: Skeleton,
        key: Key,
        *,
        x: Mapping[str, float],
        reach: float,
        spans: tuple[float, float],
        foot: float,
        remarks: Mapping[str, str],
    ) -> None:
        self._scene, self._skeleton, self._key = scene, skeleton, key
        tips = skeleton.tips
        self._names = {
            tip: printable(tip) if skeleton.below(tip) else f"unsampled{remarks.get(tip, '')}"
            for tip in tips
        }
        self._widths = {tip: text_width(name, NAME_SIZE) for tip, name in self._names.items()}
        # A name starts at its tip, or at worst beyond the arrows. An axis needs a margin too.
        arrows = max((x[node] for ends in skeleton.arrows for node in ends), default=0)
        starts = np.array([reach, *(max(x[tip], arrows, 1e-9 * reach) for tip in tips)])
        beside = LEFT + _BULGE + 2 * _GAP + np.array([0, *self._widths.values()])

        def size(span: float, least_width: float, pitch: float) -> tuple[float, float]:
            width = max((starts / reach * span + beside).max(), least_width)
            rows = max(pitch * len(tips), _LEAST_HEIGHT, _PER_ARROW * len(scene.weights))
            return width, _TOP + rows + foot + key.height(width)

        pitch = _SUPPORTED_PITCH if scene.clade_support else _PITCH
        roomy = max(pitch, min(14 + 130 / len(tips), 32))
        least = size(spans[0], _LEAST_WIDTH, pitch)
        self.sheet = sheet = Sheet(target, size(spans[1], PAGE_WIDTH, roomy), least)
        self.unit = float(((sheet.width - beside) / starts).min())
        self.bottom = sheet.height - foot - key.height(sheet.width)
        sheet.set_unit(LEFT, self.unit)
        pitch = (self.bottom - _TOP) / len(tips)
        self._clearance = float(np.clip(pitch - 22, 3, 8))
        self.at = {
            node: np.array([LEFT + self.unit * x[node], _TOP + pitch * (row + 0.5)])
            for node, row in skeleton.rows().items()
        }
        self._room = Room(sheet.width, self.bottom)
        self._arrow_bounds = Box(3, 3, LEFT + self.unit * arrows + _BULGE, self.bottom - 2)

    def draw_branches(self, slant: float = 0) -> dict[str, np.ndarray]:
        """Each climbs to its node's row within ``slant``, and runs level from there.

        Returns the three corners of each, by its node.
        """
        paths = {}
        for node, edge in self._skeleton.branches.items():
            start, end = self.at[edge.parent], self.at[node]
            paths[node] = np.array([start, (start[0] + slant * (start[1] != end[1]), end[1]), end])
        loose = [path for node, path in paths.items() if node in self._scene.undetermined]
        solid = {
            v: path[:-1] if v in self._scene.undetermined else path for v, path in paths.items()
        }
        firm = [path for node, path in solid.items() if not self._is_doubtful(node)]
        pale = [path for node, path in solid.items() if self._is_doubtful(node)]
        self.sheet.lines(pale, FAINT, 0.9, capstyle="round", gid="doubtful")
        root = self.at[self._skeleton.graph.root]
        self.sheet.lines([*firm, [root - (4, 0), root]], INK, 0.9, capstyle="round", gid="branches")
        self.sheet.lines([p[-2:] for p in loose], INK, 0.9, linestyles=[_DASHES], gid="loose")
        marks = [path[-2:].mean(0) for path in loose]
        self.sheet.marks(marks, "D", 3.4, mfc="white", gid="undetermined")
        for path in paths.values():
            self._room.add_line(along(path))
        self._shaded = list(self._shade(paths))
        for mark in marks:
            self._room.add_text(Box.around(mark, 4, 4))
        return paths

    def _shade(self, paths: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray, Color]]:
        """Donors are shaded above their branches, and recipients below. Yields what to write."""
        by_place = defaultdict(list)
        for shade in self._scene.shades:
            by_place[shade.group, shade.is_recipient].append(shade)
        for (group, is_recipient), shades in by_place.items():
            parts = [path for node, path in paths.items() if self._skeleton.below(node) == group]
            (left, y), right = parts[0][1], parts[-1][2][0]
            y += (_SHADE if is_recipient else -_SHADE) / 2
            spare = max(_SHADE * 2 + left - right, 0)
            band = np.array([(left - spare / 2, y), (right + spare / 2, y)])
            color = VERMILION if is_recipient else GREEN
            alpha = 0.15 + 0.5 * max(shade.probability for shade in shades)
            self.sheet.lines([band], color, _SHADE, alpha=alpha, zorder=0.5, gid="shade")
            yield ",".join(shade.event for shade in shades), along(band), color

    def draw_rest(self, colors: Colors, numbers: Sequence[tuple[str, np.ndarray]] = ()) -> None:
        """The arrows, every label and the key. ``numbers`` are to stand near their points."""
        curves = self._routes()
        self._draw_names(colors, np.vstack([np.empty((0, 2)), *curves]))
        for number, curve in enumerate(curves):
            self._draw_arrow(number, curve)
        for node, share in self._fork_support().items():
            beside = self.at[node][None] + (2, 0)
            self._write_number(self._scene.percent(share), beside, BLUE, "italic")
        for text, anchors, color in self._shaded:
            self._write_number(text, anchors, color, "normal")
        for text, anchors in numbers:
            self._write_number(text, anchors, MUTED, "normal")
        for number in sorted(range(len(curves)), key=lambda k: len(curves[k])):
            self._label_arrow(number, curves)
        self._key.draw(self.sheet)
        self.sheet.ax.add_artist(Proportion(self.sheet.ax, self.sheet.ax.texts))

    def _write_number(self, text: str, anchors: np.ndarray, color: Color, style: str) -> None:
        place = self._room.place(text_width(text, SMALL_SIZE) + 1, SMALL_SIZE, anchors)
        self.sheet.text(place.box.centre, text, SMALL_SIZE, ha="center", color=color, style=style)
        if len(leader := along(place.leader)) > _NEAR:
            self.sheet.lines([place.leader], color, 0.4)
            self._room.add_line(leader)

    def _routes(self) -> list[np.ndarray]:
        """Arrows avoid the names where they can. The names then make way for them."""
        plan = self._room.copy()
        for tip in self._names:
            plan.add_text(self._name_box(tip, self.at[tip][0]))
        for node in self._fork_support():
            plan.add_text(Box.around(self.at[node] + (7, 0), 10, 4))
        curves = []
        for source, target in self._skeleton.arrows:
            curves.append(route(self.at[source], self.at[target], plan, self._arrow_bounds))
            plan.add_line(curves[-1])
        return curves

    def _name_box(self, tip: str, start: float) -> Box:
        y, half = self.at[tip][1], 0.55 * NAME_SIZE
        return Box(start + _GAP, y - half, start + _GAP + self._widths[tip], y + half)

    def _draw_names(self, colors: Colors, arrows: np.ndarray) -> None:
        leaders = []
        for tip, name in self._names.items():
            start, y = self.at[tip]
            for x in np.sort(arrows[np.abs(arrows[:, 1] - y) < 0.6 * NAME_SIZE, 0]):
                if start < x < start + self._widths[tip] + 2 * _GAP:
                    start = x
            box = self._name_box(tip, start)
            style = {"color": colors.get(tip, INK)}
            if not self._skeleton.below(tip):
                style = {"color": MUTED, "style": "italic"}
            self.sheet.text((box.left, y), name, NAME_SIZE, **style)
            self._room.add_text(box)
            if start > self.at[tip][0] + _GAP:
                leaders.append(np.array([self.at[tip], (start + 2, y)]))
                self._room.add_line(along(leaders[-1]))
            if tip in colors:
                self.sheet.marks([self.at[tip]], "o", 3.4, color=colors[tip])
        self.sheet.lines(leaders, MUTED, 0.6, linestyles=[(0, (1, 2))], zorder=1)

    def _draw_arrow(self, number: int, curve: np.ndarray) -> None:
        weight = self._scene.weights[number]
        color, (shaft, head) = _arrow_color(weight), shaft_and_head(curve)
        dashes = [_DOTS] if weight.doubtful else "solid" if weight.determined else [_DASHES]
        self.sheet.lines([shaft], color, 1.5, linestyles=dashes, zorder=3, gid=f"arrow-{number}")
        self.sheet.shapes([head], color, zorder=3)
        self.sheet.marks([curve[0]], "o", 2.6, color=color, zorder=3)
        self._room.add_line(curve)
        for end, size in ((curve[0], 4), (head.mean(0), 7)):
            self._room.add_text(Box.around(end, size, size))

    def _label_arrow(self, number: int, curves: Sequence[np.ndarray]) -> None:
        weight, anchors = self._scene.weights[number], lone_points(curves, number)
        lines = [f"{self._scene.tag(number)}: {weight.estimate}", *weight.remarks]
        color = _arrow_color(weight)
        text, height = "\n".join(lines), NOTE_SIZE * LINE_HEIGHT * len(lines)
        *_, box, (edge, anchor) = self._room.place(
            text_width(text, NOTE_SIZE) + 6, height + self._clearance, anchors
        )
        frame = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": color, "lw": self.sheet.scale}
        self.sheet.text(box.centre, text, NOTE_SIZE, ha="center", va="center", bbox=frame)
        inside = np.clip(edge, np.add(box[:2], 4), np.subtract(box[2:], 4))
        self.sheet.lines([[inside, anchor]], color, 0.7, zorder=3)
        self._room.add_line(along(np.array([edge, anchor])))

    def _is_doubtful(self, node: str) -> bool:
        share = self._scene.clade_support.get(self._skeleton.below(node), 1)
        return self._scene.converged is not None and share <= SURE

    def _fork_support(self) -> dict[str, float]:
        """Each clade's support, at the fork where it divides."""
        below, shares = self._skeleton.below, self._scene.clade_support
        return {
            node: shares[below(node)]
            for node, children in self._skeleton.children.items()
            if below(node) in shares and all(below(child) != below(node) for child in children)
        }


def _arrow_color(weight: Weight) -> Color:
    return weight_color(weight.value) if weight.determined and weight.value is not None else MUTED
