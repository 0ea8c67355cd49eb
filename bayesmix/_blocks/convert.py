"""From any source to TreeMix's counts file."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bayesmix._blocks import cautions
from bayesmix._blocks.f2_folder import is_f2_folder
from bayesmix._blocks.opening import open_input
from bayesmix._blocks.options import ReadOptions, require_within_limit
from bayesmix._blocks.reading import Reading
from bayesmix._blocks.reduce import Pass
from bayesmix._blocks.stored import is_stored
from bayesmix._genotypes.counts_writer import header_names, write_chunks
from bayesmix._genotypes.detect import input_files, input_paths, is_tree_sequence
from bayesmix._genotypes.dropping import sample_list
from bayesmix._genotypes.source import Chunk
from bayesmix._support.errors import InputError
from bayesmix._support.files import StrPath, guarding_inputs, note_inputs, refuse_inputs, replacing

_MOST_COLUMNS = 5000


class Conversion(NamedTuple):
    account: str
    warnings: tuple[str, ...]


def refuse_overwriting(source: Any, output: StrPath, options: ReadOptions) -> None:
    tables = [options.populations, options.heterozygosities, options.pool_sizes, options.f2_errors]
    tables += sample_list(options.drop_samples)
    with guarding_inputs():
        note_inputs([*input_files(source), *(x for x in tables if isinstance(x, str | Path))])
        refuse_inputs([output])


def convert_to_counts(source: Any, output: StrPath, options: ReadOptions) -> Conversion:
    refuse_overwriting(source, output, options)
    paths = [] if is_tree_sequence(source) else input_paths(source)
    if any(map(is_stored, paths)):
        raise InputError("Stored block statistics hold no SNPs, so they cannot give counts.")
    if is_f2_folder(paths):
        raise InputError(
            f"{paths[0]}: is a folder. An f2 folder holds no SNPs, so it cannot give counts. To "
            "store its blocks in one file, end the output's name in .npz."
        )
    opened = open_input(source, options)
    if opened.microsatellites:
        raise InputError(f"{opened.name}: holds microsatellites, which have no allele counts.")
    names = options.chosen(opened.populations, opened.name)
    require_within_limit(names, opened.name, _MOST_COLUMNS)
    header = header_names(names)

    def written(reading: Reading) -> Pass:
        one = Pass(reading)

        def tallied() -> Iterator[Chunk]:
            for chunk in reading.chunks(f"Reading {opened.name}", one.log):
                one.tally.add(chunk)
                yield chunk

        with replacing(output) as scratch, scratch.open("wb") as file:
            write_chunks(file, header, tallied(), compressed=scratch.suffix.lower() == ".gz")
            cautions.require_data(opened.name, names, one.tally, one.log)
        return one

    done = replace(Reading.of(opened, names, options), drawn=True).run(written)
    account = done.account("", ())
    renamed = [f"'{old}' as '{new}'" for old, new in zip(names, header, strict=True) if old != new]
    warnings = (*done.warnings(account), *cautions.about_losing_individuals(names, done.tally))
    if renamed:
        warnings += (f"A counts file cannot hold every name, so it has {', '.join(renamed)}.",)
    return Conversion(account.text(names), warnings)
