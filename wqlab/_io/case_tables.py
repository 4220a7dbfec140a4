"""What a case folder or a basin says about its river, beside the river's own tables.

`read_river` opens any study's folder. These declarations tell it which of the other tables name
places, bring water or say where tributaries join, so that it need not know what their rows are.
"""

from typing import NamedTuple


class PlaceTable(NamedTuple):
    """A table whose rows are places on the river."""

    name: str
    label: str  # the column of their names
    adds_flow: bool = False  # whether a row's `flow_m3_s` joins the river there


PLACE_TABLES = (
    PlaceTable("places", "place"),
    PlaceTable("stations", "station"),
    PlaceTable("points", "point"),
    PlaceTable("dischargers", "discharger", adds_flow=True),
)

# A row of this table may stand at the head of a `tributary`, and give the `joins_km` of that.
TRIBUTARY_TABLE = PlaceTable("reservoirs", "reservoir")

# Allocation's rates and standards
_RATES_AND_STANDARDS = (
    "decay_per_day",
    "reaeration_per_day",
    "velocity_exponent",
    "depth_exponent",
    "velocity_noise",
    "reaeration_noise",
    "settling_per_day",
    "bod_load_mg_l_day",
    "benthic_mg_l_day",
    "photosynthesis_mg_l_day",
    "nitrification_per_day",
    "reaeration_factor",
    "weir_aeration",
    "standard_mg_l",
    "ammonia_standard_mg_l",
)
# Allocation's inflows, loads and settings
_LOADS_AND_SETTINGS = (
    "inflow",
    "oxygen_mg_l",
    "bod_mg_l",
    "bod5_mg_l",
    "ammonia_mg_l",
    "bod_kg_day",
    "bod5_kg_day",
    "ammonia_kg_day",
    "bod_ratio",
    "removal_today",
    "ammonia_removal_today",
    "cost_unit",
    "temperature_c",
    "elevation_m",
    "saturation_mg_l",
)
# Dilution's gates and intakes
_GATES_AND_INTAKES = (
    "usable_volume_m3",
    "closed_level_m",
    "open_level_m",
    "max_flow_m3_s",
    "max_hourly_change_m3_s",
    "limit_mg_l",
    "max_damage",
    "max_damage_mg_l",
    "cost_per_h",
)

# The studies read these columns, so a river skips them without a warning.
STUDY_COLUMNS = (*_RATES_AND_STANDARDS, *_LOADS_AND_SETTINGS, *_GATES_AND_INTAKES)
