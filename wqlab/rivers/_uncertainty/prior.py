"""The prior of a forecast: the reaches' errors, carried to the places by linear propagation.

Each subreach i has three errors, which are logarithms of a true value over the model's:

    aᵢ  of its travel time
    bᵢ  of the spread that it gives a plume
    cᵢ  of the concentration in it, because its flow is uncertain

The three are independent of each other, but each is much alike along a river. With ℓ the distance
from the spill to a subreach's middle plus 1 km, the correlation between two subreaches is

    ρᵢⱼ = 0.25 + 0.75 exp(−|ln ℓᵢ − ln ℓⱼ|)

So the errors do not average out, and what one station sees corrects the forecast far below it. For
a, ρ is halved between subreaches whose velocities were found by different methods.

The log scales at a place (see `_breakthrough.py`) are weighted means over the subreaches on its
main flow path:

    τ = Σ pᵢ aᵢ,    ω = Σ pᵢ aᵢ + Σ qᵢ bᵢ,    μ = c of the last subreach

With x, u and K its length, velocity and dispersion coefficient, pᵢ is a subreach's share of the
path's travel time Σ x / u, and qᵢ its share of the plume's variance in time, Σ 2 K x / u³,
which leaves out transient storage. In matrices the state is A a + B b + C c, so its covariance is

    A cov(a) Aᵀ + B cov(b) Bᵀ + C cov(c) Cᵀ + local errors + errors in the spill's time and mass

The correlation's form was chosen with the dye tests of docs/rivers.md in view.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab.rivers._breakthrough import MASS, TIME, WIDTH
from wqlab.rivers._gaps import RELATIVE_VELOCITY_ERRORS
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._uncertainty.state import Gaussian, GaussianState, StateLayout
from wqlab.simulators.river.steady import ReachArrays

# None of these constants is fitted. They are assumed, or tuned on the dye tests.
_SHARED_VARIANCE = 0.25  # the share of an error's variance that a whole river has in common
_DISTANCE_OFFSET_M = 1000  # keeps the subreaches just below the spill alike
_CORRELATION_ACROSS_ORIGINS = 0.5  # a factor on ρ, for velocities that were found by two methods
_SECTION_NOISE = 0.75  # how far one section is from its reach, as a share of an estimate's error
_LOCAL_SD = np.array([0.01, 0.08, 0.03])  # of τ, ω and μ: what no other place has in common
_UNKNOWN_MASS_SD = 2.0  # of the logarithm, around the first guess


class _Sensitivities(NamedTuple):
    """The derivatives of the state with respect to the subreaches' errors, as [row, subreach]."""

    to_travel_time: np.ndarray  # A
    to_spread: np.ndarray  # B
    to_concentration: np.ndarray  # C


def prior_state(
    paths: FlowPaths,
    peaks_h: np.ndarray,
    *,
    delay_sd_h: float,
    is_mass_known: bool,
    has_readings: bool,
    by_subreach: bool,
) -> GaussianState:
    """Return the state before any readings. `peaks_h` is when a pulse peaks at each place."""
    subreaches = paths.subreaches
    layout = StateLayout(len(peaks_h), len(subreaches), by_subreach)

    correlation = _correlation(paths.arrays)
    travel_time = _travel_time_errors(subreaches, correlation, smooths_sections=has_readings)
    spread_covariance = correlation * np.outer(subreaches.spread_error, subreaches.spread_error)
    concentration_covariance = correlation * np.outer(subreaches.flow_error, subreaches.flow_error)

    to_travel_time, to_spread, to_concentration = _sensitivities(paths, layout)
    mean = to_travel_time @ travel_time.mean
    covariance = to_travel_time @ travel_time.covariance @ to_travel_time.T
    covariance += to_spread @ spread_covariance @ to_spread.T
    covariance += to_concentration @ concentration_covariance @ to_concentration.T
    covariance[layout.places, layout.places] += np.diag(np.tile(_LOCAL_SD**2, layout.place_count))

    # A spill that began late is late by the same hours everywhere, which in τ is delay / tₚ, for
    # the time of the peak tₚ. That is a linearisation, so it is capped at 1.
    delay_effect = np.zeros(layout.size)  # of one standard deviation, on each row
    delay_effect[layout.scale(TIME)] = np.minimum(delay_sd_h / peaks_h, 1)
    delay_effect[layout.delay] = delay_sd_h
    state = GaussianState(mean, covariance, layout).with_shared_error(delay_effect)

    if not is_mass_known:
        mass_effect = np.zeros(layout.size)
        mass_effect[layout.scale(MASS)] = _UNKNOWN_MASS_SD
        mass_effect[layout.mass] = _UNKNOWN_MASS_SD
        state = state.with_shared_error(mass_effect)
    return state


