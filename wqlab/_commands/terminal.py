"""What the terminal shows while a notebook runs."""

import shutil
import sys

from wqlab._commands.outputs import Message
from wqlab._core._jit import NOTICE


class Terminal:
    """Passes on the notice of compilation, once.

    If a person is watching, it also keeps one line up to date with the cell's number and its
    progress bar.
    """

    def __init__(self, name: str, cell_count: int) -> None:
        self._name = name
        self._cell_count = cell_count
        self._cell_number = 0
        self._has_given_notice = False
        self._status = ""

    def show(self, message: Message) -> None:
        """Show whatever in this message concerns the person who waits."""
        if message["type"] == "next_cell":
            self._cell_number += 1
            self._show_progress("")
        elif message["type"] == "stream" and message["name"] == "stderr":
            text = message["text"]
            if text.startswith("\r"):
                self._show_progress(text.rpartition("\r")[2].strip())
            if NOTICE in text:
                self._show_notice()

    def close(self) -> None:
        """Erase the line of progress."""
        self._replace_status("")

    def _show_progress(self, bar: str) -> None:
        self._replace_status(f"{self._name}: cell {self._cell_number} of {self._cell_count}  {bar}")

    def _show_notice(self) -> None:
        if self._has_given_notice:  # each worker gives its own
            return
        self._has_given_notice = True
        self._replace_status("")
        print(NOTICE, end="", file=sys.stderr, flush=True)
        self._show_progress("")

    def _replace_status(self, status: str) -> None:
        if not sys.stderr.isatty():
            return
        status = status[: shutil.get_terminal_size().columns - 1]  # a wrapped line cannot be erased
        erased = " " * len(self._status)
        print(f"\r{erased}\r{status}", end="", file=sys.stderr, flush=True)
        self._status = status
