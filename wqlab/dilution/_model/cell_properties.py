"""The properties of a branch's cells, averaged from its subreaches (upscaling).

A cell may span several subreaches. Its properties are chosen so that it gives the pollutant the
same mean travel time as they do, and the same variance (see the moments in `course`). Write ⟨x⟩ for
the mean of x over the cell's length, and w = 1 / u for the slowness. The cell then has

    slowness        W = ⟨w⟩
    dispersion      ⟨D w³⟩ / W³
    storage ratio   B = ⟨β w⟩ / W
    exchange rate   B² W / ⟨β² w / α⟩

Its width, depth, slopes and roughness are plain means. On a surveyed river the solver finds the
velocities for itself, and the dispersion is a plain mean too.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab.dilution._model.course import SAME_PLACE_M, TINY, active_storage_ratio
from wqlab.rivers._for_studies import relations

ABRUPT_SHARE = 0.02  # an inflow or a withdrawal of this share of the river counts as a jump

# Assumed where a river is not surveyed. Sloping banks let a brook widen under a flood.
_SIDE_SLOPE = 2.0
_MANNING_N_RANGE = (0.02, 0.15)
_POOL_MANNING_N = 0.03

_NO_STORAGE = 1e-12  # a smaller ⟨β² w / α⟩ is rounding error


class CellProperties(NamedTuple):
    """Arrays with one value for each cell."""

    centre_m: np.ndarray  # below the top of its branch
    km: np.ndarray  # the river's chainage, or NaN if the branch does not have just one

    # The trapezoidal channel, in steady flow with the gates shut.
    width_m: np.ndarray  # at the bed
    side_slope: np.ndarray
    bed_slope: np.ndarray
    manning_n: np.ndarray
    depth_m: np.ndarray
    slowness_s_m: np.ndarray
    moving_share: np.ndarray  # these three are explained in `celerity`
    celerity_error: np.ndarray
    velocity_error: np.ndarray
    is_pool: np.ndarray
    crest_m: np.ndarray  # above the bed, of a weir at the cell's lower edge
    weir_coefficient: np.ndarray  # that weir's m³/s at a head of 1 m, or 0 where there is none

    # The steady flows. A branch's first cell takes all the flow at its top as an inflow.
    inflow_m3_s: np.ndarray
    withdrawn_m3_s: np.ndarray
    headroom_m3_s: np.ndarray  # the safe flow less the steady flow, or infinity
    is_confluence: np.ndarray  # whether the concentration may jump here

    dispersion_m2_s: np.ndarray
    storage_ratio: np.ndarray
    exchange_per_h: np.ndarray

    @property
    def net_inflow_m3_s(self) -> np.ndarray:
        """The inflow less the withdrawal."""
        return self.inflow_m3_s - self.withdrawn_m3_s


class BranchCutter:
    """Divides one branch, a table of `subreaches`, into `count` equal cells."""

    def __init__(self, subreaches: pd.DataFrame, count: int) -> None:
        self.subreaches = subreaches
        self.count = count
        self.nodes_m = np.append(0, subreaches.length_m.cumsum())  # the subreaches' ends
        self.edges_m = np.linspace(0, self.nodes_m[-1], count + 1)  # the cells' ends
        self.cell_m = self.nodes_m[-1] / count

    def mean(self, values: pd.Series) -> np.ndarray:
        """Average the subreaches' values over each cell, by differences of their integral."""
        integral = np.append(0, np.cumsum(values * self.subreaches.length_m))
        means = np.diff(np.interp(self.edges_m, self.nodes_m, integral)) / self.cell_m
        return np.maximum(means, 0)  # rounding must not make one negative

    def total(self, distances_m: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sum in each cell the values that lie at some distances along the branch."""
        return np.bincount(cell_at(distances_m, self.cell_m, self.count), values, self.count)


def cell_at(distance_m: np.ndarray | float, cell_m: float, count: int) -> np.ndarray:
    """Return the cell of a branch that holds each distance. An edge belongs to the cell below."""
    cell = (np.asarray(distance_m) + SAME_PLACE_M) // cell_m
    return np.clip(cell, 0, count - 1).astype(int)


def branch_properties(
    branch: BranchCutter, confluences_m: np.ndarray, *, is_surveyed: bool, is_last: bool
) -> CellProperties:
    """Return the properties of one branch's cells. It `is_last` if it feeds no other."""
    subreaches = branch.subreaches
    centre_m = (branch.edges_m[1:] + branch.edges_m[:-1]) / 2
    slowness_s_m = branch.mean(1 / subreaches.velocity_m_s)
    still_slowness_s_m = (1 - subreaches.moving_share) / subreaches.velocity_m_s
    is_pool = branch.mean(subreaches.is_pool.astype(float)) > 0.5

    side_slope = subreaches.side_slope
    manning_n = subreaches.moving_manning_n
    if is_surveyed:
        dispersion_m2_s = branch.mean(subreaches.dispersion_m2_s)
    else:
        spreading = subreaches.dispersion_m2_s * (1 / subreaches.velocity_m_s) ** 3
        dispersion_m2_s = branch.mean(spreading) / slowness_s_m**3
        side_slope = side_slope.where(subreaches.is_surveyed | (side_slope > 0), _SIDE_SLOPE)
        manning_n = manning_n.clip(*_MANNING_N_RANGE).mask(subreaches.is_pool, _POOL_MANNING_N)

    storage_ratio, exchange_per_h = _transient_storage(branch, slowness_s_m)
    inflow_m3_s, withdrawn_m3_s = _inflows_and_withdrawals(branch, is_last=is_last)
    flow_m3_s = np.cumsum(inflow_m3_s - withdrawn_m3_s)
    crest_m, weir_coefficient = _weirs(branch, confluences_m, is_pool, flow_m3_s)

    return CellProperties(
        centre_m=centre_m,
        km=_chainage_km(branch, centre_m),
        width_m=branch.mean(subreaches.width_m),
        side_slope=branch.mean(side_slope),
        bed_slope=branch.mean(subreaches.slope),
        manning_n=branch.mean(manning_n),
        depth_m=branch.mean(subreaches.depth_m),
        slowness_s_m=slowness_s_m,
        moving_share=1 - branch.mean(still_slowness_s_m) / slowness_s_m,
        celerity_error=np.where(is_pool, 0, branch.mean(subreaches.celerity_error)),
        velocity_error=branch.mean(subreaches.velocity_error),
        is_pool=is_pool,
        crest_m=crest_m,
        weir_coefficient=weir_coefficient,
        inflow_m3_s=inflow_m3_s,
        withdrawn_m3_s=withdrawn_m3_s,
        headroom_m3_s=_headroom_m3_s(branch),
        is_confluence=branch.total(confluences_m, np.ones(len(confluences_m))) > 0,
        dispersion_m2_s=dispersion_m2_s,
        storage_ratio=storage_ratio,
        exchange_per_h=exchange_per_h,
    )


def _transient_storage(
    branch: BranchCutter, cell_slowness_s_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's storage ratio and exchange rate, by the module's equations."""
    subreaches = branch.subreaches
    slowness_s_m = 1 / subreaches.velocity_m_s
    ratio = active_storage_ratio(subreaches)
    delay = branch.mean(ratio * slowness_s_m)  # ⟨β w⟩
    spreading = branch.mean(ratio**2 * slowness_s_m / (subreaches.exchange_per_h + TINY))

    cell_ratio = np.where(spreading > _NO_STORAGE, delay / cell_slowness_s_m, 0)
    exchange_per_h = cell_ratio**2 * cell_slowness_s_m / (spreading + TINY)
    return cell_ratio, exchange_per_h


def _mixed_m3_s(subreaches: pd.DataFrame) -> np.ndarray:
    """Return the flow at each subreach's top, before any is withdrawn.

    At the top of the branch, only what enters this branch counts.
    """
    return np.append(subreaches.flow_m3_s.iloc[0], subreaches.mixed_m3_s.iloc[1:])


def _inflows_and_withdrawals(
    branch: BranchCutter, *, is_last: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the m³/s that join each cell and that leave it, from the balance at each node."""
    subreaches = branch.subreaches
    flows_m3_s = subreaches.flow_m3_s.to_numpy()
    mixed_m3_s = _mixed_m3_s(subreaches)
    joining_m3_s = mixed_m3_s - np.append(0, flows_m3_s[:-1])

    # With nothing below it, the last cell takes in the branches that end at the same node.
    at_mouth_m3_s = subreaches.mixed_below_m3_s.iloc[-1] - flows_m3_s[-1] if is_last else 0

    inflow_m3_s = branch.total(branch.nodes_m, np.append(joining_m3_s, at_mouth_m3_s))
    withdrawn_m3_s = branch.total(branch.nodes_m[:-1], mixed_m3_s - flows_m3_s)
    return inflow_m3_s, withdrawn_m3_s


def _headroom_m3_s(branch: BranchCutter) -> np.ndarray:
    """Return how much more than its steady flow each cell can safely carry."""
    subreaches = branch.subreaches
    spare_m3_s = (subreaches.safe_flow_m3_s - subreaches.flow_m3_s).to_numpy()

    headroom_m3_s = np.full(branch.count, np.inf)
    for row in np.flatnonzero(subreaches.safe_flow_m3_s.notna()):
        # A cell that reaches past the subreach's end is left out, unless it is the only one.
        span_m = np.array([branch.nodes_m[row], branch.nodes_m[row + 1] - branch.cell_m])
        top, bottom = cell_at(span_m, branch.cell_m, branch.count)
        cells = slice(top, max(top, bottom) + 1)
        headroom_m3_s[cells] = np.minimum(headroom_m3_s[cells], spare_m3_s[row])
    return headroom_m3_s


def _weirs(
    branch: BranchCutter, confluences_m: np.ndarray, is_pool: np.ndarray, flow_m3_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's crest height and weir coefficient. `is_pool` and the flow are by cell."""
    subreaches = branch.subreaches
    crest_m = np.zeros(branch.count)

    # A pool spills over a weir that is as wide as a typical river of its flow.
    is_pool_outlet = is_pool & ~np.append(is_pool[1:], False)
    crest_length_m = np.where(is_pool_outlet, relations.typical_width_m(flow_m3_s), 0.0)

    # A weir that the river lists spans its channel, unless it has a width of its own.
    channel_width_m = subreaches.width_m + 2 * subreaches.side_slope * subreaches.weir_height_m
    weir_width_m = subreaches.weir_width_m.fillna(channel_width_m)
    is_withdrawal = _mixed_m3_s(subreaches) > (1 + ABRUPT_SHARE) * subreaches.flow_m3_s.to_numpy()
    flow_changes_m = np.append(confluences_m, branch.nodes_m[:-1][is_withdrawal])

    for row in np.flatnonzero(subreaches.weir_height_m.notna()):
        cell = _weir_cell(branch.nodes_m[row + 1], flow_changes_m, branch.cell_m)
        crest_m[cell] = subreaches.weir_height_m.iloc[row]
        crest_length_m[cell] = weir_width_m.iloc[row]
    return crest_m, relations.WEIR_COEFFICIENT * crest_length_m


def _weir_cell(weir_m: float, flow_changes_m: np.ndarray, cell_m: float) -> int:
    """Return the cell whose lower edge is nearest to a weir.

    All of a cell's water passes over its weir. So if water joins or leaves below the weir but
    within that cell, the weir goes to the cell above.
    """
    edge = round(weir_m / cell_m)
    is_below_weir = weir_m - SAME_PLACE_M <= flow_changes_m
    is_above_edge = flow_changes_m + SAME_PLACE_M < edge * cell_m
    if (is_below_weir & is_above_edge).any():
        edge -= 1
    return max(0, edge - 1)


def _chainage_km(branch: BranchCutter, centre_m: np.ndarray) -> np.ndarray:
    subreaches = branch.subreaches
    if subreaches.stream.nunique() != 1:
        return np.full(branch.count, np.nan)
    nodes_km = np.append(subreaches.start_km, subreaches.end_km.iloc[-1])
    return np.interp(centre_m, branch.nodes_m, nodes_km)
