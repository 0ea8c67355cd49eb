"""Individuals on a tree, by Balding and Nichols' drift, and the faults that studies have."""

from dataclasses import dataclass

import numpy as np

from bayesmix._individuals.survey import Survey
from bayesmix._values.panel import Panel, packed
from tests.support import genotypes

NAMES = ("Out", "A", "B", "C", "D", "E")
SISTERS = ("A", "B"), ("D", "E")


def drifted(rng, p, f):
    p = p.clip(1e-6, 1 - 1e-6)
    return rng.beta(p * (1 / f - 1), (1 - p) * (1 / f - 1))


@dataclass
class Cohort:
    """``calls`` are alternative alleles, samples by SNPs, with -1 for a gap."""

    frequencies: dict
    calls: np.ndarray
    labels: list
    names: list
    rng: np.random.Generator

    @classmethod
    def random(cls, seed, snps=4000, size=6, fst=0.1, pulse=0.0):
        """On (Out,((A,B),(C,(D,E)))), where sisters differ by ``fst`` and all others by more.

        ``size`` is one number, or one for each. A has the share ``pulse`` of its ancestry from C.
        """
        rng = np.random.default_rng(seed)
        root = rng.beta(0.6, 0.6, snps) * 0.96 + 0.02
        left, right = drifted(rng, root, fst / 2), drifted(rng, root, fst / 2)
        inner = drifted(rng, right, fst / 2)
        above = dict(zip(NAMES, (root, left, left, right, inner, inner), strict=True))
        p = {name: drifted(rng, parent, fst) for name, parent in above.items()}
        p["A"] = (1 - pulse) * p["A"] + pulse * p["C"]
        sizes = dict(zip(NAMES, np.broadcast_to(size, len(NAMES)), strict=True))
        labels = [name for name in NAMES for _ in range(sizes[name])]
        names = [f"{name}_{k}" for name in NAMES for k in range(sizes[name])]
        cohort = cls(p, np.empty((len(labels), snps), np.int8), labels, names, rng)
        for name, label in zip(names, labels, strict=True):
            cohort.child(name, label, label)
        return cohort

    def __getitem__(self, name):
        return self.calls[self.names.index(name)]

    def gamete(self, parent):
        """Of an individual, or of a random member of a population."""
        p = self.frequencies[parent] if parent in self.frequencies else self[parent] / 2
        return (self.rng.random(len(p), np.float32) < p).view(np.int8)

    def child(self, name, mother, father):
        self[name][:] = self.gamete(mother) + self.gamete(father)
        return self

    def copy(self, name, original, errors=0.01):
        """A share of the calls is drawn afresh."""
        calls, home = self[original].copy(), self.labels[self.names.index(original)]
        self.child(name, home, home)
        np.copyto(self[name], calls, where=self.rng.random(len(calls)) >= errors)
        return self

    def contaminate(self, name, population, seen=0.7):
        """Where a stranger has another allele, the call is mostly a heterozygote."""
        other = self.gamete(population) + self.gamete(population)
        self[name][(other != self[name]) & (self.rng.random(len(other)) < seen)] = 1
        return self

    def inbreed(self, names, share=1.0):
        """With a share of 1 they are pseudo-haploid."""
        for name in names:
            chosen = self.rng.random(self.calls.shape[1], np.float32) < share
            np.copyto(self[name], 2 * self.gamete(name), where=chosen)
        return self

    def with_gaps(self, most):
        shares = self.rng.uniform(0, most, (len(self.calls), 1))
        self.calls[self.rng.random(self.calls.shape, np.float32) < shares] = -1
        return self

    def survey(self):
        """Without the detour through a file."""
        populations = tuple(dict.fromkeys(self.labels))
        shares = packed(np.array([1, 0.5, 0, np.nan]))[self.calls]
        mixed = packed(np.array([0, 1, 0, np.nan]))[self.calls]
        mixed[~(self.calls == 1).any(1)] = packed(np.array(np.nan))
        labels = np.array([populations.index(label) for label in self.labels])
        depths = np.full(len(labels), np.nan)
        return Survey(Panel(tuple(self.names), populations, labels, shares, mixed, depths, False))

    def found(self):
        """The findings of each individual that has any."""
        return {self.names[i]: ",".join(words) for i, words in self.survey().verdicts.items()}

    @property
    def mapping(self):
        return dict(zip(self.names, self.labels, strict=True))

    def write_vcf(self, path, rows=slice(None)):
        cells = np.array(["0/0", "0/1", "1/1", "./."], object)[self.calls.T].tolist()
        records = [genotypes.vcf_record(1, 100 * k, row) for k, row in enumerate(cells, 1)]
        return genotypes.saved(path, genotypes.vcf_text(self.names, records[rows], [1]))

    def write_map(self, path):
        return genotypes.saved(path, "".join(f"{a}\t{b}\n" for a, b in self.mapping.items()))
