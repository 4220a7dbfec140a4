"""A network of reaches in steady flow, with named places."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import PathLike
from wqlab._core._edits import keep_snapshot, snapshot_of
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._result import Result, carries_warnings
from wqlab._core._text import Quantity, joined, sentence
from wqlab._io.write import write_csv
from wqlab.rivers import _gaps, _graph, _map, _relations
from wqlab.rivers._cutting import Subdivision, cut_given
from wqlab.rivers._edited import RiverTables, given_with_edits
from wqlab.rivers._places import Location, by_name, locate
from wqlab.rivers._relations import AT_A_STATION

MONTHS = [f"flow_{month:02}_m3_s" for month in range(1, 13)]
_USUAL_M_S = (0.005, 4)
_POWERS = AT_A_STATION | {"dispersion_m2_s": AT_A_STATION["velocity_m_s"] + AT_A_STATION["width_m"]}
_POWER_ERROR = 0.15  # assumed, of the velocity's power


@dataclass(frozen=True, repr=False, eq=False)
class River(Result):
    """What `read_river` returns. Its `name` is its file's, and docs/rivers.md describes the columns.

    `given` has what the files said, and `reaches` the same with every gap filled. `origins` says where each value came
    from. `errors` has the standard deviations of the logarithms of each reach's flow, its velocity, and the spread that
    it gives a plume. Its `section` is the logarithm of a section's velocity over the estimate without it.

    A value that you edit in `given` or in `reaches` counts from then on as if the files had given it.
    `travel` and every calculation follow it. The other values in these four tables stay as they are.
    """

    name: str
    given: pd.DataFrame
    locations: Mapping[str, Location] = field(default_factory=dict)
    reaches: pd.DataFrame = field(init=False)
    origins: pd.DataFrame = field(init=False)
    errors: pd.DataFrame = field(init=False)

    def __post_init__(self) -> None:
        for name, table in _gaps.filled(self.given, self.name, _relations.FITTED)._asdict().items():
            object.__setattr__(self, name, table)
        keep_snapshot(self, editable_tables(self))

    @property
    def places(self) -> pd.DataFrame:
        """Each named place's `node`, or its `reach` and the `fraction` of the way down it."""
        return pd.DataFrame(
            self.locations.values(), pd.Index(list(self.locations), name="place"), Location._fields
        )

    @property
    def travel(self) -> pd.DataFrame:
        """By reach: the velocity, the water's hours in it, and the hours and km from its top to the river's end."""
        filled = as_edited(self).reaches
        reaches = filled.iloc[_graph.downstream_order(filled)[::-1]]
        hours, rows = reaches.length_m / reaches.velocity_m_s / 3600, []
        below: dict[str, tuple[float, ...]] = {}
        for r, own in zip(reaches.itertuples(), hours, strict=True):
            _, to_end_h, to_end_km = below.get(r.downstream, (0, 0, 0))
            rows.append((r.velocity_m_s, own, to_end_h + own, to_end_km + r.length_m / 1000))
            below[r.upstream] = max(below.get(r.upstream, (0, 0, 0)), (r.flow_m3_s, *rows[-1][2:]))
        columns = ["velocity_m_s", "hours", "to_end_h", "to_end_km"]
        return pd.DataFrame(rows, reaches.index, columns).loc[filled.index].rename_axis("reach")

    @carries_warnings
    def with_places(self, places: Mapping[str, Any]) -> "River":
        """More named places. Each is a node, a reach (its middle), `(stream, km)` or `(longitude, latitude)`."""
        if not isinstance(places, Mapping | pd.Series):
            raise InputError(
                "with_places takes a mapping of names to places. Give a table as read_river(places=...)."
            )
        river = as_edited(self)
        locations = {}
        for name, place in places.items():
            try:
                locations[str(name)] = locate_place(river, place)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return with_locations(_with_own_tables(river), locations)

    @carries_warnings
    def above(self, place: Any) -> "River":
        """All that drains to a place."""
        return _part(as_edited(self), place, upwards=True)

    @carries_warnings
    def below(self, place: Any) -> "River":
        """All that a place drains to. The tributaries remain as the flow that they add."""
        return _part(as_edited(self), place, upwards=False)

    @carries_warnings
    def in_month(self, month: int) -> "River":
        """At the mean flows of a month, 1 to 12, which NHDPlus has."""
        river = as_edited(self)
        flows = river.given[MONTHS[_checks.count("month", month, maximum=12) - 1]]
        if flows.isna().all():
            raise InputError(
                f"{self.name} has no flows by month. Give a gauge's reading to `scaled` instead."
            )
        factor = (flows / river.given.flow_m3_s).where(river.given.flow_m3_s > 0)
        return scale_flows(river, factor.fillna(factor.median()))

    @carries_warnings
    def scaled(self, gauge: Any, *, flow_m3_s: float) -> "River":
        """Every flow times one factor, so that the flow at a place is what its gauge reads."""
        river = as_edited(self)
        now = flow_at(river, gauge)
        factor = _checks.number("flow_m3_s", flow_m3_s, above=0) / now
        if not 0.02 < factor < 20:
            template = "The gauge reads {factor:.3g} times the river's {flow:.3g}. Is it at the right place, and in m³/s?"
            warn(sentence(template, factor=factor, flow=Quantity(now, "m³/s")))
        return scale_flows(river, pd.Series(factor, river.given.index))

    def save(self, folder: PathLike) -> None:
        """Write what was given into a new folder, for `read_river`."""
        given = as_edited(self).given
        path = Path(folder).expanduser()
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            raise InputError(
                f"{folder} exists already, and wqlab overwrites nothing. Name a new folder."
            ) from None
        except OSError as error:
            raise InputError(f"{folder} cannot be written: {error.strerror}.") from None
        table = given.assign(line=[line and line.wkt for line in given.line]).replace("", None)
        write_csv(
            table.dropna(axis=1, how="all").reset_index(drop=True), path / "reaches.csv", digits=15
        )
        if self.locations:
            write_csv(self.places, path / "places.csv", digits=15)

    def plot(self, ax: Axes | None = None, *, places: Any = None) -> Axes:
        """A map, or a diagram if there are no coordinates. Width shows the flow, and colour the velocity.

        It marks the named places, or else `places` as `forecast` takes them.
        """
        river = as_edited(self)
        locations = river.locations if places is None else locate_all(river, places)
        return draw_river(ax, river, {"Place": locations})

    def _summary(self) -> tuple[str, pd.DataFrame]:
        river = as_edited(self)
        reaches = river.reaches
        speed = reaches.velocity_m_s
        travel = river.travel
        longest = travel.loc[travel.to_end_km.idxmax()]
        size = sentence(
            "{name}: {count:,} reaches, {length:,.1f}, and {places} named places. The greatest flow is {flow:.4g}.",
            name=self.name,
            count=len(reaches),
            length=Quantity(reaches.length_m.sum() / 1000, "km"),
            places=len(self.locations),
            flow=Quantity(reaches.flow_m3_s.max(), "m³/s"),
        )
        pace = sentence(
            "Velocities run from {slowest:.2g} to {fastest:.2g}; the median is {median:.2g}. "
            "The water takes {hours:,.1f} h over the longest way, {length:,.1f}.",
            slowest=Quantity(speed.min(), "m/s"),
            fastest=Quantity(speed.max(), "m/s"),
            median=Quantity(speed.median(), "m/s"),
            hours=longest.to_end_h,
            length=Quantity(longest.to_end_km, "km"),
        )

        kind = reach_kinds(river).kind
        oddities = {
            "Pools, each mixed as a whole": kind == "pool",
            "Tidal, but taken as steady": kind == "tidal",
            "Dry, and given a trickle": reach_kinds(river).is_dry,
            "Level, and given a slope of 1 cm/km": river.origins.slope == "repaired",
            "With an unlikely velocity": ~speed.between(*_USUAL_M_S) & (kind != "pool"),
        }
        notes = [
            f"{words}: {listing(reaches.index[is_odd], 4)}."
            for words, is_odd in oddities.items()
            if is_odd.any()
        ]

        counts = river.origins.apply(pd.Series.value_counts).T.fillna(0).astype(int)
        text = joined("\n", [size, pace, *notes, "Reaches, by the origin of each value:"])
        return text, counts.rename_axis(index="quantity", columns=None)


