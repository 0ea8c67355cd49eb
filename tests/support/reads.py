"""Reads of simulated individuals, as the files that callers make of them.

The history is that of `blemishes`. An error turns a base into one of the three others.
"""

import gzip
import subprocess
from dataclasses import dataclass

import numpy as np

from tests.support.blemishes import NAMES, diploids, frequencies
from tests.support.genotypes import saved, vcf_text
from tests.support.resources import require_program

READ_LENGTH = 10


@dataclass
class Sequenced:
    """``genotypes`` are reference alleles, SNPs by samples. Each has a depth and an error rate."""

    genotypes: np.ndarray
    labels: np.ndarray
    depths: np.ndarray
    errors: np.ndarray
    rng: np.random.Generator

    @classmethod
    def random(cls, seed, snps, depths, errors=0.005, sizes=6, pulse=0.0, rare=False, uneven=0.0):
        """The arguments are one value, or one for each population. Within those, depths have a
        log-normal spread of ``uneven``."""
        rng, sizes = np.random.default_rng([seed, snps]), np.broadcast_to(sizes, len(NAMES))
        calls = diploids(rng, frequencies(rng, snps, pulse, rare)[1], sizes.max())
        genotypes = calls[:, np.arange(sizes.max()) < sizes[:, None]]
        depths, errors = (np.broadcast_to(x, len(NAMES)).repeat(sizes) for x in (depths, errors))
        depths = depths * rng.lognormal(-(uneven**2) / 2, uneven, len(depths))
        return cls(genotypes, np.repeat(NAMES, sizes), depths, errors, rng)

    @property
    def mapping(self):
        return {f"s{k}": str(label) for k, label in enumerate(self.labels)}

    def true_f2(self, rows=slice(None)):
        """From the genotypes, with the noise that the spread between individuals shows.

        A lone individual's is that of its own two alleles.
        """
        groups = [self.genotypes[rows][:, self.labels == name] / 2 for name in NAMES]
        p = np.array([x.mean(1) for x in groups])
        noise = np.array(
            [
                (x.var(1, ddof=1) / x.shape[1] if x.shape[1] > 1 else x * (1 - x)).mean()
                for x in groups
            ]
        )
        i, j = np.triu_indices(len(NAMES), 1)
        return ((p[i] - p[j]) ** 2).mean(1) - noise[i] - noise[j]

    def reads(self):
        """Of the reference and of the other allele."""
        total = self.rng.poisson(self.depths, self.genotypes.shape)
        right, wrong = 1 - self.errors, self.errors / 3
        share = (self.genotypes * right + (2 - self.genotypes) * wrong) / 2 / (right + wrong)
        reference = self.rng.binomial(total, share)
        return reference, total - reference

    def phred(self, reference, other):
        """The likelihoods of no, one and two other alleles, with the best at 0."""
        right, wrong = np.log10(1 - self.errors), np.log10(self.errors / 3)
        both = (reference + other) * np.log10((1 - 2 * self.errors / 3) / 2)
        logs = [reference * right + other * wrong, both, other * right + reference * wrong]
        logs = np.stack(logs, 2)
        return 10 * (logs.max(2, keepdims=True) - logs)

    def vcf_text(self, keys="GT:AD", reads=None):
        """The calls have a prior from the frequency in all samples, as a caller's do."""
        reference, other = reads or self.reads()
        phred = self.phred(reference, other)
        q = (other.sum(1) + 0.5) / ((reference + other).sum(1) + 1)
        prior = np.column_stack([(1 - q) ** 2, 2 * q * (1 - q), q**2])[:, None]
        calls = np.where(reference + other, (phred - 10 * np.log10(prior)).argmin(2), 3)
        rounded = np.rint(phred).astype(int).clip(0, 255)
        fields = {
            "GT": ("%s", [np.array(["0/0", "0/1", "1/1", "./."], object)[calls]]),
            "AD": ("%d,%d", [reference, other]),
            "DP": ("%d", [reference + other]),
            "RO": ("%d", [reference]),
            "AO": ("%d", [other]),
            "PL": ("%d,%d,%d", np.moveaxis(rounded, 2, 0)),
            "GL": ("%.1f,%.1f,%.1f", np.moveaxis(rounded / -10, 2, 0)),
        }
        layouts, columns = zip(*(fields[key] for key in keys.split(":")), strict=True)
        cells = np.stack([x for parts in columns for x in parts], 2, dtype=object)
        line = f"1\t%d\t.\tA\tC\t.\t.\t.\t{keys}" + ("\t" + ":".join(layouts)) * len(self.labels)
        rows = enumerate(cells.reshape(len(cells), -1).tolist(), 1)
        return vcf_text(list(self.mapping), [line % (k, *row) for k, row in rows], [1])

    def beagle_text(self, reads=None):
        values = 10 ** (self.phred(*(reads or self.reads())) / -10)
        values = (values / values.sum(2, keepdims=True)).reshape(len(values), -1)
        names = "".join(f"\tInd{k}" * 3 for k in range(len(self.labels)))
        line = "chr_1_%d\t0\t1" + "\t%.6f" * values.shape[1] + "\n"
        rows = (line % (k, *row) for k, row in enumerate(values.tolist(), 1))
        return f"marker\tallele1\tallele2{names}\n" + "".join(rows)

    def called_by_bcftools(self, folder):
        """The VCF of `bcftools mpileup | bcftools call -mv`. Every base of the genome is a SNP."""
        snps, n = self.genotypes.shape
        tiles = self.genotypes.reshape(-1, READ_LENGTH, n).transpose(0, 2, 1)
        first = self.rng.random(tiles.shape) < tiles / 2
        haplotypes = np.stack([first, tiles - first]).astype(np.uint8)
        counts = self.rng.poisson(self.depths, tiles.shape[:2])
        tile, sample = np.divmod(np.arange(counts.size).repeat(counts.ravel()), n)
        bases = 1 - haplotypes[self.rng.integers(2, size=len(tile)), tile, sample]
        wrong = self.rng.random(bases.shape) < self.errors[sample, None]
        bases[wrong] = (bases[wrong] + self.rng.integers(1, 4, wrong.sum())) % 4
        letters = np.frombuffer(b"ACGT", np.uint8)[bases].view(f"S{READ_LENGTH}").ravel()
        qualities = np.rint(33 - 10 * np.log10(self.errors)).astype(int).tolist()
        ends = [b"%s\tRG:Z:%d\n" % (bytes([q]) * READ_LENGTH, k) for k, q in enumerate(qualities)]
        strands = 16 * self.rng.integers(2, size=len(tile))
        columns = (x.tolist() for x in (strands, tile * READ_LENGTH + 1, letters, sample))
        with (folder / "reads.sam").open("wb") as file:
            file.write(b"@HD\tVN:1.6\tSO:coordinate\n@SQ\tSN:1\tLN:%d\n" % snps)
            file.writelines(b"@RG\tID:%d\tSM:s%d\n" % (k, k) for k in range(n))
            file.writelines(
                b"r\t%d\t1\t%d\t60\t%dM\t*\t0\t0\t%s\t%s" % (flag, at, READ_LENGTH, text, ends[k])
                for flag, at, text, k in zip(*columns, strict=True)
            )
        (folder / "genome.fa.fai").unlink(missing_ok=True)
        genome, bcftools = (
            saved(folder / "genome.fa", f">1\n{'A' * snps}\n"),
            require_program("bcftools"),
        )
        pileup = [bcftools, "mpileup", "-BIOu", "-d", "9999", "-a", "AD", "-f", genome, file.name]
        piled = subprocess.run(pileup, check=True, capture_output=True).stdout
        call = [bcftools, "call", "-mv", "-o", folder / "calls.vcf"]
        subprocess.run(call, input=piled, check=True, capture_output=True)
        return folder / "calls.vcf"


