"""The key below a graph: the colour scale, and what each number and mark means."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesmix._plots.lettering import LINE_HEIGHT, wrapped
from bayesmix._plots.scene import NOT_CONVERGED, UNCALIBRATED, Scene
from bayesmix._plots.sheet import Sheet
from bayesmix._plots.style import LARGEST_WEIGHT, MUTED, NOTE_SIZE, SMALL_SIZE, weight_color
from bayesmix._values.claims import SURE

_MARGIN = 8
_BAR_WIDTH, _BAR_ROOM, _BAR_HEIGHT = 80, 106, 30
_STEPS = 25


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
    starts, right = np.linspace(0, 1, _STEPS, endpoint=False), _MARGIN + _BAR_WIDTH
    # Each step runs to the end of the bar, so that no seam shows between them.
    steps = [
        [(x, top + 6), (right, top + 6), (right, top + 13), (x, top + 13)]
        for x in _MARGIN + _BAR_WIDTH * starts
    ]
    sheet.shapes(steps, [weight_color((x + 0.5 / _STEPS) * LARGEST_WEIGHT) for x in starts])
    for share, side in ((0, "left"), (0.5, "center"), (1, "right")):
        at = (_MARGIN + share * _BAR_WIDTH, top + 19)
        sheet.text(at, f"{share * LARGEST_WEIGHT:g}", SMALL_SIZE, ha=side)
