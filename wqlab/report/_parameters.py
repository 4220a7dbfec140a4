"""The running notebook's parameters, read from the cells that it has executed."""

import ast
from collections.abc import Collection
from typing import Any

from wqlab._core._errors import InputError, suggestion
from wqlab.report._notebook import running_shell

_INJECTED = "# Parameters"  # how papermill begins the cell that it adds


def notebook_parameters() -> dict[str, Any]:
    """Return the values of the variables of the latest cell that sets `output_dir`, for a run's record."""
    shell = running_shell()
    if shell is None:
        return {}
    written = [_assigned(cell) for cell in _executed_cells() if not _is_injected(cell)]
    declared = next((names for names in reversed(written) if "output_dir" in names), [])
    if declared:
        refuse_misspelt_parameters(declared)
    return {name: shell.user_ns[name] for name in declared if name in shell.user_ns}


def refuse_misspelt_parameters(known: Collection[str]) -> None:
    """Refuse an injected parameter that is neither known nor set by any of the notebook's own cells.

    papermill only warns of one, and then runs with the default.
    """
    cells = _executed_cells()
    allowed = {*known}
    injected = []
    for cell in cells:
        if _is_injected(cell):
            injected += _assigned(cell)
        else:
            allowed.update(_assigned(cell))

    misspelt = [
        name for name in injected if name not in allowed and not name.startswith("PAPERMILL_")
    ]
    if misspelt:
        raise InputError(
            f"This notebook has no parameter {misspelt[0]!r}. {suggestion(misspelt[0], known)}"
        )


def _executed_cells() -> list[str]:
    shell = running_shell()
    return shell.user_ns.get("In", []) if shell else []


def _is_injected(cell: str) -> bool:
    return cell.partition("\n")[0] == _INJECTED


def _assigned(cell: str) -> list[str]:
    """Return the names to which a cell's top-level statements assign, with or without annotations."""
    try:
        statements = ast.parse(cell).body
    except SyntaxError:
        return []
    targets: list[ast.expr] = []
    for statement in statements:
        if isinstance(statement, ast.Assign):
            targets += statement.targets
        elif isinstance(statement, ast.AnnAssign):
            targets.append(statement.target)
    return [target.id for target in targets if isinstance(target, ast.Name)]
