"""Compile a kernel and all that it calls as one unit.

Numba optimises every function and turns it into machine code, its own `np.zeros` and `max`
included. It then does both again within each caller, all the way up. Here that is done once, in
the function that Python calls.
"""

# ruff: noqa: SLF001

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding, ir
from numba.core import codegen, compiler, targetconfig

# How the names of two kinds of Numba's symbols begin.
_PYTHON_WRAPPER = "_ZN7cpython"
_ENVIRONMENT = "_ZN08NumbaEnv"


class WholeKernelCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable) -> Any:
        with _linking_only(self.state.targetctx.codegen()), _no_garbage_collection():
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        """Numba compiles its own functions again for each set of options that a caller shows them.

        These two concern only the call from Python, so a kernel shows what a subroutine does.
        """
        shown = targetconfig.ConfigStack().top()
        shown.no_cpython_wrapper = True
        shown.release_gil = False
        return super().define_pipelines()


class _Library(codegen.JITCodeLibrary):
    """One function's LLVM code, which becomes machine code only if Python can call it."""

    def finalize(self) -> None:
        if any(
            function.name.startswith(_PYTHON_WRAPPER) for function in self.get_defined_functions()
        ):
            super().finalize()
            return

        self._define_environments()
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = True

    def _define_environments(self) -> None:
        """Numba stores a pointer in a variable of each function, so that much must be in memory."""
        module = self._codegen._create_empty_module(self.name)
        for variable in self._final_module.global_variables:
            if variable.name.startswith(_ENVIRONMENT):
                pointer = ir.GlobalVariable(module, ir.IntType(8).as_pointer(), variable.name)
                pointer.linkage = "common"
                pointer.initializer = ir.Constant(pointer.value_type, None)
        self._codegen._add_module(binding.parse_assembly(str(module)))

    def add_ir_module(self, module: ir.Module) -> None:
        if (
            module.name != "cfunc_wrapper"
        ):  # Numba makes one for each of its own functions, and none is used
            super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Only tidy up, since the whole kernel is optimised later."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = binding.create_new_function_pass_manager()
                passes.add_sroa_pass()  # variables into registers
                passes.add_simplify_cfg_pass()
                passes.add_instruction_combine_pass()
                passes.add_refprune_pass()  # needless counting of references
                passes.run(function, self._codegen._pass_builder())


@contextmanager
def _linking_only(generator: Any) -> Iterator[None]:
    """The compiler's lock is held meanwhile, so no other thread's code is affected."""
    usual = generator._library_class
    generator._library_class = _Library
    try:
        yield
    finally:
        generator._library_class = usual


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes so many objects that collections would take a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # a program that has frozen objects wants them to stay so
            gc.freeze()
            gc.unfreeze()  # now they count as old, and wait for the next full collection
        if was_enabled:
            gc.enable()
