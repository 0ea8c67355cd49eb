"""The posterior over graphs."""

import copy
import csv
import gzip
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmix._fit.fitted import Fit, FittedGraph
from bayesmix._graph_files.newick import to_newick
from bayesmix._graph_posterior.answers import Answers, Row, commonest
from bayesmix._graph_posterior.sampler import Sampled
from bayesmix._graph_posterior.schedule import AGREE
from bayesmix._graph_posterior.trace import RootedDraw, claims_of
from bayesmix._support.errors import InputError, require_populations, warn
from bayesmix._support.files import StrPath, replacing
from bayesmix._support.tables import guard_formula, html_card
from bayesmix._support.views import View, forwarded
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.claims import ADMIXED, CLADE, MIGRATION, SURE
from bayesmix._values.findings import Finding, warnings_of
from bayesmix._values.graph import Graph, fresh_names, numbered_repeats
from bayesmix._values.pruning import Pruning

if TYPE_CHECKING:
    import pandas as pd

_LAST_COLUMNS = ["disagreement", "converged"]
_GROUP_COLUMNS = ["populations", "probability", *_LAST_COLUMNS]
_EVENT_COLUMNS = ["probability", "sentence", "alternatives", "recipients", *_LAST_COLUMNS]
_MIGRATION_COLUMNS = ["source", "target", "probability", "mean", "lower", "upper", *_LAST_COLUMNS]

