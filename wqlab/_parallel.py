"""Independent jobs through joblib, with a progress bar when they take long."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

from wqlab import _checks
from wqlab._errors import InputError

T = TypeVar("T")
_QUIET_SECONDS = 3


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """`items`, with a bar that appears only if the work outlasts a few seconds."""
    hidden = os.environ.get("WQLAB_PROGRESS") == "0"
    return tqdm(items, description, total, leave=False, delay=_QUIET_SECONDS, mininterval=1, disable=hidden)


def run_jobs(
    function: Callable[..., T], jobs: Sequence[tuple[Any, ...]], *, n_jobs: int | None, description: str
) -> Iterable[T]:
    """Yield `function(*job)` for each job, in order.

    A job carries all that it needs, its seed too, so workers share no disk and their number changes no result.
    `n_jobs=None` defers to `joblib.parallel_config`, which is how a Dask cluster takes over.
    """
    if n_jobs is not None and _checks.count("n_jobs", n_jobs, least=-1) == 0:
        raise InputError("n_jobs cannot be 0. Give the number of workers, or -1 for every core.")
    # Without memory maps, an interrupted run has no scratch files to leave behind.
    parallel = Parallel(n_jobs=n_jobs, return_as="generator", max_nbytes=None)
    return progress(parallel(delayed(function)(*job) for job in jobs), description, len(jobs))
