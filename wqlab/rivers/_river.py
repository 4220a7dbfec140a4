"""`River`: a network of reaches in steady flow, with named places."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import PathLike
from wqlab._core._edits import keep_snapshot, snapshot_of
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._result import Result, carries_warnings
from wqlab._core._text import Quantity, joined, sentence
from wqlab._io.write import write_csv
from wqlab.rivers import _gaps, _map, _parts, _relations, _river_summary
from wqlab.rivers._cutting import cut_given
from wqlab.rivers._edited import RiverTables, given_with_edits
from wqlab.rivers._place_table import describe_snapped, flows_at, place_table
from wqlab.rivers._places import Location, PlaceLike, PlacesLike, by_name, locate
from wqlab.rivers._reconcile import describe_reconciliation
from wqlab.rivers._scaling import given_at_flows
from wqlab.rivers._snapping import Snapper
from wqlab.rivers._withdrawals import given_with_withdrawals

MONTHLY_FLOWS = [f"flow_{month:02}_m3_s" for month in range(1, 13)]  # columns of `River.given`

_MIN_LIKELY_FACTOR = 0.02  # of a gauge's reading over the river's flow; both are assumed
_MAX_LIKELY_FACTOR = 20
_SAVED_DIGITS = 15
_SAME_FLOW = 0.01  # of an edited flow: a smaller change to it needs no warning


@dataclass(frozen=True, repr=False, eq=False)
class River(Result):
    """A network of reaches in steady flow, with named places.

    `read_river` returns one. The manual's page on rivers describes the columns of its tables.

    A value that you edit in `given` or in `reaches` counts from then on as if the files had given
    it. `travel` and every calculation follow it. The other values in the four tables stay as they
    are.

    Attributes
    ----------
    name : str
        The name of its file or folder.
    given : pandas.DataFrame
        What the files said, by reach. A value that they lacked is NaN.
    reaches : pandas.DataFrame
        The same reaches with every gap filled: their nodes, length, flow, channel, velocity,
        dispersion and transient storage. A column's name ends in its unit.
    origins : pandas.DataFrame
        Where each of those values came from, such as "given", "estimated" or "calibrated". A
        data set's flow that was changed so that the flows add up is "reconciled".
    errors : pandas.DataFrame
        By reach, the standard deviations of the logarithms of its `flow`, of its `velocity`, and of
        the `spread` that it gives a plume. Where the velocity comes from a given width and depth,
        `section` is the logarithm of that velocity over the estimate without them.
    warnings : tuple of str
        The messages that bear on this river.
    """

    name: str
    given: pd.DataFrame
    locations: Mapping[str, Location] = field(default_factory=dict)
    reaches: pd.DataFrame = field(init=False)
    origins: pd.DataFrame = field(init=False)
    errors: pd.DataFrame = field(init=False)

    def __post_init__(self) -> None:
        filled = _gaps.fill_gaps(self.given, self.name, _relations.FITTED)
        for name, table in filled._asdict().items():
            object.__setattr__(self, name, table)
        keep_snapshot(self, editable_tables(self))

    @property
    def places(self) -> pd.DataFrame:
        """Each named place's `node`, or else its `reach` and the `fraction` of the way down it.

        Beside those are its `stream` and its `flow_m3_s`. If it was given by coordinates, `moved_m`
        is how far it was moved to put it on the river.
        """
        river = as_edited(self)
        return place_table(river.given, river.reaches, river.locations)

    @property
    def travel(self) -> pd.DataFrame:
        """The water's travel times, by reach.

        `velocity_m_s` and `hours` are those in the reach itself. `to_end_h` and `to_end_km` run
        from its top to the river's end, by the greater flow wherever the river splits.
        """
        return _river_summary.travel_times(as_edited(self).reaches)

    @carries_warnings
    def with_places(self, places: Mapping[str, PlaceLike]) -> "River":
        """Return the river with more named places.

        Parameters
        ----------
        places : mapping of str to PlaceLike
            The new names, and where each is. For example, `{"intake": (-76.79, 39.27)}`.

        Returns
        -------
        River
            A copy that has these places as well as its earlier ones.
        """
        if not isinstance(places, Mapping | pd.Series):
            raise InputError(
                "with_places takes a mapping of names to places. "
                "Give a table as read_river(places=...)."
            )
        river = as_edited(self)
        snapper = snapper_of(river)
        locations = {}
        for name, place in places.items():
            try:
                locations[str(name)] = locate(river.given, river.locations, place, snapper)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return with_locations(_with_copied_tables(river), locations)

    @carries_warnings
    def above(self, place: PlaceLike) -> "River":
        """Return the part of the river that drains to a place.

        Parameters
        ----------
        place : PlaceLike
            The lower end of the part.

        Returns
        -------
        River
            That part, with its named places. Forecasts on it are those on the whole river.
        """
        return _part(as_edited(self), place, upwards=True)

    @carries_warnings
    def below(self, place: PlaceLike) -> "River":
        """Return the part of the river that a place drains to.

        Parameters
        ----------
        place : PlaceLike
            The upper end of the part.

        Returns
        -------
        River
            That part, with its named places. The tributaries remain as the flow that they add.
        """
        return _part(as_edited(self), place, upwards=False)

    @carries_warnings
    def in_month(self, month: int) -> "River":
        """Return the river at the mean flows of a month, which NHDPlus gives.

        Parameters
        ----------
        month : int
            From 1 for January to 12 for December.

        Returns
        -------
        River
            The river with those flows. Its channel follows them, as in `scaled`.

        Raises
        ------
        InputError
            If the river has no flows by month.
        """
        river = as_edited(self)
        month = _checks.count("month", month, maximum=12)
        flows_m3_s = river.given[MONTHLY_FLOWS[month - 1]]
        if flows_m3_s.isna().all():
            raise InputError(
                f"{self.name} has no flows by month. Give a gauge's reading to `scaled` instead."
            )
        factor = (flows_m3_s / river.given.flow_m3_s).where(river.given.flow_m3_s > 0)
        filled = _gaps.FilledTables(river.reaches, river.origins, river.errors)
        given = given_at_flows(river.given, filled, factor.fillna(factor.median()))

        # A pump takes the same in every month.
        given["stated_withdrawal_m3_s"] = river.given.stated_withdrawal_m3_s
        in_month = replace(river, given=given)
        warn_of_reconciliation(in_month, f"{self.name}, month {month}")
        return in_month

    @carries_warnings
    def scaled(self, gauge: PlaceLike, *, flow_m3_s: float) -> "River":
        """Return the river with every flow times one factor, to match a gauge's reading.

        Parameters
        ----------
        gauge : PlaceLike
            Where the gauge is.
        flow_m3_s : float
            What it reads, in m³/s.

        Returns
        -------
        River
            The river at that flow. Its velocities, sections and mixing follow as powers of the
            flow, and their errors grow. The velocity's power is from 0.6 on a small river to 0.28
            on a large one, unless `calibrate` has fitted it to dye tests at several flows.
        """
        river = as_edited(self)
        unscaled_m3_s = flow_at(river, gauge)
        factor = _checks.number("flow_m3_s", flow_m3_s, above=0) / unscaled_m3_s
        if not _MIN_LIKELY_FACTOR < factor < _MAX_LIKELY_FACTOR:
            template = (
                "The gauge reads {factor:.3g} times the river's {flow:.3g}. "
                "Is it at the right place, and in m³/s?"
            )
            warn(sentence(template, factor=factor, flow=Quantity(unscaled_m3_s, "m³/s")))
        return scale_flows(river, pd.Series(factor, river.given.index))

    def save(self, folder: PathLike) -> None:
        """Write the given values and the named places into a new folder, for `read_river`.

        Parameters
        ----------
        folder : PathLike
            The folder to make. It must not exist yet.
        """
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

        table = given.assign(line=[line.wkt if line else None for line in given.line])
        table = table.replace("", None).dropna(axis=1, how="all").reset_index(drop=True)
        write_csv(table, path / "reaches.csv", digits=_SAVED_DIGITS)
        if self.locations:
            places = self.places.drop(columns=["stream", "flow_m3_s"])
            if places.moved_m.isna().all():
                places = places.drop(columns="moved_m")
            write_csv(places, path / "places.csv", digits=_SAVED_DIGITS)

    def plot(self, ax: Axes | None = None, *, places: PlacesLike | None = None) -> Axes:
        """Draw a map of the river, or a diagram if it has no coordinates.

        A line's width shows the flow, and its colour the velocity.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.
        places : PlacesLike, optional
            The places to mark. By default, the river's named places.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        river = as_edited(self)
        locations = river.locations if places is None else locate_all(river, places)
        return draw_river(ax, river, {"Place": locations})

    def _summary(self) -> tuple[str, pd.DataFrame]:
        river = as_edited(self)
        lines = [
            _river_summary.describe_size(self.name, river.reaches, len(self.locations)),
            _river_summary.describe_velocities(river.travel),
            *_river_summary.describe_unusual_reaches(
                river.reaches, river.origins, reach_kinds(river)
            ),
            describe_reconciliation(river.given, river.reaches, river.origins, only_if_large=False),
            describe_snapped(river.given, river.reaches, river.locations),
            "Reaches, by the origin of each value:",
        ]
        counts = river.origins.apply(pd.Series.value_counts).T.fillna(0).astype(int)
        return joined("\n", lines), counts.rename_axis(index="quantity", columns=None)


