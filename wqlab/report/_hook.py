"""Brings each `ModelWarning` of a user's program into its report, through Python's `warnings`."""

import warnings
from collections.abc import Callable
from typing import Any

from wqlab._core._errors import ModelWarning


class WarningHook:
    """Hands each `ModelWarning` to a listener in place of printing it, until it is removed.

    It overrides the filters that would hide a warning, such as `PYTHONWARNINGS=ignore` or Python's
    default of once for each place. It leaves in force a filter that makes the warning an error,
    and any that the program sets afterwards, as it does to silence a side calculation.
    """

    def __init__(self, listener: Callable[[str], None]) -> None:
        self._listener: Callable[[str], None] | None = listener
        self._previous: Callable[..., None] = warnings.showwarning
        self._filter = ("always", None, ModelWarning, None, 0)
        warnings.showwarning = self
        if not _may_be_error():
            _set_filters([self._filter, *warnings.filters])

    def __call__(
        self, message: Warning | str, category: type[Warning], *where: Any, **options: Any
    ) -> None:
        """Take the place of `warnings.showwarning`."""
        if self._listener and issubclass(category, ModelWarning):
            self._listener(str(message))
        else:
            self._previous(message, category, *where, **options)

    def remove(self) -> None:
        """Put back what was there. Reports may finish in any order."""
        self._listener = None
        _set_filters([entry for entry in warnings.filters if entry is not self._filter])
        self._unchain()

    def _unchain(self) -> None:
        # Under a later hook, this one passes warnings on until that one is removed too.
        if self._listener is None and warnings.showwarning is self:
            warnings.showwarning = self._previous
            if isinstance(self._previous, WarningHook):
                WarningHook._unchain(self._previous)


def _may_be_error() -> bool:
    """Tell whether the filters raise some `ModelWarning` as an error."""
    for action, message, category, module, _ in warnings.filters:
        if issubclass(ModelWarning, category):
            if action == "error":
                return True
            if message is None and module is None:  # it matches all, so no later filter counts
                return False
    return False


def _set_filters(filters: list[Any]) -> None:
    # Resetting them also makes Python forget which warnings it has shown already.
    warnings.resetwarnings()
    warnings.filters.extend(filters)  # type: ignore[attr-defined]
