"""Rates fitted to surveys that were made with known ones."""

import runpy

import numpy as np
import pandas as pd
import pytest

from tests.allocation.test_permits import ALDER, branching, integrated
from wqlab import InputError, ModelWarning, allocation, data_path
from wqlab.simulators.oxygen import reaeration_per_day

INVENTED = runpy.run_path(str(data_path("allocation/invent_survey.py")))
pytestmark = pytest.mark.filterwarnings("ignore:Oxygen would fall")


@pytest.fixture(scope="module")
def alder():
    return allocation.read_basin(ALDER)


@pytest.mark.slow
def test_intervals_hold_the_true_rates(alder):
    reaches = alder.reaches.set_index("reach")
    reaeration = 1.2 * reaeration_per_day(reaches.velocity_m_s, reaches.depth_m)
    is_covered = []
    log_errors = []
    for seed in range(8):
        table = allocation.calibrate(alder, INVENTED["survey"](seed), confidence=0.9).table
        true_rates = {
            "decay_per_day": 0.22,
            "nitrification_per_day": 0.45,
            "reaeration_per_day": reaeration[table.index],
        }
        for rate, true in true_rates.items():
            is_covered += list((table[f"{rate}_low"] < true) & (true < table[f"{rate}_high"]))
            log_errors.append(np.log(table[rate] / true)["Lower valley"])

    assert np.mean(is_covered) > 0.85
    assert np.abs(log_errors).mean() < 0.1


def test_parameter_uncertainty_is_in_the_scenarios_and_more_readings_narrow_it():
    truth = branching()
    levels = np.array([[0.7, 0.7, 0.7], [0.1, 0.1, 0.1]])
    km = np.arange(12, 111, 7)
    survey = truth.concentrations(levels, km=km, scenarios=1).iloc[0].unstack(0).reset_index()
    guess = branching(
        rates={"stream": ["Main", "Brook"], "decay_per_day": 0.6, "nitrification_per_day": 0.2}
    )

    few = allocation.calibrate(guess, survey[:2], levels=levels)
    many = allocation.calibrate(guess, survey, levels=levels)

    assert (many.errors.after < 0.05 * many.errors.before).all()
    wide, narrow = (fit.basin.oxygen(0.6, km=[110], rng=0).iloc[:, 0] for fit in (few, many))
    assert 0 < narrow.std() < 0.3 * wide.std()
    expected = integrated(np.full(3, 0.6), np.full(3, 0.8)).at_km_110
    assert narrow.median() == pytest.approx(expected.oxygen_mg_l, abs=0.05)
    assert "interval" in str(allocation.evaluate(many.basin.problem(5, scenarios=20), 0.6))


def test_the_day_s_flow_and_temperature_are_used(alder):
    survey = pd.read_csv(data_path("allocation/alder_creek_survey.csv"))
    assert survey.oxygen_mg_l.tolist() == INVENTED["survey"]().oxygen_mg_l.tolist()
    survey["flow_m3_s"] *= 3 / survey.flow_m3_s[0]
    fit = allocation.calibrate(alder, survey)
    bare = survey.drop(columns=["flow_m3_s", "temperature_c"])
    told = allocation.calibrate(
        alder, bare, flows={"Headwater": 3, "Spring": 1.05}, temperature_c=21
    )
    assert told.table.to_numpy() == pytest.approx(fit.table.to_numpy(), rel=1e-4)
    assert len(fit.plot().figure.axes) == 3
    assert "decay_per_day" not in allocation.calibrate(alder, survey, fixed=["decay_per_day"]).table

    with (
        pytest.warns(ModelWarning, match="median low flows"),
        pytest.warns(ModelWarning, match="no temperature_c"),
    ):
        allocation.calibrate(alder, bare)
    with pytest.warns(ModelWarning, match="does not follow the survey's"):
        allocation.calibrate(alder, survey.assign(bod_mg_l=5 * survey.bod_mg_l))
    with pytest.raises(InputError, match="km 400 is off"):
        allocation.calibrate(alder, survey.assign(km=100 * survey.km))

    one_station = survey[:1].drop(columns="bod_mg_l")
    assert "decay_per_day" in allocation.calibrate(alder, one_station).unfixed


@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
def test_the_rates_keep_their_released_order_which_decides_what_a_seed_gives():
    reaches = {
        "reach": ["east", "west", "lower east", "lower west", "trunk"],
        "upstream": ["e", "w", "e2", "w2", "fork"],
        "downstream": ["e2", "w2", "fork", "fork", "sea"],
        "flow_m3_s": [1, 1, 1, 1, 2],
    }
    tables = {
        "reaches": reaches | {"length_m": 8000, "velocity_m_s": 0.2, "depth_m": 1},
        "dischargers": {
            "discharger": ["A", "B", "C"],
            "place": ["e", "east", "w"],
            "bod_kg_day": 500,
        },
        "technologies": {"discharger": ["A", "B", "C"], "removal": 0, "cost": 0},
        "settings": {"temperature_c": 20, "decay_per_day": 0.3},
    }
    survey = pd.DataFrame({"place": ["fork", "sea"], "bod_mg_l": [6, 5]})

    fit = allocation.calibrate(allocation.read_basin(tables), survey)

    # B's outfall cuts the east branch, which puts it a step behind the west.
    assert fit.table.index.tolist() == ["west", "east", "lower west", "lower east", "trunk"]
