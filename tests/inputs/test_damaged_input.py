"""Whatever the damage, a parser gives usable numbers or an InputError."""

import gzip
import sys
from importlib import import_module

import numpy as np
import pytest

import bayesmix
from bayesmix._genotypes.counts import parse_counts, parse_line, split_cells
from tests.support.damage import EXAMPLES, damaged, damages
from tests.support.genotypes import (
    Panel,
    bgzf,
    counts_text,
    load,
    packed,
    random_counts,
    saved,
    vcf_record,
    vcf_text,
)
from tests.support.reads import Sequenced


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, panel = tmp_path_factory.mktemp("whole"), Panel.random(snps=12)
    text = counts_text(*random_counts(snps=12))
    saved(folder / "counts", text)
    saved(folder / "counts.gz", gzip.compress(text.encode(), mtime=0))
    saved(folder / "wide", text.encode("utf-16"))
    saved(folder / "micro", "A B\n" + "".join(f"{k}.5,2,9 7,0.{k},4\n" for k in range(9)))
    saved(folder / "f2", "A B C\nA 0 0.1 0.3\nB 0.1 0 0.2\nC 0.3 0.2 0\n")
    saved(folder / "se", (folder / "f2").read_text())
    saved(folder / "hzy", "A 0.2\nB 0.1\n")
    saved(folder / "map", panel.map_text())
    saved(folder / "g.vcf", panel.vcf_text())
    rows = (f"1 rs{k // 2} {'AB'[k % 2]} A G 0.5 {k} 30\n" for k in range(12))
    saved(folder / "frq", "CHR SNP CLST A1 A2 MAF MAC NCHROBS\n" + "".join(rows))
    panel.write_bed(folder / "b", sexes=[1] * 11)
    calls = np.array([2, 1, 0, 3])[panel.calls]
    by_snp = [packed(row[None], [64, 16, 4, 1]) for row in calls]
    rows = (row.ljust(48, b"\0") for row in [b"GENO 11 12 0 0", *by_snp])
    saved(panel.write_eigenstrat(folder / "k"), b"".join(rows))
    body = b"TGENO 11 12 0 0".ljust(48, b"\0") + packed(calls.T, [64, 16, 4, 1])
    saved(panel.write_eigenstrat(folder / "t"), body)
    panel.write_eigenstrat(folder / "e")
    saved(folder / "v.pgen", panel.write_bed(folder / "w").read_bytes())
    rows = (f"{21 + k // 3}\t{k + 1}\t.\tA\tG\tPASS\t{k}.5\n" for k in range(12))
    titles = "##chrSet=<autosomePairCt=22,X>\n#CHROM\tPOS\tID\tREF\tALT\tFILTER\tCM\n"
    saved(folder / "v.pvar", titles + "".join(rows))
    saved(folder / "v.psam", "#IID\tSEX\tPopulation\n" + panel.map_text("\t1\t"))
    letters = np.array(["A A", "A G", "G G", "0 0"])[panel.calls.T]
    people = zip(panel.mapping.items(), letters, strict=True)
    saved(folder / "p.ped", "".join(f"{f} {i} 0 0 1 -9 {' '.join(x)}\n" for (i, f), x in people))
    saved(folder / "p.map", "".join(f"{19 + k // 2} rs{k} 0 {k + 1}\n" for k in range(12)))
    rows = (f"c\t{k + 1}\tA\t{k}:0:5:0:0:0\t9:0:{k * k}:0:1:0\n" for k in range(9))
    saved(folder / "sync", "#chr\tpos\tref\tA\tB\n" + "".join(rows))
    records = [vcf_record(1, k + 1, [f"{k},5:9", f"9,{k * k}:."], keys="AD:DP") for k in range(9)]
    saved(folder / "pools.vcf", vcf_text("AB", records))
    shallow = Sequenced.random(0, 12, 2, sizes=[2, 2, 2, 0, 0, 0])
    saved(folder / "listed", "".join(f"{x} {y}\n" for x, y in shallow.mapping.items()))
    saved(folder / "beagle", shallow.beagle_text())
    saved(folder / "shallow.vcf", shallow.vcf_text("GT:GL"))
    rows = (f"c {k + 1} A {' '.join('AAGN'[x] for x in row[:6])}\n" for k, row in enumerate(calls))
    saved(folder / "haplo", "chr pos major ind0 ind1 ind2 ind3 ind4 ind5\n" + "".join(rows))
    saved(folder / "sizes", "pool size\nA 20\nB 40\n")
    saved(folder / "counts.bgz", bgzf(text.encode(), 70))
    zstd = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    checked = {zstd.CompressionParameter.checksum_flag: 1}
    saved(folder / "counts.zst", zstd.compress(text.encode(), options=checked))
    bayesmix.write_data(load(folder / "counts"), folder / "s.npz")
    return folder


CHECKSUMMED = ["counts.gz", "counts.bgz", "counts.zst", "s.npz"]
ALONE = ["counts", "wide", "micro", "frq", "b.bed", "b.bim", "b.fam", "e.geno", "e.ind"]
ALONE += ["k.geno", "t.geno", "v.psam", "p.ped", "p.map", *CHECKSUMMED]
CASES = {
    **{name: (name, {}) for name in ALONE},
    **{name: (name, {"block_length": "2cM"}) for name in ("e.snp", "v.pvar")},
    **dict.fromkeys(["g.vcf", "map"], ("g.vcf", {"populations": "map"})),
    **dict.fromkeys(["f2", "se"], ("f2", {"f2_errors": "se"})),
    **dict.fromkeys(["sync", "sizes"], ("sync", {"pool_sizes": "sizes"})),
    "pools.vcf": ("pools.vcf", {"pool_sizes": "sizes"}),
    **{name: (name, {"populations": "listed"}) for name in ("beagle", "haplo", "shallow.vcf")},
    "listed": ("beagle", {"populations": "listed"}),
    "hzy": ("counts", {"heterozygosities": "hzy"}),
}


def read(folder, name):
    source, options = CASES[name]
    paths = {key: folder / value for key, value in options.items() if key != "block_length"}
    return load(folder / source, **options | paths)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("error")
def test_a_result_or_a_clear_error(folder, name):
    """Where a file has a checksum, the result must be that of the whole file."""
    whole, sound = (folder / name).read_bytes(), read(folder, name)
    assert len(sound.populations) in (2, 3, 4)
    for damage in damages(name):
        saved(folder / name, damaged(whole, damage))
        try:
            data = read(folder, name)
        except bayesmix.InputError as error:
            assert "\n" not in str(error), damage
            assert str(folder) in str(error) or "population" in str(error), damage
        else:
            assert np.isfinite(data.moments.covariance).all(), damage
            assert (data.moments.errors > 0).all(), damage
            assert name not in CHECKSUMMED or data.covariance.equals(sound.covariance), damage
        finally:
            saved(folder / name, whole)


def test_the_fast_parser_accepts_only_what_the_plain_one_reads_alike():
    for damage in damages(0, 10 * EXAMPLES):
        run = damaged(b"12,3 0,456 7,0\n1,1\t22,22  3333,3 \n", damage) + b"\n"
        if (fast := parse_counts(run, 3)) is not None:
            rows = filter(None, map(split_cells, run.decode().split("\n")))
            assert fast.tolist() == [parse_line(cells, "ABC", 2, "") for cells in rows], run