def with_locations(river: River, locations: Mapping[str, Location]) -> River:
    """With more places. Unlike `replace`, it does not fill the gaps again."""
    more = copy(river)
    object.__setattr__(more, "locations", {**river.locations, **locations})
    return more


def _with_own_tables(river: River) -> River:
    """Return a copy whose tables can be edited without changing the original's."""
    separate = copy(river)
    for name, table in editable_tables(river)._asdict().items():
        object.__setattr__(separate, name, table.copy())
    return separate


def cut_river(
    river: River, cut_at: Sequence[Location], others: Sequence[Location]
) -> tuple[River, list[Location]]:
    """Return the river with a node at each of `cut_at`, and where the `others` then lie."""
    subdivision = cut_given(river.given, cut_at)
    if not subdivision.cuts:
        return river, list(others)
    named = {name: subdivision.find(location) for name, location in river.locations.items()}
    return River(river.name, _whole_reaches_first(subdivision), named), list(
        map(subdivision.find, others)
    )


def _whole_reaches_first(subdivision: Subdivision) -> pd.DataFrame:
    """A river lists the reaches that were cut last, in the order of their cuts."""
    cut_reaches = pd.Index(dict.fromkeys(location.reach for location in subdivision.cuts.values()))
    rank = cut_reaches.get_indexer(subdivision.whole.index)  # -1 for a reach that is whole
    return subdivision.parts.iloc[np.argsort(rank[subdivision.row], kind="stable")]


