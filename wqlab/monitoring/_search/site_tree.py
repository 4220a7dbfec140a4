"""Arrange the sites in a tree, so that the sites which detect any one spill lie on one path.

On a river that only merges, this is the river itself, with its root at the mouth. But it is
built from the detection times alone, so it exists for any table. In the terms of sparse matrices,
it is the column elimination tree of the spill-by-site matrix.

Any order of the sites gives a valid tree. The order from upstream to downstream gives one with
many branches, which keeps the dynamic programme of `tree.py` small.
"""

from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from wqlab.monitoring._model.objective import DetectionObjective

_NO_SITE = -1


class SiteTree(NamedTuple):
    """The free sites, as a tree. A *branch* is a site with all the sites above it."""

    root: int  # an extra number, for a place below every site, at which no station can stand
    children: dict[int, list[int]]  # by site: the sites just above it
    # By site: the spills that it detects and no site above it does. The root has those that no
    # free site detects.
    local_spills: dict[int, np.ndarray]

    def preorder(self) -> list[int]:
        """List the sites from the root up, so that each branch is one unbroken run."""
        order = []
        stack = [self.root]
        while stack:
            site = stack.pop()
            order.append(site)
            stack += self.children[site]
        return order


class _Precedences(NamedTuple):
    """Links that each say that some spill passes site `upper`, and next site `lower`."""

    upper: np.ndarray
    lower: np.ndarray
    rank: np.ndarray  # how many sites the spill passed before `upper`: the lower, the surer


def build_site_tree(objective: DetectionObjective, free_sites: list[int]) -> SiteTree:
    """Take the sites from upstream down, and join under each the branches that share its spills."""
    order = _upstream_first(objective, free_sites)
    last_site = np.full(objective.n_events, _NO_SITE)  # by spill: the latest that detects it
    parent: dict[int, int] = {}
    children: dict[int, list[int]] = {}
    local_spills = {}

    for site in order:
        spills = objective.event[objective.detections_at(site)]
        local_spills[site] = spills[last_site[spills] == _NO_SITE]
        children[site] = []
        for branch in np.unique(last_site[spills]).tolist():
            while branch in parent:  # go down to the lowest site of that branch so far
                branch = parent[branch]
            if branch not in (_NO_SITE, site):
                parent[branch] = site
                children[site].append(branch)
        last_site[spills] = site

    root = len(objective.sites)
    children[root] = [site for site in order if site not in parent]
    local_spills[root] = np.flatnonzero(last_site == _NO_SITE)
    return SiteTree(root, children, local_spills)


def _upstream_first(objective: DetectionObjective, sites: list[int]) -> list[int]:
    """Sort the sites topologically, into the order in which spills pass them.

    Spills may disagree, as on a tide, so that the links form cycles. Then each strongly connected
    component is sorted as a whole. The sites within it are sorted in the next round, without its
    least sure links. So the spill that began nearer is believed.
    """
    n_sites = len(objective.sites)
    upper, lower, rank = _precedences(objective, sites)
    sort_keys = []  # one for each round
    while len(upper):
        graph = sparse.csr_matrix((np.ones(len(upper)), (upper, lower)), (n_sites, n_sites))
        _, component = csgraph.connected_components(graph, connection="strong")
        is_in_cycle = component[upper] == component[lower]

        sorter = TopologicalSorter[int]()
        upper_components = component[upper[~is_in_cycle]].tolist()
        lower_components = component[lower[~is_in_cycle]].tolist()
        for earlier, later in zip(upper_components, lower_components, strict=True):
            sorter.add(later, earlier)
        sorted_components = list(sorter.static_order())
        component_position = np.zeros(n_sites, int)
        component_position[sorted_components] = range(len(sorted_components))
        sort_keys.append(component_position[component[sites]])

        is_kept = is_in_cycle & (rank < rank[is_in_cycle].max(initial=0))
        upper = upper[is_kept]
        lower = lower[is_kept]
        rank = rank[is_kept]

    # `lexsort` takes its main key last. The sites' numbers break any ties that remain.
    return [sites[i] for i in np.lexsort([sites, *reversed(sort_keys)])]


def _precedences(objective: DetectionObjective, sites: list[int]) -> _Precedences:
    """List each pair of sites that some spill passes in succession, with its lowest rank."""
    detections = np.flatnonzero(np.isin(objective.site, sites))
    spill = objective.event[detections]
    site = objective.site[detections]

    # Sort by spill, and then by time. Of two sites with one time, the lower detects more spills.
    n_spills_detected = np.diff(objective.site_start)[site]
    order = np.lexsort((n_spills_detected, objective.time[detections], spill))
    spill = spill[order]
    site = site[order]
    rank = np.arange(len(spill)) - np.searchsorted(spill, spill)

    # Link k joins detections k and k + 1, if they are of one spill.
    links = np.flatnonzero(spill[1:] == spill[:-1])
    links = links[np.argsort(rank[links], kind="stable")]
    pair_number = site[links] * len(objective.sites) + site[links + 1]
    _, first_of_pair = np.unique(pair_number, return_index=True)
    links = links[first_of_pair]
    return _Precedences(upper=site[links], lower=site[links + 1], rank=rank[links])
