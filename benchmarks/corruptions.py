"""The faults of real readings and reports, applied to the first station of a dye test.

Each function takes that station's clean plume, and returns an `Incident`. A record runs from the
spill until well after the plume, with five readings to each width of the plume at half its peak.
Every record also has noise: 5 % of each reading, and 1 % of the peak.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

READINGS_PER_WIDTH = 5
LEAK_WIDTHS = 6
SECOND_PULSE_WIDTHS = 6  # after the first
SECOND_PULSE_SIZE = 1.5


class Plume(NamedTuple):
    curve: pd.Series  # mg/L by hour
    peak_mg_l: float
    width_h: float
    arrival_h: float
    clear_h: float

    @classmethod
    def of(cls, curve):
        width_h = np.ptp(curve.index[curve >= curve.max() / 2])
        times = measures(curve)
        return cls(curve, curve.max(), width_h, times["arrival_h"], times["clear_h"])


class Incident(NamedTuple):
    readings: pd.DataFrame  # hours and mg_l
    mass_factor: float = 1  # the reported mass over that of the dye
    true_curve: Callable = lambda curve: curve  # turns any station's curve into what it really saw


def measures(curve):
    """Return the times and the peak of a curve, as the forecast defines them."""
    peak_mg_l = curve.max()
    top_h = curve.index[curve >= 0.998 * peak_mg_l]
    return {
        "arrival_h": curve.index[curve >= 0.02 * peak_mg_l][0],
        "peak_h": (top_h[0] + top_h[-1]) / 2,
        "peak_mg_l": peak_mg_l,
        "clear_h": curve.index[curve >= 0.1 * peak_mg_l][-1],
    }


def repeated(curve, delays_h, shares):
    """Return the sum of delayed copies of a curve."""
    hours = np.linspace(0, curve.index[-1] + max(delays_h), 20_000)
    copies = [np.interp(hours - delay_h, curve.index, curve) for delay_h in delays_h]
    return pd.Series(np.dot(shares, copies), hours)


def logged(plume, rng, *, curve=None, noise=0.01):
    """Return a logger's record of the plume, or of another curve."""
    curve = plume.curve if curve is None else curve
    end_h = measures(curve)["clear_h"] + 2 * plume.width_h
    step_h = plume.width_h / READINGS_PER_WIDTH
    hours = np.arange(rng.uniform(0, step_h), end_h, step_h)

    mg_l = np.interp(hours, curve.index, curve)
    errors_mg_l = rng.normal(0, np.hypot(0.05 * mg_l, noise * curve.max()))
    return pd.DataFrame({"hours": hours, "mg_l": mg_l + errors_mg_l})


def censored(readings, is_censored, text):
    return readings.assign(mg_l=readings.mg_l.astype(object).mask(is_censored, text))


def noise_alone(plume, rng):
    return Incident(logged(plume, rng))


def high_noise(plume, rng):
    readings = logged(plume, rng, noise=0.1)
    return Incident(readings.assign(mg_l=readings.mg_l.clip(lower=-0.15 * plume.peak_mg_l)))


def non_detects(plume, rng):
    readings = logged(plume, rng)
    limit_mg_l = 0.3 * plume.peak_mg_l
    return Incident(censored(readings, readings.mg_l < limit_mg_l, f"<{limit_mg_l:.9f}"))


def over_range(plume, rng):
    readings = logged(plume, rng)
    top_mg_l = 0.4 * plume.peak_mg_l
    return Incident(censored(readings, readings.mg_l > top_mg_l, f">{top_mg_l:.9f}"))


def background(plume, rng):
    readings = logged(plume, rng)
    return Incident(readings.assign(mg_l=readings.mg_l + 0.5 * plume.peak_mg_l))


def spike(plume, rng):
    readings = logged(plume, rng)
    readings.loc[rng.integers(len(readings)), "mg_l"] = 4 * plume.peak_mg_l
    return Incident(readings)


def early_traces(plume, rng):
    hours = plume.arrival_h * np.sort(rng.uniform(0.2, 0.8, 3))
    return Incident(pd.DataFrame({"hours": hours, "mg_l": 0.04 * plume.peak_mg_l}))


def mass_overstated(plume, rng):
    return Incident(logged(plume, rng), mass_factor=5)


def mass_understated(plume, rng):
    return Incident(logged(plume, rng), mass_factor=1 / 5)


def long_leak(plume, rng):
    def true_curve(curve):
        delays_h = np.linspace(0, LEAK_WIDTHS * plume.width_h, 100)
        return repeated(curve, delays_h, np.full(100, 3 / 100))

    return Incident(logged(plume, rng, curve=true_curve(plume.curve)), true_curve=true_curve)


def second_pulse(plume, rng):
    def true_curve(curve):
        return repeated(curve, [0, SECOND_PULSE_WIDTHS * plume.width_h], [1, SECOND_PULSE_SIZE])

    return Incident(logged(plume, rng, curve=true_curve(plume.curve)), true_curve=true_curve)


CORRUPTIONS = {
    "A logger's record at the first station": noise_alone,
    "… with noise of 10 % of the peak": high_noise,
    "… with non-detects under 30 % of the peak": non_detects,
    "… over its range above 40 % of the peak": over_range,
    "… on a background of half the peak": background,
    "… with a spike of 4 times the peak": spike,
    "… and 5 times the mass reported": mass_overstated,
    "… and a fifth of the mass reported": mass_understated,
    "… of a long leak, reported as a pulse with a third of its mass": long_leak,
    "… with a second, larger pulse that was not reported": second_pulse,
    "Three early samples, typed at their detection limit": early_traces,
}
