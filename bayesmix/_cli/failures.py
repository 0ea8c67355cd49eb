"""Turning every failure into one message on standard error and an exit status."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bayesmix._cli.terminal import print_error
from bayesmix._support.errors import InputError
from bayesmix._support.process import handling_stops

DEBUG_VARIABLE = "BAYESMIX_TRACEBACK"


def exit_status(command: Callable[[], int]) -> int:
    """Run a command. SIGTERM and SIGHUP unwind it as Ctrl-C does."""
    received: list[int] = []
    try:
        with _interruptible(received):
            return command()
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        notes = getattr(error, "__notes__", ())
        # Compiled libraries may turn an interrupt into an error of their own.
        if received or isinstance(error, KeyboardInterrupt):
            number = signal.Signals(received[0]) if received else signal.SIGINT
            print_error(" ".join([f"Interrupted ({number.name}).", *notes]))
            return 128 + number
        print_error(" ".join([_message(error), *notes]))
        return 1


def _message(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Try fewer jobs (--jobs) or fewer populations (--keep)."
    if isinstance(error, OSError):
        place = "" if error.filename is None else f"{error.filename}: "
        return place + (f"{error.strerror}." if error.strerror else str(error))
    return (
        f"bayesmix met a fault of its own ({type(error).__name__}: {error}). Please report it, "
        f"with the output of the same command run with {DEBUG_VARIABLE}=1 in the environment."
    )


@contextmanager
def _interruptible(received: list[int]) -> Iterator[None]:
    """Raise KeyboardInterrupt on each signal that asks to stop, and list those that came."""

    def interrupt(number: int) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def interrupt_again(lost: Any) -> None:
        """Python drops an exception that is raised within a callback, as numba's compiler has."""
        if not received:
            earlier_hook(lost)
        elif lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, signal.raise_signal, received[:1]).start()

    earlier_hook, sys.unraisablehook = sys.unraisablehook, interrupt_again
    try:
        with handling_stops(interrupt):
            yield
    finally:
        sys.unraisablehook = earlier_hook
