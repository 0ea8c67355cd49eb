"""A search from a graph that lacks some populations, whose places compete on held-out blocks."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesmix._compare.scores import FEWEST_BLOCKS, Scorer, Scores
from bayesmix._fit.fitted import FittedGraph, fit_graph
from bayesmix._search.api import search_among, search_graphs
from bayesmix._search.climber import TIE
from bayesmix._search.found import FoundGraphs
from bayesmix._search.placing import Placement, Placer
from bayesmix._search.settings import Settings
from bayesmix._search.starts import resolved
from bayesmix._support.errors import quoted
from bayesmix._support.progress import stage
from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import Graph, standard_form, structure
from bayesmix._values.moments import f2_matrix
from bayesmix._values.pruning import without_leaf

# Of unadmixed placements, and of admixed ones.
_LISTED = 5
_ORDERS = 3
_MOST_ROUNDS = 4
# In held-out score. The best of the needless second sources seldom gains this much.
_GAIN_FOR_ADMIXTURE = 4.0


class Contest(NamedTuple):
    """One population's placements, the unadmixed ones first. No blocks give no ``scores``."""

    population: str
    placements: list[Placement]
    scores: Scores | None
    winner: Placement


def search_placing(
    data: Dataset, settings: Settings, migrations: int | None, seed: int, jobs: int | None = 1
) -> FoundGraphs:
    """Place the populations that the starting graph lacks, and search from there.

    With no number of ``migrations``, a population is admixed only if that scores better.
    """
    settings.check(data.populations, migrations or 0)
    base = _fitted_start(data, settings)
    order = _nearest_first(data, base)
    with stage(f"Placing {len(order)} population{'s' * (len(order) > 1)}"):
        turns = (order[k:] + order[:k] for k in range(min(len(order), _ORDERS)))
        added = (_add_unadmixed(data, base, turn, settings) for turn in turns)
        plain = max(added, key=lambda fit: fit.log_likelihood).graph
        graph, contests = _settle(data, plain, order, settings, migrations)
    rivals = [graph, *(p.fit.graph for contest in contests for p in contest.placements)]
    wanted = len(graph.migrations) if migrations is None else migrations
    if migrations is None and not settings.rearrange and not settings.required:
        found = search_among(data, replace(settings, start=graph), rivals, seed)
    else:
        found = search_graphs(data, replace(settings, start=plain), wanted, seed, jobs, also=rivals)
    rows = tuple(row for contest in contests for row in _rows(contest, found))
    warnings = (*found.warnings, *_warnings(rows, found, settings))
    return replace(found, warnings=warnings, settings=settings, placement_rows=rows)


def _fitted_start(data: Dataset, settings: Settings) -> Graph:
    assert settings.start is not None
    part = data.subset(settings.start.populations)
    binary = resolved(settings.start, part.populations, part.moments.covariance)
    return fit_graph(part, binary).graph


def _add_unadmixed(
    data: Dataset, graph: Graph, order: list[str], settings: Settings
) -> FittedGraph:
    """None is admixed yet, since a mixture could stand in for a population that is still absent."""
    for name in order:
        fit = Placer(data, graph, name, settings).unadmixed(1)[0].fit
        graph = fit.graph
    return fit


def _settle(
    data: Dataset, graph: Graph, order: list[str], settings: Settings, migrations: int | None
) -> tuple[Graph, list[Contest]]:
    """Take each out and place it again, given all the others, until none moves."""
    before = -np.inf
    for _ in range(_MOST_ROUNDS if order[1:] else 1):
        contests = []
        for name in order:
            placer = Placer(data, standard_form(without_leaf(graph, name)), name, settings)
            contests.append(_contest(name, placer, migrations))
            fit = contests[-1].winner.fit
            graph = fit.graph
        if abs(fit.log_likelihood - before) <= TIE:
            break
        before = fit.log_likelihood
    return graph, contests


def _nearest_first(data: Dataset, graph: Graph) -> list[str]:
    """Those that the graph lacks. Near relatives of its leaves are the surest to place."""
    index = {name: k for k, name in enumerate(data.populations)}
    gaps = f2_matrix(data.moments.covariance)[[index[name] for name in graph.populations]].min(0)
    return sorted(set(index) - set(graph.populations), key=lambda name: (gaps[index[name]], name))


