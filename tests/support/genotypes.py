"""Small genotype matrices, plain writers for each format, and a plain version of the statistics."""

import gzip
import struct
import subprocess
import zlib
from dataclasses import dataclass

import numpy as np

from bayesmix._blocks.api import convert_to_counts, load_data
from bayesmix._blocks.options import ReadOptions
from tests.support.resources import require_program


def load(source, **options):
    """`read_data` without its Python warnings."""
    return load_data(source, ReadOptions(**options))


def random_counts(seed=0, snps=300, n=4, missing=0.0, fewest=2):
    rng = np.random.default_rng(seed)
    frequencies = (rng.uniform(0.1, 0.9, (snps, 1)) + rng.normal(0, 0.15, (snps, n))).clip(0, 1)
    totals = rng.integers(fewest, 30, (snps, n)) * (rng.random((snps, n)) >= missing)
    return rng.binomial(totals, frequencies), totals


def counts_text(counts, totals, names="ABCD"):
    rows = (zip(*row, strict=True) for row in zip(counts, totals, strict=True))
    lines = (" ".join(f"{x},{n - x}" for x, n in row) for row in rows)
    return "\n".join([" ".join(names), *lines, ""])


def saved(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def bgzf(content, size=65280, ended=True):
    """Members of ``size`` bytes each, and the empty one that ends a file."""
    pieces = [content[at : at + size] for at in range(0, len(content), size)] + [b""] * ended
    members = []
    for piece in pieces:
        body = zlib.compress(piece, wbits=-15) + struct.pack("<II", zlib.crc32(piece), len(piece))
        start = bytes.fromhex("1f8b08040000000000ff060042430200")
        members.append(start + struct.pack("<H", len(body) + 17) + body)
    return b"".join(members)


def parsed_counts(path):
    """{population: (SNPs, 2) counts}, by the plainest reading of a counts file."""
    header, *lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    cells = np.loadtxt([line.replace(",", " ") for line in lines], int, ndmin=2)
    cells = cells.reshape(len(lines), -1, 2)
    return dict(zip(header.split(), cells.transpose(1, 0, 2), strict=True))


def converted(source, folder, **options):
    convert_to_counts(source, folder / "converted.gz", ReadOptions(**options))
    return parsed_counts(folder / "converted.gz")


def assert_same_counts(found, expected):
    assert sorted(found) == sorted(expected)
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], name)


def run_program(name, *arguments):
    command = [require_program(name), *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True).stdout


def plink(program, stem, *arguments):
    run_program(program, *arguments, "--memory", 640, "--threads", 1, "--out", stem)
    return stem


def convertf(source, stem, form="PACKEDANCESTRYMAP", more=""):
    """An EIGENSTRAT set, written again by EIGENSOFT."""
    source = source.with_suffix("")
    suffixes = (".bed", ".bim", ".fam") if form == "PACKEDPED" else (".geno", ".snp", ".ind")
    outputs = zip(("genotype", "snp", "indiv"), suffixes, strict=True)
    parameters = (
        f"genotypename: {source}.geno\nsnpname: {source}.snp\nindivname: {source}.ind\n"
        + "".join(f"{name}outname: {stem}{suffix}\n" for name, suffix in outputs)
        + f"outputformat: {form}\n{more}\n"
    )
    run_program("convertf", "-p", saved(stem.with_suffix(".par"), parameters))
    return stem.with_suffix(suffixes[0])


def plain_statistics(values, noise, seen, labels):
    """The covariance and its errors, one pair and one block at a time. A label of -1 is unused."""
    n, blocks = values.shape[1], np.unique(labels[labels >= 0])
    terms = np.zeros((len(blocks), n, n))
    for i, j in zip(*np.triu_indices(n, 1), strict=True):
        f2 = (values[:, i] - values[:, j]) ** 2 - noise[:, i] - noise[:, j]
        shared = [f2[seen[:, i] & seen[:, j] & (labels == block)] for block in blocks]
        mean, size = np.concatenate(shared).mean(), np.mean([len(x) for x in shared])
        terms[:, i, j] = terms[:, j, i] = [mean + (x - mean).sum() / size for x in shared]
    centring = np.eye(n) - 1 / n
    covariances = -centring @ terms @ centring / 2
    return covariances.mean(0), covariances.std(0, ddof=1) / np.sqrt(len(blocks))


