"""numba pipelines that optimise each function once.

numba would optimise a function twice and turn it into machine code, and do all that again in every function above it.
"""

import gc
from typing import Any

from llvmlite.binding import Linkage, create_pass_builder, create_pipeline_tuning_options
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_MANGLED = "_ZN"  # the names of Python's functions, unlike those of numba's runtime
_OURS = f"{_MANGLED}10toric_dist"


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """numba would set the passes up for each function that is merely declared, too."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _LinkedOnly(_Library):
    def _optimize_final_module(self) -> None:
        """Callers link a copy. The engine keeps only the variables, since numba writes to one of those."""
        self._shared_module = self._final_module.clone()
        for own, shared in zip(self._final_module.functions, self._shared_module.functions, strict=True):
            if not own.is_declaration:
                shared.linkage = Linkage.linkonce_odr if own.linkage == Linkage.external else own.linkage
                own.linkage = Linkage.available_externally


class _Whole(_Library):
    def _optimize_final_module(self) -> None:
        """A tuple of arrays is hundreds of arguments. LLVM drops the unused ones, but only from a private function."""
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith(_MANGLED):
                function.linkage = Linkage.internal
                if function.name.startswith(_OURS) and b"alwaysinline" not in b" ".join(function.attributes):
                    function.add_function_attribute("noinline")
        options = create_pipeline_tuning_options(speed_level=3)
        options.loop_unrolling = False  # it doubles the code
        options.loop_vectorization, options.slp_vectorization = True, False
        builder = create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _Pipeline(Compiler):  # type: ignore[misc]
    library_class: type[_Library]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()  # it would go through the compiler's many objects again and again
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class LinkedOnly(_Pipeline):
    """For a function that only kernels call."""

    library_class = _LinkedOnly


class Whole(_Pipeline):
    """For a function that Python calls, and that counts no references."""

    library_class = _Whole
