"""Past a limit the refusal comes before the work, and below it memory stays in proportion."""

import os
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from wqlab import InputError, data_path, dilution, monitoring, sensors
from wqlab._io import long_table
from wqlab.sensors._inputs import node_teva_spot as _teva_spot


@pytest.mark.parametrize(
    "options",
    [
        {"max_conduit_m": 0.15},
        {"horizon_h": 1e8, "report_step_s": 86_400, "duration_h": 24, "sites": "12"},
        {"routing_step_s": 0.01, "horizon_h": 8000},
    ],
)
def test_too_much_work_for_swmm(options):
    with pytest.raises(InputError, match="too much for SWMM"):
        monitoring.simulate_spills(
            monitoring.build_river(data_path("monitoring/river_a.csv")), **options
        )


@pytest.mark.parametrize("name", ["samples", "fresh_samples"])
def test_too_many_samples(name):
    with pytest.raises(InputError, match=f"limit on {name} is 515,463"):
        sensors.place_on_pipes(sensors.example_network("Net3"), 3, **{name: 1_500_000})


def test_endless_horizons():
    with pytest.raises(InputError, match="horizon_h must be at most"):
        replace(dilution.read_case(data_path("dilution/jijia")), horizon_h=1e8)
    with pytest.raises(InputError, match="max_memory_gb"):
        sensors.simulate_events(
            sensors.example_network("Net3"), horizon_h=1.2e8, step_min=1440, duration_h=24
        )


@pytest.mark.parametrize("cell", ["XFD1048576", "XFD1", "B5000"])
def test_a_stray_cell_is_named(tmp_path, cell):
    book = Workbook()
    for row in (["spill", "a"], ["x", 1]):
        book.active.append(row)
    book.active[cell] = 1
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=f"cell {cell} lies far from the table"):
        monitoring.read_detection_times(tmp_path / "t.xlsx")


def test_large_impact_files_take_a_few_times_their_size(tmp_path, monkeypatch):
    monkeypatch.setattr(_teva_spot, "_BLOCK_CHARACTERS", 50_000)
    monkeypatch.setattr(long_table, "_LONG_BYTES", 0)
    events, sites = np.divmod(np.arange(60_000), 100)
    values = np.random.default_rng(0).integers(1000, 9999, len(events)) + 0.25
    teva = pd.DataFrame(
        {"event": events, "node": np.where(sites, sites, -1), "time": 120, "impact": values}
    )
    (tmp_path / "teva").write_text(
        "99 600\n1 0\n" + teva.to_csv(sep=" ", header=False, index=False)
    )
    chama = teva.set_axis(["Scenario", "Sensor", "time", "Impact"], axis=1).drop(columns="time")
    chama[sites > 0].to_csv(tmp_path / "chama", index=False)
    scenarios = pd.DataFrame({"Scenario": range(600), "Undetected Impact": values[sites == 0]})
    for name, options in (("teva", {}), ("chama", {"scenarios": scenarios})):
        tracemalloc.start()
        impacts = sensors.read_impacts(tmp_path / name, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 10 * (tmp_path / name).stat().st_size
        assert sensors.evaluate(impacts, "7").mean == pytest.approx(
            np.minimum(values[7::100], values[::100]).mean()
        )
    (tmp_path / "teva").write_text(
        (tmp_path / "teva").read_text().replace("\n599 7 120", "\n\n599 7 soon")
    )
    with pytest.raises(InputError, match="line 59911: expected 4 numbers"):
        sensors.read_impacts(tmp_path / "teva")


def test_an_impact_file_with_fewer_events_than_it_announces(tmp_path):
    (tmp_path / "a.impact").write_text("3 2\n1 0\n1 1 5 10\n1 -1 60 100\n")
    with pytest.raises(InputError, match="announcing 2 events, but holds 1"):
        sensors.read_impacts(tmp_path / "a.impact")


def test_make_picks_a_python_that_suits_or_says_what_to_install(tmp_path):
    def make(**pythons):
        for name, program in pythons.items():
            (tmp_path / name).symlink_to(program)
        command = [
            "make",
            "-s",
            "-f",
            Path(__file__).parents[1] / "Makefile",
            "-o",
            "pyproject.toml",
            "-o",
            "constraints.txt",
        ]
        environment = {"PATH": f"{tmp_path}{os.pathsep}/usr/bin{os.pathsep}/bin"}
        return lambda *words: subprocess.run(
            [*command, *words], cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    run = make(
        **dict.fromkeys(
            ["python3", "python3.13", "python3.12", "python3.11", "python"], "/bin/false"
        )
    )
    assert "needs Python 3.11, 3.12 or 3.13. Install one" in run("install").stdout
    (tmp_path / "python3.12").unlink()
    assert "python3.12 -m venv" in make(**{"python3.12": sys.executable})("-n", "install").stdout
