"""How the choice of stations falls apart into branches that share no spill.

Sites are decided from the mouth upwards. All that a branch needs to know of the stations below it is how soon they see
each of its spills: its *state*. On a river that only merges, a state stands for the nearest station below. Splits,
regimes and deadlines only add states, so the answer is exact for any times, if the states stay few enough.

The result is a list of steps. Each makes the table of one branch in one state, from two earlier tables.
"""

from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from wqlab._core._arrays import Floats2D, Ints
from wqlab.monitoring._model.objective import Choice, Objective
from wqlab.optimizers.deadline import Deadline

SUM = -1  # in place of a site
_MOST_STATES, _MOST_CELLS, _MOST_TABLES = (
    20_000,
    5e7,
    1e8,
)  # at one site, times its spills; and steps × stations


class TooLargeError(Exception):
    """The tables outgrew the time or the memory."""


class Steps(NamedTuple):
    """Table 0 has no site and no spill. The last is the whole river's.

    A sum joins a design of `left` with one of `right`, and adds its own `gain`. Any other step takes a design of
    `left`, or one of `right` with a station at `site`.
    """

    left: Ints
    right: Ints
    site: Ints
    gain: Floats2D  # [step, (probability, total time)]
    most: Ints  # stations


def plan_steps(objective: Objective, choice: Choice, saving: float, deadline: Deadline) -> Steps:
    """A detection counts as `saving` sooner than it is."""
    root = len(objective.sites)
    above, own = _branches(objective, _from_the_heads(objective, choice.free))
    order, stack = [], [root]
    while stack:
        order.append(site := stack.pop())
        stack += above[site]
    # In this order, the spills of a branch are consecutive, and those that no higher site sees come first.
    events = np.concatenate([own[site] for site in order])
    begins = dict(
        zip(order, np.cumsum([0, *(len(own[site]) for site in order)]).tolist(), strict=False)
    )
    ends: dict[int, int] = {}
    for site in reversed(order):
        ends[site] = ends[above[site][0]] if above[site] else begins[site] + len(own[site])

    states, outcomes, tables = {root: objective.earliest(choice.fixed)[:, events]}, {}, 0
    for site in order:
        after, without, with_station = states.pop(site), np.zeros(1, int), np.zeros(1, int)
        if site != root:
            times = objective.earliest([site])[0, events[begins[site] : ends[site]]]
            after, which = _distinct([*after, *np.minimum(after, times)])
            without, with_station = np.split(which, 2)
        tables += len(after) * (1 + len(above[site])) * (choice.extra + 2)
        if (
            deadline.passed
            or len(after) > _MOST_STATES
            or after.size > _MOST_CELLS
            or tables > _MOST_TABLES
        ):
            raise TooLargeError
        here, weights = after[:, : len(own[site])], objective.weights[own[site]]
        gain = np.column_stack(
            [np.isfinite(here) @ weights, np.where(np.isfinite(here), here - saving, 0) @ weights]
        )
        passed = {}
        for branch in above[site]:
            states[branch], passed[branch] = _distinct(
                list(after[:, begins[branch] - begins[site] : ends[branch] - begins[site]])
            )
        outcomes[site] = gain, passed, without, with_station
    return _steps(order, outcomes, choice.extra)


