"""`wqlab compile`: compile the kernels ahead of time, so that no later run waits for that."""

import io
import re
import time
from collections.abc import Sequence
from contextlib import redirect_stderr
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from joblib import Parallel, cpu_count, delayed

from wqlab._core import _checks
from wqlab._core._errors import InputError

STUDIES = ("sensors", "dilution", "allocation", "monitoring", "forecast")
_PACKAGE = Path(__file__).parents[1]
_DECORATOR = re.compile(r"^@kernel\b", re.MULTILINE)


class Job(NamedTuple):
    """The kernels that one worker compiles together, since they share subroutines."""

    study: str
    places: tuple[str, ...]  # files and folders of the package


# The longest come first, so that the workers finish together.
JOBS = (
    Job("dilution", ("simulators/river/flow.py", "simulators/river/network.py")),
    Job("allocation", ("allocation",)),
    Job("sensors", ("simulators/epanet",)),
    Job("monitoring", ("simulators/swmm",)),
    Job("sensors", ("sensors",)),
    Job("monitoring", ("simulators/river/pairs.py",)),
    Job("monitoring", ("monitoring",)),
    Job("allocation", ("simulators/oxygen.py",)),
)


def compile_studies(studies: Sequence[str]) -> int:
    """Compile the kernels of these studies, or of all, and say what was done."""
    started = time.perf_counter()
    chosen = dict.fromkeys(_checks.choice("STUDY", study, STUDIES) for study in studies or STUDIES)
    jobs = [job for job in JOBS if job.study in chosen]

    was_compiled: dict[str, list[bool]] = {study: [] for study in chosen}  # by kernel
    if jobs:
        print(
            "Compiling the kernels that are not yet compiled. This takes up to a minute.",
            flush=True,
        )
        workers = Parallel(n_jobs=min(cpu_count(), len(jobs)), batch_size=1, max_nbytes=None)
        for job, outcomes in zip(
            jobs, workers(delayed(_prepare)(job) for job in jobs), strict=True
        ):
            was_compiled[job.study] += outcomes

    for study, outcomes in was_compiled.items():
        print(f"{study}: {_summary(outcomes)}")
    print(f"Ready, after {time.perf_counter() - started:.1f} s.")
    return 0


def kernels_in(*places: str) -> list[Any]:
    """The kernels in these files and folders of the package."""
    from wqlab._core._numba.dispatchers import Kernel

    paths = []
    for place in (_PACKAGE / name for name in places):
        paths += sorted(place.rglob("*.py")) if place.is_dir() else [place]

    kernels = []
    for path in paths:
        if _DECORATOR.search(path.read_text(encoding="utf-8")):
            module = import_module(
                ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts)
            )
            kernels += [value for value in vars(module).values() if isinstance(value, Kernel)]
    return list(dict.fromkeys(kernels))  # one module may import another's


def _prepare(job: Job) -> list[bool]:
    """Put a job's kernels on disk. Returns whether each had to be compiled."""
    kernels = kernels_in(*job.places)
    was_compiled = [not kernel.is_on_disk() for kernel in kernels]
    for kernel in kernels:
        with redirect_stderr(io.StringIO()):  # the command has given its own notice
            kernel.prepare()
        if not kernel.is_on_disk():
            raise InputError(
                "The kernels cannot be saved. Set NUMBA_CACHE_DIR to a folder that you may write to."
            )
    return was_compiled


def _summary(was_compiled: list[bool]) -> str:
    count = len(was_compiled)
    if not count:
        return "needs no kernels"
    if not any(was_compiled):
        return f"all {count} kernels were compiled already"
    if all(was_compiled):
        return f"compiled {count} kernels"
    return f"compiled {sum(was_compiled)} of {count} kernels, and the rest were compiled already"
