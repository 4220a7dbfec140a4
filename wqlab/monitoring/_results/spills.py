"""Simulated spills, and their detection times at any threshold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike
from wqlab._core._errors import InputError, listing
from wqlab._core._result import Result, carries_warnings
from wqlab._core._text import Text, joined
from wqlab.monitoring._inputs.times import CAVEATS
from wqlab.monitoring._model.plumes import Cells, Plumes, SpillSettings
from wqlab.monitoring._plots.charts import plot_concentrations
from wqlab.monitoring._plots.maps import NetworkMap, RiverMap, plot_network, plot_river
from wqlab.rivers import River

_MOST_DENSE_CELLS = 20_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Spills(Result):
    """Every spill at every site, ready for any threshold.

    `checks` has a row for each spill, labelled `(start_h, spill)` or `(regime, spill)` if there are several of those.
    For a SWMM model it has the shares of the mass that went in (`delivered_fraction`) and that is still in the network
    at the end (`remaining_fraction`), the `continuity_error_percent`, and the share of the spill's duration in which
    its node had water (`wet_fraction`). The batch engine also says what was discharged, lost and decayed.

    `weights` are for `pareto_front`: the metres of channel that each spill stands for, or the hazards' own.
    `locations` says where each site is, and on a river gives its flow in the first regime.
    `rivers` has the `River` at the flows of each regime, by name. With no `flows`, the one regime
    is "given". It is empty for a SWMM model.

    `warnings` go with every table from these spills, and so to any `Front`. `caveats` state briefly
    those that put the times themselves in doubt.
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
    _text: Text
    _watched: tuple[str, ...]
    _spill: SpillSettings
    _starts_h: np.ndarray
    _plumes: Plumes
    _map: RiverMap | NetworkMap

    @property
    def intakes(self) -> dict[str, float]:
        """The hours of warning that each intake needs."""
        return dict(self._spill.needs_h)

    @property
    def dry(self) -> tuple[str, ...]:
        """The places at which a spill met no water."""
        return tuple(
            self.checks.index.get_level_values("spill")[self.checks.wet_fraction == 0].unique()
        )

    @property
    @carries_warnings
    def peaks_mg_l(self) -> pd.DataFrame:
        """The highest concentration, spill by site."""
        return self._matrix(self._plumes.peaks_mg_l(), range(len(self.sites)), elsewhere=0.0)

    @carries_warnings
    def detection_times(
        self, threshold_mg_l: float = 0.01, *, sites: LabelsLike | None = None
    ) -> pd.DataFrame:
        """Minutes from each spill's start until each site reaches the threshold, or inf if it never does.

        Times are rounded down to the report step, so a station at the spill itself reads 0. With `intakes`, a time
        past the spill's deadline is inf too. A table of over 20 million cells has pandas's sparse type.
        Name some `sites` to get their columns alone, which on a large river is much quicker.
        """
        threshold_mg_l = _checks.number("threshold_mg_l", threshold_mg_l, above=0)
        if sites is None:
            columns = list(range(len(self.sites)))
            cells = self._plumes.minutes(threshold_mg_l)
        else:
            columns = _checks.positions("sites", sites, self.sites, "site")
            intake_columns = [self._watched.index(intake) for intake in self.intakes]
            cells = self._plumes.minutes(threshold_mg_l, columns + intake_columns)

        in_time = cells.value <= self._deadlines(cells)[cells.row] + 1e-9
        in_time &= cells.value < 60 * (self._spill.horizon_h or np.inf)
        table = self._matrix(
            Cells(*(values[in_time] for values in cells)), columns, elsewhere=np.inf
        )
        if self.caveats:
            table.attrs[CAVEATS] = self.caveats
        return table

    @carries_warnings
    def deadlines_min(self, threshold_mg_l: float = 0.01) -> pd.Series:
        """By when each spill must be seen, to give each intake that it reaches its hours. inf if it reaches none.

        Below 0, no station can warn in time.
        """
        cells = self._plumes.minutes(_checks.number("threshold_mg_l", threshold_mg_l, above=0))
        return pd.Series(self._deadlines(cells), self.checks.index, name="deadline_min")

    @carries_warnings
    def concentrations(
        self, spill: str, *, start_h: float | None = None, regime: str | None = None
    ) -> pd.DataFrame:
        """One spill in mg/L at each site that it reaches, by minutes since it began. By default, at its first start."""
        index = self.checks.index
        _checks.positions("spill", spill, list(index.get_level_values("spill")), "spill at node")
        is_wanted = index.get_level_values("spill") == str(spill)
        if regime is not None:
            if "regime" not in index.names:
                raise InputError(
                    f"There is no regime {regime!r}: these spills were simulated at one flow."
                )
            is_wanted &= index.get_level_values(0) == _checks.choice(
                "regime", regime, index.unique(0)
            )
        if not (
            rows := np.flatnonzero(
                is_wanted & (True if start_h is None else self._starts_h == start_h)
            )
        ).size:
            raise InputError(
                f"No spill starts at hour {start_h}. The starts are {np.unique(self._starts_h)}."
            )
        return (
            self._plumes.curves(rows[0])
            .rename(columns=self._watched.__getitem__)
            .rename_axis("time_min")
        )

    def plot(self, ax: Axes | None = None, *, spill: str | None = None) -> Axes:
        """Concentration against time for one spill, the first by default, at up to seven of the sites it reaches."""
        spill = self.checks.index.get_level_values("spill")[0] if spill is None else spill
        return plot_concentrations(ax, spill, self.concentrations(spill))

    def plot_map(
        self,
        ax: Axes | None = None,
        *,
        stations: LabelsLike = (),
        numbered: bool = False,
        minutes: Any = None,
    ) -> Axes:
        """The network, with any `stations` marked.

        On a `River` they may be `numbered` from 1 as given, and the reaches coloured by their spills' `minutes`.
        """
        chosen = [
            self.sites[i] for i in _checks.positions("stations", stations, self.sites, "site")
        ]
        if isinstance(self._map, NetworkMap):
            return plot_network(ax, self._map, chosen)
        return plot_river(
            ax, self._map, chosen, numbered, None if minutes is None else pd.Series(minutes)
        )

    def _deadlines(self, cells: Cells) -> np.ndarray:
        needs_min = 60 * np.array(
            [self._spill.needs_h.get(place, -np.inf) for place in self._watched]
        )
        deadlines = np.full(len(self.checks), np.inf)
        np.minimum.at(deadlines, cells.row, cells.value - needs_min[cells.column])
        return deadlines

    def _matrix(self, cells: Cells, columns: Sequence[int], elsewhere: float) -> pd.DataFrame:
        """Return a table of every spill by the sites at `columns`."""
        sites = [self.sites[column] for column in columns]
        new_column = np.full(len(self._watched), -1)
        new_column[list(columns)] = np.arange(len(sites))
        is_kept = new_column[cells.column] >= 0
        row = cells.row[is_kept]
        column = new_column[cells.column[is_kept]]
        value = cells.value[is_kept]

        if len(self.checks) * len(sites) <= _MOST_DENSE_CELLS:
            matrix = np.full((len(self.checks), len(sites)), elsewhere)
            matrix[row, column] = value
            return pd.DataFrame(matrix, self.checks.index, sites, copy=False)

        order = np.argsort(column, kind="stable")
        cells_by_site = np.split(order, np.searchsorted(column[order], range(1, len(sites))))
        sparse_columns = {}
        for site, at_site in zip(sites, cells_by_site, strict=True):
            dense = np.full(len(self.checks), elsewhere)
            dense[row[at_site]] = value[at_site]
            sparse_columns[site] = pd.arrays.SparseArray(dense, fill_value=elsewhere)
        return pd.DataFrame(sparse_columns, self.checks.index, copy=False)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        dry = f" Dry: {listing(self.dry, 20)}." if self.dry else ""
        return joined(" ", [self._text + dry, *self.caveats]), self.checks.agg(
            ["min", "max"]
        ).round(3) + 0.0
