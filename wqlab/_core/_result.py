"""Results that carry their warnings."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import wraps
from typing import ParamSpec, TypeVar

import pandas as pd

from wqlab._core._display import Displayed
from wqlab._core._errors import collected, record
from wqlab._core._text import Text

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True, repr=False, eq=False)
class Result(Displayed):
    """What a public function returns.

    Attributes
    ----------
    warnings : tuple of str
        The messages that bear on this result, its inputs' among them. They are here whatever
        Python's warning filters say.
    """

    warnings: tuple[Text, ...] = field(default=(), kw_only=True, compare=False)


def warnings_of(value: object) -> tuple[Text, ...]:
    """Return the warnings of a result, or those in a table's `attrs`. Anything else has none."""
    if isinstance(value, Result):
        return value.warnings
    if isinstance(value, pd.DataFrame | pd.Series):
        return tuple(value.attrs.get("warnings", ()))
    return ()


def carries_warnings(function: Callable[P, T]) -> Callable[P, T]:
    """Give a function's result the warnings of its arguments, and those issued while it ran.

    A `Result` has them as `warnings`, and a DataFrame or a Series as `attrs["warnings"]`.
    """

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        arguments = (*args, *kwargs.values())
        with collected() as messages:
            for argument in arguments:
                record(warnings_of(argument))
            result = function(*args, **kwargs)
            record(warnings_of(result))

        if tuple(messages) == warnings_of(result):
            return result
        if any(result is argument for argument in arguments):
            result = copy(result)  # the caller's own object must not change
        if isinstance(result, Result):
            object.__setattr__(result, "warnings", tuple(messages))
        elif isinstance(result, pd.DataFrame | pd.Series):
            result.attrs["warnings"] = tuple(messages)
        return result

    return wrapper
