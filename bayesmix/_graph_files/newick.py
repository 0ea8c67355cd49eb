"""Newick and extended Newick. Reading needs no recursion, and names the place of each fault."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from bayesmix._genotypes.source import tidy_name
from bayesmix._graph_files.fields import MAX_NODES, excerpt, is_number
from bayesmix._support.errors import InputError, located
from bayesmix._values.graph import Edge, Graph, fresh_names, structure

MAX_DEPTH = 5000

_TOKEN = re.compile(
    r"""(?P<skip>\s+|\[[^\]]*\])
      | (?P<mark>[(),:;])
      | (?P<quoted>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<word>[^\s(),:;\[\]'"][^\n(),:;\[\]]*)
      | (?P<stray>.)""",
    re.VERBOSE,
)
_HYBRID = re.compile(r"(.*)#((?:H|R|LGT)?[0-9]+)")

_PLAIN = re.compile(r"""[^\s()\[\]{},:;'"#=\\]+""")


@dataclass(eq=False)
class _Node:
    parent: "_Node | None"
    start: int
    inner: bool = False
    name: str | None = None
    tag: str | None = None
    # Length, support and weight, as far as colons have opened them.
    values: list[float | None] = field(default_factory=list)


def from_newick(text: str) -> Graph:
    """Read one Newick tree, or one network in extended Newick.

    Lengths become drifts, and negative ones 0. Supports and ``[comments]`` are ignored, and
    underscores stay underscores. An admixed node is written twice with one tag, as
    ``#H1:length::weight``. Brackets may be nested 5,000 deep.

    Examples
    --------
    >>> from_newick("(Out,((A,(Mix)#H1:::0.7),(B,#H1:::0.3)));").migrations[0].label
    'B -> Mix'
    """
    return read_newick(text, "Newick text")


def read_newick(
    text: str,
    source: str,
    *,
    start: int = 0,
    first: bool = False,
    translation: Mapping[str, str] | None = None,
) -> Graph:
    """The graph in ``text`` from ``start`` on, with its leaves renamed by ``translation``.

    With ``first``, whatever follows its semicolon is left unread.
    """
    parser = _Parser(text, source, start)
    tokens = parser.tokens()
    nodes = parser.nodes(tokens)
    if not first and (extra := next(tokens, None)):
        raise parser.fault(extra.start(), "text follows the tree; give one tree in each file")
    for node in nodes:
        if translation and node.name and not node.inner:
            node.name = translation.get(node.name, node.name)
    names = _names(nodes, parser)
    edges = []
    # Where weights do not decide, the mention with the subtree is an admixed node's main edge.
    for node in sorted(nodes, key=lambda node: not (node.inner or node.name)):
        if node.parent:
            length, _, weight = (*node.values, None, None, None)[:3]
            drift = None if length is None else max(length, 0)
            edges.append((names[node.parent], names[node], drift, weight if node.tag else None))
    with located(source):
        return Graph(edges)


@dataclass
class _Parser:
    text: str
    source: str
    start: int

    def fault(self, at: int, cause: str) -> InputError:
        line, column = self.text.count("\n", 0, at) + 1, at - self.text.rfind("\n", 0, at)
        return InputError(f"{self.source}, line {line}, character {column}: {cause}.")

    def tokens(self) -> Iterator[re.Match[str]]:
        for token in _TOKEN.finditer(self.text, self.start):
            if token.lastgroup == "stray":
                raise self.fault(token.start(), f"this {token[0]} has no partner")
            if token.lastgroup != "skip":
                yield token

    def nodes(self, tokens: Iterator[re.Match[str]]) -> list[_Node]:
        """Every mention of a node up to the semicolon, parents first."""
        nodes, depth = [node := _Node(None, self.start)], 0
        for token in tokens:
            mark, at = token["mark"], token.start()
            if mark == ";":
                break
            if mark == "(" and not (node.inner or node.values) and node.name is None:
                node.inner, node.start, depth = True, at, depth + 1
                nodes.append(node := _Node(node, token.end()))
            elif mark == "," and node.parent:
                nodes.append(node := _Node(node.parent, token.end()))
            elif mark == ")" and node.parent:
                node, depth = node.parent, depth - 1
            elif mark == ":" and len(node.values) < 3:
                node.values.append(None)
            elif mark or not self._take(node, token):
                raise self.fault(
                    at,
                    f"did not expect {excerpt(token[0])}. Check the brackets and commas, and "
                    "put single quotes around a name that holds any of ( ) [ ] , : ;",
                )
            if depth > MAX_DEPTH:
                raise self.fault(at, f"brackets are nested deeper than the limit of {MAX_DEPTH}")
            if len(nodes) > MAX_NODES:
                raise self.fault(
                    at,
                    f"the tree has more than the limit of {MAX_NODES:,} nodes. Give a tree of the "
                    "populations in the data",
                )
        if node.parent:
            raise self.fault(node.parent.start, "the bracket that opens here is never closed")
        return nodes

    def _take(self, node: _Node, token: re.Match[str]) -> bool:
        """Store a name or a number, if the node has room for it."""
        word = token[0].strip()
        if node.values:
            if node.values[-1] is not None or not is_number(word):
                raise self.fault(token.start(), f"expected a number, found {excerpt(word)}")
            node.values[-1] = float(word)
            return True
        if token["quoted"]:
            word = word[1:-1].replace(word[0] * 2, word[0])
        elif node.tag is None and (hybrid := _HYBRID.fullmatch(word)):
            word, node.tag = hybrid.groups()
            if not word:
                node.name = node.name or ""
                return True
        if node.name is not None:
            return False
        node.name = tidy_name(word)
        return True


def _names(nodes: list[_Node], parser: _Parser) -> dict[_Node, str]:
    """A name for each mention. Those of one admixed node share theirs."""
    mentions: dict[object, list[_Node]] = {}
    for node in nodes:
        mentions.setdefault(node.tag or node, []).append(node)
    labels = {key: _label(group, parser) for key, group in mentions.items()}
    uses = Counter(labels.values())
    fresh, leaves, names = fresh_names(uses), set[str](), dict[_Node, str]()
    for key, group in mentions.items():
        label = labels[key]
        if any(node.inner for node in group):
            is_support = all(map(is_number, label.split("/")))
            label = label if label and uses[label] == 1 and not is_support else next(fresh)
        elif not label:
            raise parser.fault(group[0].start, "a population's name is missing")
        elif label in leaves:
            raise parser.fault(group[0].start, f"the population '{label}' is given twice")
        else:
            leaves.add(label)
        names |= dict.fromkeys(group, label)
    return names


def _label(group: list[_Node], parser: _Parser) -> str:
    last = group[-1]
    if last.tag and len(group) == 1:
        if last.name and not last.inner:
            return f"{last.name}#{last.tag}"
        raise parser.fault(last.start, f"#{last.tag} must be given twice, once for each parent")
    labels = {node.name for node in group if node.name}
    if sum(node.inner for node in group) > 1 or len(labels) > 1:
        raise parser.fault(last.start, f"#{last.tag} stands for two different nodes")
    return labels.pop() if labels else ""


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
    below = structure(graph).below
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
            forks = sum(bool(below[edge.child]) for edge in main) > 1
            label = labels.get(below[node], "") if forks else ""
            done[node] = f"({','.join(parts)}){label}", 0.0
        elif kept := [_lengthened(done.pop(e.child), e) for e in main if e.child in done]:
            joined = ",".join(text + _length(drift) for text, drift in kept)
            label = labels.get(below[node], "")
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