def editable_tables(river: River) -> RiverTables:
    """Return the tables that a user may edit in place."""
    return RiverTables(river.given, river.reaches, river.errors)


def as_edited(river: River) -> River:
    """Return the river itself, or if its tables were edited, a new one with its gaps refilled."""
    unedited = RiverTables(*snapshot_of(river))
    given = given_with_edits(editable_tables(river), unedited, river.name)
    if given is None:
        return river

    # A withdrawal that has grown takes its water from the flows below it.
    stated_m3_s = given.stated_withdrawal_m3_s
    added_m3_s = (stated_m3_s - unedited.given.stated_withdrawal_m3_s).clip(lower=0).fillna(0)
    refilled = replace(river, given=given.assign(stated_withdrawal_m3_s=stated_m3_s - added_m3_s))
    _warn_of_overruled_flows(refilled, unedited.given.flow_m3_s)
    refilled = with_withdrawals(refilled, added_m3_s)

    # No column of `given` holds the error of a flow, so an edit to that is carried over by itself.
    flow_error = river.errors.flow[given.index]
    is_edited = flow_error != unedited.errors.flow
    refilled.errors["flow"] = refilled.errors.flow.mask(is_edited, flow_error)
    return refilled


def _warn_of_overruled_flows(river: River, unedited_m3_s: pd.Series) -> None:
    """Warn if an edit to some flows made the reconciliation change those very flows."""
    given_m3_s = river.given.flow_m3_s
    is_changed = (river.reaches.flow_m3_s - given_m3_s).abs() > _SAME_FLOW * given_m3_s
    is_overruled = is_changed & (river.origins.flow_m3_s == "reconciled")
    is_overruled &= given_m3_s != unedited_m3_s
    if is_overruled.any():
        warn(
            f"{river.name}: the edited flow of {listing(given_m3_s.index[is_overruled], 4)} does "
            "not add up with the flows beside it, and was reconciled with them. Edit those too."
        )


