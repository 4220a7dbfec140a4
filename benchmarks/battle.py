"""Our designs beside four teams' in the Battle of the Water Sensor Networks: Network 1, case A, 5 sensors.

Run `python -m benchmarks.battle`. The teams' figures are recalled from Ostfeld et al. (2008), and were not read there.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.samples import SAMPLES
from wqlab import sensors

RECALLED = {
    "Berry et al.": ([17, 21, 68, 79, 122], [542, 140, 2459, 0.609]),
    "Dorini et al.": ([10, 31, 45, 83, 118], [1068, 258, 7983, 0.801]),
    "Krause et al.": ([17, 31, 45, 83, 122], [842, 181, 3992, 0.756]),
    "Wu and Walski": ([45, 68, 83, 100, 118], [704, 303, 8406, 0.787]),
}


def our_designs(events, share):
    """Each measure minimised while detecting at least this share. A miss costs as a late detection does."""
    at_most = [(events.impacts("missed"), 1 - share)]
    for measure in ("time", "people", "volume"):
        impacts = events.impacts(measure)
        for quantile in (None, 0.5, 0.75, 0.9):
            price = np.inf if quantile is None else np.quantile(impacts.entries.impact, quantile)
            own = (
                impacts
                if quantile is None
                else replace(impacts, missed=np.full(len(impacts.missed), price))
            )
            yield sensors.place_at_nodes(own, 5, at_most=at_most, time_limit_s=10).sensors


def nearest(events, starts, theirs):
    """By single swaps from each start, the design whose worst score beside theirs is best."""
    costs = np.full((3, len(events.network.nodes), len(events.table)), np.inf)
    for own, measure in zip(costs, ("time", "people", "volume"), strict=True):
        table = events.impacts(measure).table
        own[table.site.cat.codes, table.event.cat.codes] = table.impact

    def means(design):
        least = costs[:, list(design)].min(axis=1)
        is_seen = np.isfinite(least[0])
        return np.append(least[:, is_seen].mean(axis=1), 1 / is_seen.mean())

    @cache
    def ratio(design):
        return (means(design) / goal).max()

    def descend(design):
        swaps = (
            frozenset(design - {out} | {new}) for out in design for new in range(costs.shape[1])
        )
        return descend(best) if ratio(best := min(swaps, key=ratio)) < ratio(design) else design

    goal, *own = (
        frozenset(map(events.network.nodes.index, design)) for design in (theirs, *starts)
    )
    goal = means(goal)
    return [
        [events.network.nodes[k] for k in sorted(min(found, key=ratio))]
        for found in (own, map(descend, own))
    ]


def main():
    options = {
        "threshold_mg_l": 0,
        "hazard_mg_l": 0.3,
        "health": sensors.Health(),
        "decay_per_day": 0,
    }
    network = SAMPLES / "epanet/BWSN_Network_1.inp"
    events = sensors.simulate_events(
        network, start_times_min=range(0, 1440, 5), horizon_h=96, **options
    )
    for team, (junctions, recalled) in RECALLED.items():
        theirs = [f"JUNCTION-{number}" for number in junctions]
        rows = {
            "recalled": recalled,
            "their design here": list(own := sensors.battle_scores(events, theirs)),
        }
        found = nearest(events, sorted(set(our_designs(events, own.Z4))), theirs)
        for name, design in zip(("ours", "after swaps"), found, strict=True):
            rows[f"{name}: {' '.join(design).replace('JUNCTION-', '')}"] = list(
                sensors.battle_scores(events, design)
            )
        print(f"\n{team}\n{pd.DataFrame(rows, own.index).T.round(3)}", flush=True)


if __name__ == "__main__":
    main()
