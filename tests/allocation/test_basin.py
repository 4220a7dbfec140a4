"""Basins along one stream, held to textbook sags and to numerical integration."""

import shutil
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from wqlab import InputError, ModelWarning, allocation, data_path
from wqlab.simulators.oxygen import saturation_mg_l

WILLAMETTE = data_path("allocation/willamette")
REACH_HEADER = "reach,start_km,end_km,velocity_m_s,decay_per_day,reaeration_per_day"


@pytest.fixture(scope="module")
def willamette():
    return allocation.read_basin(WILLAMETTE)


def write_basin(folder, **tables):
    """By default, 1 km takes a hundredth of a day."""
    defaults = {
        "reaches": f"{REACH_HEADER}\nall,0,500,{100 / 86.4},0.4,2",
        "inflows": "inflow,km,flow_m3_s\nhead,0,4",
        "dischargers": "discharger,km,bod_kg_day\ntown,0,0",
        "technologies": "discharger,removal,cost\ntown,0,0\ntown,90%,1",
        "points": "point,km\nend,100",
        "settings": "temperature_c\n20",
    }
    for name, text in (defaults | tables).items():
        (folder / f"{name}.csv").write_text(text + "\n")
    return allocation.read_basin(folder)


def critical_point(basin):
    """The days of travel to the lowest oxygen, and that oxygen."""
    km = np.linspace(0, 500, 100_001)[10_000:70_000:2]
    profile = basin.oxygen(km=km, scenarios=1).iloc[0]
    return profile.idxmin() / 100, profile.min()


def test_two_textbook_sags(tmp_path):
    basin = write_basin(
        tmp_path,
        inflows="inflow,km,flow_m3_s,bod_mg_l,oxygen_mg_l\nhead,0,4,15.2,6.9",
        settings="temperature_c,saturation_mg_l\n20,8.1",
    )
    days, oxygen_mg_l = critical_point(basin)
    assert days == pytest.approx(0.7687, abs=1e-4)
    assert oxygen_mg_l == pytest.approx(5.865, abs=1e-3)

    load_kg_day = 0.44 * 20 * 86.4
    basin = write_basin(
        tmp_path,
        reaches=f"{REACH_HEADER}\nall,0,500,{100 / 86.4},0.1,0.2",
        dischargers=f"discharger,km,bod_kg_day,flow_m3_s,oxygen_mg_l\ntown,0,{load_kg_day},0.44,3",
        settings="temperature_c,saturation_mg_l\n20,9.2",
    )
    days, oxygen_mg_l = critical_point(basin)
    assert days == pytest.approx(3.22083, abs=1e-4)
    assert oxygen_mg_l == pytest.approx(9.2 - 0.718109, abs=1e-6)


class Joining(NamedTuple):
    flow_m3_s: float = 0
    bod_g_s: float = 0
    oxygen_mg_l: float = 0


def integrate_10_km(bod, oxygen, rates, saturation):
    """BOD and oxygen 10 km further down a reach, by numerical integration."""

    def slopes(_, state):
        bod, oxygen = state
        decay = rates.decay_per_day * bod
        reaeration = rates.reaeration_per_day * (saturation - oxygen)
        return [
            rates.bod_load_mg_l_day - decay - rates.settling_per_day * bod,
            reaeration - decay - rates.benthic_mg_l_day + rates.photosynthesis_mg_l_day,
        ]

    days = 10 / 86.4 / rates.velocity_m_s
    return solve_ivp(slopes, (0, days), [bod, oxygen], rtol=1e-11, atol=1e-12).y[:, -1]


