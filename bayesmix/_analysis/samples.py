"""The checks of single individuals, as users call, hold and save them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesmix._blocks.doubts import lacks_reference_calls, look_like_pools
from bayesmix._individuals.groups import FEWEST_SNPS
from bayesmix._individuals.survey import PAIR_COLUMNS, Survey, findings_of, suspects
from bayesmix._support.errors import InputError, counted, warn
from bayesmix._support.files import StrPath
from bayesmix._support.folders import check_folder, saving
from bayesmix._support.progress import showing_progress, stage
from bayesmix._support.tables import html_card, write_table
from bayesmix._support.views import View, forwarded, unwrap, wrap
from bayesmix._values.dataset import Data, Dataset
from bayesmix._values.findings import Finding, warnings_of, worst_first
from bayesmix._values.panel import MOST_INDIVIDUALS
from bayesmix._version import __version__

if TYPE_CHECKING:
    import pandas as pd

RECORD, TABLE, PAIRS = "samples.json", "samples.tsv", "pairs.tsv"
_FIGURE, _FIGURE_KINDS = "pca", ("svg", "pdf", "png")
UNCHECKED = (
    "The individuals were not checked for wrong labels or duplicates. 'bayesmix samples' does "
    f"that on the genotypes themselves, for up to {MOST_INDIVIDUALS:,} at a time."
)


@dataclass(frozen=True, eq=False, repr=False)
class CheckedSamples:
    """The survey of the individuals, and what it found."""

    data: Dataset
    survey: Survey
    findings: tuple[Finding, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The findings as text. The data keep their own warnings."""
        return warnings_of(self.findings)

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each individual, as in samples.tsv.

        ``nearest`` is the population with the least f2 to it. ``finding`` is empty, or joins with
        commas any of 'mislabelled', 'hybrid', 'outlier', 'contaminated', 'duplicate', 'relative'
        and 'subgroup', which ``detail`` puts in words. ``missing``, ``depth``, ``heterozygosity``
        and ``PC1`` to ``PC4`` are over the SNPs that were checked.
        """
        import pandas as pd

        return pd.DataFrame(self.rows)

    @property
    def pairs(self) -> "pd.DataFrame":
        """The duplicates and first-degree relatives, as in pairs.tsv.

        ``kinship`` is KING's robust estimate: 1/2 for duplicates and 1/4 for first-degree
        relatives. ``adjusted_kinship`` is measured against the pair's own population, and stands
        in for it where an individual is pseudo-haploid.
        """
        import pandas as pd

        return pd.DataFrame(self.survey.pair_rows(), columns=list(PAIR_COLUMNS))

    def save(self, folder: StrPath) -> None:
        """Write samples.json, the tables and the PCA, as ``bayesmix samples`` does."""
        save_samples(self, folder)

    def __repr__(self) -> str:
        return f"<Samples: {self.headline}>"

    def html(self) -> str:
        table = self.table.query("finding != ''").filter(["sample", "population", "detail"])
        return html_card(f"Samples: {self.headline}", table, self.warnings)

    @property
    def headline(self) -> str:
        survey = self.survey
        return (
            f"{counted(len(survey.verdicts), 'finding')} in {len(survey.panel.names):,} individuals"
        )

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        return self.survey.rows()

    def summary(self) -> dict[str, Any]:
        """The entry ``samples`` of summary.json."""
        panel = self.survey.panel
        keys = ("sample", "population", "nearest", "finding", "detail")
        return {
            "n_individuals": len(panel.names),
            "n_snps": panel.n_snps,
            "suspects": [panel.names[i] for i in suspects(self.survey)],
            "flagged": [{key: row[key] for key in keys} for row in self.rows if row["finding"]],
            "variance_explained": self.survey.components.explained.round(6),
        }

    def write_tables(self, folder: Path) -> None:
        write_table(self.rows, folder / TABLE)
        write_table(self.survey.pair_rows(), folder / PAIRS, PAIR_COLUMNS)


class Samples(View[CheckedSamples]):
    """Each individual against its population, and each pair. Made by `samples`.

    Attributes
    ----------
    findings : tuple of Finding
        The worst first. A serious one can pass for gene flow.
    """

    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]
    table: "pd.DataFrame"
    pairs: "pd.DataFrame"
    save = forwarded(CheckedSamples.save)


def samples(data: Data, *, progress: bool = False) -> Samples:
    """Look for wrong labels, hybrids, duplicates, relatives and populations that are two groups.

    Any of these can pass for ancient gene flow. The checks use the evenly spaced SNPs that
    `read_data` put aside, and nobody is dropped or relabelled. `run` does them too.

    Parameters
    ----------
    data
        From genotypes or individuals' reads. Counts and stored blocks have no individuals.
    progress : bool

    Returns
    -------
    Samples

    Examples
    --------
    >>> data = bayesmix.read_data("snps.vcf.gz", populations="popmap.txt")  # doctest: +SKIP
    >>> bayesmix.samples(data).table.query("finding != ''")  # doctest: +SKIP
    """
    if not isinstance(unwrap(data), Dataset):
        raise TypeError(f"samples takes the result of read_data, not {type(data).__name__}.")
    with showing_progress(progress):
        result = check_samples(unwrap(data))
    warn(result.warnings)
    return wrap(result)


def why_not(data: Dataset) -> str | None:
    """Why the individuals cannot be checked."""
    if data.panel is None:
        return (
            "Individuals can be checked only in genotypes or reads, and not in counts, pools or "
            f"stored blocks. They may be up to {MOST_INDIVIDUALS:,}; choose some with --keep."
        )
    if data.panel.n_snps < FEWEST_SNPS:
        return f"Checking the individuals needs {FEWEST_SNPS} SNPs or more."
    if lacks_reference_calls(data):
        return "The individuals cannot be checked, since none has a call of 0/0. Call them jointly."
    if look_like_pools(data):  # They would all pass for each other's duplicates.
        return (
            "The individuals cannot be checked, since they have far more heterozygotes than "
            "diploids can. If they are pools, give --pool-sizes."
        )
    return None


def check_samples(data: Dataset) -> CheckedSamples:
    """`samples` without issuing warnings."""
    if reason := why_not(data):
        raise InputError(reason)
    assert data.panel is not None
    with stage("Checking the individuals"):
        survey = Survey(data.panel)
    return CheckedSamples(data, survey, worst_first(findings_of(survey)))


def check_output(folder: StrPath) -> None:
    figures = (f"figures/{_FIGURE}.{kind}" for kind in _FIGURE_KINDS)
    check_folder(folder, RECORD, [TABLE, PAIRS, *figures])


def save_samples(result: CheckedSamples, folder: StrPath) -> dict[str, Any]:
    """Returns the content of samples.json."""
    from matplotlib.figure import Figure

    from bayesmix._plots.files import default_style, write_figure
    from bayesmix._plots.pca import draw_pca, pca_warnings

    check_output(folder)
    data, survey = result.data, result.survey
    summary = result.summary() | {
        "findings": [each._asdict() for each in result.findings],
        "warnings": [*result.warnings, *data.warnings, *pca_warnings(survey)],
        "data": data.summary(),
        "versions": {"bayesmix": __version__},
    }
    with stage("Writing the results"), saving(folder, RECORD, summary) as drafts, default_style():
        result.write_tables(drafts)
        write_figure(drafts, _FIGURE, draw_pca(Figure, survey), *_FIGURE_KINDS)
    return summary
