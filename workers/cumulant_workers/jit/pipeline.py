"""A numba pipeline that optimises each kernel once, as a whole.

numba optimises every function and turns it into machine code, and does both again within each of its callers. Here a
function that only kernels call is kept as plain LLVM code, for them to take in. With a numba whose code libraries have
other methods, `options` leaves the pipeline alone.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core import compiler

try:
    from numba.core.codegen import JITCodeLibrary
except ImportError:
    JITCodeLibrary = object

_METHODS = ("add_ir_module", "add_llvm_module", "add_linking_library", "finalize", "enable_object_caching")


class _InnerLibrary(JITCodeLibrary):
    """The code of a function that only kernels call, and the libraries that it needs."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.texts: list[str] = []
        self.needed: list[Any] = []

    def add_linking_library(self, library: Any) -> None:
        self.needed.append(library)

    def add_ir_module(self, module: Any) -> None:
        """Set the code aside. numba still looks up the function's environment, so that much is emitted."""
        self.texts.append(str(module))
        variables = (value for value in module.global_values if isinstance(value, ir.GlobalVariable))
        environments = (str(variable) for variable in variables if "NumbaEnv" in variable.name)
        self.add_llvm_module(binding.parse_assembly("\n".join(environments)))


class _KernelLibrary(JITCodeLibrary):
    """The code of a kernel that Python calls."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._inner: list[_InnerLibrary] = []

    def add_linking_library(self, library: Any) -> None:
        if not isinstance(library, _InnerLibrary):
            super().add_linking_library(library)
        elif library not in self._inner:
            self._inner.append(library)
            for needed in library.needed:
                self.add_linking_library(needed)

    def finalize(self) -> None:
        modules = [binding.parse_assembly(text) for library in self._inner for text in library.texts]
        if modules:
            whole, *others = modules
            for module in others:
                whole.link_in(module)
            for function in whole.functions:  # Other kernels have copies too, and unused ones may go.
                if not function.is_declaration and function.linkage == binding.Linkage.external:
                    function.linkage = "linkonce_odr"
            self.add_llvm_module(whole)
        super().finalize()


class _Pipeline(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        kind = _InnerLibrary if self.state.flags.no_cpython_wrapper else _KernelLibrary
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def options() -> dict[str, Any]:
    """Give what `numba.njit` needs to use this pipeline."""
    return {"pipeline_class": _Pipeline} if all(hasattr(JITCodeLibrary, name) for name in _METHODS) else {}
