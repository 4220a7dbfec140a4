"""`workflows.dilution`, held to the study's own functions and to cases whose files say the same."""

import html
import json
import re
import shutil

import pandas as pd
import pytest

from tests.dilution.conftest import river  # noqa: F401
from wqlab import InputError, data_path, dilution, rivers, workflows
from wqlab.workflows._dilution_words import actions_in_words

QUICK = {"method": "global", "fresh_scenarios": 4}
SPILL = {"spill_time": "2027-03-14 06:30", "spill_km": 5, "mass_kg": 4}
CREEK = {
    "reservoirs": {"reservoir": "Upper dam", "place": "Injection", "max_flow_m3_s": 25},
    "stations": {"station": ["S3", "S4"], "limit_mg_l": [0.08, 0.05]},
    "spill": {"spill_time": "2027-03-14 06:30", "spill_at": "S1", "mass_kg": 10},
}


@pytest.fixture
def folder(river, tmp_path):  # noqa: F811
    """40 km of uniform river with 3 m³/s, a dam at km 20, and intakes at km 30 and 40."""
    river()
    (tmp_path / "case").mkdir()
    for table in tmp_path.glob("*.csv"):
        shutil.move(table, tmp_path / "case")
    return tmp_path / "case"


def read(**parameters):
    return workflows.steps("dilution", **parameters).read()


def decide(**parameters):
    workflow = workflows.steps("dilution", **QUICK | parameters)
    return workflow.decide(workflow.read())


def peaks(case, schedule=None):
    return dilution.simulate(case, schedule).concentrations.max().to_numpy()


def page_text(decision):
    page = (decision.folder / "report.html").read_text(encoding="utf-8")
    return html.unescape(re.sub(r"(?s)<script.*?</script>|<style.*?</style>|<[^>]*>", " ", page))


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_the_decision_is_the_studys_own_plan_and_its_report_has_every_file(folder, tmp_path):
    options = {"scenarios": 3, "fresh_scenarios": 6}
    decision = workflows.dilution(case=folder, seed=3, output_dir=tmp_path / "out", **options)
    plan = dilution.optimize(dilution.read_case(folder), method="robust", rng=3, **options)
    assert decision.result.schedule == plan.schedule and decision.table.equals(plan.order)
    assert decision.text.startswith(f"Open r0 at {plan.table.open_time[0]:%Y-%m-%d %H:%M}")
    assert (
        f"{plan.risk.exceeding.mean:.0%}" in decision.confidence
        and "example" not in decision.confidence
    )

    tables = {"order", "schedule", "stations", "concentrations", "risk"}
    figures = {"timeline", "worst_station", "pollutographs", "plume", "risk", "river"}
    assert {path.stem for path in decision.folder.glob("*.csv")} == tables
    assert {path.stem for path in decision.folder.glob("*.png")} == figures
    assert pd.read_csv(decision.folder / "order.csv").action.tolist() == plan.order.action.tolist()
    rivals = ["Recommended (robust)", "No action", "Rule of thumb", "Cheapest on paper"]
    assert pd.read_csv(decision.folder / "risk.csv").schedule.tolist() == rivals


def test_the_cheapest_plan_on_paper_has_its_chances_in_its_order(folder):
    decision = decide(case=folder, objective="limits", fresh_scenarios=20)
    risk = dilution.evaluate(
        decision.inputs, decision.result, objective="limits", scenarios=20, rng=0
    )
    intake = decision.table.loc["intake"]
    assert (
        intake.peak_mg_l <= intake.limit_mg_l
        and intake.chance == risk.stations.chance["intake"] > 0.2
    )
    assert (
        f'Close the intake "intake" at {risk.stations.close_time["intake"]:%Y-%m-%d %H:%M}'
        in decision.text
    )


