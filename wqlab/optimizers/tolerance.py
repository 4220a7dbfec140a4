"""What "equal", "within the budget" and "proven" mean, in a way that no choice of unit can change.

Solvers have absolute tolerances. So a search is given numbers in a unit of the problem's own, and whatever it returns
is checked against the user's numbers.
"""

from typing import Any

import numpy as np

PROVEN_GAP = 1e-9  # the share of the objective by which a proven plan could still be beaten
SEARCH_GAP = PROVEN_GAP / 10
SOLVER_SIZE = (
    1e5  # the cost at stake, as HiGHS sees it: far above its tolerances, and far below its limits
)
_BITS = 2.0**40
_ROUNDING = float(np.finfo(float).eps)


def unitless(values: Any, unit: float) -> np.ndarray:
    """`values / unit` to twelve digits, so that the last bits of a change of unit do not decide between ties.

    >>> bool(unitless(0.3, 0.1) == unitless(3, 1))
    True
    """
    mantissa, exponent = np.frexp(np.asarray(values) / (unit or 1))
    return np.ldexp(np.round(mantissa * _BITS) / _BITS, exponent)


def with_rounding(budget: float, items: int) -> float:
    """The budget, and the little by which a sum of that many prices can err: 0.1 + 0.2 fits into 0.3."""
    return budget + (items + 2) * _ROUNDING * abs(budget)


def is_proven(objective: float, bound: float) -> bool:
    return bool(abs(objective - bound) <= PROVEN_GAP * abs(objective))
