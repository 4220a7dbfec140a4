"""Find the states of the dynamic programme in `tree.py`, and merge them where they are too many.

Why braids and lakes have many states
    On a river that only merges, the nearest station below a branch hides all the others, so a site
    has about as many states as there are sites below it. But a station on one channel of a braid
    does not hide one on the next, and nor does one in another arm of a lake. Every combination of
    such stations is then a state, and the number can double with each site.

Merging (state-space relaxation)
    Most of those states are nearly alike. States that detect the same spills of the branch, in
    total times that agree within about 2 %, form a group. It is replaced by one *optimistic* state,
    which has each spill's earliest time in any of them. Whatever stations are added above, that
    state gives the same P as any of the group, and no higher T. So the programme may flatter a
    design, but it never underrates one.

Protected designs
    The states through which a protected design passes are never merged, so it is scored exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wqlab.monitoring._model.objective import Design, DetectionObjective, SiteChoice
from wqlab.monitoring._search.site_tree import SiteTree
from wqlab.optimizers.deadline import Deadline

# Limits on memory
_MAX_STATES = 20_000  # at one site
_MAX_STATE_CELLS = 5e7  # at one site: its states × its branch's spills
_MAX_TABLE_CELLS = 1e8  # steps × stations

# These affect the speed alone, and were chosen on New Hope Creek. A site's *surplus* is the number
# of its states beyond `_STATES_PER_DEPTH` for each site on its way to the root.
_STATES_PER_DEPTH = 2
_MAX_EXACT_SURPLUS = 2000  # with more at any site, it is quicker to start again and merge
_MAX_UNMERGED_SURPLUS = 16  # in that case, a site with more has its states merged
_GROUP_WIDTH = 0.02  # in the logarithm of the total time


class TooLargeError(Exception):
    """The states outgrew the time or the memory."""


class SiteStates(NamedTuple):
    """How the states at one site follow from one another.

    An *incoming* state holds the times at the stations below the site. An *outgoing* state is
    what the decision at the site makes of that. Both are numbered from 0.
    """

    without_station: np.ndarray  # [incoming]: the outgoing state if no station stands here
    with_station: np.ndarray  # [incoming]: the outgoing state if one does
    gain: np.ndarray  # [outgoing, (PROBABILITY, TOTAL_TIME)]: g
    child_states: dict[int, np.ndarray]  # by child, [outgoing]: that child's incoming state
    spent_before: np.ndarray  # [incoming]: the fewest new stations that lead to the state
    spent: np.ndarray  # [outgoing]: the same


class _States(NamedTuple):
    """The states of one branch."""

    times: np.ndarray  # [state, spill of the branch]: the earliest time at the stations so far
    protected: np.ndarray  # [protected design]: the state that it is in
    spent: np.ndarray  # [state]: the fewest new stations that lead to it
    depth: int  # the number of sites from the root to the branch

    def distinct(self) -> tuple["_States", np.ndarray]:
        """Join the states that have the same times. Also return each one's new number."""
        times, numbers = _distinct_rows(self.times)
        spent = np.full(len(times), self.spent.max())
        np.minimum.at(spent, numbers, self.spent)
        return _States(times, numbers[self.protected], spent, self.depth), numbers


def find_states(
    objective: DetectionObjective,
    choice: SiteChoice,
    tree: SiteTree,
    credit: float,
    deadline: Deadline,
    *,
    merge: bool,
    protected: Sequence[Design] = (),
) -> dict[int, SiteStates]:
    """Find the states at each site, from the root up. Each detection counts as `credit` sooner.

    Raises `TooLargeError` if there are too many.
    """
    spills, span = _spills_by_branch(tree)
    has_station = np.zeros((tree.root + 1, len(protected)), bool)  # [site, protected design]
    for number, design in enumerate(protected):
        has_station[list(design), number] = True

    fixed_times = objective.earliest(choice.fixed)[:, spills]
    at_root = _States(fixed_times, np.zeros(len(protected), int), np.zeros(1, int), depth=0)
    incoming_by_site = {tree.root: at_root}
    states = {}
    n_table_cells = 0

    for site in tree.preorder():
        incoming = incoming_by_site.pop(site)
        branch_spills = spills[span[site]]
        if site == tree.root:  # it has one state, and no decision
            outgoing = incoming
            numbers = np.zeros(2, int)
        else:
            times_here = objective.earliest([site])[0, branch_spills]
            outgoing, numbers = _decide(incoming, times_here, has_station[site])

        surplus = len(outgoing.times) - _STATES_PER_DEPTH * outgoing.depth
        if merge and surplus > _MAX_UNMERGED_SURPLUS:
            weights = objective.weights[branch_spills]
            outgoing, merged_numbers = _merge_new(outgoing, len(incoming.times), weights)
            numbers = merged_numbers[numbers]

        n_table_cells += len(outgoing.times) * (1 + len(tree.children[site])) * (choice.n_new + 2)
        if (
            deadline.passed
            or (not merge and surplus > _MAX_EXACT_SURPLUS)
            or len(outgoing.times) > _MAX_STATES
            or outgoing.times.size > _MAX_STATE_CELLS
            or n_table_cells > _MAX_TABLE_CELLS
        ):
            raise TooLargeError

        # No station further up detects the local spills, so their times are now final.
        local_spills = tree.local_spills[site]
        local_times = outgoing.times[:, : len(local_spills)]
        gain = totals_of(local_times, objective.weights[local_spills], credit)

        # Each child needs only the times of its branch's spills, in which many states agree.
        child_states = {}
        offset = span[site].start
        for child in tree.children[site]:
            columns = slice(span[child].start - offset, span[child].stop - offset)
            at_child = outgoing._replace(times=outgoing.times[:, columns], depth=outgoing.depth + 1)
            incoming_by_site[child], child_states[child] = at_child.distinct()

        without_station, with_station = np.split(numbers, 2)
        states[site] = SiteStates(
            without_station, with_station, gain, child_states, incoming.spent, outgoing.spent
        )
    return states


