"""Numba's dispatchers, made to compile each function once."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

from numba import config, types
from numba.core.registry import CPUDispatcher

from wqlab._core._numba.cache import KernelCache
from wqlab._core._numba.pipeline import WholeKernelCompiler
from wqlab._core._numba.signatures import Conversion, Unconvertible, declared_types

# Numba would take the last four from whichever caller happens to be compiled first.
_DEFAULTS = {
    "nopython": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": False,
    "forceinline": False,
    "_nrt": True,
}


def make_kernel(
    function: Callable, options: dict[str, Any], before_compiling: Callable[[], None]
) -> Callable:
    """Wrap a function for `_jit.kernel`. It calls `before_compiling` if it is not on disk."""
    if config.DISABLE_JIT:
        return function
    dispatcher = Kernel(
        function, targetoptions=_DEFAULTS | options, pipeline_class=WholeKernelCompiler
    )
    dispatcher.keep_on_disk(before_compiling)
    return dispatcher


def make_subroutine(function: Callable, options: dict[str, Any]) -> Callable:
    """Wrap a function for `_jit.subroutine`."""
    if config.DISABLE_JIT:
        return function
    return Subroutine(function, targetoptions=_DEFAULTS | options | {"no_cpython_wrapper": True})


class _Compiled(CPUDispatcher):
    """What kernels and subroutines have in common."""

    def get_call_template(self, argument_types: tuple[Any, ...], keywords: dict[str, Any]) -> tuple:
        """Widen the arguments' types. Numba calls this when it meets a call in compiled code."""
        return super().get_call_template(tuple(map(_widened, argument_types)), keywords)

    def __reduce__(self) -> str:
        """Pickle by name. A copy would have no cache, and a worker would compile it again."""
        return self.__name__


class Subroutine(_Compiled):
    """A function that only compiled code calls."""

    def __call__(self, *arguments: Any) -> NoReturn:
        raise TypeError(f"Only compiled code can call {self.__name__}. Python calls a kernel.")


class Kernel(_Compiled):
    """A function that Python calls."""

    def keep_on_disk(self, before_compiling: Callable[[], None]) -> None:
        """Give the kernel its cache."""
        self._cache = KernelCache(self, before_compiling)

    @cached_property
    def declared(self) -> tuple[types.Type, ...]:
        """The kernel's one signature."""
        return declared_types(self.py_func)

    def prepare(self) -> None:
        """Load the kernel, or else compile and save it."""
        self.compile(self.declared)

    def is_on_disk(self) -> bool:
        """Tell whether `prepare` would only have to load the kernel."""
        return self._cache.holds(self.declared, self.targetctx.codegen())

    def _compile_for_args(self, *arguments: Any) -> Callable:
        """Return what to call. Numba asks when nothing compiled has just these arguments' types."""
        conversion = Conversion()
        try:
            converted = conversion.convert_all(arguments, self.declared)
        except Unconvertible:  # such as an index beyond 32 bits, which needs a version of its own
            return super()._compile_for_args(*arguments)

        compiled = self.overloads.get(self.declared)
        entry_point = compiled.entry_point if compiled else self.compile(self.declared)

        def call_converted(*_: Any) -> object:
            result = entry_point(*converted)
            conversion.write_back()
            return result

        return call_converted


def _widened(numba_type: types.Type) -> types.Type:
    """Generalise a type, or Numba would compile a callee for each constant and width of integer."""
    general = types.unliteral(numba_type)
    is_signed_integer = isinstance(general, types.Integer) and general.signed
    return types.int64 if is_signed_integer else general
