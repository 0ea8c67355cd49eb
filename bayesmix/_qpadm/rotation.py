"""Every small set of candidate sources in turn, with the other candidates as added references."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

from bayesmix._qpadm.mixture import LEVEL, Mixture, require_testable
from bayesmix._qpadm.panel import JointCovariance
from bayesmix._qpadm.request import rotation_sizes
from bayesmix._support.progress import stage


def rotate(
    panel: JointCovariance,
    target: str,
    sources: Sequence[str],
    references: Sequence[str],
    max_sources: int,
) -> tuple[list[dict[str, Any]], tuple[str, ...]]:
    """The models' records, those that pass first and then the simplest, and the warnings."""
    sizes = rotation_sizes(len(sources), len(references), max_sources)
    choices = [chosen for size in sizes for chosen in combinations(sources, size)]
    records: list[dict[str, Any]] = []
    with stage(f"Fitting {len(choices):,} models", len(choices)) as advance:
        for chosen in choices:
            others = (name for name in sources if name not in chosen)
            model = Mixture(panel, target, chosen, (*references, *others))
            require_testable(model.matrix)
            passes = model.test.p_value >= LEVEL and model.feasible and not model.alike
            records.append(model.record() | {"passes": passes})
            advance(1)
    records.sort(key=lambda row: (not row["passes"], len(row["sources"])))
    warnings = (*panel.warnings, *_cautions(records, sizes[-1], min(max_sources, len(sources))))
    return records, warnings


def _cautions(records: Sequence[dict[str, Any]], reached: int, wanted: int) -> Iterator[str]:
    passed = sum(record["passes"] for record in records)
    if passed:
        yield (
            f"{passed:,} of {len(records):,} models passed, and some may be false discoveries. A "
            "model passes when the data cannot reject it, and of many wrong models a few will: in "
            "simulated screens, often more than half of those that passed were wrong (Flegontova "
            "et al. 2025). Do not rank them by p-value. Prefer the fewest sources, leave out "
            "sources that are younger than the target, and report every model that was tried."
        )
    else:
        yield (
            f"None of the {len(records):,} models passed. A true source may be missing, or a "
            "candidate may have had gene flow from the target, which rejects true models when it "
            "serves as a reference. A true model also fails one time in twenty. Trying more "
            "--sources until one passes invites false discoveries."
        )
    if reached < wanted:
        yield (
            f"No model has more than {reached} source{'s' * (reached > 1)}, since a model needs "
            "more references than sources. Add --references to try larger ones."
        )
