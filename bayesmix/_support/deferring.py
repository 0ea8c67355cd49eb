"""A numba pipeline that leaves a function's optimisation and machine code to its callers.

numba optimises each function with all that it calls, and makes machine code of the whole, so a
function three calls deep goes through both four times. That is over half of the time to compile.
Should a later numba rename the methods that are overridden here, it only compiles more slowly.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class Deferring(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _ForLinking(JITCodeLibrary):
    _final_module: Any

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout  # noqa: SLF001

    def _optimize_final_module(self) -> None:
        """Keep the code for callers. The engine gets only the variables that numba sets."""
        self._finalize_dynamic_globals()
        self._finalized = True
        self._get_module_for_linking()
        variables = (str(v) for v in self._final_module.global_variables if "NumbaEnv" in v.name)
        self._final_module = binding.parse_assembly("\n".join(variables))