def _decide(
    incoming: _States, times_here: np.ndarray, has_station: np.ndarray
) -> tuple[_States, np.ndarray]:
    """Return a site's outgoing states, which begin with the incoming ones.

    Also return the number of each incoming state's successor: first with no station at the site,
    and then with one.
    """
    successors = _States(
        times=np.concatenate([incoming.times, np.minimum(incoming.times, times_here)]),
        protected=incoming.protected + len(incoming.times) * has_station,
        spent=np.concatenate([incoming.spent, incoming.spent + 1]),
        depth=incoming.depth,
    )
    return successors.distinct()


def _merge_new(states: _States, n_old: int, weights: np.ndarray) -> tuple[_States, np.ndarray]:
    """Merge the states after the first `n_old`. Also return each state's new number.

    The old ones are left alone, or a design would grow better at sites where it has no station.
    """
    new = np.setdiff1d(np.arange(n_old, len(states.times)), states.protected)
    if len(new) < 2:
        return states, np.arange(len(states.times))

    group = _group(states.times[new], weights)
    by_group = np.argsort(group, kind="stable")
    group_starts = np.searchsorted(group[by_group], np.arange(group.max() + 1))
    earliest = np.minimum.reduceat(states.times[new[by_group]], group_starts)

    times = states.times.copy()
    times[new] = earliest[group]
    return states._replace(times=times).distinct()


def _group(times: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the number of each state's group, from their `times` [state, spill]."""
    _, total_time = totals_of(times, weights).T
    with np.errstate(divide="ignore"):  # a total of zero has a cell of its own
        cell = np.floor(np.log(total_time) / _GROUP_WIDTH)
    _, detected_set = _distinct_rows(np.isfinite(times))
    _, group = _distinct_rows(np.column_stack([cell, detected_set]))
    return group


def _spills_by_branch(tree: SiteTree) -> tuple[np.ndarray, dict[int, slice]]:
    """Order the spills so that each branch's are one slice, which starts with its local spills.

    Return that order, and the slice of each site's branch.
    """
    order = tree.preorder()
    start = {}
    n_spills = 0
    for site in order:
        start[site] = n_spills
        n_spills += len(tree.local_spills[site])

    span: dict[int, slice] = {}
    for site in reversed(order):
        local_stop = start[site] + len(tree.local_spills[site])
        stop = max((span[child].stop for child in tree.children[site]), default=local_stop)
        span[site] = slice(start[site], stop)
    return np.concatenate([tree.local_spills[site] for site in order]), span


def totals_of(times: np.ndarray, weights: np.ndarray, credit: float = 0) -> np.ndarray:
    """Return P and T − `credit` × P as two columns, for each row of `times` [row, spill]."""
    is_detected = np.isfinite(times)
    probability = is_detected @ weights
    total_time = np.where(is_detected, times - credit, 0) @ weights
    return np.column_stack([probability, total_time])


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows, in order of appearance, and each row's number among them."""
    number_of: dict[bytes, int] = {}
    numbers = np.array([number_of.setdefault(row.tobytes(), len(number_of)) for row in rows])
    examples = np.empty(len(number_of), int)  # any row with each number
    examples[numbers] = np.arange(len(rows))
    return rows[examples], numbers
