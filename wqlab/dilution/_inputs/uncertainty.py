"""The errors in a case that a user may state, in place of the river's."""

from dataclasses import dataclass

from wqlab._core import _checks


@dataclass(frozen=True)
class Uncertainty:
    """Four independent, normally distributed errors that hold for the whole river.

    Giving one to `optimize` or `evaluate` sets aside the river's own uncertainty. For a river that
    was never calibrated, that is far larger than these defaults.

    Parameters
    ----------
    flow : float, default 0.1
        The standard deviation of the logarithm of a factor on all flows, from 0 to 1. So 0.1 is an
        error of about 10 %.
    roughness : float, default 0.05
        The same for Manning's n.
    dispersion : float, default 0.3
        The same for the dispersion coefficient.
    spill_time_h : float, default 1.0
        The standard deviation of the spill's time, in hours.
    """

    flow: float = 0.1
    roughness: float = 0.05
    dispersion: float = 0.3
    spill_time_h: float = 1.0

    def __post_init__(self) -> None:
        for name in ("flow", "roughness", "dispersion"):
            _checks.number(name, getattr(self, name), minimum=0, maximum=1)
        _checks.number("spill_time_h", self.spill_time_h, minimum=0)
