import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from wqlab import InputError, ModelWarning, allocation, data_path
from wqlab.simulators.oxygen import saturation_mg_l

WILLAMETTE = data_path("allocation/willamette")


@pytest.fixture(scope="module")
def willamette():
    return allocation.read_basin(WILLAMETTE)


def write_basin(folder, **tables):
    """By default, 1 km takes a hundredth of a day."""
    defaults = {
        "reaches": f"reach,start_km,end_km,velocity_m_s,decay_per_day,reaeration_per_day\nall,0,500,{100 / 86.4},0.4,2",
        "inflows": "inflow,km,flow_m3_s\nhead,0,4",
        "dischargers": "discharger,km,bod_kg_day\ntown,0,0",
        "technologies": "discharger,removal,cost\ntown,0,0\ntown,90%,1",
        "points": "point,km\nend,100",
        "settings": "temperature_c\n20",
    }
    for name, text in (defaults | tables).items():
        (folder / f"{name}.csv").write_text(text + "\n")
    return allocation.read_basin(folder)


def lowest(basin):
    profile = basin.oxygen(km=np.linspace(0, 500, 100_001)[10_000:70_000:2], scenarios=1).iloc[0]
    return profile.idxmin() / 100, profile.min()


def test_two_textbook_sags(tmp_path):
    basin = write_basin(
        tmp_path,
        inflows="inflow,km,flow_m3_s,bod_mg_l,oxygen_mg_l\nhead,0,4,15.2,6.9",
        settings="temperature_c,saturation_mg_l\n20,8.1",
    )
    assert lowest(basin) == (pytest.approx(0.7687, abs=1e-4), pytest.approx(5.865, abs=1e-3))
    basin = write_basin(
        tmp_path,
        reaches=f"reach,start_km,end_km,velocity_m_s,decay_per_day,reaeration_per_day\nall,0,500,{100 / 86.4},0.1,0.2",
        dischargers=f"discharger,km,bod_kg_day,flow_m3_s,oxygen_mg_l\ntown,0,{0.44 * 20 * 86.4},0.44,3",
        settings="temperature_c,saturation_mg_l\n20,9.2",
    )
    assert lowest(basin) == (pytest.approx(3.22083, abs=1e-4), pytest.approx(9.2 - 0.718109, abs=1e-6))