def _steps(order: list[int], outcomes: dict[int, tuple], stations: int) -> Steps:
    blocks, made = (
        [(np.zeros(1, int), np.zeros(1, int), np.full(1, SUM), np.zeros((1, 2)), np.zeros(1, int))],
        1,
    )

    def add(
        left: np.ndarray, right: np.ndarray, site: int, gain: np.ndarray, sites: int
    ) -> np.ndarray:
        nonlocal made
        blocks.append(
            (left, right, np.full(len(left), site), gain, np.full(len(left), min(sites, stations)))
        )
        made += len(left)
        return np.arange(made - len(left), made)

    tables: dict[int, np.ndarray] = {}
    sizes: dict[int, int] = {}
    for site in reversed(order):
        gain, passed, without, with_station = outcomes.pop(site)
        parts = [
            (tables.pop(branch)[passed[branch]], sizes[branch])
            for branch in sorted(passed, key=sizes.__getitem__)
        ]
        parts = [(np.zeros(len(gain), int), 0)] * (2 - len(parts)) + parts
        joined, size = parts[0]
        for k, (part, own_size) in enumerate(parts[1:]):
            size += own_size
            joined = add(joined, part, SUM, gain * (k == 0), size)
        if site != order[0]:
            sizes[site] = size + 1
            tables[site] = add(
                joined[without], joined[with_station], site, np.zeros((len(without), 2)), size + 1
            )
    return Steps(*map(np.concatenate, zip(*blocks, strict=True)))


def _distinct(rows: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The different rows, and which of them each row is."""
    number: dict[bytes, int] = {}
    which = np.array([number.setdefault(row.tobytes(), len(number)) for row in rows])
    return np.array([rows[i] for i in np.unique(which, return_index=True)[1]]), which


def _branches(
    objective: Objective, order: list[int]
) -> tuple[dict[int, list[int]], dict[int, np.ndarray]]:
    """The branches just above each site, and the spills that no site above it sees. One more site lies below all."""
    latest, own = np.full(objective.events, -1), {}
    above: dict[int, list[int]] = {}
    below: dict[int, int] = {}
    for site in order:
        seen = objective.event[objective.first[site] : objective.first[site + 1]]
        own[site], above[site] = seen[latest[seen] < 0], []
        for branch in np.unique(latest[seen]).tolist():
            while branch in below:
                branch = below[branch]
            if branch not in (-1, site):
                below[branch] = site
                above[site].append(branch)
        latest[seen] = site
    root = len(objective.sites)
    return above | {root: [site for site in order if site not in below]}, own | {
        root: np.flatnonzero(latest < 0)
    }


def _from_the_heads(objective: Objective, sites: list[int]) -> list[int]:
    """The sites in the order that spills pass them. Where spills disagree, the one that began nearer is believed."""
    used, count = np.flatnonzero(np.isin(objective.site, sites)), len(objective.sites)
    spills_seen = np.diff(objective.first)[
        objective.site[used]
    ]  # of two sites with one time, the lower sees more
    used = used[np.lexsort((spills_seen, objective.time[used], objective.event[used]))]
    event, site = objective.event[used], objective.site[used]
    is_next, rank = (
        event[1:] == event[:-1],
        (np.arange(len(event)) - np.searchsorted(event, event))[:-1],
    )
    by_rank = np.flatnonzero(is_next)[np.argsort(rank[is_next], kind="stable")]
    kept = by_rank[np.unique(site[by_rank] * count + site[by_rank + 1], return_index=True)[1]]
    upper, lower, rank = site[kept], site[kept + 1], rank[kept]
    keys = []
    while len(
        upper
    ):  # order the loops as wholes, and then what is in them without their least certain links
        graph = sparse.csr_matrix((np.ones(len(upper)), (upper, lower)), (count, count))
        loop = csgraph.connected_components(graph, connection="strong")[1]
        in_loop, sorter, place = (
            loop[upper] == loop[lower],
            TopologicalSorter[int](),
            np.zeros(count, int),
        )
        for a, b in zip(
            loop[upper[~in_loop]].tolist(), loop[lower[~in_loop]].tolist(), strict=True
        ):
            sorter.add(b, a)
        in_order = list(sorter.static_order())
        place[in_order] = range(len(in_order))
        keys.append(place[loop][sites])
        is_kept = in_loop & (rank < rank[in_loop].max(initial=0))
        upper, lower, rank = upper[is_kept], lower[is_kept], rank[is_kept]
    return [sites[i] for i in np.lexsort([sites, *keys[::-1]])]
