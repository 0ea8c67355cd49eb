"""The samples' columns of one VCF record, in compiled code.

A column is not split into fields. One comparison gives a bit for each of its colons, and only the
fields that can still change the cell are then read. The plain twins are `vcf_lines._individual`
and `_pool`, with helpers of the same names as here.
"""

import numpy as np

from bayesmix._genotypes import scanning
from bayesmix._genotypes.scanning import WIDTH, byte, ends_field, inlined, matches, number
from bayesmix._genotypes.variants import BITS, MOST, READS, UNKNOWN
from bayesmix._genotypes.vcf_lines import Keys
from bayesmix._support.compiling import inner, signed

# What stands for anything out of the ordinary, which the plain parser must see.
ODD = -1

_TAB, _NEWLINE, _COLON, _COMMA, _DOT, _MINUS, _ZERO, _SLASH, _BAR, _ONE = b"\t\n:,.-0/|1"
_TWO_ZEROS = int.from_bytes(b"0,0", "little")
_ABSENT, _FAULTY = -1, -2

# What an allele of a call adds: to the reference, called, first and second alleles, a byte each.
_ALLELES = np.full(256, ODD)
_ALLELES[list(b".012")] = 0, 0x0101, 0x010100, 0x01000100


@inlined
def _colons(text: np.ndarray, start: int, end: int) -> int:
    """A bit for each colon near the start of a column."""
    if start + WIDTH > len(text):
        return 0
    return matches(text, start, _COLON) & (1 << min(end - start, WIDTH)) - 1


@inlined
def _field(text: np.ndarray, at: int, colons: int, place: int) -> int:
    """Where a column's field starts; at the column's end if it has no such field."""
    start = at
    while place and colons:
        at, colons, place = start + scanning.lowest_bit(colons) + 1, colons & colons - 1, place - 1
    while place and not scanning.ends_column(byte(text, at)):
        place -= byte(text, at) == _COLON
        at += 1
    return at


@inner
def _zeros(text: np.ndarray, at: int) -> int:
    """How many values a field has, if all are 0."""
    count = 0
    while byte(text, at) == _ZERO:
        count += 1
        if byte(text, at + 1) != _COMMA:
            return count if ends_field(byte(text, at + 1)) else 0
        at += 2
    return 0


@inner
def _may_be_zeros(text: np.ndarray, at: int) -> bool:
    return at + 4 > len(text) or scanning.four_bytes(text, at) & 0xFFFFFF == _TWO_ZEROS


@inlined
def _has_no_reads(text: np.ndarray, start: int, colons: int, keys: Keys, varies: bool) -> bool:
    at = _field(text, start, colons, keys.ad)
    if keys.rd >= 0:
        return _zeros(text, at) > 0 and _zeros(text, _field(text, start, colons, keys.rd)) == 1
    return (not varies or _may_be_zeros(text, at)) and _zeros(text, at) > varies


@inner
def _value(text: np.ndarray, at: int) -> tuple[int, int]:
    """The start of a list's value, after any sign, and its end."""
    start = at = at + (byte(text, at) == _MINUS)
    while not (ends_field(byte(text, at)) | (byte(text, at) == _COMMA)):
        at += 1
    return start, at


@inner
def _is_flat(text: np.ndarray, at: int) -> bool:
    start, end = _value(text, at)
    if byte(text, end) != _COMMA or not _ZERO <= byte(text, start) <= _ZERO + 9:
        return False
    at = end
    while byte(text, at) == _COMMA:
        other, at = _value(text, at + 1)
        if not scanning.same_text(text, start, end, other, at):
            return False
    return True


@inlined
def _depth(text: np.ndarray, at: int) -> tuple[int, int]:
    return (_ABSENT, at + 1) if byte(text, at) == _DOT else number(text, at, 8)


@inlined
def _few_reads(text: np.ndarray, at: int) -> tuple[int, int]:
    """If AD is two single digits, as at low depth, its cell and its sum."""
    four = signed(scanning.four_bytes(text, at)) if at + 4 <= len(text) else 0
    digits = scanning.not_digits(four) & 0xFF00FF == 0
    if not (digits & (four >> 8 & 255 == _COMMA) & ends_field(four >> 24)):
        return 0, _ABSENT
    first, second = four & 15, four >> 16 & 15
    return READS << 2 * BITS | first << BITS | second, first + second


@inlined
def _allele_depths(
    text: np.ndarray, column: int, colons: int, keys: Keys, varies: bool
) -> tuple[int, int]:
    """The reads of each allele, either of which may be `_ABSENT`."""
    start = _field(text, column, colons, keys.ad)
    first, end = _depth(text, start)
    second, values = _ABSENT, 1
    while byte(text, end) == _COMMA:
        depth, after = _depth(text, end + 1)
        if after == end + 1 or end == start:
            return _FAULTY, _FAULTY
        second, values, end = depth if values == 1 else second, values + 1, after
    if not ends_field(byte(text, end)):
        return _FAULTY, _FAULTY
    if keys.rd >= 0 and (values == 1 or keys.ao):
        second, values = first, 2
        first, end = _depth(text, _field(text, column, colons, keys.rd))
    if not ends_field(byte(text, end)) or (varies and values == 1 and first >= 0):
        return _FAULTY, _FAULTY
    return first, second if varies else min(first, 0)


