"""`wqlab run`: one notebook, with checked parameters, into a folder of its own."""

import ast
import json
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from wqlab._commands import exit_status
from wqlab._commands.execute import NotebookError, execute
from wqlab._commands.notebook import Parameter, declared_parameters
from wqlab._core._errors import InputError, suggestion
from wqlab._core._run_folder import RECORD, claim_folder, new_run_folder
from wqlab._core._workspace import bundled, workspace

_TRUE_WORDS = ("true", "yes", "1")
_FALSE_WORDS = ("false", "no", "0")


def run(name: str, given: Sequence[Sequence[str]], *, list_only: bool = False) -> int:
    """Run a notebook with the pairs of names and texts `given`, and return the exit status."""
    notebook = find_notebook(name)
    declared = declared_parameters(notebook)
    if list_only:
        for key, parameter in declared.items():
            print(f"{key} = {parameter.default}\n    {parameter.help}")
        return exit_status.SUCCESS

    parameters = _parse_parameters(given, declared, notebook)
    output_dir = str(parameters.get("output_dir") or "")
    is_new = not (output_dir and Path(output_dir).expanduser().exists())
    folder = claim_folder(output_dir) if output_dir else new_run_folder(notebook.stem)
    if "output_dir" in declared:
        parameters["output_dir"] = str(folder)

    try:
        execute(notebook, parameters, folder)
    except NotebookError as error:
        print(f"wqlab: {error}", file=sys.stderr)
        return exit_status.FAILURE
    except (InputError, KeyboardInterrupt):
        _restore(folder, is_new)
        raise

    _announce(folder)
    return exit_status.SUCCESS


def _parse_parameters(
    given: Sequence[Sequence[str]], declared: dict[str, Parameter], notebook: Path
) -> dict[str, object]:
    parameters = {}
    for key, text in given:
        if key not in declared:
            raise InputError(
                f"{notebook.name} has no parameter {key!r}. {suggestion(key, declared)}"
            )
        if key in parameters:
            raise InputError(f"The parameter {key} is given twice.")
        parameters[key] = _parse_value(key, text, declared[key].default)
    return parameters


def _announce(folder: Path) -> None:
    """Print the run's warnings, and where its results are."""
    if (folder / RECORD).exists():
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        for warning in record["warnings"]:
            print(f"wqlab: warning: {warning}", file=sys.stderr)

    advice = ": open report.html" if (folder / "report.html").exists() else ""
    print(f"The results are in {folder}{advice}")


def _restore(folder: Path, is_new: bool) -> None:
    """Leave the folder absent or empty, as it was, so that the corrected command can use it."""
    if is_new:
        shutil.rmtree(folder)
        return
    for entry in folder.glob("[!.]*"):  # hidden files may have been there before
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink()


def find_notebook(name: str) -> Path:
    """Return the notebook at this path, or else the one of this name.

    A notebook of the user's workspace takes the place of wqlab's own.
    """
    if name.endswith(".ipynb") and Path(name).is_file():
        return Path(name)

    known: dict[str, Path] = {}
    for root in filter(None, (bundled(), workspace())):
        for pattern in ("*.ipynb", "your_data/*.ipynb"):
            known |= {path.stem: path for path in sorted((root / "notebooks").glob(pattern))}

    stem = name.removesuffix(".ipynb")
    if stem not in known:
        raise InputError(f"There is no notebook {name!r}. {suggestion(stem, known)}")
    return known[stem]


def _parse_value(name: str, text: str, default_code: str) -> object:
    """Give the text the type of the parameter's default, so that a label such as 007 stays text.

    A default of `[]` declares a list of labels. Any other list or tuple declares numbers.
    """
    try:
        default = ast.literal_eval(default_code)
    except (ValueError, SyntaxError):
        default = None

    if isinstance(default, str):
        return text
    if isinstance(default, bool):
        return _parse_flag(name, text)
    if default == []:
        return _parse_labels(text)
    if isinstance(default, list | tuple):
        return [_parse_number(name, item) for item in _split_at_commas(text)]
    if default is None and text.lower() == "none":
        return None
    return _parse_number(name, text)


def _parse_flag(name: str, text: str) -> bool:
    if text.lower() not in _TRUE_WORDS + _FALSE_WORDS:
        raise InputError(f"{name} must be true or false, not {text!r}.")
    return text.lower() in _TRUE_WORDS


def _parse_labels(text: str) -> list[str]:
    """Read a JSON list of strings, in which a label may have a comma, or else a plain list."""
    try:
        items = json.loads(text)
    except ValueError:
        items = None
    if isinstance(items, list) and all(isinstance(item, str) for item in items):
        return items
    return _split_at_commas(text)


def _split_at_commas(text: str) -> list[str]:
    """Return the items of a list, which may be written with brackets and quotes or without."""
    items = text.removeprefix("[").removesuffix("]").split(",")
    return [item.strip().strip("'\"") for item in items if item.strip()]


def _parse_number(name: str, text: str) -> float:
    for number_type in (int, float):
        try:
            return number_type(text)
        except ValueError:
            continue
    raise InputError(f"{name} must be a number, with a point for decimals, not {text!r}.")
