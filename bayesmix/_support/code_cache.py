"""Compiled code on disk, where no fault of the cache can stop a run.

numba lists a function's versions in an index and numbers their files. A damaged index fails every
later run, and two jobs that compile at once, as on unlike processors, can take the same number and
later load each other's code. Here each version has one file, named after it and with a checksum.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from bayesmix._support.files import replacing

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def keep_between_runs(compiler: Any, function: Callable) -> None:
    """In the first of numba's places that can be written. With none, each run compiles."""
    with suppress(OSError, RuntimeError):
        is_kernel = getattr(compiler, "targetoptions", {}).get("_nrt") is False
        compiler._cache = (_KernelCache if is_kernel else _Cache)(function)  # noqa: SLF001


class _Cache(FunctionCache):
    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file: Any = _Files(stem, self._impl.locator.get_source_stamp())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba's own first imports all that it needs to compile, a fifth of a short search's time.
        rtsys.initialize(target_context)
        with suppress(Exception):
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class _KernelCache(_Cache):
    """Code that makes no array runs without numba's runtime, which every start compiles."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return self._load_overload(sig, target_context)
        return super().load_overload(sig, target_context)


class _Files:
    """A key is numba's: the types of the arguments, the processor and the function's code."""

    def __init__(self, stem: Path, source_stamp: Any) -> None:
        self._stem, self._stamp = stem, source_stamp

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(content).digest():
            return None
        label, code = pickle.loads(content)
        return code if label == (key, self._stamp) else None

    def save(self, key: Any, code: Any) -> None:
        content = dumps(((key, self._stamp), code))
        with replacing(self._path(key)) as scratch:
            scratch.write_bytes(hashlib.sha256(content).digest() + content)

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()
        return Path(f"{self._stem}.{digest[:16]}.nbc")
