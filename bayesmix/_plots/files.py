"""Figures as files, made without pyplot and the same whatever the user's matplotlib settings."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
from matplotlib.figure import Figure

from bayesmix._fit.fitted import FittedGraph
from bayesmix._plots.charts import draw_choice
from bayesmix._plots.graphs import draw_drift_tree
from bayesmix._plots.lettering import missing_letters_ignored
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


def rendered(ax: "Axes", kind: str, **options: Any) -> bytes:
    """The figure that holds the axes, in one of `FORMATS`."""
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    dpi = min(_DPI, int((_MOST_PIXELS / figure.get_size_inches().prod()) ** 0.5))
    content = io.BytesIO()
    fonts = _without_layout_tables() if kind == "pdf" else nullcontext()
    with mpl.rc_context(_SAVING), missing_letters_ignored(), fonts:
        figure.savefig(content, format=kind, dpi=dpi, metadata=FORMATS[kind], **options)
    return content.getvalue()


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """A PDF places each letter itself, and trimming a font's rules for that takes half its time."""
    from fontTools.subset import Options

    usual = getattr(Options, "_drop_tables_default", [])
    dropped = [*usual, "GDEF", "GPOS", "GSUB", "MATH", "kern"]
    Options._drop_tables_default = dropped  # noqa: SLF001
    try:
        yield
    finally:
        Options._drop_tables_default = usual  # noqa: SLF001


def write_figure(folder: Path, name: str, ax: "Axes", kind: str) -> Path:
    path = folder / "figures" / f"{name}.{kind}"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(rendered(ax, kind))
    return path


@contextmanager
def default_style() -> Iterator[None]:
    with mpl.rc_context():
        mpl.rcdefaults()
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
