"""Simulated spills, and detection times from them or from a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._checks import Labels
from wqlab._core._display import Displayed
from wqlab._core._errors import InputError, listing
from wqlab._io.grid import Source
from wqlab._io.matrix import read_matrix
from wqlab._plot import _style

CAVEATS = "wqlab caveats"  # the key, in a table's `attrs`, of what a design that rests on it must admit
_MOST_DENSE_CELLS = 20_000_000


def read_detection_times(source: Source, *, encoding: str | None = None) -> pd.DataFrame:
    """A table of minutes with a row for each spill and a column for each site. Its first column holds the spills.

    `Inf`, `∞`, `-` or an empty cell means "never detected". Seconds, hours or days are converted if the header or a
    title says so, as `spill (hours)` does.

    >>> from wqlab import data_path
    >>> read_detection_times(data_path("monitoring/printed/table_2.csv")).loc["1", ["2", "3"]].tolist()
    [27.0, inf]
    """
    return read_matrix(source, encoding=encoding, name="The detection times", unit="min").rename_axis(index="spill")


@dataclass(frozen=True)
class SpillSettings:
    """What is the same for every spill of a study, and how the spills are watched."""

    mass_kg: float
    duration_h: float
    decay_per_day: float
    report_step_s: int
    horizon_h: float | None
    needs_h: Mapping[str, float]  # of warning, by intake


class Cells(NamedTuple):
    """Values for some pairs of a spill and a watched place. Most places never see most spills."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray


class Plumes(Protocol):
    """What an engine found. The watched places are the sites, and then any intake that is not one."""

    def minutes(self, threshold_mg_l: float) -> Cells: ...
    def peaks_mg_l(self) -> Cells: ...
    def curves(self, row: int) -> pd.DataFrame: ...
    def draw(self, ax: Axes | None, stations: Sequence[str], numbered: bool, minutes: pd.Series | None) -> Axes: ...


