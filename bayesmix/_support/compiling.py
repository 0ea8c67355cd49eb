"""Compiling numerical loops with numba, and keeping the result between runs."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, TypeVar

import numba
import numba.extending
import numpy as np

from bayesmix._support.code_cache import compile_kept, is_kept
from bayesmix._support.process import is_own_process

_Function = TypeVar("_Function", bound=Callable)
_OPTIONS: dict = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_NEWEST_TESTED = (0, 68)
_NOT_FOR_PYTHON: dict = {"no_cpython_wrapper": True, "cache": False}

# Casts within compiled code. An unsigned index is spared the test for counting from the end, and a
# cast constant does not make numba compile a function anew for its value.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]
# Its callers leave out the first argument, the typing context, which numba's own types overlook.
intrinsic: Callable[[Callable], Callable[..., Any]] = numba.extending.intrinsic


def compiled(function: _Function, *, cache: bool = True, **options: Any) -> _Function:
    """Compile on first use, and keep the result on disk where some folder can be written."""
    dispatcher: Any = numba.njit(**_OPTIONS | options | _shortcuts())(function)
    if cache:
        compile_plainly = dispatcher.compile

        def build(signature: Any, keep: bool) -> Any:
            if keep:
                dispatcher.enable_caching()
            return compile_plainly(signature)

        def compile_once(signature: Any) -> Any:
            known = signature in dispatcher.overloads
            return build(signature, False) if known else compile_kept(function, signature, build)

        vars(function)["makes_arrays"] = options.get("_nrt", True)
        dispatcher.compile = compile_once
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


class Callback:
    """A C function, compiled on first use and kept like those of `compiled`."""

    def __init__(self, signature: Any, function: Callable) -> None:
        self._signature, self._function = signature, function
        vars(function)["makes_arrays"] = True

    def compile(self, signature: Any) -> Any:
        def build(signature: Any, keep: bool) -> Any:
            options = {"cache": keep, "error_model": "numpy", **_shortcuts()}
            return numba.cfunc(signature, **options)(self._function)

        return compile_kept(self._function, signature, build)

    @cached_property
    def code(self) -> Any:
        """numba's object, with its ``address`` and a ``ctypes`` function."""
        return self.compile(self._signature)

    @property
    def is_kept(self) -> bool:
        return is_kept(self._function, self._signature)


def callback(signature: Any) -> Callable[[Callable], Callback]:
    return partial(Callback, signature)


def _shortcuts() -> dict[str, Any]:
    """Any other numba than those that the shortcuts were tested with compiles in its own way."""
    if is_own_process() and numba.version_info.short <= _NEWEST_TESTED:
        with suppress(ImportError, AttributeError):
            from bayesmix._support.shortcuts import QuickCompiler

            return {"pipeline_class": QuickCompiler}
    return {}
