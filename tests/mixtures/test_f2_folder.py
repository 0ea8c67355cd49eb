"""ADMIXTOOLS 2's f2 folders: its own, and small ones with faults."""

import gzip
import re
import shutil
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import rdata

import bayesmix
from bayesmix import BayesmixWarning, InputError, read_data
from tests.support.commands import call, sole_error

NAMES = ("Ab", "B.DG", "Cé", "a b")
LENGTHS = np.arange(100, 130)


def write_pair(folder, a, b, values, shares=1.0):
    columns = np.column_stack(np.broadcast_arrays(values, shares))
    rdata.write_rds(folder / a / f"{b}_f2.rds", columns)


@pytest.fixture
def folder(tmp_path):
    """Pair k has an f2 near (k + 1) / 100."""
    folder, rng = tmp_path / "f2", np.random.default_rng(1)
    for name in NAMES:
        (folder / name).mkdir(parents=True)
        write_pair(folder, name, name, 0.0 * LENGTHS)
    rdata.write_rds(folder / "block_lengths_f2.rds", LENGTHS.astype(np.int32))
    for k, pair in enumerate(combinations(NAMES, 2)):
        write_pair(folder, *pair, rng.normal((k + 1) / 100, 0.001, len(LENGTHS)))
    return folder


@pytest.mark.parametrize("name", ["f2", "f3", "f4", "fst"])
def test_statistics_equal_admixtools(admixtools, europe, name):
    expected = pd.read_csv(admixtools / f"{name}.tsv", sep="\t")
    rows = expected.filter(like="pop").to_numpy()
    found = pd.concat(getattr(bayesmix, name)(europe, *row) for row in rows)
    np.testing.assert_allclose(found[name], expected.est, rtol=1e-12)
    np.testing.assert_allclose(found.standard_error, expected.se, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
def test_the_genotypes_give_admixtools_results(admixtools, europe):
    """It divides f2, f3 and f4 by the polymorphic SNPs only, and averages FST over the blocks."""
    data = read_data(
        admixtools.parent / "genotypes.bed",
        populations=admixtools.parent / "clusters.txt",
        chromosomes="1-22",
        max_missing=0,
        block_length="20Mb",
        correction="per-snp",
    )
    for name in "f2", "f3", "f4", "fst":
        expected = pd.read_csv(admixtools / f"{name}.tsv", sep="\t")
        rows = expected.filter(like="pop").to_numpy()
        found = pd.concat(getattr(bayesmix, name)(data, *row) for row in rows)
        scale, limit = (1, 0.13) if name == "fst" else (data.n_snps / europe.n_snps, 1e-9)
        assert (abs(found[name].to_numpy() * scale - expected.est) < limit * expected.se).all()
        np.testing.assert_allclose(found.standard_error, expected.se, rtol=0.094)
    model = bayesmix.qpadm(data, "French", "Sardinian,Orcadian", "Adygei,Basque,Italian")
    expected = pd.read_csv(admixtools / "qpadm-weights.tsv", sep="\t")
    np.testing.assert_allclose(model.weights.weight, expected.weight, atol=0.0014)
    np.testing.assert_allclose(model.weights.standard_error, expected.se, atol=0.0019)
    ranks = pd.read_csv(admixtools / "qpadm-ranks.tsv", sep="\t")
    assert model.p_value == pytest.approx(ranks.p[0], abs=0.0055)


def test_the_stand_ins_take_a_folder(admixtools):
    first = pd.read_csv(admixtools / "f3.tsv", sep="\t").iloc[0]
    line = f"Adygei;Basque,French {first.est:g} {first.se:g} {first.z:g}"
    assert line in call("threepop", "-i", admixtools / "f2").stdout


def test_a_stored_copy_gives_the_same_statistics(europe, tmp_path):
    bayesmix.write_data(europe, tmp_path / "copy.npz")
    copy = read_data(tmp_path / "copy.npz", drop="French")
    four = ("Adygei", "Basque", "Italian", "Orcadian")
    pd.testing.assert_frame_equal(bayesmix.f4(copy, *four), bayesmix.f4(europe, *four))


def test_blocks_weigh_as_their_snps(folder):
    values = np.linspace(0.01, 0.05, len(LENGTHS))[np.random.default_rng(2).permutation(30)]
    write_pair(folder, "Ab", "B.DG", values)
    data = read_data(folder)
    assert (data.populations, data.n_snps, data.n_blocks) == (NAMES, LENGTHS.sum(), 30)
    assert bayesmix.f2(data, "Ab", "B.DG").f2.item() == pytest.approx(
        values @ LENGTHS / LENGTHS.sum()
    )


def test_a_pair_may_be_stored_under_either_name(folder):
    expected = read_data(folder).covariance
    (folder / "Ab" / "a b_f2.rds").rename(folder / "a b" / "Ab_f2.rds")
    (folder / "results").mkdir()
    for stray in "results/qpadm.rds", "results/._Ab_f2.rds", ".DS_Store":
        (folder / stray).write_bytes(b"other")
    pd.testing.assert_frame_equal(read_data(folder).covariance, expected)


def test_only_the_chosen_populations_are_read(folder):
    (folder / "Ab" / "Cé_f2.rds").write_bytes(b"damaged")
    assert read_data(folder, drop="Cé").populations == ("Ab", "B.DG", "a b")


def test_a_population_whose_own_folder_is_lost_is_not_passed_over(folder):
    shutil.rmtree(folder / "a b")
    assert read_data(folder).populations == NAMES
    shutil.rmtree(folder / "Cé")
    with pytest.raises(InputError, match="no f2 for 'Cé' and 'a b'"):
        read_data(folder)


@pytest.mark.parametrize("near", ["..", "Ab", "Ab/Cé_f2.rds", "block_lengths_f2.rds"])
def test_a_path_beside_the_folder_leads_to_it(folder, near):
    with pytest.raises(InputError, match=re.escape(f"Did you mean {folder}?")):
        read_data((folder / near).resolve())


def test_a_search_takes_a_folder(admixtools, tmp_path):
    outcome = call("search", admixtools / "f2", "--root", "Adygei", "--jobs", 1, "-o", tmp_path)
    assert outcome.returncode == 0
    assert "148 blocks" in outcome.stdout


def test_gaps_are_told(folder):
    values = np.where(np.arange(30) < 3, np.nan, np.random.default_rng(3).normal(0.01, 0.001, 30))
    for other in "Ab", "B.DG":
        write_pair(folder, other, "Cé", values, 0.5)
    with pytest.warns(BayesmixWarning):
        data = read_data(folder)
    assert data.n_snps == LENGTHS[3:].sum()
    assert "3 of 30 blocks were left out" in data.warnings[0] and "'Cé'" in data.warnings[0]
    assert "maxmiss above 0" in data.warnings[1] and "_ap.rds" in data.warnings[1]
    assert read_data(folder, drop="Cé").warnings == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"schema_version":1,"apply_corr":false,"qpfstats":false}', "apply_corr = FALSE, so"),
        ('{"schema_version":1,"qpfstats":true,"cache_id":null}', "qpfstats = TRUE, so"),
        ('{"schema_version":1,"apply_c', "cache_metadata.json cannot be read"),
        ("[1]", "cache_metadata.json cannot be read"),
        ("", "cache_metadata.json cannot be read"),
    ],
)
def test_options_that_bias_f2_are_told(folder, tmp_path, text, message):
    (folder / "cache_metadata.json").write_text('{"apply_corr":true,"qpfstats":false}')
    assert read_data(folder).warnings == ()
    (folder / "cache_metadata.json").write_text(text)
    with pytest.warns(BayesmixWarning, match=message):
        data = read_data(folder)
    bayesmix.write_data(data, tmp_path / "copy.npz")
    with pytest.warns(BayesmixWarning, match=message):
        assert len(read_data(tmp_path / "copy.npz").warnings) == 1


