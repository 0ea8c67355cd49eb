"""The block file that commit 84cc4c9 wrote opens whole. Never write it again with later code.

calls.vcf.gz is simulated. The others came from

    bayesmix convert calls.vcf.gz --populations map.txt --block-size 10 -o blocks.npz > account.txt
"""

import json
from pathlib import Path

import numpy as np
import pytest

import bayesmix
from tests.support.genotypes import load

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")

STORED = Path(__file__).with_name("84cc4c9")


def members(path):
    with np.load(path) as file:
        arrays = dict(file)
    return json.loads(arrays.pop("bayesmix_blocks").tobytes()), arrays


def test_the_blocks_give_what_the_calls_give():
    stored = load(STORED / "blocks.npz")
    direct = load(STORED / "calls.vcf.gz", populations=STORED / "map.txt", block_size=10)
    assert f"{stored}\nWrote blocks.npz\n" == (STORED / "account.txt").read_text()
    np.testing.assert_allclose(stored.covariance, direct.covariance)
    np.testing.assert_allclose(stored.standard_errors, direct.standard_errors)
    np.testing.assert_allclose(stored.samples, direct.samples.drop(columns="depth"))
    np.testing.assert_allclose(bayesmix.fst(stored).fst, bayesmix.fst(direct).fst)


def test_storing_them_again_loses_nothing(tmp_path):
    bayesmix.write_data(load(STORED / "blocks.npz"), tmp_path / "again.npz")
    (before, old), (after, new) = members(STORED / "blocks.npz"), members(tmp_path / "again.npz")
    assert (before.pop("format_version"), after["format_version"]) == (2, 3)
    np.testing.assert_equal(new, old)
    account, samples = before.pop("account"), after["account"].pop("samples")
    assert samples == [[*row, None] for row in account.pop("samples")]
    assert account.items() <= after["account"].items()
    assert all(after[key] == value for key, value in before.items() if key != "bayesmix_version")
