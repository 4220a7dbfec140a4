"""How flowlines join, by their fields, and whether their lines on the map agree.

Flowlines that name the next one down are given nodes. That at the top of flowline A is "above A",
and an outlet is "below A", so that "A" itself always means the flowline.
"""

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing, warn
from wqlab._core._text import Quantity, sentence
from wqlab.rivers._graph import connected_components
from wqlab.rivers._read.lines import geodesic_lengths_m

# All three are assumed: they are more than a map's generalisation usually accounts for.
_MAX_GAP_M = 200.0  # between two lines that are linked
_MAX_LENGTH_RATIO = 1.25  # between a stated length and its line's
_MAX_LENGTH_DIFFERENCE_M = 100.0

_AGAINST_THE_NODES = "in opposite direction"  # OS Open Rivers' value of `direction`
_OUTLET_CODES = ["0", "-1"]  # of `next`
_NEXUS = "nex-"  # in NextGen, wb-N drains to nex-M, which is the top of wb-M
_FLOWPATH = "wb-"
_LISTED = 4  # labels in a message


def with_nodes(table: pd.DataFrame, name: str) -> pd.DataFrame | None:
    """Return a row for each flowline of the network, with its nodes. With no links, return None."""
    if _nodes_make_a_network(table):
        return _without_repeats(_on_the_network(table, name), name)

    if (table.upstream == "").all():  # so `downstream` can only be the next flowline
        table = table.assign(next=table.next.mask(table.next == "", table.downstream))
    table = table.assign(upstream="", downstream="")
    links = _links_by_id(table)
    if links.empty:
        links = _links_by_sequence(table)
    if links.empty and not _are_all_outlets(table):
        return None
    return _with_nodes_of_links(_without_repeats(table, name), links)


def warn_of_disagreements(table: pd.DataFrame, name: str) -> None:
    """Warn of each length and each link of some reaches that their lines contradict."""
    if table.line.notna().any():
        _warn_of_lengths(table, name)
        _warn_of_gaps(table, name)


def _has_two_nodes(table: pd.DataFrame) -> pd.Series:
    """Return whether each flowline has two. One code at both ends stands for missing nodes."""
    return (table.upstream != "") & (table.downstream != "") & (table.upstream != table.downstream)


def _nodes_make_a_network(table: pd.DataFrame) -> bool:
    """Tell whether the nodes can be used. If all flowlines have the same two, lines know better."""
    linked = table[_has_two_nodes(table)]
    if linked.empty:
        return False
    are_all_alike = linked.upstream.nunique() == linked.downstream.nunique() == 1
    return not (are_all_alike and linked.reach.nunique() > 1 and table.line.notna().any())


def _are_all_outlets(table: pd.DataFrame) -> bool:
    """Tell whether flowlines have no links because each ends a river, and not for lack of data."""
    if table.line.notna().any() and (table.next == "").all():
        return False
    return len(table) == 1 or table.next.isin(_OUTLET_CODES).all()


