"""The unsteady model of a surveyed river against closed forms and SWMM, and bad input."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.stats import norm

from benchmarks.antietam import predictions
from benchmarks.swmm_river import swmm_run
from wqlab import InputError, ModelWarning, data_path, dilution, workflows
from wqlab.dilution import Release
from wqlab.dilution._model.routing import model_of
from wqlab.simulators.river.channel import plain_channel
from wqlab.simulators.river.flow import steady_state

PRINTED = pd.read_csv(data_path("dilution/printed/runs.csv"), index_col="run")


def printed_vector(run):
    return PRINTED.loc[run, "open_1":"level_2"].to_numpy()


# These four describe the tests' channel: 8 m wide at the bed, with banks of 1 to 1 and n = 0.035.
def area_m2(depth_m):
    return depth_m * (8 + depth_m)


def conveyance_m3_s(depth_m):
    radius_m = area_m2(depth_m) / (8 + 2 * depth_m * np.sqrt(2))
    return area_m2(depth_m) * radius_m ** (2 / 3) / 0.035


def normal_depth(flow_m3_s, slope=0.0005):
    return brentq(lambda depth_m: conveyance_m3_s(depth_m) * slope**0.5 - flow_m3_s, 0.01, 10)


def backwater_curve(flow_m3_s, slope, control_depth_m, upstream_m):
    """The depths at some distances above a control, by the equation of gradually varied flow."""

    def rise_upstream(_, depth_m):
        friction_slope = (flow_m3_s / conveyance_m3_s(depth_m)) ** 2
        top_width_m = 8 + 2 * depth_m
        froude_squared = flow_m3_s**2 * top_width_m / (9.81 * area_m2(depth_m) ** 3)
        return (friction_slope - slope) / (1 - froude_squared)

    span_m = (0, upstream_m[-1])
    return solve_ivp(rise_upstream, span_m, [control_depth_m], t_eval=upstream_m, rtol=1e-8).y[0]


def solved_depths_m(cell_m, slopes, flow_m3_s):
    """The solver's steady depths in the tests' channel, which has a slope for each cell."""
    ones = np.ones(len(slopes))
    inflow_m3_s = np.zeros(len(slopes))
    inflow_m3_s[0] = flow_m3_s
    depth_m, *_ = steady_state(
        plain_channel(cell_m, 8 * ones, ones, slopes, 0.035 * ones, inflow_m3_s)
    )
    return depth_m


def test_uniform_flow_is_at_normal_depth():
    depths_m = solved_depths_m(cell_m=250.0, slopes=np.full(50, 0.0005), flow_m3_s=3)
    assert depths_m == pytest.approx(normal_depth(3), rel=1e-6)


def test_backwater_curve_follows_the_gradually_varied_flow_equation():
    slopes = np.where(np.arange(200) < 100, 0.001, 0.0002)
    depths_m = solved_depths_m(cell_m=50.0, slopes=slopes, flow_m3_s=10)
    expected_m = backwater_curve(
        flow_m3_s=10,
        slope=0.001,
        control_depth_m=normal_depth(10, 0.0002),
        upstream_m=50.0 * np.arange(101),
    )
    assert depths_m[100::-1] == pytest.approx(expected_m, rel=0.005)


@pytest.mark.parametrize("decay", [0, 0.8])
def test_a_pulse_matches_the_gaussian_solution(river, decay):
    case = replace(
        river(joins_km=[39]), cell_m=None, spill_km=5, spill_duration_h=0.01, decay_per_day=decay
    )
    ours = dilution.simulate(case).concentrations["intake"]

    # The spill enters in the first step, so on average at its middle.
    time_s = (ours.index.to_numpy() - ours.index[0] / 2) * 3600
    area = area_m2(normal_depth(3))
    from_centre_m = 25_000 - 3 / area * time_s
    variance_m2 = 2 * 15 * time_s
    remaining_g = 5000 * np.exp(-decay * time_s / 86400)
    density_per_m = norm.pdf(from_centre_m, scale=np.sqrt(variance_m2))
    exact = remaining_g / area * density_per_m
    assert abs(ours - exact).max() < 0.01 * exact.max()


def test_a_flood_wave_matches_swmm_and_outruns_the_water(river):
    case = river(joins_km=[10], full_m3_s=20)
    schedule = [Release("r0", 12, 16)]
    ours = dilution.simulate(replace(case, spill_time=case.clock(20)), schedule).flows["intake"]
    theirs = swmm_run(case, schedule)["intake"]
    errors_m3_s = abs(np.interp(ours.index, theirs.index, theirs) - ours)
    assert errors_m3_s[10:].max() < 0.05 * theirs.max()

    flood_velocity_m_s = 23.1 / area_m2(normal_depth(23.1))
    water_travel_h = 20_000 / flood_velocity_m_s / 3600
    assert ours.index[ours > 10][0] < 12 + water_travel_h


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:Cells of")
def test_balances_close_and_nothing_goes_negative(river, seed):
    rng = np.random.default_rng(seed)
    slope = 10 ** rng.uniform(-4.3, -2.2)
    dispersion = rng.choice([0, 5, 500])
    case = river(
        joins_km=rng.uniform(0, 40, 2).round(1),
        full_m3_s=rng.choice([2, 60]),
        reaches=(
            "main,0,40,8,1,0.0005,0.035,15",
            f"main,0,15,8,0,{slope},0.035,{dispersion}\nmain,15,40,20,2,0.0004,0.03,20",
        ),
        inflows=(
            "flow_m3_s\nmain,0,3\nr0_creek,0,0.1\nr1_creek,0,0.1",
            "flow_m3_s,end_km\nmain,0,3,\nmain,5,2,25\nr0_creek,0,0.1,\nr1_creek,0,0.01,",
        ),
    )
    case = replace(case, decay_per_day=seed % 2, horizon_h=120)
    schedule = [Release(name, *np.sort(rng.uniform(0, 20, 2))) for name in ("r0", "r1")]
    outcome = dilution.simulate(case, schedule)
    assert abs(outcome.water_error) < 1e-9
    assert abs(outcome.pollutant_error) < 1e-9
    assert (outcome.plume >= 0).all(axis=None)
    if not case.decay_per_day:
        flux_g_s = outcome.concentrations["mouth"] * outcome.flows["mouth"]
        passed_kg = np.trapezoid(flux_g_s, outcome.flows.index * 3600) / 1000
        assert passed_kg == pytest.approx(5, rel=0.02)


@pytest.mark.parametrize(
    "run", ["No action", "Heuristic", "Experiment 1 optimum", "Experiment 2 optimum"]
)
def test_halving_the_cell_and_the_step(jijia, run):
    halved = replace(jijia, cell_m=jijia.cell_m / 2, step_s=model_of(jijia).network.step_s / 2)
    peak_mg_l = dilution.simulate(jijia, printed_vector(run)).peak_mg_l
    finer_mg_l = dilution.simulate(halved, printed_vector(run)).peak_mg_l
    assert finer_mg_l == pytest.approx(peak_mg_l, rel=0.02)


def test_the_peak_moves_smoothly_between_time_steps(jijia):
    peaks = [
        dilution.simulate(jijia, [Release("Drăcșani", 58, 63.5 + minute / 60)]).peak_mg_l
        for minute in range(9)
    ]
    falls = -np.diff(peaks)
    assert falls.min() > 0.5 * falls.max()


def test_dye_curves_of_antietam_creek(samples):
    errors = predictions(samples / "tracer" / "antietam_creek.csv")
    tested = errors[~errors.fitted]
    assert len(tested) >= 3
    assert abs(tested.peak_error_percent).max() < 15
    assert abs(tested.arrival_error_percent).max() < 5


def test_a_reservoir_runs_out(river):
    with pytest.warns(ModelWarning, match="runs out"):
        outcome = dilution.simulate(river(usable_m3=36_000), [Release("r0", 2, 9)])
    assert outcome.volume_m3 == pytest.approx(36_000)
    assert outcome.schedule[0].close_h == pytest.approx(3)


def test_a_short_horizon_or_coarse_cells_warn(river):
    with pytest.warns(ModelWarning, match="coarse for this plume"):
        dilution.simulate(replace(river(), cell_m=1000))
    with pytest.warns(ModelWarning, match="before the plume has passed"):
        dilution.simulate(replace(river(), horizon_h=5))


def test_slips_of_unit_warn_and_a_search_lengthens_a_short_horizon(river):
    with pytest.warns(ModelWarning, match="Is that volume in m³"):
        river(usable_m3=0.9)
    with pytest.warns(ModelWarning, match="Are the inflows in m³/s"):
        dilution.simulate(river(inflows=("main,0,3", "main,0,3000")))
    with pytest.warns(
        ModelWarning, match="before the plume peaks at intake. The search runs to hour"
    ):
        plan = dilution.optimize(replace(river(), horizon_h=3), rng=0)
    with_long_horizon = dilution.optimize(river(), rng=0)
    assert plan.outcome.total_cost == pytest.approx(with_long_horizon.outcome.total_cost, rel=0.01)


def test_the_operators_table_reads_back(jijia, tmp_path):
    outcome = dilution.simulate(jijia, printed_vector("Heuristic"))
    assert str(outcome.table.open_time[0]) == "2100-01-10 13:45:36"
    assert outcome.table.gate_level_m.tolist() == pytest.approx([76.52, 49.15])
    outcome.table.to_csv(tmp_path / "schedule.csv", index=False)
    assert dilution.simulate(jijia, tmp_path / "schedule.csv").total_cost == pytest.approx(
        outcome.total_cost
    )


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"inflows": ("main,0,3", "main,5,3")}, "Nothing gives the flow at main km 0"),
        ({"spill": (",2,5", ",77,5")}, "off the river: main runs from km 0 to 40"),
        (
            {"spill": ("2024-05-17", "05/06/2024")},
            "row 2, column spill_time.*day first or month first",
        ),
        ({"stations": ("mouth,40", "mouth,41")}, "stations.csv, row 3: km 41 is off the river"),
        ({"gates": ("r0,1,", "r0,0.5,")}, "must run from opening 0"),
        ({"gates": ("r0,1,", "ro,1,")}, "row 3: reservoir 'ro' is not in reservoirs"),
        ({"reaches": ("0.0005,0.035", "0.5,0.035")}, "If that is in %"),
        (
            {
                "reaches": ("main,0,40", "main,40,0"),
                "inflows": ("main,0", "main,40"),
                "spill": (",2,5", ",29,5"),
            },
            "No station lies below",
        ),
        ({"costs": ("0.2,1000000", ",1000000")}, "give both a water_price_per_m3"),
        ({"costs": ("0.15", "")}, "intake, mouth needs a limit_mg_l"),
        ({"gates": ("r0,0,0\nr0,1,10\n", "")}, "give r0 a max_flow_m3_s"),
        (
            {"stations": ("station,km\nintake,30\nmouth,40", "station\nintake")},
            "station intake cannot be placed",
        ),
        ({"run": ("48,250", "8e5,250")}, "the limit is"),
    ],
)
def test_bad_cases(river, edits, message):
    with pytest.raises(InputError, match=message):
        dilution.simulate(river(**edits))


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ([0.5, 0.4, 1], "closes .* before it opens"),
        ([0.1, 0.2, 1.5], "opening must be at most 1"),
        ([0.1, 0.2], "3 numbers, not 2"),
        ([Release("r0", 1, 5), Release("r0", 4, 6)], "overlap"),
        ([Release("r9", 1, 5)], "no reservoir 'r9'"),
    ],
)
def test_bad_schedules(river, schedule, message):
    with pytest.raises(InputError, match=message):
        dilution.simulate(river(), schedule)


@pytest.mark.parametrize("parameter", ["spill_time", "decision_time"])
def test_a_time_with_no_date_is_refused_under_its_own_name(parameter):
    with pytest.raises(InputError, match=f"^{parameter}: '06:30' is not a date"):
        workflows.steps("dilution", **{parameter: "06:30"}).read()
