"""Sensors that miss. Each detects an event that reaches it with its own probability p, whatever the others do.

With an event's detections sorted by impact v, the expected impact is the least v, plus each step up to the next v times
the chance that all sites so far have missed:  product of (1 - p s). Two convex functions of s lie under that product,
and each step takes its cut from the higher:

    exp(sum of s ln(1 - p))                  which equals it wherever s is binary
    (1 - P)^x, along straight lines          with x = sum of s p / P, for the greatest p so far. For one p, no convex
    between whole x                          function is higher.
"""

import numpy as np

from wqlab._core._arrays import Floats, Int32s, Ints
from wqlab._core._jit import kernel
from wqlab.optimizers.branch_and_cut import Cuts

_CERTAIN = 50.0  # stands for -ln(1 - p) at p = 1


@kernel
def chance_gains(
    first: Int32s,
    event: Int32s,
    value: Floats,
    outcome_first: Ints,
    outcomes: Floats,
    weights: Floats,
) -> np.ndarray:
    """What one more sensor at each site would save, if it never missed."""
    gains = np.zeros(len(first) - 1)
    for site in range(len(gains)):
        for k in range(first[site], first[site + 1]):
            for own in range(outcome_first[event[k]], outcome_first[event[k] + 1]):
                gains[site] += weights[own] * max(0.0, outcomes[own] - value[k])
    return gains


@kernel
def chance_cuts(
    first: Ints,
    site: Int32s,
    value: Floats,
    missed: Floats,
    weights: Floats,
    groups: int,
    chances: Floats,
    s: Floats,
) -> Cuts:
    constants, slopes, steps = np.zeros(groups), np.zeros((groups, len(s))), np.empty((len(s), 3))
    strength = np.empty(len(chances))  # -ln(1 - p)
    for j, chance in enumerate(chances):
        strength[j] = _CERTAIN if chance == 1 else min(-np.log1p(-min(chance, 1 - 1e-16)), _CERTAIN)
    for event in range(len(missed)):
        group, count, total, exponent, best = event * groups // len(missed), 0, 0.0, 0.0, 1e-300
        straight = drop = whole = 0.0
        curved = 1.0
        level = (
            min(value[first[event]], missed[event])
            if first[event] < first[event + 1]
            else missed[event]
        )
        constants[group] += weights[event] * level
        for k in range(first[event], first[event + 1]):
            if value[k] >= missed[event]:
                break
            j, following = (
                site[k],
                min(value[k + 1], missed[event]) if k + 1 < first[event + 1] else missed[event],
            )
            if s[j] > 0 or chances[j] > best or not count:
                total, exponent, best = (
                    total + chances[j] * s[j],
                    exponent + strength[j] * s[j],
                    max(best, chances[j]),
                )
                whole, curved = np.floor(total / best + 1e-9), np.exp(-exponent)
                drop = (1 - best) ** whole
                straight = drop * (1 - total + best * whole)
            rise, is_straight = (
                weights[event] * (following - value[k]),
                straight >= curved * (1 - 1e-12),
            )
            constants[group] += rise * (
                drop * (1 + best * whole) if is_straight else curved * (1 + exponent)
            )
            # For the sites so far: slopes by p and by strength, and the most that any one can take away.
            steps[count, 0], steps[count, 1] = (
                rise * drop * is_straight,
                rise * curved * (not is_straight),
            )
            steps[count, 2], count = steps[count, 1] * (1 + exponent), count + 1
        by_chance = by_strength = most = 0.0
        for k in range(count - 1, -1, -1):
            by_chance, by_strength, most = (
                by_chance + steps[k, 0],
                by_strength + steps[k, 1],
                most + steps[k, 2],
            )
            j = site[first[event] + k]
            slopes[group, j] += by_chance * chances[j] + (
                most if chances[j] == 1 else min(by_strength * strength[j], most)
            )
    return constants, slopes
