"""Every trio's D and f-branch, as users call, hold and save them."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmix._fstats.f_branch import ADJUSTED_LEVEL, FBranch, SpeciesTree, require_trio
from bayesmix._fstats.shared import require_snps
from bayesmix._fstats.trios import TrioTests, holm_adjusted, trio_tests
from bayesmix._graph_files.api import load_graph
from bayesmix._graph_files.fields import split_names
from bayesmix._support.errors import InputError, quoted, require_populations, warn
from bayesmix._support.files import StrPath
from bayesmix._support.folders import check_folder, saving
from bayesmix._support.progress import showing_progress, stage
from bayesmix._support.tables import guard_formula, html_card
from bayesmix._support.views import View, forwarded, unwrap, wrap
from bayesmix._values.dataset import Data, Dataset
from bayesmix._values.graph import Graph
from bayesmix._version import __version__

if TYPE_CHECKING:
    import pandas as pd

RECORD, TABLE, BRANCH_TABLE = "trios.json", "trios.tsv", "f_branch.tsv"
_FIGURE, _FIGURE_KINDS = "f_branch", ("svg", "pdf")
_DSUITES_OUTGROUP = "Outgroup"
_NAMES = ("P1", "P2", "P3")
_ROWS_AT_ONCE = 2**14
_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class TestedTrios:
    """Every trio's tests, and f-branch if a tree was given."""

    data: Dataset
    populations: tuple[str, ...]
    outgroup: tuple[str, ...]
    tests: TrioTests
    adjusted: np.ndarray
    branches: FBranch | None
    warnings: tuple[str, ...]

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each trio ((P1, P2), P3), with P1 and P2 ordered so that D is not negative.

        ``D`` is (ABBA - BABA) / (ABBA + BABA), and ``z`` is D over its block jackknife error.
        ``p_value`` is two-sided and for one trio; ``p_adjusted`` allows for all of them, by Holm's
        method. ``f4_ratio`` estimates the share of P2's ancestry from P3. ``BBAA``, ``ABBA`` and
        ``BABA`` are the sums of the site patterns.
        """
        import pandas as pd

        return pd.DataFrame(self._columns(slice(None), self.populations))

    @property
    def f_branch(self) -> "pd.DataFrame | None":
        """f-branch in Dsuite's layout, or None without a tree.

        After ``branch`` and ``branch_descendants`` there is a column for each population. A cell
        is NaN where that is the outgroup, or lies below the branch or its sister.
        """
        return None if self.branches is None else self.branches.frame()

    def save(self, folder: StrPath) -> None:
        """Write trios.json, the tables and the figure, as ``bayesmix trios`` does."""
        self.saved(folder)

    def __repr__(self) -> str:
        return f"<Trios: {self.headline}>"

    def html(self) -> str:
        import pandas as pd

        return html_card(f"Trios: {self.headline}", pd.DataFrame(self._strongest), self.warnings)

    @property
    def headline(self) -> str:
        return f"{self._n_significant:,} of {len(self.adjusted):,} have a significant D"

    @property
    def _n_significant(self) -> int:
        return int((self.adjusted < ADJUSTED_LEVEL).sum())

    @cached_property
    def _strongest(self) -> list[dict[str, Any]]:
        rows = np.argsort(self.tests.p_values, kind="stable")[:_SHOWN]
        columns = self._columns(rows[~np.isnan(self.adjusted[rows])], self.populations)
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def saved(self, folder: StrPath) -> dict[str, Any]:
        """`save`, returning the content of trios.json."""
        check_output(folder, self.branches is not None)
        summary = self.summary()
        with stage("Writing the results"), saving(folder, RECORD, summary) as drafts:
            with (drafts / TABLE).open("w", encoding="utf-8", newline="") as file:
                file.writelines(self._lines())
            if self.branches is not None:
                summary["warnings"] += _write_branches(self.branches, drafts)
        return summary

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {
            "outgroup": self.outgroup,
            "arranged_by": "shared alleles" if self.branches is None else "tree",
            "n_trios": len(self.adjusted),
            "n_significant": self._n_significant,
            "strongest": self._strongest,
        }
        if (branches := self.branches) is not None:
            tree = branches.tree
            summary["f_branch"] = [
                {
                    "branch": tree.branches[b].name,
                    "descendants": tree.descendants(tree.branches[b]),
                    "population": tree.populations[c],
                    "f_branch": branches.values[b, c],
                }
                for b, c in branches.places(branches.sure)
            ]
        return summary | {
            "n_snps": self.data.n_snps,
            "n_blocks": self.data.n_blocks,
            "warnings": (*self.data.warnings, *self.warnings),
            "data": self.data.summary(),
            "versions": {"bayesmix": __version__},
        }

    def _columns(self, rows: slice | np.ndarray, names: Sequence[str]) -> dict[str, np.ndarray]:
        tests = TrioTests(*(part[rows] for part in self.tests))
        return {
            **dict(zip(_NAMES, np.array(names, object)[tests.rows.T], strict=True)),
            "D": tests.d,
            "z": tests.z,
            "p_value": tests.p_values,
            "p_adjusted": self.adjusted[rows],
            "f4_ratio": tests.ratios,
            **dict(zip(("BBAA", "ABBA", "BABA"), tests.patterns.T, strict=True)),
        }

    def _lines(self) -> Iterator[str]:
        """Millions of rows are too many to pass one by one through `write_table`."""
        names = [_cell(name) for name in self.populations]
        yield "\t".join(self._columns(slice(0), names)) + "\n"
        for start in range(0, len(self.adjusted), _ROWS_AT_ONCE):
            one, two, three, *numbers = self._columns(
                slice(start, start + _ROWS_AT_ONCE), names
            ).values()
            template = ("\t%.9g" * len(numbers) + "\n") * len(one)
            text = template % tuple(np.column_stack(numbers).ravel().tolist())
            rests = text.replace("nan", "NA").splitlines(keepends=True)
            yield "".join(map("{}\t{}\t{}{}".format, one, two, three, rests))


class Trios(View[TestedTrios]):
    """D and the f4-ratio of every trio, and f-branch if a tree was given. Made by `trios`.

    Attributes
    ----------
    warnings : tuple of str
        What needs care in this result. The data keep their own warnings.
    """

    warnings: tuple[str, ...]
    table: "pd.DataFrame"
    f_branch: "pd.DataFrame | None"
    save = forwarded(TestedTrios.save)


def trios(
    data: Data,
    root: str | Iterable[str] | None = None,
    graph: Graph | StrPath | None = None,
    *,
    progress: bool = False,
) -> Trios:
    """Patterson's D and the f4-ratio for every trio of populations, as in Dsuite's Dtrios.

    With frequencies p1 to p4 in P1, P2, P3 and the outgroup, at the SNPs that all four have, ABBA
    is the sum of (1-p1) p2 p3 (1-p4) + p1 (1-p2) (1-p3) p4, and BABA is that with P1 and P2
    swapped. The f4-ratio is the sum of (p1-p2)(p3-p4) over that of (p1-p3)(p3-p4). A tree also
    gives f-branch (Malinsky et al. 2021).

    Parameters
    ----------
    data
        From counts, genotypes or reads, which are read again. Stored blocks cannot give D.
    root
        The outgroup; by default the population named 'Outgroup'. Several are averaged.
    graph : Graph or path, optional
        The tree that says which two of each trio are sisters; of a graph, the main edges. Without
        it they are the two that share most derived alleles.
    progress : bool

    Returns
    -------
    Trios

    Examples
    --------
    >>> bayesmix.trios(data, "Out", graph).table.shape
    (35, 11)
    """
    plan = TrioPlan.of(data.populations, root, *read_tree(graph))
    with showing_progress(progress):
        result = plan.run(unwrap(data))
    warn(result.warnings)
    return wrap(result)


@dataclass(frozen=True)
class TrioPlan:
    """The outgroup and the tree, checked against the populations' names before any long work."""

    populations: tuple[str, ...]
    outgroup: tuple[str, ...]
    tree: SpeciesTree | None
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        populations: Sequence[str],
        root: str | Iterable[str] | None,
        graph: Graph | None,
        warnings: tuple[str, ...] = (),
    ) -> "TrioPlan":
        outgroup = _outgroup(populations, root)
        require_trio(populations, outgroup)
        if graph is None:
            return cls(tuple(x for x in populations if x not in outgroup), outgroup, None, warnings)
        tree = SpeciesTree.of(graph, populations, outgroup)
        return cls(tree.populations, outgroup, tree, (*warnings, *tree.warnings))

    def run(self, data: Dataset) -> TestedTrios:
        """`trios` without issuing warnings."""
        snps, tree = require_snps(data, "Give the counts, genotypes or reads."), self.tree
        tests = trio_tests(snps, self.populations, self.outgroup, tree.depths if tree else None)
        adjusted, branches = holm_adjusted(tests.p_values), None
        if tree is not None:
            branches = FBranch.of_trios(
                data, tree, tests.rows, tests.ratios, tests.p_values, adjusted
            )
        warnings = (*self.warnings, *self._cautions(tests, adjusted))
        return TestedTrios(
            data, self.populations, self.outgroup, tests, adjusted, branches, warnings
        )

    def _cautions(self, tests: TrioTests, adjusted: np.ndarray) -> Iterator[str]:
        if (untested := np.isnan(tests.p_values)).any():
            worst = self.populations[np.bincount(tests.rows[untested].ravel()).argmax()]
            yield (
                f"There is no p-value for {untested.sum():,} of {len(untested):,} trios, since "
                "fewer than two blocks have an ABBA or BABA site with data in all four "
                f"populations. '{worst}' is in most of them. Leave out sparse populations with "
                "--drop, and check that the outgroup has data."
            )
        if self.tree is None:
            return
        one, two, three = tests.rows.T
        if count := (self.tree.depths[one, two] == self.tree.depths[one, three]).sum():
            yield (
                f"The tree has a polytomy, so {count:,} of {len(one):,} trios are arranged by the "
                "most shared alleles, and f-branch does not use those. If the tree is unrooted, "
                "include the outgroup in it."
            )
        significant = adjusted < ADJUSTED_LEVEL
        # Across short branches a true pulse makes some such trios too.
        if 2 * (against := tests.fits_otherwise & significant).sum() > significant.sum():
            row = tests.rows[np.where(against, tests.p_values, np.inf).argmin()]
            a, b, c = (self.populations[k] for k in row)
            yield (
                f"The tree may be wrong: {against.sum():,} of {significant.sum():,} significant "
                f"trios need no gene flow if P2 and P3 are the sisters. The clearest joins '{b}' "
                f"with '{c}', and not with '{a}'. A large pulse can do that too. Check the tree, "
                "or compare with the trios without --graph."
            )


