"""PLINK's and EIGENSOFT's files mean here what they mean to those programs."""

import gzip
import subprocess

import numpy as np
import pandas as pd
import pytest

from bayesmix import InputError
from tests.support.commands import call, sole_error
from tests.support.genotypes import (
    Panel,
    assert_same_counts,
    converted,
    convertf,
    load,
    plink,
    saved,
    vcf_record,
    vcf_text,
)

PANEL = Panel.random()
SEXES = [1, 2] * 5 + [1]


def rewritten(path, change):
    """A table with ``change`` applied to the list of its rows of fields."""
    rows = change([line.split() for line in path.read_text("utf-8").splitlines()])
    return saved(path, "".join(" ".join(map(str, row)) + "\n" for row in rows))


@pytest.mark.parametrize("suffix", [".ind", ".snp"])
def test_a_table_sorted_after_packing_is_refused_as_by_convertf(tmp_path, suffix):
    text = PANEL.write_eigenstrat(tmp_path / "e")
    rewritten(text.with_suffix(".ind"), lambda rows: [["Muña", *rows[0][1:]], *rows[1:]])
    path = convertf(text, tmp_path / "p")
    assert_same_counts(converted(path, tmp_path), PANEL.counts())
    rewritten(
        path.with_suffix(suffix),
        lambda x: [[y[0], *z[1:]] for y, z in zip(x[::-1], x, strict=True)],
    )
    with pytest.raises(subprocess.CalledProcessError):
        convertf(path, tmp_path / "q")
    with pytest.raises(InputError, match=f"p{suffix}: its names, or their order, have changed"):
        load(path)


def test_ignored_samples_and_comments_are_left_out_as_by_convertf(tmp_path):
    path = PANEL.write_eigenstrat(tmp_path / "e")
    rewritten(
        path.with_suffix(".ind"), lambda x: [["#", "a"], ["s0", "U", "Ignore"], *x[1:], ["#"]]
    )
    rewritten(path.with_suffix(".snp"), lambda x: [["#name", "chromosome"], *x])
    expected = Panel(PANEL.calls[:, 1:], PANEL.labels[1:], PANEL.chromosomes).counts()
    for source in (path, convertf(path, tmp_path / "p")):
        assert_same_counts(converted(source, tmp_path), expected)
    assert "without a population were left out: 1." in load(path).warnings[0]


def test_samples_marked_ignore_after_packing_are_left_out(tmp_path):
    path = convertf(PANEL.write_eigenstrat(tmp_path / "e"), tmp_path / "p")
    kept = np.array([label != "S" and k != 3 for k, label in enumerate(PANEL.labels)])
    rewritten(
        path.with_suffix(".ind"),
        lambda rows: [row if kept[k] else [*row[:2], "Ignore"] for k, row in enumerate(rows)],
    )
    expected = Panel(PANEL.calls[:, kept], np.array(PANEL.labels)[kept], PANEL.chromosomes)
    assert_same_counts(converted(path, tmp_path), expected.counts())


def test_a_compressed_matrix_is_not_called_damaged(tmp_path):
    path = PANEL.write_bed(tmp_path / "b")
    with pytest.raises(InputError, match="b.bed.gz: .* Unpack it first"):
        load(saved(tmp_path / "b.bed.gz", gzip.compress(path.read_bytes())))


def test_the_populations_that_convertf_writes_as_phenotypes_are_used(tmp_path):
    text = PANEL.write_eigenstrat(tmp_path / "e")
    path = convertf(text, tmp_path / "b", "PACKEDPED", "outputgroup: YES")
    found = converted(path, tmp_path)
    assert_same_counts({name: x[:, ::-1] for name, x in found.items()}, PANEL.counts())


@pytest.mark.parametrize("length", [60, 150])
@pytest.mark.parametrize("unit", [1, 100])
@pytest.mark.parametrize("suffix", [".snp", ".bim"])
def test_a_genetic_map_may_be_in_cm_or_morgans(tmp_path, suffix, unit, length):
    write = PANEL.write_eigenstrat if suffix == ".snp" else PANEL.write_bed
    path, places = write(tmp_path / "g"), (np.arange(60) % 20 + 0.5) * length / 20
    rewritten(
        path.with_suffix(suffix),
        lambda rows: [
            [*x[:2], cm / unit, int(cm * 8e5), *x[4:]] for x, cm in zip(rows, places, strict=True)
        ],
    )
    data = load(path, block_length="30cM")
    assert data.n_blocks == 3 * length // 30
    assert any("were taken as" in x for x in data.warnings) == ((unit == 1) == (suffix == ".snp"))