@dataclass(frozen=True, repr=False, eq=False)
class Spills(Displayed):
    """Every spill at every site, ready for any threshold.

    `checks` has a row for each spill, labelled `(start_h, spill)` or `(regime, spill)` if there are several of those.
    For a SWMM model it has the shares of the mass that went in (`delivered_fraction`) and that is still in the network
    at the end (`remaining_fraction`), the `continuity_error_percent`, and the share of the spill's duration in which
    its node had water (`wet_fraction`). The batch engine also says what was discharged, lost and decayed.

    `weights` are for `pareto_front`: the metres of channel that each spill stands for, or the hazards' own.
    `locations` says where each site is. `caveats` are the faults that any design from these spills will quote.
    """

    checks: pd.DataFrame
    sites: tuple[str, ...]
    mass_kg: float
    flow_error_percent: float
    engine: str
    weights: pd.Series
    locations: pd.DataFrame
    caveats: tuple[str, ...]
    _text: str
    _watched: tuple[str, ...]
    _spill: SpillSettings
    _starts_h: np.ndarray
    _plumes: Plumes

    @property
    def dry(self) -> tuple[str, ...]:
        """The places at which a spill met no water."""
        return tuple(self.checks.index.get_level_values("spill")[self.checks.wet_fraction == 0].unique())

    @property
    def peaks_mg_l(self) -> pd.DataFrame:
        """The highest concentration, spill by site."""
        return self._matrix(self._plumes.peaks_mg_l(), elsewhere=0.0)

    def detection_times(self, threshold_mg_l: float = 0.01) -> pd.DataFrame:
        """Minutes from each spill's start until each site reaches the threshold, or inf if it never does.

        Times are rounded down to the report step, so a station at the spill itself reads 0. With `intakes`, a time
        past the spill's deadline is inf too. A table of over 20 million cells has pandas's sparse type.
        """
        cells = self._plumes.minutes(_checks.number("threshold_mg_l", threshold_mg_l, above=0))
        in_time = cells.value <= self._deadlines(cells)[cells.row] + 1e-9
        in_time &= cells.value < 60 * (self._spill.horizon_h or np.inf)
        table = self._matrix(Cells(*(values[in_time] for values in cells)), elsewhere=np.inf)
        table.attrs = {CAVEATS: self.caveats} if self.caveats else {}
        return table

    def deadlines_min(self, threshold_mg_l: float = 0.01) -> pd.Series:
        """By when each spill must be seen, to give each intake that it reaches its hours. inf if it reaches none.

        Below 0, no station can warn in time.
        """
        cells = self._plumes.minutes(_checks.number("threshold_mg_l", threshold_mg_l, above=0))
        return pd.Series(self._deadlines(cells), self.checks.index, name="deadline_min")

    def concentrations(self, spill: str, *, start_h: float | None = None, regime: str | None = None) -> pd.DataFrame:
        """One spill in mg/L at each site that it reaches, by minutes since it began. By default, at its first start."""
        index = self.checks.index
        _checks.positions("spill", spill, list(index.get_level_values("spill")), "spill at node")
        is_wanted = index.get_level_values("spill") == str(spill)
        if regime is not None:
            if "regime" not in index.names:
                raise InputError(f"There is no regime {regime!r}: these spills were simulated at one flow.")
            is_wanted &= index.get_level_values(0) == _checks.choice("regime", regime, index.unique(0))
        if not (rows := np.flatnonzero(is_wanted & (True if start_h is None else self._starts_h == start_h))).size:
            raise InputError(f"No spill starts at hour {start_h}. The starts are {np.unique(self._starts_h)}.")
        return self._plumes.curves(rows[0]).rename(columns=self._watched.__getitem__).rename_axis("time_min")

    def plot(self, ax: Axes | None = None, *, spill: str | None = None) -> Axes:
        """Concentration against time for one spill, the first by default, at up to seven of the sites it reaches."""
        ax = _style.axes(ax)
        spill = self.checks.index.get_level_values("spill")[0] if spill is None else spill
        curves = self.concentrations(spill)
        for site in curves.max().nlargest(7).index:
            ax.plot(curves[site], label="at " + _style.literal(site))
        if not curves.empty:
            ax.set_xlim(0, 1.05 * curves.index[curves.max(axis=1) >= 1e-3 * curves.max(axis=None)].max() + 1)
            ax.legend()
        ax.set(xlabel="Time since the spill began, min", ylabel="Concentration, mg/L")
        ax.set_title("Spill at " + _style.literal(spill))
        return ax

    def plot_map(
        self, ax: Axes | None = None, *, stations: Labels = (), numbered: bool = False, minutes: Any = None
    ) -> Axes:
        """The network, with any `stations` marked.

        On a `River` they may be `numbered` from 1 as given, and the reaches coloured by their spills' `minutes`.
        """
        chosen = [self.sites[i] for i in _checks.positions("stations", stations, self.sites, "site")]
        return self._plumes.draw(ax, chosen, numbered, None if minutes is None else pd.Series(minutes))

    def _deadlines(self, cells: Cells) -> np.ndarray:
        needs_min = 60 * np.array([self._spill.needs_h.get(place, -np.inf) for place in self._watched])
        deadlines = np.full(len(self.checks), np.inf)
        np.minimum.at(deadlines, cells.row, cells.value - needs_min[cells.column])
        return deadlines

    def _matrix(self, cells: Cells, elsewhere: float) -> pd.DataFrame:
        row, column, value = (values[cells.column < len(self.sites)] for values in cells)
        if len(self.checks) * len(self.sites) <= _MOST_DENSE_CELLS:
            matrix = np.full((len(self.checks), len(self.sites)), elsewhere)
            matrix[row, column] = value
            return pd.DataFrame(matrix, self.checks.index, list(self.sites), copy=False)
        order, columns = np.argsort(column, kind="stable"), {}
        by_site = np.split(order, np.searchsorted(column[order], range(1, len(self.sites))))
        for site, own in zip(self.sites, by_site, strict=True):
            dense = np.full(len(self.checks), elsewhere)
            dense[row[own]] = value[own]
            columns[site] = pd.arrays.SparseArray(dense, fill_value=elsewhere)
        return pd.DataFrame(columns, self.checks.index, copy=False)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        dry = f" Dry: {listing(self.dry, 20)}." if self.dry else ""
        return " ".join([self._text + dry, *self.caveats]), self.checks.agg(["min", "max"]).round(3) + 0.0