def without_field(path, key, output):
    command = [require_program("bcftools"), "annotate", "-x", f"FORMAT/{key}", "-o", output, path]
    subprocess.run(command, check=True, capture_output=True)
    return output


def biallelic_rows(path):
    """The SNPs that a file from `called_by_bcftools` has with the true alleles."""
    records = (line.split("\t", 5) for line in path.read_text().splitlines() if line[0] != "#")
    return np.array([int(fields[1]) - 1 for fields in records if "," not in fields[4]])


def thinned(path, samples, depth, rng):
    """A real VCF's text, with the reads of ``samples`` thinned to a mean of ``depth``.

    Only GT and AD are kept. The thinned samples' calls are what their reads show.
    """
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    names, *rows = (line.split("\t") for line in lines if line and not line.startswith("##"))
    place = rows[0][8].split(":").index("AD")
    cells = [[cell.split(":") for cell in row[9:]] for row in rows]
    texts = [[x[place] if x[place:] and "," in x[place] else "0,0" for x in row] for row in cells]
    reads = np.array([[text.split(",") for text in row] for row in texts], int)
    chosen = np.isin(names[9:], list(samples))
    kept = np.where(chosen, np.minimum(depth / reads.sum(2).mean(0), 1), 1)
    reads = rng.binomial(reads, kept[:, None])
    shown = np.array(["./.", "0/0", "1/1", "0/1"])[(reads > 0) @ [1, 2]]
    calls = np.where(chosen, shown, [[x[0] for x in row] for row in cells])
    records = [
        "\t".join([*row[:8], "GT:AD", *(f"{x}:{a},{b}" for x, (a, b) in zip(xs, ys, strict=True))])
        for row, xs, ys in zip(rows, calls.tolist(), reads.tolist(), strict=True)
    ]
    return vcf_text(names[9:], records)
