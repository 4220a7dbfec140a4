"""Runs of a release's your-data notebooks, which `wqlab init` has made users' own programs."""

import html
import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass, field

import pandas as pd

from tests.released.pinned import CHECKOUT, FITTED, SAMPLED, TIGHT, pin_table


@dataclass(frozen=True)
class Table:
    """The columns to pin in one of a report's CSV files."""

    name: str
    columns: str  # separated by bars, since a heading may have a comma
    tolerance: float = TIGHT


@dataclass(frozen=True)
class Run:
    """One use of a notebook, from a folder that holds a copy of the release's stored files.

    `phrases` are patterns that the report must have. With `pins_decision`, its decision must be
    the same word for word, which suits one that the notebook words itself from exact numbers.
    """

    notebook: str
    parameters: str
    tables: list[Table]
    phrases: list[str] = field(default_factory=list)
    pins_decision: bool = True
    is_slow: bool = True


FORECAST = "place|arrival_h_low|arrival_h|peak_h|peak_mg_l|peak_mg_l_high|clear_h"
STATIONS = Table("stations", "Site|When|Detected, %|Mean time, min")
FRONT = Table("front", "sites|mean_time_min|probability")
LIMITS = Table("limits", "discharger|cost|bod_kg_day")
SMALL_ALLOCATION = "-p scenarios 50 -p replications 2 -p front_points 2"

RUNS = {
    "forecast_example": Run("forecast", "", [Table("forecast", FORECAST)]),
    "forecast_in_us_units": Run(
        "forecast",
        "-p river branched -p spill_at Works -p mass_kg 12 -p limit_mg_l 0.18 -p units us"
        " -p spill_time '2027-03-14 06:30' -p gauge Bridge -p gauge_m3_s 6",
        [
            Table("forecast", f"{FORECAST}|over_limit_h"),
            Table("reaches", "reach|flow_m3_s|velocity_m_s"),
        ],
        phrases=[r"\d mi\b", r"\d cfs\b"],
    ),
    "forecast_with_a_dye_test": Run(
        "forecast",
        "-p river calibrated -p spill_at Injection -p mass_kg 20 -p dye_test dye.csv -p dye_at "
        "Injection -p dye_kg 10",
        [
            Table("forecast", "place|peak_h|peak_mg_l", SAMPLED),
            Table("calibration", "reach|velocity_m_s", SAMPLED),
        ],
        pins_decision=False,
    ),
    "sensors_at_nodes_in_us_units": Run(
        "sensors",
        "-p network town.inp -p max_sensors 2 -p horizon_h 12 -p units us",
        [
            Table("sensors", "node"),
            Table("scores", "mean|worst"),
            Table("benefit", "max_sensors|objective"),
        ],
        phrases=[r"falls from [\d,]+ gal to [\d,]+ gal"],
    ),
    "sensors_for_people_on_sampled_demands": Run(
        "sensors",
        "-p network town.inp -p max_sensors 2 -p horizon_h 12 -p start_times_min "
        "0 -p demand_samples 3"
        " -p measure people -p other_measure time -p other_at_most 500 -p "
        "detection_probability 0.9",
        [
            Table("sensors", "node"),
            Table("scores", "mean|worst", FITTED),
            Table("front", "first|second", FITTED),
        ],
    ),
    "sensors_on_pipes": Run(
        "sensors",
        "-p network town.inp -p place pipes -p max_sensors 2 -p hours 0,1 -p samples "
        "20 -p fresh_samples 20",
        [Table("sensors", "link|length_m")],
    ),
    "monitoring_example": Run(
        "monitoring", "", [STATIONS, FRONT, Table("sensitivity", "probability")]
    ),
    "monitoring_with_intakes": Run(
        "monitoring",
        "-p river branched -p stations 2 -p flows 0.5,2 -p intakes 'Town intake:2' -p units us",
        [STATIONS, FRONT, Table("sensitivity", "mean_time_min|probability")],
    ),
    "monitoring_on_a_table_of_times": Run(
        "monitoring",
        "-p times times.csv -p stations 2 -p further 1",
        [STATIONS, FRONT, Table("by_spill", "spill|time_min|station")],
        is_slow=False,
    ),
    "dilution_example": Run(
        "dilution",
        "-p method global -p fresh_scenarios 5",
        [
            Table("stations", "station|no_action_peak_mg_l"),
            Table("schedule", "reservoir|volume_m3", SAMPLED),
        ],
        phrases=[r"Open \W?Drăcșani\W? at 2100-01-10", r"\d m³/s"],
        pins_decision=False,
    ),
    "dilution_with_readings": Run(
        "dilution",
        "-p case case -p mass_kg 12 -p scenarios 4 -p fresh_scenarios 5",
        [Table("stations", "station|limit_mg_l|no_action_peak_mg_l", SAMPLED)],
        phrases=[r"\d m³ of water is released"],
        pins_decision=False,
    ),
    "dilution_for_limits_in_us_units": Run(
        "dilution",
        "-p objective limits -p scenarios 4 -p fresh_scenarios 5 -p units us",
        [Table("stations", "station|no_action_peak_mg_l"), Table("risk", "schedule")],
        phrases=[
            r"Open \W?Drăcșani\W? at 2100-01-10 \d\d:\d\d to [\d.]+ cfs",
            r"\d gal of water is released",
        ],
        pins_decision=False,
    ),
    "allocation_with_a_budget": Run(
        "allocation",
        f"-p budget 22 {SMALL_ALLOCATION}",
        [LIMITS, Table("rivals", "cost|reliability"), Table("front", "cost|reliability")],
    ),
    "allocation_with_a_survey": Run(
        "allocation",
        "-p basin alder_creek -p survey survey.csv -p standard_mg_l 5 -p ammonia_standard_mg_l "
        f"2.5 {SMALL_ALLOCATION}",
        [
            LIMITS,
            Table("rates", "reach|decay_per_day|nitrification_per_day|reaeration_per_day", FITTED),
        ],
        pins_decision=False,
    ),
    "allocation_on_nodes_in_us_units": Run(
        "allocation",
        "-p basin basin_on_nodes -p river branched -p standard_mg_l 7 -p "
        "front_points 2 -p units us",
        [LIMITS, Table("rivals", "cost|oxygen_mg_l")],
    ),
}


