"""A notebook's file and its parameters, with papermill's tags.

A notebook is plain JSON, and is kept so here. Importing nbformat would take longer than a forecast.
"""

import ast
import json
import math
import re
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from wqlab._core._errors import InputError

Notebook: TypeAlias = dict[str, Any]
Cell: TypeAlias = dict[str, Any]
Output: TypeAlias = dict[str, Any]
MimeBundle: TypeAlias = dict[str, Any]  # the forms of one output, by MIME type

PARAMETERS_TAG = "parameters"
INJECTED_TAG = "injected-parameters"
WIDGET = "application/vnd.jupyter.widget-view+json"  # the MIME type of an output with sliders
_FIRST_MINOR_VERSION_WITH_IDS = 5
_IPYTHON_COMMAND = re.compile(r"^[%!].*", re.MULTILINE)


@dataclass(frozen=True)
class Parameter:
    """An assignment in the parameters cell: the code of its value, and the comment after it."""

    default: str
    help: str


def read_notebook(path: Path) -> Notebook:
    """Return a notebook in format 4, with each cell's source as one string."""
    try:
        notebook = json.loads(path.read_text(encoding="utf-8-sig"))
        if notebook["nbformat"] != 4:
            import nbformat

            notebook = nbformat.read(path, as_version=4)
        for cell in notebook["cells"]:
            cell["source"] = "".join(cell["source"])
            cell.setdefault("metadata", {})
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path} cannot be read as a notebook: {error}") from None
    except (KeyError, TypeError):
        raise InputError(
            f"{path} cannot be read as a notebook: it is JSON of another kind."
        ) from None
    notebook.setdefault("metadata", {})
    return notebook


def write_notebook(notebook: Notebook, path: Path) -> None:
    """Write a notebook as Jupyter lays it out."""
    text = json.dumps(notebook, indent=1, sort_keys=True, ensure_ascii=False)
    # A file name that is not Unicode may have been printed. Its escape is valid JSON.
    path.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def has_tag(cell: Cell, tag: str) -> bool:
    """Tell whether a cell has this tag."""
    return tag in cell["metadata"].get("tags", [])


def declared_parameters(path: Path) -> dict[str, Parameter]:
    """Return the assignments of the cell that is tagged as the parameters, by name."""
    cells = read_notebook(path)["cells"]
    sources = [cell["source"] for cell in cells if has_tag(cell, PARAMETERS_TAG)]
    if not sources:
        return {}
    source = _IPYTHON_COMMAND.sub("", sources[0])
    try:
        statements = ast.parse(source).body
    except SyntaxError as error:
        raise InputError(
            f"Line {error.lineno} of the parameters in {path} is not Python: {error.msg}."
        ) from None

    parameters = {}
    for statement in statements:
        match statement:
            case (
                ast.Assign(targets=[ast.Name(name)], value=value)
                | ast.AnnAssign(target=ast.Name(name), value=ast.expr() as value)
            ):
                default = _on_one_line(source, value)
                parameters[name] = Parameter(default, help=_comment_after(source, statement))
    return parameters


def _on_one_line(source: str, value: ast.expr) -> str:
    code = ast.get_source_segment(source, value) or ""
    return ast.unparse(value) if "\n" in code else code


def _comment_after(source: str, statement: ast.stmt) -> str:
    lines = source.encode().splitlines()  # the parser counts columns in bytes
    last_line = lines[(statement.end_lineno or statement.lineno) - 1]
    rest = last_line[statement.end_col_offset :].decode()
    return rest.partition("#")[2].strip()


def inject_parameters(notebook: Notebook, values: Mapping[str, Any]) -> None:
    """Add a cell that sets `values`, after the parameters. It replaces that of an earlier run."""
    if not values:
        return
    assignments = [f"{name} = {_as_code(value)}\n" for name, value in values.items()]
    source = "# Parameters\n" + "".join(assignments)  # a report finds the cell by this comment
    injected = {"cell_type": "code", "metadata": {"tags": [INJECTED_TAG]}, "source": source}
    if notebook.get("nbformat_minor", 0) >= _FIRST_MINOR_VERSION_WITH_IDS:
        injected["id"] = uuid.uuid4().hex[:8]

    cells = [cell for cell in notebook["cells"] if not has_tag(cell, INJECTED_TAG)]
    tagged = [index for index, cell in enumerate(cells) if has_tag(cell, PARAMETERS_TAG)]
    position = tagged[0] + 1 if tagged else 0
    cells.insert(position, injected)
    notebook["cells"] = cells


def _as_code(value: object) -> str:
    """Return Python code that gives this value."""
    if isinstance(value, list):
        return "[" + ", ".join(map(_as_code, value)) + "]"
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    return repr(value)
