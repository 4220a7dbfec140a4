"""A spill that is given as a volume or by its rates, or that readings have changed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from wqlab import InputError, ModelWarning, dilution, workflows
from wqlab.dilution._inputs import case as case_module
from wqlab.rivers._for_studies import SourceHistory

TWO_PULSES = {"hours": [0, 1, 30, 31], "kg_per_h": [2, 0, 6, 0]}


def tables(rates=None, **spill):
    reach = {"river": "main", "start_km": 0, "end_km": 12, "bottom_width_m": 8}
    given = {
        "reaches": reach | {"bed_slope": 0.0005, "manning_n": 0.035, "dispersion_m2_s": 15},
        "inflows": {"river": "main", "km": 0, "flow_m3_s": 3},
        "reservoirs": {"reservoir": "dam", "km": 0, "max_flow_m3_s": 20},
        "stations": {"station": "intake", "km": 10, "limit_mg_l": 0.1},
        "spill": {"spill_time": "2024-05-17 06:00", "spill_km": 2} | spill,
    }
    return given if rates is None else given | {"spill_rates": rates}


def test_a_volume_gives_the_mass():
    assert dilution.read_case(tables(volume_m3=8, concentration_mg_l=2000)).mass_kg == 16
    assert dilution.read_case(tables(volume_m3=0.02, density_kg_m3=800)).mass_kg == 16
    today = {"volume_m3": 4, "concentration_mg_l": 500}
    stored = tables(volume_m3=0.02, density_kg_m3=800)
    assert workflows.steps("dilution", case=stored, **today).read().mass_kg == 2


@pytest.mark.parametrize(
    ("spill", "message"),
    [({}, "needs a mass_kg"), ({"volume_m3": 8}, "concentration_mg_l for a solution")],
)
def test_an_incomplete_amount_is_refused(spill, message):
    with pytest.raises(InputError, match=message):
        dilution.read_case(tables(**spill))


def test_rates_give_the_sum_of_their_pulses():
    case = replace(dilution.read_case(tables(TWO_PULSES)), cell_m=100)
    assert (case.mass_kg, case.spill_duration_h) == pytest.approx((8, 31))
    both = dilution.simulate(case).concentrations.intake

    one_kg = replace(case, spill_rates=None, mass_kg=1, spill_duration_h=1)
    unit = dilution.simulate(one_kg).concentrations.intake
    first, second = (np.interp(both.index - hour, unit.index, unit, 0, 0) for hour in (0, 30))
    assert both.to_numpy() == pytest.approx(2 * first + 6 * second, abs=0.01 * both.max())


def test_a_copy_follows_whichever_of_the_mass_and_the_rates_is_new():
    case = replace(dilution.read_case(tables(mass_kg=5)), spill_rates=pd.DataFrame(TWO_PULSES))
    assert case.mass_kg == pytest.approx(8)
    with pytest.warns(ModelWarning, match="scaled to the 16 kg"):
        assert replace(case, mass_kg=16).spill_rates.kg_per_h.max() == pytest.approx(12)
    with pytest.raises(InputError, match="spill_rates sets"):
        replace(case, spill_duration_h=2)
    case.spill_rates["kg_per_h"] *= 3
    assert "24 kg spilt" in str(case)


@pytest.mark.slow
def test_a_plan_covers_a_late_pulse_that_readings_reveal(monkeypatch):
    revealed = SourceHistory(np.array([-0.5, 70]), np.array([0.5, 71]), np.array([0.1, 2]))
    infer = case_module.reach_posterior
    monkeypatch.setattr(
        case_module, "reach_posterior", lambda *given: infer(*given)._replace(source=revealed)
    )
    case = dilution.read_case(tables(mass_kg=2))
    assert case.horizon_h < 70

    readings = pd.DataFrame({"place": ["intake"], "hours": [0.1], "mg_l": [0.0]})
    with pytest.warns(ModelWarning, match="lasts 71 h"):
        plan = dilution.optimize(case, readings=readings, rng=0)
    assert "censored" in plan.outcome.case.readings
    assert plan.outcome.no_action.intake.idxmax() > 70
    assert plan.outcome.peak_mg_l <= 0.1 < plan.outcome.no_action.intake.max()


@pytest.mark.slow
def test_the_command_forecasts_rates_on_a_river_with_no_dam(tmp_path):
    given = tables(TWO_PULSES)
    del given["reservoirs"]
    decision = workflows.dilution(case=given, fresh_scenarios=4, output_dir=tmp_path / "run")
    assert decision.table.end_time["intake"] > pd.Timestamp("2024-05-18 13:00")
