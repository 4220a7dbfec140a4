import csv
import hashlib
import html
import json
import re
import shutil
import subprocess
import sys

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from wqlab import allocation, data_path, dilution, monitoring, sensors
from wqlab._commands.cli import main
from wqlab._commands.run import find_notebook

LABELS = ["=1+1", "<b>", "$x$", "$\\nonsense{$"]


def run(study, folder, **parameters):
    arguments = [
        word
        for name, value in {**parameters, "output_dir": folder}.items()
        for word in ("-p", name, str(value))
    ]
    assert main(["run", study, *arguments]) == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(
        heading in page
        for heading in ("as it was understood", "The decision", "How sure is it?", "Limits")
    )
    page = re.sub(r"(?s)<script>.*?</script>", "", page)  # the map's library
    assert not re.search(r"(src|href)=.https?:", page)
    assert (
        page.index("The decision")
        < page.index("How sure:")
        < page.index("<img")
        < page.index("<main>")
    )
    assert "<b>" not in page
    for table in folder.glob("*.csv"):
        assert not any(
            cell.startswith("=")
            for row in csv.reader(table.read_text(encoding="utf-8").splitlines())
            for cell in row
        )
    return page, json.loads((folder / "run.json").read_text(encoding="utf-8"))


def relabelled(source, folder, old):
    shutil.copytree(data_path(source), folder)
    for table in folder.iterdir():
        text = table.read_text(encoding="utf-8")
        for name, label in zip(old, LABELS, strict=True):
            text = text.replace(name, label)
        table.write_text(text, encoding="utf-8")
    return folder


def test_monitoring_on_a_table_of_times(tmp_path):
    path = tmp_path / "times.csv"
    path.write_text(
        "\n".join(
            [
                ",".join(["spill", *LABELS]),
                *(f"{label},{i},inf,{9 - i},{2 * i}" for i, label in enumerate(LABELS)),
            ]
        )
    )
    page, record = run("monitoring", tmp_path / "out", times=path, stations=2, fixed="=1+1")
    assert "&lt;b&gt;" in page and "$x$" in page
    assert record["inputs"] == {str(path): hashlib.sha256(path.read_bytes()).hexdigest()}
    assert (record["parameters"]["stations"], record["parameters"]["threshold_mg_l"]) == (2, 0.01)
    assert "numpy" in record["versions"]
    assert monitoring.read_detection_times(tmp_path / "out" / "detection_times.csv").equals(
        monitoring.read_detection_times(path)
    )


@pytest.mark.slow
def test_monitoring_on_a_river_with_intakes_and_flows(tmp_path):
    options = {
        "river": data_path("monitoring/river_a.csv"),
        "stations": 4,
        "flows": "0.5,2",
        "intakes": "12:2",
    }
    page, _ = run("monitoring", tmp_path, **options)
    assert (
        "Stations at the 4 places on the map" in page
        and "in time" in page
        and "too soon for any station" in page
    )
    stations = pd.read_csv(tmp_path / "stations.csv")
    assert (
        list(stations.When) == ["now"] * 4 + ["later"] * 3
        and stations["Detected, %"].is_monotonic_increasing
    )


def test_monitoring_on_its_example(tmp_path):
    assert "Stations at 6, 9, 12 detect 100.0%" in run("monitoring", tmp_path)[0]


@pytest.mark.parametrize("place", ["nodes", "pipes"])
def test_sensors(tmp_path, place):
    text = data_path("sensors/example_network.inp").read_text()
    for name, label in zip(("31", "32", "13", "23"), LABELS, strict=True):
        text = text.replace(f" {name} ", f" {label} ").replace(f"-{name} ", f"-{label} ")
    (tmp_path / "town.inp").write_text(text)
    (tmp_path / "weights.csv").write_text("node;weight\n=1+1;1,5\n<b>;1\n11;2\n")
    page, _ = run(
        "sensors",
        tmp_path / "out",
        network=tmp_path / "town.inp",
        place=place,
        max_sensors=3,
        hours="0,1",
        attack_weights=tmp_path / "weights.csv",
        horizon_h=6,
    )
    assert "proven optimal" in page


def test_dilution(tmp_path):
    case = relabelled(
        "dilution/jijia", tmp_path / "case", ["Drăcșani", "Victoria", "Hălceni", "Vlădeni"]
    )
    page, _ = run(
        "dilution",
        tmp_path / "out",
        case=case,
        spill_time="14 March 2027 06:30",
        mass_kg=10,
        scenarios=3,
        fresh_scenarios=5,
    )
    assert "Open =1+1 at 2027-03-15" in page


@pytest.mark.slow
def test_sensors_for_people_with_every_aim(tmp_path):
    aims = {
        "measure": "people",
        "other_measure": "time",
        "other_at_most": 900,
        "detection_probability": 0.9,
    }
    page, _ = run(
        "sensors",
        tmp_path,
        **aims,
        target=1500,
        demand_samples=2,
        start_every_min=720,
        time_limit_s=10,
    )
    assert all(
        words in page
        for words in ("People affected", "with a cap of 900", "On fresh samples", "designs:")
    )


@pytest.mark.slow
def test_allocation_of_ammonia_after_a_survey(tmp_path):
    files = {
        "basin": data_path("allocation/alder_creek"),
        "survey": data_path("allocation/alder_creek_survey.csv"),
    }
    page, _ = run(
        "allocation",
        tmp_path,
        **files,
        standard_mg_l=5,
        scenarios=100,
        replications=2,
        front_points=3,
    )
    assert all(words in page for words in ("Equal treatment", "7Q10", "Fitted to 45 readings"))


