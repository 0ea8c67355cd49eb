"""What the flags of ``treemix`` ask of the search."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from bayesmix._fit.design import require_same_populations
from bayesmix._graph_files.fields import located, number
from bayesmix._graph_files.known_migrations import read_migrations, split_names
from bayesmix._graph_files.newick_reader import read_newick
from bayesmix._graph_files.newick_writer import newick_name
from bayesmix._graph_files.treemix_names import safe_names
from bayesmix._graph_files.treemix_reader import read_treemix
from bayesmix._search.settings import Settings
from bayesmix._support.errors import InputError
from bayesmix._support.text import read_text
from bayesmix._treemix.flags import Arguments
from bayesmix._values.graph import Graph, structure
from bayesmix._values.rooting import rooted_on


@dataclass(frozen=True)
class TreemixRequest:
    """``given`` counts the migrations of -g and -cor_mig, and ``added`` those of -m."""

    settings: Settings
    given: int
    added: int

    @classmethod
    def of(cls, arguments: Arguments, populations: Sequence[str]) -> "TreemixRequest":
        outgroup, known = arguments.text("-root"), arguments.text("-cor_mig")
        root = split_names(outgroup, populations, "outgroup") if outgroup else ()
        added, start = arguments.whole("-m", 0) or 0, _start(arguments, populations, root)
        guessed = _root_side(start) if start and "-g" in arguments and not root else ()
        required = read_migrations(known, populations) if known else ()
        # TreeMix allows migration into the outgroup, so its graphs and its users' files have it.
        admixed = {name for _, target, _ in required for name in target}
        admixed |= set(structure(start).admixed_descendants if start else ())
        allowed = "-admix_outgroup" in arguments or len(guessed) > 1
        settings = Settings(
            root=root or guessed,
            start=start,
            required=required,
            admix_outgroup=allowed or bool(admixed.intersection(root or guessed)),
            effort=number(arguments.text("-effort") or "1", "value of -effort"),
            treemix_files=True,
            rearrange=not start or added > 0 or "-global" in arguments or "-climb" in arguments,
        )
        present = [migration[:2] for migration in (start.migrations if start else ())]
        given = len(present) + sum(migration[:2] not in present for migration in settings.required)
        settings.check(populations, given + added)
        return cls(settings, given, added)


def _root_side(graph: Graph) -> tuple[str, ...]:
    """Scripts omit -root after -g, and expect the root to stay where it was."""
    sides = [structure(graph).below[edge.child] for edge in structure(graph).out[graph.root]]
    return min(sides, key=len) if len(sides) == 2 else ()


def _start(arguments: Arguments, populations: Sequence[str], root: Sequence[str]) -> Graph | None:
    if "-g" in arguments:
        path, edges = arguments.values("-g")
        graph = read_treemix(path, edges)
    elif "-tf" in arguments:
        [path] = arguments.values("-tf")
        graph = read_newick(_with_quotes(read_text(path), populations), path, first=True)
        if graph.migrations:
            raise InputError(f"{path}: -tf takes a tree. Give a graph with migrations to -g.")
        # A consensus tree's lengths are supports, so they say nothing of drift.
        graph = Graph(edge[:2] for edge in graph.edges)
    else:
        return None
    original = {new: name for name, new in safe_names(populations).items()}
    tips = {tip: original.get(tip, tip) for tip in graph.populations}
    graph = Graph(edge._replace(child=tips.get(edge.child, edge.child)) for edge in graph.edges)
    with located(path):
        require_same_populations(graph, populations)
        return rooted_on(graph, root) if 0 < len(root) < len(populations) else graph


def _with_quotes(newick: str, populations: Sequence[str]) -> str:
    """TreeMix writes a name with brackets bare, which only the list of names can untangle."""
    odd = sorted((name for name in populations if newick_name(name) != name), key=len, reverse=True)
    if not odd:
        return newick
    bare = f"(?<=[(,])({'|'.join(map(re.escape, odd))})(?=[:,)])"
    return re.sub(bare, lambda match: newick_name(match[0]), newick)