def _on_the_network(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Drop the flowlines that lack a node, and put each other's nodes in the order of the flow."""
    is_off = ~_has_two_nodes(table)
    if is_off.any():
        warn(
            f"{name}: {is_off.sum():,} flowlines lack two nodes, and so are off the network "
            f"and are left out: {listing(table.reach[is_off], _LISTED)}."
        )
        table = table[~is_off]

    is_turned = table.direction == _AGAINST_THE_NODES
    return table.assign(
        upstream=table.upstream.mask(is_turned, table.downstream),
        downstream=table.downstream.mask(is_turned, table.upstream),
    )


def _without_repeats(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Keep one row of each flowline. It may have one for each branch below it, or for each part."""
    is_repeated = table.reach.duplicated(keep=False)
    if not is_repeated.any():
        return table

    repeats = table[is_repeated]
    versions = repeats.drop(columns=["next", "next_sequence", "line"]).drop_duplicates()
    conflicts = versions.reach[versions.reach.duplicated()]
    if len(conflicts):
        raise InputError(
            f"{name}, row {conflicts.index[0]}: flowline {conflicts.iloc[0]} appears twice, with "
            "different values. Give each flowline an id of its own, with all its digits."
        )

    table = table.drop_duplicates("reach").copy()
    for _, lines in repeats.line.groupby(repeats.reach):
        if lines.nunique() > 1:
            import shapely

            table.at[lines.index[0], "line"] = shapely.line_merge(shapely.union_all(lines.dropna()))
    return table


def _links_by_id(table: pd.DataFrame) -> pd.DataFrame:
    """Return each pair of a `reach` and the `next`. An id that is not in the table is an outlet."""
    ids = set(table.reach.tolist())
    below = [
        label if label in ids else label.replace(_NEXUS, _FLOWPATH) for label in table.next.tolist()
    ]
    links = table[["reach"]].assign(next=below)
    return links[links.next.isin(ids) & (links.next != links.reach)]


def _links_by_sequence(table: pd.DataFrame) -> pd.DataFrame:
    """Return the links of flowlines that name the next by its hydrologic sequence number."""
    numbered = table[~table.sequence.isin(["", "0"])].drop_duplicates("sequence")
    id_of = numbered.reach.set_axis(numbered.sequence)
    branches = [
        table[["reach"]].assign(next=table[column].map(id_of))
        for column in ("next_sequence", "minor_sequence")
    ]
    return pd.concat(branches).dropna()


def _with_nodes_of_links(table: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Name the nodes. The branches below a split start at one node, named after the first."""
    top_of = ("above " + table.reach).set_axis(table.reach)
    splits = links[links.reach.duplicated(keep=False)]
    if len(splits):
        ends = pd.DataFrame({"upstream": "below " + splits.reach, "downstream": splits.next})
        first_branch = splits.next.groupby(connected_components(ends)).transform("first")
        top_of.update(("above " + first_branch).groupby(splits.next.to_numpy()).first())

    next_of = links.drop_duplicates("reach").set_index("reach").next
    outlet = ("below " + table.reach).mask(table.next.str.startswith(_NEXUS), table.next)
    bottom = table.reach.map(next_of).map(top_of)
    return table.assign(upstream=top_of.to_numpy(), downstream=bottom.where(bottom.notna(), outlet))


def _warn_of_lengths(table: pd.DataFrame, name: str) -> None:
    drawn_m = pd.Series(geodesic_lengths_m(table.line.to_numpy()), table.index)
    shorter_m = np.minimum(drawn_m, table.length_m)
    difference_m = abs(drawn_m - table.length_m)
    allowed_m = np.maximum((_MAX_LENGTH_RATIO - 1) * shorter_m, _MAX_LENGTH_DIFFERENCE_M)
    wrong_m = difference_m[difference_m > allowed_m].sort_values(ascending=False)
    if wrong_m.empty:
        return

    worst = wrong_m.index[0]
    message = sentence(
        "{name}: the stated length of {reaches} differs from that of its line on the map. "
        "{worst} has a length of {stated:,.2f}, but its line is {drawn:,.2f} long. The stated "
        "lengths are used. Check their unit. To use the lines' lengths instead, rename their "
        "column 'note', in the file or with read_river's columns.",
        name=name,
        reaches=listing(table.reach[wrong_m.index], _LISTED),
        worst=table.reach[worst],
        stated=Quantity(table.length_m[worst] / 1000, "km"),
        drawn=Quantity(drawn_m[worst] / 1000, "km"),
    )
    warn(message)


def _warn_of_gaps(table: pd.DataFrame, name: str) -> None:
    import shapely

    drawn = table[table.line.notna()]
    rows = pd.DataFrame({"row": np.arange(len(drawn))})
    arriving = rows.assign(node=drawn.downstream.to_numpy())
    leaving = rows.assign(node=drawn.upstream.to_numpy())
    pairs = arriving.merge(leaving, on="node", suffixes=("_above", "_below"))
    above = pairs.row_above.to_numpy()
    below = pairs.row_below.to_numpy()

    # Nearly all lines meet end to end, and only the others need their distance worked out.
    lines = drawn.line.to_numpy()
    meets = shapely.equals_exact(
        shapely.get_point(lines[above], -1), shapely.get_point(lines[below], 0)
    )
    above = above[~meets]
    below = below[~meets]
    gap_m = geodesic_lengths_m(shapely.shortest_line(lines[above], lines[below]))
    wide = np.flatnonzero(gap_m > _MAX_GAP_M)
    if not wide.size:
        return

    wide = wide[np.argsort(-gap_m[wide])]
    labels = drawn.reach.to_numpy()
    message = sentence(
        "{name}: some reaches are linked, though their lines do not meet: {links}. The widest gap "
        "is {gap:,.1f}, and water is taken to cross it at once. Check their ids and nodes.",
        name=name,
        links=listing((f"{labels[above[i]]} to {labels[below[i]]}" for i in wide), _LISTED),
        gap=Quantity(gap_m[wide[0]] / 1000, "km"),
    )
    warn(message)
