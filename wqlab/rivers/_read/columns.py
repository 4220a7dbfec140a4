"""The columns of a river's tables. A study's tables use them too, to say where their rows are."""

from dataclasses import replace

import numpy as np

from wqlab._io.headers import Column
from wqlab.rivers._relations import FASTEST_M_S
from wqlab.rivers._river import MONTHS

_NONE = np.nan
ROUGHEST = 0.5
ROUGHNESS = Column("manning_n", default=_NONE, above=0, maximum=ROUGHEST, aliases=("mannings n",))
JOINS = [
    Column("reach", "label", unique=True),
    Column("upstream", "label", aliases=("from node", "from")),
    Column("downstream", "label", aliases=("to node", "to")),
    Column("length_m", above=0),
]
HYDRAULICS = [
    Column("flow_m3_s", default=_NONE, minimum=0, aliases=("q", "discharge")),
    Column("slope", default=_NONE, minimum=0, maximum=1, unit="1", aliases=("bed slope",)),
    Column("width_m", default=_NONE, above=0, aliases=("bottom width",)),
    Column("depth_m", default=_NONE, above=0),
    Column("velocity_m_s", default=_NONE, above=0, maximum=FASTEST_M_S),
    ROUGHNESS,
    Column("side_slope", default=_NONE, minimum=0, unit="h:v", aliases=("bank slope",)),
    Column("drainage_km2", default=_NONE, above=0, aliases=("drainage area",)),
    Column("dispersion_m2_s", default=_NONE, minimum=0),
    Column("storage_ratio", default=_NONE, minimum=0, unit="1"),
    Column("exchange_per_h", default=_NONE, minimum=0),
    Column("mean_flow_m3_s", default=_NONE, above=0, aliases=("mean annual flow",)),
    Column("pool_volume_m3", default=_NONE, above=0),
    Column("weir_height_m", default=_NONE, above=0, maximum=100, aliases=("weir",)),
    Column("weir_width_m", default=_NONE, above=0, aliases=("crest width", "crest length")),
    Column("safe_flow_m3_s", default=_NONE, above=0, aliases=("bankfull flow",)),
    Column("kind", "label", default=""),
]
# These are known by their exact names alone, so that no column of a user's own is taken for a slip of one.
RARE = [
    Column("stream", "label", default=""),
    *(Column(name, default=_NONE) for name in ("start_km", "end_km")),
    *(
        Column(name, default=_NONE, minimum=0)
        for name in (*MONTHS, "peak_speed_m_s", "velocity_error", "spread_error")
    ),
    Column("basis", "label", default=""),
    Column("line", "label", default=""),
]

# Where a row is
STREAM = Column("stream", "label", default="", aliases=("river",))
KM = Column("km", default=np.nan)
FLOW = replace(HYDRAULICS[0], minimum=None)
LOCATION = [
    *(Column(name, "label", default="") for name in ("node", "reach")),
    Column("fraction", default=np.nan, minimum=0, maximum=1),
    STREAM,
    KM,
    Column("longitude", default=np.nan, minimum=-180, maximum=180, aliases=("lon", "long")),
    Column("latitude", default=np.nan, minimum=-90, maximum=90, aliases=("lat",)),
]
PLACE = [Column("place", "label", default=""), *LOCATION]

# Where a stream ends: in its own reaches' rows, or in the rows of a table of places on tributaries
JOINS_STREAM = [Column("joins", "label", default=""), Column("joins_km", default=np.nan)]
ON_TRIBUTARY = [Column("tributary", "label", default=""), Column("joins_km", default=np.nan)]
