"""The one error and the one warning that wqlab gives its users."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from types import FrameType


class InputError(ValueError):
    """An input cannot be used. The message names the place and the cure."""

    __module__ = "wqlab"


class ModelWarning(UserWarning):
    """A result was computed, but there is something to know before trusting it."""

    __module__ = "wqlab"


def warn(message: str) -> None:
    """Issue a `ModelWarning` that points at the user's line, however deep it arose."""
    level = 1
    frame: FrameType | None = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("wqlab."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ModelWarning, stacklevel=level)


def listing(names: Iterable[object], most: int = 8) -> str:
    """The first few names, for a message."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, or else the choices."""
    by_folded = {choice.casefold(): choice for choice in known}
    near = get_close_matches(name.casefold(), by_folded, n=1)
    return f"Did you mean {by_folded[near[0]]!r}?" if near else f"Choose from: {listing(by_folded.values(), 20)}."
