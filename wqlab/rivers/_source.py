"""How a spill's mass enters the river over time, and the forms in which a user may give it."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wqlab._core import _checks
from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError
from wqlab._io.headers import Column
from wqlab._io.tables import read_table, row_error
from wqlab.rivers._readings import with_hours

MAX_RATES = 500  # rows of a table of rates. A forecast's time grows with their number.
_RATE_COLUMNS = [
    Column("hours", default=np.nan, unit="h", minimum=0, aliases=("time", "elapsed")),
    Column("time", "date", default=None, aliases=("datetime", "date time")),
    Column("kg_per_h", unit="kg/h", minimum=0, aliases=("rate", "load", "mass")),
]


class RateSteps(NamedTuple):
    """The times at which a source's rate changes, and by how much."""

    hours: np.ndarray
    change_per_h: np.ndarray  # as a share of the spill's mass


@dataclass(frozen=True, eq=False)
class SourceHistory:
    """Periods in each of which a share of a spill's mass runs in at an even rate.

    Each array has a value for each period, and periods may overlap. Hours count from the start of
    the spill. The shares of a report add up to 1, and releases that readings reveal add to them.
    """

    start_h: np.ndarray
    end_h: np.ndarray
    share: np.ndarray

    @classmethod
    def even(cls, duration_h: float) -> "SourceHistory":
        """Return one period that has the whole mass."""
        return cls(np.zeros(1), np.array([duration_h], float), np.ones(1))

    @property
    def is_even(self) -> bool:
        """Whether it is a single period, from the start of the spill."""
        return len(self.share) == 1 and not self.start_h[0]

    @property
    def duration_h(self) -> float:
        """The hour at which the last period ends."""
        return float(self.end_h.max())

    @property
    def total_share(self) -> float:
        """All that runs in, as a share of the spill's mass."""
        return float(self.share.sum())

    @cached_property
    def steps(self) -> RateSteps:
        """The rate as a sum of step functions, in the order of time."""
        rate_per_h = self.share / (self.end_h - self.start_h)
        hours, step = np.unique(np.append(self.start_h, self.end_h), return_inverse=True)
        return RateSteps(hours, np.bincount(step, np.append(rate_per_h, -rate_per_h)))

    def share_by(self, hours: np.ndarray) -> np.ndarray:
        """Return the share that has run in by each of some times."""
        progress = (hours[:, None] - self.start_h) / (self.end_h - self.start_h)
        return np.clip(progress, 0, 1) @ self.share

    def between(self, first_h: float, last_h: float) -> "SourceHistory":
        """Return what runs in between two times. It may have no period at all."""
        start_h = np.maximum(self.start_h, first_h)
        end_h = np.minimum(self.end_h, last_h)
        share = self.share * (end_h - start_h) / (self.end_h - self.start_h)
        is_kept = end_h > start_h
        return SourceHistory(start_h[is_kept], end_h[is_kept], share[is_kept])

    def plus(self, other: "SourceHistory") -> "SourceHistory":
        """Return a history that has the periods of both."""
        return SourceHistory(
            np.append(self.start_h, other.start_h),
            np.append(self.end_h, other.end_h),
            np.append(self.share, other.share),
        )


def read_rates(
    source: TableLike, spill_time: datetime | None, encoding: str | None
) -> tuple[float, SourceHistory]:
    """Read a table of `kg_per_h` by `hours` or `time`, and return the mass with its history.

    Each rate holds until the time of the next row, so the last must be zero.
    """
    table = read_table(source, _RATE_COLUMNS, encoding=encoding, name="The table of rates")
    name = table.attrs["name"]
    if not 2 <= len(table) <= MAX_RATES:
        raise InputError(f"{name} has {len(table):,} rows. Give from 2 to {MAX_RATES}.")

    time_column = "hours" if table.hours.notna().any() else "time"
    is_untimed = table[time_column].isna()
    if is_untimed.any():
        problem = "give every rate its hours since the spill began, or give every one its time."
        raise row_error(table, is_untimed.idxmax(), problem)
    hours = with_hours(table[[time_column]], spill_time).hours

    is_out_of_order = (hours.diff() <= 0) | (hours < 0)
    if is_out_of_order.any():
        problem = "its time must be later than that of the row above, and not before the spill."
        raise row_error(table, is_out_of_order.idxmax(), problem)
    if table.kg_per_h.iloc[-1] > 0:
        problem = "each rate holds until the next row, so end with a row whose rate is 0."
        raise row_error(table, table.index[-1], problem)

    edges_h = hours.to_numpy(float)
    masses_kg = table.kg_per_h.to_numpy()[:-1] * np.diff(edges_h)
    mass_kg = float(masses_kg.sum())
    if not mass_kg:
        raise InputError(f"{name}: every rate is 0.")

    is_running = masses_kg > 0
    history = SourceHistory(
        start_h=edges_h[:-1][is_running],
        end_h=edges_h[1:][is_running],
        share=masses_kg[is_running] / mass_kg,
    )
    return mass_kg, history


def spilt_mass_kg(
    *,
    mass_kg: float | None,
    volume_m3: float | None,
    concentration_mg_l: float | None,
    density_kg_m3: float | None,
) -> float | None:
    """Return the mass as given, or that of a volume of a solution or of a pure liquid."""
    if volume_m3 is None:
        if concentration_mg_l is not None or density_kg_m3 is not None:
            raise InputError("A concentration or a density needs the volume_m3 that was spilt.")
        if isinstance(mass_kg, str) and any(map(str.isalpha, mass_kg.lower().replace("e", ""))):
            raise InputError(
                f"mass_kg must be a number of kg, not {mass_kg!r}. "
                "For a volume, give volume_m3 with concentration_mg_l or density_kg_m3."
            )
        return None if mass_kg is None else _checks.number("mass_kg", mass_kg, above=0)

    if mass_kg is not None:
        raise InputError("Give mass_kg or volume_m3, and not both.")
    if (concentration_mg_l is None) == (density_kg_m3 is None):
        raise InputError(
            "With volume_m3, give either concentration_mg_l for a solution, "
            "or density_kg_m3 for a pure liquid."
        )
    volume_m3 = _checks.number("volume_m3", volume_m3, above=0)
    if density_kg_m3 is not None:
        return volume_m3 * _checks.number("density_kg_m3", density_kg_m3, minimum=100)
    return volume_m3 * _checks.number("concentration_mg_l", concentration_mg_l, above=0) / 1000
