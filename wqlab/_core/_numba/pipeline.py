"""Compile a kernel and all that it calls as one unit.

Numba optimises every function and turns it into machine code, its own `np.zeros` and `max`
included. It then does both again within each caller, all the way up. Here that is done once, in
the function that Python calls.
"""

# ruff: noqa: SLF001

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from llvmlite import binding, ir
from numba.core import codegen, compiler, targetconfig

# How the names of two kinds of Numba's symbols begin.
_PYTHON_WRAPPER = "_ZN7cpython"
_ENVIRONMENT = "_ZN08NumbaEnv"


class WholeKernelCompiler(compiler.Compiler):
    """Numba's compiler, which makes machine code only for the function that Python calls."""

    def compile_extra(self, function: Callable) -> compiler.CompileResult:
        """Compile a kernel. Its callees are compiled within this call, and are only linked."""
        with _linking_only(self.state.targetctx.codegen()), _no_garbage_collection():
            return super().compile_extra(function)

    def define_pipelines(self) -> list:
        """Hide two of a kernel's options from its callees, and return Numba's usual pipelines.

        Numba compiles its library functions again for each set of options that a caller has. These
        two concern only the call from Python, so they are set as a subroutine has them.
        """
        inherited_options = targetconfig.ConfigStack().top()
        inherited_options.no_cpython_wrapper = True
        inherited_options.release_gil = False
        return super().define_pipelines()


class _Library(codegen.JITCodeLibrary):
    """One function's LLVM code, which becomes machine code only if Python can call it."""

    def finalize(self) -> None:
        names = (function.name for function in self.get_defined_functions())
        if any(name.startswith(_PYTHON_WRAPPER) for name in names):
            super().finalize()
            return

        self._define_environments()
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = True

    def _define_environments(self) -> None:
        """Put each function's `NumbaEnv` global in memory, since Numba stores a pointer there."""
        module = self._codegen._create_empty_module(self.name)
        for variable in self._final_module.global_variables:
            if variable.name.startswith(_ENVIRONMENT):
                pointer = ir.GlobalVariable(module, ir.IntType(8).as_pointer(), variable.name)
                pointer.linkage = "common"
                pointer.initializer = ir.Constant(pointer.value_type, None)
        self._codegen._add_module(binding.parse_assembly(str(module)))

    def add_ir_module(self, module: ir.Module) -> None:
        # Numba makes a C wrapper for each of its library functions, and none is used.
        if module.name != "cfunc_wrapper":
            super().add_ir_module(module)

    def _optimize_functions(self, module: binding.ModuleRef) -> None:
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
def _linking_only(generator: codegen.Codegen) -> Iterator[None]:
    """Make Numba use `_Library`. The compiler's lock is held, so no other thread is affected."""
    usual = generator._library_class
    generator._library_class = _Library
    try:
        yield
    finally:
        generator._library_class = usual


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause the collector, which would take a tenth of the time of compiling."""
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