def cut(path):
    path.write_bytes(path.read_bytes()[:-30])


def cut_within(path):
    path.write_bytes(gzip.compress(gzip.decompress(path.read_bytes())[:200]))


@pytest.mark.parametrize(
    ("file", "harm", "message"),
    [
        (
            "Ab/Cé_f2.rds",
            lambda path: path.unlink(),
            "missing, so there is no f2 for 'Ab' and 'Cé'",
        ),
        ("block_lengths_f2.rds", lambda path: path.unlink(), "missing"),
        ("Ab/Cé_f2.rds", cut, "damaged"),
        ("Ab/Cé_f2.rds", cut_within, "damaged"),
        ("Ab/Cé_f2.rds", lambda path: path.write_bytes(b""), "damaged"),
        ("block_lengths_f2.rds", lambda path: path.write_text("100\n200\n"), "damaged"),
        ("Ab/Cé_f2.rds", lambda path: rdata.write_rds(path, "text"), "no matrix of numbers"),
        (
            "Ab/Cé_f2.rds",
            lambda path: rdata.write_rds(path, np.ones((15, 2))),
            "has 15 blocks, but block_lengths_f2.rds has 30",
        ),
    ],
)
def test_a_faulty_file_is_named(folder, tmp_path, file, harm, message):
    harm(folder / file)
    error = sole_error(call("search", folder, "-o", tmp_path / "out"))
    assert f"{folder / file}: " in error and message in error


def test_what_a_folder_cannot_do_is_refused(folder, tmp_path):
    with pytest.raises(InputError, match="holds no SNPs, so --block-size"):
        read_data(folder, block_size=10)
    with pytest.raises(InputError, match="no SNPs"):
        bayesmix.write_counts(folder, tmp_path / "counts.gz")
    with pytest.raises(InputError, match="must be the only input"):
        read_data([folder, tmp_path / "counts.gz"])
    with pytest.raises(InputError, match="D needs single SNPs"):
        bayesmix.d_statistic(read_data(folder))
    with pytest.raises(InputError, match="block_lengths_fst.rds: the file is missing"):
        bayesmix.fst(read_data(folder))
    for name in "indivs", "pairs":
        shutil.copytree(folder / "Ab", folder / name)
    with pytest.raises(InputError, match="extract_counts"):
        read_data(folder)