def locate_place(river: River, place: Any) -> Location:
    """Find a name, a node, a reach (its middle), `(stream, km)` or `(longitude, latitude)`."""
    return locate(river.given, river.locations, place)


def locate_all(river: River, places: Any) -> dict[str, Location]:
    """Find one place, several, or a mapping that names them. It is quick for thousands of labels."""
    reaches = river.reaches
    nodes = {*reaches.upstream.tolist(), *reaches.downstream.tolist()}
    reach_labels = set(reaches.index.tolist())

    def find(place: Any) -> Location:
        """Labels are looked up in sets. Their order of precedence is that of `locate`."""
        if isinstance(place, str) and place not in river.locations:
            if place in nodes:
                return Location(place)
            if place in reach_labels:
                return Location(reach=place, fraction=0.5)
        return locate_place(river, place)

    return {name: find(place) for name, place in by_name(places).items()}


def flow_at(river: River, place: Any) -> float:
    """Return the flow at a place. At a node, that is once any inflow has joined."""
    location = locate_place(river, place)
    if location.node:
        return float(_graph.mixed_flows(river.reaches)[location.node])
    return float(river.reaches.flow_m3_s[location.reach])


def reach_kinds(river: River) -> pd.DataFrame:
    """Return each reach's `kind`, which is "pool", "tidal" or "", and whether it `is_dry`."""
    return pd.DataFrame(
        {"kind": _gaps.kinds(river.given), "is_dry": river.origins.flow_m3_s == "repaired"}
    )


def _mapped(river: River) -> pd.DataFrame:
    """The reaches, with what a map needs. `km` is from each one's top to the river's end."""
    return river.reaches.assign(
        **river.given[["line", "stream", "start_km", "end_km"]], km=river.travel.to_end_km
    )


def draw_river(
    ax: Axes | None,
    river: River,
    marks: Mapping[str, Mapping[str, Location]],
    hours: pd.Series | None = None,
    *,
    looks: Mapping[str, Mapping[str, Any]] | None = None,
) -> Axes:
    """Draw a map or a diagram, with named locations of each kind. Colour shows any `hours` by reach.

    `looks` says how to draw any kind of mark but "Place", "Station" and "Spill".
    """
    return _map.draw(ax, _mapped(river), marks, hours, looks=looks)


