"""TreeMix's flags, and the reading of ``-i`` with its defaults, for all four programs.

Flags are whole words after one dash, in any order, and stray values are let pass.
"""

import difflib
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from bayesmix._blocks.api import Check, load_data
from bayesmix._blocks.options import ReadOptions
from bayesmix._blocks.stored import is_stored
from bayesmix._support.errors import InputError, quoted
from bayesmix._values.dataset import Dataset

_FLAG = re.compile(r"--?[A-Za-z][\w-]*(=.*)?")
# R prints 100000 as 1e+05, and Python prints a float with a point.
_WHOLE = re.compile(r"[0-9]{1,40}(\.0*)?(e\+?[01]?[0-9])?")
_OPTION_OF_RUN = re.compile(r"--(max-missing|correction|keep|drop|bootstrap|populations)\b")
_LOOKS_ON = ("1", "true", "t", "yes", "")
_IN_OUR_TERMS = {
    "(--root)": "(-root)",
    "(--effort ": "(-effort ",
    "with --admix-outgroup (admix_outgroup)": "with -admix_outgroup",
    "(--f2-errors)": "(-f2 -givenmat)",
    "out with --drop": "out of the input",
    "with --drop": "by removing them from the input",
    "--block-size or --block-length": "-k",
    "--block-size": "-k",
    "--heterozygosities": "-hzy",
    "--correction none": "-noss",
}


class Flag(NamedTuple):
    """``values`` names what follows the flag, such as 'VERTICES EDGES'; N is a whole number."""

    values: str
    meaning: str


class Arguments:
    """The flags on one command line, and warnings about whatever was ignored."""

    def __init__(self, words: Sequence[str], flags: Mapping[str, Flag]) -> None:
        self._flags, self._given = flags, dict[str, list[str]]()
        self.warnings: list[str] = []
        starts = [k for k, word in enumerate(words) if _FLAG.fullmatch(word)]
        if before := words[: min(starts, default=len(words))]:
            self.warnings.append(f"Ignored {quoted(before)}, which follows no flag.")
        for start, end in zip(starts, [*starts[1:], len(words)], strict=False):
            self._take(words[start], list(words[start + 1 : end]))

    def __contains__(self, flag: str) -> bool:
        return flag in self._given

    def values(self, flag: str) -> list[str]:
        """The values of a flag that must be there."""
        if flag not in self:
            values, meaning = self._flags[flag]
            raise InputError(f"{flag} {values} is needed: {meaning}. -h lists the flags.")
        return self._given[flag]

    def text(self, flag: str) -> str | None:
        return self._given[flag][0] if flag in self else None

    def whole(self, flag: str, least: int) -> int | None:
        if (text := self.text(flag)) is None:
            return None
        if not _WHOLE.fullmatch(text) or Decimal(text) < least:
            raise InputError(f"{flag} needs a whole number, {least} or more, not '{text}'.")
        return int(Decimal(text))

    def _take(self, flag: str, values: list[str]) -> None:
        if flag not in self._flags:
            nearest = difflib.get_close_matches(flag, self._flags, n=1, cutoff=0.7)
            hint = f" Did you mean {nearest[0]}?" if nearest else ""
            self.warnings.append(f"Ignored the unknown flag {flag}.{hint}")
            return
        wanted = self._flags[flag].values.split()
        if len(values) < len(wanted) or not all(values[: len(wanted)]):
            raise InputError(f"{flag} must be followed by {' and '.join(wanted)}.")
        taken, stray = values[: len(wanted)], values[len(wanted) :]
        if self._given.setdefault(flag, taken) != taken:
            self.warnings.append(f"{flag} is given twice. As in TreeMix, the first one counts.")
        if stray := [word for word in stray if wanted or word.lower() not in _LOOKS_ON]:
            note = "" if wanted else " As in TreeMix, the flag is on whatever follows it."
            self.warnings.append(f"Ignored {quoted(stray)} after {flag}.{note}")


def print_warnings(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"Warning: {reworded(message)}", file=sys.stderr)


def reworded(message: str) -> str:
    """Advice that names an option of 'bayesmix run', in the terms of these programs."""
    for option, flag in _IN_OUR_TERMS.items():
        message = message.replace(option, flag)
    if _OPTION_OF_RUN.search(message) and "'bayesmix " not in message:
        message += " (Options with two dashes belong to 'bayesmix run'.)"
    return message


def read_input(arguments: Arguments, check: Check, options: ReadOptions) -> Dataset:
    """The data, with their warnings printed. ``check`` sees the names before the long read."""
    [path], shown = arguments.values("-i"), arguments.whole("-n_warn", 0)
    options = replace(
        options,
        block_size=arguments.whole("-k", 1),
        correction="none" if "-noss" in arguments else None,
        heterozygosities=arguments.text("-hzy"),
        pool_sizes=arguments.text("--pool-sizes"),
        f2_errors=arguments.text("-givenmat"),
    )
    if options.f2_errors is not None:
        # Scripts keep their -k and -noss when they turn to a matrix, where these mean nothing.
        options = replace(options, block_size=None, correction=None)
    elif not (is_stored(path) or Path(path).is_dir()):
        options = replace(options, block_size=options.block_size or 1, for_counts="treemix")
    data = load_data(path, options, check)
    if "-micro" in arguments and not (data.account and data.account.microsatellites):
        raise InputError(f"{path}: -micro needs cells such as '12.5,2.1,20' (mean,variance,n).")
    print_warnings(data.warnings[:shown])
    return data
