"""Ammonia, branching rivers, the standard everywhere, and inputs and limits as in permits."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from wqlab import InputError, ModelWarning, allocation, data_path, rivers
from wqlab.simulators.oxygen import saturation_mg_l

ALDER = data_path("allocation/alder_creek")
pytestmark = pytest.mark.filterwarnings("ignore:Oxygen would fall")
SATURATION = float(saturation_mg_l(np.array(24.0)))


class Water(NamedTuple):
    flow_m3_s: float
    bod_mg_l: float
    ammonia_mg_l: float = 0
    oxygen_mg_l: float = SATURATION

    @property
    def concentrations(self):
        return [self.bod_mg_l, self.ammonia_mg_l, self.oxygen_mg_l]

    def with_flow(self, flow_m3_s):
        return self._replace(flow_m3_s=flow_m3_s)


class Reach(NamedTuple):
    """Its rates are per day at 20 °C."""

    velocity_m_s: float
    decay: float
    nitrification: float
    reaeration: float


class Integrated(NamedTuple):
    """The branching river, by numerical integration."""

    at_km_110: Water
    lowest_in_main_mg_l: float
    lowest_in_brook_mg_l: float
    highest_ammonia_mg_l: float


def flowed(water, km, reach):
    """The water at 24 °C so many km further down a reach, and the lowest oxygen on the way."""
    kd = reach.decay * 1.047**4
    kn = reach.nitrification * 1.083**4
    ka = reach.reaeration * 1.024**4

    def slopes(_, state):
        bod, ammonia, oxygen = state
        demand = kd * bod + 4.57 * kn * ammonia
        return [-kd * bod, -kn * ammonia, ka * (SATURATION - oxygen) - demand]

    days = km / 86.4 / reach.velocity_m_s
    times = np.linspace(0, days, 2001)
    solved = solve_ivp(
        slopes, (0, days), water.concentrations, t_eval=times, rtol=1e-10, atol=1e-12
    )
    bod, ammonia, oxygen = solved.y
    return Water(water.flow_m3_s, bod[-1], ammonia[-1], oxygen[-1]), oxygen.min()


def mixed(*waters):
    flows_m3_s = [water.flow_m3_s for water in waters]
    mg_l = np.average([water.concentrations for water in waters], axis=0, weights=flows_m3_s)
    return Water(sum(flows_m3_s), *mg_l)


def branching(**changed):
    """A brook joins at km 30, a weir stands at km 40, and a canal leaves at km 50."""
    options = pd.DataFrame(
        {
            "removal": [0, 0.7, 0.6, 0.95],
            "ammonia_removal": [0, 0.1, 0.8, 0.9],
            "cost": [0, 1, 1.7, 3.1],
        }
    )
    sizes = {"town": 1, "dairy": 0.37, "city": 1.21}
    technologies = [
        options.assign(discharger=name, cost=options.cost * size) for name, size in sizes.items()
    ]
    tables = {
        "reaches": {
            "stream": ["Main", "Main", "Brook"],
            "start_km": [0, 40, 12],
            "end_km": [40, 110, 0],
            "joins_km": [None, None, 30],
            "velocity_m_s": [0.3, 0.15, 0.2],
            "weir_height_m": [2, None, None],
            "decay_per_day": [0.3, 0.25, 0.5],
            "nitrification_per_day": [0.4, 0.7, 0.2],
            "reaeration_per_day": [1.2, 0.7, 2.5],
        },
        "inflows": {
            "stream": ["Main", "Brook", "Main"],
            "km": [0, 12, 50],
            "flow_m3_s": [5, 1, -3],
            "bod_mg_l": [2, 1, None],
            "ammonia_mg_l": [0.1, 0, None],
            "oxygen_mg_l": [7, None, None],
        },
        "dischargers": {
            "discharger": ["town", "dairy", "city"],
            "stream": ["Main", "Brook", "Main"],
            "km": [10, 9, 60],
            "flow_m3_s": [0.4, 0.1, 0.5],
            "bod_mg_l": [150, 200, 90],
            "ammonia_mg_l": [25, 30, 20],
            "oxygen_mg_l": 2,
        },
        "technologies": pd.concat(technologies).to_dict("records"),
        "settings": {"temperature_c": 24},
    }
    return allocation.read_basin(tables | changed)


def integrated(bod_removal, ammonia_removal):
    """Follow the branching river down, with each discharger at these removals."""
    bod_mg_l = (1 - bod_removal) * [150, 200, 90]
    ammonia_mg_l = (1 - ammonia_removal) * [25, 30, 20]
    town, dairy, city = map(Water, [0.4, 0.1, 0.5], bod_mg_l, ammonia_mg_l, [2, 2, 2])
    upper = Reach(velocity_m_s=0.3, decay=0.3, nitrification=0.4, reaeration=1.2)
    lower = Reach(velocity_m_s=0.15, decay=0.25, nitrification=0.7, reaeration=0.7)
    brook = Reach(velocity_m_s=0.2, decay=0.5, nitrification=0.2, reaeration=2.5)

    above_town, _ = flowed(Water(5, bod_mg_l=2, ammonia_mg_l=0.1, oxygen_mg_l=7), 10, upper)
    below_town = mixed(above_town, town)
    main_at_brook, lowest_to_brook = flowed(below_town, 20, upper)

    above_dairy, _ = flowed(Water(1, bod_mg_l=1), 3, brook)
    below_dairy = mixed(above_dairy, dairy)
    brook_at_mouth, lowest_in_brook = flowed(below_dairy, 9, brook)

    above_weir, lowest_to_weir = flowed(mixed(main_at_brook, brook_at_mouth), 10, upper)
    deficit_ratio = 1 + 0.38 * 0.7 * 2 * (1 - 0.22) * (1 + 0.046 * 24)
    deficit_mg_l = (SATURATION - above_weir.oxygen_mg_l) / deficit_ratio
    below_weir = above_weir._replace(oxygen_mg_l=SATURATION - deficit_mg_l)

    above_city, lowest_to_city = flowed(below_weir, 20, lower)
    below_city = mixed(above_city.with_flow(above_city.flow_m3_s - 3), city)
    at_km_110, lowest_to_end = flowed(below_city, 50, lower)

    below_outfalls = (below_town, below_dairy, below_city)
    return Integrated(
        at_km_110=at_km_110,
        lowest_in_main_mg_l=min(lowest_to_brook, lowest_to_weir, lowest_to_city, lowest_to_end),
        lowest_in_brook_mg_l=lowest_in_brook,
        highest_ammonia_mg_l=max(water.ammonia_mg_l for water in below_outfalls),
    )


def test_a_branching_river_with_a_weir_and_a_withdrawal_agrees_with_integration():
    basin = branching()
    bod_removal = np.array([0.7, 0, 0.6])
    levels = np.array([bod_removal, [0.1, 0, 0.8]])
    expected = integrated(*levels)

    at_km_110 = basin.concentrations(levels, km=[110], scenarios=1).iloc[0]
    assert at_km_110.tolist() == pytest.approx(expected.at_km_110.concentrations, abs=1e-7)

    (margin,) = basin.problem(1, scenarios=1).margins(levels)
    lowest_mg_l = min(expected.lowest_in_main_mg_l, expected.lowest_in_brook_mg_l)
    assert margin + 1 == pytest.approx(lowest_mg_l, abs=1e-6)

    from_dairy = basin.oxygen(bod_removal, km=[89], below="dairy", scenarios=1)
    assert from_dairy.iloc[0, 0] == pytest.approx(expected.at_km_110.oxygen_mg_l)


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
            "background_bod_mg_l": 2,
            "background_oxygen_mg_l": 8,
        },
    }
    basin = allocation.read_basin(tables)

    reach = Reach(velocity_m_s=0.2, decay=0.4, nitrification=0.5, reaeration=1)
    natural = Water(2, bod_mg_l=2, oxygen_mg_l=8)
    above_town, _ = flowed(natural, 4.5, reach)
    at_split, _ = flowed(mixed(above_town, Water(0.5, bod_mg_l=80, ammonia_mg_l=20)), 4.5, reach)
    unpumped_m3_s = at_split.flow_m3_s - 1
    left, _ = flowed(at_split.with_flow(0.75 * unpumped_m3_s), 8, reach)
    mill_race = reach._replace(reaeration=0.3)
    race, lowest = flowed(at_split.with_flow(0.25 * unpumped_m3_s), 20, mill_race)
    end, _ = flowed(mixed(left, race, natural.with_flow(1)), 9, reach)

    at_mouth = basin.concentrations(scenarios=1).iloc[0].unstack().iloc[:, -1]
    measures = ["bod_mg_l", "ammonia_mg_l", "oxygen_mg_l"]
    assert at_mouth[measures].tolist() == pytest.approx(end.concentrations, abs=1e-7)
    worst = allocation.evaluate(basin.problem(1, scenarios=1), 0).lowest.iloc[0]
    assert (worst.oxygen_mg_l, worst.place) == (pytest.approx(lowest), "reach race")


@pytest.fixture(scope="module")
def every_plan():
    by_discharger = branching().technologies.groupby("discharger", sort=False)
    options = [table.to_dict("records") for _, table in by_discharger]

    rows = []
    for technologies in product(*options):
        plan = pd.DataFrame(technologies)
        river = integrated(plan.removal.to_numpy(), plan.ammonia_removal.to_numpy())
        rows.append({"cost": plan.cost.sum(), **river._asdict()})
    return pd.DataFrame(rows)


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
        (every_plan.lowest_in_main_mg_l >= main)
        & (every_plan.lowest_in_brook_mg_l >= brook)
        & (every_plan.highest_ammonia_mg_l <= (ammonia or 99))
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
    reliability = (margins >= 0).mean(axis=1)
    severity = ((margins < 0) + 2 * (margins < -0.5)).mean(axis=1)
    assert len(set(reliability)) > 8
    for budget in (3, 4.5, 6, 8):
        plan = allocation.maximize_reliability(problem, budget, method=method, fresh_scenarios=0)
        assert plan.proven and plan.reliability == reliability[cost <= budget].max()
        assert method == "milp" or plan.cost == cost[reliability >= plan.reliability].min()

        hierarchy = {"shortfalls": [0, 0.5], "severities": [1, 3]}
        cautious = allocation.minimize_vulnerability(
            problem, budget, **hierarchy, method=method, fresh_scenarios=0
        )
        assert cautious.vulnerability == severity[cost <= budget].min()

    papers = allocation.maximize_reliability(
        problem, 6, method=allocation.BranchAndBound(resample=False)
    )
    assert papers.reliability <= reliability[cost <= 6].max() <= papers.bound + 1e-12


def test_without_points_the_optimum_is_that_of_points_close_together():
    basin = allocation.read_basin(data_path("allocation/willamette"))
    basin = replace(
        basin, reaches=basin.reaches.assign(velocity_m_s=0.4, depth_m=1.3, decay_per_day=1.5)
    )
    just_above_joins = [*basin.inflows.km[1:] - 1e-3, *basin.dischargers.km - 1e-3]
    km = np.unique([*np.arange(0, 298.1, 0.5), *just_above_joins])

    def cheapest_plan(points_km):
        points = pd.DataFrame({"point": points_km.astype(str), "km": points_km})
        problem = replace(basin, points=points).problem(8.45, scenarios=60, rng=0)
        return allocation.minimize_cost(problem, 0.7, fresh_scenarios=0)

    with_points = cheapest_plan(km)
    without_points = cheapest_plan(np.array([]))
    min_cost, _ = without_points.problem.cost_range
    assert with_points.proven and without_points.proven
    assert with_points.cost == without_points.cost > min_cost + 1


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

    # An edit in place counts too.
    basin.inflows.loc[basin.inflows.inflow == "Canal", "flow_m3_s"] = -3.2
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
    rescored = allocation.evaluate(problem, drought.levels, rng=0)
    assert drought.reliability == rescored.fresh_reliability.mean
    assert equal.cost > plan.cost
    assert allocation.evaluate(problem, equal.levels).reliability >= plan.reliability
    with pytest.raises(InputError, match=r"ammonia is highest at .* km \d"):
        allocation.minimize_cost(basin.problem(5, ammonia_standard_mg_l=0.1, rng=0), 0.9)


@pytest.mark.filterwarnings("ignore:.*The flows do not add up")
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
            [(name, *option) for name in "abc" for option in options],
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
    all_settings = settings | tables.get("settings", {})
    return allocation.read_basin(usual | tables | {"reaches": reaches, "settings": all_settings})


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
    today_kg_day = basin.dischargers.bod_kg_day * (1 - basin.dischargers.removal_today)
    assert today_kg_day.item() == pytest.approx(15 * 43.2)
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
    one_point = small(reaches, **tables, points={"point": ["m"], "node": ["m"]})
    two_points = small(reaches, **tables, points={"point": ["m", "h"], "node": ["m", "h"]})
    assert one_point.oxygen(scenarios=1).equals(two_points.oxygen(scenarios=1))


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
    km_from_head = np.array([20, 30]) * 1.609344
    true = basin.concentrations(km=km_from_head, scenarios=1).bod_mg_l.iloc[0].to_numpy()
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
    problem = allocation.read_basin(ALDER).problem(5, scenarios=50, rng=0)
    fresh = {"fresh_scenarios": 6000, "rng": 0}

    plan = allocation.minimize_cost(problem, 0.8, **fresh, n_jobs=1)
    with_two_workers = allocation.minimize_cost(problem, 0.8, **fresh, n_jobs=2)
    assert plan.fresh_reliability == with_two_workers.fresh_reliability
    assert 0.5 < plan.fresh_reliability.mean < 1

    alone = allocation.compare(plan, **fresh, n_jobs=1)
    shared = allocation.compare(plan, **fresh, n_jobs=2)
    assert alone.drop(columns="levels").equals(shared.drop(columns="levels"))
    assert alone.reliability["This plan"] == plan.fresh_reliability.mean
