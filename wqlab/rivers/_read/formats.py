"""The data sets whose flowlines wqlab knows: how to recognise each, and what its headings mean.

To add one, write a `FlowlineFormat` and list it in `FORMATS`. A table has the first format whose
`signs` it shows, and only that format's headings apply. So two formats may give one heading, such
as `length` or `COMID`, different meanings.

A heading may stand for any of `COLUMNS` in `fields.py`, with its unit unless that is SI. Whatever a
change of heading cannot express, such as NHDPlus's code for a lake, is a step of `read_flowlines`.
"""

from collections.abc import Mapping, Set
from typing import NamedTuple

# The types of flowline. Any other is an ordinary channel.
CANAL = "canal"
PIPELINE = "pipeline"
WATER_BODY = "water body"  # a path across a lake or along a wide river: the map does not say which
LAKE = "lake"
TIDAL = "tidal"
CHANNEL = "channel"  # the map says that it is none of the others
NO_CHANNEL = "no channel"  # a coastline, or a structure


class FlowlineFormat(NamedTuple):
    """One data set's fields. Write them as `column_key` does: lower case, with no punctuation.

    Attributes
    ----------
    signs : list of str
        Groups of headings, with spaces between. A table must have all those of any one group.
    headings : mapping of str to str
        wqlab's heading for each that is read. Of two for one column, the earlier is preferred.
    unused : str
        A regular expression for the beginnings of its other fields, which are skipped in silence.
    types : mapping of str to str
        The type of flowline for each value of the column `type`.
    """

    signs: list[str]
    headings: Mapping[str, str]
    unused: str = ""
    types: Mapping[str, str] = {}


_NHDPLUS_HEADINGS = {
    "comid": "reach",
    "nhdplusid": "reach",
    "nhdpluscomid": "reach",
    "permanentidentifier": "reach",
    "permanent": "reach",  # as a shapefile cuts it short
    "fromnode": "upstream",
    "tonode": "downstream",
    "tocomid": "next",
    "hydroseq": "sequence",
    "dnhydroseq": "next_sequence",
    "dnminorhyd": "minor_sequence",
    "gnisname": "stream",
    "lengthkm": "length (km)",
    "totdasqkm": "drainage_km2",
    "totaldrainageareasqkm": "drainage_km2",
    "areasqkm": "local_area_km2",
    "qema": "mean flow (cfs)",
    "q0001e": "mean flow (cfs)",  # in older exports
    **{f"qe{month:02}": f"flow {month:02} (cfs)" for month in range(1, 13)},
    "vema": "peak speed (ft/s)",  # it is Jobson's velocity of a plume's peak
    "v0001e": "peak speed (ft/s)",  # in older exports
    "totma": "residence (days)",
    "divergence": "divergence",
    "tidal": "tidal",
    "ftype": "type",
    "fcode": "type",
    "wbareatype": "wbareatype",
    "wbareacomi": "water_body",
    "wbareacomid": "water_body",
    "wbareapermanentidentifier": "water_body",
    "wbareaper": "water_body",
    "lakefract": "lakefract",
}
_HYDRORIVERS_HEADINGS = {
    "hyrivid": "reach",
    "nextdown": "next",
    "lengthkm": "length (km)",
    "uplandskm": "drainage_km2",
    "catchskm": "local_area_km2",
    "disavcms": "mean_flow_m3_s",
}

