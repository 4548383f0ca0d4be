"""A numba pipeline that optimises each kernel once.

numba optimises every function three times and turns it into machine code, and does most of that again within each of
its callers. Here a function that only kernels call is kept as unoptimised LLVM code, for them to take in. A kernel that
counts no references gets one pass of the optimiser, as the other two are there to prune such counts.

This overrides private methods of numba's. With a numba that lacks any of them, `options` leaves the pipeline alone.
"""

from typing import Any

from llvmlite import binding
from numba.core import compiler

try:
    from numba.core.codegen import CPUCodegen, JITCodeLibrary
except ImportError:
    CPUCodegen = JITCodeLibrary = object

_OVERRIDDEN = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module", "_get_module_for_linking")
# The older pass manager, which numba used before this, needs its three passes.
_NEW_PASS_MANAGER = "_pass_builder"


class _KernelLibrary(JITCodeLibrary):
    """The code of a kernel that Python calls."""

    counts_references = True
    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if self.counts_references:
            super()._optimize_final_module()
            return
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _InnerLibrary(_KernelLibrary):
    """The code of a function that only kernels call."""

    def _optimize_final_module(self) -> None:
        """Leave that to its callers."""

    def _finalize_final_module(self) -> None:
        """Set the code aside for linking. numba still looks up the function's environment, so that much is emitted."""
        code = self._final_module
        for function in code.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        self._shared_module = code
        environments = (str(variable) for variable in code.global_variables if "NumbaEnv" in variable.name)
        self._final_module = binding.parse_assembly("\n".join(environments))
        super()._finalize_final_module()


class _Pipeline(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        flags = self.state.flags
        kind = _InnerLibrary if flags.no_cpython_wrapper else _KernelLibrary
        library = kind(self.state.targetctx.codegen(), function.__qualname__)
        library.counts_references = flags.nrt
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)


def options() -> dict[str, Any]:
    """Give what `numba.njit` needs to use this pipeline."""
    is_known = all(hasattr(JITCodeLibrary, name) for name in _OVERRIDDEN) and hasattr(CPUCodegen, _NEW_PASS_MANAGER)
    return {"pipeline_class": _Pipeline} if is_known else {}
