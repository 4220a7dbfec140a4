"""`wqlab compile`, and the notice that a run gives when it has to compile."""

import os
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import wqlab
from wqlab._commands.cli import main
from wqlab._commands.compile import JOBS, kernels_in
from wqlab._core._jit import NOTICE

# Every engine and method, with whole numbers for floats and with tables in either order of memory.
EVERY_STUDY = """
import warnings
from dataclasses import replace

import numpy as np

from wqlab import allocation, data_path, dilution, monitoring, rivers, sensors
from wqlab._commands.compile import kernels_in

warnings.simplefilter("ignore")

network = sensors.example_network("Net1")
for health in (None, sensors.Health()):
    events = sensors.simulate_events(
        network, horizon_h=12, threshold_mg_l=1, health=health, n_jobs=1
    )
for statistic in ("mean", "worst"):
    sensors.place_at_nodes(events.impacts("time"), 2, statistic=statistic)
sensors.place_at_nodes(events.impacts("volume"), 2, detection_probability=0.8)
sensors.simulate_events(network, horizon_h=6, engine="epanet")
sensors.simulate_events(network, horizon_h=6, demand_samples=2, decay_per_day=1, rng=0, n_jobs=2)
sensors.place_on_pipes(network, 2, samples=5, fresh_samples=5, rng=0)

case = replace(dilution.read_case(data_path("dilution/jijia")), mass_kg=12)
dilution.evaluate(case, dilution.heuristic(case), scenarios=2, rng=0)

for name, standard, budget in (("willamette", 8, 20), ("alder_creek", 5, 1_000_000)):
    basin = allocation.read_basin(data_path(f"allocation/{name}"))
    problem = basin.problem(standard, scenarios=20, rng=0)
    for method in ("exact", "milp", "sbb"):
        allocation.maximize_reliability(problem, budget, method=method, fresh_scenarios=20, rng=0)
rng = np.random.default_rng(0)
problem = allocation.Problem.from_arrays(
    impact=np.asfortranarray(rng.uniform(0, 1, (300, 6, 8))),
    required=np.asfortranarray(rng.normal(1.8, 0.4, (300, 6))),
    levels=np.tile([0, 0.5, 1], (8, 1)),
    costs=np.tile([0, 1, 3], (8, 1)),
)
allocation.minimize_vulnerability(problem, 9, fresh_scenarios=0, rng=0)
allocation.minimize_cost(problem, 0.6, fresh_scenarios=0, rng=0)

sewer = monitoring.build_river(data_path("monitoring/river_a.csv"))
monitoring.simulate_spills(sewer, engine="swmm", spill_nodes=["1"])
monitoring.simulate_spills(sewer, engine="batch", dispersion_m2_s=1, decay_per_day=1)
river = rivers.read_river(data_path("rivers/antietam"))
monitoring.simulate_spills(river, mass_kg=10, duration_h=1, decay_per_day=0).detection_times()
monitoring.pareto_front(monitoring.random_river_times(200, rng=0), 10)

print(*(kernel.__name__ for kernel in kernels_in(".") if not kernel.signatures))
"""
QUICK_COMMANDS = {
    "forecast": {},
    "sensors": {},
    "monitoring": {},
    "allocation": {"scenarios": 20, "replications": 2, "front_points": 2},
    "dilution": {"scenarios": 4, "fresh_scenarios": 4},
}


def python(*arguments, folder, **variables):
    """Run in `folder`, with a cache of kernels that starts empty there."""
    environment = os.environ | {
        "PYTHONPATH": str(Path(wqlab.__file__).parents[1]),
        "NUMBA_CACHE_DIR": str(folder / "cache"),
        "XDG_CACHE_HOME": str(folder / "cache"),
    }
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=folder, env=environment | variables, capture_output=True, text=True
    )


def test_every_kernel_belongs_to_one_study_and_declares_its_types():
    listed = [kernel for job in JOBS for kernel in kernels_in(*job.paths)]
    assert len(listed) > 20
    assert sorted(map(id, listed)) == sorted(map(id, kernels_in(".")))
    for kernel in listed:
        assert len(kernel.declared) == kernel.py_func.__code__.co_argcount


def test_the_forecast_needs_no_kernel_and_a_misspelt_study_is_refused(capsys):
    assert main(["compile", "forecast"]) == 0
    assert "forecast: needs no kernels" in capsys.readouterr().out
    assert main(["compile", "dilusion"]) == 2
    assert "dilution" in capsys.readouterr().err


@pytest.mark.slow
def test_the_notice_reaches_the_terminal_once_and_stays_out_of_the_results(tmp_path):
    parameters = nbformat.v4.new_code_cell('output_dir = ""', metadata={"tags": ["parameters"]})
    cell = nbformat.v4.new_code_cell(
        "from wqlab import allocation, data_path\n"
        "allocation.read_basin(data_path('allocation/willamette')).problem(8, scenarios=5, "
        "rng=0).impact.shape"
    )
    nbformat.write(nbformat.v4.new_notebook(cells=[parameters, cell]), tmp_path / "mine.ipynb")

    for output_dir, notices in (("cold", 1), ("warm", 0)):
        run = python(
            "-m", "wqlab", "run", "mine.ipynb", "-p", "output_dir", output_dir, folder=tmp_path
        )
        assert run.returncode == 0, run.stderr
        assert run.stderr.count(NOTICE) == notices
    written = list((tmp_path / "cold").iterdir())
    assert written and not [path for path in written if b"compiling" in path.read_bytes()]


@pytest.mark.slow
@pytest.mark.skipif(
    sys.platform != "linux", reason="XDG_CACHE_HOME moves the user's cache on Linux only"
)
def test_kernels_that_cannot_be_saved_are_an_error(tmp_path):
    (tmp_path / "cache").write_text("A file in the folder's place stops even the superuser.")
    run = python("-m", "wqlab", "compile", "dilution", folder=tmp_path)
    assert run.returncode == 2 and "NUMBA_CACHE_DIR" in run.stderr and "Ready" not in run.stdout


@pytest.mark.slow
def test_nothing_is_compiled_after_the_command(tmp_path):
    first = python("-m", "wqlab", "compile", folder=tmp_path)
    assert (first.returncode, first.stderr) == (0, "")
    assert "already" not in first.stdout
    cached = {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("*.nbc")}
    assert len(cached) == len(kernels_in("."))

    assert (
        python("-m", "wqlab", "compile", folder=tmp_path).stdout.count("were compiled already") == 4
    )
    studies = python("-c", EVERY_STUDY, folder=tmp_path)
    assert studies.returncode == 0, studies.stderr
    assert studies.stdout.split() == [], "the program above should call these kernels too"
    runs = [studies]
    for study, parameters in QUICK_COMMANDS.items():
        options = [word for name, value in parameters.items() for word in ("-p", name, value)]
        runs.append(python("-m", "wqlab", "run", study, *options, folder=tmp_path))

    for run in runs:
        assert run.returncode == 0 and NOTICE not in run.stderr, run.stderr
    assert {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("*.nbc")} == cached
