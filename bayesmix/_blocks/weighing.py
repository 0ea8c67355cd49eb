"""The loops over individuals' reads: what they tell of each sample, and their weighted sums.

A cell's value has the individual's share of reference alleles as its mean, whatever that share is.
Its weight must not depend on the genotype either, or heterozygotes would count for more.
tests/inputs/test_reads.py has the plain twins: f2 as a sum over pairs of individuals, and the
error rates and genotypes that its reads were simulated from.
"""

from functools import cache, partial

import numpy as np

from bayesmix._genotypes.scanning import inlined
from bayesmix._genotypes.variants import BITS, EVEN, LIKELIHOODS, MOST, READS, of_likelihoods
from bayesmix._support.compiling import compiled, inner, signed, unsigned

# SNPs by samples: the reference alleles, all called alleles and the evidence. Then `meanings`.
Arrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

# The columns of `gather`'s sums, and of each sample's traits.
SUMS = range(9)
SKEW, SKEW_DUE, SKEW_SQUARES, DEPTHS, WORTH, READ, CALLS, HETEROZYGOTES, MOST_CALLED = SUMS
TRAITS = ERROR, STRETCH, PLOIDY, WEIGHT, ONCE = range(5)
# The odds of a heterozygote against the mean of the homozygotes are kept in phred, up to this.
ODDS = 40

# Likelihoods show a heterozygote if it is this much likelier than both homozygotes, in phred, or
# if those are about as unlikely as each other. One wrong read among several does neither.
_SURE, _BALANCED = 25, 0.6
# More reads than this add little to the estimate of errors, and much to its bias from mapping.
_TELLING = 12


@cache
def meanings() -> np.ndarray:
    """For each cell of likelihoods, by its two values: its lean, depth and odds.

    The lean is 1 for the reference, 0 for both alleles and -1 for the other. The rule treats the
    alleles alike, so that its mean in a heterozygote is 0.
    """
    first, second = np.mgrid[-EVEN : EVEN + 1, -EVEN : EVEN + 1]
    low, high = np.minimum(first, second), np.maximum(first, second)
    lean = np.sign(second - first) * ((low < _SURE) & (low < _BALANCED * high))
    depth = of_likelihoods(np.stack([first, 0 * first, second], 2))[1]
    extra = np.rint(10 * np.log10(2 / (1 + 10 ** (-np.arange(2 * EVEN + 1) / 10))))
    odds = (low + extra[high - low]).clip(-ODDS, ODDS) + ODDS
    return np.stack([lean, depth, odds], 2).astype(np.int8)


@inner
def _unpacked(cell: int) -> tuple[int, int, int]:
    return signed(cell) >> 2 * BITS, signed(cell) >> BITS & MOST, signed(cell) & MOST


@inlined
def _meaning(table: np.ndarray, first: int, second: int) -> tuple[float, int, int]:
    row, column = unsigned(first), unsigned(second)
    lean, depth, odds = table[row, column, 0], table[row, column, 1], table[row, column, 2]
    return float(lean), signed(depth), unsigned(odds)


@partial(compiled, _nrt=False, nogil=True)
def gather(cells: Arrays, step: int, sums: np.ndarray, odds: np.ndarray, leans: np.ndarray) -> None:
    """Adds every ``step``-th SNP to each sample's `SUMS` and its histogram of ``odds``.

    Reads of a heterozygote are as often 2 to 1 as 1 to 2. Errors in homozygotes add a skew
    towards the allele that the other samples have, whose size over `SKEW_DUE` is the error rate.
    Where the others hardly vary, a sample's own reads decided that the site is a SNP, so it is
    not used. ``leans`` is room for a row.
    """
    reference, called, evidence, table = cells
    for row in range(0, len(evidence), step):
        total = seen = 0.0
        for k in range(len(leans)):
            kind, first, second = _unpacked(evidence[row, k])
            if not kind:
                first, second = signed(reference[row, k]), signed(called[row, k])
                second -= first
            leans[k] = (first - second) / max(first + second, 1)
            if kind == LIKELIHOODS:
                leans[k] = _meaning(table, first, second)[0]
            total, seen = total + leans[k], seen + (first + second > 0)
        inverse = 1 / max(seen - 1, 1)
        for k in range(len(leans)):
            kind, first, second = _unpacked(evidence[row, k])
            alleles, lean, own = called[row, k], leans[k], sums[k]
            own[MOST_CALLED] = max(own[MOST_CALLED], alleles)
            if not kind:
                own[CALLS] += alleles > 1
                own[HETEROZYGOTES] += 0 < reference[row, k] < alleles
                continue
            own[READ] += 1
            if kind == READS:
                depth = first + second
                due = max(min(depth, _TELLING) - 2, 0) * lean
                skew = due * first * second / max((depth - 1) * (depth - 2), 1)
            else:
                _, depth, place = _meaning(table, first, second)
                skew, due = lean * (depth < 0), lean * depth * (depth > 2)
                odds[k, place] += depth != 1
                own[DEPTHS] += depth > 0
                own[WORTH] += max(depth, 0) / (abs(depth) + 1)
            others = ((total - lean) * inverse) ** 3 * (seen - 1 - abs(total - lean) >= 2)
            own[SKEW] += others * skew
            own[SKEW_DUE] += others * due
            own[SKEW_SQUARES] += (others * skew) ** 2


