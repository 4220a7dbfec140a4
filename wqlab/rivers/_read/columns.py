"""The columns of a river's tables. A study's tables use them too, to say where a row is."""

from dataclasses import replace

import numpy as np

from wqlab._io.headers import Column
from wqlab.rivers._relations import MAX_VELOCITY_M_S
from wqlab.rivers._river import MONTHLY_FLOWS

HEADER_SEARCH_ROWS = 20  # a header is looked for in this many rows from the top
MAX_MANNING_N = 0.5  # a larger value is probably Strickler's 1/n

UPSTREAM = Column("upstream", "label", aliases=("from node", "from"))
TOPOLOGY = [
    Column("reach", "label", unique=True),
    UPSTREAM,
    Column("downstream", "label", aliases=("to node", "to")),
    Column("length_m", above=0),
]

_REACH_FLOW = Column("flow_m3_s", default=np.nan, minimum=0, aliases=("q", "discharge"))
HYDRAULICS = [
    _REACH_FLOW,
    Column("slope", default=np.nan, minimum=0, maximum=1, unit="1", aliases=("bed slope",)),
    Column("width_m", default=np.nan, above=0, aliases=("bottom width",)),
    Column("depth_m", default=np.nan, above=0),
    Column("velocity_m_s", default=np.nan, above=0, maximum=MAX_VELOCITY_M_S),
    Column("manning_n", default=np.nan, above=0, maximum=MAX_MANNING_N, aliases=("mannings n",)),
    Column("side_slope", default=np.nan, minimum=0, unit="h:v", aliases=("bank slope",)),
    Column("drainage_km2", default=np.nan, above=0, aliases=("drainage area",)),
    Column("dispersion_m2_s", default=np.nan, minimum=0),
    Column("storage_ratio", default=np.nan, minimum=0, unit="1"),
    Column("exchange_per_h", default=np.nan, minimum=0),
    Column("mean_flow_m3_s", default=np.nan, above=0, aliases=("mean annual flow",)),
    Column("pool_volume_m3", default=np.nan, above=0),
    Column("weir_height_m", default=np.nan, above=0, maximum=100, aliases=("weir",)),
    Column("weir_width_m", default=np.nan, above=0, aliases=("crest width", "crest length")),
    Column("safe_flow_m3_s", default=np.nan, above=0, aliases=("bankfull flow",)),
    Column("kind", "label", default=""),
]

# These are known by their exact names alone, so that no other column of a user's is taken for a
# misspelling of one. Most are written by `River.save`.
EXACTLY_NAMED = [
    Column("stream", "label", default=""),
    Column("start_km", default=np.nan),
    Column("end_km", default=np.nan),
    *(Column(name, default=np.nan, minimum=0) for name in MONTHLY_FLOWS),
    Column("peak_speed_m_s", default=np.nan, minimum=0),  # Jobson's velocity at the mean flow
    Column("flow_error", default=np.nan, minimum=0),  # of a flow that was estimated from another
    Column("velocity_error", default=np.nan, minimum=0),
    Column("spread_error", default=np.nan, minimum=0),
    Column("velocity_power", default=np.nan, minimum=0, maximum=1),  # of the flow
    Column("velocity_power_error", default=np.nan, minimum=0),
    Column("scaled_by", default=np.nan, above=0),  # its flow, over that for which it was described
    # What is taken out at its top. Where it is given, even as 0, no fall in flow is a withdrawal.
    Column("stated_withdrawal_m3_s", default=np.nan, minimum=0),
    Column("basis", "label", default=""),  # the origin of its coefficients, if not "given"
    Column("flowline_type", "label", default=""),  # "canal", "pipeline" or "water body"
    Column("line", "label", default=""),  # its shape on a map, as WKT
]

# Where a row is
STREAM = Column("stream", "label", default="", aliases=("river",))
KM = Column("km", default=np.nan)
FLOW = replace(_REACH_FLOW, minimum=None)  # of an inflow, which is negative for a withdrawal
LOCATION = [
    Column("node", "label", default=""),
    Column("reach", "label", default=""),
    Column("fraction", default=np.nan, minimum=0, maximum=1),
    STREAM,
    KM,
    Column("longitude", default=np.nan, minimum=-180, maximum=180, aliases=("lon", "long")),
    Column("latitude", default=np.nan, minimum=-90, maximum=90, aliases=("lat",)),
]
PLACE = [Column("place", "label", default=""), *LOCATION]

# Where a stream ends: in the rows of its reaches, or in a table of places on tributaries
JOINS_STREAM = [Column("joins", "label", default=""), Column("joins_km", default=np.nan)]
ON_TRIBUTARY = [Column("tributary", "label", default=""), Column("joins_km", default=np.nan)]