def test_allocation(tmp_path):
    basin = relabelled(
        "allocation/willamette",
        tmp_path / "case",
        ["Eugene", "Corvallis", "Halsey mill", "Newberg mill"],
    )
    page, _ = run(
        "allocation",
        tmp_path / "out",
        basin=basin,
        budget=22,
        scenarios=100,
        replications=2,
        front_points=3,
    )
    assert "&lt;b&gt;" in page and "proven optimal" in page


@pytest.mark.slow
def test_plain_papermill_works_and_refuses_a_misspelt_parameter(tmp_path):
    def papermill(name):
        command = [
            sys.executable,
            "-m",
            "papermill",
            find_notebook("monitoring"),
            "out.ipynb",
            "-p",
            name,
            "2",
            "-p",
            "fixed",
            "12",
        ]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert "no parameter 'statoins'. Did you mean 'stations'?" in papermill("statoins").stderr
    assert papermill("stations").returncode == 0
    assert len(list(tmp_path.glob("runs/*/report.html"))) == 1


def test_dollar_signs_are_drawn_as_they_are():
    problem = allocation.Problem.from_arrays(
        impact=[[[1]]], required=[[0]], levels=[0], costs=[[0]], sources=["$x$"]
    )
    ax = allocation.evaluate(problem, 0).plot()
    assert (
        ax.get_yticklabels()[0].get_window_extent().width
        > 2.5 * plt.text(0, 0, "x").get_window_extent().width
    )


def explorers():
    river = monitoring.build_river(data_path("monitoring/river_a.csv"))
    problem = allocation.read_basin(data_path("allocation/willamette")).problem(
        8, scenarios=100, rng=0
    )
    yield monitoring.explore(monitoring.simulate_spills(river, start_h=10)), 1, 2.0
    yield (
        sensors.explore(
            sensors.simulate_events(sensors.example_network("Net3"), horizon_h=12).impacts()
        ),
        0,
        2,
    )
    yield dilution.explore(dilution.read_case(data_path("dilution/jijia"))), 1, 62
    yield allocation.explore(allocation.maximize_reliability(problem, 20)), 0, 25


def test_explorers_redraw_without_a_browser():
    for explorer, control, value in explorers():
        *controls, words, picture = explorer.children
        before = words.value, bytes(picture.value)
        controls[control].value = value
        assert words.value != before[0] and bytes(picture.value) != before[1]
        assert "⚠" not in words.value
    controls[1].value = 9.9
    assert "above saturation" in words.value
    assert not plt.get_fignums()


def test_forecast_on_its_example(tmp_path):
    assert "24 March 1970" in run("forecast", tmp_path)[0]


@pytest.mark.slow
def test_forecast_with_a_dye_test_a_gauge_and_readings(tmp_path):
    folder = relabelled("rivers/antietam", tmp_path / "creek", ["S4", "S6", "S7", "S8"])
    dye = "".join(data_path("rivers/antietam_dye.csv").read_text().splitlines(keepends=True)[:11])
    (tmp_path / "dye.csv").write_text(dye)
    (tmp_path / "seen.csv").write_text("Station;Time;mg/L\nS1;14.03.2027 07:45;0,9\n")
    spill = {
        "spill_at": "km 0",
        "mass_kg": 10,
        "spill_time": "2027-03-14 06:30",
        "limit_mg_l": 0.05,
    }
    files = {
        "river": folder,
        "readings": tmp_path / "seen.csv",
        "dye_test": tmp_path / "dye.csv",
        "dye_at": "Injection",
    }
    spill["places"] = json.dumps([*LABELS, "Antietam Creek km 40"])
    page, _ = run("forecast", tmp_path / "out", **spill, **files, gauge="S1", gauge_m3_s=6)
    assert "&lt;b&gt;" in page and "2027-03-15" in page
    assert (tmp_path / "out/calibrated_river/reaches.csv").exists()


@pytest.mark.slow
def test_dilution_with_no_dam_and_no_costs(tmp_path):
    case = tmp_path / "case"
    case.mkdir()
    (case / "stations.csv").write_text("intake,limit (µg/L)\nS4,50\nS8,500\n", encoding="utf-8")
    (case / "spill.csv").write_text("spill_time,spill_at,mass_kg\n2027-03-14 06:30,Injection,10\n")
    page, _ = run(
        "dilution",
        tmp_path / "out",
        case=case,
        river=data_path("rivers/antietam"),
        fresh_scenarios=20,
    )
    text = html.unescape(page)
    assert (
        "There is no dam" in text
        and 'Close the intake "S4" at 2027-03-1' in text
        and '"S8" can stay open' in text
    )


def test_allocation_with_nothing_random_in_us_units(tmp_path):
    tables = {
        "reaches": "start_km,end_km,velocity_m_s,depth_m,decay_per_day\n0,80,0.2,2,0.4",
        "inflows": "km,flow_m3_s\n0,5",
        "dischargers": "discharger,km,bod_kg_day\n5 km mill,5,9000",
        "technologies": "discharger,cost,removal\n5 km mill,0,0\n5 km mill,2,0.9",
        "settings": "temperature_c\n22",
    }
    basin = tmp_path / "basin"
    basin.mkdir()
    for name, text in tables.items():
        (basin / f"{name}.csv").write_text(text)
    page, _ = run(
        "allocation", tmp_path / "out", basin=basin, standard_mg_l=6, units="us", front_points=2
    )
    assert (
        "there is no interval" in page and "<td>5 km mill</td><td>2</td><td>1,980</td>" in page
    )  # 900 kg in lb
