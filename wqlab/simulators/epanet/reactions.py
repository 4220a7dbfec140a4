"""Set EPANET's reactions, and read them back as first-order rates for the batch engine.

A reaction at a pipe's wall is limited by how fast the flow brings contaminant there. By the
mass-transfer model of EPANET's manual, the concentration c in a pipe follows

    dc/dt = (kb + (4 / d) kw kf / (kf + |kw|)) c,        kf = Sh D / d

where kb is the bulk coefficient (1/s) and kw the wall coefficient (m/s), both negative for decay,
d is the diameter, and D the molecular diffusivity. The Sherwood number Sh depends on the Reynolds
number Re, the Schmidt number Sc = ν / D with the viscosity ν, and the pipe's length L:

    Sh = 2                                               if Re < 1
    Sh = 3.65 + 0.0668 Gz / (1 + 0.04 Gz^0.667)          if Re < 2300, with Gz = (d / L) Re Sc
    Sh = 0.0149 Re^0.88 Sc^0.333                         otherwise
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN
from scipy.constants import foot

from wqlab.simulators.epanet.layout import NetworkLayout

SECONDS_PER_DAY = 86_400

# EPANET's values for water and for chlorine. A file gives its own as multiples of these.
_VISCOSITY_M2_S = 1.1e-5 * foot**2
_DIFFUSIVITY_M2_S = 1.3e-8 * foot**2

_STAGNANT_REYNOLDS = 1
_TURBULENT_REYNOLDS = 2300
_STAGNANT_SHERWOOD = 2

# These complete the sentence "The reactions in the file ...".
_GROWTH_LEFT_OUT = "would make contaminant in clean water, so that growth is left out"
_GROWTH_KEPT = "make the contaminant grow, so that more is drunk than was injected"


class ReactionRates(NamedTuple):
    """A network's reactions as first-order rates, which are negative for decay."""

    link_per_s: np.ndarray  # [period, link], or one row for all periods if no wall reacts
    tank_per_s: np.ndarray  # [node]
    is_first_order: bool  # if not, the rates do not describe the reactions


class _Reaction(NamedTuple):
    """How EPANET's toolkit reaches the bulk, the wall or the tank reaction."""

    order: int  # the code of the option that holds its order
    coefficient: int  # the code of the property that holds its coefficient
    indices: list[int]  # of the pipes or tanks, counted from 1
    get_value: Callable[[int, int], float]
    set_value: Callable[[int, int, float], object]

    @property
    def is_at_wall(self) -> bool:
        return self.coefficient == EN.EN_KWALL


def _reactions(api: EpanetAPI, layout: NetworkLayout) -> list[_Reaction]:
    is_pipe = np.isin(layout.link_types, (EN.EN_CVPIPE, EN.EN_PIPE))
    pipes = (np.flatnonzero(is_pipe) + 1).tolist()
    tanks = (np.flatnonzero(layout.node_types == EN.EN_TANK) + 1).tolist()
    return [
        _Reaction(EN.EN_BULKORDER, EN.EN_KBULK, pipes, api.getlinkvalue, api.setlinkvalue),
        _Reaction(EN.EN_WALLORDER, EN.EN_KWALL, pipes, api.getlinkvalue, api.setlinkvalue),
        _Reaction(EN.EN_TANKORDER, EN.EN_TANK_KBULK, tanks, api.getnodevalue, api.setnodevalue),
    ]


def set_first_order_decay(api: EpanetAPI, layout: NetworkLayout, decay_per_day: float) -> None:
    """Replace the file's reactions by one rate of decay in all water, and none at the walls."""
    api.setoption(EN.EN_CONCENLIMIT, 0)
    for reaction in _reactions(api, layout):
        api.setoption(reaction.order, 1)
        rate_per_day = 0 if reaction.is_at_wall else -decay_per_day
        for index in reaction.indices:
            reaction.set_value(index, reaction.coefficient, rate_per_day)


