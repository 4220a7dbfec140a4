"""What a user must know before trusting a SWMM run.

Each check warns of what it finds. A fault that bears on every design is also returned as a short
*caveat*, which any front from these spills then repeats.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse import csgraph

from wqlab._core._errors import listing, warn
from wqlab._io.sections import ascii_upper
from wqlab.simulators.swmm.model import LINK_SECTIONS, SwmmModel
from wqlab.simulators.swmm.read import INFLOWS
from wqlab.simulators.swmm.runs import SpillRun

_TOLERATED_PERCENT = 5  # of a balance of mass or of water
_WET_THROUGHOUT = 0.95  # of a spill's duration

# An arrival time is wrong if it is out by more than both of these.
_TOLERATED_SHARE = 1 / 3
_TOLERATED_S = 180

_FIRST_TRACE = 0.003  # of a plateau: a usual threshold of detection
_SUGGESTED_PIECES = 100  # into which a warning suggests cutting a flow path


class _Journey(NamedTuple):
    """Sums over the conduits of a flow path. A pump, a weir or an orifice adds nothing."""

    mean_s: float = 0  # Σ τ, where τ is the water's time through one conduit
    variance_s2: float = 0  # Σ τ²
    n_conduits: int = 0
    length_m: float = 0


def check_balances(checks: pd.DataFrame, run: SpillRun, engine: str) -> list[str]:
    """Warn of dry nodes, and of mass or water that is unaccounted for. Return the caveats."""
    _warn_of_dry_nodes(checks, run, engine)
    caveats = _check_mass_balances(checks)

    has_water = checks.wet_fraction != 0
    is_lingering = has_water & (checks.remaining_fraction > _TOLERATED_PERCENT / 100)
    if is_lingering.any():
        warn(
            f"Over 5 % of the spill at {_spill_nodes(is_lingering)} is still in the network at the "
            "end, so 'never detected' may mean 'not yet'. Give a longer horizon_h."
        )

    if abs(run.flow_error_percent) > _TOLERATED_PERCENT:
        caveats.append(
            f"The water balance of the SWMM model is out by {abs(run.flow_error_percent):.0f} %."
        )
        warn(
            f"SWMM's flow continuity error is {run.flow_error_percent:.1f} %. "
            "Try a shorter routing_step_s."
        )
    return caveats


def _warn_of_dry_nodes(checks: pd.DataFrame, run: SpillRun, engine: str) -> None:
    is_dry = checks.wet_fraction == 0
    if is_dry.any():
        fate = (
            "that spill waits for water" if engine == "batch" else "no site can detect that spill"
        )
        warn(
            f"No water flows at node {_spill_nodes(is_dry)} during the spill: it is dry, so "
            f"{fate}. Leave it out of spill_nodes, or change start_h: the most nodes have flow "
            f"from hour {run.wettest_h:.3g}."
        )

    is_partly_dry = ~is_dry & (checks.wet_fraction < _WET_THROUGHOUT)
    if engine == "swmm" and is_partly_dry.any():
        warn(
            f"For part of the spill no water flows at node {_spill_nodes(is_partly_dry)}, "
            "and SWMM drops that part of the mass."
        )


def _check_mass_balances(checks: pd.DataFrame) -> list[str]:
    is_misdelivered = abs(checks.delivered_fraction - 1) > _TOLERATED_PERCENT / 100
    if is_misdelivered.any():
        warn(
            "The mass delivered differs from mass_kg by over 5 % for the spill at "
            f"{_spill_nodes(is_misdelivered)}. The time step may be too long for duration_h, or "
            "an outfall that is a site may feed pollutant back in."
        )

    error_percent = checks.continuity_error_percent
    gains_mass = error_percent < -_TOLERATED_PERCENT
    loses_mass = error_percent > _TOLERATED_PERCENT
    # A dry node explains a loss, and has had its warning.
    is_unexplained = gains_mass | (loses_mass & (checks.wet_fraction >= _WET_THROUGHOUT))
    if is_unexplained.any():
        worst_percent = abs(error_percent[is_unexplained]).max()
        warn(
            "SWMM's pollutant continuity error is over 5 % for the spill at "
            f"{_spill_nodes(is_unexplained)}, and {worst_percent:.0f} % at worst. The "
            'concentrations may be wrong by as much. Use engine="batch".'
        )

    n_unbalanced = (is_misdelivered | gains_mass | loses_mass).sum()
    if not n_unbalanced:
        return []
    return [
        f"The mass balance of {n_unbalanced:,} of the {len(checks):,} spills is out by over 5 %."
    ]


def _spill_nodes(is_affected: pd.Series) -> str:
    """List the nodes of the affected spills, for a message."""
    return listing(is_affected.index.get_level_values("spill")[is_affected].unique())


def check_mixing(
    model: SwmmModel,
    crossing_s: dict[str, float],
    step_s: float,
    sources: list[str],
    sites: list[str],
) -> list[str]:
    """Warn if SWMM's own transport moves the first trace of a spill much too early or too late.

    This is the tanks-in-series model. SWMM treats each conduit as a stirred tank, with the
    residence time τ of `crossing_s`, and delays the pollutant by one routing step Δt in each.
    The time through n tanks has the mean m = Σ τ and the variance v = Σ τ². Taking it as a gamma
    distribution, of shape m² / v and scale v / m, the first trace arrives at

        (the 0.003 quantile of that distribution) + n Δt

    That is compared with the water's time m, from each source to the last site below it.
    Return the caveats.
    """
    last_site, to_outfall = _paths_to_outfalls(model, crossing_s, sites)
    paths = [(node, last_site[node]) for node in sources if last_site.get(node, node) != node]
    journeys = [np.subtract(to_outfall[source], to_outfall[site]) for source, site in paths]
    # The small number keeps a path with no conduit from dividing by zero.
    sums = np.reshape(journeys, (-1, len(_Journey._fields))) + 1e-9
    mean_s, variance_s2, n_conduits, length_m = sums.T

    shape = mean_s**2 / variance_s2
    quantile_s = special.gammaincinv(shape, _FIRST_TRACE) * variance_s2 / mean_s
    arrival_s = quantile_s + n_conduits * step_s
    tolerated_s = np.maximum(_TOLERATED_S, _TOLERATED_SHARE * mean_s)
    error_s = np.where(abs(arrival_s - mean_s) > tolerated_s, arrival_s - mean_s, 0)
    if not error_s.any():
        return []

    worst = abs(error_s).argmax()
    if error_s[worst] < 0:
        timing = "early"
        piece_m = max(1, round(length_m[error_s < 0].min() / _SUGGESTED_PIECES))
        remedy = f"subdivide open channels, as with max_conduit_m={piece_m}"
    else:
        timing = "late"
        remedy = "lower routing_step_s"

    source, site = paths[worst]
    caveat = (
        f"SWMM's arrivals are {timing}: from {model.label(source)} to {model.label(site)} the "
        f"water takes {mean_s[worst] / 60:.0f} min, and the pollutant about "
        f"{arrival_s[worst] / 60:.0f}."
    )
    warn(
        f"{caveat} SWMM mixes each conduit completely, and adds a routing step for each. "
        f'Use engine="batch", or {remedy}.'
    )
    return [caveat]


def _paths_to_outfalls(
    model: SwmmModel, crossing_s: dict[str, float], sites: list[str]
) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    """Find each node's quickest flow path to an outfall, by Dijkstra's algorithm.

    Return, by node, the last site on that path if there is one, and the path's `_Journey`.
    """
    nodes = model.nodes
    node_number = {ascii_upper(node): i for i, node in enumerate(nodes)}
    links = _flowing_links(model, crossing_s, node_number)
    outfalls = [node_number[ascii_upper(line.words[0])] for line in model.lines("OUTFALL")]
    if not links or not outfalls:
        return {}, {}

    # A millisecond is added so that a link which takes no time still counts as an edge.
    times_s = [link.mean_s + 1e-3 for link in links.values()]
    one_end, other_end = np.array([list(ends) for ends in links]).T
    graph = sparse.csr_matrix((times_s, (one_end, other_end)), shape=(len(nodes), len(nodes)))
    time_to_outfall_s, next_node, _ = csgraph.dijkstra(
        graph, directed=False, indices=outfalls, min_only=True, return_predecessors=True
    )

    # From the outfalls upstream, so that the node below is always done first
    n_connected = np.isfinite(time_to_outfall_s).sum()
    site_set = set(sites)
    last_site: dict[str, str] = {}
    to_outfall: dict[str, np.ndarray] = {}
    for i in np.argsort(time_to_outfall_s)[:n_connected].tolist():
        node = nodes[i]
        if node in site_set:
            last_site[node] = node
        if next_node[i] < 0:  # an outfall
            to_outfall[node] = np.array(_Journey(), float)
            continue

        below = nodes[next_node[i]]
        to_outfall[node] = to_outfall[below] + links[frozenset((i, next_node[i]))]
        if below in last_site:
            last_site[node] = last_site[below]
    return last_site, to_outfall


def _flowing_links(
    model: SwmmModel, crossing_s: dict[str, float], node_number: dict[str, int]
) -> dict[frozenset[int], _Journey]:
    """Return the links that can pass a spill on, by the numbers of their two ends."""
    links = {}
    for line in model.lines(*LINK_SECTIONS):
        name, from_node, to_node = line.words[:3]
        ends = frozenset(node_number[ascii_upper(node)] for node in (from_node, to_node))
        if len(ends) < 2:
            continue

        time_s = crossing_s.get(name, 0)
        if time_s:
            length_m = float(line.words[3]) * model.metres_per_unit
            links[ends] = _Journey(time_s, time_s**2, n_conduits=1, length_m=length_m)
        elif not line.section.startswith("CONDUIT"):
            links[ends] = _Journey()
    return links


def check_input_series(model: SwmmModel, model_hours: float, horizon_h: float) -> None:
    """Warn if the model is run for longer than its inflows and tides were written for.

    Rain may well stop, but an inflow or a tide that does so changes the river.
    """
    series = {ascii_upper(line.words[0]) for line in model.lines("TIMESERIES")}
    # A series is named by the third word of an inflow's row, and by the fourth of an outfall's.
    words = [word for line in model.lines("INFLOW", "OUTFALL") for word in line.words[2:4]]
    has_series = any(ascii_upper(word) in series for word in words) or INFLOWS in model.files
    if has_series and horizon_h > model_hours + 1e-6:
        warn(
            f"{model.name} is written for {model_hours:g} h, and is run for {horizon_h:g} h. "
            "Where its time series end sooner, an inflow stops and a tide stands still."
        )
