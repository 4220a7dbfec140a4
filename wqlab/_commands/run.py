"""`wqlab run`: one notebook, with checked parameters, into a folder of its own."""

import ast
import json
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from wqlab._commands.execute import NotebookError, execute
from wqlab._commands.notebook import declared_parameters
from wqlab._core._errors import InputError, suggestion
from wqlab._core._run_folder import RECORD, claim_folder, new_run_folder
from wqlab._core._workspace import bundled, workspace


def run(name: str, given: Sequence[Sequence[str]], *, list_only: bool = False) -> int:
    notebook = find_notebook(name)
    declared = declared_parameters(notebook)
    if list_only:
        for key, parameter in declared.items():
            print(f"{key} = {parameter.default}\n    {parameter.help}")
        return 0
    parameters = {}
    for key, text in given:
        if key not in declared:
            raise InputError(
                f"{notebook.name} has no parameter {key!r}. {suggestion(key, declared)}"
            )
        if key in parameters:
            raise InputError(f"The parameter {key} is given twice.")
        parameters[key] = _value(key, text, declared[key].default)
    wanted = parameters.get("output_dir")
    is_new = not (wanted and Path(wanted).expanduser().exists())
    folder = claim_folder(wanted) if wanted else new_run_folder(notebook.stem)
    if "output_dir" in declared:
        parameters["output_dir"] = str(folder)
    try:
        execute(notebook, parameters, folder)
    except NotebookError as error:
        print(f"wqlab: {error}", file=sys.stderr)
        return 1
    except (InputError, KeyboardInterrupt):
        _restore(folder, is_new)
        raise
    if (folder / RECORD).exists():
        for warning in json.loads((folder / RECORD).read_text(encoding="utf-8"))["warnings"]:
            print(f"wqlab: warning: {warning}", file=sys.stderr)
    print(
        f"The results are in {folder}"
        + (": open report.html" if (folder / "report.html").exists() else "")
    )
    return 0


def _restore(folder: Path, is_new: bool) -> None:
    """The folder was absent or empty, and must be so again for the corrected command to use it."""
    if is_new:
        shutil.rmtree(folder)
        return
    for entry in folder.glob("[!.]*"):  # hidden files may have been there before
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink()


def find_notebook(name: str) -> Path:
    """A path as it is; otherwise a notebook of this workspace, or of wqlab, by its name."""
    if name.endswith(".ipynb") and Path(name).is_file():
        return Path(name)
    known = {
        path.stem: path
        for root in (bundled(), workspace())
        if root
        for pattern in ("*.ipynb", "your_data/*.ipynb")
        for path in sorted((root / "notebooks").glob(pattern))
    }
    stem = name.removesuffix(".ipynb")
    if stem not in known:
        raise InputError(f"There is no notebook {name!r}. {suggestion(stem, known)}")
    return known[stem]


def _value(name: str, text: str, default_code: str) -> Any:
    """The text as the type of the parameter's default, so that a label such as 007 stays text."""
    try:
        default = ast.literal_eval(default_code)
    except (ValueError, SyntaxError):
        default = None
    if isinstance(default, str):
        return text
    if isinstance(default, bool):
        if text.lower() not in ("true", "false", "yes", "no", "1", "0"):
            raise InputError(f"{name} must be true or false, not {text!r}.")
        return text.lower() in ("true", "yes", "1")
    if isinstance(
        default, list | tuple
    ):  # an empty list stands for labels, and an empty tuple for numbers
        with suppress(ValueError):  # as JSON, an item may have a comma of its own
            if (
                default == []
                and isinstance(items := json.loads(text), list)
                and all(isinstance(i, str) for i in items)
            ):
                return items
        words = [
            word.strip().strip("'\"")
            for word in text.removeprefix("[").removesuffix("]").split(",")
            if word.strip()
        ]
        return words if default == [] else [_number(name, word) for word in words]
    if default is None and text.lower() == "none":
        return None
    return _number(name, text)


def _number(name: str, text: str) -> float:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    raise InputError(f"{name} must be a number, with a point for decimals, not {text!r}.")
