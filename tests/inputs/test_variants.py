"""Which variants and calls are used: split sites, unnamed alleles, depths and filters."""

import numpy as np
import pytest

import bayesmix
from bayesmix import InputError
from bayesmix._genotypes import choices, grouping
from tests.support.commands import call
from tests.support.genotypes import (
    Panel,
    assert_same_counts,
    converted,
    counts_text,
    load,
    parsed_counts,
    plink,
    random_counts,
    run_program,
    saved,
    vcf_record,
    vcf_text,
)

PANEL = Panel.random()
FOUR = dict(zip("abcd", "PPQQ", strict=True))


@pytest.fixture(params=["plain", "compiled", "bcf"])
def as_vcf(request, tmp_path, monkeypatch):
    """Writes a VCF, to be read by each of the three readers in turn."""
    monkeypatch.setattr(
        choices, "_COMPILED_FROM_BYTES", 0 if request.param == "compiled" else 10**9
    )

    def write(text):
        path = saved(tmp_path / "g.vcf", text)
        is_bcf = request.param == "bcf"
        return saved(path, run_program("bcftools", "view", "-Ou", path)) if is_bcf else path

    return write


def four_samples(*records):
    return vcf_text("abcd", [vcf_record(1, at, x.split(), **more) for at, x, more in records], [1])


def test_calls_without_reads_are_missing_and_counted(as_vcf, tmp_path):
    text = four_samples(
        (1, "0/0:0 0/1:10 0/0:. ./.:0", {"keys": "GT:DP"}),
        (2, "0/0:0,0:3 1/1:0,10:10 0/0:10,0:0 0/1", {"keys": "GT:AD:DP"}),
        (3, "0/0:7:0 0/0:0:0 1/1:0:4 0/1:2:2", {"keys": "GT:RD:AD"}),
        (4, "0/0:0 0/0:4 0/0:4 0/0:4", {"keys": "GT:AD", "alt": "."}),
    )
    path = as_vcf(text.replace("AD,Number=R", "AD,Number=."))
    expected = {"P": [[1, 1], [0, 2], [2, 0], [2, 0]], "Q": [[2, 0], [1, 1], [1, 3], [4, 0]]}
    assert_same_counts(converted(path, tmp_path, populations=FOUR, use="calls"), expected)
    assert load(path, populations=FOUR, use="calls").account.calls_without_reads == 5


@pytest.mark.parametrize("use", [None, "reads"])
def test_a_call_whose_likelihoods_are_flat_is_missing(as_vcf, tmp_path, use):
    sure = "0/1:5,4:9:120,0,150 0/0:9,0:9:0,27,300"
    text = four_samples(
        (1, f"1/1:0,9:9:300,27,0 0/0:3,0:3:0,0,0 {sure}", {"keys": "GT:AD:DP:PL"}),
        (
            2,
            "0/0:-0.00,0.00,0.00 0/1:-9,0,-9 0/1:-0.48,-0.48,-0.48 1/1:-30,-3,0",
            {"keys": "GT:GL"},
        ),
    )
    found = converted(as_vcf(text), tmp_path, populations=FOUR, use=use)
    assert_same_counts(found, {"P": [[0, 2], [1, 1]], "Q": [[3, 1], [0, 2]]})


def test_snps_with_flanking_bases_are_those_of_bcftools(as_vcf, tmp_path):
    pairs = [
        ("CAC", "CAA"),
        ("at", "GT"),
        ("CAC", "TAA"),
        ("CA", "CAA"),
        ("A", "C"),
        ("ACGTA", "<DEL>"),
    ]
    calls = ["0/1 1/1 0/0 0/1", "0/0 0/1 1/1 1/1", "1/1 1/1 0/1 0/0"]
    text = four_samples(
        *((9 * k + 1, calls[k % 3], {"ref": x, "alt": y}) for k, (x, y) in enumerate(pairs))
    )
    theirs = run_program("bcftools", "view", "-H", "-v", "snps", saved(tmp_path / "all", text))
    found = converted(as_vcf(text), tmp_path, populations=FOUR)
    assert found["P"].tolist() == [[1, 3], [3, 1], [3, 1]] and theirs.count(b"\n") == 3
    assert len(converted(as_vcf(text), tmp_path, populations=FOUR, transversions=True)["P"]) == 2


def test_positions_within_unplaced_tags_do_not_make_one_site(tmp_path):
    path = Panel(PANEL.calls, PANEL.labels, [0] * 60).write_bed(tmp_path / "b")
    rows = (f"0 t{k} 0 {1 + k // 3} {'GT0'[k % 3]} A\n" for k in range(60))
    saved(path.with_suffix(".bim"), "".join(rows))
    assert_same_counts(converted(path, tmp_path), PANEL.counts())


