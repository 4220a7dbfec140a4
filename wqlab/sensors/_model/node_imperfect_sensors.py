"""The mean impact with imperfect sensors: marginal gains, and cuts by outer approximation.

A sensor at site j detects an event that reaches it with probability p[j], whatever the others do.
Take an event's detections that do better than missing it, in order of impact, v[1] ≤ … ≤ v[n], and
let v[n + 1] be its impact when missed. The impact rises from v[k] to v[k + 1] only if the first k
sites all miss, so

    expected impact = v[1] + Σ_k (v[k + 1] − v[k]) M_k(s),     M_k(s) = Π_{j ≤ k} (1 − p[j] s[j])

where s[j] = 1 if site j has a sensor. The miss probability M_k is not convex in s, but two convex
functions lie under it at every design. Their tangents are therefore valid cuts, and each term of
the sum takes its cut from whichever is higher at the given s. All sums below are over j ≤ k.

**The exponential bound** equals M_k wherever s is binary. With a[j] = −ln(1 − p[j]) it is
exp(−Σ a[j] s[j]). Its tangent at a point where that sum is A is

    M_k(s) ≥ exp(−A) (1 + A − Σ a[j] s[j])

**The piecewise-linear bound** joins the values of (1 − P)ˣ at whole x by straight lines. Here P is
the greatest p[j] so far, and x = Σ p[j] s[j] / P counts the sensors as if all were that good. If
all p are equal, no convex function under M_k is higher. Its piece from x = m to m + 1 is

    M_k(s) ≥ (1 − P)ᵐ (1 + P m − Σ p[j] s[j])
"""

import numpy as np

from wqlab._core._arrays import Floats, Int32s, Ints
from wqlab._core._jit import kernel, subroutine

_MAX_EXPONENT = 50.0  # stands for a = −ln(1 − p) at p = 1
_BELOW_ONE = 1 - 1e-16  # keeps that logarithm finite
_TINY_PROBABILITY = 1e-300  # keeps x finite while every p so far is zero
_WHOLE_ROUNDING = 1e-9  # an x this little below a whole number counts as that number
_TIE_FACTOR = 1 - 1e-12  # the piecewise-linear bound wins a tie, despite rounding

# The columns of the scratch array `terms`, which has a row for each term k of one event's sum.
_LINEAR_SLOPE = 0  # the factor of p[j] s[j], if the term takes the piecewise-linear cut
_EXPONENTIAL_SLOPE = 1  # the factor of a[j] s[j], if it takes the exponential cut
_EXPONENTIAL_CONSTANT = 2  # the constant of that exponential cut


@kernel
def marginal_gains(
    column_start: Int32s,
    event: Int32s,
    impact: Floats,
    outcome_start: Ints,
    outcome_impact: Floats,
    outcome_weight: Floats,
) -> np.ndarray:
    """Return how much one more sensor at each site would save, if that sensor never missed.

    All arrays are only read.

        column_start    [site + 1]   where each site's detections start
        event, impact   [detection]  the impact matrix, by site
        outcome_start   [event + 1]  where each event's outcomes start
        outcome_impact  [outcome]    under the present design
        outcome_weight  [outcome]

    A sensor gains on each outcome whose impact is above its own, so no gain is negative.
    """
    gains = np.zeros(len(column_start) - 1)
    for site in range(len(gains)):
        for k in range(column_start[site], column_start[site + 1]):
            for outcome in range(outcome_start[event[k]], outcome_start[event[k] + 1]):
                saving = max(0.0, outcome_impact[outcome] - impact[k])
                gains[site] += outcome_weight[outcome] * saving
    return gains