def warn_of_reconciliation(river: River, name: str) -> None:
    """Warn if a data set's flows had to be changed much, or if the river runs dry."""
    message = describe_reconciliation(river.given, river.reaches, river.origins, only_if_large=True)
    if message:
        warn(f"{name}: " + message)


def with_withdrawals(river: River, withdrawals_m3_s: pd.Series) -> River:
    """Return a river of flowlines with more withdrawals, by reach, and less water below them."""
    if not withdrawals_m3_s.any():
        return river
    given = given_with_withdrawals(river.given, river.reaches, withdrawals_m3_s, MONTHLY_FLOWS)
    return replace(river, given=given)


def with_locations(river: River, locations: Mapping[str, Location]) -> River:
    """Return the river with more named places. Unlike `replace`, this does not refill the gaps."""
    extended = copy(river)
    object.__setattr__(extended, "locations", {**river.locations, **locations})
    return extended


def snapper_of(river: River) -> Snapper:
    """Return what puts points on the river. One serves for any number of them."""
    return Snapper(river.given, river.reaches.flow_m3_s)


def locate_place(river: River, place: PlaceLike | Location) -> Location:
    """Find a name, a node, a reach (its middle), `(stream, km)` or `(longitude, latitude)`."""
    return locate(river.given, river.locations, place, snapper_of(river))