COLUMNS = ("chain", "draw", "parent", "child", "drift", "weight")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GraphDraws:
    """The chains' draws of whole graphs, and the answers that they give."""

    fit: FittedGraph
    seed: int
    findings: tuple[Finding, ...]
    sampled: Sampled
    answers: Answers
    checks: dict[str, Any]
    some_graph_fits: bool
    settings: dict[str, float]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The findings that are more than notes, as text."""
        return warnings_of(self.findings)

    @property
    def events(self) -> "pd.DataFrame":
        """Each episode of gene flow with a probability of 0.1 or more, the most probable first.

        ``alternatives`` is the smallest set of migrations that holds 95% of it, and ``probability``
        that one of them is in the graph. ``recipients`` has the probability of each, with the mean
        and 95% interval of the share of its ancestry that came this way. Both are lists of
        dictionaries. ``sentence`` says what is sure.
        """
        return _table(copy.deepcopy(self.event_rows), _EVENT_COLUMNS).rename_axis("event")

    @property
    def converged(self) -> bool:
        """Whether the chains agree within 0.1 on every probability, and each is steady."""
        return self.sampled.agreement.within()

    @property
    def disagreement(self) -> float:
        """The largest difference between the chains in any probability."""
        return self.sampled.agreement.disagreement

    @property
    def clades(self) -> "pd.DataFrame":
        """The probability that a group is a clade of the tree of main edges."""
        return _table(self.answers.rows(CLADE), _GROUP_COLUMNS)

    @property
    def admixed(self) -> "pd.DataFrame":
        """The probability that a population, or a clade's own branch, received a migration."""
        return _table(self.answers.rows(ADMIXED), _GROUP_COLUMNS)

    @property
    def migrations(self) -> "pd.DataFrame":
        """Each migration's probability, and its weight's mean and 95% interval where it exists."""
        return _table(self.answers.rows(MIGRATION), _MIGRATION_COLUMNS)

    @property
    def migration_count(self) -> "pd.Series":
        """The probability of each number of migrations."""
        import pandas as pd

        name = "probability" if self.converged else "probability (not converged)"
        return pd.Series(self.answers.counts(), name=name).rename_axis("migrations")

    @cached_property
    def graphs(self) -> tuple[Graph, ...]:
        """The draws, chain after chain."""
        return tuple(sample.state.graph(self.populations) for sample in self._samples)

    def probability(self, statement: Callable[[Graph], object]) -> float:
        """The share of draws for which ``statement(graph)`` is true.

        Examples
        --------
        >>> found = bayesmix.sample_graphs(data, root="Out", effort=0.25, seed=1)
        >>> found.probability(lambda graph: any("Lake" in m.target for m in graph.migrations)) > 0.9
        True
        """
        if not callable(statement):
            raise TypeError("The statement must be a function of a Graph, giving true or false.")
        truths = np.array([bool(statement(graph)) for graph in self.graphs])
        shares = truths.reshape(len(self.sampled.chains), -1).mean(1)
        if not self.converged or np.ptp(shares) > AGREE:
            each = " and ".join(f"{share:.2f}" for share in shares)
            warn([f"The chains have not converged, and give {each}. Raise the effort."])
        return float(truths.mean())

    def most_probable(
        self, populations: Iterable[str] | None = None, *, count: int = 5
    ) -> "pd.DataFrame":
        """The graphs that were drawn most often. Those with the same claims count as one.

        With ``populations``, each draw is first cut down to those: the posterior of their subgraph.
        The column ``graph`` has the best draw of each kind, and ``tree`` its main edges.
        """
        import pandas as pd

        rows = self._most_probable(populations, count)
        columns = ["probability", "migrations", "tree", *_LAST_COLUMNS, "graph"]
        return pd.DataFrame(rows, columns=columns)

    def to_arviz(self) -> Any:
        """The traces of the number of migrations, the factor on the noise, and ln L."""
        import xarray as xr

        from bayesmix._posterior.versions import to_arviz

        traces = {name: (("chain", "draw"), trace) for name, trace in self.traces.items()}
        chains, draws = self.traces["migrations"].shape
        posterior = xr.Dataset(traces, {"chain": range(chains), "draw": range(draws)})
        return to_arviz({"posterior": posterior}, {"seed": self.seed})

    def to_newick(self) -> str:
        """The summary graph's tree of main edges, with each clade's probability as its label."""
        rows = self.answers.of_graph(self.fit.graph)[0]
        support = {row["populations"]: row["probability"] for row in rows}
        return to_newick(self.fit.graph, extended=False, support=support)

    def save_draws(self, path: StrPath) -> None:
        """Write the draws as in graph_draws.tsv.gz."""
        write_draws(self.sampled.chains, self.populations, path)

    def __repr__(self) -> str:
        return f"<GraphPosterior: {self.headline}>"

    def html(self) -> str:
        notes = (*self.event_lines, *map(str, self.findings))
        return html_card(f"Posterior over graphs: {self.headline}", None, notes)

    @property
    def event_lines(self) -> list[str]:
        lines = [f"{r['label']}, {r['probability']:.2f}: {r['sentence']}" for r in self.event_rows]
        return lines or ["No event of gene flow has a probability of 0.1 or more."]

    @property
    def headline(self) -> str:
        state = "chains agree within" if self.converged else "NOT CONVERGED, chains differ by"
        return f"{len(self._samples):,} draws; {state} {self.disagreement:.2f}"

    @property
    def populations(self) -> tuple[str, ...]:
        return self.fit.graph.populations

    @property
    def _samples(self) -> list[RootedDraw]:
        return self.answers.samples

    @cached_property
    def event_rows(self) -> list[Row]:
        return self.answers.event_rows()

    @cached_property
    def traces(self) -> dict[str, np.ndarray]:
        rows = [(len(s.claims.admixtures), s.noise_factor, s.log_likelihood) for s in self._samples]
        traces = np.array(rows).T.reshape(3, len(self.sampled.chains), -1)
        return dict(zip(("migrations", "noise_factor", "log_likelihood"), traces, strict=True))

    def _most_probable(self, populations: Iterable[str] | None, count: int) -> list[Row]:
        names, states = self.populations, [sample.state for sample in self._samples]
        claims = [sample.claims for sample in self._samples]
        if populations is not None:
            names = tuple(sorted({populations} if isinstance(populations, str) else {*populations}))
            require_populations(names, self.populations, "population")
            if len(names) < 3:
                raise InputError("A subgraph needs three populations or more to have a shape.")
            states = [ArrayGraph.of(Pruning.of(graph, names).graph, names) for graph in self.graphs]
            claims = [claims_of(state, len(names)) for state in states]
        rows, length = [], len(self.sampled.chains[0])
        for places in commonest(claims)[:count]:
            graph = states[max(places, key=lambda k: self._samples[k].log_likelihood)].graph(names)
            shares = np.bincount(np.array(places) // length, minlength=len(states) // length)
            rows.append(
                {
                    "probability": len(places) / len(states),
                    "migrations": [migration.label for migration in graph.migrations],
                    "tree": _tree(graph.populations, graph.clades),
                    "disagreement": float(np.ptp(shares) / length),
                    "converged": self.converged,
                    "graph": graph,
                }
            )
        return rows

    def summary(self) -> dict[str, Any]:
        """The entry ``graph_posterior`` of summary.json."""
        clades, migrations = self.answers.of_graph(self.fit.graph)
        sure = [r["populations"] for r in self.answers.rows(CLADE) if r["probability"] > SURE]
        likeliest = [
            {key: value for key, value in row.items() if key != "graph"}
            for row in self._most_probable(None, 5)
        ]
        return {
            "converged": self.converged,
            "disagreement": self.disagreement,
            "monte_carlo_error": self.sampled.agreement.error,
            "migration_count": self.answers.counts(),
            "events": copy.deepcopy(self.event_rows),
            "sure_tree": _tree(self.populations, sure),
            "clades": self.answers.rows(CLADE),
            "admixed": self.answers.rows(ADMIXED),
            "migrations": self.answers.rows(MIGRATION),
            "noise_factor": float(np.median(self.traces["noise_factor"])),
            "some_graph_fits": self.some_graph_fits,
            "most_probable": likeliest,
            "summary_graph": {
                "clades": clades,
                "migrations": migrations,
                "checks": self.checks,
                "newick": self.to_newick(),
            },
            "chains": len(self.sampled.chains),
            "draws": len(self.sampled.chains[0]),
            **self.settings,
        }


class GraphPosterior(View[GraphDraws]):
    """Draws of whole graphs, and the probability of what they claim. `sample_graphs` makes one.

    A draw leaves out the migrations whose removal would cost less than 2 in ln L. In the tables,
    ``disagreement`` is the difference between the chains, and claims below 0.01 are left out.

    Attributes
    ----------
    fit : Fit
        The summary graph: the draw whose claims are nearest to their probabilities, refitted.
    seed : int
    findings : tuple of Finding
        What needs care, the worst first.
    """

    fit: Fit
    seed: int
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]
    events: "pd.DataFrame"
    converged: bool
    disagreement: float
    clades: "pd.DataFrame"
    admixed: "pd.DataFrame"
    migrations: "pd.DataFrame"
    migration_count: "pd.Series"
    graphs: tuple[Graph, ...]
    probability = forwarded(GraphDraws.probability)
    most_probable = forwarded(GraphDraws.most_probable)
    to_arviz = forwarded(GraphDraws.to_arviz)
    to_newick = forwarded(GraphDraws.to_newick)
    save_draws = forwarded(GraphDraws.save_draws)


