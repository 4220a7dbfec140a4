"""The time that kernels take to compile, by study and for `wqlab compile` as a whole."""

import io
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from unittest import mock

from wqlab._commands.compile import JOBS, kernels_in


def compile_study(study):
    """How many kernels it has, and the processor's seconds to compile them, without the imports."""
    kernels = [kernel for job in JOBS if job.study == study for kernel in kernels_in(*job.paths)]
    started = time.process_time()
    with redirect_stderr(io.StringIO()):  # the notice
        for kernel in kernels:
            kernel.prepare()
    return len(kernels), time.process_time() - started


def in_fresh_process(study):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(compile_study, study).result()


def command(_):
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "wqlab", "compile"], check=True, capture_output=True)
    return len(kernels_in(".")), time.perf_counter() - started


def cold_and_warm(task, study=None):
    """The task's kernels, its seconds with an empty cache, and its seconds straight after."""
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        kernels, cold = task(study)
        _, warm = task(study)
    return kernels, cold, warm


def lines():
    """The rows of the table in docs/performance.md."""
    tasks = [
        (study, in_fresh_process, study)
        for study in ("sensors", "dilution", "allocation", "monitoring")
    ]
    tasks.append(("`wqlab compile`, on all cores", command, None))
    for name, task, study in tasks:
        kernels, cold, warm = cold_and_warm(task, study)
        yield f"| compilation | {name} | {kernels} | {cold:.1f} s | {warm:.1f} s |\n"