def locate_all(
    river: River, places: PlacesLike | Mapping[str, PlaceLike | Location]
) -> dict[str, Location]:
    """Find one place, several, or a mapping that names them. It is quick for thousands."""
    snapper = snapper_of(river)
    named = places if isinstance(places, Mapping) else by_name(places)
    return {
        str(name): locate(river.given, river.locations, place, snapper)
        for name, place in named.items()
    }


def flow_at(river: River, place: PlaceLike | Location) -> float:
    """Return the flow at a place, in m³/s. At a node, that is once any inflow has joined."""
    (flow_m3_s,) = flows_at(river.given, river.reaches, [locate_place(river, place)])
    return float(flow_m3_s)


def reach_kinds(river: River) -> pd.DataFrame:
    """Return each reach's `kind`, which is "pool", "tidal" or "", and whether it `is_dry`."""
    is_dry = river.origins.flow_m3_s == "repaired"
    return pd.DataFrame({"kind": _gaps.kinds(river.given), "is_dry": is_dry})


def extreme_months(river: River) -> tuple[int, int] | None:
    """Return the driest month and the wettest, or None if the river has no flows by month."""
    totals_m3_s = river.given[MONTHLY_FLOWS].sum().to_numpy()
    if not totals_m3_s.all():
        return None
    return 1 + int(totals_m3_s.argmin()), 1 + int(totals_m3_s.argmax())


def scale_flows(river: River, factor: pd.Series) -> River:
    """Multiply each reach's flow by its factor. Its channel follows, as `_scaling.py` describes."""
    filled = _gaps.FilledTables(river.reaches, river.origins, river.errors)
    return replace(river, given=given_at_flows(river.given, filled, factor))


def cut_river(
    river: River, cut_at: Sequence[Location], *, others: Sequence[Location]
) -> tuple[River, list[Location]]:
    """Return the river with a node at each of `cut_at`, and where the `others` then lie."""
    subdivision = cut_given(river.given, cut_at)
    if not subdivision.cuts:
        return river, list(others)
    named = {name: subdivision.find(location) for name, location in river.locations.items()}
    subdivided = River(river.name, subdivision.with_cut_reaches_last(), named)
    return subdivided, [subdivision.find(location) for location in others]


def draw_river(
    ax: Axes | None,
    river: River,
    marks: Mapping[str, Mapping[str, Location]],
    hours: pd.Series | None = None,
    *,
    looks: Mapping[str, _map.MarkStyle] | None = None,
) -> Axes:
    """Draw a map or a diagram. `marks` has named locations under each heading of the legend.

    Colour shows any `hours` by reach, and otherwise the velocity. `looks` says how to draw the
    marks of any heading but "Place", "Station" and "Spill".
    """
    reaches = river.reaches.assign(
        **river.given[["line", "stream", "start_km", "end_km"]], to_end_km=river.travel.to_end_km
    )
    return _map.draw(ax, reaches, marks, hours, styles=looks)


def _with_copied_tables(river: River) -> River:
    """Return a copy whose tables can be edited without changing the original's."""
    separate = copy(river)
    for name, table in editable_tables(river)._asdict().items():
        object.__setattr__(separate, name, table.copy())
    return separate


def _part(river: River, place: PlaceLike, *, upwards: bool) -> River:
    """Return the river above a place, or below it."""
    # An estimated or a reconciled flow rests on other reaches, so it is fixed before any go.
    is_derived = river.given.flow_m3_s.isna() | (river.origins.flow_m3_s == "reconciled")
    flow_m3_s = river.given.flow_m3_s.mask(is_derived, river.reaches.flow_m3_s)
    given = river.given.assign(flow_m3_s=flow_m3_s)
    location = locate_place(river, place)
    subdivision = cut_given(given, [location])

    boundary = subdivision.find(location).node
    part = _parts.reaches_beyond(subdivision.with_cut_reaches_last(), boundary, upwards=upwards)
    if part.empty:
        raise InputError(f"{river.name} has nothing {'above' if upwards else 'below'} {place}.")

    part = _parts.with_estimates_kept(part, editable_tables(river), river.name)
    return River(river.name, part, _parts.locations_in_part(river.locations, subdivision, part))