# The headings of these two do not clash, and a table may mix them.
NHDPLUS = FlowlineFormat(  # V2 and HR, and the NLDI's lines
    signs=["comid", "nhdplusid", "nhdpluscomid", "reachcode ftype", "reachcode fcode"],
    headings=_NHDPLUS_HEADINGS | _HYDRORIVERS_HEADINGS,
    unused=(
        r"[qv][a-g](ma|\d\d|incr|nav)|[qv](incr)?0001|qgadj|qgnav|gage|smgage|areaq|(temp|ppt|pet)0001"
        r"|qloss|qg0001|fdate|resolution|gnis|reachcode|flowdir|stream(leve|orde|calc)|levelpath"
        r"|path(length|time)|travtime|terminal|arbolate|startflag|dn(level|drain)|up(level|hydro)"
        r"|(from|to)meas|rtndiv|outdiv|div(da|effect)|[vr]pu|hw(node|type)|(max|min)elev|elevfixed"
        r"|slopelen|surfarea|rareahload|enabled|thinner|statusflag|mainpath|innetwork|visibility"
    ),
    types={
        **dict.fromkeys(["canalditch", "336"], CANAL),
        **dict.fromkeys(["pipeline", "428", "undergroundconduit", "420"], PIPELINE),
        **dict.fromkeys(["artificialpath", "558"], WATER_BODY),
        **dict.fromkeys(["streamriver", "460", "connector", "334"], CHANNEL),
        **dict.fromkeys(["coastline", "566"], NO_CHANNEL),
    },
)

USGS_3DHP = FlowlineFormat(
    signs=["id3dhp"],
    headings={
        "id3dhp": "reach",
        "hydrosequence": "sequence",
        "dnhydrosequence": "next_sequence",
        "gnisidlabel": "stream",
        "lengthkm": "length (km)",
        "divergence": "divergence",
        "featuretype": "type",
    },
    unused=(
        "feature|gnis|mainstem|flowdir|onsurface|(waterbody|catchment|flowpath|workunit)id|stream"
        "|(dn|up)?levelpath|uphydro|pathlength|terminal|startflag|arbolate|divergence|rtrndiv"
    ),
    types={"2": CANAL, "5": WATER_BODY},
)

HYDRORIVERS = FlowlineFormat(
    signs=["hyrivid"],
    headings=_HYDRORIVERS_HEADINGS | _NHDPLUS_HEADINGS,
    unused="mainriv|dist(dn|up)km|endorheic|ord(stra|clas|flow)|hybas",
)

MERIT_BASINS = FlowlineFormat(
    signs=["comid nextdownid", "comid uparea"],
    headings={
        "comid": "reach",
        "nextdownid": "next",
        "lengthkm": "length (km)",
        "length": "length_m",  # in subsets that were made for models
        "uparea": "drainage_km2",
        "unitarea": "local_area_km2",
    },
    unused=r"lengthdir|sinuosity|order|strmdrop|slopetaud|maxup|up\d",
)

_TAUDEM_UNUSED = (
    "[du]slinkno|linkno|dsnodeid|(strm)?order|magnitude|(strm)?drop|straightl|uscontar|wsno|dout"
)
TAUDEM = FlowlineFormat(  # and GEOGLOWS
    signs=["linkno dslinkno"],
    headings={
        "linkno": "reach",
        "dslinkno": "next",
        "lengthgeodesicmeters": "length_m",
        "length": "length_m",
        "dscontarea": "drainage (m2)",
        "dscontar": "drainage (m2)",
    },
    unused=_TAUDEM_UNUSED + "|tdxhydro|topologic|terminal|vpu|musk|velocityfactor|lengthgeod",
)

NEXTGEN = FlowlineFormat(  # and any other table of `id` and `toid`
    signs=["id toid", "fpid fptoid"],
    headings={
        "id": "reach",
        "fpid": "reach",
        "toid": "next",
        "fptoid": "next",
        "lengthkm": "length (km)",
        "totdrainageareasqkm": "drainage_km2",
        "totaldasqkm": "drainage_km2",
        "areasqkm": "local_area_km2",
        "so": "slope",
        "btmwdth": "width_m",
        "chslp": "bank_gradient",
        "n": "modelled_roughness",
        "rlnhdwaterbodycomid": "water_body",
        "waterbodyid": "water_body",
    },
    unused=(
        "main(id|stem)|poiid|membercomid|(stream)?order|(dn)?hydroseq|realizedcatch|(has)?divide"
        "|divid|(dn|up)nexid|vpu|(rl)?gage|qi$|mus[kx]|time$|kchan|ncc|topwdth|link$|to$"
        "|alt$|[ry](cc|ml)?$|pathlength|meanelevation|terminal"
    ),
)

