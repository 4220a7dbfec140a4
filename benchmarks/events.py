"""The batch engine beside EPANET's own solver, and the whole study beside WNTR with Chama."""

import json
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import numpy as np

from benchmarks.measure import Measured, Row, growth, measure, timed
from benchmarks.samples import SAMPLES
from wqlab import sensors

PEER = (
    Path(sys.prefix) / "chama"
)  # Chama 0.3 reports wrong detections under pandas 3, so it lives apart
FILES = {"BWSN 1": "BWSN_Network_1.inp", "C-Town": "CTOWN.INP", "BWSN 2": "BWSN_Network_2.inp"}


def load(name):
    sensors.place_at_nodes(
        sensors.simulate_events(sensors.example_network("Net3"), horizon_h=6).impacts(), 1
    )  # compiles
    if name in FILES:
        return sensors.read_network(SAMPLES / "epanet" / FILES[name])
    return sensors.read_network(name) if name.endswith(".inp") else sensors.example_network(name)


def simulate(name, engine, times=1, health=None):
    """About 1,500 events, or exactly `times` as many. The batch engine's time is the mean of three."""
    network = load(name)
    count = times * -(-1500 // len(network.nodes))
    options = {
        "start_times_min": 5 * (288 * np.arange(count) // count),
        "horizon_h": 48,
        "health": health,
    }
    sensors.simulate_events(network, horizon_h=48, health=health)  # loads the kernels
    seconds, result = timed(
        sensors.simulate_events,
        network,
        **options,
        engine=engine,
        repeats=3 if engine == "batch" else 1,
    )
    found = result.impacts("time").table.set_index(["event", "site"]).impact if times == 1 else None
    design = network.nodes[::20]
    return seconds, (
        len(result.table),
        found,
        [
            sensors.evaluate(result.impacts(m), design).mean
            for m in ("time", "volume", "mass", "length")
        ],
    )


def study(name, **options):
    network = load(name)
    if name.endswith(".inp"):
        options["nodes"] = network.node_table.query("type == 'junction'").index
    simulating, events = timed(sensors.simulate_events, network, **options)
    placing, plan = timed(lambda: sensors.place_at_nodes(events.impacts("time"), 5, rng=0))
    quality = "proven optimal" if plan.proven else f"within {plan.gap:.2%}"
    return simulating + placing, (
        plan.objective,
        f"{len(events.table):,} events in {simulating:.3g} s; 5 sensors in {placing:.3g} s, {quality}",
    )


BATTLE = {"BWSN 1": (np.arange(0, 1440, 5), 96), "BWSN 2": (np.arange(0, 1440, 360), 48)}


def battle(name, every=1):
    starts, hours = BATTLE[name]
    return study(
        name,
        nodes=load(name).nodes[::every],
        start_times_min=starts,
        horizon_h=hours,
        threshold_mg_l=0,
    )


def battle_in_epanet(name):
    """EPANET would take hours, so its time for one event is scaled up from a few."""
    network, (starts, hours) = load(name), BATTLE[name]
    options = {"horizon_h": hours, "threshold_mg_l": 0, "engine": "epanet"}
    nodes = np.random.default_rng(0).choice(network.nodes, 41, replace=False)
    one, more = (
        timed(sensors.simulate_events, network, nodes=own, **options)[0]
        for own in (nodes[:1], nodes)
    )
    return one + (more - one) / 40 * len(network.nodes) * len(starts), None


def uncertain(samples):
    return study(
        "Net3", start_times_min=range(0, 1440, 60), horizon_h=48, demand_samples=samples, rng=0
    )


def unreliable(chance, starts=24):
    events = sensors.simulate_events(
        load("Net3"), start_times_min=5 * (288 * np.arange(starts) // starts), horizon_h=48
    )
    sensors.place_at_nodes(events.impacts(), 1, detection_probability=0.5)  # compiles
    seconds, plan = timed(
        sensors.place_at_nodes, events.impacts("volume"), 5, detection_probability=chance
    )
    return seconds, "Proven optimal" if plan.proven else f"Within {plan.gap:.2%}"


def net3(path, every_min=360):
    return study(path, start_times_min=5 * (np.arange(0, 1440, every_min) // 5), horizon_h=48)


def beside_chama():
    if not (PEER / "ready").exists():
        venv.create(PEER, with_pip=True)
        subprocess.run(
            [
                PEER / "bin/pip",
                "install",
                "--quiet",
                "chama==0.3.0",
                "pandas<3",
                "six",
                "wntr",
                "highspy",
            ],
            check=True,
        )
        (PEER / "ready").touch()
    with tempfile.TemporaryDirectory() as folder:
        # WNTR reads results at report times, and EPANET solves the hydraulics at each, so both get 5 min reports.
        path = Path(folder, "Net3.inp")
        path.write_text(
            re.sub(
                r"(?i)Report Timestep.*",
                "Report Timestep 0:05",
                sensors.example_network("Net3").file.text,
            )
        )
        ours, tenfold = measure(net3, str(path)), measure(net3, str(path), 36)
        script = Path(__file__).with_name("chama_study.py")
        printed = subprocess.run(
            [PEER / "bin/python", "-P", "-Wignore", script, path],
            cwd=folder,
            check=True,
            stdout=subprocess.PIPE,
            text=True,
        )
    seconds, objective = json.loads(printed.stdout.splitlines()[-1])
    return Row(
        "The whole Net3 study",
        ours,
        "WNTR and Chama",
        Measured(seconds, 0, objective),
        growth(ours, tenfold),
        f"{ours.value[1]}. Mean time {ours.value[0]:.4f} min against {objective:.4f}",
    )


def rows():
    for name in ("Net3", "ky4", *(("BWSN 1", "C-Town") if SAMPLES.is_dir() else ())):
        ours, peer = measure(simulate, name, "batch"), measure(simulate, name, "epanet")
        (events, times, means), (_, their_times, their_means) = ours.value, peer.value
        agreeing = (abs(times - their_times) <= 5).mean()
        worst = max(abs(a / b - 1) for a, b in zip(means, their_means, strict=True))
        note = f"{agreeing:.3%} of detection times within a step; mean impacts within {worst:.3%}"
        health = measure(simulate, name, "batch", 1, sensors.Health())
        note += f". With health: {health.seconds / ours.seconds:.1f} times as long"
        tenfold = growth(ours, measure(simulate, name, "batch", 10))
        yield Row(f"{events:,} events on {name}, 48 h", ours, "EPANET", peer, tenfold, note)
    yield beside_chama()
    ours, few, nominal = (measure(uncertain, samples) for samples in (50, 5, 0))
    task = "Net3: hourly starts in 50 samples of the demands, scored on 50 more"
    yield Row(task, ours, "the file's demands", nominal, growth(few, ours), ours.value[1])
    ours, perfect, tenfold = (
        measure(unreliable, 0.8),
        measure(unreliable, 1),
        measure(unreliable, 0.8, 240),
    )
    task = "Net3: 5 sensors that each miss one event in five, hourly starts"
    yield Row(task, ours, "perfect sensors", perfect, growth(ours, tenfold), ours.value)
    for name, starts in (
        ("BWSN 1", "every 5 min of a day, 96 h"),
        ("BWSN 2", "four start times, 48 h"),
    ):
        if SAMPLES.is_dir():
            ours, tenth, peer = (
                measure(battle, name),
                measure(battle, name, 10),
                measure(battle_in_epanet, name),
            )
            yield Row(
                f"{name}: every node, {starts}",
                ours,
                "EPANET, scaled",
                peer,
                growth(tenth, ours),
                ours.value[1],
            )
