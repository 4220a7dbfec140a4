"""`wqlab compile`: compile the kernels ahead of time, so that no later run waits for that."""

import io
import re
import time
from collections.abc import Sequence
from contextlib import redirect_stderr
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from joblib import Parallel, cpu_count, delayed

from wqlab._commands import exit_status
from wqlab._core import _checks
from wqlab._core._errors import InputError

if TYPE_CHECKING:
    from wqlab._core._numba.dispatchers import Kernel

STUDIES = ("sensors", "dilution", "allocation", "monitoring", "forecast")
_PACKAGE = Path(__file__).parents[1]
_DECORATOR = re.compile(r"^@kernel\b", re.MULTILINE)


class CompileJob(NamedTuple):
    """The kernels that one worker compiles together, since they share subroutines."""

    study: str
    paths: tuple[str, ...]  # files and folders of the package


# The longest come first, so that the workers finish together.
JOBS = (
    CompileJob("dilution", ("simulators/river/flow.py", "simulators/river/network.py")),
    CompileJob("allocation", ("allocation",)),
    CompileJob("sensors", ("simulators/epanet",)),
    CompileJob("monitoring", ("simulators/swmm",)),
    CompileJob("sensors", ("sensors",)),
    CompileJob("monitoring", ("simulators/river/pairs.py", "simulators/river/rising_limbs.py")),
    CompileJob("monitoring", ("monitoring",)),
    CompileJob("allocation", ("simulators/oxygen.py",)),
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
        outcomes_by_job = workers(delayed(_prepare)(job) for job in jobs)
        for job, outcomes in zip(jobs, outcomes_by_job, strict=True):
            was_compiled[job.study] += outcomes

    for study, outcomes in was_compiled.items():
        print(f"{study}: {_summary(outcomes)}")
    print(f"Ready, after {time.perf_counter() - started:.1f} s.")
    return exit_status.SUCCESS


def kernels_in(*paths: str) -> list["Kernel"]:
    """Return the kernels in these files and folders of the package."""
    from wqlab._core._numba.dispatchers import Kernel

    files = []
    for name in paths:
        path = _PACKAGE / name
        files += sorted(path.rglob("*.py")) if path.is_dir() else [path]

    kernels = []
    for file in files:
        # Reading the text spares the import of modules that have no kernel.
        if _DECORATOR.search(file.read_text(encoding="utf-8")):
            module_path = file.relative_to(_PACKAGE.parent).with_suffix("")
            module = import_module(".".join(module_path.parts))
            kernels += [value for value in vars(module).values() if isinstance(value, Kernel)]
    return list(dict.fromkeys(kernels))  # one module may import another's


def _prepare(job: CompileJob) -> list[bool]:
    """Put a job's kernels on disk, and return whether each had to be compiled."""
    kernels = kernels_in(*job.paths)
    was_compiled = [not kernel.is_on_disk() for kernel in kernels]
    for kernel in kernels:
        with redirect_stderr(io.StringIO()):  # the command has given its own notice
            kernel.prepare()
        if not kernel.is_on_disk():
            raise InputError(
                "The kernels cannot be saved. "
                "Set NUMBA_CACHE_DIR to a folder that you may write to."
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
