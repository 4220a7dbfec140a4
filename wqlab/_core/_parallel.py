"""Independent jobs through joblib, with a progress bar when they take long."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, TypeVar

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab._core._scratch import call_within, scratch_folder

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")

_PROGRESS_DELAY_S = 3
_MIN_JOBS_FOR_PROGRESS = 20  # fewer compiled jobs are taken to be too brief for a progress bar


def progress(description: str, total: int | None = None) -> "tqdm":
    """Return a progress bar that appears only if the work outlasts a few seconds."""
    from tqdm import tqdm

    is_hidden = os.environ.get("WQLAB_PROGRESS") == "0"
    return tqdm(
        desc=description,
        total=total,
        leave=False,
        delay=_PROGRESS_DELAY_S,
        mininterval=1,
        disable=is_hidden,
    )


def run_jobs(
    function: Callable[..., T],
    jobs: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    description: str,
    threads: bool = False,
) -> Iterator[T]:
    """Yield `function(*job)` for each job, in order.

    Parameters
    ----------
    function : callable
    jobs : sequence of tuple
        The arguments of each call. A job carries all that it needs, its seed too. So workers share
        no disk, and their number changes no result.
    n_jobs : int or None
        The number of workers, or -1 for every core. None defers to `joblib.parallel_config`, which
        is how a Dask cluster takes over.
    description : str
        The label of the progress bar.
    threads : bool
        Whether to prefer threads, which start at once, to processes. This suits compiled work that
        releases Python's global interpreter lock.
    """
    from joblib import Parallel, delayed, effective_n_jobs

    if n_jobs is not None and _checks.count("n_jobs", n_jobs, minimum=-1) == 0:
        raise InputError("n_jobs cannot be 0. Give the number of workers, or -1 for every core.")

    is_brief = threads and len(jobs) < _MIN_JOBS_FOR_PROGRESS
    if is_brief and (len(jobs) == 1 or effective_n_jobs(n_jobs) == 1):
        for job in jobs:
            yield function(*job)
        return

    parallel = Parallel(
        n_jobs=n_jobs if len(jobs) > 1 else 1,
        return_as="generator",
        max_nbytes=None,  # without memory maps, joblib has no files of its own to leave behind
        prefer="threads" if threads else None,
    )
    with scratch_folder() as folder, progress(description, len(jobs)) as bar:
        calls = (delayed(call_within)(folder, function, *job) for job in jobs)
        with closing(parallel(calls)) as results:
            for result in results:
                bar.update()
                yield result