@inlined
def _likelihoods(text: np.ndarray, at: int) -> tuple[int, float, float, float]:
    """How many there are, or 0 if any is missing, and the first three."""
    count, first, second, third, known = 0, 0.0, 0.0, 0.0, True
    if ends_field(byte(text, at)):
        return 0, first, second, third
    while True:
        value, end = scanning.decimal(text, at)
        if end == at:
            if byte(text, at) != _DOT:
                return _FAULTY, first, second, third
            known, end = False, at + 1
        if count < 3:
            first, second, third = second, third, value
        count, at = count + 1, end + 1
        if byte(text, end) != _COMMA:
            break
    if not ends_field(byte(text, end)):
        return _FAULTY, first, second, third
    return count * known, first, second, third


@inner
def _likeliest(text: np.ndarray, at: int, count: int, scale: float) -> int:
    """The place of the best of ``count`` likelihoods, or -1 for a tie."""
    best, place = np.inf, -1
    for k in range(count):
        value, at = scanning.decimal(text, at)
        if scale * value <= best:
            best, place = scale * value, k if scale * value < best else -1
        at += 1
    return place


@inner
def _bare_calls(text: np.ndarray, at: int, reference: np.ndarray, called: np.ndarray) -> int:
    """If each column is just two of 0, 1 and a dot, the highest allele.

    With the tab before it, such a column is four bytes, so the loop compiles to vector code.
    """
    if at + 4 * len(called) >= len(text) or not scanning.ends_column(
        byte(text, at + 4 * len(called))
    ):
        return ODD
    usual, ones = True, False
    for k in range(len(called)):
        word = scanning.four_bytes(text, at + 4 * k)
        tab, a = np.uint8(word), np.uint8(word >> 8)
        bar, b = np.uint8(word >> 16), np.uint8(word >> 24)
        has_a, has_b = np.uint8(a | 1) == _ONE, np.uint8(b | 1) == _ONE
        usual &= (tab == _TAB) & ((bar == _SLASH) | (bar == _BAR))
        usual &= (has_a | (a == _DOT)) & (has_b | (b == _DOT))
        ones |= (a == _ONE) | (b == _ONE)
        reference[k], called[k] = (a == _ZERO) + (b == _ZERO), has_a + has_b
    return (1 if ones else 0) if usual else ODD


@inlined
def _call(text: np.ndarray, start: int) -> tuple[int, int]:
    """The sum of its `_ALLELES`, and where it ends."""
    tally, at = _ALLELES[text[np.uint64(start)]], start + 1
    while tally != ODD and (byte(text, at) == _SLASH or byte(text, at) == _BAR):
        allele = _ALLELES[text[np.uint64(at + 1)]]
        tally, at = ODD if allele == ODD or at - start > 500 else tally + allele, at + 2
    return tally, at


@inlined
def _deep_calls(text: np.ndarray, at: int, k: int, dp: int, cells: tuple) -> tuple[int, int, int]:
    """From the tab before the ``k``-th sample, the columns that a few comparisons can settle.

    Those are short, with a diploid call, a DP from 1 to 999, and no field that starts with 0,0.
    It gives the next sample, the tab before it, and their `_ALLELES` joined.
    """
    (reference, called, depths, _), seen = cells, 0
    while k < len(called) and at + WIDTH + 5 < len(text) and byte(text, at) == _TAB:
        start = at + 1
        stops = matches(text, start, _TAB) | matches(text, start, _NEWLINE)
        colons, zeros = matches(text, start, _COLON), matches(text, start, _ZERO)
        # The bits below the first stop are the column. A doubtful bit starts ":0,0" within it.
        within = (stops & -stops) - 1
        doubtful = colons << 1 & zeros & matches(text, start, _COMMA) >> 1 & zeros >> 2 & within
        usual = (stops != 0) & (doubtful == 0) & (colons & within & 15 == 8)
        colons &= within
        for _ in range(dp - 1):
            colons &= colons - 1
        place = start + scanning.lowest_bit(colons | 1 << WIDTH - 1) + 1
        depth, end = number(text, place, 3)
        one, other = _ALLELES[text[np.uint64(start)]], _ALLELES[text[np.uint64(start + 2)]]
        usual &= (byte(text, start + 1) == _SLASH) | (byte(text, start + 1) == _BAR)
        usual &= (colons != 0) & (depth > 0) & ends_field(byte(text, end)) & (one | other >= 0)
        if not usual:
            break
        reference[k], called[k], depths[k] = (one + other) & 255, (one + other) >> 8 & 255, depth
        k, at, seen = k + 1, start + scanning.lowest_bit(stops), seen | one | other
    return k, at, seen


