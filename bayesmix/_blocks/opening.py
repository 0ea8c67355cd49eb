"""Opening an input as the options ask."""

from typing import Any

from bayesmix._blocks.matrices import listed_names
from bayesmix._blocks.options import ReadOptions, parse_length
from bayesmix._genotypes.choices import Choices, Chromosomes, chromosome_list
from bayesmix._genotypes.detect import open_source
from bayesmix._genotypes.dropping import DroppedSamples, sample_list
from bayesmix._genotypes.source import Source


def open_input(source: Any, options: ReadOptions) -> Source:
    choices = Choices(
        chromosomes=Chromosomes(
            chromosome_list(options.chromosomes, "--chromosomes"),
            chromosome_list(options.drop_chromosomes, "--drop-chromosomes"),
        ),
        dropped=DroppedSamples(sample_list(options.drop_samples)),
        transversions=bool(options.transversions),
        population_column=options.population_column,
        genetic=options.block_length is not None and parse_length(options.block_length)[1],
        pools=None if options.pool_sizes is None else listed_names(options.pool_sizes),
        jobs=options.jobs,
    )
    return open_source(source, options.populations, choices)
