"""Shallow individuals: values from reads and likelihoods, and when they are used."""

import re
from itertools import permutations

import numpy as np
import pytest

import bayesmix
from bayesmix import InputError
from bayesmix._blocks import reading, reads, weighing
from bayesmix._blocks.options import ReadOptions
from bayesmix._blocks.reading import open_input
from bayesmix._genotypes import choices, detect, grouping
from bayesmix._genotypes.source import Counting, Log
from bayesmix._support.views import unwrap
from tests.support.commands import call
from tests.support.genotypes import (
    bgzf,
    converted,
    load,
    run_program,
    saved,
    vcf_record,
    vcf_text,
)
from tests.support.reads import Sequenced, biallelic_rows, thinned

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")

UNEVEN = [10, 10, 1.5, 10, 10, 1.5]
SMALL = Sequenced.random(0, 400, UNEVEN, sizes=3)
SMALL_READS = SMALL.reads()


def z_of_f2(data, truth):
    f2 = bayesmix.f2(data)
    return np.abs((f2.f2 - truth) / f2.standard_error)


def small(folder, keys="GT:AD", **options):
    path = saved(folder / "g.vcf", SMALL.vcf_text(keys, SMALL_READS))
    return load(path, populations=SMALL.mapping, **options)


def said(data, words):
    return any(words in text for text in data.warnings)


def test_calls_by_bcftools_give_a_false_migration_and_their_reads_none(tmp_path):
    study = Sequenced.random(1, 6000, UNEVEN)
    path = study.called_by_bcftools(tmp_path)
    data, calls = (load(path, populations=study.mapping, use=use) for use in (None, "calls"))
    truth = study.true_f2(biallelic_rows(path))
    assert z_of_f2(data, truth).max() < 2.5
    assert z_of_f2(calls, truth).max() > 5
    null = ("A", "B", "D", "E")
    assert abs(bayesmix.f4(data, *null).z.item()) < 2.5 < abs(bayesmix.f4(calls, *null).z.item())
    np.testing.assert_allclose(data.samples.depth, UNEVEN, rtol=0.05)
    assert "reads (AD)" in str(data) and said(data, "Depth is low in")
    assert said(calls, "Give --use reads")


@pytest.mark.parametrize("form", ["GT:PL", "Beagle"])
def test_likelihoods_give_the_true_f2_and_flat_ones_are_missing(tmp_path, form):
    study = Sequenced.random(2, 4000, [10, 10, 1, 10, 10, 1])
    text = study.beagle_text() if form == "Beagle" else study.vcf_text(form)
    data = load(saved(tmp_path / "g", text.replace("./.", "0/1")), populations=study.mapping)
    assert z_of_f2(data, study.true_f2()).max() < 2.5
    np.testing.assert_allclose(data.samples.alleles[["B", "E"]], 12 * (1 - np.exp(-1)), rtol=0.02)
    np.testing.assert_allclose(data.samples.depth, [10, 10, 1, 10, 10, 1], rtol=0.15)


def test_f2_is_the_weighted_sum_over_pairs_of_different_individuals(tmp_path, monkeypatch):
    monkeypatch.setattr(reads, "_MOST_ERRORS", 0)
    reference, other = SMALL_READS[0] + 1, SMALL_READS[1]
    path = saved(tmp_path / "g", SMALL.vcf_text("AD", (reference, other)))
    depth = (reference + other).reshape(-1, 6, 3)
    y, w = reference.reshape(depth.shape) / depth, 2 * depth / (depth + 1)
    pairs = [
        (w[..., i] * w[..., j], y[..., i] * (1 - y[..., j])) for i, j in permutations(range(3), 2)
    ]
    v = sum(weight * product for weight, product in pairs) / sum(x for x, _ in pairs)
    p, (i, j) = (w * y).sum(2) / w.sum(2), np.triu_indices(6, 1)
    expected = (p[:, i] * (1 - p[:, j]) + p[:, j] * (1 - p[:, i]) - v[:, i] - v[:, j]).mean(0)
    np.testing.assert_allclose(bayesmix.f2(load(path, populations=SMALL.mapping)).f2, expected)


