"""Running one schedule down the river, and checking what it does."""

import math
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core._errors import listing, warn
from wqlab._core._result import carries_warnings
from wqlab._core._text import Quantity, sentence
from wqlab.dilution._inputs.case import Case, freeze, longer_run
from wqlab.dilution._inputs.schedule import (
    Schedule,
    as_schedule,
    too_sudden,
    volume_of,
    within_volumes,
)
from wqlab.dilution._model.goal import Goal, hours_over
from wqlab.dilution._model.routing import distance_axis, model_of
from wqlab.dilution._results.outcome import Outcome

_PICTURE = 800  # the most times, and the most places, that are kept of the whole plume
_MOST_VALUES = 1e8
_PASSED, _NOTHING = (
    0.05,
    1e-6,
)  # a plume has passed below this share of its peak, or that share of the limit
_DEEPEST_M = 15  # of a river that a reservoir could dilute


@carries_warnings
def simulate(case: Case, schedule: Any = None, *, objective: str | None = None) -> Outcome:
    """Route the releases and the spill down the river, and price the result.

    `schedule` is a list of `Release`; or a table, or its path, with `reservoir, open_time, close_time, opening`; or
    the paper's normalised vector; or None for no action. A reservoir stops releasing when its usable volume is gone.
    The `objective` says how to count the damage, as in `optimize`.

    >>> from wqlab import data_path
    >>> from wqlab.dilution import Release, read_case
    >>> case = read_case(data_path("dilution/jijia"))
    >>> simulate(case, [Release("Drăcșani", open_h=54, close_h=72)]).peak_mg_l < simulate(case).peak_mg_l / 4
    True
    """
    case = freeze(case)
    asked = as_schedule(case, schedule)
    if (schedule := within_volumes(case, asked)) != asked:
        warn(
            "A reservoir runs out of usable water, so its gate is shut early. The outcome's schedule shows when."
        )
    goal, model = Goal.of(case, objective), model_of(case)
    cells, network, stations = model.cells, model.network, slice(model.stations)
    depth_m = network.depth_m[cells["is_way"]].max()
    if depth_m > _DEEPEST_M and cells.is_surveyed and not cells["weir"].any():
        template = "The base flow makes {stem} {depth:.0f} deep. Are the inflows in m³/s?"
        warn(sentence(template, stem=case.main_stem, depth=Quantity(depth_m, "m")))
    every = math.ceil(min(len(model.spilt_g), 1.5 * len(model.no_action)) / _PICTURE)
    every = max(every, math.ceil(len(model.spilt_g) * len(network.depth_m) / _MOST_VALUES))
    releases = model.releases(case, schedule)
    found = model.whole_run(releases, every)
    way = np.flatnonzero(cells["is_way"])[:: math.ceil(cells["is_way"].sum() / _PICTURE)]

    def by_station(values: np.ndarray) -> pd.DataFrame:
        hours = pd.Index(model.edges_h[1 : len(values) + 1], name="hour")
        return pd.DataFrame(values[:, stations].copy(), hours, list(case.stations.station))

    mg_l, flows = by_station(found.mg_l), by_station(found.flows_m3_s)
    flows.loc[:, ~cells.weights[stations].any(axis=1)] = np.nan  # nothing that we model passes them
    volume, peaks = volume_of(case, schedule), mg_l.max().to_numpy()
    _warn_if_cut_short(case, peaks, found.state)
    _warn_of_harm(case, schedule, found.overload)
    damage_cost = float(
        goal.damage(peaks, hours_over(mg_l.to_numpy(), goal.limit_mg_l, model.step_h))
    )
    released_m3 = releases[:, : len(mg_l)].sum() * network.step_s
    return Outcome(
        _case=case,
        schedule=schedule,
        total_cost=volume * case.water_price_per_m3 + damage_cost,
        water_cost=volume * case.water_price_per_m3,
        damage_cost=damage_cost,
        peak_mg_l=float(peaks.max()),
        volume_m3=volume,
        concentrations=mg_l,
        no_action=by_station(model.no_action),
        flows=flows,
        plume=pd.DataFrame(
            found.frames[:, 0, way],
            mg_l.index[every - 1 :: every],
            pd.Index(distance_axis(case)[0][way], name="km"),
        ),
        water_error=float(
            (found.water_m3 - released_m3)
            / (len(mg_l) * network.step_s * network.flow_m3_s.max() + released_m3)
        ),
        pollutant_error=float(found.pollutant_g / model.spilt_g.sum() / cells["source"].sum() - 1),
        objective=goal.objective,
    )


def _warn_of_harm(case: Case, schedule: Schedule, overload: float) -> None:
    if overload > 1.001:
        warn(
            f"The releases take a reach over its safe flow: they add {overload:.3g} times what it can take."
        )
    if names := too_sudden(case, schedule):
        warn(
            f"The flow from {listing(names)} changes faster than its max_hourly_change_m3_s allows."
        )
    course, used = case.course, {release.reservoir for release in schedule}
    fouled = [
        name
        for name, entries in zip(case.dams, course.gates, strict=True)
        if name in used and entries and course.tops_m[entries[0].branch] + entries[0].metres > 1
    ]
    if fouled:
        warn(
            f"The plume passes {listing(fouled)} itself. Its water is taken as clean, "
            "so check that before releasing it."
        )


def _warn_if_cut_short(case: Case, peaks_mg_l: np.ndarray, final: np.ndarray) -> None:
    """The outcome also reports the river with no action, so that plume must have passed too."""
    model, limit = model_of(case), case.intakes.limit_mg_l.to_numpy()
    waiting = np.zeros(len(peaks_mg_l), dtype=bool)
    for peaks, to_come in (
        (peaks_mg_l, model.still_to_come(final)),
        (model.no_action.max(axis=0), model.still_to_come(model.idle.state)),
    ):
        waiting |= to_come > np.clip(_PASSED * peaks, _NOTHING * limit, limit)
    if names := list(case.stations.station[waiting]):
        warn(
            f"The run ends at hour {case.horizon_h:g}, before the plume has passed {listing(names, len(names))}. "
            f"The peak and the hours above the limit may be too low there. {longer_run(case)}"
        )
