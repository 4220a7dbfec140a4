"""The one error and the one warning that wqlab gives its users.

`warn` tells Python's own machinery, and any listeners. Blocks change who hears:

============  ===========  ===================  ======
Block         The block    Enclosing listeners  Python
============  ===========  ===================  ======
`collected`   in a list    yes                  yes
`diverted`    by a call    yes                  no
`muted`       no           no                   no
============  ===========  ===================  ======
"""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from difflib import get_close_matches
from types import FrameType

from wqlab._core._text import Text


class InputError(ValueError):
    """An input cannot be used. The message names the place and the cure."""

    __module__ = "wqlab"


class ModelWarning(UserWarning):
    """A result was computed, but there is something to know before trusting it."""

    __module__ = "wqlab"


@dataclass(frozen=True)
class _Audience:
    """Who hears of a warning: those who are listening, and Python itself unless it `is_muted`."""

    listeners: tuple[Callable[[Text], None], ...] = ()
    is_muted: bool = False


_audience = ContextVar("audience", default=_Audience())  # noqa: B039 (it is frozen)


def warn(message: str) -> None:
    """Record a warning for the result in hand, and issue it as a `ModelWarning`.

    Python's filters decide only whether it is printed. Give any quantity through `sentence`.
    """
    text = Text(message)
    record([text])
    if _audience.get().is_muted:
        return

    # Point at the user's line, however deep in the package the warning arose.
    level = 1
    frame: FrameType | None = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("wqlab."):
        frame = frame.f_back
        level += 1
    warnings.warn(text, ModelWarning, stacklevel=level)


def record(messages: Iterable[Text]) -> None:
    """Add warnings that were issued earlier to the result in hand, without issuing them again."""
    for message in messages:
        for listener in _audience.get().listeners:
            listener(message)


@contextmanager
def collected() -> Iterator[list[Text]]:
    """Gather the warnings of a block, each once. Any enclosing block gathers them too."""
    messages: list[Text] = []

    def collect(message: Text) -> None:
        if message not in messages:
            messages.append(message)

    outer = _audience.get()
    with _heard_by(replace(outer, listeners=(*outer.listeners, collect))):
        yield messages


@contextmanager
def diverted(listener: Callable[[Text], None]) -> Iterator[None]:
    """Hand a block's warnings to a listener as they come, and do not issue them through Python.

    Any enclosing block still gathers them. The listener may hear a message more than once.
    """
    with _heard_by(_Audience((*_audience.get().listeners, listener), is_muted=True)):
        yield


@contextmanager
def muted() -> Iterator[None]:
    """Keep a side calculation's warnings from the user, and from the enclosing result."""
    with _heard_by(_Audience(is_muted=True)):
        yield


@contextmanager
def _heard_by(audience: _Audience) -> Iterator[None]:
    token = _audience.set(audience)
    try:
        yield
    finally:
        _audience.reset(token)


def listing(names: Iterable[object], most: int = 8) -> str:
    """The first few names, for a message."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, or else the choices."""
    by_folded = {choice.casefold(): choice for choice in known}
    near = get_close_matches(name.casefold(), by_folded, n=1)
    return (
        f"Did you mean {by_folded[near[0]]!r}?"
        if near
        else f"Choose from: {listing(by_folded.values(), 20)}."
    )
