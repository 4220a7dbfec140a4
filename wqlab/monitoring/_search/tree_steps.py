"""Unroll the recurrences of `tree.py` into a list of steps, which compiled code can then follow.

`tree_states.py` finds the states in which each branch can be. A second pass, from the leaves down,
writes a step for each table that is needed:

    a sum          G(v, a) = g(v, a) + F(c₁, a) ⊕ F(c₂, a) ⊕ …     two tables at a time
    a decision     F(v, a) = G(v, a) ∪ G(v, min(a, t(v)))          the second with a station at v

A table covers every number of stations k, up to those that remain after reaching its state.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats2D, Ints
from wqlab.monitoring._search.site_tree import SiteTree
from wqlab.monitoring._search.tree_states import SiteStates

SUM = -1  # in `TreeSteps.site`, marks a step that is a sum
EMPTY_TABLE = 0  # the table of no site and no spill
PROBABILITY, TOTAL_TIME = range(2)  # the columns of a gain, and of a table's rows


class TreeSteps(NamedTuple):
    """The dynamic programme, with an entry for each step. Step i makes table i from earlier ones.

    Table 0 is the `EMPTY_TABLE`, and the last table is the whole river's.
    """

    left: Ints  # a table. In a decision, the one with no station at the site.
    right: Ints  # another. In a decision, the one with a station there.
    site: Ints  # the site that a decision is about, or `SUM`
    gain: Floats2D  # [step, (PROBABILITY, TOTAL_TIME)]: g, which is added to every row
    max_stations: Ints  # how many new stations the table can hold


class _PartialTables(NamedTuple):
    """A table for each state, over some of the sites."""

    tables: np.ndarray  # [state]: the table's number
    n_sites: int


def write_steps(tree: SiteTree, states: dict[int, SiteStates], n_new: int) -> TreeSteps:
    """Write the steps from the leaves down, so that each needs only tables that come before it."""
    writer = _StepWriter()
    branches: dict[int, _PartialTables] = {}  # by site: F, for each incoming state

    for site in reversed(tree.preorder()):
        without_station, with_station, gain, child_states, spent_before, spent = states[site]
        remaining = np.maximum(n_new - spent, 0)

        # The children's F for each outgoing state, with the smallest branch first
        terms = []
        for child, child_state in child_states.items():
            branch = branches.pop(child)
            terms.append(_PartialTables(branch.tables[child_state], branch.n_sites))
        terms.sort(key=lambda term: term.n_sites)

        # There must be at least one sum, since the first one adds the gain.
        while len(terms) < 2:
            terms.insert(0, _PartialTables(np.full(len(gain), EMPTY_TABLE), n_sites=0))
        summed = writer.add_sums(terms[0], terms[1], gain, remaining)
        for term in terms[2:]:
            summed = writer.add_sums(summed, term, np.zeros_like(gain), remaining)

        if site != tree.root:
            remaining = np.maximum(n_new - spent_before, 0)
            branches[site] = writer.add_decisions(
                site, summed, without_station, with_station, remaining
            )
    return writer.steps()


class _StepWriter:
    """A growing list of steps. They are added in blocks, with one step for each state."""

    def __init__(self) -> None:
        self.blocks: list[TreeSteps] = []
        self.n_steps = 0
        empty = np.array([EMPTY_TABLE])
        # Step 0 is never run.
        self._add(empty, empty, SUM, gain=np.zeros((1, 2)), n_sites=0, remaining=np.zeros(1, int))

    def add_sums(
        self, left: _PartialTables, right: _PartialTables, gain: np.ndarray, remaining: np.ndarray
    ) -> _PartialTables:
        """Add gain + left ⊕ right, for each outgoing state."""
        n_sites = left.n_sites + right.n_sites
        return self._add(left.tables, right.tables, SUM, gain, n_sites, remaining)

    def add_decisions(
        self,
        site: int,
        summed: _PartialTables,
        without_station: np.ndarray,
        with_station: np.ndarray,
        remaining: np.ndarray,
    ) -> _PartialTables:
        """Add F for each incoming state, given G for each outgoing one."""
        return self._add(
            left=summed.tables[without_station],
            right=summed.tables[with_station],
            site=site,
            gain=np.zeros((len(without_station), 2)),
            n_sites=summed.n_sites + 1,
            remaining=remaining,
        )

    def steps(self) -> TreeSteps:
        """Join the blocks, field by field."""
        return TreeSteps(*map(np.concatenate, zip(*self.blocks, strict=True)))

    def _add(
        self,
        left: np.ndarray,
        right: np.ndarray,
        site: int,
        gain: np.ndarray,
        n_sites: int,
        remaining: np.ndarray,
    ) -> _PartialTables:
        n_states = len(left)
        max_stations = np.minimum(n_sites, remaining)
        self.blocks.append(TreeSteps(left, right, np.full(n_states, site), gain, max_stations))

        tables = np.arange(self.n_steps, self.n_steps + n_states)
        self.n_steps += n_states
        return _PartialTables(tables, n_sites)
