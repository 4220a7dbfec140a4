"""The running notebook's parameters, read from the cells that it has executed."""

import ast
from collections.abc import Collection
from typing import Any

from wqlab._core._errors import InputError, suggestion
from wqlab.report._notebook import running_shell

_INJECTED_HEADER = "# Parameters"  # how papermill begins the cell that it adds


def notebook_parameters() -> dict[str, Any]:
    """Return the notebook's parameters and their values, for a run's record.

    The parameters are the variables of the latest cell that sets `output_dir`. A script has none.
    """
    shell = running_shell()
    if shell is None:
        return {}

    names_by_cell = [_assigned_names(cell) for cell in _executed_cells() if not _is_injected(cell)]
    declared = next((names for names in reversed(names_by_cell) if "output_dir" in names), [])
    if declared:
        refuse_misspelt_parameters(declared)
    return {name: shell.user_ns[name] for name in declared if name in shell.user_ns}


def refuse_misspelt_parameters(known: Collection[str]) -> None:
    """Refuse an injected parameter that is neither known nor set by any other cell.

    papermill only warns of one, and then runs with the default.
    """
    allowed = set(known)
    injected = []
    for cell in _executed_cells():
        if _is_injected(cell):
            injected += _assigned_names(cell)
        else:
            allowed.update(_assigned_names(cell))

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
    return cell.partition("\n")[0] == _INJECTED_HEADER


def _assigned_names(cell: str) -> list[str]:
    """Return the names that a cell assigns to at its top level, with or without annotations."""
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
