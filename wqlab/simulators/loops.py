"""Plain loops for compiled code, in place of NumPy functions that take Numba seconds to compile.

Assigning an array to a slice is the worst, since the text of its error message is compiled too.
"""

import numpy as np

from wqlab._core._jit import subroutine


@subroutine(_nrt=False)
def total(values: np.ndarray) -> float:
    """Return the sum, added up from the first value to the last."""
    result = 0.0
    for value in values.flat:
        result += value
    return result


@subroutine(_nrt=False)
def any_nonzero(values: np.ndarray) -> bool:
    """Return whether any value is not zero."""
    for value in values.flat:  # noqa: SIM110  # Numba has no generator expressions
        if value:
            return True
    return False


@subroutine(_nrt=False)
def copy_into(source: np.ndarray, target: np.ndarray) -> None:
    """Copy a vector to the start of another."""
    for i in range(len(source)):
        target[i] = source[i]