def batch_of(path, **options):
    source = open_input(path, ReadOptions(**options))
    log = Log(counting=Counting(apart=True, reads=True))
    [batch] = reads.batches(source.read(source.populations, log), log)
    return batch


def test_each_batch_s_error_rate_is_found_and_removed(tmp_path):
    errors = np.array([0, 0, 0.06, 0, 0.06, 0]) + 1e-4
    study = Sequenced.random(3, 6000, 5, errors, sizes=4, rare=True)
    path = saved(tmp_path / "g", study.vcf_text("AD"))
    batch = batch_of(path, populations=study.mapping)
    found = batch.traits[:, weighing.ERROR].reshape(6, 4).mean(1)
    np.testing.assert_allclose(found, errors / (3 - 2 * errors), atol=0.004)
    values = batch.individuals(slice(None))[0]
    for genotype in (0, 1, 2):
        cells = (study.genotypes == genotype) & (study.errors > 0.01)
        assert np.nanmean(values[cells]) == pytest.approx(genotype / 2, abs=0.006)


@pytest.mark.parametrize("keys", ["AD", "PL"])
def test_a_lone_shallow_individual_has_its_noise_measured(tmp_path, keys):
    study = Sequenced.random(4, 8000, [20, 20, 2, 20, 1, 20], 0.001, sizes=[2, 2, 1, 2, 1, 2])
    data = load(saved(tmp_path / "g", study.vcf_text(keys)), populations=study.mapping)
    assert z_of_f2(data, study.true_f2()).max() < 3
    assert said(data, "One shallow individual is all that most SNPs have in 'D'")


def test_pseudo_haploid_calls_without_depths_stand_beside_reads(tmp_path):
    study = Sequenced.random(5, 3000, [10, 10, 2, 10, 10, 10], sizes=4)
    drawn = study.rng.random((3000, 4)) < study.genotypes[:, -4:] / 2
    lines = study.vcf_text().splitlines()
    for k, row in enumerate(np.where(drawn, "0/0:.", "1/1:."), len(lines) - 3000):
        lines[k] = "\t".join([*lines[k].split("\t")[:-4], *row])
    data = load(saved(tmp_path / "g", "\n".join([*lines, ""])), populations=study.mapping)
    assert z_of_f2(data, study.true_f2()).max() < 3
    assert unwrap(data).account.pseudo_haploid == {"E": 4}
    assert data.samples.alleles["E"] == 4 and np.isnan(data.samples.depth["E"])


@pytest.mark.parametrize("keys", ["GT:AD", "GT:PL"])
def test_tetraploids_count_four_alleles(tmp_path, keys):
    cell = "0/0/1/1:" + ("2,1" if keys == "GT:AD" else "30,0,2,6,60")
    records = [
        vcf_record(1, k, [cell, "0/0:" + ("1,0" if keys == "GT:AD" else "0,3,30")], keys=keys)
        for k in (1, 2)
    ]
    path = saved(tmp_path / "g", vcf_text("ab", records))
    values, _, alleles, _ = batch_of(path, populations={"a": "P", "b": "Q"}).individuals([0])
    np.testing.assert_allclose(values[0], [2 / 3 if keys == "GT:AD" else 3 / 4, 1], 1e-6)
    assert alleles[0].tolist() == [4, 2]


def test_an_individual_s_value_is_its_share_of_reads(tmp_path, monkeypatch):
    monkeypatch.setattr(reads, "_MOST_ERRORS", 0)
    path = saved(tmp_path / "g", SMALL.vcf_text("GT:AD", SMALL_READS))
    depths = sum(SMALL_READS)
    batch = batch_of(path, populations=SMALL.mapping)
    assert batch.chunk.samples == tuple((y, x) for x, y in SMALL.mapping.items())
    np.testing.assert_array_equal(batch.chunk.depths, depths)
    due = SMALL_READS[0] / np.where(depths, depths, np.nan)
    np.testing.assert_allclose(batch.individuals(slice(None))[0], due, atol=1e-6)


