import gzip
import re

import msprime
import numpy as np
import pandas as pd
import pytest

from bayesmix import InputError
from bayesmix._genotypes import grouping
from tests.support.genotypes import (
    Panel,
    assert_same_counts,
    converted,
    convertf,
    load,
    packed,
    parsed_counts,
    plink,
    run_program,
    saved,
    vcf_record,
    vcf_text,
)

PANEL = Panel.random()


def frq_strat(folder, bed, *clusters):
    arguments = ("--bfile", bed.with_suffix(""), "--freq", "--keep-allele-order")
    return plink("plink1.9", folder / "f", *arguments, *(clusters or ["--family"])).with_suffix(
        ".frq.strat"
    )


def transposed(folder):
    body = packed(np.array([2, 1, 0, 3])[PANEL.calls.T], [64, 16, 4, 1])
    return saved(PANEL.write_eigenstrat(folder / "t"), b"TGENO 11 60 0 0".ljust(48, b"\0") + body)


def vcf(folder):
    return saved(folder / "g.vcf", PANEL.vcf_text())


FORMATS = {
    "vcf": vcf,
    "gzip under another name": lambda d: saved(d / "g.txt", gzip.compress(vcf(d).read_bytes())),
    "utf-16 vcf": lambda d: saved(d / "g", PANEL.vcf_text().replace("\n", "\r\n").encode("utf-16")),
    "crlf vcf": lambda d: saved(d / "g", PANEL.vcf_text().replace("\n", "\r\n")),
    "vcf with blank lines": lambda d: saved(d / "g", PANEL.vcf_text() + "\n\n"),
    "vcf with stray bytes": lambda d: saved(d / "g", gzip.compress(vcf(d).read_bytes()) + b"stray"),
    "bgzf": lambda d: saved(d / "g.gz", run_program("bgzip", "-c", vcf(d))),
    "bcf": lambda d: saved(d / "g.bcf", run_program("bcftools", "view", "-Ob", vcf(d))),
    "a vcf for each chromosome": lambda d: [
        saved(d / f"{k}.vcf", PANEL.vcf_text(range(k, k + 20))) for k in (0, 20, 40)
    ],
    "bed": lambda d: PANEL.write_bed(d / "b"),
    "bed by its fam": lambda d: PANEL.write_bed(d / "b").with_suffix(".fam"),
    "bed by a pattern": lambda d: PANEL.write_bed(d / "b").with_suffix(".*"),
    "bed from plink": lambda d: plink("plink2", d / "b.v1", "--vcf", vcf(d), "--make-bed"),
    "pgen": lambda d: plink("plink2", d / "p", "--vcf", vcf(d), "--make-pgen"),
    "frq.strat": lambda d: frq_strat(d, PANEL.write_bed(d / "b")),
    "eigenstrat": lambda d: PANEL.write_eigenstrat(d / "e"),
    "packed eigenstrat": lambda d: convertf(PANEL.write_eigenstrat(d / "e"), d / "p"),
    "transposed eigenstrat": transposed,
}


@pytest.mark.parametrize("form", FORMATS)
def test_one_matrix_gives_identical_counts_through_every_format(tmp_path, monkeypatch, form):
    monkeypatch.setattr(grouping, "_GENOTYPES_AT_ONCE", 7 * 11)
    found = converted(FORMATS[form](tmp_path), tmp_path, populations=PANEL.mapping)
    assert_same_counts(found, PANEL.counts())


def test_statistics_are_the_same_to_the_last_bit(tmp_path):
    one, other = (
        load(FORMATS[form](tmp_path), populations=PANEL.mapping) for form in ("vcf", "bed")
    )
    assert one.covariance.equals(other.covariance)
    assert one.standard_errors.equals(other.standard_errors)


@pytest.mark.parametrize("form", ["bed", "eigenstrat"])
def test_family_ids_and_labels_serve_without_a_map(tmp_path, form):
    found = converted(FORMATS[form](tmp_path), tmp_path, drop="S")
    assert_same_counts(found, {name: PANEL.counts()[name] for name in "NE"})


def test_a_vcf_needs_a_map(tmp_path):
    with pytest.raises(InputError, match="Give --populations"):
        load(vcf(tmp_path))


