"""Unroll the recurrences of `tree.py` into a list of steps, which compiled code can then follow.

A first pass, from the root up, finds the states in which each branch can be. A second pass, from
the leaves down, writes a step for each table that is needed:

    a sum          G(v, a) = g(v, a) + F(c₁, a) ⊕ F(c₂, a) ⊕ …     two tables at a time
    a decision     F(v, a) = G(v, a) ∪ G(v, min(a, t(v)))          the second with a station at v

A table covers every number of stations k, so k does not appear here.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats2D, Ints
from wqlab.monitoring._model.objective import DetectionObjective, SiteChoice
from wqlab.monitoring._search.site_tree import SiteTree, build_site_tree
from wqlab.optimizers.deadline import Deadline

SUM = -1  # in `TreeSteps.site`, marks a step that is a sum
EMPTY_TABLE = 0  # the table of no site and no spill
PROBABILITY, TOTAL_TIME = range(2)  # the columns of a gain, and of a table's rows

# Limits on memory
_MAX_STATES = 20_000  # at one site
_MAX_STATE_CELLS = 5e7  # at one site: its states × its branch's spills
_MAX_TABLE_CELLS = 1e8  # steps × stations


class TooLargeError(Exception):
    """The states outgrew the time or the memory."""


class TreeSteps(NamedTuple):
    """The dynamic programme, with an entry for each step. Step i makes table i from earlier ones.

    Table 0 is the `EMPTY_TABLE`, and the last table is the whole river's.
    """

    left: Ints  # a table. In a decision, the one with no station at the site.
    right: Ints  # another. In a decision, the one with a station there.
    site: Ints  # the site that a decision is about, or `SUM`
    gain: Floats2D  # [step, (PROBABILITY, TOTAL_TIME)]: g, which is added to every row
    max_stations: Ints  # how many new stations the table can hold


class _SiteStates(NamedTuple):
    """How the states at one site follow from one another.

    An *incoming* state holds the times at the stations below the site. An *outgoing* state is
    what the decision at the site makes of that. Both are numbered from 0.
    """

    without_station: np.ndarray  # [incoming]: the outgoing state if no station stands here
    with_station: np.ndarray  # [incoming]: the outgoing state if one does
    gain: np.ndarray  # [outgoing, (PROBABILITY, TOTAL_TIME)]: g
    child_states: dict[int, np.ndarray]  # by child, [outgoing]: that child's incoming state


class _PartialTables(NamedTuple):
    """A table for each state, over some of the sites."""

    tables: np.ndarray  # [state]: the table's number
    n_sites: int


def plan_steps(
    objective: DetectionObjective, choice: SiteChoice, credit: float, deadline: Deadline
) -> TreeSteps:
    """List the steps. Each detection counts as `credit` sooner than it is.

    Raises `TooLargeError` if the river is too far from being a tree.
    """
    tree = build_site_tree(objective, choice.free)
    states = _find_states(objective, choice, tree, credit, deadline)
    return _write_steps(tree, states, choice.n_new)


def _find_states(
    objective: DetectionObjective,
    choice: SiteChoice,
    tree: SiteTree,
    credit: float,
    deadline: Deadline,
) -> dict[int, _SiteStates]:
    """Find the states that can occur at each site, from the root up."""
    spills, span = _spills_by_branch(tree)
    # By site, [state, spill of its branch]: the earliest time at the stations below it
    incoming_by_site = {tree.root: objective.earliest(choice.fixed)[:, spills]}
    states = {}
    n_table_cells = 0

    for site in tree.preorder():
        incoming = incoming_by_site.pop(site)
        if site == tree.root:  # it has one state, and no decision
            outgoing = incoming
            without_station = with_station = np.zeros(1, int)
        else:
            times_here = objective.earliest([site])[0, spills[span[site]]]
            outgoing, numbers = _distinct_rows([*incoming, *np.minimum(incoming, times_here)])
            without_station, with_station = np.split(numbers, 2)

        n_table_cells += len(outgoing) * (1 + len(tree.children[site])) * (choice.n_new + 2)
        if (
            deadline.passed
            or len(outgoing) > _MAX_STATES
            or outgoing.size > _MAX_STATE_CELLS
            or n_table_cells > _MAX_TABLE_CELLS
        ):
            raise TooLargeError

        # No station further up detects the local spills, so their times are now final.
        local_spills = tree.local_spills[site]
        local_times = outgoing[:, : len(local_spills)]
        gain = _gain(local_times, objective.weights[local_spills], credit)

        # Each child needs only the times of its branch's spills, in which many states agree.
        child_states = {}
        offset = span[site].start
        for child in tree.children[site]:
            times = outgoing[:, span[child].start - offset : span[child].stop - offset]
            incoming_by_site[child], child_states[child] = _distinct_rows(list(times))
        states[site] = _SiteStates(without_station, with_station, gain, child_states)
    return states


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


def _gain(times: np.ndarray, weights: np.ndarray, credit: float) -> np.ndarray:
    """Return g for each state, from the local spills' `times` [state, spill]."""
    is_detected = np.isfinite(times)
    probability = is_detected @ weights
    total_time = np.where(is_detected, times - credit, 0) @ weights
    return np.column_stack([probability, total_time])


