"""`wqlab reproduce`: run the paper notebooks, and replace `figures/` only when all have succeeded."""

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

import pandas as pd
from joblib import cpu_count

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


def reproduce(studies: Sequence[str], *, check: bool = False) -> int:
    chosen = [
        _checks.choice("STUDY", study, PAPER_NOTEBOOKS) for study in studies or PAPER_NOTEBOOKS
    ]
    root = workspace()
    if root is None:
        raise InputError(
            "There are no paper notebooks here. Run `wqlab init DIR`, and go to that folder."
        )
    runs = new_run_folder("reproduce")
    results = {study: runs / study for study in chosen}
    notebooks = {study: root / "notebooks" / PAPER_NOTEBOOKS[study] for study in results}
    for missing in (notebook for notebook in notebooks.values() if not notebook.is_file()):
        raise InputError(f"{missing} is missing. `wqlab init {root}` restores it.")
    # Much of a notebook runs on one core, so notebooks side by side use the cores better than one at a time does.
    at_once = min(cpu_count(), len(results))
    jobs = [
        (notebooks[study], results[study], cpu_count() // at_once)
        for study in _LONGEST_FIRST
        if study in results
    ]
    with get_context("spawn").Pool(at_once, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        try:
            for folder, seconds in pool.imap_unordered(_run, jobs):
                print(f"{folder.name}: {totals(_scorecard(folder))} ({seconds:.0f} s)", flush=True)
        except NotebookError as error:
            print(f"wqlab: {error}", file=sys.stderr)
            return 1
    print(f"The executed notebooks are in {runs}")
    if check and (
        changes := [
            c for study in results for c in status_changes(root / "figures" / study, runs / study)
        ]
    ):
        print(
            "wqlab: statuses have changed, and figures/ is unchanged:",
            *changes,
            sep="\n  ",
            file=sys.stderr,
        )
        return 1
    publish(results, root / "figures")
    return 0


def _run(job: tuple[Path, Path, int]) -> tuple[Path, float]:
    (notebook, folder, cores), started = job, time.perf_counter()
    folder.mkdir()
    os.environ["OPENBLAS_NUM_THREADS"] = str(
        cores
    )  # idle threads would spin on another notebook's core
    parameters = {"output_dir": str(folder), "n_jobs": cores}
    declared = declared_parameters(notebook)
    try:
        with interruptible():
            execute(
                notebook,
                {name: value for name, value in parameters.items() if name in declared},
                folder,
            )
    except NotebookError as error:
        raise NotebookError(f"{folder.name} failed, and figures/ is unchanged. {error}") from None
    except KeyboardInterrupt:
        sys.exit(130)  # the command reports it
    return folder, time.perf_counter() - started


def status_changes(before: Path, after: Path) -> list[str]:
    old, new = (
        {(r.item, r.quantity): r.status for r in _scorecard(f).itertuples()}
        for f in (before, after)
    )
    return [
        f"{after.name}, {', '.join(row)}: {old.get(row, 'absent')} -> {new.get(row, 'absent')}"
        for row in old | new
        if old.get(row) != new.get(row)
    ]


def publish(results: dict[str, Path], figures: Path) -> None:
    """Build the new `figures/` beside the old one, then swap them. Files that wqlab did not write stay."""
    with tempfile.TemporaryDirectory(prefix=".figures-", dir=figures.parent) as scratch:
        new, old = Path(scratch, "new"), Path(scratch, "old")
        if figures.exists():
            shutil.copytree(figures, new, symlinks=True)
        for study, folder in results.items():
            _replace_outputs(folder, new / study)
            (new / study / PAGE).write_text(
                notebook_page(folder / PAPER_NOTEBOOKS[study]), encoding="utf-8"
            )
        write_index(new)
        try:
            if figures.exists():
                figures.rename(old)
            new.rename(figures)
        finally:
            if old.exists() and not figures.exists():
                old.rename(figures)


def _replace_outputs(run: Path, target: Path) -> None:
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
    return (
        pd.read_csv(path, dtype=str)
        if path.exists()
        else pd.DataFrame(columns=["item", "quantity", "status"])
    )
