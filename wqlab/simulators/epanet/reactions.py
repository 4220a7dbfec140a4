"""First-order reaction at a pipe's wall, which is limited by how fast the flow brings the contaminant there."""

import numpy as np
from scipy.constants import foot

VISCOSITY_M2_S, DIFFUSIVITY_M2_S = 1.1e-5 * foot**2, 1.3e-8 * foot**2  # EPANET's water and chlorine


def wall_rate_per_s(
    wall_m_s: np.ndarray,
    flows_m3_s: np.ndarray,
    diameter_m: np.ndarray,
    length_m: np.ndarray,
    viscosity_m2_s: float,
    diffusivity_m2_s: float,
) -> np.ndarray:
    """[period, pipe], with the Sherwood numbers of EPANET's manual. A diffusivity of zero sets no limit."""
    if not diffusivity_m2_s:
        return 4 / diameter_m * wall_m_s * np.ones(flows_m3_s.shape)
    reynolds, schmidt = (
        4 * abs(flows_m3_s) / (np.pi * diameter_m * viscosity_m2_s),
        viscosity_m2_s / diffusivity_m2_s,
    )
    graetz = diameter_m / length_m * reynolds * schmidt
    laminar, turbulent = (
        3.65 + 0.0668 * graetz / (1 + 0.04 * graetz**0.667),
        0.0149 * reynolds**0.88 * schmidt**0.333,
    )
    transfer_m_s = (
        np.select([reynolds < 1, reynolds < 2300], [2, laminar], turbulent)
        * diffusivity_m2_s
        / diameter_m
    )
    return 4 / diameter_m * wall_m_s * transfer_m_s / (transfer_m_s + abs(wall_m_s))