@dataclass
class Panel:
    """Diploid calls (SNPs by samples): the number of alternative alleles, or -1 where missing."""

    calls: np.ndarray
    labels: list
    chromosomes: list

    @classmethod
    def random(
        cls, seed=0, snps=60, labels=("N", "S", "E", "N", "E", "S", "N", "S", "E", "E", "N")
    ):
        rng = np.random.default_rng(seed)
        calls = rng.binomial(2, rng.uniform(0.1, 0.9, (snps, 1)), (snps, len(labels)))
        calls[rng.random(calls.shape) < 0.1] = -1
        return cls(calls, list(labels), [1 + 3 * row // snps for row in range(snps)])

    @property
    def samples(self):
        return [f"s{k}" for k in range(len(self.labels))]

    @property
    def mapping(self):
        return dict(zip(self.samples, self.labels, strict=True))

    def counts(self):
        counts = {}
        for name in dict.fromkeys(self.labels):
            calls = self.calls[:, np.array(self.labels) == name]
            alleles = [np.where(calls >= 0, x, 0).sum(1) for x in (2 - calls, calls)]
            counts[name] = np.column_stack(alleles)
        return counts

    def map_text(self, separator="\t"):
        return "".join(f"{sample}{separator}{label}\n" for sample, label in self.mapping.items())

    def vcf_text(self, rows=None):
        words = ["0/0", "0|1", "1/1", "./."]
        records = [
            vcf_record(self.chromosomes[k], 1000 * (k + 1), [words[x] for x in self.calls[k]])
            for k in rows or range(len(self.calls))
        ]
        return vcf_text(self.samples, records, sorted(set(self.chromosomes)))

    def write_eigenstrat(self, stem):
        """Genetic positions are 1 cM for each kb."""
        snps = (
            f"rs{k} {chromosome} {(k + 1.5) / 100} {1000 * (k + 1)} A G\n"
            for k, chromosome in enumerate(self.chromosomes)
        )
        saved(stem.with_suffix(".snp"), "".join(snps))
        saved(stem.with_suffix(".ind"), self.map_text(" U "))
        lines = ("".join("2109"[x] for x in row) + "\n" for row in self.calls)
        return saved(stem.with_suffix(".geno"), "".join(lines))

    def write_bed(self, stem, sexes=None):
        snps = (f"{c} rs{k} 0 {1000 * (k + 1)} G A\n" for k, c in enumerate(self.chromosomes))
        saved(stem.with_suffix(".bim"), "".join(snps))
        people = zip(self.labels, self.samples, sexes or [0] * len(self.labels), strict=True)
        saved(stem.with_suffix(".fam"), "".join(f"{f} {i} 0 0 {sex} -9\n" for f, i, sex in people))
        body = packed(np.array([3, 2, 0, 1])[self.calls], [1, 4, 16, 64])
        return saved(stem.with_suffix(".bed"), b"\x6c\x1b\x01" + body)


def packed(codes, places):
    """Rows of two-bit codes, four to a byte."""
    padded = np.pad(codes, ((0, 0), (0, -codes.shape[1] % 4)))
    return (padded.reshape(len(codes), -1, 4) @ places).astype(np.uint8).tobytes()


def vcf_record(chromosome, position, calls, ref="A", alt="G", passed="PASS", keys="GT"):
    name = f"v{position}"
    return "\t".join(
        map(str, [chromosome, position, name, ref, alt, ".", passed, ".", keys, *calls])
    )


def vcf_text(samples, records, contigs=()):
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples]
    header = [
        "##fileformat=VCFv4.2",
        *(f"##contig=<ID={contig}>" for contig in contigs),
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        '##FORMAT=<ID=AD,Number=R,Type=Integer,Description="Depths of the alleles">',
        '##FORMAT=<ID=RD,Number=1,Type=Integer,Description="Depth of the reference">',
        '##FORMAT=<ID=DP,Number=1,Type=Integer,Description="Depth">',
        '##FORMAT=<ID=RO,Number=1,Type=Integer,Description="Reads of the reference">',
        '##FORMAT=<ID=AO,Number=A,Type=Integer,Description="Reads of the others">',
        '##FORMAT=<ID=PL,Number=G,Type=Integer,Description="Likelihoods in phred">',
        '##FORMAT=<ID=GL,Number=G,Type=Float,Description="Likelihoods in log10">',
        '##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">',
    ]
    return "\n".join([*header, "\t".join(columns), *records, ""])
