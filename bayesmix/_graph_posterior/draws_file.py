"""graph_draws.tsv.gz: each draw's rows are a graph.tsv, after the numbers of its chain and draw.

As with graph.tsv, the header is the mark of format 1, and a later format must add a
``format_version`` column.
"""

import csv
import gzip
import io
from collections.abc import Sequence
from itertools import islice

from bayesmix._graph_posterior.sampler import RootedDraw
from bayesmix._support.files import StrPath, replacing
from bayesmix._support.tables import guard_formula
from bayesmix._values.labels import fresh_names

COLUMNS = ("chain", "draw", "parent", "child", "drift", "weight")


def write_draws(
    chains: Sequence[Sequence[RootedDraw]], populations: Sequence[str], path: StrPath
) -> None:
    most = max(len(sample.state.drift) for chain in chains for sample in chain)
    names = [*map(guard_formula, populations), *islice(fresh_names(populations), most)]
    with (
        replacing(path) as scratch,
        scratch.open("wb") as raw,
        gzip.GzipFile("", "wb", 4, raw, mtime=0) as packed,
        io.TextIOWrapper(packed, "utf-8", newline="") as file,
    ):
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(COLUMNS)
        for number, chain in enumerate(chains):
            for draw, sample in enumerate(chain):
                parents, drift, weight = (part.tolist() for part in sample.state[:3])
                writer.writerows(
                    (number, draw, names[parent], names[v], f"{drift[v]:.6g}", f"{share:.9g}")
                    for v, pair in enumerate(parents)
                    for parent, share in zip(pair, (1 - weight[v], weight[v]), strict=True)
                    if parent >= 0
                )