def spread_over(numbers, calls):
    return Panel(calls, PANEL.labels, np.repeat(numbers, len(calls) // len(numbers)).tolist())


@pytest.mark.parametrize("autosomes", [24, 26, 29])
def test_pseudo_haploid_calls_on_more_than_22_autosomes(tmp_path, autosomes):
    calls = Panel.random(snps=10 * autosomes).calls
    panel = spread_over(range(1, autosomes + 1), np.where(calls == 1, 2, calls))
    found = converted(panel.write_bed(tmp_path / "b", SEXES), tmp_path)
    assert_same_counts(found, {name: x // 2 for name, x in panel.counts().items()})


def totals_by_plink2(folder, *arguments):
    stem = plink("plink2", folder / "f", *arguments, "--freq", "counts")
    table = pd.read_csv(stem.with_suffix(".acount"), sep="\t")
    return np.c_[table.OBS_CT - table.ALT_CTS, table.ALT_CTS]


@pytest.mark.parametrize(
    ("numbers", "species"), [([1, 22, 23, 24], []), ([1, 23, 24, 30, 31], ["--cow"])]
)
@pytest.mark.parametrize("form", ["bed", "pgen"])
def test_sex_chromosomes_count_as_in_plink2(tmp_path, numbers, species, form):
    calls = Panel.random(snps=40 * len(numbers)).calls
    males = np.array(SEXES) == 1
    calls[-80:, males] = np.where(calls[-80:, males] == 1, 0, calls[-80:, males])
    path = spread_over(numbers, calls).write_bed(tmp_path / "b", SEXES)
    arguments = ("--bfile", path.with_suffix(""), *species)
    if form == "pgen":
        path = plink("plink2", tmp_path / "p", *arguments, "--make-pgen")
    found = sum(converted(path, tmp_path).values())
    np.testing.assert_array_equal(found, totals_by_plink2(tmp_path, *arguments))
    assert load(path, drop_chromosomes="X,Y").n_snps == len(calls) - 80


def test_mt_is_haploid_in_a_pgen(tmp_path):
    calls = PANEL.calls.copy()
    calls[30:][calls[30:] == 1] = 2
    bed = spread_over([1, "MT"], calls).write_bed(tmp_path / "b")
    path = plink("plink2", tmp_path / "p", "--bfile", bed.with_suffix(""), "--make-pgen", "vzs")
    found = sum(converted(path, tmp_path).values())
    np.testing.assert_array_equal(found, totals_by_plink2(tmp_path, "--pfile", path, "vzs"))
    assert any("--drop-chromosomes MT" in text for text in load(path).warnings)
    packed = path.with_suffix(".pvar.zst")
    with pytest.raises(InputError, match="truncated.*zstd stream ends early"):
        load(saved(packed, packed.read_bytes()[:-9]))


def test_a_bim_without_cm_and_with_negative_positions_is_read_as_by_plink(tmp_path):
    path = PANEL.write_bed(tmp_path / "b")
    rewritten(
        path.with_suffix(".bim"),
        lambda rows: [[*x[:2], "-" * (k % 7 == 0) + x[3], *x[4:]] for k, x in enumerate(rows)],
    )
    expected = totals_by_plink2(tmp_path, "--bfile", path.with_suffix(""))
    assert len(expected) == 51
    np.testing.assert_array_equal(sum(converted(path, tmp_path).values()), expected)


def test_none_in_a_psam_is_no_population(tmp_path):
    bed = PANEL.write_bed(tmp_path / "b")
    path = plink("plink2", tmp_path / "p", "--bfile", bed.with_suffix(""), "--make-pgen")
    text = "#IID\tPopulation\n" + PANEL.map_text().replace("\tS", "\tNONE")
    saved(path.with_suffix(".psam"), text)
    assert_same_counts(converted(path, tmp_path), {name: PANEL.counts()[name] for name in "NE"})


def test_dosages_without_a_hard_call_are_counted(tmp_path):
    rows = ["0/1:1 0/1:0.6 0/0:0 1/1:2", "./.:. 0/0:0 1/1:1.5 1/1:1.95", "0/0:0 0/1:1 0/1:1 0/0:0"]
    records = [vcf_record(1, k + 1, x.split(), keys="GT:DS") for k, x in enumerate(rows)]
    source = saved(tmp_path / "g", vcf_text("abcd", records, [1]))
    path = plink("plink2", tmp_path / "p", "--vcf", source, "dosage=DS", "--make-pgen")
    data = load(path, populations=dict(zip("abcd", "PPQQ", strict=True)))
    assert any("2 genotypes have a dosage but no hard call" in text for text in data.warnings)


@pytest.mark.parametrize("style", [[], ["tab"], ["12"], ["compound-genotypes"]])
def test_a_ped_gives_the_counts_of_the_bed_that_plink_makes_of_it(tmp_path, style):
    calls = PANEL.calls.copy()
    calls[40:][calls[40:] == 1] = 0
    bed = spread_over([1, 2, 23], calls).write_bed(tmp_path / "b", SEXES)
    text = plink("plink1.9", tmp_path / "t", "--bfile", bed.with_suffix(""), "--recode", *style)
    expected = converted(plink("plink1.9", tmp_path / "c", "--file", text, "--make-bed"), tmp_path)
    for source in (text, text.with_suffix(".map")):
        found = converted(source, tmp_path)
        # PLINK finds the major allele on X from its haploid counts.
        assert_same_counts(*({k: x[:40] for k, x in y.items()} for y in (found, expected)))
        assert_same_counts(*({k: np.sort(x) for k, x in y.items()} for y in (found, expected)))


def test_a_ped_s_indels_third_alleles_and_short_lines(tmp_path):
    saved(tmp_path / "t.map", "1 a 100\n1 b 200\n1 c 300\n1 d -4\n")
    lines = "P a 0 0 0 -9 A G AT A A C A A\nQ b 0 0 0 -9 A A A A G G A A\n"
    done = call("convert", saved(tmp_path / "t.ped", lines), "-o", tmp_path / "c")
    assert "1 excluded by a negative position, 1 multi-allelic, 1 not a SNP" in done.stdout
    assert (tmp_path / "c").read_text() == "P Q\n1,1 2,0\n"
    with pytest.raises(InputError, match="line 2: found 6 alleles.* need 8"):
        load(saved(tmp_path / "t.ped", lines[:-5]))


@pytest.mark.parametrize(
    ("program", "flags", "suffix", "message"),
    [
        ("plink2", ["--freq", "counts"], ".acount", "PLINK 2's .acount.*--within"),
        ("plink1.9", ["--freq"], ".frq", "PLINK's .frq"),
        ("plink1.9", ["--recode", "transpose"], ".tped", "'plink --tfile"),
        ("plink1.9", ["--recode", "A"], ".raw", "PLINK's .raw"),
        ("plink1.9", ["--recode", "A-transpose"], ".traw", "--import-dosage"),
        ("plink1.9", ["--recode", "oxford"], ".gen", "'plink2 --gen"),
        ("plink2", ["--export", "bgen-1.2"], ".bgen", "'plink2 --bgen"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, program, flags, suffix, message):
    bed = PANEL.write_bed(tmp_path / "b")
    path = plink(program, tmp_path / "o", "--bfile", bed.with_suffix(""), *flags)
    with pytest.raises(InputError, match=message):
        load(path.with_suffix(suffix).rename(tmp_path / "unnamed"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (">one\nACGT\n>two\nACGA\n", "FASTA"),
        ("A title\nlocus1\nlocus2\nPOP\na, 0101 0102\n", "Genepop"),
        ("chromo\tposition\tmajor\tminor\tknownEM\n1\t5\tA\tG\t0.3\n", "ANGSD's .mafs.*-doGlf 2"),
        ("chr\tpos\tmajor\tminor\tind0\tind1\n1\t5\tA\tG\t1\t-1\n", "ANGSD's .ibs"),
        ("c\t5\t0\t0\t1\t0\t2\t1\t1\t0\t\nc\t9\t0\t-1\t1\t0\t2\t1\t1\t0\t\n", "ANGSD's .geno"),
        ("c\t5\tA\tG\tAA\tAG\tNN\tGG\t\nc\t9\tA\tC\tAA\tAC\tNN\tAA\t\n", "ANGSD's .geno.*-doGlf 2"),
        ("*,*,P1,P1\nAlleleID,SNP,a,b\n0|F|0-7:C>A,7:C>A,0,2\n1|F|0-7:C>A,7:C>A,-,1\n", "DArT"),
        ('""' + ',"s"' * 12 + "\n" + ('"a"' + ",0,1,NA,2" * 3 + "\n") * 3, "genlight.*gl2vcf"),
        ("", "the file is empty"),
        ("\n \n", "the file is empty"),
    ],
)
def test_other_text_is_called_what_it_is(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(saved(tmp_path / "x.vcf", content), populations=PANEL.mapping)


@pytest.mark.parametrize("suffix", [".bed", ".bim", ".fam", ".geno", ".snp", ".ind"])
def test_an_empty_file_of_a_set_is_called_empty(tmp_path, suffix):
    write = PANEL.write_bed if suffix in (".bed", ".bim", ".fam") else PANEL.write_eigenstrat
    path = write(tmp_path / "g")
    saved(path.with_suffix(suffix), "")
    with pytest.raises(InputError, match=f"g{suffix}: the file is empty"):
        load(path)


def test_thousands_of_family_ids_are_refused_before_any_counting(tmp_path):
    panel = Panel.random(snps=4, labels=[f"f{k}" for k in range(16_000)])
    done = call("convert", panel.write_bed(tmp_path / "b"), "-o", tmp_path / "c.gz")
    assert "16,000 populations are more than the limit of 5,000" in sole_error(done)
    assert "Reading" not in done.stderr