def extreme_months(river: River) -> tuple[int, int] | None:
    """Return the driest month and the wettest, or None if the river has no flows by month."""
    totals = river.given[MONTHS].sum().to_numpy()
    return (1 + int(totals.argmin()), 1 + int(totals.argmax())) if totals.all() else None


def editable_tables(river: River) -> RiverTables:
    """Return the tables that a user may edit in place."""
    return RiverTables(river.given, river.reaches, river.errors)


def as_edited(river: River) -> River:
    """Return the river itself, or if its tables were edited, a new one with its gaps filled again."""
    before = RiverTables(*snapshot_of(river))
    given = given_with_edits(editable_tables(river), before, river.name)
    if given is None:
        return river
    refilled = replace(river, given=given)

    # No column of `given` holds the error of a flow, so an edit to that is carried over by itself.
    flow_error = river.errors.flow[given.index]
    refilled.errors["flow"] = refilled.errors.flow.mask(
        flow_error != before.errors.flow, flow_error
    )
    return refilled


def scale_flows(river: River, factor: pd.Series) -> River:
    """Each reach's flow times its factor, with the channel following."""
    given, wet = river.given, factor.clip(lower=1e-3)
    changed = {name: given[name] * wet**power for name, power in _POWERS.items()}
    changed["velocity_error"] = np.hypot(river.errors.velocity, _POWER_ERROR * np.log(wet))
    is_fixed = given.manning_n.notna() & given.depth_m.isna()  # a surveyed channel keeps its bed
    changed["width_m"] = changed["width_m"].mask(is_fixed, given.width_m)
    known = given.flow_m3_s.fillna(river.reaches.flow_m3_s[river.origins.flow_m3_s == "estimated"])
    return replace(river, given=given.assign(flow_m3_s=known * factor, basis="scaled", **changed))


def _part(river: River, place: Any, *, upwards: bool) -> River:
    known = river.given.assign(flow_m3_s=river.given.flow_m3_s.fillna(river.reaches.flow_m3_s))
    location = locate_place(river, place)
    subdivision = cut_given(known, [location])
    given = _whole_reaches_first(subdivision)
    boundary = subdivision.find(location).node
    is_kept = _graph.reachable(given, [boundary], upwards=upwards)
    if not is_kept.any():
        raise InputError(f"{river.name} has nothing {'above' if upwards else 'below'} {place}.")

    # A reach that joins or leaves stays too, where the water at its node would be less without it.
    flows = _graph.mixed_flows(given[is_kept])
    short_of_water = flows.index[flows < 0.999 * _graph.mixed_flows(given)[flows.index]]
    if upwards:
        is_kept |= given.upstream.isin(short_of_water.difference([boundary]))
    else:
        is_kept |= given.downstream.isin(short_of_water)
    given = given[is_kept]

    nodes = {*given.upstream, *given.downstream}
    named = {name: subdivision.find(location) for name, location in river.locations.items()}
    named = {name: at for name, at in named.items() if at.node in nodes or at.reach in given.index}
    return River(river.name, _with_estimates_kept(river, given), named)


def _with_estimates_kept(river: River, part: pd.DataFrame) -> pd.DataFrame:
    """Some estimates rest on reaches that a part no longer has."""
    names = ["velocity_m_s", *_gaps.MIXING]
    whole = [
        label if label in river.reaches.index else label.rpartition("/")[0] for label in part.index
    ]
    before, errors = (
        table.loc[whole].set_axis(part.index) for table in (river.reaches[names], river.errors)
    )
    has_moved = ~np.isclose(River(river.name, part).reaches[names], before).all(axis=1)
    pinned = before.assign(
        velocity_error=errors.velocity, spread_error=errors.spread, basis="estimated"
    )
    part = part.copy()
    part.loc[has_moved, list(pinned)] = pinned[has_moved]
    return part
