"""The README's forecast from the command to its report, against importing pandas and Matplotlib."""

import json
import os
import subprocess
import sys
import tempfile
import time
from statistics import median

from benchmarks.measure import Measured, Row, growth, peak_megabytes
from wqlab import data_path

ROUNDS = 7
TARGET = 5  # times the imports
IMPORTS = ["-c", "import pandas, matplotlib.pyplot"]
# The river names seven places.
TENFOLD_PLACES = [f"Antietam Creek km {0.9 * step:.1f}" for step in range(1, 71)]


def run_python(arguments):
    """The time of a whole process, and the peak memory of the largest among it and its children."""
    # An installed package has its bytecode on disk, so a checkout is allowed to as well.
    environment = {
        name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
    }
    started = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments], env=environment, stdout=subprocess.DEVNULL
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started
    if status:
        raise RuntimeError(f"Python failed with the arguments {arguments}.")
    return Measured(seconds, peak_megabytes(usage), None)


def forecast(**more_parameters):
    with tempfile.TemporaryDirectory() as folder:
        parameters = {"river": data_path("rivers/antietam"), "spill_at": "Injection", "mass_kg": 10}
        arguments = ["-m", "wqlab", "run", "forecast", "-p", "output_dir", folder]
        for name, value in (parameters | more_parameters).items():
            arguments += ["-p", name, str(value)]
        return run_python(arguments)


def typical(runs):
    return Measured(median(run.seconds for run in runs), median(run.peak_mb for run in runs), None)


def rows():
    forecast()  # fills the caches of bytecode and fonts

    # The three take turns, so that a slow spell of the machine falls on all of them.
    rounds = [
        (forecast(), run_python(IMPORTS), forecast(places=json.dumps(TENFOLD_PLACES)))
        for _ in range(ROUNDS)
    ]
    ours, imports, tenfold = map(typical, zip(*rounds, strict=True))

    task = "`wqlab run forecast` on Antietam Creek, from the command to the report"
    note = (
        f"{ours.seconds / imports.seconds:.1f} times as long as the imports. "
        f"The target is {TARGET} at most"
    )
    yield Row(task, ours, "importing pandas and Matplotlib", imports, growth(ours, tenfold), note)
