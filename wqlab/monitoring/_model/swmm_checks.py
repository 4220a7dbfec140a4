"""What a user must know before trusting a SWMM run. What bears on every design is also returned, as caveats."""

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse import csgraph

from wqlab._core._errors import listing, warn
from wqlab._io.sections import ascii_upper
from wqlab.simulators.swmm.model import LINK_SECTIONS, SwmmModel
from wqlab.simulators.swmm.read import INFLOWS
from wqlab.simulators.swmm.runs import SpillRun

_TOLERATED_PERCENT = 5
_TOLERATED_SHARE, _TOLERATED_S = 1 / 3, 180  # an arrival is wrong if it is out by more than both
_FIRST_TRACE = 0.003  # of a plateau: a usual threshold
_CURE = 'Use engine="batch".'


def of_balances(checks: pd.DataFrame, run: SpillRun, engine: str) -> list[str]:
    wet, tolerance, error = (
        checks.wet_fraction >= 0.95,
        _TOLERATED_PERCENT / 100,
        checks.continuity_error_percent,
    )
    unbalanced = (error < -_TOLERATED_PERCENT) | (
        wet & (error > _TOLERATED_PERCENT)
    )  # dryness explains a loss
    caveats = []

    def nodes(affected: pd.Series) -> str:
        return listing(checks.index.get_level_values("spill")[affected].unique())

    if (dry := checks.wet_fraction == 0).any():
        fate = (
            "that spill waits for water" if engine == "batch" else "no site can detect that spill"
        )
        warn(
            f"No water flows at node {nodes(dry)} during the spill: it is dry, so {fate}. "
            f"Leave it out of spill_nodes, or change start_h: the most nodes have flow from hour {run.wettest_h:.3g}."
        )
    if engine == "swmm" and (damp := ~wet & ~dry).any():
        warn(
            f"For part of the spill no water flows at node {nodes(damp)}, and SWMM drops that part of the mass."
        )
    if (misdelivered := abs(checks.delivered_fraction - 1) > tolerance).any():
        warn(
            f"The mass delivered differs from mass_kg by over 5 % for the spill at {nodes(misdelivered)}. A step may "
            "be long beside duration_h, or an outfall that is a site may feed pollutant back in."
        )
    if unbalanced.any():
        warn(
            f"SWMM's pollutant continuity error is over 5 % for the spill at {nodes(unbalanced)}, and "
            f"{abs(error[unbalanced]).max():.0f} % at worst, so its concentrations are that uncertain. {_CURE}"
        )
    if (bad := unbalanced | misdelivered | (~wet & (error > _TOLERATED_PERCENT))).any():
        caveats.append(
            f"The mass balance of {bad.sum():,} of the {len(bad):,} spills is out by over 5 %."
        )
    if (lingering := ~dry & (checks.remaining_fraction > tolerance)).any():
        warn(
            f"Over 5 % of the spill at {nodes(lingering)} is still in the network at the end, so 'never detected' "
            "may mean 'not yet'. Give a longer horizon_h."
        )
    if abs(run.flow_error_percent) > _TOLERATED_PERCENT:
        caveats.append(
            f"The water balance of the SWMM model is out by {abs(run.flow_error_percent):.0f} %."
        )
        warn(
            f"SWMM's flow continuity error is {run.flow_error_percent:.1f} %. Try a shorter routing_step_s."
        )
    return caveats


def of_mixing(
    model: SwmmModel,
    crossing_s: dict[str, float],
    step_s: float,
    sources: list[str],
    sites: list[str],
) -> list[str]:
    """SWMM's conduits are stirred tanks, each with a delay of a step. A chain of them passes a gamma distribution."""
    last_site, totals = _ways_out(model, crossing_s, sites)
    ways = [(node, last_site[node]) for node in sources if last_site.get(node, node) != node]
    seconds, squares, conduits, metres = (
        np.reshape([totals[a] - totals[b] for a, b in ways], (-1, 4)).T + 1e-9
    )
    arrival = (
        special.gammaincinv(seconds**2 / squares, _FIRST_TRACE) * squares / seconds
        + conduits * step_s
    )
    error = np.where(
        abs(arrival - seconds) > np.maximum(_TOLERATED_S, _TOLERATED_SHARE * seconds),
        arrival - seconds,
        0,
    )
    if not error.any():
        return []
    worst = abs(error).argmax()
    cure = "lower routing_step_s"
    if is_early := error[worst] < 0:
        cure = f"subdivide open channels, as with max_conduit_m={max(1, round(metres[error < 0].min() / 100))}"
    caveat = (
        f"SWMM's arrivals are {'early' if is_early else 'late'}: from {' to '.join(map(model.label, ways[worst]))} the "
        f"water takes {seconds[worst] / 60:.0f} min, and the pollutant about {arrival[worst] / 60:.0f}."
    )
    warn(
        f"{caveat} SWMM mixes each conduit completely, and adds a routing step for each. {_CURE[:-1]}, or {cure}."
    )
    return [caveat]


def _ways_out(
    model: SwmmModel, crossing_s: dict[str, float], sites: list[str]
) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    """Each node's quickest way to an outfall: its last site, and its seconds, their squares, conduits and metres."""
    nodes, is_site = model.nodes, set(sites)
    number, links = {ascii_upper(node): i for i, node in enumerate(nodes)}, {}
    for line in model.lines(*LINK_SECTIONS):
        ends, time = (
            frozenset(number[ascii_upper(end)] for end in line.words[1:3]),
            crossing_s.get(line.words[0], 0),
        )
        if len(ends) == 2 and (time or not line.section.startswith("CONDUIT")):
            links[ends] = np.array(
                [time, time**2, time > 0, time and float(line.words[3]) * model.metres_per_unit]
            )
    outfalls = [number[ascii_upper(line.words[0])] for line in model.lines("OUTFALL")]
    if not links or not outfalls:
        return {}, {}
    graph = sparse.csr_matrix(
        (
            [own[0] + 1e-3 for own in links.values()],
            tuple(np.array([list(ends) for ends in links]).T),
        ),
        (len(nodes),) * 2,
    )
    far, onward, _ = csgraph.dijkstra(
        graph, directed=False, indices=outfalls, min_only=True, return_predecessors=True
    )
    last_site: dict[str, str] = {}
    totals: dict[str, np.ndarray] = {}
    for i in np.argsort(far)[: np.isfinite(far).sum()].tolist():
        below = nodes[onward[i]] if onward[i] >= 0 else ""
        totals[nodes[i]] = (
            totals[below] + links[frozenset((i, onward[i]))] if below else np.zeros(4)
        )
        if below in last_site or nodes[i] in is_site:
            last_site[nodes[i]] = last_site.get(below, nodes[i])
    return last_site, totals


def of_ending_inputs(model: SwmmModel, own_h: float, horizon_h: float) -> None:
    """Rain may well stop. An inflow or a tide that does so changes the river."""
    series = {ascii_upper(line.words[0]) for line in model.lines("TIMESERIES")}
    used = {
        word
        for line in model.lines("INFLOW", "OUTFALL")
        for word in line.words[2:4]
        if ascii_upper(word) in series
    }
    if horizon_h > own_h + 1e-6 and (used or INFLOWS in model.files):
        warn(
            f"{model.name} is written for {own_h:g} h, and is run for {horizon_h:g} h. "
            "Where its time series end sooner, an inflow stops and a tide stands still."
        )
