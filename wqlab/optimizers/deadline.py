"""A time limit that the steps of a search share."""

import math
import time
from dataclasses import dataclass, field

from wqlab._core import _checks


@dataclass(frozen=True)
class Deadline:
    """The moment at which a search must stop: `seconds` after `started`, on the monotonic clock."""

    seconds: float = math.inf
    started: float = field(default_factory=time.monotonic)

    @classmethod
    def after(cls, time_limit_s: float | None) -> "Deadline":
        """Start the clock on a user's time limit. `None` means no limit."""
        if time_limit_s is None:
            return cls()
        return cls(_checks.number("time_limit_s", time_limit_s, above=0))

    @property
    def left(self) -> float:
        """The seconds that remain."""
        return max(0.0, self.started + self.seconds - time.monotonic())

    @property
    def passed(self) -> bool:
        """Whether the time is up."""
        return self.left == 0

    def share(self, fraction: float) -> "Deadline":
        """Return an earlier deadline, which allows one step a fraction of the remaining time."""
        return Deadline(fraction * self.left)
