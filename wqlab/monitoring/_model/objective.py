"""The two objectives of a design: its detection probability, and its mean detection time.

A *design* is a set of sites at which stations stand. Spill i has a weight wᵢ, and the weights sum
to 1. Its detection time tᵢ is the earliest at any station, or ∞ if none detects it. With sums over
the detected spills,

    probability   P = Σ wᵢ
    total time    T = Σ wᵢ tᵢ
    mean time     T / P

With a penalty ρ, a missed spill counts as ρ minutes, and the mean time is T + ρ (1 − P).

Several flow regimes r, with weights vᵣ, are combined by one of two rules:

    "expected"   Each spill in each regime counts as a separate spill, of weight vᵣ wᵢ.
    "paper"      tᵢ = Σ vᵣ tᵢᵣ, so a spill counts only if it is detected in every regime.

These are Eqs. 2, 3 and 5 of Zhu et al., as their Algorithms 2 and 3 compute them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import ValuesLike
from wqlab._core._errors import InputError, listing
from wqlab._io import labelled
from wqlab.monitoring._inputs.times import (
    DetectionTimesLike,
    FiniteTimes,
    caveats_of,
    finite_times_by_regime,
    regime_name,
)
from wqlab.optimizers.pareto import non_dominated
from wqlab.optimizers.tolerance import unitless

Design: TypeAlias = tuple[int, ...]  # the positions of its sites

PROBABILITY_DECIMALS = 10  # probabilities that agree to this many decimals are equal
TIME_TOLERANCE = 1e-11  # and so are times that differ by this share
_MAX_DENSE_CELLS = 2e6  # sites × events, up to which designs are scored on a dense array


class DesignScores(NamedTuple):
    """The two objectives, with an entry for each design."""

    probability: np.ndarray
    mean_time: np.ndarray  # inf for a design that detects nothing


@dataclass(frozen=True)
class DetectionObjective:
    """The detection times and the weights, from which any design is scored.

    The times come in *layers*. A spill counts if it is detected in every layer, and its time is
    the layers' weighted mean. Under the paper's rule each regime is a layer, and otherwise there
    is only one. An *event* is one spill in one layer, numbered layer × spills + spill.

    Most sites never see most spills, so only the finite times are kept, as in a compressed sparse
    column matrix. The detections at site j are `site_start[j] : site_start[j + 1]`.
    """

    sites: list[str]
    site_start: np.ndarray  # [site + 1]
    event: np.ndarray  # [detection]
    time: np.ndarray  # [detection], in minutes, or in `time_unit` after `unitless`
    layer_weights: np.ndarray  # [layer], with a sum of 1
    weights: np.ndarray  # [spill], with a sum of 1
    penalty: float | None  # in the unit of `time`
    caveats: tuple[str, ...] = ()

    @property
    def n_layers(self) -> int:
        return len(self.layer_weights)

    @property
    def n_events(self) -> int:
        return self.n_layers * len(self.weights)

    @property
    def time_unit(self) -> float:
        """The longest time, or failing that the penalty, or 1."""
        return self.time.max(initial=0) or self.penalty or 1

    @cached_property
    def site(self) -> np.ndarray:
        """The site of each detection."""
        return np.repeat(np.arange(len(self.sites)), np.diff(self.site_start))

    @cached_property
    def dense_times(self) -> np.ndarray:
        """The times as [site, layer, spill], with inf for never. Only for small problems."""
        dense = np.full((len(self.sites), self.n_events), np.inf)
        dense[self.site, self.event] = self.time
        return dense.reshape(len(self.sites), self.n_layers, -1)

    @property
    def _fits_dense(self) -> bool:
        return len(self.sites) * self.n_events <= _MAX_DENSE_CELLS

    def unitless(self) -> "DetectionObjective":
        """Return a copy with times as shares of `time_unit`, so that no unit affects a search."""
        penalty = None if self.penalty is None else float(unitless(self.penalty, self.time_unit))
        return replace(
            self,
            time=unitless(self.time, self.time_unit),
            penalty=penalty,
            weights=unitless(self.weights, 1),
        )

    def detections_at(self, site: int) -> slice:
        """Return the part of `event` and `time` that belongs to one site."""
        return slice(self.site_start[site], self.site_start[site + 1])

    def earliest(self, design: Iterable[int]) -> np.ndarray:
        """Return the earliest time at any station, as [layer, spill]."""
        earliest = np.full(self.n_events, np.inf)
        for site in design:
            detections = self.detections_at(site)
            events = self.event[detections]
            earliest[events] = np.minimum(earliest[events], self.time[detections])
        return earliest.reshape(self.n_layers, -1)

    def score(self, designs: Sequence[Sequence[int]] | np.ndarray) -> DesignScores:
        """Score designs of one size, given as [design, station]."""
        if not self._fits_dense:
            scores = [self._score_earliest(self.earliest(design)[None]) for design in designs]
            return DesignScores(
                np.concatenate([score.probability for score in scores]),
                np.concatenate([score.mean_time for score in scores]),
            )

        sites_by_station = np.asarray(designs).T
        earliest = self.dense_times[sites_by_station[0]]
        for sites in sites_by_station[1:]:
            np.minimum(earliest, self.dense_times[sites], out=earliest)
        return self._score_earliest(earliest)

    def score_additions(self, design: list[int], candidates: list[int]) -> DesignScores:
        """Score a design with each of the `candidates` added to it in turn."""
        earliest = self.earliest(design)
        if self.n_layers > 1 or self._fits_dense:
            return self._score_earliest(np.minimum(self.dense_times[candidates], earliest))

        def sum_by_candidate(by_detection: np.ndarray) -> np.ndarray:
            weighted = self.weights[self.event] * by_detection
            return np.bincount(self.site, weighted, len(self.sites))[candidates]

        # With one layer, each detection at the new station changes P and T independently.
        (earliest,) = earliest
        is_detected = np.isfinite(earliest)
        counted_time = np.where(is_detected, earliest, 0)
        time_change = np.minimum(self.time, earliest[self.event]) - counted_time[self.event]

        probability = is_detected @ self.weights + sum_by_candidate(~is_detected[self.event])
        total_time = counted_time @ self.weights + sum_by_candidate(time_change)
        return self.score_totals(probability, np.maximum(total_time, 0))

    def score_totals(self, probability: np.ndarray, total_time: np.ndarray) -> DesignScores:
        """Turn P and T into the two objectives."""
        mean_time = self.mean_time(probability, total_time)
        return DesignScores(probability.round(PROBABILITY_DECIMALS), mean_time)

    def mean_time(self, probability: np.ndarray, total_time: np.ndarray) -> np.ndarray:
        """Return the mean time. It is inf if nothing is detected, which keeps that off a front."""
        detects_any = probability > 0
        if self.penalty is None:
            never = np.full_like(total_time, np.inf)
            return np.divide(total_time, probability, out=never, where=detects_any)

        # Rounded, since a huge penalty would magnify the last bits.
        missed = (self.weights.sum() - probability).round(PROBABILITY_DECIMALS + 3)
        return np.where(detects_any, total_time + self.penalty * missed, np.inf)

    def _score_earliest(self, earliest: np.ndarray) -> DesignScores:
        """Score designs from their earliest times, given as [design, layer, spill]."""
        time = np.einsum("l,dls->ds", self.layer_weights, earliest)
        is_detected = np.isfinite(time)
        probability = is_detected @ self.weights
        total_time = np.where(is_detected, time, 0) @ self.weights
        return self.score_totals(probability, total_time)


def front_indices(scores: DesignScores) -> np.ndarray:
    """Return the index of one design for each point of the front, by falling probability."""
    return non_dominated(-scores.probability, scores.mean_time, TIME_TOLERANCE)


@dataclass(frozen=True)
class SiteChoice:
    """The decision: put `n_new` stations at `free` sites, beside those at the `fixed` sites."""

    fixed: list[int]
    free: list[int]
    n_new: int

    @property
    def n_stations(self) -> int:
        return len(self.fixed) + self.n_new


def build_objective(
    times: DetectionTimesLike,
    *,
    weights: ValuesLike | None = None,
    regime_weights: ValuesLike | None = None,
    rule: str = "expected",
    penalty_min: float | None = None,
) -> DetectionObjective:
    """Check the user's times and options, which are those of `pareto_front`, and combine them."""
    _checks.choice("rule", rule, ("expected", "paper"))
    regimes = finite_times_by_regime(times)
    spills, sites = _common_labels(regimes)

    regime_weights = labelled.as_mapping("regime_weights", regime_weights)
    if regime_weights is not None and hasattr(regime_weights, "items"):
        regime_weights = {regime_name(key): weight for key, weight in regime_weights.items()}
    layer_weights = labelled.shares("regime_weights", regime_weights, list(regimes), "regime")
    spill_weights = labelled.shares("weights", weights, list(spills), "spill")
    if penalty_min is not None:
        penalty_min = _checks.number("penalty_min", penalty_min, minimum=0)

    # Regimes and spills of weight zero are left out.
    layers = [
        regime for regime, weight in zip(regimes.values(), layer_weights, strict=True) if weight
    ]
    is_counted = spill_weights > 0
    layer_weights = layer_weights[layer_weights > 0]
    spill_weights = spill_weights[is_counted]

    # These have an entry for each detection. Each table may have its labels in another order.
    spill = np.concatenate([spills.get_indexer(table.spills)[table.row] for table in layers])
    site = np.concatenate([sites.get_indexer(table.sites)[table.column] for table in layers])
    time = np.concatenate([table.time_min for table in layers])
    layer = np.repeat(np.arange(len(layers)), [len(table.row) for table in layers])
    position_among_counted = np.cumsum(is_counted) - 1
    event = layer * len(spill_weights) + position_among_counted[spill]

    counted = np.flatnonzero(is_counted[spill])
    by_site = counted[np.argsort(site[counted], kind="stable")]

    if rule == "expected":  # one layer, in which every event is a separate spill
        spill_weights = np.outer(layer_weights, spill_weights).ravel()
        layer_weights = np.ones(1)
    return DetectionObjective(
        sites=list(sites),
        site_start=np.searchsorted(site[by_site], np.arange(len(sites) + 1)),
        event=event[by_site],
        time=time[by_site],
        layer_weights=layer_weights,
        weights=spill_weights,
        penalty=penalty_min,
        caveats=caveats_of(times),
    )


def _common_labels(regimes: dict[str, FiniteTimes]) -> tuple[pd.Index, pd.Index]:
    """Return the first regime's spills and sites, and check that every regime has the same."""
    first_name, first = next(iter(regimes.items()))
    for name, regime in regimes.items():
        unmatched_spills = set(regime.spills) ^ set(first.spills)
        unmatched_sites = set(regime.sites) ^ set(first.sites)
        unmatched = unmatched_spills | unmatched_sites
        if unmatched:
            raise InputError(
                f"Regimes {first_name} and {name} must have the same labels. "
                f"They differ in {listing(sorted(unmatched))}."
            )
    return first.spills, first.sites