@pytest.mark.parametrize("temperature", [20, 26])
def test_several_reaches_agree_with_numerical_integration(tmp_path, temperature):
    # velocity, decay, reaeration, settling, load, benthic demand, photosynthesis; at 20 °C the second has ka = kd + ks
    reaches = [(0.3, 0.3, 0.9, 0.1, 0.5, 0.4, 0.1), (0.2, 0.4, 0.4, 0, 0.2, 0, 0.6), (0.5, 0.2, 0, 0.3, 0.1, 0.3, 0)]
    header = "reach,start_km,end_km,velocity_m_s,decay_per_day,reaeration_per_day,settling_per_day,"
    header += "bod_load_mg_l_day,benthic_mg_l_day,photosynthesis_mg_l_day"
    basin = write_basin(
        tmp_path,
        reaches="\n".join(
            [header, *(f"r{k},{20 * k},{20 * k + 20}," + ",".join(map(str, r)) for k, r in enumerate(reaches))]
        ),
        inflows="inflow,km,flow_m3_s,bod_mg_l,oxygen_mg_l\nhead,0,4,2,\ncreek,30,2,1,7",
        dischargers="discharger,km,bod_kg_day,flow_m3_s,oxygen_mg_l\ntown,10,4000,0.5,2\nmill,40,3000,0,",
        technologies="discharger,removal,cost\ntown,0.4,1\nmill,0.7,1",
        points="point,km\na,30\nb,60",
        settings=f"temperature_c\n{temperature}",
    )
    saturation, warmth = saturation_mg_l(np.array(temperature)), temperature - 20
    entering = {10: (0.5, 0.6 * 4000 / 86.4, 2), 30: (2, 2, 7), 40: (0, 0.3 * 3000 / 86.4, 0)}
    flow, bod, oxygen, expected = 4, 2.0, saturation, {}
    for km in range(10, 70, 10):
        speed, kd, ka, ks, load, benthic, plants = (
            reaches[(km - 1) // 20] * np.array([1, 1.047, 1.024, 1.024, 1, 1.065, 1.066]) ** warmth
        )
        rates = np.array([[-kd - ks, 0], [-kd, -ka]]), np.array([load, ka * saturation - benthic + plants])
        bod, oxygen = solve_ivp(
            lambda _, y, a, b: a @ y + b, (0, 10 / 86.4 / speed), [bod, oxygen], args=rates, rtol=1e-11, atol=1e-12
        ).y[:, -1]
        added, grams, its_oxygen = entering.get(km, (0, 0, 0))
        bod, oxygen, flow = (
            (bod * flow + grams) / (flow + added),
            (oxygen * flow + its_oxygen * added) / (flow + added),
            flow + added,
        )
        expected[km] = oxygen
    assert basin.oxygen([0.4, 0.7], km=list(expected), scenarios=1).iloc[0].to_dict() == pytest.approx(
        expected, abs=1e-8
    )
    assert basin.problem(5, scenarios=1).margins([0.4, 0.7]) == pytest.approx([min(expected[30], expected[60]) - 5])


def test_velocity_and_reaeration_follow_the_flow(tmp_path):
    (tmp_path / "hydrology.csv").write_text("year,Weir\n2001,2\n2002,4\n2003,8\n")
    basin = write_basin(
        tmp_path,
        reaches="reach,start_km,end_km,velocity_m_s,depth_m,decay_per_day\nall,0,100,0.5,2,0.3",
        inflows="inflow,km,gauge\nhead,0,weir",
        dischargers="discharger,km,bod_kg_day\ntown,0,864",
    )
    share = 2**-1.2815516  # the tenth percentile over the median
    speed, depth = 0.5 * share**0.4, 2 * share**0.4
    ka, days = 3.93 * speed**0.5 / depth**1.5, 100 / 86.4 / speed
    sag = 0.3 * 10 / (4 * share) / (ka - 0.3) * (np.exp(-0.3 * days) - np.exp(-ka * days))
    assert basin.low_flow_problem(8).impact.item() == pytest.approx(sag)


def test_anoxia_warns(tmp_path):
    basin = write_basin(tmp_path, dischargers="discharger,km,bod_kg_day\ntown,0,50000")
    with pytest.warns(ModelWarning, match="below zero"):
        basin.oxygen()
    with pytest.warns(ModelWarning, match="below zero"):
        allocation.maximize_reliability(basin.problem(5), budget=0)


def test_the_willamette_has_the_papers_size_and_the_gauges_statistics(willamette):
    assert "298 km in 18 reaches, with 9 inflows, 10 dischargers and 35 monitoring points" in str(willamette)
    fit = willamette.hydrology
    assert fit.loc["Salem", ["years", "log_mean", "log_sd"]].tolist() == pytest.approx([27, 5.194, 0.108], abs=1e-3)
    drawn = np.log(willamette._hydrology.draw(50_000, np.random.default_rng(0)))
    record = np.log(pd.read_csv(WILLAMETTE / "hydrology.csv", index_col="year").loc[1969:1995])
    assert drawn.Albany.corr(drawn.Salem) == pytest.approx(record.Albany.corr(record.Salem), abs=0.02)
    assert drawn.Vida.std() == pytest.approx(0.188, abs=0.003)


def test_fresh_scores_and_replications_cover_the_truth(willamette):
    plan = allocation.maximize_reliability(willamette.problem(8, scenarios=200, rng=0), 20, rng=0)
    truth = willamette.problem(8, scenarios=40_000, rng=1)
    actual = allocation.evaluate(truth, plan.levels, fresh_scenarios=0).reliability
    assert plan.fresh_reliability.low < actual < plan.fresh_reliability.high
    one, two = (allocation.optimality_gap(plan, replications=10, rng=0, n_jobs=n) for n in (1, 2))
    assert one == two
    uniform = allocation.optimality_gap(allocation.evaluate(plan.problem, 0.5), replications=10, rng=0)
    assert (
        0
        <= allocation.maximize_reliability(truth, 20, fresh_scenarios=0).reliability - actual
        <= one.high
        < uniform.low
    )


def test_the_papers_method_repeats_with_its_seed_and_lists_singletons(willamette):
    problem, method = (
        willamette.problem(8, scenarios=100, rng=0),
        allocation.BranchAndBound(singletons=4, scenarios_per_bound=2),
    )
    first, again = (allocation.maximize_reliability(problem, 20, method=method, rng=3) for _ in range(2))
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
    with pytest.raises(InputError, match=r"dischargers.csv, row 2: km 600 is off the river.*from km 0 to 500"):
        write_basin(tmp_path, dischargers="discharger,km,bod_kg_day\ntown,600,1")
    with pytest.raises(InputError, match="column removal: the value must be at most 1"):
        write_basin(tmp_path, technologies="discharger,removal,cost\ntown,35,1")


def usgs_days():
    """Three seasons, each with one week of drought and one hot month."""
    days = pd.DataFrame({"cfs": 1000.0, "celsius": 12.0}, pd.date_range("2000-06-01", "2003-01-31"))
    for year, low, heat in ((2000, 100, 20), (2001, 200, 22), (2002, 400, 19)):
        days.loc[f"{year}-12-28" : f"{year + 1}-01-03", "cfs"] = low
        days.loc[f"{year}-08", "celsius"] = heat
    days.loc["2001-04-01":"2001-04-20", "cfs"] = 1  # outside the season
    return days


def rdb(days, site="01234500"):
    header = "# U.S. Geological Survey\n#\nagency_cd\tsite_no\tdatetime\t7_00010_00001\t8_00060_00003\t"
    header += "8_00060_00003_cd\t9_00010_00003\n5s\t15s\t20d\t14n\t14n\t10s\t14n\n"
    return header + "".join(
        f"USGS\t{site}\t{day:%Y-%m-%d}\t35\t{'Ice' if day.day_of_year == 20 else cfs}\tA\t{celsius}\n"
        for day, cfs, celsius in days.itertuples()
    )


def test_usgs_exports(tmp_path):
    days = usgs_days()
    (tmp_path / "old.txt").write_text(rdb(days))
    rows = (
        days.rename(columns={"cfs": "00060", "celsius": "00010"})
        .rename_axis(index="time", columns="parameter_code")
        .stack()
        .rename("value")
    )
    rows.reset_index().assign(monitoring_location_id="USGS-01234500", statistic_id="00003").to_csv(
        tmp_path / "new.csv", index=False
    )
    for name in ("old.txt", "new.csv"):
        annual = allocation.read_usgs(tmp_path / name)
        assert annual["01234500"].tolist() == pytest.approx(np.array([100, 200, 400]) * 0.0283168466)
        assert annual.temperature_c.to_dict() == {2000: 20, 2001: 22, 2002: 19}

    (tmp_path / "gaps.txt").write_text(rdb(days.drop(days.loc["2001-09":"2001-10"].index)))
    with pytest.warns(ModelWarning, match="01234500 in 2001"):
        assert allocation.read_usgs(tmp_path / "gaps.txt").index.tolist() == [2000, 2002]

    (tmp_path / "case" / "usgs").mkdir(parents=True)
    shutil.copy(tmp_path / "old.txt", tmp_path / "case" / "usgs")
    basin = write_basin(tmp_path / "case", inflows="inflow,km,gauge\nhead,0,01234500", settings="cost_unit\nM$")
    assert basin.hydrology["median"].tolist() == pytest.approx([200 * 0.0283168466, (20 * 22 * 19) ** (1 / 3)])