def python(arguments, folder):
    """Run Python as a user would from `folder`, with the wqlab that this process has."""
    environment = os.environ | {"PYTHONPATH": str(CHECKOUT)}
    command = [sys.executable, *map(str, arguments)]
    finished = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


def arguments(run):
    return [*shlex.split(run.parameters), "-p", "output_dir", "out"]


def execute(run, release, folder):
    """Run a release's notebook with `wqlab run` in `folder`, and return its results' folder."""
    shutil.copytree(release / "files", folder, dirs_exist_ok=True)
    notebook = shutil.copy(release / f"notebooks/{run.notebook}.ipynb", folder)
    python(["-m", "wqlab", "run", notebook, *arguments(run)], folder)
    return folder / "out"


def files_written(output):
    return sorted(
        path.relative_to(output).as_posix() for path in output.rglob("*") if path.is_file()
    )


def pins(run, output):
    pinned = {}
    for table in run.tables:
        written = pd.read_csv(output / f"{table.name}.csv")
        pinned |= pin_table(table.name, written[table.columns.split("|")], table.tolerance)
    return pinned


def page(output):
    return (output / "report.html").read_text(encoding="utf-8")


def words(markup):
    """Reduce HTML to the text that a reader sees, on one line."""
    visible = re.sub(r"(?s)<(script|style)\b.*?</\1>", "", markup)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", visible)).split())


def record(run, output):
    """Describe what a release's run wrote, for later ones to be held to."""
    decision = [words(line) for line in re.findall(r'<p class="decision">(.*?)</p>', page(output))]
    assert decision, "The report's decision was not found."
    return {
        "files": files_written(output),
        "decision": decision if run.pins_decision else [],
    } | pins(run, output)
