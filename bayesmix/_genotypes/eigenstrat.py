"""EIGENSTRAT's geno/snp/ind: as text, packed by SNP (GENO) or packed by sample (TGENO)."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from bayesmix._genotypes.formats import InputFile
from bayesmix._genotypes.grouping import Members, rows_at_once
from bayesmix._genotypes.population_map import Individual
from bayesmix._genotypes.source import Source, tidy_name
from bayesmix._genotypes.tables import TableFile, companion, human_codes, places_of
from bayesmix._genotypes.variants import Calls, Variants, in_rows_of, usable
from bayesmix._support.errors import InputError
from bayesmix._support.text import TextFile, open_binary, truncated

_HEADER_BYTES = 48
_MISSING = 3
_BYTES_AT_ONCE = 2**22
_FROM_TEXT = bytes({48: 0, 49: 1, 50: 2, 57: _MISSING}.get(byte, 255) for byte in range(256))

# The number of reference alleles in each chosen sample, for rows in rising order.
_Rows = Callable[[np.ndarray], np.ndarray]


def open_text(given: InputFile) -> Source | None:
    is_digits = re.match(rb"[0129]+[^\S\n]*\n", given.content) and b"," not in given.content
    return open_eigenstrat(given) if is_digits else None


def open_eigenstrat(given: InputFile) -> Source:
    path, head, choices = given
    snp_file, ind_file = companion(path, ".snp"), companion(path, ".ind")
    is_packed = head.startswith((b"GENO", b"TGENO"))
    individuals: list[Individual] = []
    chromosomes: set[str] = set()
    of_samples, of_snps = _Hash(), _Hash()
    meaning = "a sample, its sex and its population"
    for piece in TableFile(ind_file, {"IID": 0, "POP": 2}, meaning, 0, True).pieces(tabs=True):
        of_samples.add(piece.columns["IID"])
        individuals += map(_individual, *piece.columns.values())
    snps = TableFile(snp_file, {"ID": 0, "CHROM": 1}, "a name and a chromosome", comments=True)
    for piece in snps.pieces():
        of_snps.add(piece.columns["ID"])
        chromosomes.update(piece.columns["CHROM"])
    n_samples, n_snps = of_samples.size, of_snps.size
    if is_packed:
        _check_header(path, head, {ind_file: of_samples, snp_file: of_snps})
    # The two columns of alleles are optional.
    alleles = len(next(TextFile(snp_file).rows(), (0, ""))[1].split()) >= 6
    at = places_of(["ID", "CHROM", "CM", "POS", *["REF", "ALT"] * alleles])
    snps = snps._replace(
        at=at, meaning="a name, a chromosome, two positions" + " and two alleles" * alleles
    )

    def variants(members: Members) -> Iterator[Variants]:
        shape = (n_snps, n_samples, members.samples)
        calls_at = _packed(path, head, *shape) if is_packed else _text(path, *shape)
        size = rows_at_once(len(members.samples) if is_packed else n_samples)
        stream, codes = snps.variants("morgans", members), human_codes(chromosomes)
        for sites, kinds, rows in in_rows_of(usable(stream, choices, members.log, codes), size):
            calls = calls_at(rows)
            seen = (calls != _MISSING).view(np.uint8)
            yield Variants(sites, kinds, Calls(calls * seen, 2 * seen))
        if not is_packed:
            calls_at(np.zeros(0, int))

    return given.of_samples(individuals, variants, selected=True, size=n_snps)


def _individual(name: str, label: str) -> Individual:
    """As in EIGENSOFT, the label 'Ignore' leaves a sample out."""
    return Individual(tidy_name(name), label=None if label == "Ignore" else tidy_name(label))


class _Hash:
    """The 32-bit hash of a list of names that a packed file's header holds.

    Each name is a number in base 23. The hash is multiplied by 17 before each is XORed in. Bytes
    past 127 count as negative on some machines, so both ``values`` are kept.
    """

    def __init__(self) -> None:
        self.values = [0, 0]
        self.size = 0

    def add(self, names: Sequence[str]) -> None:
        text = np.frombuffer(" ".join([*names, ""]).encode(), np.uint8)
        ends = np.flatnonzero(text == ord(" "))
        lengths = np.diff(ends, prepend=-1)
        powers = np.append(0, 23 ** np.arange(lengths.max(), dtype=np.uint32)).astype(np.uint32)
        weights = powers[np.repeat(ends, lengths) - np.arange(len(text))]
        alike = self.values[0] == self.values[1] and text.max() < 128
        for k, letters in enumerate([text] if alike else [text, text.view(np.int8)]):
            terms, value = letters.astype(np.uint32) * weights, self.values[k]
            for number in np.add.reduceat(terms, ends - lengths + 1, dtype=np.uint32).tolist():
                value = (17 * value & 0xFFFFFFFF) ^ number
            self.values[k] = value
        self.values[1] = self.values[0 if alike else 1]
        self.size += len(names)


def _check_header(path: Path, head: bytes, hashes: dict[Path, _Hash]) -> None:
    """It holds the numbers of samples and of SNPs, then the hashes of their names, or zeros."""
    _, *fields = head[:_HEADER_BYTES].partition(b"\0")[0].split()
    n_samples, n_snps = (found.size for found in hashes.values())
    if fields[:2] != [b"%d" % n_samples, b"%d" % n_snps]:
        raise InputError(
            f"{path}: its header does not give the {n_samples:,} samples and {n_snps:,} SNPs of "
            "its .ind and .snp files. One of the three is truncated, or is of another data set."
        )
    for (table, found), stored in zip(hashes.items(), fields[2:], strict=False):
        if stored.lower().lstrip(b"0") not in (b"", *(b"%x" % value for value in found.values)):
            raise InputError(
                f"{table}: its names, or their order, have changed since {path.name} was packed: "
                "the hash in that file's header differs. Genotypes would go to the wrong rows, so "
                "use the original file. If you only renamed some, pack the data again with "
                "convertf and 'hashcheck: NO'."
            )


def _text(path: Path, n_snps: int, n_samples: int, samples: np.ndarray) -> _Rows:
    """No rows are asked for at the end, and the rest of the file is then checked."""
    lines, done = TextFile(path).lines(), 0

    def calls_at(rows: np.ndarray) -> np.ndarray:
        nonlocal done
        calls, wanted = [], set(rows.tolist())
        for number, line in islice(lines, max(wanted) + 1 - done if wanted else None):
            digits = line.strip().encode().translate(_FROM_TEXT)
            if len(digits) != n_samples or 255 in digits:
                raise InputError(
                    f"{path}, line {number}: expected one of the digits 0, 1, 2 and 9 for each of "
                    f"the {n_samples:,} samples in the .ind file, found {line[:40]!r}."
                )
            if done in wanted:
                calls.append(digits)
            done += 1
        if len(calls) < len(rows) or (not wanted and done != n_snps):
            raise truncated(path, f"it lacks one line for each of its .snp file's {n_snps:,} SNPs")
        return np.frombuffer(b"".join(calls), np.uint8).reshape(-1, n_samples).take(samples, 1)

    return calls_at


def _packed(path: Path, head: bytes, n_snps: int, n_samples: int, samples: np.ndarray) -> _Rows:
    """Four calls to a byte, the first in the highest bits. Only those asked for are unpacked."""
    by_snp = head.startswith(b"GENO")
    record = max(_HEADER_BYTES, -(-n_samples // 4)) if by_snp else -(-n_snps // 4)
    expected = record * (n_snps + 1) if by_snp else _HEADER_BYTES + record * n_samples
    if (size := path.stat().st_size) != expected:
        raise truncated(path, f"it has {size:,} bytes, and its header needs {expected:,}")

    def records(offsets: Sequence[int], length: int) -> np.ndarray:
        with open_binary(path) as file:
            parts = [(file.seek(offset), file.read(length))[1] for offset in offsets]
        return np.frombuffer(b"".join(parts), np.uint8)

    def unpacked(packed: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return packed.take(columns // 4, 1) >> (6 - 2 * (columns % 4)).astype(np.uint8) & 3

    def stretch(rows: np.ndarray) -> np.ndarray:
        first, last = int(rows[0]), int(rows[-1])
        if by_snp:
            packed = records([record * (first + 1)], record * (last + 1 - first))
            return unpacked(packed.reshape(-1, record), samples)[rows - first]
        offsets = (_HEADER_BYTES + record * samples + first // 4).tolist()
        packed = records(offsets, last // 4 + 1 - first // 4).reshape(len(samples), -1)
        return unpacked(packed, rows - first // 4 * 4).T

    def calls_at(rows: np.ndarray) -> np.ndarray:
        span = max(1, _BYTES_AT_ONCE // (record if by_snp else -(-len(samples) // 4)))
        stretches = np.split(rows, np.flatnonzero(np.diff(rows // span)) + 1)
        return np.concatenate(list(map(stretch, stretches)))

    return calls_at
