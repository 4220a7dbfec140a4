"""What a design scores: the paper's Eqs. 2, 3 and 5 as its Algorithms 2 and 3 compute them.

A spill's time is the earliest at any station. With weights w that sum to 1,

    probability = sum of w over the detected spills
    mean time   = sum of w t over the detected spills / probability

With a penalty, a missed spill counts as that many minutes, and the mean is over all spills.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wqlab._base import _checks
from wqlab._base._errors import InputError, listing
from wqlab._io import labelled
from wqlab._io.matrix import LABEL_HEADINGS
from wqlab.optimizers.pareto import non_dominated
from wqlab.optimizers.tolerance import unitless

Times: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame] | Mapping[Any, pd.DataFrame]
Design: TypeAlias = tuple[int, ...]
DIGITS = 10  # probabilities that agree to this many decimals are equal
TIED = 1e-11  # and so are times that differ by this share


@dataclass(frozen=True)
class Objective:
    """A spill counts when it is detected in every layer of `times`, and its time is the layers' weighted mean."""

    sites: list[str]
    times: np.ndarray  # [site, layer, spill]
    layer_weights: np.ndarray
    weights: np.ndarray
    penalty_min: float | None

    def unitless(self) -> "Objective":
        """The same, in a unit of time of its own, for a search."""
        unit = self.times[np.isfinite(self.times)].max(initial=0) or self.penalty_min or 1
        penalty = None if self.penalty_min is None else float(unitless(self.penalty_min, unit))
        return replace(self, times=unitless(self.times, unit), penalty_min=penalty, weights=unitless(self.weights, 1))

    def score(self, designs: Any) -> tuple[np.ndarray, np.ndarray]:
        """The probability and the mean time of each design, given as [design, station]."""
        columns = np.asarray(designs).T
        earliest = self.times[columns[0]]
        for column in columns[1:]:
            np.minimum(earliest, self.times[column], out=earliest)
        return self.score_earliest(earliest)

    def score_earliest(self, earliest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        time = np.einsum("l,dls->ds", self.layer_weights, earliest)
        seen = np.isfinite(time)
        probability = seen @ self.weights
        return probability.round(DIGITS), self.mean_time(probability, np.where(seen, time, 0) @ self.weights)

    def mean_time(self, probability: np.ndarray, total: np.ndarray) -> np.ndarray:
        """A design that detects nothing has no mean time, and is never on a front."""
        if self.penalty_min is not None:
            missed = (self.weights.sum() - probability).round(DIGITS + 3)  # a huge penalty would magnify the last bits
            return np.where(probability > 0, total + self.penalty_min * missed, np.inf)
        return np.divide(total, probability, out=np.full_like(total, np.inf), where=probability > 0)

    def front(self, probability: np.ndarray, mean_time: np.ndarray) -> np.ndarray:
        """One index for each point of the front, by falling probability."""
        return non_dominated(-probability, mean_time, TIED)


@dataclass(frozen=True)
class Choice:
    """Pick `extra` of the `free` sites, beside the `fixed` ones."""

    fixed: list[int]
    free: list[int]
    extra: int


@dataclass(frozen=True)
class Point:
    """Designs with the same probability and mean time."""

    designs: list[Design]
    proven: bool
    all_ties: bool


def build_objective(times: Times, weights: Any, regime_weights: Any, rule: str, penalty_min: float | None) -> Objective:
    _checks.choice("rule", rule, ("expected", "paper"))
    regimes = _regimes(times)
    (first_name, first), *_ = regimes.items()
    spills, sites = list(first.index), list(first.columns)
    for name, table in regimes.items():
        if odd := (set(table.index) ^ set(spills)) | (set(table.columns) ^ set(sites)):
            raise InputError(
                f"Regimes {first_name} and {name} must have the same labels. They differ in {listing(sorted(odd))}."
            )
    layers = np.stack([table.loc[spills, sites].to_numpy().T for table in regimes.values()], axis=1)
    if hasattr(regime_weights, "items"):
        regime_weights = {_regime_name(name): weight for name, weight in regime_weights.items()}
    layer_weights = labelled.shares("regime_weights", regime_weights, list(regimes), "regime")
    spill_weights = labelled.shares("weights", weights, spills, "spill")
    layers, layer_weights = layers[:, layer_weights > 0], layer_weights[layer_weights > 0]
    if rule == "expected":  # each spill in each regime is then an event of its own
        spill_weights = np.outer(layer_weights, spill_weights).ravel()
        layers, layer_weights = layers.reshape(len(sites), 1, -1), np.ones(1)
    if penalty_min is not None:
        penalty_min = _checks.number("penalty_min", penalty_min, least=0)
    counted = spill_weights > 0
    return Objective(
        sites, np.ascontiguousarray(layers[:, :, counted]), layer_weights, spill_weights[counted], penalty_min
    )


def _regime_name(key: Hashable) -> str:
    return f"{key:.12g}" if isinstance(key, float) else str(key)


def _regimes(times: Times) -> dict[str, pd.DataFrame]:
    named: Any
    if isinstance(times, pd.DataFrame) and times.index.nlevels == 2:
        named = [(key, table.droplevel(0)) for key, table in times.groupby(level=0, sort=False)]
    elif isinstance(times, Mapping):
        named = times.items()
    else:
        named = enumerate(times if isinstance(times, list | tuple) else [times], 1)
    regimes = {_regime_name(key): _checked(table) for key, table in named}
    if not regimes:
        raise InputError("There are no detection times.")
    return regimes


def _checked(table: Any) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError("Detection times must be a DataFrame of spills by sites, as from read_detection_times.")
    table = table.set_axis(table.index.map(str)).set_axis(table.columns.map(str), axis=1)
    if table.columns[0].casefold() in LABEL_HEADINGS:
        raise InputError(
            f"The column {table.columns[0]} would count as a site. Pass the table through read_detection_times."
        )
    for kind, labels in (("spill", table.index), ("site", table.columns)):
        if labels.has_duplicates:
            raise InputError(f"The detection times name {kind} {labels[labels.duplicated()][0]} twice.")
    values = table.apply(pd.to_numeric, errors="coerce").astype(float)
    for i, j in np.argwhere(~(values.to_numpy() >= 0))[:1]:
        raise InputError(
            f"The time of spill {table.index[i]} at site {table.columns[j]} is {table.iat[i, j]}. "
            "It cannot be negative or missing: give minutes, or inf for never."
        )
    return values
