"""Tidying a solution for an operator: no gate opens in vain, and the numbers are round."""

from collections.abc import Callable, Iterator

import numpy as np

from wqlab.dilution._inputs.schedule import ROUNDING
from wqlab.dilution._model.course import TINY
from wqlab.dilution._search.space import FLOWS, TIMES, ScheduleSearch

_SAME_COST = 1e-6  # a relative difference that is only noise
_FLOW_DIGITS = 3

# Added to the minutes of opening and of closing before they are rounded to the nearest. So −0.5
# rounds down, and +0.5 up. The factor keeps a whole minute where it is.
_MINUTE_SHIFTS = 0.999 * np.array(
    [
        (-0.5, 0.5),  # longer
        (0, 0),  # nearest
        (0.5, -0.5),  # shorter
        (-0.5, -0.5),  # earlier
        (0.5, 0.5),  # later
    ]
)
_SLIGHTLY_MORE = 1.005  # of a flow, in case no closer rounding keeps the limits


def shut_useless_gates(search: ScheduleSearch, point: np.ndarray) -> np.ndarray:
    """Shut each gate in turn, and then all together, wherever that is no worse."""
    merit = search.merit(point)
    choices: list[int | slice] = [*range(len(search.windows)), slice(None)]
    for gates in choices:
        shut = search.with_gates_shut(point, gates)
        shut_merit = search.merit(shut)
        if shut_merit <= merit._replace(cost=merit.cost * (1 + _SAME_COST)):
            point = shut
            merit = shut_merit
    return point


def round_for_operator(search: ScheduleSearch, point: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the best nearby point that has whole minutes, and flows of three digits.

    The point stays as it is if every rounding breaks a constraint further, or raises the cost by
    more than the share `tolerance`.
    """
    unrounded = search.merit(point)
    max_cost = unrounded.cost * (1 + tolerance)

    best_point = point
    best_merit = None
    for candidate in _roundings(search, point):
        is_within_volumes = np.allclose(search.repair(candidate), candidate, rtol=0, atol=1e-10)
        if not is_within_volumes:
            continue
        merit = search.merit(candidate)
        is_acceptable = merit.violation <= unrounded.violation and merit.cost <= max_cost
        if is_acceptable and (best_merit is None or merit < best_merit):
            best_point = candidate
            best_merit = merit
    return best_point


def _roundings(search: ScheduleSearch, point: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the point with its times and its flows rounded in each of several ways."""
    # All these arrays have a row for each gate.
    start_h = np.array([[window.start_h] for window in search.windows.values()])
    end_h = np.array([[window.end_h] for window in search.windows.values()])
    full_m3_s = np.array([[search.case.dams[name].full_m3_s] for name in search.windows])

    gates = search.by_gate(point)
    minutes = 60 * (start_h + gates[:, TIMES] * (end_h - start_h))
    flows_m3_s = np.maximum(gates[:, FLOWS] * full_m3_s, TINY)  # their logarithms are taken
    is_open = flows_m3_s > ROUNDING

    for shifts in _MINUTE_SHIFTS:
        whole_minutes = np.round(minutes + shifts)
        whole_minutes = np.clip(whole_minutes, np.ceil(60 * start_h), np.floor(60 * end_h))
        times = (whole_minutes / 60 - start_h) / (end_h - start_h)

        # Scaled by this, a flow releases the same water in the rounded time.
        same_water = (np.diff(minutes) / np.maximum(np.diff(whole_minutes), 1)).clip(0.9, 1.1)
        for rounded_m3_s in (
            _round_flows(flows_m3_s, np.floor),
            _round_flows(flows_m3_s * same_water, np.floor),
            _round_flows(flows_m3_s, np.ceil),
            _round_flows(flows_m3_s * same_water, np.ceil),
            _round_flows(flows_m3_s * _SLIGHTLY_MORE * same_water, np.ceil),
        ):
            flow_shares = np.where(is_open, np.minimum(rounded_m3_s / full_m3_s, 1), 0.0)
            yield np.hstack([times, flow_shares]).ravel()


def _round_flows(
    flows_m3_s: np.ndarray, direction: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Round flows up or down to three significant digits."""
    last_digit_m3_s = 10 ** np.floor(np.log10(flows_m3_s) - (_FLOW_DIGITS - 1))
    digits = np.round(flows_m3_s / last_digit_m3_s, 6)  # so that a round flow stays as it is
    return direction(digits) * last_digit_m3_s
