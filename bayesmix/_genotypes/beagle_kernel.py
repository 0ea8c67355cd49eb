"""The compiled parser of a Beagle file's lines: a marker, two alleles, and then likelihoods.

It stops before any line that is out of the ordinary, and never reports a fault. That line goes to
its plain twin `angsd._beagle_line`, which tests/inputs/test_angsd_files.py holds it to.
"""

from functools import partial

import numpy as np

from bayesmix._genotypes import scanning
from bayesmix._genotypes.scanning import SPACE, TAB, byte, four_bytes, four_digits, not_digits
from bayesmix._support.compiling import compiled, inner, signed, unsigned

_UNDERSCORE, _COLON, _DOT, _HASH, _QUOTE = b'_:.#"'
_ODD = -1


@inner
def _past_blanks(text: np.ndarray, at: int) -> int:
    while (byte(text, at) == TAB) | (byte(text, at) == SPACE):
        at += 1
    return at


@inner
def _as_angsd_writes(text: np.ndarray, at: int, values: np.ndarray) -> bool:
    """Whether each value is a tab, a digit, a point and six digits. Those are then read.

    At a fixed stride of nine bytes no branch is needed: the point is overwritten by the digit
    before it, which leaves eight digits that spell the value in millionths.
    """
    if at + 9 * len(values) >= len(text):
        return False
    faults = 0
    for k in range(len(values)):
        start = at + 9 * k
        head, tail = signed(four_bytes(text, start + 1)), signed(four_bytes(text, start + 5))
        faults |= (byte(text, start) ^ TAB) | (head >> 8 & 255 ^ _DOT)
        head = head & 0xFFFF0000 | (head & 255) << 8 | scanning.ZERO
        millionths = four_digits(head) * 10_000 + four_digits(tail)
        faults |= not_digits(head) | not_digits(tail) | (millionths > 1_000_000)
        values[k] = millionths * 1e-6
    return faults == 0 and byte(text, at + 9 * len(values)) <= SPACE


@inner
def _values(text: np.ndarray, at: int, values: np.ndarray) -> int:
    """From the blank before the likelihoods, the last one's end."""
    for k in range(len(values)):
        start = _past_blanks(text, at)
        value, end = scanning.decimal(text, start)
        if start == at or end == start or not 0 <= value <= 1:
            return _ODD
        values[k], at = value, end
    return at


@partial(compiled, _nrt=False, nogil=True)
def parse_markers(
    text: np.ndarray, facts: np.ndarray, alleles: np.ndarray, values: np.ndarray
) -> tuple[int, int, bool]:
    """Fills a row for each line. Gives the rows and bytes read, and whether all were as ANGSD's.

    ``facts`` gets the position and the span of the chromosome's name, which is empty if it is the
    last one's. A marker that does not end in a position gets -1.
    """
    row = line = name = name_end = 0
    all_usual = True
    while line < len(text) and row < len(values):
        at = mark = line
        while byte(text, at) > SPACE:
            mark = at if byte(text, at) in (_UNDERSCORE, _COLON) else mark
            at += 1
        if at == line or byte(text, line) in (_HASH, _QUOTE):
            break
        position, end = scanning.number(text, mark + 1, 15)
        if mark == line or end != at:
            position = -1
        if position < 0:
            mark = at
        for k in range(2):
            start = _past_blanks(text, at)
            if start == at or byte(text, start) <= SPACE:
                return row, line, all_usual
            alleles[row, k], at = byte(text, start), start + 1
        usual = _as_angsd_writes(text, at, values[row])
        at = at + 9 * values.shape[1] if usual else _values(text, at, values[row])
        all_usual &= usual
        if at == _ODD:
            break
        at = _past_blanks(text, at)
        if byte(text, at) != scanning.NEWLINE:
            break
        same = scanning.same_text(text, line, mark, name, name_end)
        name, name_end = line, mark
        facts[0, row], facts[1, row], facts[2, row] = position, name, name if same else name_end
        row, line = row + 1, at + 1
    return row, line, all_usual


@partial(compiled, _nrt=False, nogil=True)
def fill_cells(logs: np.ndarray, evidence: np.ndarray, depths: np.ndarray) -> None:
    """From the likelihoods' natural logarithms, three for each cell. All arrays are flat.

    A homozygote's PL less the heterozygote's is 10 log10(L_het / L_hom).
    """
    phred = 10 / np.log(10)
    for k in range(len(evidence)):
        at = 3 * k
        hom, het, other = logs[unsigned(at)], logs[unsigned(at + 1)], logs[unsigned(at + 2)]
        evidence[k], depths[k] = scanning.likelihood_cell(
            phred * (het - hom), phred * (het - other)
        )
