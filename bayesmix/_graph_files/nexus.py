"""The tree of a NEXUS file, as SumTrees, BEAST, MrBayes, IQ-TREE and FigTree write it."""

import re
from collections.abc import Iterator

from bayesmix._genotypes.source import tidy_name
from bayesmix._graph_files.fields import excerpt
from bayesmix._graph_files.newick import read_newick
from bayesmix._support.errors import InputError
from bayesmix._values.graph import Graph

_HEADER = re.compile(r"\s*#nexus", re.IGNORECASE)
# A quote within a word, as in Andy's_Place, opens nothing.
_QUOTED = r"""(?<![^\s(),:;=\]])(?:'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")"""
_OPENING = re.compile(rf"{_QUOTED}|\[")
_BRACKET = re.compile(r"[\[\]]")
_COMMAND = re.compile(rf"\s*+(\w*)((?:{_QUOTED}|[^;])*+);?")
_WORD = re.compile(rf"{_QUOTED}|,|[^\s,]+")
_TREE_NAME = re.compile(rf"(?:{_QUOTED}|[^=(])*+=")


def is_nexus(text: str) -> bool:
    return bool(_HEADER.match(text))


def from_nexus(text: str, source: str) -> Graph:
    """The one tree. MrBayes writes it twice, so repeats of its shape are allowed."""
    trees = _trees(_without_comments(text, source), source)
    first = next(trees, None)
    if first is None:
        raise InputError(
            f"{source}: this NEXUS file holds no tree. Give one with a TREES block, such as a "
            "consensus tree."
        )
    if any((tree.populations, tree.clades) != (first.populations, first.clades) for tree in trees):
        raise InputError(
            f"{source}: holds several different trees. Give one in each file, such as their "
            "consensus from SumTrees or TreeAnnotator."
        )
    return first


def _trees(text: str, source: str) -> Iterator[Graph]:
    taxa: list[str] = []
    translation: dict[str, str] = {}
    for command in _COMMAND.finditer(text, text.index("#") + len("#nexus")):
        keyword, (start, end) = command[1].lower(), command.span(2)
        if keyword == "taxlabels":
            taxa = [_unquoted(word) for word in _WORD.findall(command[2]) if word != ","]
        elif keyword == "translate":
            translation = _translation(text, start, end, source)
        elif keyword in ("tree", "utree"):
            if not (name := _TREE_NAME.match(text, start, end)):
                raise InputError(f"{_place(text, start, source)}: expected 'TREE name = (...);'.")
            # Without a table, a number that is no taxon's name counts the taxa.
            numbered = {str(k): taxon for k, taxon in enumerate(taxa, 1) if str(k) not in taxa}
            yield read_newick(
                text[:end], source, start=name.end(), translation=translation or numbered
            )


def _translation(text: str, start: int, end: int, source: str) -> dict[str, str]:
    rows: list[list[re.Match[str]]] = [[]]
    for word in _WORD.finditer(text, start, end):
        if word[0] == ",":
            rows.append([])
        else:
            rows[-1].append(word)
    translation = {}
    for row in filter(None, rows):
        if len(row) != 2 or _unquoted(row[0][0]) in translation:
            raise InputError(
                f"{_place(text, row[0].start(), source)}: each entry of TRANSLATE is a new number "
                f"and a name, followed by a comma, not {excerpt(' '.join(x[0] for x in row))}. "
                "Put single quotes around a name that holds a space."
            )
        translation[_unquoted(row[0][0])] = _unquoted(row[1][0])
    return translation


def _without_comments(text: str, source: str) -> str:
    """Spaces take their place, so that faults keep their line and character. They may nest."""
    parts, done, at = [], 0, 0
    while opening := _OPENING.search(text, at):
        at = opening.end()
        if opening[0] != "[":
            continue
        depth = 1
        while depth:
            if not (bracket := _BRACKET.search(text, at)):
                place = _place(text, opening.start(), source)
                raise InputError(f"{place}: the comment that opens here is never closed.")
            at, depth = bracket.end(), depth + (1 if bracket[0] == "[" else -1)
        lines = text[opening.start() : at].split("\n")
        parts += [text[done : opening.start()], "\n".join(" " * len(line) for line in lines)]
        done = at
    return "".join([*parts, text[done:]])


def _unquoted(word: str) -> str:
    if len(word) > 1 and word[0] == word[-1] and word[0] in "'\"":
        word = word[1:-1].replace(word[0] * 2, word[0])
    return tidy_name(word)


def _place(text: str, at: int, source: str) -> str:
    line = text.count("\n", 0, at) + 1
    return f"{source}, line {line}"
