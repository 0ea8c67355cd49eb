"""The search as it is repeated on a fold or a bootstrap replicate."""

from dataclasses import replace

import numpy as np

from bayesmix._search.api import search_graphs
from bayesmix._search.found import FoundGraphs
from bayesmix._search.settings import Settings
from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import structure

# These searches are many, and a graph that one of them misses only adds to their spread.
_EFFORT = 0.25


def search_blocks(
    data: Dataset, blocks: np.ndarray, settings: Settings, migrations: int, seed: int
) -> FoundGraphs:
    """A search from scratch that sees only these blocks.

    It never starts from the user's graph, which may have come from the full data, and would
    carry them into the held-out score or vouch for itself. Only that graph's root is kept.
    """
    if settings.start is not None and not settings.root:
        graph = settings.start
        sides = [structure(graph).below[edge.child] for edge in structure(graph).out[graph.root]]
        # A population that the graph lacks might belong within a side of several.
        sure = min(map(len, sides)) == 1 or not settings.lacking(data.populations)
        if len(sides) == 2 and all(sides) and sure:
            settings = replace(settings, root=min(sides, key=len), admix_outgroup=True)
    settings = replace(settings, start=None, rearrange=True, effort=settings.effort * _EFFORT)
    part = replace(data, moments=data.moments.resample(blocks))
    return search_graphs(part, settings, migrations, seed, runners_up=False)
