"""A front and its proof in any unit, and with times that lie many orders of magnitude apart."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings

from tests.monitoring.test_front import assert_same, brute_force, random_matrix
from tests.strategies import FACTORS, SEEDS
from wqlab import ModelWarning, monitoring
from wqlab.monitoring._search import enumeration

FEWER_EXAMPLES = settings(max_examples=settings().max_examples // 2)


def times_for(method, rng):
    if method == "tree":
        return np.ceil(monitoring.random_river_times(8, rng=rng) / 10)
    return random_matrix(rng, 7, 6)


def front_by(method, times, **options):
    """The method "tree" is "exact" with enumeration ruled out."""
    with mock.patch.object(enumeration, "_MAX_WORK", 0 if method == "tree" else 1e9):
        method = method.replace("tree", "exact")
        return monitoring.pareto_front(
            times, 2, method=method, max_ties=100, iterations=5, rng=0, **options
        )


@pytest.mark.parametrize("method", ["exact", "tree", "milp", "mopso"])
@FEWER_EXAMPLES
@given(SEEDS, FACTORS, FACTORS)
def test_units_do_not_change_the_front(method, seed, time_factor, weight_factor):
    rng = np.random.default_rng(seed)
    times = times_for(method, rng)
    weights = rng.integers(1, 4, len(times))

    def front_in_units(per_minute, per_weight):
        penalty = 30 * per_minute if seed % 2 else None
        return front_by(
            method, per_minute * times, weights=per_weight * weights, penalty_min=penalty
        )

    plain = front_in_units(1, 1)
    scaled = front_in_units(time_factor, weight_factor)
    assert plain.proven == scaled.proven == (method != "mopso")
    assert list(scaled.table.sites) == list(plain.table.sites)
    unscaled_min = scaled.table.mean_time_min / time_factor
    assert list(unscaled_min) == pytest.approx(list(plain.table.mean_time_min))


@pytest.mark.parametrize("method", ["exact", "tree", "milp"])
@FEWER_EXAMPLES
@given(SEEDS)
def test_a_huge_time_or_penalty_does_not_blur_the_others(method, seed):
    times = times_for(method, np.random.default_rng(seed))
    if seed % 3:
        times.iloc[:, 0] *= 1e8  # on a river, this is the mouth
    options = {"penalty_min": 10**9} if seed % 2 else {}
    assert_same(front_by(method, times, **options), brute_force([times], 2, **options))


@pytest.mark.parametrize(("method", "weight"), [("exact", 1e-12), ("milp", 1e-8)])
def test_a_weight_too_small_to_see_is_not_proven(method, weight):
    times = random_matrix(np.random.default_rng(0), 7, 6)
    with pytest.warns(ModelWarning, match="weigh under"):
        assert not front_by(method, times, weights=[weight, *[1] * 6]).proven
    assert front_by(method, times, weights=[0, *[1] * 6]).proven
