"""Simulated spills, and their detection times at any threshold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike
from wqlab._core._errors import InputError, listing
from wqlab._core._result import Result, carries_warnings
from wqlab._core._text import Text, joined
from wqlab.monitoring._inputs.times import CAVEATS
from wqlab.monitoring._model.plumes import Plumes, SparseEntries, SpillSettings
from wqlab.monitoring._plots.charts import plot_concentrations
from wqlab.monitoring._plots.maps import RiverMap, SwmmMap, plot_network, plot_river
from wqlab.rivers import River

_MAX_DENSE_CELLS = 20_000_000  # a larger table has pandas's sparse type
_DEADLINE_TOLERANCE_MIN = 1e-9  # so that rounding does not rule out a detection just in time


@dataclass(frozen=True, repr=False, eq=False)
class Spills(Result):
    """Every simulated spill at every candidate site, ready for any threshold of detection.

    `simulate_spills` returns it. Its tables of spills have a row for each, labelled `spill`.
    With several start times the labels are `(start_h, spill)`, and with several flow regimes they
    are `(regime, spill)`.

    Attributes
    ----------
    checks : pandas.DataFrame
        A row for each spill. `wet_fraction` is the share of its duration in which its place had
        water. On a river, `flow_m3_s` is the flow there. For a SWMM model, `delivered_fraction` is
        the share of the mass that went in, `remaining_fraction` is the share that is still in the
        network at the end, and `continuity_error_percent` is the error in its mass balance. The
        batch engine adds `discharged_fraction`, `lost_fraction` and `decayed_fraction`.
    sites : tuple of str
        The labels of the candidate sites.
    mass_kg : float
        The mass of each spill, in kilograms, unless a table of hazards gave another.
    flow_error_percent : float
        SWMM's flow continuity error, in per cent. It is 0 on a river.
    engine : str
        What carried the pollutant: "river", "batch" or "swmm".
    weights : pandas.Series
        Weights for `pareto_front`, by spill: the metres of channel that each stands for, or the
        weights in the table of hazards.
    locations : pandas.DataFrame
        Where each site is. For a SWMM model it has `x` and `y`. On a river it has the `reach` and
        the `flow_m3_s` in the first regime, and `stream`, `km`, `longitude` and `latitude` as far
        as they are known.
    caveats : tuple of str
        Brief statements of the warnings that put the detection times themselves in doubt.
    rivers : mapping of str to River
        The river at the flows of each regime, by name. With no `flows`, the one regime is "given".
        It is empty for a SWMM model.
    warnings : tuple of str
        The messages about the river or the model, and about the simulation. They go with every
        table from these spills, and so to any `Front`.
    """

    checks: pd.DataFrame
    sites: tuple[str, ...]
    mass_kg: float
    flow_error_percent: float
    engine: str
    weights: pd.Series
    locations: pd.DataFrame
    caveats: tuple[str, ...]
    rivers: Mapping[str, River]
    _description: Text
    _watched: tuple[str, ...]  # the columns of `_plumes`: the sites, and then any other intakes
    _settings: SpillSettings
    _starts_h: np.ndarray  # for each row of `checks`
    _plumes: Plumes
    _map: RiverMap | SwmmMap

    @property
    def intakes(self) -> dict[str, float]:
        """The hours of warning that each intake needs."""
        return dict(self._settings.warning_needed_h)

    @property
    def dry(self) -> tuple[str, ...]:
        """The places at which a spill met no water."""
        is_dry = self.checks.wet_fraction == 0
        return tuple(self._spill_labels[is_dry].unique())

    @property
    @carries_warnings
    def peaks_mg_l(self) -> pd.DataFrame:
        """The highest concentrations in mg/L, with a row for each spill and a column per site."""
        return self._table(self._plumes.peaks_mg_l(), range(len(self.sites)), fill_value=0.0)

    @carries_warnings
    def detection_times(
        self, threshold_mg_l: float = 0.01, *, sites: LabelsLike | None = None
    ) -> pd.DataFrame:
        """Find how long after each spill's start each site reaches a threshold.

        Times are rounded down to the report step, so a station at the spill itself reads 0.

        Parameters
        ----------
        threshold_mg_l : float, default 0.01
            The lowest concentration that a station detects, in mg/L.
        sites : LabelsLike, optional
            The sites to compute, by default all. On a large river, a few are much quicker.

        Returns
        -------
        pandas.DataFrame
            Minutes, with a row for each spill and a column for each site. A time is inf if the
            site never reaches the threshold, or does so only after the horizon, or after the
            spill's deadline for the `intakes`. A table of over 20 million cells has pandas's
            sparse type.
        """
        threshold_mg_l = _checks.number("threshold_mg_l", threshold_mg_l, above=0)
        if sites is None:
            columns = list(range(len(self.sites)))
            times = self._plumes.detection_times_min(threshold_mg_l)
        else:
            columns = _checks.positions("sites", sites, self.sites, "site")
            intake_columns = [self._watched.index(intake) for intake in self.intakes]
            times = self._plumes.detection_times_min(threshold_mg_l, columns + intake_columns)

        deadlines_min = self._deadlines_min(times)
        horizon_min = 60 * (self._settings.horizon_h or np.inf)
        is_in_time = times.value <= deadlines_min[times.row] + _DEADLINE_TOLERANCE_MIN
        is_in_time &= times.value < horizon_min

        table = self._table(times.select(is_in_time), columns, fill_value=np.inf)
        if self.caveats:
            table.attrs[CAVEATS] = self.caveats
        return table

    @carries_warnings
    def deadlines_min(self, threshold_mg_l: float = 0.01) -> pd.Series:
        """Find by when each spill must be detected, to warn every intake that it reaches in time.

        Parameters
        ----------
        threshold_mg_l : float, default 0.01
            The concentration at which a spill has reached an intake, in mg/L.

        Returns
        -------
        pandas.Series
            Minutes from the start of each spill. It is inf for a spill that reaches no intake, and
            negative for one of which no station can warn in time.
        """
        threshold_mg_l = _checks.number("threshold_mg_l", threshold_mg_l, above=0)
        times = self._plumes.detection_times_min(threshold_mg_l)
        return pd.Series(self._deadlines_min(times), self.checks.index, name="deadline_min")

    @carries_warnings
    def concentrations(
        self, spill: str, *, start_h: float | None = None, regime: str | None = None
    ) -> pd.DataFrame:
        """Return the breakthrough curves of one spill.

        Parameters
        ----------
        spill : str
            The spill's label.
        start_h : float, optional
            One of the start times that were simulated, in hours. By default, the first.
        regime : str, optional
            The name of one of several flow regimes. By default, the first.

        Returns
        -------
        pandas.DataFrame
            Concentrations in mg/L, indexed by `time_min` since the spill began, with a column for
            each site or intake that it reaches.

        Raises
        ------
        InputError
            If there is no such spill, start time or regime.
        """
        curves = self._plumes.curves_mg_l(self._row_of(spill, start_h, regime))
        return curves.rename(columns=lambda column: self._watched[column]).rename_axis("time_min")

    def plot(self, ax: Axes | None = None, *, spill: str | None = None) -> Axes:
        """Plot one spill's concentration against time, at the seven sites where it is highest.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.
        spill : str, optional
            The spill's label. By default, the first.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        label = self._spill_labels[0] if spill is None else spill
        return plot_concentrations(ax, label, self.concentrations(label))

    def plot_map(
        self,
        ax: Axes | None = None,
        *,
        stations: LabelsLike = (),
        numbered: bool = False,
        minutes: Mapping[str, float] | pd.Series | None = None,
    ) -> Axes:
        """Draw the river or the SWMM network, with a design's stations on it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.
        stations : LabelsLike, optional
            The sites to mark.
        numbered : bool, default False
            On a river: whether to number the stations from 1, in the order given, in place of
            their labels.
        minutes : mapping of str to float, or pandas.Series, optional
            On a river with a spill in every reach: the detection time of each spill, in minutes,
            by which its reach is coloured.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        positions = _checks.positions("stations", stations, self.sites, "site")
        marked = [self.sites[i] for i in positions]
        if isinstance(self._map, SwmmMap):
            return plot_network(ax, self._map, marked)
        by_spill = None if minutes is None else pd.Series(minutes)
        return plot_river(ax, self._map, marked, numbered=numbered, minutes=by_spill)

    @property
    def _spill_labels(self) -> pd.Index:
        """The spill's label in each row."""
        return self.checks.index.get_level_values("spill")

    def _row_of(self, spill: str, start_h: float | None, regime: str | None) -> int:
        """Return the first row that has this spill, and this start and regime if they are given."""
        _checks.positions("spill", spill, list(self._spill_labels), "spill at node")
        is_match = self._spill_labels == str(spill)

        if regime is not None:
            index = self.checks.index
            if "regime" not in index.names:
                raise InputError(
                    f"There is no regime {regime!r}: these spills were simulated at one flow."
                )
            regime = _checks.choice("regime", regime, index.unique("regime"))
            is_match &= index.get_level_values("regime") == regime
        if start_h is not None:
            is_match &= self._starts_h == start_h

        if not is_match.any():
            raise InputError(
                f"No spill starts at hour {start_h}. The starts are {np.unique(self._starts_h)}."
            )
        return int(is_match.argmax())

    def _deadlines_min(self, times: SparseEntries) -> np.ndarray:
        """Return each row's minimum, over the intakes, of arrival time less warning time."""
        # A place that is no intake needs -inf hours of warning, and so sets no deadline.
        needed_h = [self._settings.warning_needed_h.get(place, -np.inf) for place in self._watched]
        needed_min = 60 * np.array(needed_h)
        deadlines_min = np.full(len(self.checks), np.inf)
        np.minimum.at(deadlines_min, times.row, times.value - needed_min[times.column])
        return deadlines_min

    def _table(
        self, entries: SparseEntries, columns: Sequence[int], fill_value: float
    ) -> pd.DataFrame:
        """Return a table of every spill by the sites at `columns`."""
        sites = [self.sites[column] for column in columns]
        new_column = np.full(len(self._watched), -1)
        new_column[list(columns)] = np.arange(len(sites))
        row, old_column, value = entries.select(new_column[entries.column] >= 0)
        column = new_column[old_column]

        if len(self.checks) * len(sites) <= _MAX_DENSE_CELLS:
            matrix = np.full((len(self.checks), len(sites)), fill_value)
            matrix[row, column] = value
            return pd.DataFrame(matrix, self.checks.index, sites, copy=False)

        order = np.argsort(column, kind="stable")
        entries_by_site = np.split(order, np.searchsorted(column[order], range(1, len(sites))))
        sparse_columns = {}
        for site, at_site in zip(sites, entries_by_site, strict=True):
            dense = np.full(len(self.checks), fill_value)
            dense[row[at_site]] = value[at_site]
            sparse_columns[site] = pd.arrays.SparseArray(dense, fill_value=fill_value)
        return pd.DataFrame(sparse_columns, self.checks.index, copy=False)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        description = self._description
        if self.dry:
            description += f" Dry: {listing(self.dry, 20)}."
        ranges = self.checks.agg(["min", "max"]).round(3) + 0.0  # adding 0.0 turns -0.0 into 0.0
        return joined(" ", [description, *self.caveats]), ranges