@pytest.mark.parametrize(("merged", "where"), [("NSE", "at all"), ("S", "in 'S'")])
def test_merged_files_without_reference_calls_get_that_warning_alone(tmp_path, merged, where):
    panel = Panel.random(snps=600)
    panel.calls[(panel.calls == 0) & np.isin(panel.labels, list(merged))] = -1
    [warning] = load(saved(tmp_path / "g", panel.vcf_text()), populations=panel.mapping).warnings
    assert f"no 0/0 (homozygous reference) call {where}" in warning and "jointly" in warning


def test_reference_calls_without_reads_give_what_missing_calls_give(tmp_path):
    panel = Panel.random(snps=300)
    honest = panel.vcf_text()
    filled = honest.replace("\tGT\t", "\tGT:DP\t").replace("./.", "0/0:0")
    one, other = (
        load(saved(tmp_path / "g", text), populations=panel.mapping) for text in (honest, filled)
    )
    assert other.covariance.equals(one.covariance)
    assert f"{np.sum(panel.calls < 0)} calls" in str(other)


@pytest.mark.parametrize(
    ("keys", "cell"), [("GT:AD", "./.:{},{}"), ("GT:RD:AD", "0/1:{}:{}"), ("GT:RO:AO", "0/1:{}:{}")]
)
def test_depths_are_the_reads_of_pools(as_vcf, tmp_path, keys, cell):
    counts, totals = random_counts(snps=50, missing=0.1)
    rows = (" ".join(map(cell.format, x, n - x)) for x, n in zip(counts, totals, strict=True))
    text = four_samples(*((k + 1, row, {"keys": keys}) for k, row in enumerate(rows)))
    sizes = dict.fromkeys("abcd", 20)
    found = load(as_vcf(text.replace("Number=R", "Number=.")), pool_sizes=sizes)
    expected = load(saved(tmp_path / "c", counts_text(counts, totals, "abcd")), pool_sizes=sizes)
    np.testing.assert_allclose(found.covariance, expected.covariance, rtol=1e-12)


def test_one_depth_for_two_alleles_is_refused(as_vcf):
    text = four_samples((1, "0/1:3 0/1:3 0/1:3 0/1:3", {"keys": "GT:AD"}))
    with pytest.raises(InputError, match="depth for each allele"):
        load(as_vcf(text), pool_sizes=dict.fromkeys("abcd", 20))


@pytest.mark.parametrize("symbol", ["<*>", "<NON_REF>"])
def test_an_unnamed_allele_matters_only_where_it_is_called(as_vcf, tmp_path, symbol):
    text = four_samples(
        (1, "0/1 0/0 1/1 0/1", {"alt": f"G,{symbol}"}),
        (2, "0/1 0/0 1/2 0/1", {"alt": f"G,{symbol}"}),
        (3, "0/0 0/0 0/0 ./.", {"alt": symbol}),
        (4, "0/1 0/0 1/1 0/1", {"alt": f"G,T,{symbol}"}),
    )
    expected = {"P": [[3, 1], [4, 0]], "Q": [[1, 3], [2, 0]]}
    assert_same_counts(converted(as_vcf(text), tmp_path, populations=FOUR), expected)
    if symbol == "<*>":
        pgen = plink("plink2", tmp_path / "p", "--vcf", saved(tmp_path / "v", text), "--make-pgen")
        assert_same_counts(converted(pgen, tmp_path, populations=FOUR), expected)


@pytest.mark.parametrize("form", ["vcf", "pgen", "bed"])
def test_a_split_site_is_skipped_as_a_whole_one_is(tmp_path, monkeypatch, form):
    monkeypatch.setattr(grouping, "_PART_BYTES", 700)
    alleles = ["G", "G,T", "C", "C,G,T", "G,AT", "T,*", "G"] * 30
    records = [
        (k + 1, "0/1 0/1 0/1 " + ("2/2" if "," in alt else "0/1"), {"alt": alt})
        for k, alt in enumerate(alleles)
    ]
    whole = saved(tmp_path / "whole.vcf", four_samples(*records))
    split = saved(tmp_path / "split.vcf", run_program("bcftools", "norm", "-m-", whole))
    if form != "vcf":
        split = plink("plink2", tmp_path / "p", "--vcf", split, f"--make-{form}")
    done = call("convert", split, "--populations", four_map(tmp_path), "-o", tmp_path / "c.gz")
    assert "Read 210 SNPs" in done.stdout
    assert "kept 90; skipped 120 multi-allelic." in done.stdout
    assert_same_counts(parsed_counts(tmp_path / "c.gz"), dict.fromkeys("PQ", [[2, 2]] * 90))


def four_map(folder):
    return saved(folder / "map", "a P\nb P\nc Q\nd Q\n")


