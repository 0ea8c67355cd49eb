"""Reading an input again, for statistics that need the SNPs that several populations share."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesmix._blocks.reading import Reading, WrongUseError
from bayesmix._blocks.tally import Tally
from bayesmix._blocks.terms import Cells, Runs, SnpTerms, run_sums
from bayesmix._genotypes.source import Log, WrongPloidyError
from bayesmix._support.errors import InputError
from bayesmix._values.frequencies import Frequencies, InputGoneError
from bayesmix._values.moments import Blocks, Moments

_CELLS_KEPT = 2**23


class Rereading:
    """The `Snps` of a first pass. An input that is small enough is read only once more."""

    def __init__(self, reading: Reading, first: Tally, runs: Runs) -> None:
        self._reading, self._first, self._ends = reading, first, np.cumsum(runs.sizes)
        self._kept: list[Frequencies] | None = None
        self.n_blocks = len(self._ends)
        self.complete = bool((runs.counts == runs.sizes[:, None]).all())

    def read(self, names: Sequence[str]) -> Iterator[Frequencies]:
        if self._kept is None and self._first.snps * len(self._reading.names) <= _CELLS_KEPT:
            self._kept = list(self._everything())
        columns = [self._reading.names.index(name) for name in names]
        for values, noise, seen, blocks in self._kept or self._everything():
            yield Frequencies(values[:, columns], noise[:, columns], seen[:, columns], blocks)

    def shared(self, names: Sequence[str]) -> Moments | None:
        pairs = len(names) * (len(names) - 1) // 2
        sums, between = np.zeros((2, self.n_blocks, pairs))
        counts = np.zeros((self.n_blocks, 1))
        for chunk in self.read(names):
            if (rows := chunk.seen.all(1)).any():
                blocks, starts = np.unique(chunk.blocks[rows], return_index=True)
                cells = Cells(chunk.values[rows], chunk.noise[rows], None, None)
                for runs in run_sums(SnpTerms.of(cells), starts):
                    these, blocks = np.split(blocks, [len(runs.sizes)])
                    sums[these] += runs.sums
                    between[these] += runs.between
                    counts[these] += runs.counts
        if np.count_nonzero(counts) < 2:
            return None
        return Moments.from_blocks(Blocks(sums, counts, between))

    def _everything(self) -> Iterator[Frequencies]:
        name, tally = self._reading.source.name, Tally(self._reading)
        constant = self._first.remaining_noise()
        try:
            for chunk in self._reading.chunks(f"Reading {name} again", Log()):
                rows = np.arange(tally.snps, tally.snps + len(chunk.totals))
                cells, seen = tally.add(chunk), chunk.totals > 0
                noise = cells.noise if tally.streamed else constant * seen
                blocks = np.searchsorted(self._ends, rows, "right")
                whole = Frequencies(cells.values, noise, seen, blocks)
                yield Frequencies(*(part[blocks < self.n_blocks] for part in whole))
        except (InputError, OSError, WrongPloidyError, WrongUseError):
            raise InputGoneError(f"{name} can no longer be read") from None
        if not np.allclose(tally.signature, self._first.signature, rtol=1e-12, atol=0):
            raise InputGoneError(f"{name} has changed since it was read")
