"""The impact of each event by the site that detects it, as a sparse matrix.

Most sites never detect most events, so only the detections are stored.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from wqlab._core._arrays import Floats, Int32s, Ints
from wqlab._core._jit import kernel, subroutine


class DetectionOutcomes(NamedTuple):
    """All that can come of the events under one design. Each array is [outcome], sorted by event.

    With perfect sensors an event has one outcome. Otherwise it has one for each sensor that could
    be the first to detect it, and one in which they all miss.
    """

    event: np.ndarray
    impact: np.ndarray
    probability: np.ndarray  # given that the event happens
    is_detected: np.ndarray


class SortedRows(NamedTuple):
    """An `ImpactMatrix` with each event's detections in order of rising impact, for the kernels."""

    row_start: Ints  # [event + 1]
    site: Int32s  # [detection]
    impact: Floats  # [detection]


@dataclass(frozen=True, eq=False)
class ImpactMatrix:
    """A matrix of events by sites, in compressed sparse row (CSR) form.

    The detections of event e are those from `row_start[e]` up to `row_start[e + 1]`. An absent
    entry means that the site never detects the event, and not that the impact is zero.
    """

    n_sites: int
    row_start: np.ndarray  # [event + 1]
    site: np.ndarray  # [detection]
    impact: np.ndarray  # [detection], if that site is the first to detect the event
    source: np.ndarray | None = None  # [event], the site at which it begins, if that is known

    @property
    def n_events(self) -> int:
        return len(self.row_start) - 1

    @cached_property
    def by_site(self) -> sparse.csc_array:
        """A copy in compressed sparse column form, which finds a site's detections quickly."""
        # With 64-bit row starts, SciPy would widen every index.
        index_type = np.int32 if self.row_start[-1] < 2**31 else np.int64
        arrays = (self.impact, self.site, self.row_start.astype(index_type))
        return sparse.csr_array(arrays, shape=(self.n_events, self.n_sites)).tocsc()

    @cached_property
    def sorted_rows(self) -> SortedRows:
        """A copy with each event's detections in order of rising impact."""
        site = self.site.astype(np.int32)
        impact = self.impact.astype(float)
        longest_row = np.diff(self.row_start).max(initial=0)
        spare_site = np.empty(longest_row, np.int32)
        spare_impact = np.empty(longest_row)
        _sort_rows(self.row_start, site, impact, spare_site, spare_impact)
        return SortedRows(self.row_start, site, impact)

    def sites_within(self, event: int, max_impact: float) -> np.ndarray:
        """Return the sites that detect an event before its impact exceeds `max_impact`."""
        row = slice(self.row_start[event], self.row_start[event + 1])
        return self.site[row][self.impact[row] <= max_impact]

    def lowest_impacts(self, chosen: list[int]) -> np.ndarray:
        """Return each event's lowest impact among these sites, or inf if none detects it."""
        lowest = np.full(self.n_events, np.inf)

        if "by_site" not in vars(self):  # one design is not worth a copy of the matrix
            is_chosen = np.isin(np.arange(self.n_sites), chosen)
            detections = np.flatnonzero(is_chosen[self.site])
            events = np.searchsorted(self.row_start, detections, side="right") - 1
            np.minimum.at(lowest, events, self.impact[detections])
            return lowest

        columns = self.by_site
        for site in chosen:
            column = slice(columns.indptr[site], columns.indptr[site + 1])
            events = columns.indices[column]
            lowest[events] = np.minimum(lowest[events], columns.data[column])
        return lowest

    def outcomes(
        self, chosen: list[int], detection_probability: np.ndarray | None, missed: np.ndarray
    ) -> DetectionOutcomes:
        """List all that can come of each event, with sensors at the chosen sites.

        `detection_probability` is by site, or None for perfect sensors. `missed` is each event's
        impact if it is not detected, which no outcome exceeds.
        """
        if detection_probability is not None:
            return self._imperfect_outcomes(chosen, detection_probability, missed)

        lowest = self.lowest_impacts(chosen)
        return DetectionOutcomes(
            event=np.arange(self.n_events),
            impact=np.minimum(lowest, missed),
            probability=np.ones(self.n_events),
            is_detected=np.isfinite(lowest),
        )

    def with_sites_renumbered(self, new_numbers: np.ndarray, n_sites: int) -> "ImpactMatrix":
        """Give each site a new number. Sites whose new number is -1 are dropped."""
        is_kept = new_numbers[self.site] >= 0
        kept_before = np.append(0, np.cumsum(is_kept))
        return ImpactMatrix(
            n_sites=n_sites,
            row_start=kept_before[self.row_start],
            site=new_numbers[self.site[is_kept]].astype(np.int32),
            impact=self.impact[is_kept],
        )

    def _imperfect_outcomes(
        self, chosen: list[int], detection_probability: np.ndarray, missed: np.ndarray
    ) -> DetectionOutcomes:
        """List the outcomes. A sensor is first if it works, and all those of lower impact miss."""
        columns = self.by_site
        by_sensor = [np.arange(columns.indptr[site], columns.indptr[site + 1]) for site in chosen]
        detections = np.concatenate(by_sensor) if by_sensor else np.zeros(0, int)
        p_works = np.repeat(detection_probability[chosen], np.diff(columns.indptr)[chosen])

        # Being missed counts as one last detection, which never fails.
        event = np.append(columns.indices[detections], np.arange(self.n_events))
        impact = np.append(columns.data[detections], np.full(self.n_events, np.inf))
        p_works = np.append(p_works, np.ones(self.n_events))

        order = np.lexsort((impact, event))
        event = event[order]
        impact = impact[order]
        p_works = p_works[order]

        p_all_miss = pd.Series(1 - p_works).groupby(event).cumprod().to_numpy()
        starts_event = np.append(True, event[1:] != event[:-1])
        p_earlier_miss = np.where(starts_event, 1, np.roll(p_all_miss, 1))
        return DetectionOutcomes(
            event=event,
            impact=np.minimum(impact, missed[event]),
            probability=p_works * p_earlier_miss,
            is_detected=np.isfinite(impact),
        )


