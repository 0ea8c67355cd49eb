"""The result of a qpAdm model, and the files that qpAdm, qpWave and a rotation write."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesmix._qpadm.matrix import JointCovariance
from bayesmix._qpadm.mixture import LEVEL, Mixture, flattened, posterior_draws
from bayesmix._qpadm.rank import nested_p_value, rank_tests
from bayesmix._support.errors import quoted
from bayesmix._support.files import StrPath
from bayesmix._support.folders import check_folder, saving
from bayesmix._support.tables import html_card, write_table
from bayesmix._support.views import View, forwarded
from bayesmix._version import __version__

if TYPE_CHECKING:
    import pandas as pd

Rows = list[dict[str, Any]]

# With more sources than this, the nested models are those that drop one.
_ALL_SUBSETS = 6


class Files(NamedTuple):
    record: str
    tables: tuple[str, ...]

    def check(self, folder: StrPath) -> None:
        check_folder(folder, self.record, self.tables)

    def save(
        self,
        folder: StrPath,
        results: Mapping[str, Any],
        tables: Sequence[Rows],
        panel: JointCovariance,
        warnings: Sequence[str],
    ) -> None:
        summary = {
            **results,
            "n_snps": panel.n_snps,
            "n_blocks": len(panel.deviations),
            "warnings": (*panel.data.warnings, *warnings),
            "data": panel.data.summary(),
            "versions": {"bayesmix": __version__},
        }
        self.check(folder)
        with saving(folder, self.record, summary) as drafts:
            for name, rows in zip(self.tables, tables, strict=True):
                if rows:
                    write_table(rows, drafts / name)


QPADM = Files("qpadm.json", ("qpadm-weights.tsv", "qpadm-ranks.tsv", "qpadm-nested.tsv"))
QPWAVE = Files("qpwave.json", ("qpwave.tsv",))
ROTATION = Files("rotation.json", ("rotation.tsv",))


@dataclass(frozen=True, eq=False, repr=False)
class FittedMixture:
    """A qpAdm model with its posterior, ranks and nested models."""

    model: Mixture

    @property
    def p_value(self) -> float:
        """Small when no mixture of the sources explains the target. Large is no proof of one."""
        return self.model.test.p_value

    @property
    def weights(self) -> "pd.DataFrame":
        """One row for each source.

        ``weight`` is qpAdm's estimate, which may lie outside 0 and 1, with its jackknife
        ``standard_error``. ``mean``, ``lower`` and ``upper`` are the posterior mean and its 95%
        interval, under a flat prior on weights within 0 and 1. All assume that the model is right.
        ``identified`` is False if the references do not tell the sources apart.
        """
        import pandas as pd

        return pd.DataFrame(self._weights).set_index("source")

    @property
    def draws(self) -> "pd.DataFrame":
        """Draws from the posterior, with a column for each source. Each row adds up to 1."""
        import pandas as pd

        return pd.DataFrame(self._draws.copy(), columns=list(self.model.sources))

    @property
    def ranks(self) -> "pd.DataFrame":
        """`qpwave` with the target and the sources on the left. Its first row tests the model.

        ADMIXTOOLS 2's ``rankdrop`` has each ``p_nested`` one row up, beside the higher rank.
        """
        import pandas as pd

        return pd.DataFrame(self._ranks).set_index("rank")

    @property
    def nested(self) -> "pd.DataFrame":
        """The models with fewer sources and the same references, as in `qpadm_rotation`.

        ``p_nested`` is small when the model fits worse than the one with all the sources.
        """
        import pandas as pd

        return pd.DataFrame(flattened(self._nested))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What needs care in this result. The data keep their own warnings."""
        return (*self.model.panel.warnings, *_cautions(self.model))

    def save(self, folder: StrPath) -> None:
        """Write qpadm.json and its tables, as ``bayesmix qpadm`` does."""
        tables = (self._weights, self._ranks, flattened(self._nested))
        QPADM.save(folder, self.summary(), tables, self.model.panel, self.warnings)

    def __repr__(self) -> str:
        return f"<QpAdm: {self.headline}>"

    def html(self) -> str:
        return html_card(f"qpAdm: {self.headline}", self.weights, self.warnings)

    @property
    def headline(self) -> str:
        model = self.model
        parts = (f"{w:.3f} {name}" for w, name in zip(model.weights, model.sources, strict=True))
        return f"{model.target} = {' + '.join(parts)}, p = {self.p_value:.2g}"

    def summary(self) -> dict[str, Any]:
        model = self.model
        return {
            "target": model.target,
            "references": model.references,
            **model.record(),
            "weights": self._weights,
            "ranks": self._ranks,
            "nested": self._nested,
        }

    @cached_property
    def _draws(self) -> np.ndarray:
        return posterior_draws(self.model)

    @cached_property
    def _weights(self) -> Rows:
        record = self.model.record()
        posterior = zip(
            self._draws.mean(0), *np.quantile(self._draws, [0.025, 0.975], axis=0), strict=True
        )
        return [
            row | {"mean": mean, "lower": lower, "upper": upper, "identified": record["identified"]}
            for row, (mean, lower, upper) in zip(record["weights"], posterior, strict=True)
        ]

    @cached_property
    def _ranks(self) -> Rows:
        return rank_tests(self.model.matrix)

    @cached_property
    def _nested(self) -> Rows:
        full, count = self.model, len(self.model.sources)
        models = (
            Mixture(full.panel, full.target, sources, full.references)
            for size in range(count - 1, 0 if count <= _ALL_SUBSETS else count - 2, -1)
            for sources in combinations(full.sources, size)
        )
        return [
            model.record() | {"p_nested": nested_p_value(model.test, full.test, full.panel.freedom)}
            for model in models
        ]


class QpAdm(View[FittedMixture]):
    """A target as a mixture of sources, without a graph. Made by `qpadm`."""

    p_value: float
    weights: "pd.DataFrame"
    draws: "pd.DataFrame"
    ranks: "pd.DataFrame"
    nested: "pd.DataFrame"
    warnings: tuple[str, ...]
    save = forwarded(FittedMixture.save)


def _cautions(model: Mixture) -> Iterator[str]:
    if model.test.p_value < LEVEL:
        yield (
            f"The model is rejected (p = {model.test.p_value:.2g}), so its weights and intervals "
            f"should not be quoted. Either '{model.target}' has ancestry that the sources lack, or "
            "a reference exchanged genes with the target or a source. Try other --sources or "
            "--references."
        )
    if model.alike:
        how = "alike" if len(model.alike) == 2 else "as if one were a mixture of the others"
        yield (
            f"The sources {quoted(model.alike)} cannot be told apart: the references are related "
            f"to them {how}. Their weights are not determined, whatever the errors and "
            "intervals say. Leave one out of --sources, or add to --references a population that "
            "is closer to one of them."
        )
    elif not model.feasible and model.test.p_value >= LEVEL:
        k = model.weights.argmin()
        weight, error = model.weights[k], model.standard_errors[k]
        verdict = (
            "That is clearly below 0, so the target is no mixture of these sources, and the "
            "posterior, which is held within 0 and 1, hides this. Try other --sources."
            if weight < -2 * error
            else "It may well be 0: see the nested model without that source."
        )
        yield f"The weight of '{model.sources[k]}' is {weight:.3f} +/- {error:.3f}. {verdict}"
