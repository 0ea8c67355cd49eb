"""Compiled code on disk, where no fault of the cache can stop a run.

The files are numba's own, which has three weaknesses. It notices a change only to a function's own
file, though it builds in the constants, types and functions of others. A damaged file fails every
later run. And two jobs that compile unlike versions at once can later load each other's code.

numba names its files after the function. So each version gets a name of its own, from all that
its code depends on, and a seal: a checksum of its files, without which they are deleted unread.
"""

import hashlib
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

from bayesmix._support.process import in_helper, is_own_process

# Parsing each file in full would double the start-up time of a short command.
_IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)
# For another process that is compiling the same code, and may have been suspended.
_PATIENCE_SECONDS = 120


@global_compiler_lock
def compile_kept(function: Callable, signature: Any, build: Callable[[Any, bool], Any]) -> Any:
    """Load or compile by ``build(signature, keep)``, where ``keep`` turns numba's cache on.

    Of several processes that want the same code, one compiles and the others wait for it.
    """
    if (version := _Version.of(function, signature)) is None:
        return build(signature, False)
    if not (is_own_process() or version.is_sealed()):
        in_helper(_compile_named, function.__module__, function.__qualname__, signature)
    with ExitStack() as stack:
        if not version.is_sealed():
            stack.enter_context(version.renewing())
        name, function.__qualname__ = function.__qualname__, version.name
        try:
            return build(signature, True)
        except OSError:  # The disk is full, or has gone.
            return build(signature, False)
        finally:
            function.__qualname__ = name


def is_kept(function: Callable, signature: Any) -> bool:
    """Whether there is nothing to gain from compiling it ahead, in another process."""
    version = _Version.of(function, signature)
    return version is None or version.is_sealed()


def _compile_named(module: str, name: str, signature: Any) -> None:
    getattr(import_module(module), name).compile(signature)


class _Version:
    """The files of one function, for one signature, source, processor and numba."""

    def __init__(self, function: Callable, signature: Any) -> None:
        processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
        chosen = (value for key, value in vars(numba.config).items() if key.startswith("CPU_"))
        key = (source_digest(function), str(signature), processor, *chosen, numba.__version__)
        digest = hashlib.sha256(repr((key, sys.version)).encode()).hexdigest()
        self.name = f"{function.__name__}_{digest[:12]}"
        source = Path(function.__code__.co_filename)
        # numba compiles again when this changes, even if the text is the same.
        self._stamp = repr((source.stat().st_mtime, source.stat().st_size)).encode()
        # The first of numba's places that can be written.
        folder: Any = numba.njit(cache=True)(function).stats.cache_path
        self._seal = Path(folder, f"{source.stem}.{self.name}.seal")

    @classmethod
    def of(cls, function: Callable, signature: Any) -> "_Version | None":
        """None where nothing can be kept, so that each run compiles."""
        with suppress(OSError, RuntimeError):
            return cls(function, signature)
        return None

    def is_sealed(self) -> bool:
        with suppress(OSError):
            return self._seal.read_bytes() == self._checksum()
        return False

    @contextmanager
    def renewing(self) -> Iterator[None]:
        """Clear the files for the block, and seal them after it; unless another process has."""
        with _locked(self._seal):
            if self.is_sealed():
                yield
                return
            with suppress(OSError):
                for path in self._files():
                    path.unlink()
            yield
            with suppress(OSError):
                if len(self._files()) > 1:  # the index and the code
                    self._seal.write_bytes(self._checksum())

    def _files(self) -> list[Path]:
        return sorted(self._seal.parent.glob(f"{self._seal.stem}-*.nb[ic]"))

    def _checksum(self) -> bytes:
        content = b"".join(path.read_bytes() for path in self._files())
        return hashlib.sha256(self._stamp + content).digest()


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The lock only saves work, so a system that has none goes without."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            file, until = stack.enter_context(path.open("ab")), time.monotonic() + _PATIENCE_SECONDS
            while time.monotonic() < until:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.05)
        yield


def source_digest(function: Callable) -> str:
    """Of a function's module, and of those of its package that it imports, directly or not."""
    module = function.__module__
    root = Path(function.__code__.co_filename).parents[module.count(".")]
    found, waiting = {module: _source(root, module)}, [module]
    while waiting:
        for name in found[waiting.pop()][1] - found.keys():
            found[name] = _source(root, name)
            waiting.append(name)
    return hashlib.sha256(b"".join(found[name][0] for name in sorted(found))).hexdigest()[:8]


@cache
def _source(root: Path, module: str) -> tuple[bytes, frozenset[str]]:
    """The text, and the names of all modules that it may import at its top level; or nothing.

    No compiled function builds in anything from this folder but the decorators' options.
    """
    if module.startswith(f"{__package__}.") and not module.endswith(".compiling"):
        return b"", frozenset()
    stem = root.joinpath(*module.split("."))
    for path in (stem.with_suffix(".py"), stem / "__init__.py"):
        if path.is_file():
            text = path.read_bytes()
            names: set[str] = set()
            for origin, listed in _IMPORT.findall(text.decode(errors="replace")):
                members = re.findall(r"\w[\w.]*", listed)
                names.update([origin, *(f"{origin}.{m}" for m in members)] if origin else members)
            return text, frozenset(names)
    return b"", frozenset()
