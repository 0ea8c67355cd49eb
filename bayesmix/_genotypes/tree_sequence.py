"""Tree sequences from tskit, msprime or SLiM."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.grouping import Members, genotype_source, rows_at_once
from bayesmix._genotypes.population_map import Individual, PopulationMap
from bayesmix._genotypes.source import Chunk, Log, Sites, Source, require_module, tidy_name
from bayesmix._genotypes.variants import MULTI_ALLELIC, USED, Variants, kind_of, kinds_of, usable
from bayesmix._support.text import truncated


def open_trees_file(path: Path, population_map: PopulationMap | None, choices: Choices) -> Source:
    tskit = require_module("tskit", f"{path}: reading a tree sequence")
    try:
        trees = tskit.load(path)
    except (tskit.FileFormatError, tskit.LibraryError, EOFError) as error:
        raise truncated(path, str(error)) from None
    return open_tree_sequence(trees, population_map, choices, str(path))


def open_tree_sequence(
    trees: Any, population_map: PopulationMap | None, choices: Choices, name: str
) -> Source:
    """The samples are the sample nodes, and a population map names them by their ids."""
    labels = {population.id: _label(population) for population in trees.populations()}
    individuals = [
        Individual(str(node), label=labels.get(trees.nodes_population[node]))
        for node in trees.samples()
    ]

    def variants(log: Log) -> Iterator[Variants]:
        rows = map(_row, trees.variants(copy=False))
        while batch := list(islice(rows, rows_at_once(len(individuals)))):
            positions, calls, kinds = zip(*batch, strict=True)
            alleles, sites = np.array(calls), Sites.unmapped(["1"] * len(batch), positions)
            log.advance(len(batch))
            yield Variants(sites, kinds_of(kinds), (alleles == 0, alleles >= 0))

    def read(members: Members, log: Log) -> Iterator[Chunk]:
        for sites, _, (reference, called) in usable(variants(log), choices, log):
            yield members.chunk(reference, called, sites)

    return genotype_source(name, individuals, population_map, choices, read, trees.num_sites)


def _label(population: Any) -> str:
    metadata = population.metadata
    name = metadata.get("name") if isinstance(metadata, dict) else None
    return tidy_name(name or population.id)


def _row(variant: Any) -> tuple[float, np.ndarray, bytes]:
    """Simulators name alleles as they like, so only their number decides."""
    alleles = [allele for allele in variant.alleles if allele is not None]
    verdict = MULTI_ALLELIC if len(alleles) > 2 else USED
    kind = bytes([verdict]) + kind_of(*[*alleles, ".", "."][:2])[1:]
    return variant.position, variant.genotypes.copy(), kind