def test_the_default_objective(folder):
    small = {"case": folder, "mass_kg": 0.01}
    assert decide(**small).result.outcome.objective == "peak"
    (folder / "stations.csv").write_text("station,km,limit_mg_l\nintake,30,0.1\nmouth,40,0.06\n")
    assert decide(**small).result.outcome.objective == "damage"
    (folder / "costs.csv").unlink()
    assert decide(**small).result.outcome.objective == "limits"


@pytest.mark.parametrize(
    "old_spill",
    [
        None,
        "spill_time,spill_km,mass_kg\n",
        "spill_km\n2\n",
        "spill_time,spill_km,mass_kg\n,,\n",
        "spill_time,spill_km,mass (lb)\nlast spring,2,unknown\n",
        "spill_time,spill_km,mass_kg\n2020-01-01,900,0\n",
        "spill_time,spill_at,mass_kg,decision_time\n2020-01-01,Old mill,5,2020-01-02\n",
        "spill_time,spill_at,mass_kg\n2020-01-01,r0_creek km 1,5\n",
        "spill_time,spill_km,mass_kg\n2020-01-01,39.5,5\n",
    ],
)
def test_a_spill_in_the_parameters_needs_no_usable_table(folder, old_spill):
    (folder / "run.csv").write_text("cell_m\n250\n")
    edit(folder / "stations.csv", "mouth,40", "mouth,38")
    (folder / "spill.csv").write_text("spill_time,spill_km,mass_kg\n2027-03-14 06:30,5,4\n")
    expected = dilution.read_case(folder)

    (folder / "spill.csv").unlink()
    if old_spill:
        (folder / "spill.csv").write_text(old_spill)
    case = read(case=folder, **SPILL)
    assert repr(case) == repr(expected) and case.warnings == ()
    assert peaks(case).tolist() == peaks(expected).tolist()


def test_what_the_parameters_leave_comes_from_the_table(folder):
    (folder / "spill.csv").write_text("mass_kg,spill_km,spill_duration_h\nunknown,7,3\n")
    case = read(case=folder, spill_time="2027-03-14", mass_kg=2)
    assert (case.mass_kg, case.spill_km, case.spill_duration_h) == (2, 7, 3)
    with pytest.raises(InputError, match=r"spill\.csv, row 2, column mass_kg"):
        read(case=folder, spill_time="2027-03-14")


@pytest.mark.parametrize(
    ("given", "missing"),
    [
        ({}, "spill_time, mass_kg, spill_at or spill_km"),
        ({"spill_km": 0}, "spill_time, mass_kg"),
        ({"spill_time": "2027-03-14", "mass_kg": 3}, "spill_at or spill_km"),
    ],
)
def test_what_the_spill_lacks_is_named(folder, given, missing):
    (folder / "spill.csv").unlink()
    with pytest.raises(InputError, match=rf"The spill lacks {missing}\."):
        read(case=folder, **given)


def test_a_spill_time_with_no_date_is_refused_under_its_name():
    with pytest.raises(InputError, match="spill_time: '06:30' is not a date"):
        read(spill_time="06:30")


def test_a_run_is_lengthened_for_the_plume_unless_its_length_is_given(folder):
    edit(folder / "run.csv", "48,", "5,")
    assert read(case=folder).horizon_h >= 48
    assert read(case=folder, horizon_h=7).horizon_h == 7
    edit(folder / "run.csv", "5,", "500,")
    assert read(case=folder, **SPILL).horizon_h == 500


def test_readings_by_the_clock_count_from_the_new_spill(folder):
    (folder / "readings.csv").write_text("place,time,mg_l\nmain km 8,2027-03-14 08:30,0.1\n")
    assert read(case=folder, **SPILL).readings.hours.tolist() == [2]


