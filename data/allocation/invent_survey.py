"""Write `alder_creek_survey.csv`: the model's values at other rates, with noise.

No river was measured.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from wqlab import allocation

HERE = Path(__file__).parent
TRUE_RATES = {"decay_per_day": 0.22, "nitrification_per_day": 0.45, "reaeration_factor": 1.2}
TEMPERATURE_C = 21
STATION_KM = [4, 8, 13, 18, 23, 28, 34, 41, 47, 52, 58, 65, 72, 79, 85]


def true_concentrations(inflows):
    """Return BOD, ammonia and oxygen by station, with the dischargers treating as they do today."""
    folder = HERE / "alder_creek"
    tables = {name: folder / f"{name}.csv" for name in ("reaches", "dischargers", "technologies")}
    tables["inflows"] = inflows
    tables["settings"] = {"temperature_c": TEMPERATURE_C} | TRUE_RATES
    basin = allocation.read_basin(tables)

    bod_and_ammonia_removals = [list(basin.dischargers.removal_today), 0]
    profile = basin.concentrations(bod_and_ammonia_removals, km=STATION_KM, scenarios=1)
    return profile.iloc[0].unstack(0)


def survey(seed=0):
    """Return a survey of a day on which the gauge was at its median low flow."""
    basin = allocation.read_basin(HERE / "alder_creek")
    headwater_m3_s = basin.hydrology.loc["Alder", "median"]
    flows_m3_s = [headwater_m3_s, 0.35 * headwater_m3_s, -0.6]  # headwater, spring and canal
    true = true_concentrations(basin.inflows.assign(gauge="", factor=1, flow_m3_s=flows_m3_s))

    rng = np.random.default_rng(seed)
    oxygen_noise, bod_noise, ammonia_noise = rng.standard_normal((3, len(STATION_KM)))
    readings = {
        "oxygen_mg_l": (true.oxygen_mg_l + 0.15 * oxygen_noise).round(1),
        "bod_mg_l": (true.bod_mg_l * (1 + 0.1 * bod_noise)).round(1),
        "ammonia_mg_l": (true.ammonia_mg_l * (1 + 0.08 * ammonia_noise)).round(2),
    }

    at_first_station = pd.Series({STATION_KM[0]: round(headwater_m3_s, 2)})
    table = pd.DataFrame(readings).assign(temperature_c=TEMPERATURE_C, flow_m3_s=at_first_station)
    return table.reset_index()


if __name__ == "__main__":
    survey().to_csv(HERE / "alder_creek_survey.csv", index=False)
