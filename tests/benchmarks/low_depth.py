"""Time and memory to read by reads, against reading the calls of the same file.

    python -m tests.benchmarks.low_depth [--sites 200000] [--folder FOLDER]

There are 120 samples in 6 populations at 1x to 4x. It fails if reading by AD or by PL takes over
twice the CPU time of `--use calls`, if a Beagle file takes over 3 times that of `gzip -dc`, or
if a file of four times the sites takes 10% more memory. Times are the least of --repeats, and of
the reading alone, without the start of Python. ISA-L, which bayesmix inflates with, is timed too.
"""

import argparse
import gzip
import sys
import tempfile
import time
from pathlib import Path

from bayesmix._support.text import TextFile
from tests.support.commands import COMMAND
from tests.support.genotypes import bgzf, load, run_program, saved
from tests.support.reads import Sequenced
from tests.support.resources import require_program
from tests.support.timing import apart, measure

PIECE, MOST_BY_READS, MOST_FOR_BEAGLE, MOST_GROWTH = 2500, 2, 3, 1.1
KINDS = ("GT:AD", "GT:PL", "GT:PL:DP:AD", "GT:PL:DP:AD as BCF", "Beagle")


def study():
    return Sequenced.random(1, PIECE, [4, 1, 2, 4, 1, 2], 0.002, sizes=20, rare=True, uneven=0.3)


def write(path, kind, sites):
    """One piece of random records, repeated as further members."""
    keys, _, as_bcf = kind.partition(" ")
    text = (study().beagle_text() if kind == "Beagle" else study().vcf_text(keys)).encode()
    start = text.index(b"\n", text.find(b"#CHROM") + 1) + 1
    pack = gzip.compress if kind == "Beagle" else lambda x: bgzf(x, ended=False)
    with path.open("wb") as file:
        file.writelines([pack(text[:start]), *[pack(text[start:])] * (sites // PIECE)])
        file.write(bgzf(b"") * (kind != "Beagle"))
    return saved(path, run_program("bcftools", "view", "-Ob", path)) if as_bcf else path


def least_seconds(works, repeats):
    def seconds(work):
        start = time.process_time()
        work()
        return time.process_time() - start

    rounds = [[seconds(work) for work in works] for _ in range(repeats)]
    return map(min, zip(*rounds, strict=True))


def compare_times(path, kind, options, repeats):
    def read(use):
        return lambda: load(path, use=use, **options)

    if kind != "Beagle":
        calls, reads = least_seconds([read("calls"), read(None)], repeats)
        print(f"{kind}: calls {calls:.2f} s, reads {reads:.2f} s, ratio {reads / calls:.2f}")
        return reads <= MOST_BY_READS * calls
    works = [lambda: sum(map(len, TextFile(path).content())), read(None)]
    inflating, reads = least_seconds(works, repeats)
    # Testing the file inflates it, and writes nothing.
    unzip = min(measure([require_program("gzip"), "-t", path])[0] for _ in range(repeats))
    print(
        f"{kind}: {reads:.2f} s; gzip {unzip:.2f} s, ratio {reads / unzip:.2f}; "
        f"ISA-L {inflating:.2f} s, ratio {reads / inflating:.2f}"
    )
    return reads <= MOST_FOR_BEAGLE * unzip


def compare_memory(folder, kind, sites, populations):
    command = [*COMMAND, "convert", "--populations", populations, "--jobs", 1, "-o"]
    _, small, large = (
        measure([*command, folder / "out.npz", apart(write, folder / "in", kind, size)])[1]
        for size in (PIECE, 2 * sites, 8 * sites)
    )
    print(f"{kind}: {small:.0f} MB at {2 * sites:,} sites, {large:.0f} MB at {8 * sites:,}")
    return large <= MOST_GROWTH * small


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=200_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="keep the files here")
    parser.add_argument("--no-memory", action="store_true")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, mapping = given.folder or Path(scratch), apart(study).mapping
        populations = saved(folder / "map", "".join(f"{x} {y}\n" for x, y in mapping.items()))
        kinds = () if given.no_memory else ("GT:AD", "Beagle")
        met = [compare_memory(folder, kind, given.sites, populations) for kind in kinds]
        for kind in KINDS:
            sites = given.sites // (5 if "BCF" in kind else 1)
            path = apart(write, folder / kind.replace(":", "").replace(" ", ""), kind, sites)
            options = {"populations": populations, "jobs": 1}
            met.append(compare_times(path, kind, options, given.repeats))
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