def read_tree(graph: Graph | StrPath | None) -> tuple[Graph | None, tuple[str, ...]]:
    if graph is None or isinstance(graph, Graph):
        return graph, ()
    if not isinstance(graph, str | PathLike):
        raise TypeError(f"graph must be a Graph or a file's path, not {type(graph).__name__}.")
    return load_graph(graph)


def check_output(folder: StrPath, with_tree: bool) -> None:
    figures = (f"figures/{_FIGURE}.{kind}" for kind in _FIGURE_KINDS)
    check_folder(folder, RECORD, [TABLE, *[BRANCH_TABLE, *figures] * with_tree])


def _outgroup(populations: Sequence[str], root: str | Iterable[str] | None) -> tuple[str, ...]:
    if root is None and _DSUITES_OUTGROUP in populations:
        return (_DSUITES_OUTGROUP,)
    names = split_names(root, populations, "outgroup") if isinstance(root, str) else root or ()
    if not (outgroup := tuple(dict.fromkeys(names))):
        raise InputError(
            f"Trios need an outgroup. Name it with --root, or call it '{_DSUITES_OUTGROUP}' in the "
            f"population map. The populations are {quoted(populations)}."
        )
    require_populations(outgroup, populations, "outgroup")
    return outgroup


def _cell(text: str) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter="\t", lineterminator="\n").writerow([guard_formula(text)])
    return line.getvalue()[:-1]


def _write_branches(branches: FBranch, folder: Path) -> tuple[str, ...]:
    """The table, with 'nan' as in Dsuite's, and the figure. Returns warnings."""
    from matplotlib.figure import Figure

    from bayesmix._plots.f_branch import draw_f_branch
    from bayesmix._plots.files import default_style, write_figure
    from bayesmix._plots.lettering import font_warnings

    header, rows = branches.table()
    with (folder / BRANCH_TABLE).open("w", encoding="utf-8", newline="") as file:
        for row in header, *rows:
            print(
                *(_cell(x) if isinstance(x, str) else f"{x:.9g}" for x in row), sep="\t", file=file
            )
    with default_style():
        write_figure(folder, _FIGURE, draw_f_branch(Figure, branches), *_FIGURE_KINDS)
        return font_warnings(branches.tree.populations)