@inner
def individuals(
    text: np.ndarray,
    at: int,
    keys: Keys,
    varies: bool,
    listed: int,
    chosen: np.ndarray,
    cells: tuple,
) -> tuple[int, int, int]:
    """From the tab before the samples: the last one's end, the calls without reads, and the
    highest allele.

    It fills ``cells``, a row of `Calls` without its ``unread``, whose depths and evidence are empty
    if they are not wanted. A depth is DP, or else the sum of AD, or else what the likelihoods
    imply. It is 0, which makes the call missing, if AD is all zeros or the likelihoods are flat.
    `_bare_calls` and `_deep_calls` are shortcuts that give what the main loop would.
    """
    reference, called, depths, evidence = cells
    highest = _bare_calls(text, at, reference, called) if keys.gt else ODD
    if highest != ODD:
        for k in range(len(depths)):
            depths[k] = UNKNOWN if called[k] else 0
        for k in range(len(evidence)):
            evidence[k] = 0
        return at + 4 * len(chosen), 0, highest
    seen, without_reads, reads = 0, 0, len(evidence) > 0
    few_reads = keys.ad >= 0 and keys.rd < 0 and varies
    scale = -10.0 if keys.gl else 1.0
    quick = keys.gt and keys.dp > 0 and len(depths) > 0 and varies and not reads
    quick = quick and keys.rd < 0 and not (keys.gl and keys.pl >= 0)
    k = 0
    while k < len(chosen):
        if quick:
            k, at, alleles = _deep_calls(text, at, k, keys.dp, cells)
            seen |= alleles
            if k == len(chosen):
                break
        if byte(text, at) != _TAB:
            return ODD, 0, 0
        start, tally = at + 1, 0
        if keys.gt:
            tally, at = _call(text, start)
            if tally == ODD:
                return ODD, 0, 0
        seen |= tally
        depth, cell = _ABSENT, 0
        if not keys.gt or byte(text, at) == _COLON:
            at = scanning.column_end(text, start)
            colons, pl = _colons(text, start, at), at
            if keys.dp >= 0:
                depth, end = number(text, _field(text, start, colons, keys.dp), 8)
                depth = depth if ends_field(byte(text, end)) else _ABSENT
            if few_reads and (reads or depth < 0):
                cell, both = _few_reads(text, _field(text, start, colons, keys.ad))
                depth = both if (depth < 0) | (both == 0) else depth
            if keys.ad >= 0 and not cell and _has_no_reads(text, start, colons, keys, varies):
                depth = 0
            if keys.pl >= 0 and depth:
                pl = _field(text, start, colons, keys.pl)
                if (keys.gl or _may_be_zeros(text, pl)) and _is_flat(text, pl):
                    depth = 0
            if keys.ad >= 0 and not cell and depth and (reads or depth < 0):
                first, second = _allele_depths(text, start, colons, keys, varies)
                if reads and (first == _FAULTY or max(first, second) > MOST):
                    return ODD, 0, 0
                if max(first, second) >= 0:
                    first, second = max(first, 0), max(second, 0)
                    cell = READS << 2 * BITS | first << BITS | second
                    depth = first + second if depth < 0 < first + second else depth
            if keys.pl >= 0 and not cell and depth and (reads or depth < 0):
                count, hom, het, other = _likelihoods(text, pl)
                if count == _FAULTY or (reads and varies and 0 < count <= tally >> 8 & 255):
                    return ODD, 0, 0
                if count == (listed + 1) * (listed + 2) // 2:
                    cell, likely = scanning.likelihood_cell(
                        scale * (hom - het), scale * (other - het)
                    )
                    depth = likely if depth < 0 or not cell else depth
                elif reads and listed == 1 and 1 < count < 256:
                    best = _likeliest(text, pl, count, scale)
                    tally = (best >= 0) * (count - 1 << 8 | count - 1 - best)
            without_reads += (depth == 0) & (tally != 0) & chosen[k]
            tally, cell = tally * (depth != 0), cell * (depth != 0)
        reference[k], called[k] = tally & 255, tally >> 8 & 255
        if len(depths):
            depths[k] = min(depth, MOST) if depth > 0 else UNKNOWN * ((tally | cell) != 0)
        if reads:
            evidence[k] = cell
        k += 1
    return at, without_reads, 2 if seen >> 24 else min(seen >> 16, 1)


@inner
def pools(
    text: np.ndarray, at: int, keys: Keys, varies: bool, reference: np.ndarray, reads: np.ndarray
) -> int:
    """From the tab before the samples, the last one's end."""
    for k in range(len(reads)):
        if byte(text, at) != _TAB:
            return ODD
        start, at = at + 1, scanning.column_end(text, at + 1)
        first, second = _allele_depths(text, start, _colons(text, start, at), keys, varies)
        if first == _FAULTY:
            return ODD
        known = first >= 0 and second >= 0
        reference[k], reads[k] = first * known, (first + second) * known
    return at
