"""Whose process this is, and the signals by which it is asked to stop.

A command and its workers are processes of our own, and may take shortcuts through the private parts
of libraries. A program that imports bayesmix is the user's. Nothing in it is altered, and work that
gains much from the shortcuts goes to a helper: a second Python, which ends when it is left idle.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

IDLE_SECONDS = 60
# The matrices are small, so more threads only cost time. They are read when numpy is imported.
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
_STOPS = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_SERVE = "import sys; sys.path[:] = sys.argv[1:]; import bayesmix._support.process as p; p.serve()"

_OWN = threading.Event()
_IDLE_HELPERS: dict[int, list["Helper"]] = {}  # by process, since a fork must not share them


def claim_process() -> None:
    """Say that no user's code runs here. Call it before any compiled function is imported."""
    _OWN.set()


def is_own_process() -> bool:
    return _OWN.is_set()


def follow_parent(parent: int) -> None:
    """Begin as a worker: leave Ctrl-C to the parent, and end with it, even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    claim_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class Helper:
    """A process of our own, which calls the functions that it is sent. Any error ends it."""

    def __init__(self) -> None:
        self.process: Any = subprocess.Popen(
            [sys.executable, "-c", _SERVE, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | ONE_THREAD,
        )
        atexit.register(self.close)

    def send(self, function: Callable, *arguments: Any) -> None:
        self.process.stdin.write(pickle.dumps((function, arguments)))
        self.process.stdin.flush()

    def close(self) -> None:
        atexit.unregister(self.close)
        with suppress(OSError), self.process:
            self.process.kill()


def in_helper(function: Callable, *arguments: Any) -> Any:
    """``function(*arguments)`` in a helper. None if that fails, and the caller does it instead."""
    idle, helper = _IDLE_HELPERS.setdefault(os.getpid(), []), None
    try:
        while idle and idle[-1].process.poll() is not None:
            idle.pop().close()
        helper = idle.pop() if idle else Helper()
        helper.send(function, *arguments)
        result = pickle.load(helper.process.stdout)
    except BaseException as error:
        if helper is not None:
            helper.close()
        if isinstance(error, Exception):
            return None
        raise
    idle.append(helper)
    return result


def serve() -> None:
    """A helper's life. What libraries print must not get among its answers."""
    follow_parent(os.getppid())
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while True:
        (idle := threading.Timer(IDLE_SECONDS, os._exit, [0])).start()
        try:
            function, arguments = pickle.load(sys.stdin.buffer)
        finally:
            idle.cancel()
        answers.write(pickle.dumps(function(*arguments)))
        answers.flush()


@contextmanager
def handling_stops(handler: Callable[[int], object]) -> Iterator[None]:
    """Pass the signals that ask to stop to ``handler``, unless ignored, as under nohup."""

    stops = _STOPS if threading.current_thread() is threading.main_thread() else []
    before = {
        number: signal.signal(number, lambda received, frame: handler(received))
        for number in stops
        if signal.getsignal(number) not in (None, signal.SIG_IGN)
    }
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


@contextmanager
def signals_held() -> Iterator[None]:
    """Put them off until the block has ended."""
    received: list[int] = []
    try:
        with handling_stops(received.append):
            yield
    finally:
        if received:
            signal.raise_signal(received[0])