@pytest.mark.parametrize(
    ("keys", "like"),
    [("GT:DP:RO:AO", "GT:AD"), ("AD", "GT:AD"), ("GT:PL:AD", "GT:AD"), ("GL", "GT:PL")],
)
def test_every_field_and_reader_gives_the_same(tmp_path, monkeypatch, keys, like):
    expected = small(tmp_path, like).covariance
    for compiled_from in (0, 10**9):
        monkeypatch.setattr(choices, "_COMPILED_FROM_BYTES", compiled_from)
        assert small(tmp_path, keys).covariance.equals(expected)
    bcf = saved(tmp_path / "b", run_program("bcftools", "view", "-Ou", tmp_path / "g.vcf"))
    found = load(bcf, populations=SMALL.mapping)
    assert found.covariance.equals(expected)
    assert found.samples.equals(small(tmp_path, keys).samples)


def test_files_and_threads_change_nothing(tmp_path, monkeypatch):
    expected = small(tmp_path)
    monkeypatch.setattr(grouping, "_PART_BYTES", 1500)
    monkeypatch.setattr(detect, "_THREADS_FROM_BYTES", 0)
    lines = (tmp_path / "g.vcf").read_bytes().splitlines(True)
    parts = (lines[:-400] + lines[-400:][k : k + 100] for k in range(0, 400, 100))
    paths = [saved(tmp_path / f"{k}", bgzf(b"".join(x), 700)) for k, x in enumerate(parts)]
    found = load(paths, populations=SMALL.mapping, jobs=3)
    assert found.covariance.equals(expected.covariance)
    assert found.samples.equals(expected.samples)


def test_deep_data_keep_their_calls(tmp_path):
    study = Sequenced.random(6, 400, [15, 30, 20, 15, 40, 20], sizes=3)
    found = study.reads()
    data, bare = (
        load(saved(tmp_path / "g", study.vcf_text(keys, found)), populations=study.mapping)
        for keys in ("GT:AD:PL", "GT")
    )
    assert data.covariance.equals(bare.covariance) and not data.warnings
    np.testing.assert_allclose(data.samples.depth, sum(found).reshape(-1, 6, 3).mean((0, 2)))
    assert "depth" in str(data) and "depth" not in bare.samples


@pytest.mark.parametrize(("first", "rest", "use"), [(30, 1, "reads"), (4, 40, "calls")])
def test_the_first_snps_do_not_decide(tmp_path, monkeypatch, first, rest, use):
    monkeypatch.setattr(reading, "_SNPS_FOR_A_GUESS", 1)
    paths = [
        saved(tmp_path / f"{snps}", Sequenced.random(7, snps, depth, sizes=3).vcf_text())
        for snps, depth in ((20, first), (600, rest))
    ]
    found, asked = (load(paths, populations=SMALL.mapping, use=x) for x in (None, use))
    assert found.covariance.equals(asked.covariance)


@pytest.mark.parametrize(
    ("keys", "depths", "words"),
    [
        ("GT:DP", UNEVEN, "rest on few reads"),
        ("GT", UNEVEN, "'B', 'E' lack many calls"),
        ("GT", 1.5, "lack many calls"),
    ],
)
def test_shallow_calls_without_their_reads_get_a_warning(tmp_path, keys, depths, words):
    study = Sequenced.random(8, 1500 if np.ndim(depths) else 10_000, depths)
    data = load(saved(tmp_path / "g", study.vcf_text(keys)), populations=study.mapping)
    assert said(data, words) and said(data, "has AD or PL")
    assert "low depth" in unwrap(data).account.doubts[0]


def test_a_shallow_batch_without_reads_beside_others_gets_that_warning(tmp_path):
    text = re.sub(r"(\t...:\d+):\d+,\d+(?=(\t\S+){0,2}\n)", r"\1:.", SMALL.vcf_text("GT:DP:AD"))
    data = load(saved(tmp_path / "g", text), populations=SMALL.mapping)
    assert unwrap(data).account.reads == "AD"
    assert unwrap(data).account.doubts == ("calls at low depth in 'E' (give AD or PL)",)