@kernel
def optimality_cuts(
    row_start: Ints,
    site: Int32s,
    impact: Floats,
    missed: Floats,
    weights: Floats,
    n_groups: int,
    p: Floats,
    s: Floats,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the constants [group] and the slopes [group, site] of the cuts at `s`.

    All arrays are only read.

        row_start     [event + 1]  where each event's detections start
        site, impact  [detection]  the impact matrix, each event's row in order of rising impact
        missed        [event]      the impact if no sensor detects it
        weights       [event]      probabilities
        p             [site]       detection probabilities
        s             [site]       from 0 to 1

    For each event, a forward pass chooses each term's cut and adds up the constants. A site appears
    in its own term and all later ones, so a backward pass then adds up the slopes. The events are
    split evenly into consecutive groups, and a group's cut is the weighted sum of its events' cuts.
    It holds for every design, and is exact at `s` if that is binary.
    """
    n_events = len(missed)
    constants = np.zeros(n_groups)
    slopes = np.zeros((n_groups, len(s)))
    terms = np.empty((len(s), 3))

    a = np.empty(len(p))
    for j in range(len(p)):
        a[j] = _miss_exponent(p[j])

    for event in range(n_events):
        group = event * n_groups // n_events
        begin = row_start[event]
        end = row_start[event + 1]
        constants[group] += weights[event] * _impact_or_missed(impact, begin, end, missed[event])

        sum_ps = 0.0  # Σ p[j] s[j]
        sum_as = 0.0  # A
        max_p = _TINY_PROBABILITY  # P
        whole_sensors = 0.0  # m
        whole_miss = 0.0  # (1 − P)ᵐ
        linear_bound = 0.0
        exponential_bound = 1.0

        n_terms = 0
        for k in range(begin, end):
            if impact[k] >= missed[event]:
                break
            j = site[k]

            # Most sites change neither bound, and are spared the power and the exponential.
            if s[j] > 0 or p[j] > max_p or n_terms == 0:
                sum_ps += p[j] * s[j]
                sum_as += a[j] * s[j]
                max_p = max(max_p, p[j])
                whole_sensors = np.floor(sum_ps / max_p + _WHOLE_ROUNDING)
                whole_miss = (1 - max_p) ** whole_sensors
                linear_bound = whole_miss * (1 - sum_ps + max_p * whole_sensors)
                exponential_bound = np.exp(-sum_as)

            next_impact = _impact_or_missed(impact, k + 1, end, missed[event])
            rise = weights[event] * (next_impact - impact[k])
            if linear_bound >= exponential_bound * _TIE_FACTOR:
                constants[group] += rise * (whole_miss * (1 + max_p * whole_sensors))
                terms[n_terms, _LINEAR_SLOPE] = rise * whole_miss
                terms[n_terms, _EXPONENTIAL_SLOPE] = 0.0
                terms[n_terms, _EXPONENTIAL_CONSTANT] = 0.0
            else:
                constants[group] += rise * (exponential_bound * (1 + sum_as))
                terms[n_terms, _LINEAR_SLOPE] = 0.0
                terms[n_terms, _EXPONENTIAL_SLOPE] = rise * exponential_bound
                terms[n_terms, _EXPONENTIAL_CONSTANT] = rise * exponential_bound * (1 + sum_as)
            n_terms += 1

        linear_slope = 0.0
        exponential_slope = 0.0
        exponential_constant = 0.0
        for term in range(n_terms - 1, -1, -1):
            linear_slope += terms[term, _LINEAR_SLOPE]
            exponential_slope += terms[term, _EXPONENTIAL_SLOPE]
            exponential_constant += terms[term, _EXPONENTIAL_CONSTANT]

            # No sensor can save more than the whole constant, which a perfect one does.
            j = site[begin + term]
            saving = exponential_constant
            if p[j] != 1:
                saving = min(exponential_slope * a[j], exponential_constant)
            slopes[group, j] += linear_slope * p[j] + saving
    return constants, slopes


@subroutine(_nrt=False, forceinline=True)
def _miss_exponent(p: float) -> float:
    """Return a = −ln(1 − p), kept finite."""
    if p == 1:
        return _MAX_EXPONENT
    return min(-np.log1p(-min(p, _BELOW_ONE)), _MAX_EXPONENT)


@subroutine(_nrt=False, forceinline=True)
def _impact_or_missed(impact: np.ndarray, k: int, row_end: int, missed: float) -> float:
    """Return the impact of detection k, or the missed one if that is lower or the row has ended."""
    return min(impact[k], missed) if k < row_end else missed
