"""The drift tree and the layered graph say what the graph says, and can be read."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import same_color

import bayesmix
from bayesmix import InputError, plot
from bayesmix._compare.support import Replicates
from bayesmix._plots.room import along
from tests.support.figures import (
    AWKWARD,
    awkward,
    collisions,
    drawn_texts,
    exact_fit,
    random_graph,
    words,
)

DRAWINGS = [plot.drift_tree, plot.layered_graph]


def lines(ax, kind):
    return [each for each in ax.collections if (each.get_gid() or "").startswith(kind)]


def paths(ax, kind):
    return [path for each in lines(ax, kind) for path in each.get_segments()]


def names_from_top(ax, graph):
    texts = sorted(ax.texts, key=lambda text: text.get_position()[1])
    return [text.get_text() for text in texts if text.get_text() in graph.populations]


def tip(ax, name):
    """The right end of the branches on the row of this name."""
    (row,) = (text.get_position()[1] for text in ax.texts if text.get_text() == name)
    ends = np.vstack(paths(ax, "branches") + paths(ax, "loose"))
    return ends[np.isclose(ends[:, 1], row), 0].max(), row


def crossed_names(ax, graph):
    drawn = paths(ax, ("branches", "loose", "arrow"))
    points = np.vstack([along(ax.transData.transform(path)) for path in drawn])
    names = [(text, box) for text, box in drawn_texts(ax) if text in graph.populations]
    return [name for name, box in names if box.padded(-1).count_contains(points)]


def test_tips_lie_at_their_drift_from_the_root_and_the_arrow_joins_its_ends():
    ax = plot.drift_tree(awkward("out of an admixed branch"))
    drifts = {"O": 0.02, "A": 0.04, "M": 0.05, "B": 0.05, "C": 0.05, "N": 0.05}
    assert {name: tip(ax, name)[0] for name in drifts} == pytest.approx(drifts)
    into_m, into_n = paths(ax, "arrow")
    assert into_m[0] == pytest.approx((0.04, tip(ax, "B")[1]))
    assert into_n[0] == pytest.approx((0.04, tip(ax, "M")[1]))
    # The line stops where its head begins, seven points short.
    for arrow, end in ((into_m, (0.03, tip(ax, "M")[1])), (into_n, (0.04, tip(ax, "N")[1]))):
        gap = np.diff(ax.transData.transform([arrow[-1], end]), axis=0) * 72 / ax.figure.dpi
        assert np.hypot(*gap[0]) < 8


def test_a_very_long_unsampled_lineage_is_cut_and_says_so():
    edges = awkward("out of a migration").edges
    ax = plot.drift_tree(
        bayesmix.Graph(e._replace(drift=5) if e.child == "g" else e for e in edges)
    )
    assert "unsampled, cut from 5" in words(ax)
    assert ax.get_xlim()[1] < 2 * tip(ax, "B")[0]


def test_the_scale_bar_is_ten_mean_standard_errors(example_fit):
    (bar,) = paths(plot.drift_tree(example_fit), "scale-bar")
    assert np.ptp(bar[:, 0]) == pytest.approx(10 * example_fit.data.standard_errors.values.mean())


def test_every_edge_of_the_layered_graph_runs_to_the_right():
    ax = plot.layered_graph(random_graph("ABCDEFGH", 4, seed=1))
    edges = paths(ax, "branches") + paths(ax, "arrow")
    assert len(paths(ax, "arrow")) == 4
    assert all(path[-1, 0] > path[0, 0] for path in edges)


def test_the_layered_graph_writes_each_drift():
    ax = plot.layered_graph(awkward("polytomy"))
    numbers = sorted(text.get_text() for text in ax.texts if text.get_text().isdigit())
    assert numbers == ["0", "10", "10", "20", "20", "30"]
    assert "drift × 1,000." in words(ax)


@pytest.mark.parametrize("draw", DRAWINGS)
@pytest.mark.parametrize("name", AWKWARD)
def test_any_graph_is_drawn_whole(draw, name):
    graph = awkward(name)
    ax = draw(graph)
    assert sorted(names_from_top(ax, graph)) == list(graph.populations)
    assert len(paths(ax, "arrow")) == len(graph.migrations)
    assert ("unsampled" in words(ax)) == (name in ("out of a migration", "drift on a migration"))
    assert not collisions(ax)


@pytest.mark.parametrize("draw", DRAWINGS)
@pytest.mark.parametrize(
    ("size", "migrations", "stem"), [(5, 4, "P"), (12, 6, "Population_"), (37, 8, "W" * 40)]
)
def test_nothing_collides_on_random_graphs(draw, size, migrations, stem):
    graph = random_graph([f"{stem[: 1 + 7 * k % 41]}{k}" for k in range(size)], migrations, size)
    ax = draw(exact_fit(graph))
    assert not collisions(ax)
    assert not crossed_names(ax, graph)


def test_nothing_collides_at_82_populations_with_support(shared_data):
    data = bayesmix.read_data(shared_data / "sim82/counts.gz", block_size=500)
    fit = bayesmix.fit(data, bayesmix.read_graph(shared_data / "sim82/truth.tsv"))
    support = Replicates(fit.graph, (fit.graph,), 1)
    for draw in DRAWINGS:
        ax = draw(fit, support=support)
        assert not collisions(ax)
        assert not crossed_names(ax, fit.graph)
    assert not collisions(plot.residuals(fit))


@pytest.mark.parametrize("draw", DRAWINGS)
def test_a_small_axes_of_the_user_holds_the_whole_drawing(draw):
    figure, (ax, other) = pyplot.subplots(1, 2, figsize=(7, 3), dpi=200)
    other.remove()
    assert draw(random_graph([f"P{k}" for k in range(30)], 3, seed=2), ax=ax) is ax
    assert pyplot.get_fignums() == [figure.number]
    assert not collisions(ax)
    assert all(
        ax.bbox.contains(*box.p0) and ax.bbox.contains(*box.p1) for _, box in drawn_texts(ax)
    )


def test_labels_stay_apart_when_the_figure_is_made_smaller_afterwards(example_fit):
    ax = plot.drift_tree(example_fit)
    ax.figure.set_size_inches(ax.figure.get_size_inches() * (0.65, 0.8))
    assert not collisions(ax)


@pytest.mark.parametrize("draw", DRAWINGS)
def test_what_the_data_do_not_determine_is_flagged_and_has_no_number(draw, example_fit):
    ax = draw(exact_fit(awkward("sisters")))
    assert "M1: not determined" in words(ax)
    assert "0.30" not in words(ax)
    assert tip(ax, "B")[1] in [path[-1, 1] for path in paths(ax, "loose")]
    assert tip(ax, "C")[1] not in [path[-1, 1] for path in paths(ax, "loose")]
    assert "determine" not in words(draw(example_fit))


def test_arrows_show_the_jackknife_or_the_posterior(analysis):
    fitted, sampled = words(plot.drift_tree(analysis.fit)), words(plot.drift_tree(analysis))
    for k, row in enumerate(analysis.migrations.itertuples(), 1):
        assert f"M{k}: {row.weight_ml:.2f} ± {row.jackknife_se:.2f}" in fitted
        assert f"M{k}: {row.mean:.2f} ({row.lower:.2f}–{row.upper:.2f})" in sampled
    assert "conditional on this graph" in fitted
    assert "conditional on this graph" in sampled


def test_a_heavier_arrow_is_darker():
    ax = plot.drift_tree(awkward("out of an admixed branch"))
    heavy, light = (each.get_color()[0, :3] for each in lines(ax, "arrow"))
    assert heavy @ (0.3, 0.6, 0.1) < light @ (0.3, 0.6, 0.1) - 0.1


def test_support_stands_at_its_fork_and_on_its_arrow():
    graph = awkward("drift on a migration")
    other = bayesmix.from_newick("(O:1,(A:1,(B:1,M:1):1):1);")
    support = Replicates(graph, (graph, graph, graph, other), 1)
    ax = plot.drift_tree(graph, support=support)
    assert "support 75%" in words(ax)
    (place,) = (text.get_position() for text in ax.texts if text.get_text() == "75")
    assert place[1] == pytest.approx((tip(ax, "A")[1] + tip(ax, "M")[1]) / 2, abs=4)
    with pytest.raises(InputError, match="another graph"):
        plot.drift_tree(other, support=support)


@pytest.mark.parametrize("draw", DRAWINGS)
def test_order_and_colours(draw):
    graph = bayesmix.from_newick("(O,((A,B),(C,D)));")
    ax = draw(graph, order=["D", "C", "A", "B", "O"], colors={"C": "teal"})
    assert names_from_top(ax, graph) == ["D", "C", "A", "B", "O"]
    assert [t.get_text() for t in ax.texts if same_color(t.get_color(), "teal")] == ["C"]
    assert names_from_top(draw(graph, order=["B", "D", "A"]), graph) == list("BADCO")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": ["Lakes"]}, "Did you mean 'Lake'"),
        ({"order": ["Lake", "Hill", "Lake"]}, "'Lake' more than once"),
        ({"colors": {"Sea": "red"}}, "'Sea' is not among"),
        ({"colors": {"Lake": "sparkly"}}, "'sparkly' for 'Lake'"),
    ],
)
def test_bad_options_are_refused_before_a_figure_is_made(example_fit, options, message):
    for draw in (*DRAWINGS, plot.residuals):
        with pytest.raises(InputError, match=message):
            draw(example_fit, **options)
    assert not pyplot.get_fignums()
