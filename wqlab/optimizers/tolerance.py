"""What "equal", "within the budget" and "proven" mean, so that no choice of unit changes them.

Solvers have absolute tolerances. So a search is given its numbers in a unit that is taken from the
problem itself, and whatever it returns is checked against the user's numbers.
"""

import numpy as np
from numpy.typing import ArrayLike

PROVEN_GAP = 1e-9  # the share of its objective by which a proven plan could still be beaten
SEARCH_GAP = PROVEN_GAP / 10  # the relative gap at which a search stops

# The cost that a decision can change is scaled to this for HiGHS. It is far above that solver's
# tolerances, and far below its limits.
SOLVER_SIZE = 1e5

_MANTISSA_STEPS = 2.0**40  # 40 bits are twelve decimal digits
_MACHINE_EPSILON = float(np.finfo(float).eps)


def unitless(values: ArrayLike, unit: float) -> np.ndarray:
    """Return `values / unit`, rounded to twelve digits. A unit of zero counts as 1.

    A change of unit alters the last bits of a number. The rounding keeps those from breaking ties.

    >>> bool(unitless(0.3, 0.1) == unitless(3, 1))
    True
    """
    mantissa, exponent = np.frexp(np.asarray(values) / (unit or 1))
    rounded = np.round(mantissa * _MANTISSA_STEPS) / _MANTISSA_STEPS
    return np.ldexp(rounded, exponent)


def with_rounding(budget: float, items: int) -> float:
    """Return the budget, plus the rounding error of a sum of that many prices.

    >>> 0.1 + 0.2 <= 0.3, 0.1 + 0.2 <= with_rounding(0.3, items=2)
    (False, True)
    """
    return budget + (items + 2) * _MACHINE_EPSILON * abs(budget)


def is_proven(objective: float, bound: float) -> bool:
    """Return whether a bound is close enough to an objective to prove it optimal."""
    return bool(abs(objective - bound) <= PROVEN_GAP * abs(objective))
