"""The Python interface leaves its user's process as it was."""

import os
import subprocess
import sys

from bayesmix._support import process
from tests.support.resources import PROJECT

# The libraries come first, since each may do as it likes when it is imported.
SCRIPT = """
import gc, os, signal, sys, warnings
import llvmlite.ir, matplotlib.figure, networkx, numba, pandas, scipy.optimize, threadpoolctl
import h5py, pyarrow, scipy.special, xarray
from numba.core import caching, lowering

def state():
    return {
        "environment": dict(os.environ),
        "numba": {key: value for key, value in vars(numba.config).items() if key.isupper()},
        "classes": [dict(vars(c)) for c in
                    (llvmlite.ir.IRBuilder, caching.FunctionCache, lowering.Lower)],
        "filters": list(warnings.filters),
        "handlers": [signal.getsignal(number) for number in signal.Signals],
        "hooks": (sys.unraisablehook, sys.excepthook, gc.get_threshold(), gc.isenabled()),
    }

def watch(event, arguments):
    if event in ("os.putenv", "os.unsetenv"):
        changes.append(arguments)
    if event == "import" and "arviz" in sys.modules:
        assert hasattr(sys.modules["arviz"], "__file__")

before, modules, changes = state(), dict(sys.modules), []
sys.addaudithook(watch)
import bayesmix
data, graph = bayesmix.example()
analysis = bayesmix.run(data, graph=graph, draws=200, output="out", seed=1, jobs=1)
assert analysis.posterior.diagnostics["min_ess"] > 100
assert [key for key, value in state().items() if value != before[key]] == []
assert all(sys.modules[name] is module for name, module in modules.items())
assert changes == [] and "bayesmix._support.shortcuts" not in sys.modules
print({"arviz", "pymc", "scipy.stats"} & set(sys.modules))
"""


def test_an_analysis_alters_nothing_and_imports_none_of_the_slow_libraries(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(PROJECT)}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.stdout == "set()\n", done.stderr


def test_a_helper_is_kept_until_it_fails_and_then_replaced():
    first = process.in_helper(os.getpid)
    assert process.in_helper(print, "not an answer") is None
    assert process.in_helper(os.getpid) == first != os.getpid()
    assert process.in_helper(process.is_own_process) and not process.is_own_process()
    assert process.in_helper(int, "x") is None
    assert process.in_helper(os.getpid) not in (first, None)


def test_a_helper_that_cannot_start_is_done_without(monkeypatch):
    monkeypatch.setattr(process, "_IDLE_HELPERS", {})
    monkeypatch.setattr(sys, "executable", "no-such-python")
    assert process.in_helper(os.getpid) is None
