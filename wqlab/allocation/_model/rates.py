"""Each segment's travel time and rates: at reference conditions, and in each scenario.

The *reference* conditions are 20 °C and the flow Q₀ at which the river was described. In a scenario
with the flow Q and the temperature T, the velocity U and the rates are

    U  = U₀ (Q / Q₀)^a (1 + σ_U ε_U)
    ka = ka₀ f_a (Q / Q₀)^c (1 + σ_a ε_a) θ_a^(T − 20)
    k  = k₀ f θ^(T − 20)    for decay, nitrification, settling, benthic demand and photosynthesis

    a      the `velocity_exponent` of the hydraulic geometry
    c      the power of the flow that the reaeration formula implies, given a and `depth_exponent`
    σ, ε   the reach's `velocity_noise` or `reaeration_noise`, and a standard normal score
    f      the parameter uncertainty of a rate that was fitted to a survey, and otherwise 1
    θ      the rate's temperature coefficient

Hägglöf (1996) likewise takes velocity and reaeration as functions of the flow, with normal noise.

To add a reaeration formula, write it beside `reaeration_per_day` in `simulators/oxygen.py`. It is
called from two places, both in this module: `_reference_reaeration_per_day` gives ka₀, and
`_reaeration_flow_factor` gives (Q / Q₀)^c. Nothing else depends on the formula. To let a
user choose between formulas, also declare a column for the choice in `_inputs/schema.py`.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wqlab.allocation._inputs.tables import optional_column
from wqlab.simulators import oxygen

_SECONDS_PER_DAY = 86400
_MIN_NOISE_FACTOR = 0.1  # normal noise must not stop the river, or reverse it

# Columns that a basin's reaches need not have.
_DEFAULTS = {
    "nitrification_per_day": 0.0,
    "weir_aeration": 0.7,  # assumed
    "standard_mg_l": np.nan,
    "ammonia_standard_mg_l": np.nan,
}


def reference_rates(given: pd.DataFrame, subreaches: pd.DataFrame) -> pd.DataFrame:
    """Complete the `given` rates, which have a row for each subreach of a `ReachNetwork`."""
    completed = {name: optional_column(given, name, value) for name, value in _DEFAULTS.items()}
    reaeration_per_day = _reference_reaeration_per_day(given, subreaches)
    return given.assign(**completed, reaeration_per_day=reaeration_per_day)


def _reference_reaeration_per_day(given: pd.DataFrame, subreaches: pd.DataFrame) -> pd.Series:
    """Return ka₀: the user's rate or else the formula's, times any `reaeration_factor`."""
    by_formula = oxygen.reaeration_per_day(subreaches.velocity_m_s, subreaches.mean_depth_m)
    factor = optional_column(given, "reaeration_factor", 1.0)
    return given.reaeration_per_day.fillna(by_formula) * factor


def _reaeration_flow_factor(
    reference: Mapping[str, np.ndarray], log_flow_ratio: np.ndarray
) -> np.ndarray:
    """Return (Q / Q₀)^c. A rate that the user gave follows the flow as the formula's does."""
    exponent = oxygen.reaeration_flow_exponent(
        reference["velocity_exponent"], reference["depth_exponent"]
    )
    return np.exp(exponent * log_flow_ratio)


def scenario_rates(
    reference: Mapping[str, np.ndarray],
    *,
    flow_m3_s: np.ndarray,
    temperature_c: np.ndarray,
    velocity_scores: np.ndarray,
    reaeration_scores: np.ndarray,
    fitted_factors: np.ndarray,
) -> np.ndarray:
    """Return `OxygenInputs.rates`, which is [rate, scenario, segment].

    Parameters
    ----------
    reference : mapping of str to ndarray
        The segments' columns, each [segment], with their hydraulics and their reference rates.
    flow_m3_s : ndarray
        [scenario, segment]: Q.
    temperature_c : ndarray
        [scenario]: T.
    velocity_scores, reaeration_scores : ndarray
        [scenario, segment]: ε.
    fitted_factors : ndarray
        f for each of the `FITTED_RATES`, as [rate] or [rate, scenario, segment].
    """
    log_flow_ratio = np.log(flow_m3_s / reference["flow_m3_s"])

    velocity_factor = _noise_factor(velocity_scores, reference["velocity_noise"])
    velocity_factor *= np.exp(reference["velocity_exponent"] * log_flow_ratio)
    velocity_m_s = reference["velocity_m_s"] * velocity_factor

    reaeration_factor = _noise_factor(reaeration_scores, reference["reaeration_noise"])
    reaeration_factor *= _reaeration_flow_factor(reference, log_flow_ratio)

    # The rates at 20 °C.
    decay_fit, nitrification_fit, reaeration_fit = fitted_factors
    decay = reference["decay_per_day"] * decay_fit
    nitrification = reference["nitrification_per_day"] * nitrification_fit
    reaeration = reference["reaeration_per_day"] * reaeration_fit * reaeration_factor

    warming_c = temperature_c[:, None] - oxygen.REFERENCE_TEMPERATURE_C
    benthic = reference["benthic_mg_l_day"] * oxygen.THETA_BENTHIC**warming_c
    photosynthesis = reference["photosynthesis_mg_l_day"] * oxygen.THETA_PHOTOSYNTHESIS**warming_c

    rates = np.empty((oxygen.RATE_COUNT, *flow_m3_s.shape))
    rates[oxygen.TRAVEL_DAYS] = reference["length_m"] / _SECONDS_PER_DAY / velocity_m_s
    rates[oxygen.DECAY] = decay * oxygen.THETA_DECAY**warming_c
    rates[oxygen.SETTLING] = reference["settling_per_day"] * oxygen.THETA_SETTLING**warming_c
    rates[oxygen.NITRIFICATION] = nitrification * oxygen.THETA_NITRIFICATION**warming_c
    rates[oxygen.REAERATION] = reaeration * oxygen.THETA_REAERATION**warming_c
    rates[oxygen.BOD_LOAD] = reference["bod_load_mg_l_day"]
    rates[oxygen.NET_DEMAND] = benthic - photosynthesis
    return rates


def _noise_factor(scores: np.ndarray, relative_sd: np.ndarray) -> np.ndarray:
    """Return 1 + σ ε, kept well above zero."""
    return np.maximum(_MIN_NOISE_FACTOR, 1 + scores * relative_sd)
