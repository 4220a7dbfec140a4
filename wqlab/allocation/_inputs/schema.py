"""The columns of a basin's tables and of a survey, with their defaults, ranges and other names.

Most tables have two lists. A misspelt heading may be taken for a column of the first. The `EXTRA`
columns are looked for only by name, so that a user's unrelated column is never taken for one.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._io.folder import CaseFolder
from wqlab._io.headers import ANY_UNIT, Column
from wqlab._io.tables import without_empty
from wqlab.rivers._for_studies import columns, gauges

_ULTIMATE_BOD_ALIASES = ("cbod", "cbodu", "bodu", "ultimate bod")
_FIVE_DAY_BOD_ALIASES = ("cbod5", "bod 5", "five day bod", "5 day bod")
_AMMONIA_ALIASES = (
    "total ammonia",
    "effluent ammonia",
    "ammonia n",
    "ammonia as n",
    "ammonia nitrogen",
    "tan",
    "nh3",
    "nh3 n",
    "nh3 as n",
    "nh4",
    "nh4 n",
    "ammonium",
    "ammonium n",
)


def _share(name: str, default: float, *aliases: str) -> Column:
    """Return a column of shares from 0 to 1, which may also be written as percentages."""
    return Column(name, default=default, minimum=0, maximum=1, unit="1", aliases=aliases)


def _amount(name: str, *aliases: str) -> Column:
    """Return a column of amounts that cannot be negative, and that are NaN where not given."""
    return Column(name, default=np.nan, minimum=0, aliases=aliases)


_BOD = _amount("bod_mg_l", *_ULTIMATE_BOD_ALIASES)
_BOD5 = _amount("bod5_mg_l", *_FIVE_DAY_BOD_ALIASES)
_AMMONIA = _amount("ammonia_mg_l", *_AMMONIA_ALIASES)
_OXYGEN = _amount("oxygen_mg_l", "do", "dissolved oxygen", "o2", "effluent do", "do conc")
_BOD_RATIO = Column(
    "bod_ratio",
    default=np.nan,
    minimum=1,
    maximum=20,
    aliases=("f ratio", "ultimate to five day ratio"),
)

REACH = Column("reach", "label", default="")
CHAINAGE = [REACH, Column("start_km"), Column("end_km")]

RATES = [
    Column("decay_per_day", default=np.nan, above=0, maximum=20),
    _amount("reaeration_per_day"),
    Column("velocity_exponent", default=0.4, minimum=0, maximum=1),
    Column("depth_exponent", default=0.4, minimum=0, maximum=1),
    _share("velocity_noise", 0.0),
    _share("reaeration_noise", 0.0),
    Column("settling_per_day", default=0.0, minimum=0),
    Column("bod_load_mg_l_day", default=0.0, minimum=0),
    Column("benthic_mg_l_day", default=0.0, minimum=0),
    Column("photosynthesis_mg_l_day", default=0.0),
]
EXTRA_RATES = [
    Column("nitrification_per_day", default=np.nan, minimum=0, maximum=20),
    Column("reaeration_factor", default=np.nan, above=0),
    Column("weir_aeration", default=np.nan, minimum=0, maximum=3),
    _amount("standard_mg_l", "oxygen standard", "do standard"),
    Column("ammonia_standard_mg_l", default=np.nan, above=0, aliases=("nh3 standard",)),
]
# The same columns in the tables of settings and of rates, where an empty cell overrides nothing.
RATE_OVERRIDES = [replace(rate, default=np.nan) for rate in (*RATES, *EXTRA_RATES)]

INFLOWS = [
    Column("inflow", "label", default=""),
    columns.KM,
    Column("gauge", "label", default=""),
    Column("factor", default=1.0, above=0, unit="1"),
    Column("flow_m3_s", default=np.nan, aliases=("q", "discharge")),
    _BOD,
    _OXYGEN,
]
EXTRA_INFLOWS = [Column("end_km", default=np.nan), _BOD5, _AMMONIA]

DISCHARGERS = [
    Column("discharger", "label", unique=True),
    columns.KM,
    _amount("bod_kg_day", "bod load", *_ULTIMATE_BOD_ALIASES),
    Column(
        "flow_m3_s",
        default=0.0,
        minimum=0,
        aliases=("q", "discharge", "effluent", "effluent flow"),
    ),
    _OXYGEN,
]
EXTRA_DISCHARGERS = [
    _BOD,
    _BOD5,
    _AMMONIA,
    _BOD_RATIO,
    _amount("bod5_kg_day", *_FIVE_DAY_BOD_ALIASES, "bod5 load"),
    _amount("ammonia_kg_day", *_AMMONIA_ALIASES, "ammonia load"),
    _share("removal_today", 0.0, "current removal", "bod removal today"),
    _share("ammonia_removal_today", 0.0, "current ammonia removal"),
]

TECHNOLOGIES = [
    Column("discharger", "label"),
    _share("removal", np.nan, "bod removal"),
    Column("cost", minimum=0, unit=ANY_UNIT),
    Column("technology", "label", default=""),
]
EXTRA_TECHNOLOGIES = [
    _BOD,
    _BOD5,
    _AMMONIA,
    _share("ammonia_removal", np.nan, "nh3 removal", "nh3 n removal"),
]

POINTS = [Column("point", "label", unique=True), columns.KM]

SETTINGS = [
    Column("cost_unit", "label", default=""),
    Column("first_year", default=-np.inf),
    Column("last_year", default=np.inf),
    Column("first_month", default=np.nan, minimum=1, maximum=12),
    Column("last_month", default=np.nan, minimum=1, maximum=12),
    gauges.TEMPERATURE_COLUMN,
    Column("elevation_m", default=0.0, minimum=-500, maximum=6000, aliases=("altitude", "elev")),
    Column("saturation_mg_l", default=np.nan, above=0),
]
# Extra settings. Without the prefix "background_", their names are the fields of `Background`.
BACKGROUND = [
    _amount("background_bod_mg_l"),
    _amount("background_ammonia_mg_l"),
    _amount("background_oxygen_mg_l"),
    Column("flow_factor", default=np.nan, above=0, unit="1"),
    Column("gauge", "label", default=""),
    Column("gauge_at", "label", default=""),
    _BOD_RATIO,
]

SURVEY = [
    Column("station", "label", default="", aliases=("point", "site", "name")),
    Column("survey", "label", default="", aliases=("date", "day", "sample date")),
    Column("km", default=np.nan),
    _BOD,
    _BOD5,
    _AMMONIA,
    replace(_OXYGEN, maximum=30),
    gauges.TEMPERATURE_COLUMN,
    Column("flow_m3_s", default=np.nan, above=0, aliases=("q", "discharge")),
]
EXTRA_SURVEY = [_BOD_RATIO]


def read_place_table(
    tables: CaseFolder,
    name: str,
    usual: list[Column],
    extra: list[Column],
    *,
    is_required: bool = False,
) -> pd.DataFrame:
    """Read a table whose rows are places on the river, in any of the ways of saying where."""
    place_columns = [column for column in columns.PLACE if column not in usual]
    read = tables.table if is_required else tables.optional
    table = read(name, usual, [*extra, *place_columns])
    return without_empty(table, [column.name for column in usual])