def test_objects_stand_for_files_and_a_label_for_a_list(folder, tmp_path):
    case = dilution.read_case(folder)
    earlier = dilution.simulate(case, [dilution.Release("r0", 1, 9, 0.3)])
    readings = pd.DataFrame({"place": ["main km 4"], "hours": [2], "mg_l": [0.3]})
    parameters = {
        "case": case,
        "readings": readings,
        "released": earlier.table,
        "stations": "mouth",
    }
    decision = workflows.dilution(**QUICK, **parameters, output_dir=tmp_path / "out")
    assert (
        decision.table.action.index.tolist() == ["r0", "mouth"]
        and decision.table.action["r0"] == "keep open"
    )
    assert decision.result.schedule[0].open_h == 1
    assert json.loads((decision.folder / "run.json").read_text())["parameters"]["case"] == "a Case"

    slower = rivers.read_river(case.river.given.assign(manning_n=0.07).drop(columns="line"))
    for source in (folder, case):
        assert read(case=source, river=slower).river.reaches.manning_n.eq(0.07).all()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"stations": ["intake", "weir"]}, "the case has no weir. It has intake, mouth"),
        ({"gauge": "intake"}, "both gauge and gauge_m3_s"),
        ({"gauge": "nowhere", "gauge_m3_s": 3}, "nowhere"),
        ({"month": 8}, "no flows by month"),
        ({"spill_at": "intake", "spill_km": 3}, "one of spill_at and spill_km"),
        ({"fresh_scenarios": 0}, "fresh_scenarios"),
        ({"case": pd.DataFrame()}, "not a DataFrame"),
    ],
)
def test_bad_parameters(folder, parameters, message):
    with pytest.raises(InputError, match=message):
        decide(**{"case": folder} | parameters)


def test_a_gauge_along_streams_gives_what_files_with_its_flows_do(folder):
    """The gauge is a station that is left out, and a weir below the last one has a backwater."""
    (folder / "reaches.csv").write_text(
        "river,start_km,end_km,bottom_width_m,side_slope,bed_slope,manning_n,dispersion_m2_s,weir_height_m\n"
        "main,0,31,8,1,0.0005,0.035,15,2\nmain,31,40,8,1,0.0005,0.035,15,\nr0_creek,0,3,4,1,0.001,0.035,,\n"
    )
    gauged = read(case=folder, gauge="mouth", gauge_m3_s=6.2, stations=["intake"])
    assert gauged.course.is_surveyed and gauged.inflows.flow_m3_s.tolist() == pytest.approx(
        [6, 0.2]
    )

    # As in the forecast, a measured dispersion follows the flow.
    scaled = rivers.read_river(folder).scaled("mouth", flow_m3_s=6.2)
    (folder / "inflows.csv").write_text("river,km,flow_m3_s\nmain,0,6\nr0_creek,0,0.2\n")
    edit(folder / "reaches.csv", ",15,", f",{scaled.given.dispersion_m2_s.max()},")
    release = [dilution.Release("r0", 3, 12, 0.5)]
    assert peaks(gauged, release) == pytest.approx(
        peaks(read(case=folder, stations="intake"), release), rel=1e-6
    )


@pytest.mark.parametrize(
    "reaches",
    [
        "river,start_km,end_km,velocity_m_s,depth_m\nmain,0,25,0.4,0.9\nmain,25,40,0.3,1.2\nr0_creek,0,3,0.2,0.2\n",
        "river,start_km,end_km,flow_m3_s,bottom_width_m\nmain,0,25,,9\nmain,25,40,5,11\nr0_creek,0,3,,2\n",
        "river,start_km,end_km,mean_flow_m3_s\nmain,0,25,\nmain,25,40,5\nr0_creek,0,3,\n",
    ],
)
def test_a_gauge_along_streams_gives_the_forecasts_river(folder, reaches):
    (folder / "reaches.csv").write_text(reaches)
    expected = rivers.read_river(folder).scaled("intake", flow_m3_s=9)
    scaled = read(case=folder, gauge="intake", gauge_m3_s=9).river
    pd.testing.assert_frame_equal(scaled.reaches, expected.reaches)
    pd.testing.assert_frame_equal(scaled.errors, expected.errors)


