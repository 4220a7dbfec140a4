"""Scenarios: Monte Carlo samples of what is uncertain about the river and the spill.

The distribution
    The forecast supplies a multivariate normal distribution N(μ, Σ), already conditioned on any
    readings. With n subreaches below the spill, it is that of the vector

        x = (τ₁ … τₙ,  ω₁ … ωₙ,  ln q,  d,  ln m).

    Here exp(τᵢ) multiplies the travel time in subreach i, and exp(ωᵢ) the length to which it
    spreads a plume. The factor q is on all flows, d delays the spill, and m is a factor on its
    mass. A scenario is x = μ + R z, where z is standard normal and R Rᵀ = Σ.

    The forecast's `prior.py` calls these errors aᵢ and bᵢ, and keeps τ and ω for whole places.

    The forecast knows nothing of the dams' tributaries. They share one more error,

        τ_tributary = ρ Σᵢ fᵢ τᵢ + √(1 − ρ²) σ z′,

    where fᵢ is subreach i's share of the travel time to the last station, σ is the median error
    of the velocities, and z′ is a further standard normal value.

    A last standard normal value sets the error in the celerity of waves (see `celerity`).

The choice of R
    Roughly, the two things that matter most to a release are linear in x. If tᵢ is the time in
    subreach i on the path to the first station, and sᵢ = tᵢ / Σ t, they are

        the change in the plume's arrival,    aᵀx = Σᵢ tᵢ τᵢ + d,
        and that in the log of its peak,      pᵀx = −Σᵢ sᵢ (τᵢ + ωᵢ) − ln q + ln m.

    Take any root L of Σ, and the orthogonal Q of the QR factorisation of [Lᵀa, Lᵀp, I]. Then
    R = L Q is a root too, with which the arrival depends only on z₁, and the peak only on z₁ and
    z₂. Every root gives the same distribution, so an error in a or p biases nothing.

Sampling
    `evaluate` uses independent draws. A search can afford only a few dozen, so it reduces their
    variance. It puts (z₁, z₂) on a golden-ratio lattice, the celerity on a like one, and the rest
    in a Latin hypercube. Rare early or late plumes cost the most, so it also uses importance
    sampling: z₁ is inflated by a factor k, and each scenario is weighted by
    φ(z₁) / (φ(z₁ / k) / k), for the normal density φ. The weights are normalised to sum to 1.

A user's `Uncertainty` replaces all this by four independent errors about the best estimate. A
search then draws them from a Latin hypercube, and inflates all four.

If the readings allow other sources than the best one, such as a leak that goes on, every second
scenario takes one of those in turn. That share is assumed.
"""

from dataclasses import dataclass, replace
from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

from wqlab.dilution._inputs.case import Case, alternative_sources, freeze, posterior_of
from wqlab.dilution._inputs.uncertainty import Uncertainty
from wqlab.rivers._for_studies import SourceHistory

_INFLATION = 1.5  # k, which is tuned
_TRIBUTARY_CORRELATION = 0.25  # ρ, which is assumed
_GOLDEN_FRACTION = (5**0.5 - 1) / 2
_SILVER_FRACTION = 2**0.5 - 1  # for a lattice that is unrelated to the golden ratio's
_UNCERTAINTY_DIMENSIONS = 4  # flow, roughness, dispersion and the spill's time


class SubreachErrors(NamedTuple):
    """Arrays with one value for each subreach below the spill, in order of distance."""

    ends_m: np.ndarray  # the distance of its lower end below the spill
    log_travel_time: np.ndarray  # τ
    log_spread: np.ndarray  # ω


@dataclass(frozen=True)
class RiverScenario:
    """How one possible river and spill differ from the case's. The default is no difference."""

    flow_factor: float = 1.0
    roughness_factor: float = 1.0
    dispersion_factor: float = 1.0
    delay_h: float = 0.0
    mass_factor: float = 1.0
    subreaches: SubreachErrors | None = None
    tributary_log_travel_time: float = 0.0  # on the branches that the spill cannot reach
    celerity_z: float = 0.0  # by how many of their standard deviations waves are faster
    source: SourceHistory | None = None  # in place of the case's; its shares need not add up to 1


class WeightedScenarios(NamedTuple):
    """An importance sample. Its weights sum to 1."""

    scenarios: list[RiverScenario]
    weights: np.ndarray


