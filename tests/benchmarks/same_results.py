"""Whether the commands give the same files here as in another checkout, for fixed seeds.

    python -m tests.benchmarks.same_results CHECKOUT [CASE ...]

It fails if any file or printed line differs, apart from times and versions. The other checkout's
outputs are kept in the temporary folder, and used again for as long as its source is the same.
"""

import gzip
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.support.individuals import Cohort
from tests.support.resources import PROJECT

EXAMPLE = "../in/counts.gz"
GENOTYPES = "../in/g.vcf --populations ../in/map.txt"
SEEDED = "--root Out --seed 1 --jobs 1"
CASES = {
    "run": f"run {EXAMPLE} -m 2 --bootstrap 3 {SEEDED} -o out",
    "auto": f"search {GENOTYPES} -m auto {SEEDED} -o out",
    "placing": f"search {EXAMPLE} --graph ../in/part.nwk {SEEDED} -o out",
    "compare": f"compare {EXAMPLE} ../in/truth.tsv ../in/tree.nwk {SEEDED} -o out",
    "qpadm": f"qpadm {EXAMPLE} --target Lake --sources Island,Hill,Coast --rotate "
    "--references Out,Forest -o out",
    "model": f"qpadm {EXAMPLE} --target Lake --sources Island,Hill "
    "--references Out,Forest,Coast -o out",
    "trios": f"trios {EXAMPLE} --root Out --graph ../in/truth.tsv -o out",
    "samples": f"samples {GENOTYPES} -o out",
    "convert": f"convert {GENOTYPES} -o blocks.npz",
    "treemix": f"treemix -i {EXAMPLE} -k 500 -root Out -m 2 -se -seed 1 -o out",
    "fourpop": f"fourpop -i {EXAMPLE} -k 500",
}
VARYING = re.compile(
    rb'"(version|bayesmix)": "[^"]*"|bayesmix \d[\w.]*|\b\d[\d.]* ?(s|min)\b|/CreationDate \(.*?\)'
)


def write_inputs(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("counts.gz", "truth.tsv"):
        shutil.copy(PROJECT / "bayesmix" / "_example" / name, folder)
    (folder / "part.nwk").write_text("(Out,((Forest,Valley),(Coast,Island)));")
    (folder / "tree.nwk").write_text(
        "(Out,((Forest,(Valley,(Hill,Lake))),((Coast,Delta),Island)));"
    )
    cohort = Cohort.random(1, 6000, size=5).child("A_0", "C", "C")
    cohort.write_vcf(folder / "g.vcf")
    cohort.write_map(folder / "map.txt")


def outputs(checkout, case, *, again):
    """The folder of the case's files, with what the command printed."""
    source = b"".join(path.read_bytes() for path in sorted(checkout.glob("bayesmix/**/*.py")))
    name = hashlib.sha256(bytes(checkout) if again else source).hexdigest()[:12]
    folder = Path(tempfile.gettempdir(), "bayesmix-same-results", name, case)
    if again or not (folder / "printed.txt").exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        write_inputs(folder.parent / "in")
        command = [sys.executable, "-m", "bayesmix", *CASES[case].split()]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
        if done.returncode:
            sys.exit(f"{case} failed in {checkout}:\n{done.stderr.decode()}")
        (folder / "printed.txt").write_bytes(done.stdout)
    return folder


def content(path):
    """What counts of a file. Archives are opened, since they hold the time of writing."""
    if not path.exists():
        return None
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return {name: VARYING.sub(b"", arrays[name].tobytes()) for name in arrays}
    if path.suffix == ".nc":
        import xarray as xr

        with xr.open_datatree(path) as tree:
            groups = {node.path: node.to_dataset() for node in tree.subtree}
            return {(g, v): groups[g][v].values.tobytes() for g in groups for v in groups[g]}
    whole = path.read_bytes()
    return VARYING.sub(b"", gzip.decompress(whole) if path.suffix == ".gz" else whole)


def main(checkout, *cases):
    same = True
    for case in cases or CASES:
        theirs = outputs(Path(checkout).resolve(), case, again=False)
        ours = outputs(PROJECT, case, again=True)
        files = {p.relative_to(f) for f in (ours, theirs) for p in f.rglob("*") if p.is_file()}
        unlike = sorted(
            str(name) for name in files if content(ours / name) != content(theirs / name)
        )
        print(f"{case}: {len(files) - len(unlike)} of {len(files)} files are the same", flush=True)
        if unlike:
            same = False
            print(f"  {', '.join(unlike)} differ between {ours} and {theirs}")
    return 0 if same else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
