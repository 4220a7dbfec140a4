"""What a design scores: the paper's Eqs. 2, 3 and 5 as its Algorithms 2 and 3 compute them.

A spill's time is the earliest at any station. With weights w that sum to 1,

    probability = sum of w over the detected spills
    mean time   = sum of w t over the detected spills / probability

With a penalty, a missed spill counts as that many minutes, and the mean is over all spills.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from wqlab._core import _checks
from wqlab._core._errors import InputError, listing
from wqlab._io import labelled
from wqlab.monitoring._inputs.times import Times, caveats_of, detections_by_regime, regime_name
from wqlab.optimizers.pareto import non_dominated
from wqlab.optimizers.tolerance import unitless

Design: TypeAlias = tuple[int, ...]
DIGITS = 10  # probabilities that agree to this many decimals are equal
TIED = 1e-11  # and so are times that differ by this share
_MOST_DENSE = 2e6  # sites × spills


@dataclass(frozen=True)
class Objective:
    """A spill counts when it is detected in every layer of times, and its time is the layers' weighted mean."""

    sites: list[str]
    first: np.ndarray  # where each site's detections begin in the next two
    event: np.ndarray  # layer × spills + spill
    time: np.ndarray
    layer_weights: np.ndarray
    weights: np.ndarray
    penalty_min: float | None
    caveats: tuple[str, ...] = ()

    @property
    def events(self) -> int:
        return len(self.layer_weights) * len(self.weights)

    @property
    def unit(self) -> float:
        return self.time.max(initial=0) or self.penalty_min or 1

    @cached_property
    def site(self) -> np.ndarray:
        """Of each detection."""
        return np.repeat(np.arange(len(self.sites)), np.diff(self.first))

    @cached_property
    def times(self) -> np.ndarray:
        """[site, layer, spill], with inf for never. Only for small problems."""
        dense = np.full((len(self.sites), self.events), np.inf)
        dense[self.site, self.event] = self.time
        return dense.reshape(len(self.sites), len(self.layer_weights), -1)

    def unitless(self) -> "Objective":
        """The same, in a unit of time of its own, for a search."""
        penalty = None if self.penalty_min is None else float(unitless(self.penalty_min, self.unit))
        return replace(
            self,
            time=unitless(self.time, self.unit),
            penalty_min=penalty,
            weights=unitless(self.weights, 1),
        )

    def earliest(self, design: Iterable[int]) -> np.ndarray:
        """[layer, spill]."""
        found = np.full(self.events, np.inf)
        for site in design:
            own = slice(self.first[site], self.first[site + 1])
            found[self.event[own]] = np.minimum(found[self.event[own]], self.time[own])
        return found.reshape(len(self.layer_weights), -1)

    def score(self, designs: Any) -> tuple[np.ndarray, np.ndarray]:
        """The probability and the mean time of each design, given as [design, station]."""
        if len(self.sites) * self.events > _MOST_DENSE:
            scores = [self.score_earliest(self.earliest(design)[None]) for design in designs]
            return np.concatenate([own[0] for own in scores]), np.concatenate(
                [own[1] for own in scores]
            )
        columns = np.asarray(designs).T
        earliest = self.times[columns[0]]
        for column in columns[1:]:
            np.minimum(earliest, self.times[column], out=earliest)
        return self.score_earliest(earliest)

    def score_additions(
        self, design: list[int], others: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The scores of a design with each of the other sites in turn."""
        earliest = self.earliest(design)
        if len(earliest) > 1 or len(self.sites) * self.events <= _MOST_DENSE:
            return self.score_earliest(np.minimum(self.times[others], earliest))
        seen, weight = np.isfinite(earliest[0]), self.weights[self.event]
        before = np.where(seen, earliest[0], 0)
        changes = (
            ~seen[self.event],
            np.minimum(self.time, earliest[0, self.event]) - before[self.event],
        )
        more, later = (
            np.bincount(self.site, weight * change, len(self.sites))[others] for change in changes
        )
        probability = seen @ self.weights + more
        return probability.round(DIGITS), self.mean_time(
            probability, np.maximum(before @ self.weights + later, 0)
        )

    def score_earliest(self, earliest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        time = np.einsum("l,dls->ds", self.layer_weights, earliest)
        seen = np.isfinite(time)
        probability = seen @ self.weights
        return probability.round(DIGITS), self.mean_time(
            probability, np.where(seen, time, 0) @ self.weights
        )

    def mean_time(self, probability: np.ndarray, total: np.ndarray) -> np.ndarray:
        """A design that detects nothing has no mean time, and is never on a front."""
        if self.penalty_min is not None:
            missed = (self.weights.sum() - probability).round(
                DIGITS + 3
            )  # a huge penalty would magnify the last bits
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


def build_objective(
    times: Times, weights: Any, regime_weights: Any, rule: str, penalty_min: float | None
) -> Objective:
    _checks.choice("rule", rule, ("expected", "paper"))
    regimes = detections_by_regime(times)
    caveats = caveats_of(times)
    (first_name, first), *_ = regimes.items()
    spills, sites = first.spills, first.sites
    for name, own in regimes.items():
        if odd := (set(own.spills) ^ set(spills)) | (set(own.sites) ^ set(sites)):
            raise InputError(
                f"Regimes {first_name} and {name} must have the same labels. They differ in {listing(sorted(odd))}."
            )
    if hasattr(regime_weights, "items"):
        regime_weights = {regime_name(name): weight for name, weight in regime_weights.items()}
    layer_weights = labelled.shares("regime_weights", regime_weights, list(regimes), "regime")
    spill_weights = labelled.shares("weights", weights, list(spills), "spill")
    if penalty_min is not None:
        penalty_min = _checks.number("penalty_min", penalty_min, minimum=0)

    layers = [own for own, weight in zip(regimes.values(), layer_weights, strict=True) if weight]
    is_counted = spill_weights > 0
    spill = np.concatenate([spills.get_indexer(own.spills)[own.row] for own in layers])
    site = np.concatenate([sites.get_indexer(own.sites)[own.column] for own in layers])
    layer = np.repeat(np.arange(len(layers)), [len(own.row) for own in layers])
    event = layer * is_counted.sum() + np.cumsum(is_counted)[spill] - 1
    time = np.concatenate([own.time for own in layers])
    kept = np.flatnonzero(is_counted[spill])
    kept = kept[np.argsort(site[kept], kind="stable")]
    layer_weights, spill_weights = layer_weights[layer_weights > 0], spill_weights[is_counted]
    if rule == "expected":  # each spill in each regime is then an event of its own
        layer_weights, spill_weights = np.ones(1), np.outer(layer_weights, spill_weights).ravel()
    starts = np.searchsorted(site[kept], np.arange(len(sites) + 1))
    return Objective(
        list(sites),
        starts,
        event[kept],
        time[kept],
        layer_weights,
        spill_weights,
        penalty_min,
        caveats,
    )
