from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from benchmarks.antietam import predictions
from benchmarks.swmm_river import swmm_run
from wqlab import InputError, ModelWarning, data_path, dilution, workflows
from wqlab.dilution import Release
from wqlab.dilution._model.routing import model_of
from wqlab.simulators.river.channel import plain_channel
from wqlab.simulators.river.flow import steady_state

PRINTED = pd.read_csv(data_path("dilution/printed/runs.csv"), index_col="run")


def manning(depth, width=8, side=1, n=0.035):
    """The area and the conveyance."""
    area = depth * (width + side * depth)
    return area, area * (area / (width + 2 * depth * np.hypot(1, side))) ** (2 / 3) / n


def normal_depth(flow, slope=0.0005):
    return brentq(lambda y: manning(y)[1] * slope**0.5 - flow, 0.01, 10)


def test_uniform_flow_is_at_normal_depth():
    inflow = np.eye(50)[0] * 3
    depth, *_ = steady_state(
        plain_channel(250.0, *(np.full(50, v) for v in (8.0, 1.0, 0.0005, 0.035)), inflow)
    )
    assert depth == pytest.approx(normal_depth(3), rel=1e-6)


def test_backwater_curve_follows_the_gradually_varied_flow_equation():
    slope = np.where(np.arange(200) < 100, 0.001, 0.0002)
    depth, *_ = steady_state(
        plain_channel(
            50.0, np.full(200, 8.0), np.ones(200), slope, np.full(200, 0.035), np.eye(200)[0] * 10
        )
    )

    def gradient(_, y):
        area, conveyance = manning(y)
        return (0.001 - (10 / conveyance) ** 2) / (1 - 100 * (8 + 2 * y) / (9.81 * area**3))

    curve = solve_ivp(
        gradient, (0, -5000), [normal_depth(10, 0.0002)], t_eval=-50.0 * np.arange(101), rtol=1e-8
    ).y[0]
    assert depth[100::-1] == pytest.approx(curve, rel=0.005)


@pytest.mark.parametrize("decay", [0, 0.8])
def test_a_pulse_matches_the_gaussian_solution(river, decay):
    case = replace(
        river(joins_km=[39]), cell_m=None, spill_km=5, spill_duration_h=0.01, decay_per_day=decay
    )
    ours = dilution.simulate(case).concentrations["intake"]
    area = manning(normal_depth(3))[0]
    # The spill enters in the first step, so on average at its middle.
    t = (ours.index.to_numpy() - ours.index[0] / 2) * 3600
    exact = (
        5000
        / area
        / np.sqrt(4 * np.pi * 15 * t)
        * np.exp(-((25_000 - 3 / area * t) ** 2) / (60 * t) - decay * t / 86400)
    )
    assert abs(ours - exact).max() < 0.01 * exact.max()


def test_a_flood_wave_matches_swmm_and_outruns_the_water(river):
    case = river(joins_km=[10], full_m3_s=20)
    schedule = [Release("r0", 12, 16)]
    ours = dilution.simulate(replace(case, spill_time=case.clock(20)), schedule).flows["intake"]
    theirs = swmm_run(case, schedule)["intake"]
    assert abs(np.interp(ours.index, theirs.index, theirs) - ours)[10:].max() < 0.05 * theirs.max()
    water_h = 20_000 / (23.1 / manning(normal_depth(23.1))[0]) / 3600
    assert ours.index[ours > 10][0] < 12 + water_h


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:Cells of")
def test_balances_close_and_nothing_goes_negative(river, seed):
    rng = np.random.default_rng(seed)
    slope, dispersion = 10 ** rng.uniform(-4.3, -2.2), rng.choice([0, 5, 500])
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
    assert abs(outcome.water_error) < 1e-9 and abs(outcome.pollutant_error) < 1e-9
    assert (outcome.plume >= 0).all(axis=None)
    if not case.decay_per_day:
        passed_kg = np.trapezoid(
            outcome.concentrations["mouth"] * outcome.flows["mouth"], outcome.flows.index * 3.6
        )
        assert passed_kg == pytest.approx(5, rel=0.02)


@pytest.mark.parametrize(
    "run", ["No action", "Heuristic", "Experiment 1 optimum", "Experiment 2 optimum"]
)
def test_halving_the_cell_and_the_step(jijia, run):
    vector = PRINTED.loc[run, "open_1":"level_2"].to_numpy()
    fine = replace(jijia, cell_m=jijia.cell_m / 2, step_s=model_of(jijia).network.step_s / 2)
    assert dilution.simulate(fine, vector).peak_mg_l == pytest.approx(
        dilution.simulate(jijia, vector).peak_mg_l, rel=0.02
    )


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
    assert (outcome.volume_m3, outcome.schedule[0].close_h) == pytest.approx((36_000, 3))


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
    assert plan.outcome.total_cost == pytest.approx(
        dilution.optimize(river(), rng=0).outcome.total_cost, rel=0.01
    )


def test_the_operators_table_reads_back(jijia, tmp_path):
    outcome = dilution.simulate(jijia, PRINTED.loc["Heuristic", "open_1":"level_2"].to_numpy())
    assert str(outcome.table.open_time[0]) == "2100-01-10 13:45:36"
    assert outcome.table.gate_level_m.tolist() == pytest.approx([76.52, 49.15])
    outcome.table.to_csv(tmp_path / "schedule.csv", index=False)
    assert dilution.simulate(jijia, tmp_path / "schedule.csv").total_cost == pytest.approx(
        outcome.total_cost
    )


@pytest.mark.parametrize(
    ("changed", "message"),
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
def test_bad_cases(river, changed, message):
    with pytest.raises(InputError, match=message):
        dilution.simulate(river(**changed))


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