def test_a_counts_file_from_reads_is_unbiased(tmp_path):
    study = Sequenced.random(9, 5000, [30, 30, 1.5, 30, 30, 1.5])
    path = saved(tmp_path / "g", study.vcf_text())
    counts = converted(path, tmp_path, populations=study.mapping)
    assert (counts["A"].sum(1) == 12).all() and counts["B"].sum(1).max() == 6
    assert z_of_f2(load(tmp_path / "converted.gz"), study.true_f2()).max() < 2.5


@pytest.mark.parametrize("correction", ["per-snp", "treemix", "none"])
def test_the_other_corrections_take_the_noise_of_reads(tmp_path, correction):
    usual, data = small(tmp_path), small(tmp_path, correction=correction)
    i, j = np.triu_indices(6, 1)
    noise = usual.samples.sampling_noise.to_numpy() * (correction == "none")
    expected = bayesmix.f2(usual).f2 + noise[i] + noise[j]
    np.testing.assert_allclose(bayesmix.f2(data).f2, expected, atol=0.004)


def test_stored_blocks_keep_the_depths_and_the_use(tmp_path):
    data, stored = small(tmp_path), tmp_path / "s.npz"
    bayesmix.write_data(data, stored)
    assert str(load(stored, use="reads")) == str(data)
    assert load(stored, keep="A,B").samples.depth.equals(data.samples.depth[["A", "B"]])
    with pytest.raises(InputError, match="--use cannot be applied.*made with reads"):
        load(stored, use="calls")


@pytest.mark.parametrize(
    ("keys", "use", "message"),
    [("GT:DP", "reads", "has no reads"), ("PL", "calls", "holds no calls"), ("GT", "x", "one of")],
)
def test_a_use_that_the_file_cannot_serve_is_refused(tmp_path, keys, use, message):
    with pytest.raises(InputError, match=message):
        small(tmp_path, keys, use=use)


@pytest.mark.parametrize("compiled_from", [0, 10**9])
@pytest.mark.parametrize(
    ("keys", "cell"),
    [("GT:AD", "0/1:3"), ("GT:AD", "0/1:-1,2"), ("GT:PL", "0/1:9,0"), ("GT:GL", "0/1:-1,x,0")],
)
def test_a_damaged_field_is_located(tmp_path, monkeypatch, compiled_from, keys, cell):
    monkeypatch.setattr(choices, "_COMPILED_FROM_BYTES", compiled_from)
    lines = SMALL.vcf_text(keys, SMALL_READS).split("\n")
    lines[99] = lines[99].rpartition("\t")[0] + f"\t{cell}"
    path, output = saved(tmp_path / "g", "\n".join(lines)), saved(tmp_path / "out.npz", "kept")
    populations = saved(tmp_path / "map", "".join(f"{x} {y}\n" for x, y in SMALL.mapping.items()))
    done = call("convert", path, "--populations", populations, "-o", output)
    assert "line 100, sample 's17': expected a" in done.stderr
    assert output.read_text() == "kept"
    assert load(path, populations=populations, use="calls").n_snps == 400


def test_a_damaged_field_of_a_bcf_is_located_by_its_position(tmp_path):
    text = vcf_text("ab", [vcf_record(1, 7, ["0/1:3", "0/0:4"], keys="GT:AD")], [1])
    bcf = saved(tmp_path / "b", run_program("bcftools", "view", "-Ou", saved(tmp_path / "g", text)))
    with pytest.raises(InputError, match="position 7 on '1': expected a depth for each allele"):
        load(bcf, populations={"a": "P", "b": "Q"}, use="reads")


def test_real_reads_thinned_agree_with_the_full_data(shared_data, tmp_path):
    path, populations = (shared_data / "scrubjay" / x for x in ("genotypes.vcf.gz", "popmap.txt"))
    full = load(path, populations=populations)
    assert not unwrap(full).account.reads
    pairs = (line.split() for line in populations.read_text().splitlines())
    chosen = [sample for sample, name in pairs if name in full.populations[::2]]
    text = thinned(path, chosen, 1.5, np.random.default_rng(0))
    data = load(saved(tmp_path / "g", text), populations=populations)
    np.testing.assert_allclose(data.samples.depth[::2], 1.5, rtol=0.03)
    assert z_of_f2(data, bayesmix.f2(full).f2).max() < 2