@pytest.mark.parametrize("as_bcf", [False, True])
def test_calls_of_any_ploidy(tmp_path, as_bcf):
    calls = ["0 1 1 .", "0/1/1/1 0 0|0 ./1", "./. . 1/1/1 0/0/./1"]
    records = [vcf_record(1, k + 1, row.split()) for k, row in enumerate(calls)]
    path = saved(tmp_path / "g", vcf_text("abcd", records, [1]))
    path = saved(path, run_program("bcftools", "view", "-Ou", path)) if as_bcf else path
    found = converted(path, tmp_path, populations=dict(zip("abcd", "PPQQ", strict=True)))
    assert_same_counts(found, {"P": [[1, 1], [2, 3], [0, 0]], "Q": [[0, 1], [2, 1], [2, 4]]})


@pytest.mark.parametrize("as_pgen", [False, True])
def test_skipped_variants_are_counted_by_reason(tmp_path, as_pgen):
    odd = [{"alt": "G,T"}, {"ref": "AT"}, {"alt": "*"}, {"alt": "<DEL>"}, {"passed": "q10"}]
    records = [vcf_record(4, k + 1, ["0/1"] * 11, **fields) for k, fields in enumerate(odd)]
    records.append(vcf_record(4, 8, ["0/2"] * 11, alt="C,T"))
    records.append(vcf_record(4, 9, ["0/0"] * 11, alt=".", passed="."))
    path = saved(tmp_path / "g.vcf", PANEL.vcf_text() + "\n".join([*records, ""]))
    path = plink("plink2", tmp_path / "p", "--vcf", path, "--make-pgen") if as_pgen else path
    data = load(path, populations=PANEL.mapping)
    assert "and kept 61; skipped 1 filtered, 2 multi-allelic, 3 not a SNP." in str(data)
    assert "Kept 61 of 67 SNPs" in data.warnings[0]


