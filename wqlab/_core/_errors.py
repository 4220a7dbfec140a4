"""The one error and the one warning that wqlab gives its users.

`warn` passes a warning to Python's `warnings` module, and to any listeners, such as the result that
is being computed. Three context managers change who hears of the warnings in their block:

============  ===========  ===================  ======
Manager       The block    Enclosing listeners  Python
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
    """An input cannot be used.

    The message says where the fault is, such as a parameter or a file's row and column, and how to
    mend it. This is a `ValueError`.
    """

    __module__ = "wqlab"


class ModelWarning(UserWarning):
    """A result was computed, but there is something to know before trusting it.

    Python's warning filters decide whether it is printed. Whatever they say, the result keeps the
    message in its `warnings`.
    """

    __module__ = "wqlab"


@dataclass(frozen=True)
class _Audience:
    """Who hears of a warning: the listeners, and Python itself unless it `is_muted`."""

    listeners: tuple[Callable[[Text], None], ...] = ()
    is_muted: bool = False


_audience = ContextVar("audience", default=_Audience())  # noqa: B039 (it is frozen)


def warn(message: str) -> None:
    """Record a warning for the result being computed, and issue it as a `ModelWarning`.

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
    """Add earlier warnings to the result being computed, without issuing them again."""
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


def listing(names: Iterable[object], limit: int = 8) -> str:
    """List the first few names for a message, and count the rest.

    >>> listing("ABCDE", limit=3)
    'A, B, C and 2 more'
    """
    words = [str(name) for name in names]
    text = ", ".join(words[:limit])
    if len(words) > limit:
        text += f" and {len(words) - limit:,} more"
    return text


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name closest to a wrong one, or else the choices."""
    by_folded_case = {choice.casefold(): choice for choice in known}
    closest = get_close_matches(name.casefold(), by_folded_case, n=1)
    if closest:
        return f"Did you mean {by_folded_case[closest[0]]!r}?"
    return f"Choose from: {listing(by_folded_case.values(), 20)}."
