"""Scratch folders that go away, even when a worker is killed in the middle of a job."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
_parent: ContextVar[Path | None] = ContextVar("parent", default=None)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Create a temporary folder, and remove it after the block."""
    with tempfile.TemporaryDirectory(
        prefix="wqlab-", dir=_parent.get(), ignore_cleanup_errors=True
    ) as name:
        yield Path(name)


def call_within(parent: Path, function: Callable[..., T], *arguments: Any) -> T:
    """Call a function whose scratch folders go inside `parent`, which the caller will remove.

    A worker on another machine cannot see `parent`, and uses that machine's temporary folder.
    """
    token = _parent.set(parent if parent.is_dir() else None)
    try:
        return function(*arguments)
    finally:
        _parent.reset(token)
