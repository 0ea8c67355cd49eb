"""Time and memory to read large genotype files, against plink2.

    python -m tests.benchmarks.genotypes [--sites 1000000] [--folder FOLDER] [--only GT]

It fails if `bayesmix convert` takes more CPU time on a BGZF VCF than `plink2 --make-bed` on one
thread (with GT alone, 1.25 times that), if two jobs give another result than one, or if a reading
takes 400 MB. Our times are of the whole process, with the block statistics, and with bytecode and
compiled code cached as after an installation's first run. Each VCF's time is the least of --repeats
runs, in turn with plink2's. The files take 4 GB; those that a --folder already has are used again.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.support.commands import COMMAND
from tests.support.genotypes import bgzf, load, packed, run_program, saved, vcf_record, vcf_text
from tests.support.resources import require_program
from tests.support.timing import apart, measure

SAMPLES, POPULATIONS, PIECE = 200, 20, 5000
PANEL_SAMPLES, PANEL_POPULATIONS, PANEL_KEPT = 10_000, 500, 30
LAYOUTS = ("GT:AD:DP:GQ:PL", "GT")
MOST_RATIOS, MOST_MEGABYTES = dict(zip(LAYOUTS, (1.0, 1.25), strict=True)), 400


def random_calls(rng, snps, samples, populations):
    """Mostly rare alleles, in drifted populations whose samples are interleaved."""
    ancestral = rng.beta(0.4, 1.5, (snps, 1)).clip(0.01, 0.99)
    frequencies = rng.beta(20 * ancestral, 20 * (1 - ancestral), (snps, populations))
    return rng.binomial(2, frequencies[:, np.arange(samples) % populations])


def cell(call, depth, alternative):
    """As GATK writes it."""
    if not depth:
        return "./.:0,0:0:.:0,0,0"
    costs = (33 * alternative, 3 * depth, 33 * (depth - alternative))
    likelihoods = [0 if k == call else abs(cost - costs[call]) for k, cost in enumerate(costs)]
    return (
        f"{('0/0', '0/1', '1/1')[call]}:{depth - alternative},{alternative}:{depth}:"
        f"{min(99, sorted(likelihoods)[1])}:{','.join(map(str, likelihoods))}"
    )


def write_vcf(path, sites, keys):
    """One piece of random records with 2% of calls missing, repeated as further members."""
    rng = np.random.default_rng(1)
    calls = random_calls(rng, PIECE, SAMPLES, POPULATIONS)
    depths = rng.poisson(20, calls.shape) * (rng.random(calls.shape) > 0.02)
    reads = rng.binomial(depths, np.array([0.003, 0.5, 0.997])[calls])
    records = []
    for k, row in enumerate(np.stack([calls, depths, reads], 2).tolist()):
        cells = [cell(*x) if keys != "GT" else cell(*x)[:3] for x in row]
        records.append(vcf_record(1, 100 * (k + 1), cells, keys=keys) + "\n")
    header = vcf_text([f"s{k}" for k in range(SAMPLES)], [], [1])
    body = run_program("bgzip", "-c", saved(path, "".join(records))).removesuffix(bgzf(b""))
    with path.open("wb") as file:
        file.writelines([bgzf(header.encode(), ended=False), *[body] * (sites // PIECE), bgzf(b"")])
    return path


def write_panel(path, snps):
    """Packed EIGENSTRAT, with half the samples pseudo-haploid and missing at 40% of the SNPs."""
    rng = np.random.default_rng(2)
    calls = random_calls(rng, 1000, PANEL_SAMPLES, PANEL_POPULATIONS)
    ancient = calls[:, ::2]
    ancient[:] = np.where(rng.random(ancient.shape) < 0.4, 3, 2 * rng.binomial(1, ancient / 2))
    people = (f"s{k} U P{k % PANEL_POPULATIONS}\n" for k in range(PANEL_SAMPLES))
    saved(path.with_suffix(".ind"), "".join(people))
    places = (f"rs{k} {1 + 22 * k // snps} {k / 1e5:.5f} {1000 * k + 1} A G\n" for k in range(snps))
    with path.with_suffix(".snp").open("w") as file:
        file.writelines(places)
    header = f"GENO {PANEL_SAMPLES} {snps} 0 0".encode().ljust(PANEL_SAMPLES // 4, b"\0")
    with path.open("wb") as file:
        file.writelines([header, *[packed(calls, [64, 16, 4, 1])] * (snps // 1000)])
    return path


def kept(write, path, *arguments):
    """The file, which is written unless an earlier run finished it."""
    if not (done := path.with_name(f"{path.name}.done")).exists():
        apart(write, path, *arguments)
        done.touch()
    return path


def compare_vcf(folder, sites, keys, repeats):
    """Whether the targets are met."""
    stem = keys.replace(":", "")
    warm, path = (kept(write_vcf, folder / f"{stem}-{n}.vcf.gz", n, keys) for n in (PIECE, sites))
    pairs = "".join(f"s{k} P{k % POPULATIONS}\n" for k in range(SAMPLES))
    convert = [*COMMAND, "convert", "--populations", saved(folder / "map", pairs)]
    plink2 = [require_program("plink2"), "--vcf", path, "--make-bed", "--threads", 1]
    plink2 += ["--memory", 2000, "--out", folder / "plink"]
    measure([*convert, warm, "-o", folder / "1.npz"])
    one = [*convert, path, "--jobs", 1, "-o", folder / "1.npz"]
    runs = [(measure(plink2), measure(one)) for _ in range(repeats)]
    theirs, ours = map(min, zip(*runs, strict=True))
    two = measure([*convert, path, "--jobs", 2, "-o", folder / "2.npz"])
    same = load(folder / "1.npz").covariance.equals(load(folder / "2.npz").covariance)
    print(
        f"{keys}, {sites:,} sites: plink2 {theirs[0]:.2f} s; bayesmix {ours[0]:.2f} s, "
        f"{ours[1]:.0f} MB, ratio {ours[0] / theirs[0]:.2f}; two jobs {two[0]:.2f} s, "
        f"{two[1]:.0f} MB, {'the same' if same else 'ANOTHER'} result",
        flush=True,
    )
    return (
        same and ours[0] <= MOST_RATIOS[keys] * theirs[0] and max(ours[1], two[1]) < MOST_MEGABYTES
    )


def time_panel(folder, snps):
    path = kept(write_panel, folder / f"panel-{snps}.geno", snps)
    some = ",".join(f"P{k}" for k in range(PANEL_KEPT))
    seconds, megabytes = measure([*COMMAND, "convert", path, "--keep", some, "-o", f"{path}.npz"])
    print(f"Packed EIGENSTRAT, {snps:,} SNPs: {seconds:.2f} s, {megabytes:.0f} MB")
    return megabytes < MOST_MEGABYTES


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="keep the files here")
    parser.add_argument("--only", choices=[*LAYOUTS, "panel"])
    given = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        layouts = [keys for keys in LAYOUTS if given.only in (None, keys)]
        met = [compare_vcf(folder, given.sites, keys, given.repeats) for keys in layouts]
        if given.only in (None, "panel"):
            met.append(time_panel(folder, given.sites * 6 // 5))
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
