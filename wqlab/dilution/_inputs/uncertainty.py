"""How a river may differ from its case: the errors that a user states, and one draw of them."""

from dataclasses import dataclass, fields

import numpy as np

from wqlab._core import _checks


@dataclass(frozen=True)
class Uncertainty:
    """Standard deviations: of the logarithms of all flows, roughnesses and dispersions, and of the spill's time.

    The four are independent. Giving one sets aside the river's own uncertainty, which for a river that was never
    calibrated is far larger than these defaults.
    """

    flow: float = 0.1
    roughness: float = 0.05
    dispersion: float = 0.3
    spill_time_h: float = 1.0

    def __post_init__(self) -> None:
        for item in fields(self):
            _checks.number(
                item.name,
                getattr(self, item.name),
                minimum=0,
                maximum=None if item.name == "spill_time_h" else 1,
            )


@dataclass(frozen=True)
class Conditions:
    """How one possible river differs from the case: four factors, and a delay of the spill.

    `along` has the ends of stretches in metres below the spill, and the logarithms of factors on their times of travel
    and on the widths that they give a plume. `aside` is that of the time, on the branches that the spill is not in.
    """

    flow: float = 1.0
    roughness: float = 1.0
    dispersion: float = 1.0
    delay_h: float = 0.0
    mass: float = 1.0
    along: np.ndarray | None = None
    aside: float = 0.0
