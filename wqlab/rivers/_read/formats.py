"""The data sets whose flowlines wqlab reads: what each calls its columns.

To add one, write a `FlowlineFormat` and list it in `FORMATS`. A table is then taken for flowlines
whenever it has one of that format's `ids`. A format must provide:

- the network: `upstream` and `downstream` nodes, or the `next` flowline downstream
- a length
- a mean flow, or a drainage area

Any column of a table of reaches may be provided too, and so may those of `_COLUMNS` in
`flowlines.py`. A negative number is read as a missing value. Whatever a change of heading cannot
express, such as NHDPlus's code for a lake, is a step of `read_flowlines`. The errors of that
module name the columns that a user should export, so add the new format's there.

The formats' headings are pooled, since exports mix them, and the reader never decides which format
it has. So two formats may share a heading, such as an id, but must not give it different meanings.
"""

from collections.abc import Mapping
from typing import NamedTuple


class FlowlineFormat(NamedTuple):
    """One data set's headings. Write them as `column_key` does: lower case, with no punctuation."""

    ids: tuple[str, ...]  # the headings that its flowlines' labels may have
    headings: Mapping[str, str]  # wqlab's for each of its others, with the unit unless that is SI


NHDPLUS = FlowlineFormat(
    ids=("comid", "nhdplusid"),
    headings={
        "fromnode": "upstream",
        "tonode": "downstream",
        "tocomid": "next",
        "gnisname": "stream",
        "lengthkm": "length (km)",
        "totdasqkm": "drainage_km2",
        "qema": "mean flow (cfs)",
        "q0001e": "mean flow (cfs)",  # in older exports
        **{f"qe{month:02}": f"flow {month:02} (cfs)" for month in range(1, 13)},
        "vema": "peak speed (ft/s)",  # it is Jobson's velocity of a plume's peak
        "v0001e": "peak speed (ft/s)",  # in older exports
        "totma": "residence (days)",
        "divergence": "divergence",
        "tidal": "tidal",
        "wbareatype": "wbareatype",
        "lakefract": "lakefract",
    },
)

HYDRORIVERS = FlowlineFormat(
    ids=("hyrivid",),
    headings={
        "nextdown": "next",
        "lengthkm": "length (km)",
        "uplandskm": "drainage_km2",
        "disavcms": "mean_flow_m3_s",
    },
)

FORMATS = (NHDPLUS, HYDRORIVERS)


def pooled_headings() -> dict[str, str]:
    """Return wqlab's heading for each heading of every format. An id becomes `reach`."""
    headings = {}
    for flowline_format in FORMATS:
        headings.update(dict.fromkeys(flowline_format.ids, "reach"))
        headings.update(flowline_format.headings)
    return headings


def headings_for(*columns: str) -> set[str]:
    """Return the headings that any format has for some of wqlab's columns."""
    return {theirs for theirs, ours in pooled_headings().items() if ours in columns}
