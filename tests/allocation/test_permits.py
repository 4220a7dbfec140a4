"""Ammonia, branching rivers, the standard everywhere, and inputs and answers as permits have them."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from wqlab import InputError, ModelWarning, allocation, data_path, rivers
from wqlab.simulators.oxygen import saturation_mg_l

ALDER = data_path("allocation/alder_creek")
pytestmark = pytest.mark.filterwarnings("ignore:Oxygen would fall")
SATURATION = float(saturation_mg_l(np.array(24.0)))


def flowed(water, km, speed, kd, kn, ka):
    """(flow, BOD, ammonia, oxygen) at 24 °C at the end of a stretch, and the lowest oxygen on it."""
    kd, kn, ka = kd * 1.047**4, kn * 1.083**4, ka * 1.024**4

    def rates(_, y):
        return [-kd * y[0], -kn * y[1], ka * (SATURATION - y[2]) - kd * y[0] - 4.57 * kn * y[1]]

    days = km / 86.4 / speed
    found = solve_ivp(
        rates, (0, days), water[1:], t_eval=np.linspace(0, days, 2001), rtol=1e-10, atol=1e-12
    ).y
    return np.array([water[0], *found[:, -1]]), found[2].min()


def mixed(*waters):
    flows = np.array(waters)[:, 0]
    return np.array([flows.sum(), *np.average(np.array(waters)[:, 1:], axis=0, weights=flows)])


def branching(**changed):
    """A brook joins at km 30, a weir stands at km 40, and a canal leaves at km 50."""
    reaches = {"stream": ["Main", "Main", "Brook"], "start_km": [0, 40, 12], "end_km": [40, 110, 0]}
    reaches |= {
        "joins_km": [None, None, 30],
        "velocity_m_s": [0.3, 0.15, 0.2],
        "weir_height_m": [2, None, None],
    }
    reaches |= {"decay_per_day": [0.3, 0.25, 0.5], "nitrification_per_day": [0.4, 0.7, 0.2]}
    options = [(0, 0, 0), (0.7, 0.1, 1), (0.6, 0.8, 1.7), (0.95, 0.9, 3.1)]
    tables = {
        "reaches": reaches | {"reaeration_per_day": [1.2, 0.7, 2.5]},
        "inflows": {"stream": ["Main", "Brook", "Main"], "km": [0, 12, 50], "flow_m3_s": [5, 1, -3]}
        | {
            "bod_mg_l": [2, 1, None],
            "ammonia_mg_l": [0.1, 0, None],
            "oxygen_mg_l": [7, None, None],
        },
        "dischargers": {
            "discharger": ["town", "dairy", "city"],
            "stream": ["Main", "Brook", "Main"],
            "km": [10, 9, 60],
        }
        | {
            "flow_m3_s": [0.4, 0.1, 0.5],
            "bod_mg_l": [150, 200, 90],
            "ammonia_mg_l": [25, 30, 20],
            "oxygen_mg_l": 2,
        },
        "technologies": [
            {"discharger": name, "removal": bod, "ammonia_removal": ammonia, "cost": cost * size}
            for name, size in (("town", 1), ("dairy", 0.37), ("city", 1.21))
            for bod, ammonia, cost in options
        ],
        "settings": {"temperature_c": 24},
    }
    return allocation.read_basin(tables | changed)


def integrated(bod, ammonia):
    """The water at km 110, the lowest oxygen in the main stem and in the brook, and the highest ammonia."""
    town, dairy, city = np.transpose(
        [[0.4, 0.1, 0.5], (1 - bod) * [150, 200, 90], (1 - ammonia) * [25, 30, 20], [2] * 3]
    )
    upper, lower, brook = (0.3, 0.3, 0.4, 1.2), (0.15, 0.25, 0.7, 0.7), (0.2, 0.5, 0.2, 2.5)
    below_town = mixed(flowed([5, 2, 0.1, 7], 10, *upper)[0], town)
    below_dairy = mixed(flowed([1, 1, 0, SATURATION], 3, *brook)[0], dairy)
    (main, a), (side, in_brook) = flowed(below_town, 20, *upper), flowed(below_dairy, 9, *brook)
    water, b = flowed(mixed(main, side), 10, *upper)
    water[3] = SATURATION - (SATURATION - water[3]) / (
        1 + 0.38 * 0.7 * 2 * (1 - 0.22) * (1 + 0.046 * 24)
    )
    water, c = flowed(water, 20, *lower)
    below_city = mixed(water - [3, 0, 0, 0], city)
    end, d = flowed(below_city, 50, *lower)
    return end, min(a, b, c, d), in_brook, max(below_town[2], below_dairy[2], below_city[2])


def test_a_branching_river_with_a_weir_and_a_withdrawal_agrees_with_integration():
    levels, basin = np.array([[0.7, 0, 0.6], [0.1, 0, 0.8]]), branching()
    end, *lowest, _ = integrated(*levels)
    assert basin.concentrations(levels, km=[110], scenarios=1).iloc[0].tolist() == pytest.approx(
        end[1:], abs=1e-7
    )
    assert basin.problem(1, scenarios=1).margins(levels)[0] + 1 == pytest.approx(
        min(lowest), abs=1e-6
    )
    assert basin.oxygen(levels[0], km=[89], below="dairy", scenarios=1).iloc[0, 0] == pytest.approx(
        end[3]
    )


def test_a_river_that_splits_agrees_with_integration():
    rows = [
        ("top", "a", "b", 9000, 4),
        ("left", "b", "c", 8000, 3),
        ("race", "b", "c", 20000, 1),
        ("on", "c", "d", 9000, 6),
    ]
    reaches = pd.DataFrame(
        rows, columns=["reach", "upstream", "downstream", "length_m", "flow_m3_s"]
    )
    tables = {
        "reaches": reaches.assign(
            velocity_m_s=0.2,
            reaeration_per_day=[1, 1, 0.3, 1],
            velocity_exponent=0,
            depth_exponent=0,
        ),
        "inflows": {"inflow": "pump", "node": "b", "flow_m3_s": -1},
        "dischargers": {
            "discharger": "town",
            "reach": "top",
            "flow_m3_s": 0.5,
            "bod_mg_l": 80,
            "ammonia_mg_l": 20,
        },
        "technologies": {"discharger": "town", "removal": 0, "cost": 0},
        "settings": {
            "temperature_c": 24,
            "decay_per_day": 0.4,
            "nitrification_per_day": 0.5,
            "flow_factor": 0.5,
        }
        | {"background_bod_mg_l": 2, "background_oxygen_mg_l": 8},
    }
    basin = allocation.read_basin(tables)
    water = flowed(
        mixed(flowed([2, 2, 0, 8], 4.5, 0.2, 0.4, 0.5, 1)[0], [0.5, 80, 20, SATURATION]),
        4.5,
        0.2,
        0.4,
        0.5,
        1,
    )[0] - [1, 0, 0, 0]
    left, _ = flowed(water * [0.75, 1, 1, 1], 8, 0.2, 0.4, 0.5, 1)
    race, lowest = flowed(water * [0.25, 1, 1, 1], 20, 0.2, 0.4, 0.5, 0.3)
    end, _ = flowed(mixed(left, race, [1, 2, 0, 8]), 9, 0.2, 0.4, 0.5, 1)
    assert basin.concentrations(scenarios=1).iloc[0].unstack().iloc[:, -1][
        ["bod_mg_l", "ammonia_mg_l", "oxygen_mg_l"]
    ].tolist() == pytest.approx(end[1:], abs=1e-7)
    worst = allocation.evaluate(basin.problem(1, scenarios=1), 0).lowest.iloc[0]
    assert (worst.oxygen_mg_l, worst.place) == (pytest.approx(lowest), "reach race")


@pytest.fixture(scope="module")
def every_plan():
    own = branching().technologies
    plans = [
        pd.DataFrame(rows)
        for rows in product(
            *(t.to_dict("records") for _, t in own.groupby("discharger", sort=False))
        )
    ]
    rows = [
        (p.cost.sum(), *integrated(p.removal.to_numpy(), p.ammonia_removal.to_numpy())[1:])
        for p in plans
    ]
    return pd.DataFrame(rows, columns=["cost", "main", "brook", "ammonia"])


@pytest.mark.parametrize(
    ("main", "brook", "ammonia"),
    [(2, 2, None), (4, 4, None), (5.5, 5.5, None), (3, 7, None), (2, 2, 1.9)],
)
def test_the_cheapest_plan_is_that_of_integrating_every_plan(every_plan, main, brook, ammonia):
    basin = branching(rates={"stream": "Brook", "standard_mg_l": brook})
    plan = allocation.minimize_cost(
        basin.problem(main, ammonia_standard_mg_l=ammonia, scenarios=3), 1
    )
    good = every_plan[
        (every_plan.main >= main)
        & (every_plan.brook >= brook)
        & (every_plan.ammonia <= (ammonia or 99))
    ]
    assert plan.proven and plan.cost == pytest.approx(good.cost.min())
    assert "interval" not in f"{plan} {plan.fresh_reliability}" and plan.fresh_reliability.low == 1
    assert "low" not in allocation.compare(plan)


@pytest.mark.parametrize("method", ["exact", "milp"])
@pytest.mark.parametrize(
    "points",
    [None, {"point": ["a", "b", "c"], "stream": ["Main", "Main", "Brook"], "km": [39, 80, 2]}],
)
@pytest.mark.filterwarnings("ignore:The plan that costs")
def test_optima_with_two_pollutants_equal_brute_force(method, points):
    settings = {"temperature_c": 24, "velocity_noise": 0.25, "reaeration_noise": 0.3}
    basin = branching(settings=settings, **{"points": points} if points else {})
    problem = basin.problem(4.5, ammonia_standard_mg_l=2.6, scenarios=40, rng=0)
    choices = list(map(np.array, product(range(4), repeat=3)))
    cost = np.array(list(map(problem.offered.cost_of, choices)))
    margins = np.array([problem.margins(problem.offered.levels_of(choice)) for choice in choices])
    reliability, severity = (
        (margins >= 0).mean(axis=1),
        ((margins < 0) + 2 * (margins < -0.5)).mean(axis=1),
    )
    assert len(set(reliability)) > 8
    for budget in (3, 4.5, 6, 8):
        plan = allocation.maximize_reliability(problem, budget, method=method, fresh_scenarios=0)
        assert plan.proven and plan.reliability == reliability[cost <= budget].max()
        assert method == "milp" or plan.cost == cost[reliability >= plan.reliability].min()
        steps = {
            "shortfalls": [0, 0.5],
            "severities": [1, 3],
            "method": method,
            "fresh_scenarios": 0,
        }
        assert (
            allocation.minimize_vulnerability(problem, budget, **steps).vulnerability
            == severity[cost <= budget].min()
        )
    papers = allocation.maximize_reliability(
        problem, 6, method=allocation.BranchAndBound(resample=False)
    )
    assert papers.reliability <= reliability[cost <= 6].max() <= papers.bound + 1e-12


def test_without_points_the_optimum_is_that_of_points_close_together():
    basin = allocation.read_basin(data_path("allocation/willamette"))
    basin = replace(
        basin, reaches=basin.reaches.assign(velocity_m_s=0.4, depth_m=1.3, decay_per_day=1.5)
    )
    km = np.unique(
        [*np.arange(0, 298.1, 0.5), *basin.inflows.km[1:] - 1e-3, *basin.dischargers.km - 1e-3]
    )
    close, none = (
        replace(basin, points=pd.DataFrame({"point": own.astype(str), "km": own}))
        for own in (km, km[:0])
    )
    a, b = (
        allocation.minimize_cost(own.problem(8.45, scenarios=60, rng=0), 0.7, fresh_scenarios=0)
        for own in (close, none)
    )
    assert a.proven and b.proven and a.cost == b.cost > b.problem.cost_range[0] + 1


def test_every_way_of_giving_a_load_gives_the_same_limits():
    row = {"discharger": "town", "km": 10, "flow_m3_s": 0.5}
    today = {"removal_today": 0.8, "ammonia_removal_today": 0.25}
    by_share = {"discharger": "town", "removal": 0.925, "ammonia_removal": 0.9, "cost": 1}
    by_strength = {"discharger": "town", "CBOD5 (mg/L)": 10, "NH3-N (mg/L)": 4, "cost": 1}
    for town, technology in [
        ({"bod_kg_day": 8640, "ammonia_kg_day": 1728}, by_share),
        ({"bod5_kg_day": 5760, "Ammonia (lb/day)": 1728 / 0.45359237}, by_strength),
        ({"bod_mg_l": 200, "ammonia_mg_l": 40}, by_strength),
        ({"BOD5 (mg/L)": 80 / 3, "Ammonia as N (mg/L)": 30} | today, by_share),
    ]:
        basin = branching(
            dischargers=row | town,
            technologies=technology,
            settings={"temperature_c": 24, "bod_ratio": 1.5},
        )
        limits = allocation.evaluate(basin.problem(1, scenarios=1), 0.925).limits.iloc[0]
        assert limits.tolist() == pytest.approx([1, 648, 15, 432, 10, 172.8, 4])


@pytest.mark.parametrize(
    ("town", "message"),
    [
        ({"bod5_kg_day": 100}, "row 1: bod5_kg_day needs a bod_ratio"),
        ({"bod_mg_l": 100}, "a concentration needs the discharger's flow"),
        ({"bod_kg_day": 100, "ammonia_mg_l": 3}, "a concentration needs the discharger's flow"),
        ({"bod_kg_day": 100, "bod_mg_l": 100, "flow_m3_s": 1}, "twice, as 100 and as 8640"),
        ({"ammonia_kg_day": 3}, "give its BOD"),
        ({"bod_kg_day": 100, "removal_today": 1}, "under 100 %"),
        ({"bod_kg_day": 100, "stream": "Brok"}, "'Brok' is not in reaches.*Brook"),
    ],
)
def test_bad_dischargers(town, message):
    with pytest.raises(InputError, match=message):
        branching(
            dischargers={"discharger": "town", "km": 10} | town,
            technologies={"discharger": "town", "removal": 0, "cost": 0},
        )


def test_what_is_assumed_or_runs_dry_is_said():
    basin = allocation.read_basin(ALDER)
    tables = {
        name: ALDER / f"{name}.csv"
        for name in ("reaches", "inflows", "dischargers", "technologies", "hydrology")
    }
    with pytest.warns(ModelWarning, match="nitrification_per_day is assumed"):
        allocation.read_basin(tables | {"settings": {"decay_per_day": 0.3}})
    with pytest.raises(InputError, match="row 2: give decay_per_day"):
        allocation.read_basin(tables)
    basin.inflows.loc[
        basin.inflows.inflow == "Canal", "flow_m3_s"
    ] = -3.2  # an edit in place counts too
    with pytest.warns(
        ModelWarning, match="More is withdrawn at Alder Creek km 40.0 than flows there"
    ):
        basin.problem(5, rng=0)
    assert len(rivers.read_river(ALDER).reaches) > 5


def test_the_traditional_designs_are_what_they_say():
    basin = allocation.read_basin(ALDER)
    problem = basin.problem(5, scenarios=300, rng=0)
    plan = allocation.minimize_cost(problem, 0.9, rng=0)
    ours, drought, equal = allocation.compare(plan, rng=0).itertuples()
    assert (ours.cost, ours.reliability) == (plan.cost, plan.fresh_reliability.mean)
    assert drought.cost == allocation.minimize_cost(basin.low_flow_problem(5), 1).cost
    assert (
        drought.reliability
        == allocation.evaluate(problem, drought.levels, rng=0).fresh_reliability.mean
    )
    assert (
        equal.cost > plan.cost
        and allocation.evaluate(problem, equal.levels).reliability >= plan.reliability
    )
    with pytest.raises(InputError, match=r"ammonia is highest at .* km \d"):
        allocation.minimize_cost(basin.problem(5, ammonia_standard_mg_l=0.1, rng=0), 0.9)


def test_dischargers_on_real_flowlines_give_limits(samples):
    places = ["South Branch Patapsco River km 8", "Patapsco River km 50", "Patapsco River km 30"]
    town = {
        "discharger": list("abc"),
        "place": places,
        "flow_m3_s": [0.05, 0.2, 0.3],
        "bod_mg_l": 250,
        "ammonia_mg_l": 30,
    }
    options = [(0.85, 0, 1), (0.95, 0.2, 2), (0.92, 0.9, 3)]
    tables = {
        "dischargers": town,
        "technologies": pd.DataFrame(
            [(n, *o) for n in "abc" for o in options],
            columns=["discharger", "removal", "ammonia_removal", "cost"],
        ),
        "settings": {"temperature_c": 26, "decay_per_day": 0.3, "nitrification_per_day": 0.5},
    }
    river = rivers.read_river(samples / "rivers/petapsco_flowlines.gpkg")
    with pytest.warns(ModelWarning, match="annual means"):
        allocation.read_basin(tables, river=river)
    tables["hydrology"] = {"year": [1, 2, 3, 4], "Hollofield": [1, 1.5, 2, 3]}
    tables["settings"] |= {"gauge": "Hollofield", "gauge_at": "Patapsco River km 20"}
    plan = allocation.minimize_cost(
        allocation.read_basin(tables, river=river).problem(5, scenarios=200, rng=0), 0.9, rng=0
    )
    assert plan.proven and 3 < plan.cost < 9 and plan.limits.ammonia_mg_l.min() == pytest.approx(3)


def small(reaches, **tables):
    town = {"discharger": "A", "km": 10, "flow_m3_s": 0.5, "bod_mg_l": 15, "ammonia_mg_l": 2}
    settings = {"temperature_c": 20, "decay_per_day": 0.3, "nitrification_per_day": 0.3}
    usual = {
        "dischargers": town,
        "technologies": {"discharger": "A", "removal": 0, "cost": 0},
        "settings": settings,
    }
    return allocation.read_basin(
        usual | {"reaches": reaches} | tables | {"settings": settings | tables.get("settings", {})}
    )


def test_a_permit_may_allow_more_than_is_discharged_today():
    offered = {
        "discharger": ["A", "A"],
        "bod_mg_l": [45, 10],
        "Ammonia (mg N/L)": [20, 1],
        "cost": [0, 5],
    }
    tables = {"inflows": {"km": 0, "flow_m3_s": 2}, "technologies": offered}
    basin = small({"start_km": 0, "end_km": 60, "velocity_m_s": 0.2, "depth_m": 1.5}, **tables)
    for standard, limits in ((2, [45, 20]), (6, [10, 1])):
        plan = allocation.minimize_cost(basin.problem(standard, scenarios=1), 1)
        assert plan.limits[["bod_mg_l", "ammonia_mg_l"]].iloc[0].tolist() == pytest.approx(limits)
    assert (
        basin.dischargers.bod_kg_day * (1 - basin.dischargers.removal_today)
    ).item() == pytest.approx(15 * 43.2)
    with pytest.raises(InputError, match="A has no ammonia_kg_day"):
        small(
            basin.reaches,
            **tables,
            dischargers={"discharger": "A", "km": 10, "flow_m3_s": 1, "bod_mg_l": 15},
        )


@pytest.mark.parametrize("flows", [{"flow_m3_s": [4, 4]}, {"drainage_km2": [400, 400]}])
@pytest.mark.parametrize("km", [0, 5, 10])
def test_inflows_and_dischargers_add_to_a_river_s_own_flows(flows, km):
    tables = {
        "inflows": {"km": 9, "flow_m3_s": -1},
        "settings": {"flow_factor": 0.5, "decay_per_day": 1e-9},
    }
    tables["dischargers"] = {"discharger": "A", "km": km, "flow_m3_s": 0.5, "bod_mg_l": 15}
    basin = small({"start_km": [0, 10], "end_km": [10, 20]} | flows, **tables)
    assert basin.concentrations(km=[15], scenarios=1).bod_mg_l.iloc[0, 0] == pytest.approx(
        5 if km == 10 else 3
    )


def test_a_point_only_observes():
    reaches = {
        "reach": ["a", "b"],
        "upstream": ["h", "n"],
        "downstream": ["n", "m"],
        "length_m": 4e4,
        "flow_m3_s": 2,
    }
    tables = {
        "dischargers": {"discharger": "A", "node": "n", "bod_kg_day": 864},
        "settings": {"background_bod_mg_l": 4},
    }
    one, two = (
        small(reaches, **tables, points={"point": own, "node": own}) for own in (["m"], ["m", "h"])
    )
    assert one.oxygen(scenarios=1).equals(two.oxygen(scenarios=1))


def test_a_tributary_may_join_another_at_its_mouth():
    reaches = {
        "stream": list("MAB"),
        "start_km": 0,
        "end_km": [40, 20, 10],
        "joins": [None, "M", "A"],
        "joins_km": [None, 8, 20],
    }
    basin = small(reaches, inflows={"stream": list("MAB"), "km": 0, "flow_m3_s": [2, 1, 1.5]})
    assert basin.concentrations(km=[10], scenarios=1).bod_mg_l.iloc[0, 0] == pytest.approx(1.5)


def test_a_survey_counts_its_miles_as_the_basin_does_and_its_days_whole():
    reaches = {"Start (miles)": 50, "End (miles)": 10, "velocity_m_s": 0.2, "depth_m": 1}
    town = {"discharger": "A", "River mile": 48, "bod_kg_day": 3000}
    basin = small(reaches, dischargers=town, inflows={"River mile": 50, "flow_m3_s": 2})
    true = (
        basin.concentrations(km=np.array([20, 30]) * 1.609344, scenarios=1)
        .bod_mg_l.iloc[0]
        .to_numpy()
    )
    survey = pd.DataFrame(
        {
            "place": ["mile 30", "mile 20"],
            "bod_mg_l": true,
            "date": ["2024-08-01 9:00", "2024-08-01 11:30"],
        }
    )
    fit = allocation.calibrate(basin, survey)
    assert fit.errors.before.item() < 1e-6 and fit.survey.survey.nunique() == 1
    with pytest.raises(InputError, match="row 2: it has no date"):
        allocation.calibrate(basin, survey.assign(date=["2024-08-01", None]))


def test_fresh_scenarios_do_not_depend_on_the_workers():
    problem = allocation.read_basin(data_path("allocation/alder_creek")).problem(
        5, scenarios=50, rng=0
    )
    one, two = (
        allocation.minimize_cost(problem, 0.8, fresh_scenarios=6000, rng=0, n_jobs=n)
        for n in (1, 2)
    )
    assert one.fresh_reliability == two.fresh_reliability and 0.5 < one.fresh_reliability.mean < 1
    alone, shared = (allocation.compare(one, fresh_scenarios=6000, rng=0, n_jobs=n) for n in (1, 2))
    assert alone.drop(columns="levels").equals(shared.drop(columns="levels"))
    assert alone.reliability["This plan"] == one.fresh_reliability.mean
