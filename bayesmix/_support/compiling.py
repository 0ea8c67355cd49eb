"""Compiling numerical loops with numba, and keeping the result between runs."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numba.extending
import numpy as np
from numba.core.ccallback import CFunc

from bayesmix._support.code_cache import keep_between_runs
from bayesmix._support.deferring import Deferring

_Function = TypeVar("_Function", bound=Callable)
_OPTIONS: dict = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
# Parsing each file in full would double the start-up time of a short command.
_IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)
_NOT_FOR_PYTHON: dict = {"no_cpython_wrapper": True, "cache": False, "pipeline_class": Deferring}

# Casts within compiled code. An unsigned index is spared the test for counting from the end, and a
# cast constant does not make numba compile a function anew for its value.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]
# Its callers leave out the first argument, the typing context, which numba's own types overlook.
intrinsic: Callable[[Callable], Callable[..., Any]] = numba.extending.intrinsic


def compiled(function: _Function, *, cache: bool = True, **options: Any) -> _Function:
    """Compile on first use, and keep the result on disk where some folder can be written."""
    named = _name_by_content(function)
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    if cache and named:
        keep_between_runs(dispatcher, function)
    return dispatcher


def kernel(function: _Function) -> _Function:
    """`compiled`, for a function that makes no array, nor do those that it calls.

    Without counting references to arrays it compiles, and runs, several times faster.
    """
    return compiled(function, _nrt=False)


def inner(function: _Function) -> _Function:
    """A part of a `kernel`, or of any compiled function, that Python never calls."""
    return compiled(function, _nrt=False, **_NOT_FOR_PYTHON)


def inner_with_arrays(function: _Function) -> _Function:
    """`inner`, for a function that makes or returns an array. No `kernel` can call it."""
    return compiled(function, **_NOT_FOR_PYTHON)


def callback(function: Callable, signature: Any) -> CFunc:
    """A C function, compiled now and kept like those of `compiled`."""
    named = _name_by_content(function)
    result = CFunc(function, (signature.args, signature.return_type), {}, {"error_model": "numpy"})
    if named:
        keep_between_runs(result, function)
    result.compile()
    return result


def _name_by_content(function: Callable) -> bool:
    """Add to the name a digest of all the source that the function might depend on.

    numba notices a change only to a function's own file, but it builds in the constants, types and
    functions of others. Its cache is named after the function.
    """
    with suppress(OSError):
        root = Path(function.__code__.co_filename).parents[function.__module__.count(".")]
        function.__qualname__ += f"_{_digest(root, function.__module__)}"
        return True
    return False


@cache
def _digest(root: Path, module: str) -> str:
    """Of a module, and of those below ``root`` that it imports, directly or not."""
    found, waiting = {module: _source(root, module)}, [module]
    if not found[module][0]:
        raise FileNotFoundError(module)
    while waiting:
        for name in found[waiting.pop()][1] - found.keys():
            found[name] = _source(root, name)
            waiting.append(name)
    return hashlib.sha256(b"".join(found[name][0] for name in sorted(found))).hexdigest()[:8]


@cache
def _source(root: Path, module: str) -> tuple[bytes, frozenset[str]]:
    """The text, and the names of all modules that it may import at its top level; or nothing."""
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
