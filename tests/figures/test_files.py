"""Saved figures: their formats, and names that stay text."""

import io
import re
import subprocess
import sys
from base64 import b64decode
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib import font_manager
from PIL import Image

from bayesmix import BayesmixWarning, InputError, plot
from bayesmix._plots import files, heat_maps, lettering
from tests.support.figures import ODD_NAMES, exact_fit, random_graph, renamed


def svg_texts(path):
    return [text.text for text in ElementTree.parse(path).iterfind(".//{*}text")]


@pytest.mark.parametrize(
    ("kind", "start"), [("svg", b"<?xml"), ("PDF", b"%PDF"), ("png", b"\x89PNG")]
)
def test_each_format_is_written_and_is_the_same_every_time(example_fit, tmp_path, kind, start):
    first, second = tmp_path / f"new/a.{kind}", tmp_path / f"b.{kind}"
    plot.save(plot.drift_tree(example_fit), first)
    plot.save(plot.drift_tree(example_fit), second)
    assert first.read_bytes().startswith(start)
    assert first.read_bytes() == second.read_bytes()


def test_another_format_is_refused(example_fit, tmp_path):
    with pytest.raises(InputError, match=r"\.svg, \.pdf or \.png"):
        plot.save(plot.drift_tree(example_fit), tmp_path / "graph.docx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("draw", [plot.drift_tree, plot.layered_graph, plot.residuals])
def test_names_stay_text(example_fit, tmp_path, draw):
    plot.save(draw(exact_fit(renamed(example_fit.graph, ODD_NAMES))), tmp_path / "figure.svg")
    assert set(ODD_NAMES) <= set(svg_texts(tmp_path / "figure.svg"))


def test_two_dollar_signs_in_the_name_of_a_migration_are_not_mathematics(example_fit, tmp_path):
    names = [rf"$\no{name}$" for name in example_fit.graph.populations]
    plot.save(plot.weights(exact_fit(renamed(example_fit.graph, names))), tmp_path / "figure.svg")
    assert r"→ $\noLake$" in svg_texts(tmp_path / "figure.svg")


def test_a_letter_that_no_font_has_gives_one_warning_and_is_kept(example_fit, tmp_path):
    names = ["\U0010fff0\U0010fff1", "bell\a", *"CDEFGH"]
    with pytest.warns(BayesmixWarning, match="No font") as caught:
        plot.save(plot.drift_tree(renamed(example_fit.graph, names)), tmp_path / "figure.svg")
    assert len(caught) == 1
    assert {names[0], "bell\ufffd"} <= set(svg_texts(tmp_path / "figure.svg"))


def test_a_letter_that_the_usual_font_lacks_is_taken_from_another(example_fit, recwarn):
    # This one is in the STIX fonts that come with matplotlib.
    names = ["\N{HIRAGANA LETTER NO}", *"BCDEFGH"]
    plot.drift_tree(renamed(example_fit.graph, names)).figure.canvas.draw()
    assert not recwarn.list


def test_the_settings_of_the_user_are_left_alone(example_fit, tmp_path):
    before = dict(matplotlib.rcParams)
    plot.save(plot.drift_tree(example_fit), tmp_path / "graph.svg")
    assert dict(matplotlib.rcParams) == before


def test_the_figure_of_a_search_needs_neither_pyplot_nor_pandas(tmp_path):
    script = """
import pathlib, sys, bayesmix
from bayesmix._plots.files import write_graph_figure
from bayesmix._support.views import unwrap
write_graph_figure(pathlib.Path(sys.argv[1]), unwrap(bayesmix.fit(*bayesmix.example())))
assert not {"matplotlib.pyplot", "pandas"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    assert "Lake" in svg_texts(tmp_path / "figures/graph.svg")


def pixels(content):
    """Averaged over squares of 8, since text may move by a part of a pixel."""
    with Image.open(io.BytesIO(content)) as image:
        return np.asarray(image.reduce(8), int)


@pytest.mark.parametrize("draw", [plot.drift_tree, plot.residuals])
def test_the_quick_files_of_a_run_are_those_that_matplotlib_saves(tmp_path, monkeypatch, draw):
    """The cells of a large heat map are pixels, also in the vector formats."""
    monkeypatch.setattr(files, "_DPI", 150)
    monkeypatch.setattr(heat_maps, "_MOST_VECTOR_CELLS", 10)
    names = ["\N{HIRAGANA LETTER NO}", "Ελλάδα", "Åland", "A", "B", "C"]
    ax = draw(exact_fit(random_graph(names, 1, seed=1)))
    plain = {kind: files.rendered(ax.figure, kind) for kind in ("svg", "png")}
    files.write_figure(tmp_path, "quick", ax, *files.FORMATS)
    quick = {kind: (tmp_path / f"figures/quick.{kind}").read_bytes() for kind in files.FORMATS}
    assert np.abs(pixels(quick["png"]) - pixels(plain["png"])).mean() < 0.5
    assert svg_texts(io.BytesIO(quick["svg"])) == svg_texts(io.BytesIO(plain["svg"]))
    images = [re.findall(rb"base64,([^\"]*)", each["svg"]) for each in (quick, plain)]
    assert len(images[0]) == len(images[1]) == 2 * (draw is plot.residuals)
    for ours, theirs in zip(*images, strict=True):
        assert np.abs(pixels(b64decode(ours)) - pixels(b64decode(theirs))).mean() < 0.5
    assert b"/FontFile2" in quick["pdf"]


def test_a_damaged_small_font_is_made_anew_and_no_cache_is_needed(tmp_path, monkeypatch):
    whole, small_font = font_manager.findfont("DejaVu Sans"), lettering._small_font.__wrapped__
    monkeypatch.setattr(lettering, "get_cachedir", lambda: tmp_path)
    path = small_font(whole)
    path.write_bytes(path.read_bytes()[:100])
    assert font_manager.get_font(small_font(whole)).get_char_index(ord("Å"))
    monkeypatch.setattr(lettering, "get_cachedir", lambda: path / "no folder")
    assert small_font(whole) is None
