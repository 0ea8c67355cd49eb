"""PLINK's files: bed/bim/fam, pgen/pvar/psam, ped/map, and the output of ``--freq --within``."""

import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np

from bayesmix._genotypes import tables
from bayesmix._genotypes.choices import plain_chromosome
from bayesmix._genotypes.formats import InputFile
from bayesmix._genotypes.grouping import Members, rows_at_once
from bayesmix._genotypes.population_map import Individual
from bayesmix._genotypes.source import Chunk, Log, Source, checked_names, require_module, tidy_name
from bayesmix._genotypes.tables import Fields, TableFile, companion, places_of
from bayesmix._genotypes.variants import (
    ABSENT,
    MULTI_ALLELIC,
    NEGATIVE,
    UNNAMED,
    USED,
    Calls,
    Variants,
    by_letters,
    in_rows_of,
    kind_of,
    usable,
)
from bayesmix._support.errors import InputError
from bayesmix._support.text import TextFile, truncated

_PED = r"(\s*(\S+\s+){4}|([^\t]+\t){4})[012]\s+\S+(\s+[ACGT0-4]\s+[ACGT0-4])+\s*"
_TELLING = 2**18
_FRQ_STRAT = ["CHR", "SNP", "CLST", "A1", "A2", "MAF", "MAC", "NCHROBS"]
_LONGER = "-"
_MISSING = bytes.maketrans(b"0.N", bytes(3))
_BIM = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
_MAP = _BIM[:4]
_FAM = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]

_NO_CATEGORY = ("NONE", "NA", "NAN")
_NUMBERS = {str(number): number for number in range(1, 100)}
_BED_MAGIC = b"\x6c\x1b\x01"

# Every sample's number of alternative alleles at some rows; negative where it is missing.
_CallsAt = Callable[[np.ndarray], np.ndarray]


