"""`wqlab reproduce`: run the paper notebooks, and replace `figures/` if all succeed."""

import json
import os
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Sequence
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from joblib import cpu_count

from wqlab._commands import exit_status
from wqlab._commands.execute import NotebookError, execute
from wqlab._commands.interrupts import interruptible
from wqlab._commands.notebook import declared_parameters
from wqlab._commands.pages import PAGE, notebook_page, write_index
from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab._core._run_folder import RECORD, new_run_folder
from wqlab._core._workspace import PAPER_NOTEBOOKS, workspace
from wqlab._io.write import write_csv
from wqlab.report._scorecard import totals

CONTENTS = "contents.csv"  # the files that wqlab wrote, and so may replace
_LONGEST_FIRST = ("allocation", "dilution", "sensors", "monitoring")


class NotebookJob(NamedTuple):
    """A notebook to run, the folder for its results, and the number of cores that it may use."""

    notebook: Path
    folder: Path
    cores: int


def reproduce(studies: Sequence[str], *, check: bool = False) -> int:
    """Run these studies' notebooks, or all, and return the exit status.

    With `check`, fail if any row of a scorecard has another status than in `figures/`.
    """
    names = studies or PAPER_NOTEBOOKS
    chosen = [_checks.choice("STUDY", name, PAPER_NOTEBOOKS) for name in names]
    root = workspace()
    if root is None:
        raise InputError(
            "There are no paper notebooks here. Run `wqlab init DIR`, and go to that folder."
        )

    runs = new_run_folder("reproduce")
    results = {study: runs / study for study in chosen}
    try:
        _run_side_by_side(_jobs(root, results))
    except NotebookError as error:
        print(f"wqlab: {error}", file=sys.stderr)
        return exit_status.FAILURE
    print(f"The executed notebooks are in {runs}")

    changes = []
    if check:
        for study, folder in results.items():
            changes += status_changes(root / "figures" / study, folder)
    if changes:
        heading = "wqlab: statuses have changed, and figures/ is unchanged:"
        print(heading, *changes, sep="\n  ", file=sys.stderr)
        return exit_status.FAILURE

    publish(results, root / "figures")
    return exit_status.SUCCESS


def _jobs(root: Path, results: dict[str, Path]) -> list[NotebookJob]:
    """Return a job for each study in `results`, the longest first, with the cores shared out."""
    notebooks = {study: root / "notebooks" / PAPER_NOTEBOOKS[study] for study in results}
    for notebook in notebooks.values():
        if not notebook.is_file():
            raise InputError(f"{notebook} is missing. `wqlab init {root}` restores it.")

    cores_each = max(1, cpu_count() // len(results))
    in_order = [study for study in _LONGEST_FIRST if study in results]
    return [NotebookJob(notebooks[study], results[study], cores_each) for study in in_order]


def _run_side_by_side(jobs: list[NotebookJob]) -> None:
    """Run the notebooks at the same time, since much of each can use only one core."""
    with get_context("spawn").Pool(
        processes=min(cpu_count(), len(jobs)),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),  # an idle worker leaves Ctrl-C to the command
    ) as pool:
        for folder, seconds in pool.imap_unordered(_run, jobs):
            print(f"{folder.name}: {totals(_scorecard(folder))} ({seconds:.0f} s)", flush=True)


def _run(job: NotebookJob) -> tuple[Path, float]:
    """Run one notebook in a worker, and return its folder and the seconds that it took."""
    started = time.perf_counter()
    job.folder.mkdir()
    # Otherwise idle threads would spin on another notebook's core.
    os.environ["OPENBLAS_NUM_THREADS"] = str(job.cores)

    settings = {"output_dir": str(job.folder), "n_jobs": job.cores}
    declared = declared_parameters(job.notebook)
    parameters = {name: value for name, value in settings.items() if name in declared}
    try:
        with interruptible():
            execute(job.notebook, parameters, job.folder)
    except NotebookError as error:
        message = f"{job.folder.name} failed, and figures/ is unchanged. {error}"
        raise NotebookError(message) from None
    except KeyboardInterrupt:
        sys.exit(exit_status.INTERRUPTED)  # the command reports it
    return job.folder, time.perf_counter() - started


def status_changes(before: Path, after: Path) -> list[str]:
    """Describe each claim whose status differs between the scorecards in two folders."""
    old = _statuses(before)
    new = _statuses(after)
    changes = []
    for claim in old | new:
        old_status = old.get(claim, "absent")
        new_status = new.get(claim, "absent")
        if old_status != new_status:
            changes.append(f"{after.name}, {', '.join(claim)}: {old_status} -> {new_status}")
    return changes


def _statuses(folder: Path) -> dict[tuple[str, str], str]:
    return {(row.item, row.quantity): row.status for row in _scorecard(folder).itertuples()}


def publish(results: dict[str, Path], figures: Path) -> None:
    """Build the new `figures/` beside the old one, and then swap them.

    Files that wqlab did not write are kept.
    """
    with tempfile.TemporaryDirectory(prefix=".figures-", dir=figures.parent) as scratch:
        new = Path(scratch, "new")
        old = Path(scratch, "old")
        if figures.exists():
            shutil.copytree(figures, new, symlinks=True)
        for study, folder in results.items():
            _replace_outputs(folder, new / study)
            page = notebook_page(folder / PAPER_NOTEBOOKS[study])
            (new / study / PAGE).write_text(page, encoding="utf-8")
        write_index(new)
        try:
            if figures.exists():
                figures.rename(old)
            new.rename(figures)
        finally:
            if old.exists() and not figures.exists():
                old.rename(figures)


def _replace_outputs(run: Path, target: Path) -> None:
    """Remove what the last run put in `target`, and copy in the files of this one."""
    target.mkdir(parents=True, exist_ok=True)
    if (target / CONTENTS).exists():
        for name in pd.read_csv(target / CONTENTS).file:
            (target / Path(name).name).unlink(missing_ok=True)

    outputs = json.loads((run / RECORD).read_text(encoding="utf-8"))["outputs"]
    for name in outputs:
        shutil.copyfile(run / name, target / name)
    write_csv(pd.DataFrame(outputs.items(), columns=["file", "caption"]), target / CONTENTS)


def _scorecard(folder: Path) -> pd.DataFrame:
    path = folder / "scorecard.csv"
    if not path.exists():
        return pd.DataFrame(columns=["item", "quantity", "status"])
    return pd.read_csv(path, dtype=str)
