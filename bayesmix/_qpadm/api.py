"""qpAdm, qpWave and the rotation, as users call them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayesmix._qpadm.matrix import JointCovariance
from bayesmix._qpadm.mixture import Mixture, flattened, require_testable, rotate
from bayesmix._qpadm.rank import rank_tests
from bayesmix._qpadm.request import MAX_SOURCES, Names, model_names, rotation_names, wave_names
from bayesmix._qpadm.result import FittedMixture, QpAdm
from bayesmix._support.errors import warn
from bayesmix._support.progress import showing_progress
from bayesmix._support.views import unwrap, wrap
from bayesmix._values.dataset import Data, Dataset

if TYPE_CHECKING:
    import pandas as pd


def qpadm(
    data: Data, target: str, sources: Names, references: Names, *, all_snps: bool = False
) -> QpAdm:
    """Model a target as a mixture of sources, without a graph (Haak et al. 2015).

    If the target is such a mixture, each f4(target, source; R1, R2), weighted over the sources,
    is zero for all references R1 and R2. That assumes no gene flow between the references and the
    target or a source since the sources parted from the target's true ancestors.

    Parameters
    ----------
    data
        From `read_data`. Where cells are missing, the SNPs that all these populations have count.
    target
    sources
        ADMIXTOOLS's left populations, without the target.
    references
        Its right populations: at least one more than the sources, and related to them in
        different ways. Their order does not matter.
    all_snps
        Use each pair's own SNPs instead. That keeps more, but is biased if the gaps depend on
        allele frequency.

    Returns
    -------
    QpAdm
        The weights with their errors and posterior, the test of the model, and the nested models.
    """
    result = fit_qpadm(
        unwrap(data), *model_names(data.populations, target, sources, references), all_snps
    )
    warn(result.warnings)
    return wrap(result)


def qpwave(data: Data, left: Names, right: Names, *, all_snps: bool = False) -> "pd.DataFrame":
    """How many streams of ancestry relate the left populations to the right (Reich et al. 2012)?

    If the matrix of f4(L1, L2; R1, R2) has rank r, it takes at least r + 1. Rank 0 means that the
    left populations form a clade with respect to the right ones.

    Parameters
    ----------
    data
        From `read_data`. Where cells are missing, the SNPs that all these populations have count.
    left, right
        At least two names each.
    all_snps
        As for `qpadm`.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``rank``, highest first. ``p_value`` is small when that rank is too low, and
        follows from ``chi_squared`` and ``degrees_of_freedom``. ``p_nested`` tests it against the
        next higher rank; ADMIXTOOLS 2 prints that test one row up, beside the higher rank. They
        are NaN for a rank that the blocks are too few to test.
    """
    import pandas as pd

    panel, rows = fit_qpwave(unwrap(data), *wave_names(data.populations, left, right), all_snps)
    warn(panel.warnings)
    return pd.DataFrame(rows).set_index("rank")


def qpadm_rotation(
    data: Data,
    target: str,
    sources: Names,
    references: Names = (),
    *,
    max_sources: int = MAX_SOURCES,
    all_snps: bool = False,
    progress: bool = False,
) -> "pd.DataFrame":
    """`qpadm` for every set of up to ``max_sources`` sources, the others joining the references.

    Among many models some wrong ones pass, so treat those that do as candidates only.

    Parameters
    ----------
    data, target, all_snps
        As for `qpadm`.
    sources
        The candidates.
    references
        Populations that are references in every model.
    max_sources : int, default 3
    progress : bool

    Returns
    -------
    pandas.DataFrame
        A row for each model. It ``passes`` if its ``p_value`` is at least 0.05, its weights are
        ``feasible`` (within 0 and 1), and they are ``identified`` (the references tell the sources
        apart). Those come first, and then the simplest. ``weight_1`` and ``standard_error_1``
        belong to the first of its ``sources``, and so on.
    """
    import pandas as pd

    one, left, right = rotation_names(data.populations, target, sources, references, max_sources)
    with showing_progress(progress):
        panel = JointCovariance.of(unwrap(data), (one, *left, *right), all_snps)
        records, warnings = rotate(panel, one, left, right, max_sources)
    warn(warnings)
    return pd.DataFrame(flattened(records))


def fit_qpadm(
    data: Dataset,
    target: str,
    sources: tuple[str, ...],
    references: tuple[str, ...],
    all_snps: bool,
) -> FittedMixture:
    """`qpadm` for checked names, issuing no warning."""
    panel = JointCovariance.of(data, (target, *sources, *references), all_snps)
    model = Mixture(panel, target, sources, references)
    require_testable(model.matrix)
    return FittedMixture(model)


def fit_qpwave(
    data: Dataset, left: Sequence[str], right: Sequence[str], all_snps: bool
) -> tuple[JointCovariance, list[dict[str, float]]]:
    panel = JointCovariance.of(data, (*left, *right), all_snps)
    matrix = panel.matrix(left, right)
    require_testable(matrix)
    return panel, rank_tests(matrix)
