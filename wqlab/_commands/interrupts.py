"""Ctrl-C and SIGTERM, which stop a command alike."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def interruptible() -> Iterator[None]:
    """Turn either signal into `KeyboardInterrupt` within the block, so that it can clean up."""
    if threading.current_thread() is not threading.main_thread():  # only it receives signals
        yield
        return
    handlers = {
        number: signal.signal(number, _interrupt) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _interrupt(*_: object) -> None:
    """Raise `KeyboardInterrupt`, unless the first one is still being cleaned up after."""
    if not isinstance(sys.exception(), KeyboardInterrupt):
        raise KeyboardInterrupt
