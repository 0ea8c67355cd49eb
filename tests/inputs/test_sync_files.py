import numpy as np
import pytest

from bayesmix import InputError
from tests.support.genotypes import (
    assert_same_counts,
    converted,
    counts_text,
    load,
    random_counts,
    saved,
)

COUNTS, TOTALS = random_counts(snps=80, missing=0.1)
SIZES = {"D": 10, "A": 20, "C": 30, "B": 40}


def sync_text(header=""):
    rows = (
        "\t".join(f"0:{n - x}:0:{x}:1:0" for x, n in zip(*row, strict=True))
        for row in zip(COUNTS, TOTALS, strict=True)
    )
    return header + "".join(f"2L\t{k + 1}\tG\t{row}\n" for k, row in enumerate(rows))


@pytest.mark.parametrize("naming", ["header", "sizes", "map in order", "map by number"])
def test_a_sync_file_gives_what_its_counts_give(tmp_path, naming):
    header = "#chr\tpos\tref\tD\tA\tC\tB\n" * (naming == "header")
    maps = {"map in order": "D D\nA A\nC C\nB B\n", "map by number": "1 D\n2 A\n3 C\n4 B\n"}
    options = {"populations": saved(tmp_path / "map", maps[naming])} if naming in maps else {}
    sizes = SIZES if naming == "sizes" else dict(sorted(SIZES.items()))
    found = load(saved(tmp_path / "p", sync_text(header)), pool_sizes=sizes, **options)
    expected = load(saved(tmp_path / "c", counts_text(COUNTS, TOTALS, "DACB")), pool_sizes=SIZES)
    assert found.populations == expected.populations
    np.testing.assert_allclose(found.covariance, expected.covariance, rtol=1e-12)
    assert any("in the order of" in x for x in found.warnings) == (
        naming in ("sizes", "map in order")
    )


def test_the_two_commonest_bases_are_the_alleles(tmp_path):
    lines = [
        "X 1 c 30:0:5:0:0:0 20:1:9:0:0:0",
        "X 2 N 0:4:0:9:0:0 .:.:.:.:.:.",
        "X 3 A 9:9:0:0:0:0 9:0:9:0:0:0",
        "X 4 A 9:0:0:0:0:9 9:0:9:0:0:0",
        "X 5 A 0:7:0:0:0:0 0:8:0:0:0:0",
    ]
    found = converted(saved(tmp_path / "p", "\n".join([*lines, ""])), tmp_path)
    assert_same_counts(found, {"1": [[5, 30], [9, 4], [0, 7]], "2": [[9, 20], [0, 0], [0, 8]]})


def test_faults_of_a_sync_file_are_located(tmp_path):
    with pytest.raises(InputError, match="line 80: expected .* each of 4 pools"):
        load(saved(tmp_path / "p", sync_text()[:-3]))
    with pytest.raises(InputError, match="has 4 pools .* --pool-sizes lists 2"):
        load(saved(tmp_path / "p", sync_text()), pool_sizes={"A": 10, "B": 10})


def test_a_dash_is_a_pool_without_reads(tmp_path):
    rows = ["- 5:0:0:3:0:0 -", "4:0:0:1:0:0 - 2:0:0:7:0:0", "1:0:0:1:0:0 .:.:.:.:.:. -"]
    text = "".join(f"2L {k + 1} A {row}\n".replace(" ", "\t") for k, row in enumerate(rows))
    found = converted(saved(tmp_path / "p", text), tmp_path)
    expected = [[[0, 0], [4, 1], [1, 1]], [[5, 3], [0, 0], [0, 0]], [[0, 0], [2, 7], [0, 0]]]
    assert [cells.tolist() for cells in found.values()] == expected