@inlined
def _individual(
    cells: Arrays, row: int, k: int, traits: np.ndarray, halves: np.ndarray
) -> tuple[float, float, float, float, float]:
    """Its value, weight and alleles, and among pairs of those, x(n - x) and n(n - 1).

    The last two are 0 where the reads cannot tell. ``halves`` has x(n - x) for a diploid's odds.
    With r of d reads for the reference, n alleles and an error rate e, the value is
    (r/d - e) / (1 - 2e). The weight is nd / (d + n - 1), since the variance of r/d is that of so
    many independent alleles. From likelihoods the value is 0, 1/2 or 1, by their lean.
    """
    reference, called, table = cells[0][row, k], cells[1][row, k], cells[3]
    kind, first, second = _unpacked(cells[2][row, k])
    error, stretch, n = traits[k, ERROR], traits[k, STRETCH], traits[k, PLOIDY]
    if kind == LIKELIHOODS:
        lean, depth, place = _meaning(table, first, second)
        # Among three reads or more, a wrong one is outvoted.
        value = 0.5 + 0.5 * lean * (1 + (stretch - 1) * ((depth > 0) & (depth < 3)))
        pairs = 1.0 * (depth != 1)
        return value, traits[k, WEIGHT], 2.0, pairs * halves[k, place], 2 * pairs
    if (kind == 0) & (called > 0):
        n = 1.0 if traits[k, ONCE] else float(called)
        value = reference / called
        return value, n, n, n * n * value * (1 - value), n * (n - 1)
    depth = first + second
    # One division serves for the reads, their pairs and the weight.
    reads, others, alike = float(max(depth, 1)), float(max(depth - 1, 1)), max(depth + n - 1, 1.0)
    inverse = 1 / (reads * others * alike)
    unlike = first * second * alike * inverse - error * (1 - error)
    pairs = n * (n > 1) * (depth > 1)
    value = (first * others * alike * inverse - error) * stretch
    weight = n * depth * reads * others * inverse
    return value, weight, n * (depth > 0), pairs * n * unlike * stretch**2, pairs * (n - 1)


@partial(compiled, _nrt=False, nogil=True)
def add_reads(
    cells: Arrays, traits: np.ndarray, halves: np.ndarray, ends: np.ndarray, sums: np.ndarray
) -> None:
    """Fills ``sums`` with a `Chunk`'s counts, totals, mixed, paired, between and weights.

    The samples stand population by population, each of which stops at its ``ends``. With values y
    and weights w, the frequency is Σwy / Σw. ``between`` is the mean of y_i(1 - y_j) over pairs of
    different individuals, weighted by w_i w_j: the sums over all pairs, less those with i = j.
    """
    for row in range(len(cells[0])):
        start = 0
        for population, end in enumerate(ends):
            weights = shares = squares = own = totals = mixed = paired = 0.0
            for k in range(unsigned(start), unsigned(end)):
                value, weight, alleles, unlike, pairs = _individual(cells, row, k, traits, halves)
                weights += weight
                shares += weight * value
                squares += weight * weight
                own += weight * weight * value * (1 - value)
                totals, mixed, paired = totals + alleles, mixed + unlike, paired + pairs
            pairs = weights * weights - squares
            sums[0, row, population] = totals * shares / max(weights, 1e-9)
            sums[1, row, population] = totals
            sums[2, row, population], sums[3, row, population] = mixed, paired
            between = (shares * (weights - shares) - own) / max(pairs, 1e-9)
            sums[4, row, population] = between if pairs > 0.5 else np.nan
            sums[5, row, population] = weights
            start = end


@partial(compiled, _nrt=False, nogil=True)
def fill_individuals(
    cells: Arrays, traits: np.ndarray, halves: np.ndarray, found: np.ndarray
) -> None:
    """Fills ``found`` with each cell's value, weight, alleles and heterozygosity.

    The correction of errors may take a value just outside 0 to 1. The weight is 1 for one read,
    and up to the alleles, of which there is 1 if the sample is pseudo-haploid, and 0 without data.
    """
    for row in range(len(cells[0])):
        for k in range(len(traits)):
            value, weight, alleles, unlike, pairs = _individual(cells, row, k, traits, halves)
            found[0, row, k], found[1, row, k], found[2, row, k] = value, weight, alleles
            found[3, row, k] = 2 * unlike / pairs if pairs > 0 else np.nan