def test_a_month_and_a_gauge_on_nodes():
    def reaches(factor, **months):
        table = {
            "reach": ["A", "B"],
            "upstream": ["top", "mid"],
            "downstream": ["mid", "end"],
            "length_m": 9000,
        }
        channel = {
            "width_m": 8,
            "slope": 0.0005,
            "manning_n": 0.035,
            "flow_m3_s": [3 * factor, 4 * factor],
        }
        return pd.DataFrame(table | channel | months)

    tables = CREEK | {"reservoirs": {"reservoir": "Dam", "node": "mid", "max_flow_m3_s": 5}}
    tables["stations"] = {"station": "Works", "node": "end", "limit_mg_l": 0.1}
    both = {"case": tables, "spill_at": "top"}
    by_month = reaches(1, flow_08_m3_s=[1.5, 2])
    assert peaks(read(river=by_month, month=8, **both)) == pytest.approx(
        peaks(read(river=reaches(0.5), **both))
    )
    gauged = read(river=by_month, month=8, gauge="Works", gauge_m3_s=8, **both)
    assert gauged.course.is_surveyed and peaks(gauged) == pytest.approx(
        peaks(read(river=reaches(2), **both))
    )


def test_a_month_and_a_gauge_on_flowlines(samples):
    flowlines = rivers.read_river(samples / "rivers/new_hope.gpkg")
    flows = flowlines.reaches.flow_m3_s
    outlet = flows.idxmax()
    tables = {"stations": {"station": "Works", "reach": outlet, "limit_mg_l": 0.1}}
    spill = {
        "spill_time": "2027-08-14",
        "spill_at": flowlines.travel.to_end_km[flows > 1].idxmax(),
        "mass_kg": 10,
    }
    case = read(
        case=tables,
        river=samples / "rivers/new_hope.gpkg",
        month=8,
        gauge="Works",
        gauge_m3_s=3,
        **spill,
    )
    expected = flowlines.in_month(8).scaled(outlet, flow_m3_s=3)
    assert case.river.reaches.flow_m3_s[outlet] == pytest.approx(3)
    assert peaks(case).tolist() == peaks(read(case=tables, river=expected, **spill)).tolist()


def test_a_weir_with_its_backwater_runs_the_whole_workflow(folder, tmp_path):
    (folder / "reaches.csv").write_text(
        "river,start_km,end_km,bottom_width_m,side_slope,bed_slope,manning_n,dispersion_m2_s,weir_height_m\n"
        "main,0,15,8,1,0.0005,0.035,15,2\nmain,15,40,8,1,0.0005,0.035,15,\nr0_creek,0,3,4,1,0.001,0.035,,\n"
    )
    decision = workflows.dilution(
        case=folder, scenarios=3, fresh_scenarios=4, output_dir=tmp_path / "out"
    )
    case = decision.inputs
    assert case.course.is_surveyed and decision.table.action["r0"] == "open"
    forecast = rivers.forecast(
        case.river, spill_at="main km 2", mass_kg=5, duration_h=0.25, places="intake"
    )
    assert decision.result.outcome.no_action["intake"].idxmax() == pytest.approx(
        forecast.table.peak_h.item(), rel=0.03
    )


@pytest.mark.filterwarnings("ignore:Cells of")
def test_us_units_change_the_quantities_and_not_the_names(folder, tmp_path):
    edit(folder / "stations.csv", "intake", "5 km bridge")
    edit(folder / "reservoirs.csv", "r0,", "3 m³/s dam,")
    edit(folder / "gates.csv", "r0,", "3 m³/s dam,")
    decision = workflows.dilution(
        case=folder, cell_m=1000, units="us", output_dir=tmp_path / "out", **QUICK
    )
    text = page_text(decision)
    flow_cfs = float(re.search(r"Open 3 m³/s dam at .*? to ([\d.]+) cfs", text)[1])
    assert flow_cfs == pytest.approx(35.315 * decision.table.flow_m3_s.iloc[0], rel=5e-3)
    assert "11 lb spilt at mile 1.2" in text and "Cells of 3,280 ft are coarse" in text
    assert "mi bridge" not in text and "cfs dam" not in text and "5 km bridge" in text
    assert "Cells of 1000 m" in decision.warnings[0]


