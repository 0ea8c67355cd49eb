"""Figures as files, made without pyplot and the same whatever the user's matplotlib settings.

`write_figure` takes short cuts, and the tests hold its files to those of matplotlib's own saving.
"""

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import matplotlib as mpl
import numpy as np
from isal import isal_zlib
from matplotlib.artist import Artist
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D, Transform

from bayesmix._fit.fitted import FittedGraph
from bayesmix._plots.charts import draw_choice
from bayesmix._plots.graphs import draw_drift_tree
from bayesmix._plots.lettering import missing_letters_ignored, use_small_fonts
from bayesmix._plots.scene import Skeleton, scene_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmix._compare.choice import CrossValidation
    from bayesmix._compare.support import Replicates

# For each format, the metadata to leave out so that the same figure gives the same bytes.
FORMATS: dict[str, dict[str, None]] = {
    "svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]),
    "pdf": {"CreationDate": None},
    "png": {},
}
# Text stays text, so that it can be searched and edited.
_SAVING: Any = {"svg.fonttype": "none", "svg.hashsalt": "bayesmix", "pdf.fonttype": 42}
_DPI, _MOST_PIXELS = 300, 12e6
# All that these figures ask of a renderer. They have no image, and clip only to rectangles.
_RECORDED = (
    *("draw_path", "draw_markers", "draw_path_collection", "draw_quad_mesh", "draw_text"),
    *("open_group", "close_group", "start_rasterizing", "stop_rasterizing"),
)


def rendered(figure: Any, kind: str, **options: Any) -> bytes:
    """The figure in one of `FORMATS`."""
    content = io.BytesIO()
    with mpl.rc_context(_SAVING), missing_letters_ignored():
        figure.savefig(content, format=kind, dpi=_dpi(figure), metadata=FORMATS[kind], **options)
    return content.getvalue()


def write_figure(folder: Path, name: str, ax: "Axes", *kinds: str) -> None:
    """Save a figure that no user holds, and that may therefore be changed for speed."""
    figure = cast(Figure, ax.figure)
    if len(kinds) > 1:
        use_small_fonts(figure)
        figure = _laid_out(figure)
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    for kind in kinds:
        content = _png(figure) if kind == "png" else rendered(figure, kind)
        (folder / "figures" / f"{name}.{kind}").write_bytes(content)


def _laid_out(figure: Figure) -> Figure:
    """The same picture as a list of strokes, since placing them is half the work of each format."""
    strokes, size = _Strokes(), (figure.get_figwidth(), figure.get_figheight())
    replayed = Figure(size, frameon=False)
    figure.set_dpi(72)
    with missing_letters_ignored():
        figure.draw(strokes)
    replayed.add_artist(_Replay(strokes.calls))
    return replayed


class _Strokes(RendererBase):
    """A renderer that only notes its calls, with a unit of one point."""

    def __init__(self) -> None:
        super().__init__()
        self.calls: list[tuple[str, tuple[Any, ...], dict[str, Any]]] = []
        for method in _RECORDED:
            setattr(self, method, partial(self._note, method))

    def flipy(self) -> bool:
        return False

    def _note(self, method: str, /, *arguments: Any, **named: Any) -> None:
        kept = (copy(x) if isinstance(x, GraphicsContextBase) else x for x in arguments)
        self.calls.append((method, tuple(kept), named))


class _Replay(Artist):
    """Repeats the calls on another renderer, in that one's unit."""

    def __init__(self, calls: list[tuple[str, tuple[Any, ...], dict[str, Any]]]) -> None:
        super().__init__()
        self._calls = calls

    def draw(self, renderer: Any) -> None:
        for method, arguments, named in self._calls:
            if method.startswith("draw"):
                # The unit changes while a vector format makes pixels of many cells.
                scale = Affine2D().scale(renderer.points_to_pixels(1))
                style = arguments[0]
                rest: list[Any] = [
                    x + scale if isinstance(x, Transform) else x for x in arguments[1:]
                ]
                (context := renderer.new_gc()).copy_properties(style)
                if (clip := style.get_clip_rectangle()) is not None:
                    context.set_clip_rectangle(clip.transformed(scale))
                if method == "draw_text":
                    x, y = scale.transform(rest[:2])
                    rest[:2] = (
                        x,
                        renderer.get_canvas_width_height()[1] - y if renderer.flipy() else y,
                    )
                arguments = (context, *rest)
            getattr(renderer, method)(*arguments, **named)


def _dpi(figure: Figure) -> int:
    return min(_DPI, int((_MOST_PIXELS / figure.get_size_inches().prod()) ** 0.5))


def _png(figure: Figure) -> bytes:
    """Pillow takes ten times as long as ISA-L to pack these pixels, for a file a tenth smaller."""
    figure.set_dpi(dpi := _dpi(figure))
    canvas = FigureCanvasAgg(figure)
    with missing_letters_ignored():
        canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    height, width, _ = pixels.shape
    # Each row starts with the number of its filter, which is 0 for none.
    packer = isal_zlib.compressobj()
    rows = b"".join(packer.compress(b"\0" + row.tobytes()) for row in pixels) + packer.flush()
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0),  # 8 bits each of RGBA
        b"pHYs" + struct.pack(">2IB", *[round(dpi / 0.0254)] * 2, 1),  # pixels to the metre
        b"IDAT" + rows,
        b"IEND",
    )
    framed = ((len(x) - 4).to_bytes(4) + x + isal_zlib.crc32(x).to_bytes(4) for x in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


@contextmanager
def default_style() -> Iterator[None]:
    with mpl.rc_context():
        mpl.rcdefaults()
        # No figure has a title, and finding a place for one would measure every label again.
        mpl.rcParams["axes.titley"] = 1
        yield


def write_graph_figure(
    folder: Path,
    fit: FittedGraph,
    *,
    support: "Replicates | None" = None,
    choice: "CrossValidation | None" = None,
) -> None:
    """The few figures of a search, as SVG, into a scratch folder."""
    with default_style():
        ax = draw_drift_tree(Figure, scene_of(fit, None, support), Skeleton(fit.graph), {})
        write_figure(folder, "graph", ax, "svg")
        if choice is not None:
            write_figure(folder, "migration_choice", draw_choice(Figure, choice), "svg")
