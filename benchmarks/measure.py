"""Time one task in a fresh process, which also gives its own peak memory."""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mb: float
    value: Any


@dataclass(frozen=True)
class Row:
    task: str
    ours: Measured
    peer_name: str
    peer: Measured
    growth: float  # wqlab's time at one size, over its time at a tenth of that
    note: str = ""


def growth(small, large):
    return large.seconds / small.seconds


def timed(function, *arguments, repeats=1, **options):
    """The mean seconds of a call, and its last result."""
    started = time.perf_counter()
    for _ in range(repeats):
        result = function(*arguments, **options)
    return (time.perf_counter() - started) / repeats, result


def measure(task, *arguments):
    """`task` prepares what it needs, and returns the seconds that count and a value."""
    for _ in range(2):  # again if Numba had to compile, since it then has the kernels on disk
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
            measured, has_compiled = pool.submit(_run, task, arguments).result()
        if not has_compiled:
            break
    return measured


def _run(task, arguments):
    from numba.core.event import install_recorder

    from wqlab import ModelWarning

    warnings.simplefilter("ignore", ModelWarning)
    with install_recorder("numba:compile") as compilations:
        seconds, value = task(*arguments)
    peak_mb = peak_megabytes(resource.getrusage(resource.RUSAGE_SELF))
    has_compiled = bool(compilations.buffer)
    return Measured(seconds, peak_mb, value), has_compiled


def peak_megabytes(usage):
    """Convert the peak resident memory, which macOS gives in bytes and Linux in kilobytes."""
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