def open_plink(given: InputFile) -> Source:
    path, head, _ = given
    if head.startswith(b"\x6c\x1b\x00"):
        raise InputError(
            f"{path}: is an early .bed, stored by sample. Convert it with "
            "'plink --bfile PREFIX --make-bed --out NEW'."
        )
    is_bed = head.startswith(_BED_MAGIC)
    suffixes = (".bim", ".pvar"), (".fam", ".psam")
    variant_file, sample_file = (companion(path, *(x if is_bed else x[::-1])) for x in suffixes)
    individuals, table = _read_individuals(sample_file), _VariantTable(variant_file, _BIM)
    n, n_variants = len(individuals), len(table.alleles)
    size, expected = path.stat().st_size, len(_BED_MAGIC) + n_variants * -(-n // 4)
    if is_bed and size != expected:
        raise truncated(
            path,
            f"it has {size:,} bytes, but the {n_variants:,} variants and {n:,} samples of "
            f"its .bim and .fam need {expected:,}",
        )

    def variants(members: Members) -> Iterator[Variants]:
        dosages = 0

        def count_dosages(rows: np.ndarray, calls: np.ndarray) -> None:
            nonlocal dosages
            gaps = (calls < 0).any(1) & (table.alleles[rows] == 2)
            known = _read_rows(file.read_dosages_list, n, np.float32, rows[gaps]) >= 0
            dosages += int(np.sum(known.take(members.samples, 1) & (calls[gaps] < 0)))

        with _genotypes(path, n, table.alleles) as file:
            stream = (_with_unnamed(file, x, table.unnamed, n) for x in table.variants(members))
            calls_at = partial(_read_rows, file.read_list, n, np.int8)
            pgen = None if is_bed else count_dosages
            yield from _alleles_by_sex(path, table, individuals, stream, calls_at, members, pgen)
        if dosages:
            members.log.warnings.append(
                f"{path}: {dosages:,} genotypes have a dosage but no hard call, and count as "
                "missing. To use them, call them with 'plink2 --make-pgen --hard-call-threshold "
                "0.49'."
            )

    return given.of_samples(individuals, variants, selected=True, size=n_variants)


@contextmanager
def _genotypes(path: Path, n_samples: int, alleles: np.ndarray) -> Iterator[Any]:
    pgenlib = require_module("pgenlib", f"{path}: reading PLINK files")
    if not len(alleles):
        raise InputError(f"{path}: its table of variants is empty.")
    offsets = np.append(0, np.cumsum(alleles)).astype(np.uintp) if (alleles > 2).any() else None
    try:
        with pgenlib.PgenReader(bytes(path), n_samples, len(alleles), None, offsets) as file:
            yield file
    except RuntimeError as error:
        detail = " ".join(str(error).removeprefix("b'").replace("\\n", " ").split()).rstrip("'. ")
        raise truncated(path, f"or its tables are another file's: {detail}") from None


def _read_rows(read: Callable[..., None], n: int, kind: type, rows: np.ndarray) -> np.ndarray:
    cells: np.ndarray = np.empty((len(rows), n), kind)
    if len(rows):
        read(rows.astype(np.uint32), cells)
    return cells


def _with_unnamed(file: Any, variants: Variants, unnamed: np.ndarray, n: int) -> Variants:
    """A site is multi-allelic if an allele such as <*> is called there."""
    _, kinds, rows = variants
    alleles = np.empty(2 * n, np.int32)
    for at in np.flatnonzero(unnamed[rows] & (kinds[:, 0] == USED)):
        file.read_alleles(rows[at], alleles)
        if alleles.max() > (kinds[at, 2] != ABSENT):
            kinds[at, 0] = MULTI_ALLELIC
    return variants


def _table_file(
    path: Path, usual: Callable[[int], list[str]], needed: set[str]
) -> tuple[TableFile, int | None]:
    """The table, and the number of autosomes if its header says.

    Without PLINK 2's line of names, the columns are the ``usual`` ones for the first row's width.
    """
    above, width, autosomes = 0, 0, None
    names: list[str] = []
    for number, line in TextFile(path).lines():
        if names or not line.startswith("#"):
            by_tabs = line.strip().split("\t")
            width = len(by_tabs if len(by_tabs) > 4 and all(by_tabs) else line.split())
            break
        if line.startswith(("#CHROM", "#FID", "#IID")):
            names = line[1:].upper().split()
        if found := re.match(r"##chrSet=<.*autosomePairCt=(\d\d?)\b", line):
            autosomes = int(found[1])
        above = number
    at = places_of(names or usual(width))
    if absent := needed - set(at):
        raise InputError(f"{path}, line {above}: the column {min(absent)} is missing.")
    wanted = {*_BIM, *_FAM, "FILTER", "POP", "POPULATION"}
    return TableFile(path, {x: at[x] for x in at if x in wanted}, above=above), autosomes


def _read_individuals(path: Path) -> list[Individual]:
    table, _ = _table_file(path, lambda width: _FAM[: max(5, width)], {"IID"})
    rows = (
        x for piece in table.pieces(tabs=True) for x in zip(*piece.columns.values(), strict=True)
    )
    return _individuals_of([dict(zip(table.at, fields, strict=True)) for fields in rows])


def _individuals_of(rows: Sequence[dict[str, str]]) -> list[Individual]:
    """Populations are a column of that name, or else the family ids.

    convertf numbers the families instead, and writes the populations as phenotypes.
    """
    column = next((name for name in ("POPULATION", "POP") if rows and name in rows[0]), "FID")
    numbered = all(row.get("FID") == str(k) for k, row in enumerate(rows, 1))
    if column == "FID" and numbered and all(row.get("PHENOTYPE", "")[:1].isalpha() for row in rows):
        column = "PHENOTYPE"
    individuals = []
    for row in ({name: tidy_name(text) for name, text in row.items()} for row in rows):
        label = row.get(column, "NONE")
        is_missing = label.upper() in _NO_CATEGORY if column != "FID" else label == "NONE"
        male = row.get("SEX") in ("1", "M", "m")
        individuals.append(
            Individual(row["IID"], row.get("FID"), None if is_missing else label, male)
        )
    return individuals


class _VariantTable:
    """A table of variants, surveyed once. Without a header, it may lack the column of cM.

    For each variant it has the number of ``alleles``, whether the last is ``unnamed`` as <*> is,
    and in ``numbers`` its chromosome's number or 0.
    """

    def __init__(self, path: Path, usual: list[str]) -> None:
        def names(width: int) -> list[str]:
            return [name for name in usual if name != "CM" or width != len(usual) - 1]

        self._file, self.autosomes = _table_file(path, names, set(usual) - {"ID", "CM"})
        self.chromosomes: set[str] = set()
        facts = [np.zeros((3, 0), np.uint8)]
        for piece in self._file.pieces():
            chromosomes, alt = piece.column("CHROM"), piece.column("ALT")
            self.chromosomes.update(chromosomes)
            alleles = np.minimum(np.array([text.count(",") for text in alt]) + 2, 255)
            unnamed = [text.endswith(UNNAMED) for text in alt]
            numbers = [_NUMBERS.get(name, 0) for name in chromosomes]
            facts.append(np.array([alleles, unnamed, numbers], np.uint8))
        self.alleles, self.unnamed, self.numbers = np.concatenate(facts, axis=1)

    def variants(self, members: Members) -> Iterator[Variants]:
        for variants in self._file.variants("cM", members):
            variants.kinds[variants.sites.positions < 0, 0] = NEGATIVE
            yield variants


def _alleles_by_sex(
    path: Path,
    table: _VariantTable,
    individuals: Sequence[Individual],
    stream: Iterable[Variants],
    calls_at: _CallsAt,
    members: Members,
    in_pgen: Callable[[np.ndarray, np.ndarray], None] | None = None,
) -> Iterator[Variants]:
    """The selected variants, with diploid calls turned into alleles as PLINK counts them.

    A male has one allele on X and Y, and only males have a Y. PLINK 2, unlike PLINK 1, also
    takes MT to be haploid. For its files, ``in_pgen`` is shown the rows and their calls.
    """
    males = np.array([individual.male for individual in individuals], bool)
    if table.autosomes is None:
        codes = tables.inferred_codes(table.chromosomes, table.numbers, males, calls_at)
    else:
        codes = tables.codes_after(table.autosomes)
    named: dict[str, list[str]] = {"x": [], "y": [], "mt": []}
    for name in sorted(table.chromosomes):
        kind = codes.get(name) or plain_chromosome(name)
        if (kind in ("x", "y") and males.any()) or (kind == "mt" and in_pgen):
            named[kind].append(name)
    size, males, haploid = rows_at_once(len(males)), males[members.samples], 0
    for sites, kinds, rows in in_rows_of(usable(stream, members.choices, members.log, codes), size):
        calls = calls_at(rows).take(members.samples, 1)
        if in_pgen:
            in_pgen(rows, calls)
        seen = (calls >= 0).view(np.int8)
        reference, called = (2 - calls) * seen, 2 * seen
        x, y, mt = (np.isin(sites.chromosomes, names) for names in named.values())
        if (x | y | mt).any():
            # A heterozygous call of one allele is missing.
            for cells in np.ix_(x | y, males), mt:
                called[cells] = (called[cells] > 0) & (reference[cells] != 1)
                reference[cells] //= 2
            called[np.ix_(y, ~males)] = reference[np.ix_(y, ~males)] = 0
            haploid += int(np.sum(x | y | mt))
        yield Variants(sites, kinds, Calls(reference, called))
    if haploid:
        members.log.warnings.append(
            f"{path}: {haploid:,} SNPs are on X, Y or MT, where a haploid call counts for one "
            "allele. These drift faster than autosomes, so consider leaving them out with "
            f"--drop-chromosomes {','.join(chain(*named.values()))}."
        )


def open_ped(given: InputFile) -> Source | None:
    """A .ped has a line for each sample, and its .map one for each variant."""
    path = given.path
    if not tables.unpacked_name(path).endswith(".ped"):
        if not re.fullmatch(_PED, given.first_row[:_TELLING]):
            return None
        if not tables.sibling(path, [".map"]):
            given.refuse_other_format()
    table = _VariantTable(companion(path, ".map"), _MAP)
    n_variants = len(table.alleles)
    lines = _lines(TextFile(path), n_variants)
    individuals = _individuals_of([dict(zip(_FAM, fields, strict=False)) for _, fields in lines])

    def variants(members: Members) -> Iterator[Variants]:
        with tempfile.TemporaryFile() as scratch:
            letters = _Letters(TextFile(path, warnings=members.log.warnings), n_variants, scratch)
            pieces = in_rows_of(table.variants(members), rows_at_once(len(individuals)))
            stream = map(letters.judged, pieces)
            yield from _alleles_by_sex(path, table, individuals, stream, letters.calls, members)

    return given.of_samples(individuals, variants, selected=True, size=n_variants)


def _lines(file: TextFile, n_variants: int) -> Iterator[tuple[int, list[str]]]:
    """Each sample's six fields, and then all its genotypes as one.

    Names may hold spaces if tabs separate the fields, and the genotypes then come out even.
    """
    for number, line in file.rows():
        *names, rest = fields = line.split("\t", len(_FAM))
        spaced = len(names) == len(_FAM) and any(" " in name.strip() for name in names)
        if not (spaced and len(rest.split()) in (n_variants, 2 * n_variants)):
            fields = line.split(None, len(_FAM))
        if len(fields) <= len(_FAM):
            raise InputError(
                f"{file.path}, line {number}: expected {' '.join(_FAM)} and then the genotypes."
            )
        yield number, fields


class _Letters:
    """The alleles, a byte each, in a scratch file from which they can be read by variant."""

    def __init__(self, file: TextFile, n_variants: int, scratch: IO[bytes]) -> None:
        self._scratch, self._width, self._samples = scratch, 2 * n_variants, 0
        for number, fields in _lines(file, n_variants):
            alleles = fields[-1].split()
            letters = "".join(alleles)
            if len(alleles) == self._width != len(letters):
                letters = "".join(x if len(x) == 1 else _LONGER for x in alleles)
            # Two alleles may be written as one word.
            compound = len(alleles) == n_variants and set(map(len, alleles)) == {2}
            if len(alleles) != self._width and not compound:
                raise InputError(
                    f"{file.path}, line {number}: found {len(alleles):,} alleles, but the "
                    f"{n_variants:,} variants of its .map need {self._width:,}. One of the two is "
                    "truncated, or is of another data set."
                )
            scratch.write(letters.encode("ascii", "replace").translate(_MISSING))
            self._samples += 1

    def judged(self, variants: Variants) -> Variants:
        """The variants with the kinds that their alleles give them."""
        kinds = by_letters(self._read(variants.values))[0]
        kinds[variants.kinds[:, 0] == NEGATIVE, 0] = NEGATIVE
        return variants._replace(kinds=kinds)

    def calls(self, rows: np.ndarray) -> np.ndarray:
        """Each sample's number of minor alleles, or -1 where either allele is missing."""
        letters = self._read(rows)
        minor = (~by_letters(letters)[1]).view(np.int8)
        missing = (letters[:, ::2] == 0) | (letters[:, 1::2] == 0)
        return np.where(missing, np.int8(-1), minor[:, ::2] + minor[:, 1::2])

    def _read(self, rows: np.ndarray) -> np.ndarray:
        """Variants by alleles, two for each sample."""
        letters = np.empty((len(rows), self._samples), np.uint16)
        for sample in range(self._samples if len(rows) else 0):
            self._scratch.seek(sample * self._width + 2 * int(rows[0]))
            pairs = np.frombuffer(self._scratch.read(2 * int(rows[-1] - rows[0] + 1)), np.uint16)
            letters[:, sample] = pairs[rows - rows[0]]
        return letters.view(np.uint8)


def open_frq_strat(given: InputFile) -> Source | None:
    """It has a row for each SNP and population."""
    if given.lines[0].split() != _FRQ_STRAT:
        return None
    path, _, choices = given
    table = TableFile(path, places_of(_FRQ_STRAT), above=next(TextFile(path).lines())[0])
    # The first SNP's populations end where a name comes again.
    clusters: dict[str, None] = {}
    for name in (name for piece in table.pieces() for name in piece.columns["CLST"]):
        if name in clusters:
            break
        clusters[name] = None
    cycle, n = np.array(list(clusters), object), len(clusters)
    names = checked_names(clusters, str(path))

    def variants(columns: list[int], log: Log) -> Iterator[Variants]:
        held = np.zeros((0, 5), object)
        for piece in table.pieces(log):
            held = np.concatenate([held, _frq_rows(piece, np.roll(cycle, -len(held)))])
            whole, held = np.split(held, [len(held) - len(held) % n])
            snps = whole.reshape(-1, n, 5)
            minor, totals = (snps[:, columns, k].astype(np.int32) for k in (3, 4))
            kinds, nowhere = map(kind_of, snps[:, 0, 2], snps[:, 0, 1]), np.full(len(snps), np.nan)
            yield Variants.of(snps[:, 0, 0], nowhere, kinds, Chunk(totals - minor, totals))
        if len(held):
            raise truncated(path, f"its last SNP has rows for {len(held)} of {n} populations")

    def read(chosen: Sequence[str], log: Log) -> Iterator[Chunk]:
        pieces = table.pieces() if choices.chromosomes else ()
        aliases = tables.human_codes({name for piece in pieces for name in piece.columns["CHR"]})
        stream = variants(list(map(names.index, chosen)), log)
        return (x.values._replace(sites=x.sites) for x in usable(stream, choices, log, aliases))

    return given.of_counts(names, read)


def _frq_rows(piece: Fields, cycle: np.ndarray) -> np.ndarray:
    """CHR, A1, A2, MAC and NCHROBS of rows whose populations must follow ``cycle``."""
    clusters, *texts = (np.array(piece.columns[x], object) for x in ("CLST", "CHR", "A1", "A2"))
    expected = np.resize(cycle, len(clusters))
    if (wrong := clusters != expected).any():
        row = int(wrong.argmax())
        raise piece.fault(row, f"expected the population '{expected[row]}', as for the first SNP")
    minor, totals = piece.numbers("MAC"), piece.numbers("NCHROBS")
    whole = (minor == np.rint(minor)) & (totals == np.rint(totals))
    if not (valid := whole & (minor >= 0) & (minor <= totals) & (totals < 2**31)).all():
        raise piece.fault(int(valid.argmin()), "MAC must be a count, from 0 up to NCHROBS")
    return np.column_stack([*texts, minor, totals])