@pytest.mark.parametrize("temperature", [20, 26])
def test_several_reaches_agree_with_numerical_integration(tmp_path, temperature):
    # At 20 °C the second reach has ka = kd + ks, which is the solution's special case.
    rates = pd.DataFrame(
        {
            "velocity_m_s": [0.3, 0.2, 0.5],
            "decay_per_day": [0.3, 0.4, 0.2],
            "reaeration_per_day": [0.9, 0.4, 0],
            "settling_per_day": [0.1, 0, 0.3],
            "bod_load_mg_l_day": [0.5, 0.2, 0.1],
            "benthic_mg_l_day": [0.4, 0, 0.3],
            "photosynthesis_mg_l_day": [0.1, 0.6, 0],
        }
    )
    thetas = np.array([1, 1.047, 1.024, 1.024, 1, 1.065, 1.066])
    reaches = rates.assign(reach=["r0", "r1", "r2"], start_km=[0, 20, 40], end_km=[20, 40, 60])
    basin = write_basin(
        tmp_path,
        reaches=reaches.to_csv(index=False).strip(),
        inflows="inflow,km,flow_m3_s,bod_mg_l,oxygen_mg_l\nhead,0,4,2,\ncreek,30,2,1,7",
        dischargers=(
            "discharger,km,bod_kg_day,flow_m3_s,oxygen_mg_l\ntown,10,4000,0.5,2\nmill,40,3000,0,"
        ),
        technologies="discharger,removal,cost\ntown,0.4,1\nmill,0.7,1",
        points="point,km\na,30\nb,60",
        settings=f"temperature_c\n{temperature}",
    )
    saturation = saturation_mg_l(np.array(temperature))
    joining_at_km = {
        10: Joining(flow_m3_s=0.5, bod_g_s=0.6 * 4000 / 86.4, oxygen_mg_l=2),
        30: Joining(flow_m3_s=2, bod_g_s=2, oxygen_mg_l=7),
        40: Joining(bod_g_s=0.3 * 3000 / 86.4),
    }

    flow_m3_s = 4
    bod = 2.0
    oxygen = saturation
    expected = {}
    for km in range(10, 70, 10):
        warmed = rates.iloc[(km - 1) // 20] * thetas ** (temperature - 20)
        bod, oxygen = integrate_10_km(bod, oxygen, warmed, saturation)

        joining = joining_at_km.get(km, Joining())
        mixed_m3_s = flow_m3_s + joining.flow_m3_s
        bod = (bod * flow_m3_s + joining.bod_g_s) / mixed_m3_s
        oxygen = (oxygen * flow_m3_s + joining.oxygen_mg_l * joining.flow_m3_s) / mixed_m3_s
        flow_m3_s = mixed_m3_s
        expected[km] = oxygen

    profile = basin.oxygen([0.4, 0.7], km=list(expected), scenarios=1).iloc[0]
    assert profile.to_dict() == pytest.approx(expected, abs=1e-8)
    margins = basin.problem(5, scenarios=1).margins([0.4, 0.7])
    assert margins == pytest.approx([min(expected[30], expected[60]) - 5])


def test_velocity_and_reaeration_follow_the_flow(tmp_path):
    (tmp_path / "hydrology.csv").write_text("year,Weir\n2001,2\n2002,4\n2003,8\n")
    basin = write_basin(
        tmp_path,
        reaches="reach,start_km,end_km,velocity_m_s,depth_m,decay_per_day\nall,0,100,0.5,2,0.3",
        inflows="inflow,km,gauge\nhead,0,weir",
        dischargers="discharger,km,bod_kg_day\ntown,0,864",
    )
    share = 2**-1.2815516  # the tenth percentile over the median
    velocity_m_s = 0.5 * share**0.4
    depth_m = 2 * share**0.4
    days = 100 / 86.4 / velocity_m_s
    bod_mg_l = 10 / (4 * share)
    kd = 0.3
    ka = 3.93 * velocity_m_s**0.5 / depth_m**1.5
    decay_difference = np.exp(-kd * days) - np.exp(-ka * days)
    sag = kd * bod_mg_l / (ka - kd) * decay_difference
    assert basin.low_flow_problem(8).impact.item() == pytest.approx(sag)


def test_anoxia_warns(tmp_path):
    basin = write_basin(tmp_path, dischargers="discharger,km,bod_kg_day\ntown,0,50000")
    with pytest.warns(ModelWarning, match="below zero"):
        basin.oxygen()
    with pytest.warns(ModelWarning, match="below zero"):
        allocation.maximize_reliability(basin.problem(5), budget=0)


def test_the_willamette_has_the_papers_size_and_the_gauges_statistics(willamette):
    size = "298 km in 18 reaches, with 9 inflows, 10 dischargers and 35 monitoring points"
    assert size in str(willamette)
    fit = willamette.hydrology
    assert fit.loc["Salem", ["years", "log_mean", "log_sd"]].tolist() == pytest.approx(
        [27, 5.194, 0.108], abs=1e-3
    )
    drawn = np.log(willamette.setting.hydrology.draw(50_000, np.random.default_rng(0)))
    record = np.log(pd.read_csv(WILLAMETTE / "hydrology.csv", index_col="year").loc[1969:1995])
    assert drawn.Albany.corr(drawn.Salem) == pytest.approx(
        record.Albany.corr(record.Salem), abs=0.02
    )
    assert drawn.Vida.std() == pytest.approx(0.188, abs=0.003)


@pytest.mark.slow
def test_fresh_scores_and_replications_cover_the_truth(willamette):
    plan = allocation.maximize_reliability(willamette.problem(8, scenarios=200, rng=0), 20, rng=0)
    truth = willamette.problem(8, scenarios=40_000, rng=1)
    actual = allocation.evaluate(truth, plan.levels, fresh_scenarios=0).reliability
    assert plan.fresh_reliability.low < actual < plan.fresh_reliability.high

    gap = allocation.optimality_gap(plan, replications=10, rng=0, n_jobs=1)
    assert gap == allocation.optimality_gap(plan, replications=10, rng=0, n_jobs=2)

    uniform_plan = allocation.evaluate(plan.problem, 0.5)
    uniform_gap = allocation.optimality_gap(uniform_plan, replications=10, rng=0)
    true_gap = allocation.maximize_reliability(truth, 20, fresh_scenarios=0).reliability - actual
    assert 0 <= true_gap <= gap.high < uniform_gap.low


def test_the_papers_method_repeats_with_its_seed_and_lists_singletons(willamette):
    problem = willamette.problem(8, scenarios=100, rng=0)
    method = allocation.BranchAndBound(singletons=4, scenarios_per_bound=2, keep_singletons=False)
    first, again = (
        allocation.maximize_reliability(problem, 20, method=method, rng=3) for _ in range(2)
    )
    assert first.trace.equals(again.trace)
    assert first.trace.singleton.nunique() == 4
    assert not first.proven and first.cost <= 20


def test_a_misnamed_table_is_not_ignored_silently(tmp_path):
    folder = shutil.copytree(data_path("allocation/willamette"), tmp_path / "basin")
    (folder / "settings.csv").rename(folder / "setting.csv")
    with pytest.warns(ModelWarning, match="csv is ignored"):
        allocation.read_basin(folder)
    (folder / "setting.csv").unlink()
    (folder / "hydrology.csv").unlink()
    with pytest.raises(InputError, match="no hydrology"):
        allocation.read_basin(folder)


def test_errors_give_the_feasible_range(willamette, tmp_path):
    with pytest.raises(InputError, match=r"below the cheapest plan.*from 14\.9\d* to 44"):
        allocation.maximize_reliability(willamette.problem(8), 10)
    with pytest.raises(InputError, match=r"above saturation.*between 0 and 9\.0"):
        willamette.problem(9.5)
    with pytest.raises(InputError, match=r"No plan reaches.*from 0 to 0\.\d"):
        allocation.minimize_cost(willamette.problem(8.9, rng=0), 0.99)
    with pytest.raises(
        InputError, match=r"dischargers.csv, row 2: km 600 is off the river.*from km 0 to 500"
    ):
        write_basin(tmp_path, dischargers="discharger,km,bod_kg_day\ntown,600,1")
    with pytest.raises(InputError, match="column removal: the value must be at most 1"):
        write_basin(tmp_path, technologies="discharger,removal,cost\ntown,35,1")


def test_a_sag_between_the_points_is_named(tmp_path):
    tables = {
        "inflows": "inflow,km,flow_m3_s,bod_mg_l,oxygen_mg_l\nhead,0,4,15.2,6.9",
        "settings": "temperature_c,saturation_mg_l\n20,8.1",
    }
    problem = write_basin(tmp_path, **tables, points="point,km\nweir,10\nmouth,400").problem(
        6, scenarios=2
    )
    for solve in (
        allocation.minimize_cost,
        allocation.maximize_reliability,
        allocation.minimize_vulnerability,
    ):
        with pytest.warns(
            ModelWarning, match=r"100.0% .* sags to 5\.8[67] mg/L at km 76\.9, next to weir, mouth"
        ):
            solve(problem, 1)
    with pytest.warns(ModelWarning, match="sags") as caught:
        allocation.pareto_front(problem)
    assert len(caught) == 1
    followed = write_basin(tmp_path, **tables, points="point,km\nweir,10\nsag,76.9").problem(
        6, scenarios=2
    )
    assert allocation.maximize_reliability(followed, 1).reliability == 0


@pytest.mark.filterwarnings("ignore:Oxygen would fall")
@pytest.mark.parametrize("seed", range(16))
def test_the_lowest_oxygen_is_that_of_a_fine_profile(tmp_path, seed):
    rng = np.random.default_rng(seed)
    header = f"{REACH_HEADER},"
    header += "bod_load_mg_l_day,benthic_mg_l_day,nitrification_per_day,velocity_noise"
    rates = rng.choice([0.3, 0.6, 1.5], (3, 5))  # often equal, which is the formula's special case
    reaches = [
        f"r{k},{40 * k},{40 * k + 40},0.2,{','.join(map(str, row))},0.2"
        for k, row in enumerate(rates)
    ]
    bod_kg_day = 50 if seed // 4 % 2 else 6000
    ammonia_kg_day = 300 if seed % 2 else 0
    town = f"town,10,{bod_kg_day},{ammonia_kg_day}"
    basin = write_basin(
        tmp_path,
        reaches="\n".join([header, *reaches]),
        inflows="inflow,km,flow_m3_s\nhead,0,4\ncreek,50,9",
        dischargers=f"discharger,km,bod_kg_day,ammonia_kg_day\n{town}",
        technologies="discharger,removal,cost\ntown,0.2,0",
        points="point,km",
    )
    profiles = basin.oxygen(0.2, km=[*np.linspace(0, 120, 1201), 49.9999], scenarios=4, rng=0)
    below_town = profiles.loc[:, profiles.columns >= 10]

    lowest = allocation.evaluate(basin.problem(0.01, scenarios=4, rng=0), 0.2).lowest

    km = lowest.place.str.removeprefix("km ").astype(float).to_numpy()
    assert lowest.oxygen_mg_l.to_numpy() == pytest.approx(below_town.min(axis=1), abs=1e-3)
    assert km == pytest.approx(below_town.idxmin(axis=1), abs=0.3)
