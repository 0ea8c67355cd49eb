"""No state of a cache stops a run. Each case is a new process, with a small compiled function."""

import os
import subprocess
import sys

import pytest

from bayesmix import InputError
from bayesmix._posterior.versions import load
from tests.support.resources import PROJECT

KERNELS = """
import numpy as np
from bayesmix._support.compiling import compiled, inner_with_arrays

@inner_with_arrays
def doubled(x):
    pair = np.empty(2)
    pair[0] = pair[1] = x
    return pair

@compiled
def twice(x):
    return doubled(x)[0] + doubled(x)[1]
"""
AS_A_COMMAND = "from bayesmix._support.process import claim_process; claim_process()\n"
ONE_RUN = """
from kernels import twice
assert twice(2.5) == 5
print(len(twice.stats.cache_hits))
"""
# Two jobs have each type of argument, as jobs on unlike processors have their own code.
FOUR_RUNS = """
import multiprocessing, numpy as np
from kernels import twice

TYPES = "i4 i4 f4 f4".split()

def job(kind):
    start.wait(300)
    assert twice(np.dtype(kind).type(3)) == 6
    compiled.put(len(twice.stats.cache_misses))

fork = multiprocessing.get_context("fork")
start, compiled = fork.Barrier(4), fork.SimpleQueue()
jobs = [fork.Process(target=job, args=[kind]) for kind in TYPES]
for step in ("start", "join"):
    for process in jobs:
        getattr(process, step)()
assert [process.exitcode for process in jobs] == [0] * 4
assert [twice(np.dtype(kind).type(3)) for kind in TYPES] == [6] * 4
print(sum(compiled.get() for _ in jobs), len(twice.stats.cache_hits))
"""
INDEXING = """
import numpy as np
from bayesmix._support.compiling import compiled

def shuffle(cube, counts, flags, small, k):
    for i in range(-3, 3):
        cube[i, -1, np.uint64(2)] += counts[i, 0] / 2 + cube[1, k, -i]
        counts[np.int8(i), -1] = cube[i, 1, k] * 7
        flags[i], small[-i] = counts[0, i % 2] > 9, counts[i][1] // 2 + flags[i - 1]
        cube[0][k] = small[np.uint8(3)] - flags[-1]
        for j in range(i, -2 * i, 2 if i % 2 else k):
            counts[1, 0] += j * j + 1
        for j in range(np.uint64(i + 3), np.uint64(4)):
            counts[2, 0] += 1
        for j, value in enumerate(range(i)):
            counts[3, 0] += j + value

def fresh():
    counts, small = np.arange(8).reshape(4, 2), np.arange(4, dtype=np.uint8)
    return np.arange(60.0).reshape(3, 4, 5) / 7, counts, np.zeros(5, bool), small, -2

shuffle(*(plain := fresh()))
compiled(shuffle, cache=False, _nrt=False)(*(quick := fresh()))
print(all(map(np.allclose, plain, quick)))
"""


@pytest.fixture
def python(tmp_path):
    """Run a script whose home and caches are all below tmp_path/home, and return what it prints."""
    (tmp_path / "kernels.py").write_text(KERNELS)
    (tmp_path / "__pycache__").touch()  # so nothing can be kept beside the code
    names = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "MPLCONFIGDIR")
    settings = dict.fromkeys(names, str(tmp_path / "home")) | {"PYTENSOR_FLAGS": ""}
    environment = os.environ | settings | {"PYTHONPATH": str(PROJECT)}

    def run(script):
        command = [sys.executable, "-c", script]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


def test_damaged_code_is_compiled_again_and_mended_and_then_serves_python(python, tmp_path):
    assert python(AS_A_COMMAND + ONE_RUN) == "0"
    [code] = (tmp_path / "home").rglob("kernels.*.nbc")
    whole = code.read_bytes()
    code.write_bytes(whole[:1000] + bytes(500) + whole[1500:])
    assert python(AS_A_COMMAND + ONE_RUN) == "0"
    mended = code.stat().st_mtime_ns
    assert python(ONE_RUN) == "1" and code.stat().st_mtime_ns == mended


def test_python_leaves_the_compiling_to_a_helper_even_if_the_index_is_damaged(python, tmp_path):
    assert python(ONE_RUN) == "1"
    [index] = (tmp_path / "home").rglob("kernels.*.nbi")
    index.write_bytes(b"")
    assert python(ONE_RUN) == "1"


def test_a_cache_that_takes_no_more_data_is_done_without(python):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    assert python(full + AS_A_COMMAND + ONE_RUN) == "0"


def test_the_shortcuts_index_and_count_as_numpy_does(python):
    assert python(AS_A_COMMAND + INDEXING) == "True"


def test_an_untested_numba_gets_no_shortcuts(python):
    later = "import numba, sys; numba.version_info = numba.version_info._replace(short=(9, 0))\n"
    check = "print('bayesmix._support.shortcuts' in sys.modules)"
    assert python(later + AS_A_COMMAND + ONE_RUN + check).split() == ["0", "False"]


def test_a_home_that_cannot_be_made_stops_no_command(python, tmp_path):
    (tmp_path / "home").touch()
    libraries = "from bayesmix._posterior.versions import *; assert load_nutpie().sample"
    assert python(AS_A_COMMAND + ONE_RUN + libraries) == "0"


def test_a_library_that_needs_a_home_gets_the_remedy(tmp_path, monkeypatch):
    (tmp_path / "homebound.py").write_text("raise PermissionError(13, 'Permission denied')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="homebound cannot be imported .*XDG_CACHE_HOME"):
        load("homebound")


def test_first_runs_share_one_cache_and_compile_each_version_once(python):
    assert python(AS_A_COMMAND + FOUR_RUNS) == "2 2"
