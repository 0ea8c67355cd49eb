"""Reading a drawn figure as a reader would, and graphs that are hard to draw."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import bayesmix
from bayesmix import Graph
from bayesmix._fit.design import Design
from bayesmix._fit.fitted import FittedGraph
from bayesmix._support.views import wrap
from bayesmix._values.dataset import Dataset
from bayesmix._values.moments import Moments

ODD_NAMES = [
    "$x_1^2$", "<b>A&amp;B</b>", "<script>alert(1)</script>", "Åland-é", "Ελλάδα", "a\\b{c}%",
    "--><!--", "{{ 7 * 7 }}",
]  # fmt: skip

# Each edge is "parent child drift [weight]".
AWKWARD = {
    "two populations": "r A .01, r B .01",
    "polytomy": "r O .02, r x .02, x A .01, x B 0, x C .03, x D .01",
    "no lengths": "r O 0, r x 0, x a 0, x b 0, a A 0, b B 0, a M 0 .7, b M 0 .3",
    "out of an admixed branch": (
        "r O .02, r x .02, x a .01, x b .01, a A .01, b c .01, b d .01, c B .01, a m 0 .6, "
        "c m 0 .4, m s .01, s M .01, d C .01, d n 0 .8, s n 0 .2, n N .01"
    ),
    "out of a migration": (
        "r O .02, r x .02, x a .01, x g .02, a A .01, a y .01, y m 0 .7, y z .01, z B .01, "
        "z n 0 .9, g m 0 .3, g n 0 .1, m M .01, n N .01"
    ),
    "drift on a migration": (
        "r O .02, r x .02, x a .01, x b .01, a A .01, b B .01, a m .01 .7, b m .03 .3, m M .01"
    ),
    "ends that meet": (
        "r O .02, r s .02, s u 0, u m 0 .6, s m 0 .4, m M .01, r b .01, b B .01, b n 0 .8, "
        "u n 0 .2, n N .01"
    ),
    "sisters": (
        "r O .02, r x .02, x y .01, x C .02, y a .01, a A .01, y m 0 .7, a m 0 .3, m B .01"
    ),
}


def awkward(name):
    return Graph(edge.split() for edge in AWKWARD[name].split(", "))


def random_graph(populations, migrations, seed):
    """Random joins, then migrations between any two branches, with some drifts zero."""
    rng = np.random.default_rng(seed)

    def drift():
        return rng.exponential(0.004) * (rng.random() > 0.15)

    lineages, edges = list(populations), []
    for k in range(len(populations) - 1):
        edges += [(f"j{k}", lineages.pop(rng.integers(len(lineages))), drift(), 1) for _ in "ab"]
        lineages.append(f"j{k}")
    while len(Graph(edges).migrations) < migrations:
        i, j = rng.choice(len(edges), 2, replace=False)
        source, mixed, weight = f"s{len(edges)}", f"m{len(edges)}", rng.uniform(0.02, 0.48)
        trial = [edge for k, edge in enumerate(edges) if k not in (i, j)]
        trial += [(edges[i][0], source, drift(), 1), (source, *edges[i][1:])]
        trial += [(edges[j][0], mixed, 0, 1 - weight), (mixed, *edges[j][1:])]
        trial.append((source, mixed, 0, weight))
        try:
            edges = Graph(trial).edges
        except bayesmix.InputError:
            continue
    return Graph(edges)


def exact_fit(graph, error=1e-4):
    """The graph fitted to its own covariance, given as a matrix without blocks."""
    design = Design.of(graph, graph.populations)
    covariance = design.covariance(design.drift, design.weight)
    moments = Moments(covariance, np.full_like(covariance, error))
    return wrap(FittedGraph(Dataset(graph.populations, moments), design))


def renamed(graph, names):
    new = dict(zip(graph.populations, names, strict=True))
    return Graph((edge.parent, new.get(edge.child, edge.child), *edge[2:]) for edge in graph.edges)


def drawn_texts(ax):
    """Each text that is really rendered, with its box in pixels."""
    renderer, seen = FigureCanvasAgg(ax.figure).get_renderer(), {}
    draw_text = renderer.draw_text

    def recording(*args, mtext=None, **kwargs):
        draw_text(*args, mtext=mtext, **kwargs)
        seen[mtext] = None

    renderer.draw_text = recording
    ax.figure.draw(renderer)
    # Text of several lines is passed to the renderer without its artist.
    several = [text for text in ax.figure.findobj(Text) if "\n" in text.get_text()]
    several = [text for text in several if text.get_visible()]
    texts = [text for text in (*seen, *several) if text is not None]
    return [(text.get_text(), text.get_window_extent(renderer)) for text in texts]


def collisions(ax):
    """Pairs of texts that overlap, and texts that leave the figure."""
    # A text's box is taller than its ink by about a pixel at each side.
    texts = [(text, box.padded(-0.5, -0.08 * min(box.size))) for text, box in drawn_texts(ax)]
    page = ax.figure.bbox
    cut = [text for text, box in texts if not (page.contains(*box.p0) and page.contains(*box.p1))]
    low, high = np.array([box.get_points() for _, box in texts]).transpose(1, 0, 2)
    overlap = ((low[:, None] < high) & (low < high[:, None])).all(2)
    return cut + [(texts[i][0], texts[j][0]) for i, j in np.argwhere(np.triu(overlap, 1))]


def words(ax):
    return " ".join(text.get_text().replace("\n", " ") for text in ax.figure.findobj(Text))