def _table(rows: list[Row], columns: list[str]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows, list(numbered_repeats(row["label"] for row in rows)), columns)


def _tree(populations: tuple[str, ...], clades: Iterable[tuple[str, ...]]) -> str:
    """Newick without lengths, for clades that are compatible."""
    groups = sorted({populations, *clades}, key=lambda group: (len(group), group))
    nodes = {group: f"{k} {populations}" for k, group in enumerate(groups)}
    ends = {(name,): name for name in populations} | nodes
    edges = [
        (next(node for group, node in nodes.items() if set(part) < set(group)), name)
        for part, name in ends.items()
        if part != populations
    ]
    return to_newick(Graph(edges))


def write_draws(
    chains: Sequence[Sequence[RootedDraw]], populations: Sequence[str], path: StrPath
) -> None:
    """Each draw's rows are a graph.tsv, after the numbers of its chain and draw.

    The header is the mark of format 1, and a later format must add a ``format_version`` column.
    """
    most = max(len(sample.state.drift) for chain in chains for sample in chain)
    names = [*map(guard_formula, populations), *islice(fresh_names(populations), most)]
    with (
        replacing(path) as scratch,
        scratch.open("wb") as raw,
        gzip.GzipFile("", "wb", 4, raw, mtime=0) as packed,
        io.TextIOWrapper(packed, "utf-8", newline="") as file,
    ):
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(COLUMNS)
        for number, chain in enumerate(chains):
            for draw, sample in enumerate(chain):
                parents, drift, weight = (part.tolist() for part in sample.state[:3])
                writer.writerows(
                    (number, draw, names[parent], names[v], f"{drift[v]:.6g}", f"{share:.9g}")
                    for v, pair in enumerate(parents)
                    for parent, share in zip(pair, (1 - weight[v], weight[v]), strict=True)
                    if parent >= 0
                )
