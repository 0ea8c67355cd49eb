"""Reading and writing a graph in whichever format a file has."""

import re
from pathlib import Path

from bayesmix._graph_files.edge_table import from_edge_table, to_admixtools_table, to_edge_table
from bayesmix._graph_files.fields import Reading, graph_text
from bayesmix._graph_files.newick import read_newick, to_newick
from bayesmix._graph_files.nexus import from_nexus, is_nexus
from bayesmix._graph_files.qpgraph import from_qpgraph, is_qpgraph, to_qpgraph
from bayesmix._graph_files.treemix_reader import (
    files_of,
    from_treeout,
    has_migration_lines,
    read_names,
    read_treemix,
)
from bayesmix._support.errors import InputError, located, warn
from bayesmix._support.files import StrPath, replacing
from bayesmix._values.graph import Graph, structure

_TREEMIX_FILE = re.compile(r"\.(vertices|edges|treeout|cov|covse|modelcov|llik)(\.gz)?$")
_TREEOUT = (".treeout.gz", ".treeout")
_NEWICK = re.compile(r"(\s|\[[^\]]*\])*+\(")
# SNaQ puts a score after each network, as '; -Ploglik = 1.5' or ';, with -loglik 1.5'.
_SNAQ = re.compile(r"[^;]*;[^\n(\[]*(lik|score)", re.IGNORECASE)
_DOT = re.compile(r"\s*(strict\s+)?digraph\b[^\n]*\{", re.IGNORECASE)


def read_graph(path: StrPath) -> Graph:
    """Read a graph.tsv, (extended) Newick or NEXUS, or a graph from TreeMix, ADMIXTOOLS or SNaQ.

    A warning names what the file holds and bayesmix ignores, such as a bound or a lock.

    Parameters
    ----------
    path
        A file, plain or gzip, whose format is found from its content. For TreeMix, the stem that
        was given to ``-o``, or any one of the run's files.
    """
    graph, warnings = load_graph(path)
    warn(warnings)
    return graph


def load_graph(path: StrPath) -> Reading:
    """`read_graph`, returning its warnings."""
    stem, source = _TREEMIX_FILE.sub("", str(path)), str(path)
    pair = files_of(stem)
    if pair and not Path(path).is_file():
        return read_treemix(*pair), ()
    if pair and stem != source and all(file.exists() for file in pair):
        return read_treemix(*pair), ()
    if not Path(path).is_file():
        source = next((source + end for end in _TREEOUT if Path(source + end).is_file()), source)
    text = graph_text(source)
    if _DOT.match(text):
        raise InputError(f"{source}: DOT cannot be read. Give graph.tsv or Newick.")
    if is_nexus(text):
        return from_nexus(text, source), ()
    if not _NEWICK.match(text):
        return (from_qpgraph if is_qpgraph(text) else from_edge_table)(text, source)
    if source.endswith(_TREEOUT) or has_migration_lines(text):
        return from_treeout(text, source, read_names(source))
    if _SNAQ.match(text):
        return _from_snaq(text, source)
    return read_newick(text, source), ()


def write_graph(graph: Graph, path: StrPath) -> None:
    """Write a graph in the format that the suffix names.

    Parameters
    ----------
    graph
    path
        Ends in ``.tsv`` for a table of edges; ``.admixtools.tsv`` for ADMIXTOOLS 2's table;
        ``.qpgraph``, ``.qp`` or ``.graph`` for qpGraph; ``.nwk``, ``.newick``, ``.enewick`` or
        ``.tre`` for Newick, extended where there are migrations; or ``.dot`` or ``.gv`` for
        Graphviz.
    """
    suffix = max(filter(str(path).lower().endswith, _WRITERS), key=len, default=None)
    if suffix is None:
        raise InputError(f"{path}: the name must end in one of {', '.join(_WRITERS)}.")
    with located(path):
        text = _WRITERS[suffix](graph)
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def _from_snaq(text: str, source: str) -> Reading:
    network = read_newick(text, source, first=True)
    note = (
        f"{source}: of SNaQ's output only the first network is read. Its lengths are ignored, "
        "since they are in coalescent units. SNaQ does not find the root, so that is arbitrary "
        "unless --root sets it."
    )
    return Graph(edge._replace(drift=None) for edge in network.edges), (note,)


def to_dot(graph: Graph) -> str:
    """The graph for Graphviz. Branches show their drift, and dashed admixture edges their share.

    Examples
    --------
    >>> to_dot(Graph([("r", "A", 0.1), ("r", "B", 0.2)])).splitlines()[-2]
    '  n0 -> n2 [label="0.2"];'
    """
    shape = structure(graph)
    ids = {node: f"n{k}" for k, node in enumerate(shape.nodes)}
    lines = ["digraph admixture {"]
    for node, name in ids.items():
        look = "shape=point" if shape.out[node] else f'shape=box, label="{_escaped(node)}"'
        lines.append(f"  {name} [{look}];")
    for parent, child, drift, weight in graph.edges:
        label, style = "" if drift is None else f"{drift:.3g}", ""
        if len(shape.into[child]) == 2:
            share = "" if weight is None else f"{100 * weight:.3g}%"
            label, style = f"{share} ({label})" if drift else share, ", style=dashed"
        lines.append(f'  {ids[parent]} -> {ids[child]} [label="{label}"{style}];')
    return "\n".join([*lines, "}\n"])


def _escaped(name: str) -> str:
    """Graphviz reads backslash escapes and HTML entities even inside quotes."""
    return name.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")


_WRITERS = {
    ".tsv": to_edge_table,
    ".admixtools.tsv": to_admixtools_table,
    **dict.fromkeys((".nwk", ".newick", ".enewick", ".tre"), lambda graph: to_newick(graph) + "\n"),
    **dict.fromkeys((".qpgraph", ".qp", ".graph"), to_qpgraph),
    **dict.fromkeys((".dot", ".gv"), to_dot),
}