def test_seconds_reach_the_report(folder, tmp_path):
    decision = workflows.dilution(
        case=folder, method="nelder-mead", fresh_scenarios=2, output_dir=tmp_path / "out"
    )
    gate = decision.table.loc["r0"]
    time = next(time for time in (gate.start_time, gate.end_time) if time.second)
    assert page_text(decision).count(str(time)) == 3  # in the decision, the order and the schedule
    assert str(time) in (decision.folder / "order.csv").read_text(encoding="utf-8")


def test_with_no_dam_the_report_is_a_forecast(tmp_path):
    tables = {name: table for name, table in CREEK.items() if name != "reservoirs"}
    creek = data_path("rivers/antietam")
    decision = workflows.dilution(
        case=tables, river=creek, fresh_scenarios=4, output_dir=tmp_path / "out"
    )
    assert decision.text.startswith(
        'There is no dam to release from, so this is the forecast.\nClose the intake "S3"'
    )
    assert pd.read_csv(decision.folder / "risk.csv").schedule.tolist() == ["Recommended (robust)"]


def test_the_report_has_the_orders_notes(folder, tmp_path):
    (folder / "stations.csv").write_text("station,km\nspring,0.5\nwell,1\nintake,30\n")
    decision = workflows.dilution(
        case=folder, mass_kg=0.01, objective="limits", output_dir=tmp_path / "out", **QUICK
    )
    assert (
        decision.text
        == "Doing nothing is best: every station stays under its limit.\nNo intake needs to close."
    )
    assert "spring, well: The spill does not reach it." in page_text(decision)


def test_a_long_order_opens_with_its_soonest_acts():
    actions = ["open"] * 4 + ["close"] * 5 + ["sample"] * 2 + ["stay open"] * 3
    order = pd.DataFrame(
        {"kind": ["gate"] * 4 + ["intake"] * 10, "action": actions}, list("ABCDEFGHIJKLMN")
    )
    starts = pd.date_range("2027-03-14 23:00", periods=14, freq="-1h")
    order = order.assign(
        start_time=starts, end_time=pd.Timestamp("2027-03-15"), flow_m3_s=2.5, note=""
    )
    assert actions_in_words(order, now=pd.Timestamp("2027-03-14 15:30")).splitlines() == [
        "Open D at 2027-03-14 20:00 to 2.5 m³/s, and shut it at 2027-03-15 00:00.",
        "Open C at 2027-03-14 21:00 to 2.5 m³/s, and shut it at 2027-03-15 00:00.",
        "Move 2 more gates as the order shows, from 2027-03-14 22:00.",
        'Close the intake "I" at once, and reopen it at 2027-03-15 00:00.',
        'Close the intake "H" at 2027-03-14 16:00, and reopen it at 2027-03-15 00:00.',
        "Close 3 more intakes as the timeline shows, from 2027-03-14 17:00.",
        'Sample 2 intakes as the timeline shows, beginning with "K" at 2027-03-14 13:00.',
        "The other 3 intakes can stay open.",
    ]


def test_a_gate_that_is_no_longer_needed_is_shut_at_once(folder):
    case = dilution.read_case(folder)
    earlier = dilution.simulate(case, [dilution.Release("r0", 1, 9, 0.3)])
    harmless = {"mass_kg": 1e-6, "decision_time": case.clock(3), "released": earlier.table}
    workflow = workflows.steps("dilution", case=case, **QUICK, **harmless)
    decision = workflow.decide(workflow.read())

    gate = decision.table.loc["r0"]
    assert (gate.action, gate.end_time) == ("shut", case.clock(3))
    assert decision.text.startswith("Shut r0 at once.")
    assert decision.result.plot_order().texts[0].get_text().startswith("Shut\nat once")
