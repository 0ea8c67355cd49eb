"""Finding room for labels and for the curves of migrations, on a grid of one cell to the point."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

_TEXT, _LINE = 100, 1
_REACHES = (14, 60, 200)
_LEADERS_TRIED = 150

_HEAD_LENGTH = 7
_BULGES = (5, 10, 16, 26, 40, 60)
_SHORTEST = 20
_APART = 12
_BESIDE = np.indices((7, 7)).reshape(2, -1).T - 3
_T = np.linspace(0, 1, 24)[:, None]
_BEZIER = np.hstack([(1 - _T) ** 3, 3 * _T * (1 - _T) ** 2, 3 * _T**2 * (1 - _T), _T**3])


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def around(cls, centre: np.ndarray, width: float, height: float) -> "Box":
        x, y = centre
        return cls(x - width / 2, y - height / 2, x + width / 2, y + height / 2)

    @property
    def centre(self) -> tuple[float, float]:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    def line_to(self, point: np.ndarray) -> np.ndarray:
        """The two ends of the shortest line from the box to the point."""
        return np.array([np.clip(point, self[:2], self[2:]), point])


class Place(NamedTuple):
    """A box, and the leader from it to what it labels, with how much each runs over."""

    covered: int
    crossed: int
    cost: float
    box: Box
    leader: np.ndarray


def along(path: np.ndarray) -> np.ndarray:
    """Points at most one point apart along a line through these corners."""
    distance = np.r_[0, np.hypot(*np.diff(path, axis=0).T).cumsum()]
    steps = np.linspace(0, distance[-1], math.ceil(distance[-1]) + 2)
    return np.column_stack([np.interp(steps, distance, values) for values in path.T])


class Room:
    """What has been drawn so far. To cover a line is bad, and to cover text is much worse."""

    def __init__(self, width: float, height: float) -> None:
        self._taken = np.zeros((int(width), int(height)), np.int16)

    def copy(self) -> "Room":
        room = Room(*self._taken.shape)
        room._taken[:] = self._taken
        return room

    def add_text(self, box: Box) -> None:
        left, top = (max(math.floor(edge), 0) for edge in box[:2])
        self._taken[left : math.ceil(box.right), top : math.ceil(box.bottom)] = _TEXT

    def add_line(self, points: np.ndarray) -> None:
        """``points`` are from `along`."""
        cells = self._cells(points)
        self._taken[cells] = np.maximum(self._taken[cells], _LINE)

    def crossing(self, points: np.ndarray) -> tuple[int, int]:
        """How many of the points lie on text, and how many on lines."""
        values = self._taken[self._cells(points)]
        on_text = int((values >= _TEXT).sum())
        return on_text, int(np.count_nonzero(values)) - on_text

    def place(self, width: float, height: float, anchors: np.ndarray) -> Place:
        """Take a free box near the anchors whose leader crosses no text, or else the least bad."""
        places = []
        for reach in (*_REACHES, max(self._taken.shape)):
            places.append(self._best_within(reach, (width, height), anchors))
            if not places[-1].covered and (not places[-1].crossed or reach >= _REACHES[1]):
                break
        best = min(places, key=lambda place: (place.covered, place.cost))
        self.add_text(best.box)
        return best

    def _best_within(self, reach: int, size: tuple[float, float], anchors: np.ndarray) -> Place:
        cells = np.minimum(np.ceil(size).astype(int) + 1, self._taken.shape)
        centres, covered = self._candidates(cells, anchors, reach)
        centres = centres[covered == covered.min()]
        offsets = np.abs(centres[:, None] - anchors)
        gaps = np.linalg.norm(np.maximum(offsets - cells / 2, 0), axis=2)
        distance = (gaps + 0.2 * np.linalg.norm(offsets, axis=2)).ravel()
        ranked, best = np.argsort(distance, kind="stable"), None
        for k in ranked[np.unique(np.geomspace(1, len(ranked), _LEADERS_TRIED).astype(int)) - 1]:
            if best and distance[k] >= best.cost:
                break
            box = Box.around(centres[k // len(anchors)], *size)
            leader = box.line_to(anchors[k % len(anchors)])
            on_text, on_lines = self.crossing(along(leader)[:-2])
            cost = distance[k] + 20 * on_text + 3 * on_lines
            if not best or cost < best.cost:
                best = Place(covered.min(), on_text, cost, box, leader)
        assert best
        return best

    def _candidates(
        self, size: np.ndarray, anchors: np.ndarray, reach: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The centres of the boxes within reach, and how much each would cover."""
        last = np.array(self._taken.shape)
        low = np.clip(anchors.min(0).astype(int) - size - reach, 0, last - size)
        high = np.clip(anchors.max(0).astype(int) + size + reach, low + size, last)
        window = self._taken[low[0] : high[0], low[1] : high[1]]
        sums = np.pad(window.cumsum(0).cumsum(1), ((1, 0), (1, 0)))
        w, h = size
        step = 1 if reach == _REACHES[0] else 3
        covered = (sums[w:, h:] - sums[:-w, h:] - sums[w:, :-h] + sums[:-w, :-h])[::step, ::step]
        corners = np.indices(covered.shape).reshape(2, -1).T * step + low
        return corners + size / 2, covered.ravel()

    def _cells(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = np.clip(points.astype(int), 0, np.array(self._taken.shape) - 1).T
        return x, y


def route(start: np.ndarray, end: np.ndarray, room: Room, bounds: Box) -> np.ndarray:
    """Points along the curve that runs over the least of what is drawn, and stays in bounds."""

    def cost(points: np.ndarray) -> float:
        outside = ((points < bounds[:2]) | (points > bounds[2:])).sum()
        middle = points[4:-4]
        on_text = room.crossing(middle)[0]
        beside_lines = room.crossing((middle[::2, None] + _BESIDE).reshape(-1, 2))[1]
        return 1000 * outside + 1.5 * on_text + 0.6 * beside_lines + 0.5 * len(points)

    curves = (along(_BEZIER @ controls) for controls in _controls(start, end))
    return min((points for points in curves if len(points) > _SHORTEST), key=cost)


def shaft_and_head(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The line, cut short of the tip, and the three corners of the arrowhead."""
    tip, base = points[-2], points[-2 - _HEAD_LENGTH]
    across = (tip - base)[::-1] * (0.42, -0.42)
    shaft = points[:-_HEAD_LENGTH]
    return np.vstack([shaft[:-1:3], shaft[-1]]), np.array([tip, base + across, base - across])


def lone_points(curves: Sequence[np.ndarray], number: int) -> np.ndarray:
    """Points on one curve where a label could not be taken for that of another."""
    curve = curves[number][:-_HEAD_LENGTH]
    points = curve[(np.linspace(0.15, 0.9, 12) * len(curve)).astype(int)]
    apart = np.full(len(points), float(_APART))
    for other in (*curves[:number], *curves[number + 1 :]):
        apart = np.minimum(apart, np.linalg.norm(points[:, None] - other, axis=2).min(1))
    return points[apart >= 0.8 * apart.max()]


def _controls(start: np.ndarray, end: np.ndarray) -> Iterator[np.ndarray]:
    """Arcs to either side. Ends that nearly meet get a loop, so that there is something to see."""
    length = float(np.hypot(*(end - start)))
    forward = (end - start) / length if length > 0.5 else np.array([1.0, 0.0])
    inward = forward * (length / 4 - max(_SHORTEST - length, 0) * 0.8)
    for bulge in _BULGES:
        for side in (1, -1):
            out = side * bulge * forward[::-1] * (1, -1)
            yield np.array([start, start + inward + out, end - inward + out, end])
