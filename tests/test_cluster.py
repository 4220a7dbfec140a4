"""The studies on a real Dask cluster, on this machine's loopback address."""

import os
import signal
import subprocess
import sys
import time

import joblib
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

from wqlab import allocation, data_path, dilution, monitoring, rivers, sensors
from wqlab._core._parallel import run_jobs
from wqlab.sensors._model import node_simulation


@pytest.fixture
def client(tmp_path):
    options = {
        "n_workers": 2,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path,
    }
    with (
        LocalCluster(
            **options,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.filterwarnings("ignore:Oxygen would fall below zero")
@pytest.mark.slow
def test_every_study_gives_the_same_results_on_a_cluster(client, tmp_path, monkeypatch):
    monkeypatch.setitem(node_simulation._WORK_PER_JOB, "batch", 1)
    path = tmp_path / "town.inp"
    path.write_text(sensors.example_network("Net3").file.text)
    network = sensors.read_network(path)
    path.unlink()  # workers need no file
    river = monitoring.build_river(data_path("monitoring/river_a.csv"))
    case = dilution.read_case(data_path("dilution/jijia"))
    problem = allocation.read_basin(data_path("allocation/willamette")).problem(
        8, scenarios=100, rng=0
    )

    creek = rivers.read_river(data_path("monitoring/river_a.csv"))
    permits = allocation.read_basin(data_path("allocation/alder_creek")).problem(
        5, scenarios=50, rng=0
    )
    monkeypatch.setattr("wqlab.optimizers.selection._MAX_ENUMERATED", 0)

    def results():
        events = sensors.simulate_events(
            network, nodes=network.nodes[::8], horizon_h=12, demand_samples=3, rng=0
        )
        volume = events.impacts("volume")
        minutes = events.impacts("time")
        robust = dilution.optimize(case, method="robust", scenarios=2, fresh_scenarios=0, rng=0)
        cheapest = allocation.minimize_cost(permits, 0.8, rng=0)
        dye = data_path("rivers/antietam_dye.csv")
        return [
            monitoring.simulate_spills(creek, flows=[0.5, 2]).detection_times(),
            events.table,
            pd.Series(sensors.place_at_nodes(volume, 2, fresh_samples=3, rng=0).fresh.mean),
            sensors.pareto_front(volume, minutes, 1).table,
            robust.table,
            allocation.pareto_front(permits, points=3, rng=0).table[["cost"]],
            monitoring.simulate_spills(river, start_h=np.arange(6, 14, 0.5)).detection_times(),
            sensors.simulate_events(network, horizon_h=12).table,
            sensors.sample_flows(network, samples=4300, rng=0).frequencies,
            dilution.evaluate(case, dilution.heuristic(case), scenarios=30, rng=0).scenarios,
            allocation.pareto_front(problem, points=4, rng=0).table,
            pd.Series(cheapest.fresh_reliability.mean),
            allocation.compare(cheapest, rng=0).drop(columns="levels"),
            rivers.calibrate(
                data_path("rivers/antietam"), dye, spill_at="Injection", mass_kg=10
            ).table,
        ]

    local = results()
    with joblib.parallel_config(backend="dask"):
        remote = results()
    assert all(a.equals(b) for a, b in zip(local, remote, strict=True))
    assert min(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


@pytest.mark.slow
def test_a_lost_worker_loses_no_result(client, tmp_path):
    def job(number, marker):
        if number == 5 and not marker.exists():
            marker.touch()
            os._exit(1)
        return number**2

    with joblib.parallel_config(backend="dask"):
        squares = list(
            run_jobs(
                job,
                [(number, tmp_path / "died") for number in range(12)],
                n_jobs=None,
                description="",
            )
        )
    assert (tmp_path / "died").exists()
    assert squares == [number**2 for number in range(12)]


LONG_RUN = """
from wqlab import data_path, monitoring
river = monitoring.build_river(data_path("monitoring/river_a.csv"), horizon_h=200)
monitoring.simulate_spills(river, start_h=range(10, 22), max_conduit_m=2, n_jobs=2)
"""
LONG_COMMAND = [
    "run",
    "monitoring",
    "-p",
    "start_h",
    "1,2,3,4,5,6,7",
    "-p",
    "horizon_h",
    "200",
    "-p",
    "max_conduit_m",
    "2",
    "-p",
    "n_jobs",
    "2",
]


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    "arguments", [["-c", LONG_RUN], ["-m", "wqlab", *LONG_COMMAND]], ids=["script", "command"]
)
@pytest.mark.slow
def test_ctrl_c_leaves_no_process_and_no_scratch_file(tmp_path, arguments):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"TMPDIR": str(scratch)},
        "stderr": subprocess.PIPE,
        "text": True,
    }
    with subprocess.Popen([sys.executable, *arguments], start_new_session=True, **options) as run:
        try:
            for _ in range(1200):
                if (
                    run.poll() is not None
                    or sum("model.out" in files for _, _, files in os.walk(scratch)) == 2
                ):
                    break
                time.sleep(0.1)
            started = psutil.Process(run.pid).children(recursive=True)
            os.killpg(run.pid, signal.SIGINT)
            errors = run.communicate(timeout=60)[1]
        finally:
            run.kill()
    assert len(started) >= 2
    psutil.wait_procs(started, timeout=10)
    assert not [
        process
        for process in started
        if process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    ]
    assert not list(scratch.iterdir())
    if "wqlab" in arguments:
        assert (run.returncode, errors) == (130, "wqlab: interrupted\n")