@pytest.mark.parametrize(("position", "size"), [(0, 4), (1, 200)])
def test_placeholder_positions_do_not_make_one_site(tmp_path, position, size):
    records = [(position, "0/1 1/1 0/0 0/1", {"alt": "GT"[k % 2]}) for k in range(size)]
    found = converted(saved(tmp_path / "g", four_samples(*records)), tmp_path, populations=FOUR)
    assert len(found["P"]) == size


def test_a_snp_beside_a_deletion_at_its_position_is_kept(tmp_path):
    text = four_samples(
        (5, "0/1 1/1 0/0 0/0", {}), (5, "0/0 0/0 1/1 0/0", {"ref": "AT", "alt": "A"})
    )
    found = converted(saved(tmp_path / "g", text), tmp_path, populations=FOUR)
    assert_same_counts(found, {"P": [[1, 3]], "Q": [[4, 0]]})


def written(form, panel, folder):
    if form == "eigenstrat":
        return panel.write_eigenstrat(folder / "e")
    if form == "bed":
        return panel.write_bed(folder / "b")
    path = saved(folder / "g.vcf", panel.vcf_text())
    return plink("plink2", folder / "p", "--vcf", path, "--make-pgen") if form == "pgen" else path


@pytest.mark.parametrize("form", ["vcf", "bed", "pgen", "eigenstrat"])
@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"chromosomes": "1-2"}, [1, 2]),
        ({"chromosomes": ["chr1", 3]}, [1, 3]),
        ({"chromosomes": range(2, 30)}, [2, 3]),
        ({"drop_chromosomes": "02"}, [1, 3]),
        ({"chromosomes": "chr1-chr22", "drop_chromosomes": "1,3"}, [2]),
    ],
)
def test_chromosomes_are_chosen_by_name_and_range(tmp_path, form, options, kept):
    rows = np.isin(PANEL.chromosomes, kept)
    found = converted(
        written(form, PANEL, tmp_path), tmp_path, populations=PANEL.mapping, **options
    )
    assert_same_counts(found, {name: x[rows] for name, x in PANEL.counts().items()})


@pytest.mark.parametrize(
    ("form", "names"),
    [("vcf", ["chr1", "chrX", "chrM"]), ("bed", [1, 23, 26]), ("eigenstrat", [1, 23, 90])],
)
def test_x_and_mt_are_found_under_each_format_s_names(tmp_path, form, names):
    calls = PANEL.calls.copy()
    calls[40:][calls[40:] == 1] = 0
    panel = Panel(calls, PANEL.labels, [names[k - 1] for k in PANEL.chromosomes])
    path = written(form, panel, tmp_path)
    data = load(path, populations=panel.mapping, drop_chromosomes="X,Y,MT")
    assert "kept 20; skipped 40 on other chromosomes" in str(data)
    assert any("--drop-chromosomes names 'Y', which" in text for text in data.warnings)
    with pytest.raises(InputError, match=f"no chromosome is left.*'{names[0]}'"):
        load(path, populations=panel.mapping, chromosomes="7")


def test_transversions_are_those_of_bcftools(as_vcf, tmp_path):
    pairs = [(ref, alt) for ref in "ACGTa" for alt in "ACGT" if ref.upper() != alt]
    calls = ["0/1 1/1 0/0 0/1", "0/0 0/1 1/1 1/1", "1/1 1/1 0/1 0/0", "0/1 0/1 0/1 0/0"]
    text = four_samples(
        *((k + 1, calls[k % 4], {"ref": ref, "alt": alt}) for k, (ref, alt) in enumerate(pairs))
    )
    either = 'REF~"[AG]/i" && ALT~"[CT]" || REF~"[CT]" && ALT~"[AG]"'
    theirs = run_program("bcftools", "view", "-i", either, saved(tmp_path / "all", text))
    expected = converted(saved(tmp_path / "theirs", theirs), tmp_path, populations=FOUR)
    assert len(expected["P"]) == 10
    with pytest.warns(bayesmix.BayesmixWarning, match="5 transitions"):
        bayesmix.write_counts(as_vcf(text), tmp_path / "c.gz", populations=FOUR, transversions=True)
    assert_same_counts(parsed_counts(tmp_path / "c.gz"), expected)


def test_filters_are_refused_where_they_cannot_apply(tmp_path):
    counts = saved(tmp_path / "c", counts_text(*random_counts()))
    with pytest.raises(InputError, match="names no alleles, so --transversions"):
        load(counts, transversions=True)
    with pytest.raises(InputError, match="names no chromosomes"):
        load(counts, drop_chromosomes="X")
    stored, bed = tmp_path / "s.npz", PANEL.write_bed(tmp_path / "b")
    assert call("convert", bed, "--chromosomes", "1", "--chromosomes", "2", "-o", stored)[0] == 0
    assert load(stored, chromosomes="1,2").n_snps == 40
    for options in ({"chromosomes": "1"}, {"transversions": True}):
        with pytest.raises(InputError, match="holds no SNPs"):
            load(stored, **options)
