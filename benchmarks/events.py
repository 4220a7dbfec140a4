"""The batch engine beside EPANET's own solver, and the whole study beside WNTR with Chama.

Each task returns the seconds that count and a value, as `measure` expects.
"""

import json
import math
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import Measured, Row, growth, measure, timed
from benchmarks.samples import SAMPLES
from wqlab import sensors

# Chama 0.3 reports wrong detections under pandas 3, so it has an environment of its own.
CHAMA_ENVIRONMENT = Path(sys.prefix) / "chama"
CHAMA_PACKAGES = ["chama==0.3.0", "pandas<3", "six", "wntr", "highspy"]

SAMPLE_FILES = {
    "BWSN 1": "BWSN_Network_1.inp",
    "C-Town": "CTOWN.INP",
    "BWSN 2": "BWSN_Network_2.inp",
}
STEP_MIN = 5  # the default of `simulate_events`
MINUTES_PER_DAY = 1440


class BattleCase(NamedTuple):
    """A study of the Battle of the Water Sensor Networks (BWSN)."""

    start_times_min: np.ndarray
    horizon_h: int
    description: str


BATTLE_CASES = {
    "BWSN 1": BattleCase(np.arange(0, MINUTES_PER_DAY, 5), 96, "every 5 min of a day, 96 h"),
    "BWSN 2": BattleCase(np.arange(0, MINUTES_PER_DAY, 360), 48, "four start times, 48 h"),
}


class EngineResult(NamedTuple):
    n_events: int
    detection_min: pd.Series | None  # by event and site
    mean_impacts: list[float]  # of one design, in four measures


class StudyResult(NamedTuple):
    objective: float
    summary: str


def load(name):
    """Read a network by its name or its path, and have the kernels compiled."""
    events = sensors.simulate_events(sensors.example_network("Net3"), horizon_h=6)
    sensors.place_at_nodes(events.impacts(), 1)

    if name in SAMPLE_FILES:
        return sensors.read_network(SAMPLES / "epanet" / SAMPLE_FILES[name])
    return sensors.read_network(name) if name.endswith(".inp") else sensors.example_network(name)


