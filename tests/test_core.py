"""Sentences, warnings and edited tables: the mechanisms that every study shares."""

import copy
import pickle
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from wqlab import ModelWarning
from wqlab._core._edits import cached_until_edited
from wqlab._core._errors import collected, muted, warn
from wqlab._core._estimate import estimate_mean, estimate_proportion
from wqlab._core._result import Result, carries_warnings
from wqlab._core._text import Quantity, joined, sentence


def in_metres(quantity):
    return f"{1000 * quantity.value:g} m"


def test_quantities_survive_joining_copying_and_a_warning():
    bridge = sentence("{name}: {length:.1f}", name="{5 km} bridge", length=Quantity(2, "km"))
    text = "At " + bridge + "."
    with pytest.warns(ModelWarning) as caught:
        warn(text)
    versions = [
        joined(" ", ["", text]),
        pickle.loads(pickle.dumps(text)),
        copy.deepcopy(text),
        str(caught[0].message),
    ]
    for version in versions:
        assert version == "At {5 km} bridge: 2.0 km."
        assert version.render(in_metres) == "At {5 km} bridge: 2000 m."


@dataclass(frozen=True, repr=False, eq=False)
class Answer(Result):
    table: pd.DataFrame


@carries_warnings
def answer(source=None, *, message=None, is_same=False):
    if message:
        warn(message)
    with muted():
        warn("About a side calculation")
    return source if is_same else Answer(pd.DataFrame({"x": [1.0]}))


@pytest.mark.parametrize("action", ["ignore", "once"])
def test_a_result_has_its_own_and_its_inputs_warnings_whatever_the_filters(action):
    with warnings.catch_warnings(action=action, record=True):
        first = answer(message="First")
        assert answer(first, message="Second").warnings == ("First", "Second")
        assert answer(first, message="Third", is_same=True).warnings == ("First", "Third")
    assert first.warnings == ("First",)
    assert answer().warnings == ()


def test_a_cached_value_follows_an_edit_and_repeats_its_warning():
    calls = []

    @cached_until_edited(lambda owner: [owner.table])
    def total(owner):
        calls.append(owner)
        warn("Derived")
        return owner.table.x.sum()

    owner = answer()
    with pytest.warns(ModelWarning):
        assert total(owner) == 1
    with collected() as messages:
        assert total(owner) == 1
    assert messages == ["Derived"] and len(calls) == 1

    owner.table["x"] *= 3
    with pytest.warns(ModelWarning):
        assert total(owner) == 3


@pytest.mark.parametrize(("successes", "trials"), [(0, 7), (1, 2), (13, 200), (50, 50)])
def test_intervals_are_scipys(successes, trials):
    outcomes = np.arange(trials) < successes
    wilson = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    proportion = estimate_proportion(outcomes)
    assert (proportion.low, proportion.high) == pytest.approx(tuple(wilson), abs=1e-14)

    values = np.sqrt(np.arange(trials))
    student = stats.ttest_1samp(values, 0).confidence_interval()
    mean = estimate_mean(values)
    assert (mean.low, mean.high) == pytest.approx(tuple(student))