def _correlation(reaches: ReachArrays) -> np.ndarray:
    """Return ρ, as [subreach, subreach]."""
    log_distance = np.log(reaches.distance_m - reaches.length_m / 2 + _DISTANCE_OFFSET_M)
    separation = abs(log_distance[:, None] - log_distance)
    return _SHARED_VARIANCE + (1 - _SHARED_VARIANCE) * np.exp(-separation)


def _sensitivities(paths: FlowPaths, layout: StateLayout) -> _Sensitivities:
    reaches = paths.arrays
    travel_s = reaches.length_m / reaches.velocity_m_s
    # The small addend gives shares to a river with no dispersion too.
    variance_s2 = travel_s * (2 * reaches.dispersion_m2_s / reaches.velocity_m_s**2 + 1e-9)
    distance_on_path_m = paths.is_on_main_path * reaches.distance_m
    is_last = reaches.distance_m == distance_on_path_m.max(axis=1, keepdims=True, initial=0)

    time_shares = _shares_of_path(paths, travel_s)  # p
    variance_shares = _shares_of_path(paths, variance_s2)  # q
    last_subreach = _shares_of_path(paths, is_last)

    shape = (layout.size, layout.subreach_count)
    to_travel_time = np.zeros(shape)
    to_spread = np.zeros(shape)
    to_concentration = np.zeros(shape)
    to_travel_time[layout.scale(TIME)] = time_shares
    to_travel_time[layout.scale(WIDTH)] = time_shares  # a slow river also makes a long plume
    to_spread[layout.scale(WIDTH)] = variance_shares
    to_concentration[layout.scale(MASS)] = last_subreach

    if layout.by_subreach:
        identity = np.eye(layout.subreach_count)
        to_travel_time[layout.travel_times] = identity
        to_spread[layout.spreads] = identity
        # One factor stands for the river's flow: the opposite of the places' mean c.
        to_concentration[layout.flow] = -last_subreach.mean(axis=0)
    return _Sensitivities(to_travel_time, to_spread, to_concentration)


def _shares_of_path(paths: FlowPaths, amounts: np.ndarray) -> np.ndarray:
    """Return each subreach's share of the total along each main flow path, as [place, subreach]."""
    on_path = paths.is_on_main_path * amounts
    totals = on_path.sum(axis=1, keepdims=True)
    return on_path / np.maximum(totals, 1e-300)  # a place at the spill has no path


def _travel_time_errors(
    subreaches: pd.DataFrame, correlation: np.ndarray, *, smooths_sections: bool
) -> Gaussian:
    """Return the distribution of a, the logarithms of the true travel times over the model's.

    A measured section may be a riffle or a pool, so its error says little of the next one's. To
    carry a reading downstream, `smooths_sections` takes the sections as noisy samples of a smoother
    river, by Gaussian process regression. With y the logarithm of each section's velocity over the
    estimate without it, S the covariance of the estimates' errors, N that of the sections' noise,
    and s the subreaches that have a section,

        G = S[:, s] (S[s, s] + N)⁻¹,    mean = y − G y[s],    covariance = S − G S[s, :]

    Outside s, y is 0. With no sections, the mean is zero and the covariance is S.
    """
    log_ratio = subreaches.section_log_ratio.to_numpy()  # y, or NaN without a section
    is_sampled = np.isfinite(log_ratio) & smooths_sections

    # A sampled subreach starts again from the estimate that it would have with no section.
    sd = subreaches.velocity_error.to_numpy()
    sd = np.where(is_sampled, sd / RELATIVE_VELOCITY_ERRORS["section"], sd)
    origin_codes, _ = subreaches.velocity_origin.mask(is_sampled, "estimated").factorize()
    by_origin = np.where(origin_codes[:, None] == origin_codes, 1, _CORRELATION_ACROSS_ORIGINS)
    covariance = correlation * by_origin * np.outer(sd, sd)  # S

    # The parts of a cut reach have one section, and so one noise. The jitter keeps N invertible.
    samples = log_ratio[is_sampled]
    noise_sd = _SECTION_NOISE * sd[is_sampled]
    is_same_section = samples[:, None] == samples
    noise = is_same_section * np.outer(noise_sd, noise_sd) + 1e-6 * np.eye(len(samples))  # N

    sample_covariance = covariance[np.ix_(is_sampled, is_sampled)] + noise
    gain = np.linalg.solve(sample_covariance, covariance[is_sampled]).T  # G
    return Gaussian(
        mean=np.where(is_sampled, log_ratio, 0) - gain @ samples,
        covariance=covariance - gain @ covariance[is_sampled],
    )
