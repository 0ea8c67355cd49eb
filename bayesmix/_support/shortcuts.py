"""Shortcuts through numba's private parts, which shorten its compiling and loading.

Importing this alters numba, so only a process of our own does (see `process`), and only with a
numba that it was tested with (see `compiling`). The code computes the same, and is kept in
numba's own files, from which any process loads it.
"""
# ruff: noqa: SLF001

import gc
from typing import Any

from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

from bayesmix._support import short_lowering

# These write their hot loops in vectors themselves, and are as fast with half of LLVM's work.
_OWN_VECTORS = ("bayesmix._fit.", "bayesmix._search.", "bayesmix._posterior.", "bayesmix._values.")
# numba's passes for closures, whole-array arithmetic and inlining, which a kernel never has.
_NOT_FOR_KERNELS = {
    "inline_closure_likes",
    "inline_inlinables",
    "inline_overloads",
    "nopython_rewrites",
    "with_lifting",
}
_NUMBAS_LOAD = FunctionCache.load_overload


class QuickCompiler(Compiler):
    """numba optimises each function three times over, with all that it calls, and makes machine
    code of the whole. Here that happens once, and only for a function that Python or C calls."""

    def define_pipelines(self) -> Any:
        [pipeline] = super().define_pipelines()
        if not self.state.flags.nrt:
            pipeline.passes = [x for x in pipeline.passes if x[0]._name not in _NOT_FOR_KERNELS]
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        flags = self.state.flags
        kind = _ForLinking if flags.no_cpython_wrapper and flags.no_cfunc_wrapper else _ForCalling
        self.state.library = kind(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        self.state.library.has_loops = not func.__module__.startswith(_OWN_VECTORS)
        collecting = gc.isenabled()
        gc.disable()  # The compiler's objects are many, and nearly all of them last.
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()


class _ForCalling(JITCodeLibrary):
    _final_module: Any
    _linking_libraries: list[Any]
    has_loops = True

    def add_linking_library(self, library: Any) -> None:
        """With all that it needs. Linking drops what is not yet called, so callers come first."""
        library._ensure_finalized()
        added = [library, *getattr(library, "needs", ())]
        self._linking_libraries = [x for x in self._linking_libraries if x not in added] + added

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
        tuning = binding.create_pipeline_tuning_options(speed_level=3 if self.has_loops else 1)
        tuning.loop_vectorization = tuning.loop_unrolling = self.has_loops
        builder = binding.create_pass_builder(codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(module, builder)


class _ForLinking(_ForCalling):
    def finalize(self) -> None:
        """What it calls is linked once, into the last caller, and not again at each level."""
        self.needs, self._linking_libraries = self._linking_libraries, []
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Keep the code for callers. The engine gets only the variables that numba sets."""
        self._finalize_dynamic_globals()
        self._finalized = True
        self._get_module_for_linking()
        variables = (str(v) for v in self._final_module.global_variables if "NumbaEnv" in v.name)
        self._final_module = binding.parse_assembly("\n".join(variables))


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
short_lowering.install()
