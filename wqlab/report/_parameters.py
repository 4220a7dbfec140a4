"""The running notebook's parameters, read from the cells that it has executed."""

import ast
from typing import Any

from wqlab._core._errors import InputError, suggestion
from wqlab.report._notebook import running_shell

_INJECTED = "# Parameters"  # how papermill begins the cell that it adds


def notebook_parameters() -> dict[str, Any]:
    """Those of the cell that sets `output_dir`. papermill only warns of a misspelt one, so it is refused here."""
    shell = running_shell()
    cells = shell.user_ns.get("In", []) if shell else []
    own = [_assigned(cell) for cell in reversed(cells) if not cell.startswith(_INJECTED)]
    declared = next((names for names in own if "output_dir" in names), [])
    for name in (name for cell in cells if declared and cell.startswith(_INJECTED) for name in _assigned(cell)):
        if name not in declared and not name.startswith("PAPERMILL_"):
            raise InputError(f"This notebook has no parameter {name!r}. {suggestion(name, declared)}")
    return {name: shell.user_ns[name] for name in declared if name in shell.user_ns} if shell else {}


def _assigned(cell: str) -> list[str]:
    try:
        statements = ast.parse(cell).body
    except SyntaxError:
        return []
    return [
        t.id for line in statements if isinstance(line, ast.Assign) for t in line.targets if isinstance(t, ast.Name)
    ]