def remove_spontaneous_growth(api: EpanetAPI, layout: NetworkLayout) -> str:
    """Switch off any growth that would make contaminant in clean water.

    Returns what to tell the user of the file's growth, or "" if it has none.
    """
    has_limiting_potential = bool(api.getoption(EN.EN_CONCENLIMIT))
    note = ""
    for reaction in _reactions(api, layout):
        growing = [i for i in reaction.indices if reaction.get_value(i, reaction.coefficient) > 0]
        if not growing:
            continue

        # Below first order, or towards a limit, growth needs no contaminant to start from.
        is_limited = has_limiting_potential and not reaction.is_at_wall
        if api.getoption(reaction.order) < 1 or is_limited:
            for index in growing:
                reaction.set_value(index, reaction.coefficient, 0)
            note = _GROWTH_LEFT_OUT
        elif not note:
            note = _GROWTH_KEPT
    return note


def read_rates(api: EpanetAPI, layout: NetworkLayout, flows_m3_s: np.ndarray) -> ReactionRates:
    """Read the reactions that EPANET has now, for flows that are [period, link]."""
    is_pipe = layout.link_types == EN.EN_PIPE
    is_tank = layout.node_types == EN.EN_TANK
    bulk_per_s = api.getlinkvalues_numpy(EN.EN_KBULK) * is_pipe / SECONDS_PER_DAY
    wall_units_per_s = api.getlinkvalues_numpy(EN.EN_KWALL) * is_pipe / SECONDS_PER_DAY
    tank_per_s = api.getnodevalues_numpy(EN.EN_TANK_KBULK) * is_tank / SECONDS_PER_DAY

    # Only a wall's rate depends on the flow, and so on the period.
    reacting_walls = np.flatnonzero(wall_units_per_s)
    n_rows = len(flows_m3_s) if reacting_walls.size else 1
    link_per_s = np.tile(bulk_per_s, (n_rows, 1))
    if reacting_walls.size:
        link_per_s[:, reacting_walls] += _wall_rate_per_s(
            wall_m_s=wall_units_per_s[reacting_walls] * layout.metres_per_unit,
            flows_m3_s=flows_m3_s[:, reacting_walls],
            diameter_m=layout.diameter_m[reacting_walls],
            length_m=layout.length_m[reacting_walls],
            viscosity_m2_s=api.getoption(EN.EN_SP_VISCOS) * _VISCOSITY_M2_S,
            diffusivity_m2_s=api.getoption(EN.EN_SP_DIFFUS) * _DIFFUSIVITY_M2_S,
        )

    # A limiting potential applies in the water, and not at the wall.
    is_limited = bool(api.getoption(EN.EN_CONCENLIMIT))
    is_nonlinear = [
        bulk_per_s.any() and (api.getoption(EN.EN_BULKORDER) != 1 or is_limited),
        tank_per_s.any() and (api.getoption(EN.EN_TANKORDER) != 1 or is_limited),
        wall_units_per_s.any() and api.getoption(EN.EN_WALLORDER) != 1,
    ]
    return ReactionRates(link_per_s, tank_per_s, is_first_order=not any(is_nonlinear))


def _wall_rate_per_s(
    wall_m_s: np.ndarray,
    flows_m3_s: np.ndarray,
    diameter_m: np.ndarray,
    length_m: np.ndarray,
    viscosity_m2_s: float,
    diffusivity_m2_s: float,
) -> np.ndarray:
    """Return the wall's part of the rate, [period, pipe], by the equations of this module."""
    unlimited_per_s = 4 / diameter_m * wall_m_s
    if not diffusivity_m2_s:  # which tells EPANET to ignore mass transfer
        return unlimited_per_s * np.ones(flows_m3_s.shape)

    reynolds = 4 * abs(flows_m3_s) / (np.pi * diameter_m * viscosity_m2_s)
    schmidt = viscosity_m2_s / diffusivity_m2_s
    graetz = diameter_m / length_m * reynolds * schmidt

    laminar = 3.65 + 0.0668 * graetz / (1 + 0.04 * graetz**0.667)
    turbulent = 0.0149 * reynolds**0.88 * schmidt**0.333
    sherwood = np.select(
        [reynolds < _STAGNANT_REYNOLDS, reynolds < _TURBULENT_REYNOLDS],
        [_STAGNANT_SHERWOOD, laminar],
        default=turbulent,
    )

    transfer_m_s = sherwood * diffusivity_m2_s / diameter_m
    return unlimited_per_s * transfer_m_s / (transfer_m_s + abs(wall_m_s))