def starts_over_a_day(count):
    """Return start times in minutes, spread as evenly as whole steps allow."""
    steps_per_day = MINUTES_PER_DAY // STEP_MIN
    return STEP_MIN * (steps_per_day * np.arange(count) // count)


def simulate(name, engine, scale=1, health=None):
    """Simulate about 1,500 events, or exactly `scale` times as many.

    The batch engine's time is the mean of three runs.
    """
    network = load(name)
    sensors.simulate_events(network, horizon_h=48, health=health)  # loads the kernels
    n_starts = scale * math.ceil(1500 / len(network.nodes))
    seconds, events = timed(
        sensors.simulate_events,
        network,
        start_times_min=starts_over_a_day(n_starts),
        horizon_h=48,
        health=health,
        engine=engine,
        repeats=3 if engine == "batch" else 1,
    )

    detection_min = None
    if scale == 1:
        detection_min = events.impacts("time").table.set_index(["event", "site"]).impact
    design = network.nodes[::20]
    mean_impacts = [
        sensors.evaluate(events.impacts(impact), design).mean
        for impact in ("time", "volume", "mass", "length")
    ]
    return seconds, EngineResult(len(events.table), detection_min, mean_impacts)


def study(name, **options):
    """Simulate events, and place five sensors for the shortest mean time to detection."""
    network = load(name)
    if name.endswith(".inp"):
        options["nodes"] = network.node_table.query("type == 'junction'").index
    simulation_s, events = timed(sensors.simulate_events, network, **options)
    placement_s, plan = timed(lambda: sensors.place_at_nodes(events.impacts("time"), 5, rng=0))

    quality = "proven optimal" if plan.proven else f"within {plan.gap:.2%}"
    summary = (
        f"{len(events.table):,} events in {simulation_s:.3g} s; "
        f"5 sensors in {placement_s:.3g} s, {quality}"
    )
    return simulation_s + placement_s, StudyResult(plan.objective, summary)


def battle(name, node_stride=1):
    case = BATTLE_CASES[name]
    return study(
        name,
        nodes=load(name).nodes[::node_stride],
        start_times_min=case.start_times_min,
        horizon_h=case.horizon_h,
        threshold_mg_l=0,
    )


def battle_in_epanet(name):
    """EPANET would take hours, so its time for one event is scaled up from a few."""
    network = load(name)
    case = BATTLE_CASES[name]
    options = {"horizon_h": case.horizon_h, "threshold_mg_l": 0, "engine": "epanet"}
    nodes = np.random.default_rng(0).choice(network.nodes, 41, replace=False)
    one_event_s, _ = timed(sensors.simulate_events, network, nodes=nodes[:1], **options)
    all_events_s, _ = timed(sensors.simulate_events, network, nodes=nodes, **options)

    per_event_s = (all_events_s - one_event_s) / (len(nodes) - 1)
    return one_event_s + per_event_s * len(network.nodes) * len(case.start_times_min), None


def uncertain_demands(samples):
    hourly = range(0, MINUTES_PER_DAY, 60)
    return study("Net3", start_times_min=hourly, horizon_h=48, demand_samples=samples, rng=0)


def unreliable_sensors(probability, n_starts=24):
    events = sensors.simulate_events(
        load("Net3"), start_times_min=starts_over_a_day(n_starts), horizon_h=48
    )
    sensors.place_at_nodes(events.impacts(), 1, detection_probability=0.5)  # compiles
    seconds, plan = timed(
        sensors.place_at_nodes, events.impacts("volume"), 5, detection_probability=probability
    )
    return seconds, "Proven optimal" if plan.proven else f"Within {plan.gap:.2%}"


def net3_study(path, n_starts=4):
    return study(path, start_times_min=starts_over_a_day(n_starts), horizon_h=48)


def chama_study(path):
    """Run the same study with WNTR and Chama, which are installed on the first call."""
    programs = CHAMA_ENVIRONMENT / "bin"
    if not (CHAMA_ENVIRONMENT / "ready").exists():
        venv.create(CHAMA_ENVIRONMENT, with_pip=True)
        subprocess.run([programs / "pip", "install", "--quiet", *CHAMA_PACKAGES], check=True)
        (CHAMA_ENVIRONMENT / "ready").touch()

    script = Path(__file__).with_name("chama_study.py")
    finished = subprocess.run(
        [programs / "python", "-P", "-Wignore", script, path],
        cwd=path.parent,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    )
    seconds, objective = json.loads(finished.stdout.splitlines()[-1])
    return Measured(seconds, 0, objective)


def engines_row(name):
    batch = measure(simulate, name, "batch")
    epanet = measure(simulate, name, "epanet")
    with_health = measure(simulate, name, "batch", 1, sensors.Health())
    tenfold = measure(simulate, name, "batch", 10)

    agreeing = (abs(batch.value.detection_min - epanet.value.detection_min) <= STEP_MIN).mean()
    worst_error = abs(np.divide(batch.value.mean_impacts, epanet.value.mean_impacts) - 1).max()
    note = (
        f"{agreeing:.3%} of detection times within a step; mean impacts within {worst_error:.3%}. "
        f"With health: {with_health.seconds / batch.seconds:.1f} times as long"
    )
    task = f"{batch.value.n_events:,} events on {name}, 48 h"
    return Row(task, batch, "EPANET", epanet, growth(batch, tenfold), note)


def chama_row():
    # WNTR reads results at report times, and EPANET solves the hydraulics at each of those. So both
    # get a report every 5 min.
    text = sensors.example_network("Net3").file.text
    text = re.sub(r"(?i)Report Timestep.*", "Report Timestep 0:05", text)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "Net3.inp")
        path.write_text(text)
        ours = measure(net3_study, str(path))
        tenfold = measure(net3_study, str(path), 40)
        chama = chama_study(path)

    result = ours.value
    note = f"{result.summary}. Mean time {result.objective:.4f} min against {chama.value:.4f}"
    return Row("The whole Net3 study", ours, "WNTR and Chama", chama, growth(ours, tenfold), note)


def uncertain_demands_row():
    ours = measure(uncertain_demands, 50)
    tenth = measure(uncertain_demands, 5)
    nominal = measure(uncertain_demands, 0)
    task = "Net3: hourly starts in 50 samples of the demands, scored on 50 more"
    return Row(task, ours, "the file's demands", nominal, growth(tenth, ours), ours.value.summary)


def unreliable_sensors_row():
    ours = measure(unreliable_sensors, 0.8)
    perfect = measure(unreliable_sensors, 1)
    tenfold = measure(unreliable_sensors, 0.8, 240)
    task = "Net3: 5 sensors that each miss one event in five, hourly starts"
    return Row(task, ours, "perfect sensors", perfect, growth(ours, tenfold), ours.value)


def battle_row(name):
    ours = measure(battle, name)
    tenth = measure(battle, name, 10)
    epanet = measure(battle_in_epanet, name)
    task = f"{name}: every node, {BATTLE_CASES[name].description}"
    return Row(task, ours, "EPANET, scaled", epanet, growth(tenth, ours), ours.value.summary)


def rows():
    yield from map(engines_row, ["Net3", "ky4"])
    if SAMPLES.is_dir():
        yield from map(engines_row, ["BWSN 1", "C-Town"])
    yield chama_row()
    yield uncertain_demands_row()
    yield unreliable_sensors_row()
    if SAMPLES.is_dir():
        yield from map(battle_row, BATTLE_CASES)
