"""The compiled parser of a VCF's records.

It walks each line once: the nine fixed columns here, and the samples in `vcf_columns`. It never
reports a fault, but stops before any line that is out of the ordinary. That line goes to its plain
twin `vcf_lines.parse_lines`. tests/inputs/test_vcf_parser.py holds both to htslib.
"""

from functools import partial

import numpy as np

from bayesmix._genotypes import scanning, variants
from bayesmix._genotypes.scanning import NEWLINE, TAB, byte, column_end, ends_field, same_text, word
from bayesmix._genotypes.variants import ABSENT, CODES, LONGER, MULTI_ALLELIC, UNNAMED, USED
from bayesmix._genotypes.vcf_columns import ODD, individuals, pools
from bayesmix._genotypes.vcf_lines import Keys
from bayesmix._support.compiling import compiled, inner

_HASH, _QUOTE, _COMMA, _DOT = b'#",.'
# Short texts are compared as numbers; see `word`.
_GT, _AD, _RD, _RO, _AO, _DP, _PL, _GL, _PASS = map(
    int.from_bytes, (b"GT", b"AD", b"RD", b"RO", b"AO", b"DP", b"PL", b"GL", b"PASS")
)
_UNNAMED = tuple(int.from_bytes(name.encode()[-7:]) + (len(name) << 56) for name in UNNAMED)


@inner
def _kind(text: np.ndarray, ends: np.ndarray, kind: np.ndarray) -> tuple[int, int]:
    """Fills ``kind`` as `kind_of` does. Gives how many alternative alleles are listed and named."""
    start, end, last, listed = ends[3] + 1, ends[4], ends[3] + 1, 1
    for at in range(start, end):
        if text[at] == _COMMA:
            listed, last = listed + 1, at + 1
    named = listed - (word(text, last, end) + (min(end - last, 99) << 56) in _UNNAMED)
    length = (end if named == listed else last - 1) - start
    kind[1] = CODES[text[ends[2] + 1]] if ends[3] - ends[2] == 2 else LONGER
    kind[2] = ABSENT if not named else CODES[text[start]] if named == length == 1 else LONGER
    if named == 1 and length == ends[3] - ends[2] - 1 > 1:
        changes = ref = alt = 0
        for k in range(length):
            before, after = CODES[text[ends[2] + 1 + k]], CODES[text[start + k]]
            if before != after:
                changes, ref, alt = changes + 1, before, after
        if changes == 1 and ref != ABSENT and alt != ABSENT:
            kind[1], kind[2] = ref, alt
    mark, size = word(text, ends[5] + 1, ends[6]), ends[6] - ends[5] - 1
    if not ((mark == _DOT and size == 1) or (mark == _PASS and size == 4)):
        kind[0] = variants.FILTERED
    elif named > 1:
        kind[0] = MULTI_ALLELIC
    else:
        kind[0] = variants.NOT_A_SNP if kind[1] == LONGER or kind[2] == LONGER else USED
    return listed, named


@inner
def _key(text: np.ndarray, start: int, end: int, key: int) -> int:
    """The place of a two-letter key in FORMAT, or -1."""
    place = 0
    for at in range(start, end + 1):
        if ends_field(byte(text, at)):
            if at - start == 2 and word(text, start, at) == key:
                return place
            place, start = place + 1, at + 1
    return -1


@inner
def _keys(text: np.ndarray, start: int, end: int) -> Keys:
    """As `Keys.of`."""
    ad, rd = _key(text, start, end, _AD), _key(text, start, end, _RD)
    ao = ad < 0 and _key(text, start, end, _RO) >= 0
    if ao:
        ad, rd = _key(text, start, end, _AO), _key(text, start, end, _RO)
    gl = _key(text, start, end, _PL) < 0
    pl = _key(text, start, end, _GL if gl else _PL)
    return Keys(_key(text, start, end, _GT) == 0, ad, rd, ao, _key(text, start, end, _DP), pl, gl)


@partial(compiled, _nrt=False, nogil=True)
def parse_records(
    text: np.ndarray,
    chosen: np.ndarray,
    pooled: bool,
    ends: np.ndarray,
    facts: np.ndarray,
    kinds: np.ndarray,
    cells: np.ndarray,
    depths: np.ndarray,
    evidence: np.ndarray,
) -> tuple[int, int, int]:
    """Fills a row for each record, and gives the numbers of rows, lines and bytes that were read.

    ``facts`` gets the position, the ``chosen`` samples' calls without reads, and the span of the
    chromosome's name, which is empty if it is the last one's. ``ends`` is room for the ends of a
    line's fixed columns. ``depths`` and ``evidence`` have no columns if they are not wanted.
    A line counts only once its newline is reached, so no row is half filled.
    """
    row = lines = line = name = name_end = layout = layout_end = 0
    keys = Keys(False, -1, -1, False, -1, -1, True)
    while line < len(text) and row < len(kinds):
        if text[line] == NEWLINE:
            line, lines = line + 1, lines + 1
            continue
        if text[line] in (_HASH, _QUOTE, TAB):
            break
        at = line - 1
        for column in range(len(ends)):
            at = ends[column] = column_end(text, at + 1)
            if text[at] != TAB:
                return row, lines, line
        position, end = scanning.number(text, ends[0] + 1, 15)
        if position < 0 or end != ends[1]:
            break
        kind = kinds[row]
        listed, named = _kind(text, ends, kind)
        # FORMAT seldom differs from that of the line before.
        if not same_text(text, ends[7] + 1, at, layout, layout_end):
            layout, layout_end = ends[7] + 1, at
            keys = _keys(text, layout, at)
        by_reads = evidence.shape[1] > 0 and max(keys.ad, keys.pl) >= 0
        if kind[0] == USED and (keys.ad < 0 if pooled else not (keys.gt or by_reads)):
            kind[0] = variants.NO_DEPTHS if pooled else variants.NO_CALLS
        without_reads = highest = 0
        reference, called, varies = cells[0, row], cells[1, row], kind[2] != ABSENT
        if kind[0] != USED:
            for _ in chosen:
                at = column_end(text, at + 1) if at != ODD and text[at] == TAB else ODD
        elif pooled:
            at = pools(text, at, keys, varies, reference, called)
        else:
            own = reference, called, depths[row], evidence[row]
            at, without_reads, highest = individuals(text, at, keys, varies, listed, chosen, own)
        if at == ODD or highest > listed or text[at] != NEWLINE or text[at - 1] <= scanning.SPACE:
            break
        if highest > named:
            kind[0] = MULTI_ALLELIC
        same = same_text(text, line, ends[0], name, name_end)
        name, name_end = line, ends[0]
        facts[0, row], facts[1, row] = position, without_reads
        facts[2, row], facts[3, row] = name, name if same else name_end
        row, lines, line = row + 1, lines + 1, at + 1
    return row, lines, line
