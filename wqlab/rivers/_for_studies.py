"""All that a study may take from `rivers`, beyond its public names.

A study imports from this module or from `wqlab.rivers`, and from nowhere else in the package. A
test holds it to that, so everything behind these names can change without touching a study.

The model
    `ReachNetwork` is what every solver starts from. `Location` is a place on it, and `Spill` a
    source, whose mass gives an `exposure_mg_l_h`. `FlowPaths` carries one spill to some places by
    the forecast's solver, and `reach_posterior` says how uncertain that is. `relations` has the
    geometry of a channel, and `downstream_order` sorts any table of reaches. `Lakes` says which
    lake a node is in, if not `NO_LAKE`, and gives the `Crossings` of a spill there.
    `is_reached_from` says where a spill goes, by the flowlines or across a lake.
A spill
    `spilt_mass_kg` takes a mass or a volume. `read_rates` gives a mass with its `SourceHistory`.
A river
    A user gives one as a `RiverLike`. `as_edited` takes in any edits to its `editable_tables`.
    `reach_kinds` tells its pools and dry reaches. `scale_flows` gives it other flows, and
    `extreme_months` are its driest and wettest.
Places
    A user gives them as a `PlaceLike` or `PlacesLike`, or as the rows of a table. `locate_place`,
    `locate_all` and `locate_rows` find them. `with_locations` and `with_place_rows` name them on
    the river, `describe_locations` and `flow_at` describe them, and `draw_river` marks them.
    `head_of` finds where a stream begins. `describe_snapped` says where points were put.
A study's tables
    `Streams` is a river along chainages, if its table `has_chainage`. `reach_label` names its
    reaches, and `as_point_inflows` spreads an inflow along one. Any other river comes from
    `read_case_river`, has a `main_stem`, and takes no table of inflows (`refuse_inflows`).
    `read_reaches`, `read_places` and `read_readings` read one table each, and `with_hours` counts
    readings' times from the spill. `columns` and `gauges` are what a study's tables share.
"""

from wqlab.rivers import _gauges as gauges
from wqlab.rivers import _relations as relations
from wqlab.rivers._graph import downstream_order
from wqlab.rivers._lakes import NO_LAKE, Crossings, Lakes
from wqlab.rivers._network import ReachNetwork
from wqlab.rivers._paths import FlowPaths, is_reached_from
from wqlab.rivers._place_table import describe_snapped
from wqlab.rivers._places import Location, PlaceLike, PlacesLike, describe_locations
from wqlab.rivers._read import columns
from wqlab.rivers._read.chainage import as_point_inflows, reach_label
from wqlab.rivers._read.reaches import read_reaches
from wqlab.rivers._read.rows import head_of, locate_rows, main_stem, read_places, with_place_rows
from wqlab.rivers._read.sources import RiverLike, has_chainage, read_case_river, refuse_inflows
from wqlab.rivers._read.streams import Streams
from wqlab.rivers._readings import read_readings, with_hours
from wqlab.rivers._river import (
    as_edited,
    draw_river,
    editable_tables,
    extreme_months,
    flow_at,
    locate_all,
    locate_place,
    reach_kinds,
    scale_flows,
    with_locations,
)
from wqlab.rivers._source import SourceHistory, read_rates, spilt_mass_kg
from wqlab.rivers._spill import Spill, exposure_mg_l_h
from wqlab.rivers._uncertainty.inference import ReachPosterior, reach_posterior

__all__ = [
    "NO_LAKE",
    "Crossings",
    "FlowPaths",
    "Lakes",
    "Location",
    "PlaceLike",
    "PlacesLike",
    "ReachNetwork",
    "ReachPosterior",
    "RiverLike",
    "SourceHistory",
    "Spill",
    "Streams",
    "as_edited",
    "as_point_inflows",
    "columns",
    "describe_locations",
    "describe_snapped",
    "downstream_order",
    "draw_river",
    "editable_tables",
    "exposure_mg_l_h",
    "extreme_months",
    "flow_at",
    "gauges",
    "has_chainage",
    "head_of",
    "is_reached_from",
    "locate_all",
    "locate_place",
    "locate_rows",
    "main_stem",
    "reach_kinds",
    "reach_label",
    "reach_posterior",
    "read_case_river",
    "read_places",
    "read_rates",
    "read_reaches",
    "read_readings",
    "refuse_inflows",
    "relations",
    "scale_flows",
    "spilt_mass_kg",
    "with_hours",
    "with_locations",
    "with_place_rows",
]
