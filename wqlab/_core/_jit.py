"""The decorators of all compiled code, and the notice that it is being compiled.

A `kernel` is called from Python, and its machine code is kept on disk. A `subroutine` is called
from compiled code only, and becomes a part of each kernel that uses it.

Both take the options of `numba.njit`. Division by zero gives inf or nan, as in NumPy, and no
option is inherited from a caller. Give `_nrt=False` to a function that makes no array and returns
none. Numba then counts no references in it, which is quicker both to compile and to run.
"""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

# `wqlab run` passes this on to the terminal, and keeps it out of the executed notebook.
NOTICE = "wqlab is compiling its kernels, once. This takes up to half a minute.\n"

# One of Numba's dispatchers, which have no type annotations. If a decorator is called with options
# alone, it returns a decorator that makes one.
Compiled: TypeAlias = Any


def kernel(function: Callable | None = None, /, **options: Any) -> Compiled:
    """Compile a function on its first call, for the types in its annotations.

    Those are `int`, `float`, `bool`, the arrays of `_arrays`, and named tuples of these.
    """
    if function is None:
        return lambda function: kernel(function, **options)

    from wqlab._core._numba.dispatchers import make_kernel

    return make_kernel(function, options, before_compiling=_give_notice)


def subroutine(function: Callable | None = None, /, **options: Any) -> Compiled:
    """Let compiled code call a function, with whatever types it has."""
    if function is None:
        return lambda function: subroutine(function, **options)

    from wqlab._core._numba.dispatchers import make_subroutine

    return make_subroutine(function, options)


@cache
def _give_notice() -> None:
    """Print the notice once in a process, in one write so that the line arrives whole."""
    print(NOTICE, end="", file=sys.stderr, flush=True)
