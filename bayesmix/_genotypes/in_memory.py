"""Inputs that are held in memory: arrays of counts, and tree sequences from tskit or SLiM."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.formats import InputFile
from bayesmix._genotypes.grouping import Members, genotype_source, rows_at_once
from bayesmix._genotypes.population_map import Individual
from bayesmix._genotypes.rows import in_pieces
from bayesmix._genotypes.source import (
    Chunk,
    Log,
    Sites,
    Source,
    checked_names,
    require_module,
    tidy_name,
)
from bayesmix._genotypes.variants import MULTI_ALLELIC, USED, Calls, Variants, kind_of
from bayesmix._support.errors import InputError
from bayesmix._support.text import truncated

_ROWS = 8192


def open_arrays(
    counts: Any, totals: Any, populations: Sequence[str], chromosomes: Any, positions: Any
) -> Source:
    names = checked_names(populations, "populations")
    first, both = np.asarray(counts), np.asarray(totals)
    if first.ndim != 2 or first.shape[1] != len(names):
        raise InputError(
            f"counts has shape {first.shape}; it needs one row for each SNP and one column for "
            f"each of the {len(names)} populations."
        )
    try:
        both = np.broadcast_to(both, first.shape)
    except ValueError:
        raise InputError(f"totals has shape {both.shape}, but counts has {first.shape}.") from None
    if not {first.dtype.kind, both.dtype.kind} <= set("buif"):
        raise InputError("counts and totals must hold numbers.")
    whole = Chunk(first, both, sites=_sites(chromosomes, positions, len(first)))

    def read(chosen: Sequence[str], log: Log) -> Iterator[Chunk]:
        columns = list(map(names.index, chosen))
        for k, chunk in enumerate(in_pieces(whole, len(first), _ROWS)):
            x, n = chunk.counts[:, columns], chunk.totals[:, columns]
            x = np.where((n == 0) & np.isnan(x), 0, x)
            valid = (x >= 0) & (x <= n) & (n < 2**31) & (x == np.rint(x)) & (n == np.rint(n))
            if not valid.all():
                row, column = np.argwhere(~valid)[0]
                raise InputError(
                    f"Row {k * _ROWS + row}, population '{chosen[column]}': found a count of "
                    f"{x[row, column]} in a total of {n[row, column]}. Both must be whole numbers, "
                    "with 0 <= count <= total, and a total of 0 where data are missing."
                )
            yield Chunk(x.astype(np.int32), n.astype(np.int32), sites=chunk.sites)

    return Source("the arrays", names, read)


def _sites(chromosomes: Any, positions: Any, size: int) -> Sites | None:
    if chromosomes is None and positions is None:
        return None
    sites = Sites.unmapped(
        np.ones(size, int) if chromosomes is None else chromosomes,
        np.full(size, np.nan) if positions is None else positions,
    )
    if any(column.shape != (size,) for column in sites):
        raise InputError(f"chromosomes and positions need one value for each of the {size} SNPs.")
    return sites


def open_trees_file(given: InputFile) -> Source:
    tskit = require_module("tskit", f"{given.path}: reading a tree sequence")
    try:
        trees = tskit.load(given.path)
    except (tskit.FileFormatError, tskit.LibraryError, EOFError) as error:
        raise truncated(given.path, str(error)) from None
    return open_tree_sequence(trees, given.choices, str(given.path))


def open_tree_sequence(trees: Any, choices: Choices, name: str) -> Source:
    """The samples are the sample nodes, and a population map names them by their ids."""
    labels = {population.id: _label(population) for population in trees.populations()}
    individuals = [
        Individual(str(node), label=labels.get(trees.nodes_population[node]))
        for node in trees.samples()
    ]

    def variants(members: Members) -> Iterator[Variants]:
        rows = map(_row, trees.variants(copy=False))
        while batch := list(islice(rows, rows_at_once(len(individuals)))):
            positions, calls, kinds = zip(*batch, strict=True)
            members.log.advance(len(batch))
            alleles = np.array(calls)
            yield Variants.of(
                ["1"] * len(batch), positions, kinds, Calls(alleles == 0, alleles >= 0)
            )

    return genotype_source(name, individuals, choices, variants, size=trees.num_sites)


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