def _contest(name: str, placer: Placer, migrations: int | None) -> Contest:
    singles, pairs = placer.unadmixed(_LISTED), placer.admixed(_LISTED)
    fits, scores = [placement.fit for placement in singles + pairs], None
    mixed = bool(pairs) and (migrations is None or migrations >= len(fits[-1].graph.migrations))
    if len(fits[0].data.moments.blocks or ()) >= FEWEST_BLOCKS:
        scorer = Scorer(fits[0].data)
        scores = Scores(np.array([scorer.leave_one_out(fit) for fit in fits]))
        mixed = mixed and scores.total[len(singles)] > scores.total[0] + _GAIN_FOR_ADMIXTURE
    elif migrations is None:
        mixed = False
    return Contest(name, singles + pairs, scores, pairs[0] if mixed else singles[0])


def _rows(contest: Contest, found: FoundGraphs) -> list[dict[str, Any]]:
    """Best first. The one that is ``chosen`` is the search's best graph, which none may be."""
    scores, best, rows = contest.scores, found.best, []
    tied = scores and scores.tied(scores.between_graphs(searched=True)).tolist()
    same = (
        placement
        for placement in (contest.winner, *contest.placements)
        if abs(placement.fit.log_likelihood - best.log_likelihood) <= TIE
        and len(placement.fit.graph.migrations) == len(best.graph.migrations)
    )
    chosen = next(same, None)
    for k, placement in enumerate(contest.placements):
        sources = _sources(placement, contest.population)
        rows.append(
            {
                "population": contest.population,
                "placement": " and ".join(map(_phrase, sources)),
                "sources": sources,
                "admixed": len(sources) == 2,
                "log_likelihood": placement.fit.log_likelihood,
                "score": scores and float(scores.total[k]),
                "difference": scores and float(scores.difference[k]),
                "difference_se": scores and float(scores.difference_se[k]),
                "tied": tied and tied[k],
                "chosen": placement is chosen,
            }
        )
    return sorted(rows, key=lambda row: -row["score" if scores else "log_likelihood"])


def _sources(placement: Placement, population: str) -> list[dict[str, Any]]:
    """A share that the data do not determine is None."""
    fit, known = placement.fit, True
    if len(placement.sources) == 2:
        node = structure(fit.graph).into[population][0].parent
        k = [migration.child for migration in fit.graph.migrations].index(node)
        known = fit.identified[len(fit.design.drift) + k]
    return [
        {
            "populations": list(each.relatives),
            "place": each.place,
            "share": each.share if known else None,
        }
        for each in placement.sources
    ]


def _phrase(source: dict[str, Any]) -> str:
    share = "partly" if source["share"] is None else f"{source['share']:.0%}"
    return source["place"] if source["share"] == 1 else f"{share} {source['place']}"


def _warnings(
    rows: tuple[dict[str, Any], ...], found: FoundGraphs, settings: Settings
) -> Iterator[str]:
    if not any(row["chosen"] for row in rows):
        remedy = "--no-rearrange" if settings.rearrange else "leaving out -m and --require"
        yield (
            "The best graph differs from the given one by more than the new populations, so it is "
            f"none of the placements listed. They keep the rest fixed, as {remedy} would."
        )
    chosen = [row for row in rows if row["chosen"]]
    if beaten := [row["population"] for row in chosen if row["tied"] is False]:
        yield (
            f"Another placement of {quoted(beaten)} predicts held-out blocks clearly better than "
            "the one in the best graph. If it is admixed, allow for it with a larger -m."
        )
    single = {row["population"] for row in rows if row["tied"] and not row["admixed"]}
    if unsure := [r["population"] for r in chosen if r["admixed"] and r["population"] in single]:
        yield (
            f"The best graph has {quoted(unsure)} admixed, but a place on one branch is tied with "
            "the best on held-out blocks. The admixture is not established. To leave it out, give "
            "--unadmixed."
        )
    if rows[0]["score"] is None and not any(row["admixed"] for row in chosen):
        yield (
            "Without genomic blocks the placements have no held-out score, so none was taken to "
            "be admixed. To allow that, ask for more migrations with -m."
        )
