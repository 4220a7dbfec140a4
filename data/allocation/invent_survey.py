"""Write `alder_creek_survey.csv`: the model's own values at other rates, with noise. No river was measured."""

from pathlib import Path

import numpy as np
import pandas as pd

from wqlab import allocation

HERE = Path(__file__).parent
TRUE_RATES = {"decay_per_day": 0.22, "nitrification_per_day": 0.45, "reaeration_factor": 1.2}
KM = [4, 8, 13, 18, 23, 28, 34, 41, 47, 52, 58, 65, 72, 79, 85]


def survey(seed=0):
    basin, rng = allocation.read_basin(HERE / "alder_creek"), np.random.default_rng(seed)
    flow = basin.hydrology.loc["Alder", "median"]
    tables = {
        name: HERE / "alder_creek" / f"{name}.csv"
        for name in ("reaches", "dischargers", "technologies")
    }
    tables["inflows"] = basin.inflows.assign(
        gauge="", factor=1, flow_m3_s=[flow, 0.35 * flow, -0.6]
    )
    day = allocation.read_basin(tables | {"settings": {"temperature_c": 21} | TRUE_RATES})
    true = (
        day.concentrations([list(day.dischargers.removal_today), 0], km=KM, scenarios=1)
        .iloc[0]
        .unstack(0)
    )
    noise = rng.standard_normal((3, len(KM)))
    readings = {
        "oxygen_mg_l": (true.oxygen_mg_l + 0.15 * noise[0]).round(1),
        "bod_mg_l": (true.bod_mg_l * (1 + 0.1 * noise[1])).round(1),
        "ammonia_mg_l": (true.ammonia_mg_l * (1 + 0.08 * noise[2])).round(2),
    }
    return (
        pd.DataFrame(readings)
        .assign(temperature_c=21, flow_m3_s=pd.Series({4: round(flow, 2)}))
        .reset_index()
    )


if __name__ == "__main__":
    survey().to_csv(HERE / "alder_creek_survey.csv", index=False)
