"""Writing Newick and extended Newick."""

import re
from collections.abc import Mapping

from bayesmix._values.graph import Edge, Graph, structure

_PLAIN = re.compile(r"""[^\s()\[\]{},:;'"#=\\]+""")


def to_newick(
    graph: Graph,
    *,
    extended: bool = True,
    support: Mapping[tuple[str, ...], float] | None = None,
) -> str:
    """The graph as one line of Newick, with drifts as lengths.

    Parameters
    ----------
    graph
    extended
        Write each admixed node twice, as ``#H1:length::weight``, which PhyloNetworks reads. If
        false, write only the tree of main edges, which any tree viewer reads.
    support
        A number for each clade (a tuple of populations), written as the label of its node.

    Examples
    --------
    >>> to_newick(Graph([("r", "A", 0.1), ("r", "B's", 0.2)]))
    "(A:0.1,'B''s':0.2);"
    """
    labels = {tuple(sorted(clade)): f"{value:.3g}" for clade, value in (support or {}).items()}
    tags = {m.child: f"#H{k}" for k, m in enumerate(graph.migrations, 1) if extended}
    # Each finished subtree, with the drift of any branches above it that no longer fork.
    done: dict[str, tuple[str, float | None]] = {}
    for node in reversed(structure(graph).nodes):
        out = structure(graph).out[node]
        main = [edge for edge in out if edge == structure(graph).into[edge.child][0]]
        if not out:
            done[node] = newick_name(node), 0.0
        elif extended:
            parts = [
                (done.pop(e.child)[0] if e in main else "") + _extended_tail(e, tags) for e in out
            ]
            forks = sum(bool(structure(graph).below[edge.child]) for edge in main) > 1
            label = labels.get(structure(graph).below[node], "") if forks else ""
            done[node] = f"({','.join(parts)}){label}", 0.0
        elif kept := [_lengthened(done.pop(e.child), e) for e in main if e.child in done]:
            joined = ",".join(text + _length(drift) for text, drift in kept)
            label = labels.get(structure(graph).below[node], "")
            done[node] = kept[0] if len(kept) == 1 else (f"({joined}){label}", 0.0)
    return f"{done[graph.root][0]};"


def _lengthened(subtree: tuple[str, float | None], edge: Edge) -> tuple[str, float | None]:
    text, drift = subtree
    return text, None if drift is None or edge.drift is None else drift + edge.drift


def _extended_tail(edge: Edge, tags: Mapping[str, str]) -> str:
    tag = tags.get(edge.child, "")
    if tag and edge.weight is not None:
        return f"{tag}{_length(edge.drift) or ':'}::{edge.weight:.12g}"
    return tag + _length(edge.drift)


def _length(drift: float | None) -> str:
    return "" if drift is None else f":{drift:.12g}"


def newick_name(name: str) -> str:
    return name if _PLAIN.fullmatch(name) else "'" + name.replace("'", "''") + "'"