def tail_weights(values: np.ndarray, weights: np.ndarray, tail: float) -> np.ndarray:
    """Return the weights whose sum with `values` is the CVaR: the mean of the worst `tail`.

    They sum to 1, and are zero outside the tail. The value on its edge counts in part.
    """
    worst_first = np.argsort(-values, kind="stable")
    cumulative = np.minimum(np.cumsum(weights[worst_first]), tail)

    in_tail = np.empty(len(values))
    in_tail[worst_first] = np.diff(cumulative, prepend=0) / tail
    return in_tail


@kernel(_nrt=False)
def _sort_rows(
    row_start: Ints, site: Int32s, impact: Floats, spare_site: Int32s, spare_impact: Floats
) -> None:
    """Sort each event's detections by impact, in place. Ties keep their order.

    `row_start` [event + 1] is read, and `site` and `impact` [detection] are permuted together. The
    spare arrays are scratch, with room for the detections of any one event.

    This is a bottom-up merge sort, which compiles in a fraction of the time of Numba's own. Before
    each pass, a row consists of sorted runs of `width` detections.
    """
    for event in range(len(row_start) - 1):
        begin = row_start[event]
        end = row_start[event + 1]
        width = 1
        while width < end - begin:
            for left in range(begin, end - width, 2 * width):
                right = left + width
                stop = min(right + width, end)
                _merge_runs(site, impact, left, right, stop, spare_site, spare_impact)
            width *= 2


@subroutine(_nrt=False)
def _merge_runs(
    site: np.ndarray,
    impact: np.ndarray,
    left: int,
    right: int,
    stop: int,
    spare_site: np.ndarray,
    spare_impact: np.ndarray,
) -> None:
    """Merge the sorted runs `left:right` and `right:stop`, by way of a copy of the first."""
    n_copied = right - left
    for k in range(n_copied):
        spare_site[k] = site[left + k]
        spare_impact[k] = impact[left + k]

    # Once the copy is used up, the rest of the second run is already in place.
    n_taken = 0
    while n_taken < n_copied:
        if right < stop and impact[right] < spare_impact[n_taken]:
            site[left] = site[right]
            impact[left] = impact[right]
            right += 1
        else:
            site[left] = spare_site[n_taken]
            impact[left] = spare_impact[n_taken]
            n_taken += 1
        left += 1