# SWAT's widths and depths are those of a full channel, and would make an ordinary flow too slow.
_SWAT_HEADINGS = {"len2": "length_m", "areac": "drainage (ha)", "slo2": "slope (%)"}
_SWAT_UNUSED = (
    _TAUDEM_UNUSED + "|wid2|dep2|(min|max)el|arcid|gridcode|(from|to)node|(hydro|outlet)id|subbasin"
    "|basinno|lake(in|out|within|main)|reservoir|pond|mid(lat|lon)|length$|dscontar"
)
SWAT_PLUS = FlowlineFormat(
    signs=["channel channelr"],
    headings={"channel": "reach", "channelr": "next", **_SWAT_HEADINGS},
    unused=_SWAT_UNUSED,
)
SWAT = FlowlineFormat(
    signs=["subbasin subbasinr", "subbasin tonode len2"],
    headings={"subbasin": "reach", "subbasinr": "next", "tonode": "next", **_SWAT_HEADINGS},
    unused=_SWAT_UNUSED,
)

OS_OPEN_RIVERS = FlowlineFormat(
    signs=["startnode endnode form"],
    headings={
        "identifier": "reach",
        "id": "reach",
        "gmlid": "reach",
        "startnode": "upstream",
        "endnode": "downstream",
        "length": "length_m",
        "watercoursename": "stream",
        "name1": "stream",
        "form": "type",
        "flowdirection": "direction",
        "flow": "direction",
    },
    unused="fictitious|name|watercoursename",
    types={"canal": CANAL, "lake": LAKE, "tidalriver": TIDAL},
)

EU_HYDRO = FlowlineFormat(
    signs=["objectid nextdownid strahler", "objectid nextdownid fnode"],
    headings={
        "objectid": "reach",
        "fnode": "upstream",
        "tnode": "downstream",
        "nextdownid": "next",
        "length": "length_m",
        "nametext": "stream",
    },
    unused=(
        "strahler|nextupid|dfdd|rnien|hyp|loc$|fun$|nvs|tr$|longpath|cumlen|pente|cgnelin|lenstr"
        "|(beg|end)lifever|updat|erm|mc$|monot|inspire|thematic|catchid|riverid|lengthgeo"
    ),
)

OPENSTREETMAP = FlowlineFormat(
    signs=["waterway"],
    headings={"osmid": "reach", "id": "reach", "name": "stream", "waterway": "type"},
    types={
        **dict.fromkeys(["canal", "ditch", "drain"], CANAL),
        "pressurised": PIPELINE,
        "tidalchannel": TIDAL,
        **dict.fromkeys(["dam", "weir", "lockgate", "sluicegate", "riverbank"], NO_CHANNEL),
    },
)

# A format comes before any whose signs its tables may show too.
FORMATS = (
    MERIT_BASINS,
    USGS_3DHP,
    HYDRORIVERS,
    SWAT_PLUS,
    SWAT,
    TAUDEM,
    NHDPLUS,
    NEXTGEN,
    OS_OPEN_RIVERS,
    EU_HYDRO,
    OPENSTREETMAP,
)

# For flowlines of no known data set: the headings that can mean only one thing.
UNKNOWN_FORMAT = FlowlineFormat(
    signs=[],
    headings={
        "hydroid": "reach",
        "id": "reach",
        "fromnode": "upstream",
        "tonode": "downstream",
        "from": "upstream",
        "to": "downstream",
        "nextdownid": "next",
        "nextid": "next",
        "lengthkm": "length (km)",
        "name": "stream",
    },
)


def format_of(keys: Set[str]) -> FlowlineFormat | None:
    """Return the format of a table whose headings have these `column_key`s, if it is known."""
    for flowline_format in FORMATS:
        if any(keys >= set(sign.split()) for sign in flowline_format.signs):
            return flowline_format
    return None


def headings_for(*columns: str) -> set[str]:
    """Return the headings that any format has for some of wqlab's columns."""
    return {
        theirs
        for flowline_format in FORMATS
        for theirs, ours in flowline_format.headings.items()
        if ours in columns
    }
