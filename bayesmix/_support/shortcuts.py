"""Shortcuts through numba's private parts, which shorten its compiling and loading.

Importing this alters numba, so only a process of our own does (see `process`), and only with a
numba that it was tested with (see `compiling`). The code computes the same, and is kept in
numba's own files, from which any process loads it.
"""
# ruff: noqa: SLF001

import gc
from collections import Counter
from typing import Any

from llvmlite import binding, ir
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.ir import Assign
from numba.core.lowering import Lower
from numba.core.runtime import rtsys

# Their loops are as fast without unrolling, which would double LLVM's time.
_NOT_UNROLLED = ("bayesmix._fit.", "bayesmix._search.", "bayesmix._posterior.")
_NUMBAS_LOAD = FunctionCache.load_overload
_NUMBAS_VARIABLES = Lower._find_singly_assigned_variable
_LLVMLITES_EXTRACT = ir.IRBuilder.extract_value


class QuickCompiler(Compiler):
    """numba optimises each function three times over, with all that it calls, and makes machine
    code of the whole. Here that happens once, and only for a function that Python or C calls."""

    def compile_extra(self, func: Any) -> Any:
        flags = self.state.flags
        kind = _ForLinking if flags.no_cpython_wrapper and flags.no_cfunc_wrapper else _ForCalling
        self.state.library = kind(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        self.state.library.unrolls = not func.__module__.startswith(_NOT_UNROLLED)
        collecting = gc.isenabled()
        gc.disable()  # The compiler's objects are many, and nearly all of them last.
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()


class _ForCalling(JITCodeLibrary):
    _final_module: Any
    unrolls = True

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """First drop unused arguments. A tuple of arrays is passed as hundreds of numbers, and
        LLVM's time for a call grows with the square of their count."""
        module, codegen = self._final_module, self._codegen
        if not hasattr(codegen, "_pass_builder"):  # before numba 0.62
            super()._optimize_final_module()
            return
        for function in module.functions:
            if function.linkage == binding.Linkage.linkonce_odr and function.name.startswith("_Z"):
                function.linkage = "internal"
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_dead_code_elimination_pass()
        passes.add_dead_arg_elimination_pass()
        passes.run(module, codegen._pass_builder())
        if any(function.name == "NRT_decref" for function in module.functions):
            # This round prunes the counting of references, which would keep loops from vectorising.
            passes, builder = codegen._module_pass_manager(
                opt=0, loop_vectorize=False, cost="cheap"
            )
            passes.run(module, builder)
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.loop_unrolling = True, self.unrolls
        builder = binding.create_pass_builder(codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(module, builder)


class _ForLinking(_ForCalling):
    def _optimize_final_module(self) -> None:
        """Keep the code for callers. The engine gets only the variables that numba sets."""
        self._finalize_dynamic_globals()
        self._finalized = True
        self._get_module_for_linking()
        variables = (str(v) for v in self._final_module.global_variables if "NumbaEnv" in v.name)
        self._final_module = binding.parse_assembly("\n".join(variables))


def _find_variables(lower: Any) -> None:
    """A variable that is set only in the first block, as arguments are, needs no place in memory.

    numba would copy the whole of a tuple out of memory for each use of one member.
    """
    _NUMBAS_VARIABLES(lower)
    if not (lower.context.enable_nrt or lower.func_ir.func_id.is_generator):
        blocks = lower.blocks
        counts = Counter(each.target.name for b in blocks.values() for each in b.find_insts(Assign))
        first = (each.target.name for each in blocks[min(blocks)].find_insts(Assign))
        lower._singly_assigned_vars.update(name for name in first if counts[name] == 1)


def _extract_value(builder: Any, whole: Any, path: Any, name: str = "") -> Any:
    """A member of a structure that was just put together is the value that was put there."""
    path = list(path) if isinstance(path, tuple | list) else [path]
    while path and isinstance(whole, ir.InsertValue):
        at = list(whole.indices)
        if path[: len(at)] == at:
            whole, path = whole.value, path[len(at) :]
        elif at[: len(path)] == path:
            break
        else:
            whole = whole.aggregate
    return _LLVMLITES_EXTRACT(builder, whole, path, name) if path else whole


def _load_overload(cache: Any, sig: Any, target_context: Any) -> Any:
    """numba's own first imports all that it needs to compile, a fifth of a short search's time.

    Code that makes no array also runs without numba's runtime, which every start compiles.
    """
    if not hasattr(cache._py_func, "makes_arrays"):
        return _NUMBAS_LOAD(cache, sig, target_context)
    if cache._py_func.makes_arrays:
        rtsys.initialize(target_context)
    return cache._load_overload(sig, target_context)


FunctionCache.load_overload = _load_overload  # type: ignore[assignment]
Lower._find_singly_assigned_variable = _find_variables  # type: ignore[assignment]
ir.IRBuilder.extract_value = _extract_value