class _ErrorDistribution(NamedTuple):
    """The normal distribution of x, in the symbols of the module's equations."""

    mean: np.ndarray  # μ, shape (2n + 3,)
    root: np.ndarray  # R, shape (2n + 3, 2n + 3)
    ends_m: np.ndarray  # shape (n,), as in `SubreachErrors`
    travel_time_shares: np.ndarray  # f, shape (n,)
    tributary_sd: float  # √(1 − ρ²) σ
    source: SourceHistory  # the best estimate


def best_estimate(case: Case) -> RiverScenario:
    """Return the river as given, or the posterior mean if the case has readings."""
    if case.readings is None:
        return RiverScenario()
    distribution = _error_distribution(case)
    return _scenario_at(distribution, distribution.mean, tributary_error=0.0)


def independent_scenarios(
    case: Case, uncertainty: Uncertainty | None, count: int, rng: np.random.Generator
) -> list[RiverScenario]:
    """Draw scenarios by plain Monte Carlo, to score a schedule on."""
    z = rng.standard_normal((count, _dimensions(case, uncertainty)))
    return _scenarios_from_normals(case, uncertainty, z, celerity_z=rng.standard_normal(count))


def search_scenarios(
    case: Case, uncertainty: Uncertainty | None, count: int, rng: np.random.Generator
) -> WeightedScenarios:
    """Draw a stratified importance sample, to fit a schedule to."""
    from wqlab.optimizers.sampling import unit_sample  # it imports scipy.stats, which is slow

    uniform = unit_sample("latin", count, _dimensions(case, uncertainty), rng)
    z = ndtri(uniform)  # [scenario, dimension], by the normal quantile function

    midpoints = np.arange(count) + 0.5
    celerity_z = ndtri(midpoints * _SILVER_FRACTION % 1)
    if uncertainty is None:
        z[:, 0] = ndtri(midpoints / count)
        z[:, 1] = ndtri(midpoints * _GOLDEN_FRACTION % 1)
        inflated = slice(0, 1)
    else:
        inflated = slice(None)
    z[:, inflated] *= _INFLATION

    log_target = _normal_log_density(z[:, inflated], sd=1)
    log_proposal = _normal_log_density(z[:, inflated], sd=_INFLATION)
    weights = softmax((log_target - log_proposal).sum(axis=1))
    return WeightedScenarios(_scenarios_from_normals(case, uncertainty, z, celerity_z), weights)


def scenario_table(case: Case, scenarios: list[RiverScenario]) -> pd.DataFrame:
    """Return a row for each scenario, with the first columns of `Risk.scenarios`."""
    table = pd.DataFrame(
        {
            "flow": [scenario.flow_factor for scenario in scenarios],
            "roughness": [scenario.roughness_factor for scenario in scenarios],
            "dispersion": [scenario.dispersion_factor for scenario in scenarios],
            "delay_h": [scenario.delay_h for scenario in scenarios],
        }
    )

    # Either every scenario has errors by subreach, or none has.
    errors = [scenario.subreaches for scenario in scenarios if scenario.subreaches is not None]
    if errors:
        factors = np.exp([error.log_travel_time for error in errors])  # [scenario, subreach]
        table["travel_time"] = factors @ _error_distribution(case).travel_time_shares
    return table


def _normal_log_density(values: np.ndarray, sd: float) -> np.ndarray:
    standardised = values / sd
    return -(standardised**2) / 2 - np.log(np.sqrt(2 * np.pi)) - np.log(sd)


def _dimensions(case: Case, uncertainty: Uncertainty | None) -> int:
    """Return the number of standard normal values that one scenario takes."""
    if uncertainty is not None:
        return _UNCERTAINTY_DIMENSIONS
    return len(_error_distribution(case).mean) + 1  # z, and then z′


def _scenarios_from_normals(
    case: Case, uncertainty: Uncertainty | None, normals: np.ndarray, celerity_z: np.ndarray
) -> list[RiverScenario]:
    """Turn each row of standard normal values, with its `celerity_z`, into a scenario."""
    if uncertainty is not None:
        return _with_alternative_sources(case, _perturb_best_estimate(case, uncertainty, normals))

    distribution = _error_distribution(case)
    scenarios = []
    for z, z_tributary, z_wave in zip(normals[:, :-1], normals[:, -1], celerity_z, strict=True):
        x = distribution.mean + distribution.root @ z
        tributary_error = distribution.tributary_sd * z_tributary
        scenario = _scenario_at(distribution, x, tributary_error)
        scenarios.append(replace(scenario, celerity_z=z_wave))
    return _with_alternative_sources(case, scenarios)


