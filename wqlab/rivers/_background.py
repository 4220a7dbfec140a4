"""What the readings before a plume say of the background.

A fit can mistake a very long tail for a background. The readings before the plume cannot be so
mistaken, and so they check it. A station may have only one, but a background is often the same
along a river. So where the stations' early readings agree, all of them stand for each station.
"""

from typing import NamedTuple

import numpy as np

from wqlab.rivers._tracer_model import DyeStation

STANDARD_ERRORS = 3  # assumed: a difference of more than this many is real


class EarlyLevel(NamedTuple):
    """The level before the plume."""

    mg_l: float
    max_mg_l: float  # no higher background agrees with it

    @classmethod
    def of(cls, early_mg_l: np.ndarray) -> "EarlyLevel":
        """Take the median of some readings. Without any, every background is allowed."""
        if not len(early_mg_l):
            return cls(np.inf, np.inf)
        median_mg_l = float(np.median(early_mg_l))
        standard_error_mg_l = early_mg_l.std() / np.sqrt(len(early_mg_l))
        return cls(median_mg_l, median_mg_l + STANDARD_ERRORS * standard_error_mg_l)


def early_levels(stations: list[DyeStation]) -> list[EarlyLevel]:
    """Return the level before the plume at each station."""
    by_station = [_early_mg_l(station) for station in stations]
    samples = [early_mg_l for early_mg_l in by_station if len(early_mg_l)]
    if not _have_one_mean(samples):
        return list(map(EarlyLevel.of, by_station))

    shared_mg_l = np.concatenate(samples)
    return [EarlyLevel.of(shared_mg_l if len(own_mg_l) else own_mg_l) for own_mg_l in by_station]


def _early_mg_l(station: DyeStation) -> np.ndarray:
    """Return the readings before the plume rose, or none if some are only bounds."""
    record = station.record.only(~station.is_out_of_water)
    if not record.is_measured[: record.rise_row].all():
        return np.array([])
    return record.mg_l[: record.rise_row]


def _have_one_mean(samples: list[np.ndarray]) -> bool:
    """Return whether the scatter within some samples explains how their means differ."""
    degrees_of_freedom = sum(len(sample) - 1 for sample in samples)
    if not degrees_of_freedom:
        return False
    sd = np.sqrt(sum(len(sample) * sample.var() for sample in samples) / degrees_of_freedom)
    mean = np.concatenate(samples).mean()
    return all(
        abs(sample.mean() - mean) <= STANDARD_ERRORS * sd / np.sqrt(len(sample))
        for sample in samples
    )
