"""Simulated concentrations, and detection times from them or from a file."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._base import _checks
from wqlab._base._checks import Labels
from wqlab._base._display import Displayed
from wqlab._base._errors import InputError, listing
from wqlab._drawing import _style
from wqlab._drawing._maps import draw_network
from wqlab._io.grid import Source
from wqlab._io.matrix import read_matrix


def read_detection_times(source: Source, *, encoding: str | None = None) -> pd.DataFrame:
    """A table of minutes with a row for each spill and a column for each site. Its first column holds the spills.

    `Inf`, `∞`, `-` or an empty cell means "never detected". Seconds, hours or days are converted if the header or a
    title says so, as `spill (hours)` does.

    >>> from wqlab import data_path
    >>> read_detection_times(data_path("monitoring/printed/table_2.csv")).loc["1", ["2", "3"]].tolist()
    [27.0, inf]
    """
    return read_matrix(source, encoding=encoding, name="The detection times", unit="min").rename_axis(index="spill")


@dataclass(frozen=True, repr=False, eq=False)
class Spills(Displayed):
    """The concentration of every spill at every site, so that a new threshold needs no new run.

    `checks` has a row for each spill: the share of its mass that SWMM took in (`delivered_fraction`), the share
    still in the network at the end (`remaining_fraction`), SWMM's `continuity_error_percent`, and the share of
    its duration in which its node had flow (`wet_fraction`).
    With several start times, rows are labelled `(start_h, spill)`.
    """

    checks: pd.DataFrame
    sites: tuple[str, ...]
    mass_kg: float
    flow_error_percent: float
    _start_h: np.ndarray
    _time_h: np.ndarray
    _report_step_s: int
    _pairs: np.ndarray  # (spill, site) for each curve; most sites never see most spills
    _curves: np.ndarray
    _coordinates: dict[str, tuple[float, float]]
    _links: list[tuple[str, str]]

    @property
    def dry(self) -> tuple[str, ...]:
        """The nodes at which a spill met no flowing water."""
        return tuple(self.checks.index.get_level_values("spill")[self.checks.wet_fraction == 0].unique())

    @property
    def peaks_mg_l(self) -> pd.DataFrame:
        """The highest concentration, spill by site."""
        return self._matrix(self._curves.max(axis=1), elsewhere=0.0)

    def detection_times(self, threshold_mg_l: float = 0.01) -> pd.DataFrame:
        """Minutes from each spill's start until each site reaches the threshold, or inf if it never does.

        Times are rounded down to the report step, so a station at the spill itself reads 0.
        """
        above = self._curves >= _checks.number("threshold_mg_l", threshold_mg_l, above=0)
        seen_s = np.round((self._time_h[above.argmax(axis=1)] - self._start_h[self._pairs[:, 0]]) * 3600)
        minutes = np.maximum(0, seen_s - self._report_step_s) / 60
        return self._matrix(np.where(above.any(axis=1), minutes, np.inf), elsewhere=np.inf)

    def concentrations(self, spill: str, *, start_h: float | None = None) -> pd.DataFrame:
        """One spill in mg/L at each site that it reaches, by minutes since it began (the first start by default)."""
        labels = self.checks.index.get_level_values("spill")
        _checks.positions("spill", spill, list(labels), "spill at node")
        rows = np.flatnonzero((labels == str(spill)) & (True if start_h is None else self._start_h == start_h))
        if not rows.size:
            raise InputError(f"No spill starts at hour {start_h}. The starts are {np.unique(self._start_h)}.")
        own = self._pairs[:, 0] == rows[0]
        minutes = pd.Index(np.round((self._time_h - self._start_h[rows[0]]) * 60, 6), name="time_min")
        table = pd.DataFrame(self._curves[own].T, minutes, [self.sites[j] for j in self._pairs[own, 1]], dtype=float)
        return table[minutes >= 0]

    def plot(self, ax: Axes | None = None, *, spill: str | None = None) -> Axes:
        """Concentration against time for one spill, the first by default, at up to seven of the sites it reaches."""
        ax = _style.axes(ax)
        spill = self.checks.index.get_level_values("spill")[0] if spill is None else spill
        curves = self.concentrations(spill)
        for site in curves.max().nlargest(7).index:
            ax.plot(curves[site], label=f"at {_style.literal(site)}")
        if not curves.empty:
            ax.set_xlim(0, 1.05 * curves.index[curves.max(axis=1) >= 1e-3 * curves.max(axis=None)].max() + 1)
            ax.legend()
        ax.set(xlabel="Time since the spill began, min", ylabel="Concentration, mg/L")
        ax.set_title(f"Spill at {_style.literal(spill)}")
        return ax

    def plot_map(self, ax: Axes | None = None, *, stations: Labels = ()) -> Axes:
        """The network, with any `stations` marked."""
        chosen = [self.sites[i] for i in _checks.positions("stations", stations, self.sites, "site")]
        return draw_network(ax, self._coordinates, self._links, marked_nodes=chosen, marked_as="Station")

    def _matrix(self, values: np.ndarray, elsewhere: float) -> pd.DataFrame:
        matrix = np.full((len(self.checks), len(self.sites)), elsewhere)
        matrix[self._pairs[:, 0], self._pairs[:, 1]] = values
        return pd.DataFrame(matrix, self.checks.index, list(self.sites))

    def _summary(self) -> tuple[str, pd.DataFrame]:
        text = (
            f"{len(self.checks):,} spills of {self.mass_kg:g} kg at hour "
            f"{listing(f'{h:.4g}' for h in np.unique(self._start_h))}, watched at {len(self.sites):,} sites until hour "
            f"{self._time_h[-1]:g}. SWMM's flow continuity error is {self.flow_error_percent:.2f} %."
        )
        dry = f" Dry nodes: {', '.join(self.dry)}." if self.dry else ""
        return text + dry, self.checks.agg(["min", "max"]).round(3)