def _with_alternative_sources(case: Case, scenarios: list[RiverScenario]) -> list[RiverScenario]:
    """Give every second scenario one of the other sources that the readings allow."""
    scenarios = list(scenarios)
    for i, source in zip(
        range(1, len(scenarios), 2), cycle(alternative_sources(case)), strict=False
    ):
        scenarios[i] = replace(scenarios[i], source=source)
    return scenarios


def _perturb_best_estimate(
    case: Case, uncertainty: Uncertainty, normals: np.ndarray
) -> list[RiverScenario]:
    """Apply a user's four errors. Each row of `normals` has a standard normal value for each."""
    estimate = best_estimate(case)
    log_sds = [uncertainty.flow, uncertainty.roughness, uncertainty.dispersion]
    factors = np.exp(normals[:, :-1] * log_sds)
    delays_h = normals[:, -1] * uncertainty.spill_time_h

    return [
        replace(
            estimate,
            flow_factor=estimate.flow_factor * flow_factor,
            roughness_factor=roughness_factor,
            dispersion_factor=dispersion_factor,
            delay_h=estimate.delay_h + delay_h,
        )
        for (flow_factor, roughness_factor, dispersion_factor), delay_h in zip(
            factors, delays_h, strict=True
        )
    ]


def _pack(
    log_travel_time: np.ndarray,
    log_spread: np.ndarray,
    *,
    log_flow: float = 0,
    delay_h: float = 0,
    log_mass: float = 0,
) -> np.ndarray:
    """Return a vector in the order of x. `_scenario_at` unpacks one."""
    return np.concatenate([log_travel_time, log_spread, [log_flow, delay_h, log_mass]])


def _scenario_at(
    distribution: _ErrorDistribution, x: np.ndarray, tributary_error: float
) -> RiverScenario:
    """Return the scenario of one vector x. `tributary_error` is the term of z′."""
    n = len(distribution.ends_m)
    log_travel_time, log_spread, (log_flow, delay_h, log_mass) = np.split(x, [n, 2 * n])
    mean_log_travel_time = float(log_travel_time @ distribution.travel_time_shares)

    return RiverScenario(
        flow_factor=np.exp(log_flow),
        delay_h=delay_h,
        mass_factor=np.exp(log_mass),
        subreaches=SubreachErrors(distribution.ends_m, log_travel_time, log_spread),
        tributary_log_travel_time=_TRIBUTARY_CORRELATION * mean_log_travel_time + tributary_error,
        source=distribution.source,
    )


def _error_distribution(case: Case) -> _ErrorDistribution:
    """Return the case's distribution, which is derived only once."""
    frozen = freeze(case)
    return frozen.derived("error distribution", lambda: _derive_error_distribution(frozen))


def _derive_error_distribution(case: Case) -> _ErrorDistribution:
    posterior = posterior_of(case)
    mean = posterior.mean
    covariance = posterior.covariance
    ends_m = posterior.ends_m

    travel_h = posterior.travel_h  # [station, subreach]
    to_station_h = travel_h.sum(axis=1)
    to_first_h = travel_h[to_station_h.argmin()]
    to_last_h = travel_h[to_station_h.argmax()]

    if not len(ends_m):
        # The only station is at the spill. Add a dummy subreach, whose τ and ω are certain.
        mean = np.pad(mean, (2, 0))
        covariance = np.pad(covariance, (2, 0))
        ends_m = np.ones(1)
        to_first_h = np.zeros(1)
        to_last_h = np.ones(1)

    velocity_sd = pd.concat(case.course.branches).velocity_error.median()
    return _ErrorDistribution(
        mean=mean,
        root=_aligned_root(covariance, to_first_h),
        ends_m=ends_m,
        travel_time_shares=_shares(to_last_h),
        tributary_sd=float(velocity_sd * (1 - _TRIBUTARY_CORRELATION**2) ** 0.5),
        source=posterior.source,
    )


def _aligned_root(covariance: np.ndarray, to_first_h: np.ndarray) -> np.ndarray:
    """Return R = L Q. `to_first_h` has the times t in each subreach."""
    # Σ may be singular, which rules out a Cholesky factor.
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))

    shares = _shares(to_first_h)
    arrival_gradient = _pack(to_first_h, np.zeros(len(shares)), delay_h=1)  # a
    log_peak_gradient = _pack(-shares, -shares, log_flow=-1, log_mass=1)  # p

    directions = [arrival_gradient @ root, log_peak_gradient @ root, np.eye(len(root))]
    rotation, _ = np.linalg.qr(np.column_stack(directions))
    return root @ rotation


def _shares(travel_h: np.ndarray) -> np.ndarray:
    """Divide times by their sum, unless all are zero."""
    return travel_h / (travel_h.sum() or 1)
