"""The files that qpAdm, qpWave and a rotation write."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bayesmix._qpadm.panel import JointCovariance
from bayesmix._support.files import StrPath
from bayesmix._support.folders import check_folder, saving
from bayesmix._support.tables import write_table
from bayesmix._values.dataset import Dataset
from bayesmix._version import __version__


class Files(NamedTuple):
    record: str
    tables: tuple[str, ...]

    def check(self, folder: StrPath) -> None:
        check_folder(folder, self.record, self.tables)


QPADM = Files("qpadm.json", ("qpadm-weights.tsv", "qpadm-ranks.tsv", "qpadm-nested.tsv"))
QPWAVE = Files("qpwave.json", ("qpwave.tsv",))
ROTATION = Files("rotation.json", ("rotation.tsv",))


def save(
    folder: StrPath,
    files: Files,
    results: Mapping[str, Any],
    tables: Sequence[Sequence[Mapping[str, Any]]],
    data: Dataset,
    panel: JointCovariance,
    warnings: Sequence[str],
) -> None:
    summary = {
        **results,
        "n_snps": panel.n_snps,
        "n_blocks": len(panel.deviations),
        "warnings": (*data.warnings, *warnings),
        "data": data.summary(),
        "versions": {"bayesmix": __version__},
    }
    files.check(folder)
    with saving(folder, files.record, summary) as drafts:
        for name, rows in zip(files.tables, tables, strict=True):
            if rows:
                write_table(rows, drafts / name)