def _distinct_rows(rows: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows, in order of appearance, and each row's number among them."""
    number_of: dict[bytes, int] = {}
    numbers = np.array([number_of.setdefault(row.tobytes(), len(number_of)) for row in rows])
    _, first_appearances = np.unique(numbers, return_index=True)
    return np.array([rows[i] for i in first_appearances]), numbers


def _write_steps(tree: SiteTree, states: dict[int, _SiteStates], n_new: int) -> TreeSteps:
    """Write the steps from the leaves down, so that each needs only tables that come before it."""
    writer = _StepWriter(n_new)
    branches: dict[int, _PartialTables] = {}  # by site: F, for each incoming state

    for site in reversed(tree.preorder()):
        without_station, with_station, gain, child_states = states.pop(site)

        # The children's F for each outgoing state, with the smallest branch first
        terms = []
        for child, child_state in child_states.items():
            branch = branches.pop(child)
            terms.append(_PartialTables(branch.tables[child_state], branch.n_sites))
        terms.sort(key=lambda term: term.n_sites)

        # There must be at least one sum, since the first one adds the gain.
        while len(terms) < 2:
            terms.insert(0, _PartialTables(np.full(len(gain), EMPTY_TABLE), n_sites=0))
        summed = writer.add_sums(terms[0], terms[1], gain)
        for term in terms[2:]:
            summed = writer.add_sums(summed, term, np.zeros_like(gain))

        if site != tree.root:
            branches[site] = writer.add_decisions(site, summed, without_station, with_station)
    return writer.steps()


class _StepWriter:
    """A growing list of steps. They are added in blocks, with one step for each state."""

    def __init__(self, max_stations: int) -> None:
        self.max_stations = max_stations
        self.blocks: list[TreeSteps] = []
        self.n_steps = 0
        empty = np.array([EMPTY_TABLE])
        self._add(empty, empty, SUM, gain=np.zeros((1, 2)), n_sites=0)  # step 0 is never run

    def add_sums(
        self, left: _PartialTables, right: _PartialTables, gain: np.ndarray
    ) -> _PartialTables:
        """Add gain + left ⊕ right, for each outgoing state."""
        return self._add(left.tables, right.tables, SUM, gain, left.n_sites + right.n_sites)

    def add_decisions(
        self,
        site: int,
        summed: _PartialTables,
        without_station: np.ndarray,
        with_station: np.ndarray,
    ) -> _PartialTables:
        """Add F for each incoming state, given G for each outgoing one."""
        return self._add(
            left=summed.tables[without_station],
            right=summed.tables[with_station],
            site=site,
            gain=np.zeros((len(without_station), 2)),
            n_sites=summed.n_sites + 1,
        )

    def steps(self) -> TreeSteps:
        """Join the blocks, field by field."""
        return TreeSteps(*map(np.concatenate, zip(*self.blocks, strict=True)))

    def _add(
        self, left: np.ndarray, right: np.ndarray, site: int, gain: np.ndarray, n_sites: int
    ) -> _PartialTables:
        n_states = len(left)
        max_stations = np.full(n_states, min(n_sites, self.max_stations))
        self.blocks.append(TreeSteps(left, right, np.full(n_states, site), gain, max_stations))

        tables = np.arange(self.n_steps, self.n_steps + n_states)
        self.n_steps += n_states
        return _PartialTables(tables, n_sites)
