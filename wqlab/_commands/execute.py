"""Run a notebook's cells in a child process, and keep the executed copy and its HTML.

This process only listens. So it can stop the child at once, even inside compiled code, it outlives
a child that runs out of memory, and whatever the cells do to Python's state ends with the child.
"""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from wqlab._commands.notebook import Output, inject_parameters, read_notebook, write_notebook
from wqlab._commands.outputs import Message, Recorder
from wqlab._commands.terminal import Terminal
from wqlab._core._errors import InputError
from wqlab._core._scratch import scratch_folder

_CELL_RUNNER = Path(__file__).with_name("cell_runner.py")
_INLINE_BACKEND = "module://matplotlib_inline.backend_inline"
_EXIT_SECONDS = 5  # for the child to end by itself, after the last cell
_STOP_SECONDS = 1  # for it to obey SIGTERM


class NotebookError(RuntimeError):
    """A cell failed for a reason other than bad input."""


def execute(path: Path, parameters: Mapping[str, Any], folder: Path) -> None:
    """Run a notebook into the empty `folder`, and leave the executed copy and its HTML there."""
    notebook = read_notebook(path)
    inject_parameters(notebook, parameters)
    recorder = Recorder(notebook)
    executed = folder / path.name

    with scratch_folder() as scratch, _start_child(scratch) as child:
        _send(child, [cell["source"] for cell in recorder.cells])

        # Its libraries load while the child is already at work.
        from wqlab._commands.notebook_html import notebook_html

        with closing(Terminal(path.stem, len(recorder.cells))) as terminal:
            for message in _messages(child):
                terminal.show(message)
                recorder.record(message)
                if recorder.is_finished:
                    break

        write_notebook(notebook, executed)
        if not recorder.is_finished:
            raise NotebookError(
                f"Python died while running {path.name}, perhaps for lack of memory."
            )
        if recorder.error is not None and not _is_clean_exit(recorder.error):
            _await_exit(child)
            raise _exception(recorder.error, executed)

        page = notebook_html(notebook, path.stem)
        executed.with_suffix(".html").write_text(page, encoding="utf-8", errors="replace")
        _await_exit(child)


def _is_clean_exit(error: Output) -> bool:
    """Tell whether a cell ended the notebook early on purpose, with `sys.exit()`."""
    return error["ename"] == "SystemExit" and error["evalue"] in ("", "0")


def _exception(error: Output, executed: Path) -> Exception:
    """Return the exception that stands, in this process, for a cell's error."""
    if error["ename"].endswith(("InputError", "CapError")):
        return InputError(error["evalue"])
    return NotebookError(f"{error['ename']}: {error['evalue']}\nThe traceback is in {executed}")


@contextmanager
def _start_child(scratch: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Start the child, with its temporary files in `scratch`, so that a kill leaves none."""
    environment = os.environ | {"TMPDIR": str(scratch), "JOBLIB_TEMP_FOLDER": str(scratch)}
    environment["MPLBACKEND"] = os.environ.get("MPLBACKEND") or _INLINE_BACKEND
    with subprocess.Popen(
        [sys.executable, "-P", _CELL_RUNNER],  # -P keeps the script's neighbours off its path
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        start_new_session=True,  # so that one signal reaches its workers too
    ) as child:
        try:
            yield child
        finally:
            _stop(child)


def _send(child: subprocess.Popen[bytes], sources: list[str]) -> None:
    assert child.stdin is not None
    with suppress(BrokenPipeError), child.stdin as pipe:  # a dead child is noticed by its silence
        pipe.write(json.dumps(sources).encode() + b"\n")
    child.stdin = None


def _messages(child: subprocess.Popen[bytes]) -> Iterator[Message]:
    assert child.stdout is not None
    for line in child.stdout:
        # Python's own start may print something, and a child that dies may leave half a line.
        if line.startswith(b'{"type"') and line.endswith(b"\n"):
            yield json.loads(line)


def _await_exit(child: subprocess.Popen[bytes]) -> None:
    """Give the child a short time to close its files. A stray thread could keep it for ever."""
    with suppress(subprocess.TimeoutExpired):
        child.communicate(timeout=_EXIT_SECONDS)


def _stop(child: subprocess.Popen[bytes]) -> None:
    """End the child and its workers.

    SIGTERM comes first, since joblib's resource tracker survives that signal, and can then free the
    workers' semaphores.
    """
    if sys.platform == "win32":
        child.kill()
        return
    with suppress(ProcessLookupError, PermissionError):  # all have ended; macOS gives the second
        os.killpg(child.pid, signal.SIGTERM)
        try:
            child.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            os.killpg(child.pid, signal.SIGKILL)
