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
_QUIET_SECONDS = 3


def progress(description: str, total: int | None = None) -> "tqdm":
    """A bar that appears only if the work outlasts a few seconds."""
    from tqdm import tqdm

    hidden = os.environ.get("WQLAB_PROGRESS") == "0"
    return tqdm(
        desc=description,
        total=total,
        leave=False,
        delay=_QUIET_SECONDS,
        mininterval=1,
        disable=hidden,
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

    A job carries all that it needs, its seed too, so workers share no disk and their number changes no result.
    `n_jobs=None` defers to `joblib.parallel_config`, which is how a Dask cluster takes over. Otherwise, compiled work
    that frees the interpreter may ask for `threads`, which start at once.
    """
    from joblib import Parallel, delayed, effective_n_jobs

    if n_jobs is not None and _checks.count("n_jobs", n_jobs, minimum=-1) == 0:
        raise InputError("n_jobs cannot be 0. Give the number of workers, or -1 for every core.")
    if (
        threads and (len(jobs) == 1 or effective_n_jobs(n_jobs) == 1) and len(jobs) < 20
    ):  # too brief for a bar
        yield from (function(*job) for job in jobs)
        return
    # Without memory maps, joblib has no scratch files of its own to leave behind.
    parallel = Parallel(
        n_jobs=n_jobs if len(jobs) > 1 else 1,
        return_as="generator",
        max_nbytes=None,
        prefer="threads" if threads else None,
    )
    with (
        scratch_folder() as folder,
        progress(description, len(jobs)) as bar,
        closing(parallel(delayed(call_within)(folder, function, *job) for job in jobs)) as results,
    ):
        for result in results:
            bar.update()
            yield result
