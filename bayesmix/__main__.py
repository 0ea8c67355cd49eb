"""The two executables. They import nothing heavy until they know which program is wanted."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from bayesmix._cli.failures import exit_status
from bayesmix._support.files import guarding_inputs
from bayesmix._support.process import ONE_THREAD, claim_process
from bayesmix._treemix import STAND_INS


def main() -> None:
    """``bayesmix``."""
    _exit_after(sys.argv[1:])


def stand_in() -> None:
    """``bayesmix-treemix``, which acts as the program that a link to it is named after."""
    name = Path(sys.argv[0]).stem
    _exit_after([name if name in STAND_INS else "treemix", *sys.argv[1:]])


def dispatch(arguments: Sequence[str]) -> int:
    with guarding_inputs():
        if arguments and arguments[0] in STAND_INS:
            from bayesmix._treemix.main import main as program

            return program(arguments[0], arguments[1:])
        from bayesmix._cli.main import main as command

        return command(arguments)


def _exit_after(arguments: Sequence[str]) -> None:
    claim_process()
    os.environ.update(ONE_THREAD | dict(os.environ))
    # The commands print their results' own warnings. Libraries' are meant for programmers.
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
    # Libraries make many lasting objects, and scanning them for garbage during their import
    # and again at exit would take a fifth of a short run.
    gc.set_threshold(50_000)
    status = exit_status(lambda: dispatch(arguments))
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    main()
