"""Our designs beside four teams' in the Battle of the Water Sensor Networks.

The case is Network 1, case A, with 5 sensors. Run `python -m benchmarks.battle`. The teams' figures
are recalled from Ostfeld et al. (2008), and were not read there.
"""

from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.samples import SAMPLES
from wqlab import sensors

N_SENSORS = 5
MEASURES = ("time", "people", "volume")  # of Z1, Z2 and Z3


class BattleEntry(NamedTuple):
    junctions: list[int]
    scores: list[float]  # Z1 to Z4


RECALLED = {
    "Berry et al.": BattleEntry([17, 21, 68, 79, 122], [542, 140, 2459, 0.609]),
    "Dorini et al.": BattleEntry([10, 31, 45, 83, 118], [1068, 258, 7983, 0.801]),
    "Krause et al.": BattleEntry([17, 31, 45, 83, 122], [842, 181, 3992, 0.756]),
    "Wu and Walski": BattleEntry([45, 68, 83, 100, 118], [704, 303, 8406, 0.787]),
}


def our_designs(events, detected_share):
    """Yield designs that minimise each measure, while they detect at least this share of events.

    The Battle's scores leave out missed events. So besides its true impact, a miss is also tried at
    the cost of a late detection: a quantile of the detected impacts.
    """
    at_most = [(events.impacts("missed"), 1 - detected_share)]
    for measure in MEASURES:
        impacts = events.impacts(measure)
        variants = [impacts]
        for quantile in (0.5, 0.75, 0.9):
            penalty = np.quantile(impacts.entries.impact, quantile)
            variants.append(replace(impacts, missed=np.full(len(impacts.missed), penalty)))

        for variant in variants:
            plan = sensors.place_at_nodes(variant, N_SENSORS, at_most=at_most, time_limit_s=10)
            yield plan.sensors


def dense_impacts(events):
    """Return the impacts as [measure, node, event], with inf where a node misses an event."""
    dense = np.full((len(MEASURES), len(events.network.nodes), len(events.table)), np.inf)
    for matrix, measure in zip(dense, MEASURES, strict=True):
        table = events.impacts(measure).table
        matrix[table.site.cat.codes, table.event.cat.codes] = table.impact
    return dense


def closest_designs(events, starts, their_sensors):
    """Return the best of the `starts`, and the best that single swaps lead to from any of them.

    A design is judged by the worst of its four scores, each as a ratio to that of `their_sensors`.
    """
    nodes = events.network.nodes
    impacts = dense_impacts(events)

    def as_design(labels):
        return frozenset(map(nodes.index, labels))

    def as_labels(design):
        return [nodes[node] for node in sorted(design)]

    def scores(design):
        """Return Z1, Z2, Z3 and 1 / Z4, so that lower is better in all."""
        lowest = impacts[:, list(design)].min(axis=1)
        is_detected = np.isfinite(lowest[MEASURES.index("time")])
        return np.append(lowest[:, is_detected].mean(axis=1), 1 / is_detected.mean())

    their_scores = scores(as_design(their_sensors))

    @cache
    def worst_ratio(design):
        return (scores(design) / their_scores).max()

    def after_swaps(design):
        while True:
            swaps = product(design, range(len(nodes)))
            best = min(((design - {old}) | {new} for old, new in swaps), key=worst_ratio)
            if not worst_ratio(best) < worst_ratio(design):
                return design
            design = best

    designs = [as_design(labels) for labels in starts]
    best_start = min(designs, key=worst_ratio)
    best_swapped = min(map(after_swaps, designs), key=worst_ratio)
    return {"ours": as_labels(best_start), "after swaps": as_labels(best_swapped)}


def main():
    events = sensors.simulate_events(
        SAMPLES / "epanet/BWSN_Network_1.inp",
        start_times_min=range(0, 1440, 5),
        horizon_h=96,
        threshold_mg_l=0,
        hazard_mg_l=0.3,
        health=sensors.Health(),
        decay_per_day=0,
    )
    for team, entry in RECALLED.items():
        their_sensors = [f"JUNCTION-{number}" for number in entry.junctions]
        their_scores = sensors.battle_scores(events, their_sensors)
        rows = {"recalled": entry.scores, "their design here": list(their_scores)}

        starts = sorted(set(our_designs(events, their_scores.Z4)))
        for name, design in closest_designs(events, starts, their_sensors).items():
            junctions = " ".join(design).replace("JUNCTION-", "")
            rows[f"{name}: {junctions}"] = list(sensors.battle_scores(events, design))

        table = pd.DataFrame(rows, their_scores.index).T.round(3)
        print(f"\n{team}\n{table}", flush=True)


if __name__ == "__main__":
    main()
