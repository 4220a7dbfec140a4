"""Each detection's impact, kept sparse: most sites never see most events."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from wqlab._core._arrays import Floats, Int32s, Ints
from wqlab._core._jit import kernel, subroutine


class Outcomes(NamedTuple):
    """In the order of their events."""

    event: np.ndarray
    value: np.ndarray
    chance: np.ndarray  # within its event
    is_detected: np.ndarray


@dataclass(frozen=True, eq=False)
class Entries:
    sites: int
    first: np.ndarray  # where each event's entries start
    site: np.ndarray
    value: np.ndarray
    source: np.ndarray | None = None  # the site at which each event begins, if that is known

    @property
    def events(self) -> int:
        return len(self.first) - 1

    @cached_property
    def by_site(self) -> sparse.csc_array:
        first = self.first.astype(
            np.int32 if self.first[-1] < 2**31 else np.int64
        )  # or SciPy widens every index
        return sparse.csr_array((self.value, self.site, first), (self.events, self.sites)).tocsc()

    @cached_property
    def in_order(self) -> tuple[np.ndarray, np.ndarray]:
        """Each event's sites and impacts, from the least impact up."""
        site, value = self.site.astype(np.int32), self.value.astype(float)
        longest = np.diff(self.first).max(initial=0)
        _sort(self.first, site, value, np.empty(longest, np.int32), np.empty(longest))
        return site, value

    def earliest(self, chosen: list[int]) -> np.ndarray:
        """Each event's least impact among these sites, or inf."""
        least = np.full(self.events, np.inf)
        if "by_site" not in vars(self):  # one design is not worth a copy of every entry
            entries = np.flatnonzero(np.isin(np.arange(self.sites), chosen)[self.site])
            np.minimum.at(
                least, np.searchsorted(self.first, entries, side="right") - 1, self.value[entries]
            )
            return least
        columns = self.by_site
        for site in chosen:
            own = slice(columns.indptr[site], columns.indptr[site + 1])
            least[columns.indices[own]] = np.minimum(least[columns.indices[own]], columns.data[own])
        return least

    def outcomes(
        self, chosen: list[int], chances: np.ndarray | None, missed: np.ndarray
    ) -> Outcomes:
        """All that can come of each event, if sensors at these sites detect it with these chances."""
        count = self.events
        if chances is None:
            earliest = self.earliest(chosen)
            return Outcomes(
                np.arange(count),
                np.minimum(earliest, missed),
                np.ones(count),
                np.isfinite(earliest),
            )
        columns = self.by_site
        entries = np.concatenate(
            [np.zeros(0, int), *(np.arange(*columns.indptr[site : site + 2]) for site in chosen)]
        )
        own = np.repeat(chances[chosen], np.diff(columns.indptr)[chosen])
        # Being missed is a last detection, which never fails.
        event = np.append(columns.indices[entries], np.arange(count))
        value = np.append(columns.data[entries], np.full(count, np.inf))
        order = np.lexsort((value, event))
        event, value, chance = event[order], value[order], np.append(own, np.ones(count))[order]
        all_missed = pd.Series(1 - chance).groupby(event).cumprod().to_numpy()
        is_first = np.append(True, event[1:] != event[:-1])
        chance *= np.where(is_first, 1, np.roll(all_missed, 1))
        return Outcomes(event, np.minimum(value, missed[event]), chance, np.isfinite(value))

    def renumbered(self, numbers: np.ndarray, sites: int) -> "Entries":
        """With new `numbers` for the sites. Those numbered -1 are dropped."""
        is_kept = numbers[self.site] >= 0
        first = np.append(0, np.cumsum(is_kept))[self.first]
        return Entries(
            sites, first, numbers[self.site[is_kept]].astype(np.int32), self.value[is_kept]
        )


def tail_weights(values: np.ndarray, weights: np.ndarray, tail: float) -> np.ndarray:
    """Weights that sum to 1 over the worst `tail` of the probability. The event on its edge counts in part."""
    worst_first = np.argsort(-values, kind="stable")
    inside = np.empty(len(values))
    inside[worst_first] = (
        np.diff(np.minimum(np.cumsum(weights[worst_first]), tail), prepend=0) / tail
    )
    return inside


@kernel(_nrt=False)
def _sort(
    first: Ints, site: Int32s, value: Floats, spare_site: Int32s, spare_value: Floats
) -> None:
    """Sort each event's entries by value, in place. Ties keep their order.

    This is a bottom-up merge sort, which compiles in a fraction of the time of Numba's own. The
    spare arrays have room for the entries of any one event.
    """
    for event in range(len(first) - 1):
        begin, end = first[event], first[event + 1]
        width = 1
        while width < end - begin:
            for left in range(begin, end - width, 2 * width):
                _merge(
                    site,
                    value,
                    left,
                    left + width,
                    min(left + 2 * width, end),
                    spare_site,
                    spare_value,
                )
            width *= 2


@subroutine(_nrt=False)
def _merge(
    site: np.ndarray,
    value: np.ndarray,
    left: int,
    right: int,
    end: int,
    spare_site: np.ndarray,
    spare_value: np.ndarray,
) -> None:
    """Merge the sorted runs of entries `left:right` and `right:end`."""
    count = right - left
    for k in range(count):
        spare_site[k] = site[left + k]
        spare_value[k] = value[left + k]

    taken = 0
    while taken < count:
        if right < end and value[right] < spare_value[taken]:
            site[left] = site[right]
            value[left] = value[right]
            right += 1
        else:
            site[left] = spare_site[taken]
            value[left] = spare_value[taken]
            taken += 1
        left += 1
