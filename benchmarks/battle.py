"""Our designs beside four teams' in the Battle of the Water Sensor Networks: Network 1, case A, 5 sensors.

Run `python -m benchmarks.battle`. The teams' designs and scores are recalled from Ostfeld et al. (2008), not read there.
"""

from dataclasses import replace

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
            price = np.inf if quantile is None else np.quantile(impacts.entry_value, quantile)
            own = impacts if quantile is None else replace(impacts, missed=np.full(len(impacts.missed), price))
            yield sensors.place_at_nodes(own, 5, at_most=at_most, time_limit_s=10).sensors


def main():
    options = {"threshold_mg_l": 0, "hazard_mg_l": 0.3, "health": sensors.Health(), "decay_per_day": 0}
    network = SAMPLES / "epanet/BWSN_Network_1.inp"
    events = sensors.simulate_events(network, start_times_min=range(0, 1440, 5), horizon_h=96, **options)
    for team, (junctions, recalled) in RECALLED.items():
        theirs = sensors.battle_scores(events, [f"JUNCTION-{number}" for number in junctions])
        ours = pd.DataFrame(
            {
                ", ".join(d).replace("JUNCTION-", ""): sensors.battle_scores(events, d)
                for d in set(our_designs(events, theirs.Z4))
            }
        )
        worst = (ours[:3].div(theirs[:3], axis=0)).max()
        table = pd.DataFrame({"recalled": recalled, "their design here": theirs, worst.idxmin(): ours[worst.idxmin()]})
        print(
            f"\n{team}: our nearest design is at worst {worst.min():.3f} times theirs.\n{table.T.round(3)}", flush=True
        )


if __name__ == "__main__":
    main()