@pytest.mark.parametrize(
    "form",
    [
        "vcf",
        "gzip under another name",
        "bgzf",
        "bcf",
        "bed",
        "pgen",
        "frq.strat",
        "eigenstrat",
        "packed eigenstrat",
        "transposed eigenstrat",
    ],
)
def test_a_truncated_file_is_an_error(tmp_path, form):
    path = FORMATS[form](tmp_path)
    path = path if path.exists() else path.with_suffix(".pgen")
    whole = path.read_bytes()
    for lost in (5, 28, 70, len(whole) // 3 + 9):
        with pytest.raises(InputError, match=path.name):
            load(saved(path, whole[:-lost]), populations=PANEL.mapping)


@pytest.mark.parametrize("form", ["bed", "pgen", "eigenstrat", "packed eigenstrat"])
def test_tables_must_belong_to_their_matrix(tmp_path, form):
    path = FORMATS[form](tmp_path)
    table = next(p for s in (".bim", ".pvar", ".snp") if (p := path.with_suffix(s)).exists())
    saved(table, "".join(table.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InputError, match="truncated"):
        load(path, populations=PANEL.mapping)
    table.unlink()
    with pytest.raises(InputError, match=f"its {table.suffix} file is missing"):
        load(path, populations=PANEL.mapping)


def test_a_bcf_may_hold_text_in_any_encoding(tmp_path):
    header = '##INFO=<ID=N,Number=1,Type=String,Description="Note">\n#CHROM'
    text = PANEL.vcf_text().replace("#CHROM", header).replace("PASS\t.", "PASS\tN=caf\xe9")
    content = run_program("bcftools", "view", "-Ou", saved(tmp_path / "g", text.encode("latin-1")))
    found = converted(saved(tmp_path / "b", content), tmp_path, populations=PANEL.mapping)
    assert_same_counts(found, PANEL.counts())


def test_blocks_by_genetic_distance_need_a_map(tmp_path):
    assert load(PANEL.write_eigenstrat(tmp_path / "e"), block_length="10cM").n_blocks == 9
    with pytest.raises(InputError, match="no genetic map"):
        load(PANEL.write_bed(tmp_path / "b"), block_length="10cM")


def test_chromosome_23_is_an_autosome_where_males_are_heterozygous(tmp_path):
    fish = Panel(PANEL.calls, PANEL.labels, [21 + number for number in PANEL.chromosomes])
    path = fish.write_bed(tmp_path / "b", sexes=[1, 2] * 5 + [1])
    assert_same_counts(converted(path, tmp_path), PANEL.counts())


def test_a_tree_sequence_gives_tskit_s_own_f2(tmp_path):
    demography = msprime.Demography.island_model([1000] * 3, 1e-3)
    samples = dict.fromkeys(range(3), 4)
    trees = msprime.sim_ancestry(
        samples, demography=demography, sequence_length=1e5, recombination_rate=1e-8, random_seed=1
    )
    trees = msprime.sim_mutations(trees, rate=5e-8, discrete_genome=False, random_seed=1)
    trees.dump(tmp_path / "a.trees")
    expected = trees.f2([trees.samples(0), trees.samples(2)], span_normalise=False)
    for source in (trees, tmp_path / "a.trees"):
        w = load(source).covariance.loc[["pop_0", "pop_2"], ["pop_0", "pop_2"]].to_numpy()
        assert [1, -1] @ w @ [1, -1] == pytest.approx(expected / trees.num_sites)


def test_scrubjay_s_vcf_gives_its_published_counts(shared_data, tmp_path):
    folder = shared_data / "scrubjay"
    found = converted(folder / "genotypes.vcf.gz", tmp_path, populations=folder / "popmap.txt")
    published = parsed_counts(folder / "counts.gz")
    # The published file has a few neighbouring SNPs in the other order.
    ours, theirs = (np.hstack([x[name] for name in published]) for x in (found, published))
    assert sorted(ours.tolist()) == sorted(theirs.tolist())


@pytest.mark.parametrize("name", ["tuichub", "hgdp-europe"])
def test_real_counts_equal_plink_s(shared_data, tmp_path, name):
    clusters = shared_data / name / "clusters.txt"
    if name == "tuichub":
        source = shared_data / name / "genotypes.vcf.gz"
        arguments = ("--vcf", source, "--allow-extra-chr")
    else:
        source = shared_data / name / "genotypes"
        arguments = ("--bfile", source)
    arguments += ("--freq", "--keep-allele-order", "--within", clusters)
    plink("plink1.9", tmp_path / "f", *arguments)
    table = pd.read_csv(tmp_path / "f.frq.strat", sep=r"\s+", usecols=["CLST", "MAC", "NCHROBS"])
    expected = {pop: np.c_[x.NCHROBS - x.MAC, x.MAC] for pop, x in table.groupby("CLST")}
    assert_same_counts(converted(source, tmp_path, populations=clusters), expected)


@pytest.mark.parametrize(
    ("path", "populations", "snps", "warning"),
    [
        ("arctic/counts.gz", 12, 251_541, "'Malta': the data look pseudo-haploid"),
        ("bats/counts.treemix", 10, 10_586, None),
        ("maerl/counts.gz", 7, 14_150, None),
        ("stickleback/counts18.gz", 18, 29_729, "stray bytes"),
        ("stickleback/counts20.gz", 20, 14_240, None),
        ("eigenstrat-toy/example.eigenstratgeno", 2, 7, "only 7 blocks"),
        ("eigenstrat-toy/example.packedancestrymapgeno", 2, 7, "only 7 blocks"),
    ],
)
def test_real_files_are_read_as_they_are(shared_data, path, populations, snps, warning):
    data = load(shared_data / path, max_missing=1)
    assert (len(data.populations), data.n_snps) == (populations, snps)
    found = [text for text in data.warnings if not re.search("gaps|very few", text)]
    assert [warning in text for text in found] == ([True] if warning else [])


@pytest.mark.parametrize("call", ["0/2", "0/", "10", "A/G", "", "0/1x"])
def test_a_bad_call_names_its_line_and_sample(tmp_path, call):
    record = vcf_record(3, 10**6, ["0/0", "1", call, *["0/0/1"] * 8])
    with pytest.raises(InputError, match=f"line 75, sample 's2': .*found '{call}'"):
        load(saved(tmp_path / "g", f"{PANEL.vcf_text()}{record}\n"), populations=PANEL.mapping)
