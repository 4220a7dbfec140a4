"""The script that runs a notebook's cells, in a process of its own.

It is IPython's shell, as a Jupyter kernel is, without the sockets and the services that a person at
a keyboard needs. It reads one line of JSON, the list of the cells' sources, and writes a line of
JSON for each thing that happens. The `type` of such a message is one of these:

    stream, display_data, execute_result, error    an output, with the notebook format's fields
    update_display_data, clear_output              a change to earlier outputs, as in Jupyter
    next_cell                                      the next cell has begun
    finished                                       no more will run; it has the notebook's metadata

The script imports nothing of wqlab, which the cells find as they would in Jupyter.
"""

import base64
import gc
import io
import json
import os
import platform
import signal
import sys
import sysconfig
import tempfile
import threading
import time
from pathlib import Path
from typing import Any, TypeAlias

from IPython.core.displayhook import DisplayHook
from IPython.core.displaypub import DisplayPublisher
from IPython.core.error import UsageError
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

MimeBundle: TypeAlias = dict[str, Any]  # the forms of one output, by MIME type

_DESCRIPTORS = {"stdout": 1, "stderr": 2}
_POLL_SECONDS = 0.2
# At its default of 700, the garbage collector searches the libraries again and again as they load.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


class MessageChannel:
    """The pipe to the command, which takes over this process's standard output and error.

    What C libraries and worker processes print goes to files, and from there into messages.
    """

    def __init__(self, scratch: Path) -> None:
        self._pipe = os.fdopen(os.dup(_DESCRIPTORS["stdout"]), "w", encoding="ascii")
        self._lock = threading.RLock()
        self._printed = {}
        for name, descriptor in _DESCRIPTORS.items():
            path = scratch / name
            with path.open("ab") as file:
                os.dup2(file.fileno(), descriptor)
            self._printed[name] = path.open(encoding="utf-8", errors="replace", newline="")

    def send(self, message_type: str, **fields: Any) -> None:
        """Send a message, after anything that was printed before it."""
        with self._lock:
            self.send_printed()
            self._write(type=message_type, **fields)

    def send_printed(self) -> None:
        """Send whatever has reached the files since the last time."""
        with self._lock:
            for name, file in self._printed.items():
                text = file.read()
                if text:
                    self._write(type="stream", name=name, text=text)

    def leave_to_parent(self) -> None:
        """Make a forked worker print to the files. An open pipe would hide its parent's death."""
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), self._pipe.fileno())
        self._printed = {}
        self._lock = threading.RLock()
        sys.stdout = sys.__stdout__
        sys.stderr = sys.__stderr__

    def _write(self, **message: Any) -> None:
        self._pipe.write(json.dumps(message, default=_as_json) + "\n")
        self._pipe.flush()


def _as_json(value: object) -> object:
    """Convert what JSON cannot hold: pictures given as bytes, and NumPy's numbers."""
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return value.tolist() if hasattr(value, "tolist") else str(value)


class CellStream(io.TextIOBase):
    """The cells' `sys.stdout` or `sys.stderr`."""

    encoding = "utf-8"

    def __init__(self, name: str, channel: MessageChannel) -> None:
        self.name = name
        self._channel = channel

    def write(self, text: str) -> int:
        """Send the text as a message."""
        if not isinstance(text, str):
            raise TypeError(f"write() argument must be str, not {type(text).__name__}")
        if text:
            self._channel.send("stream", name=self.name, text=text)
        return len(text)

    def writable(self) -> bool:
        """Say that the stream can be written to."""
        return True

    def fileno(self) -> int:
        """Return the descriptor, through which C libraries write to the channel's files."""
        return _DESCRIPTORS[self.name]


class Publisher(DisplayPublisher):
    """Sends what is given to `display`."""

    shell: "Shell"

    def publish(
        self,
        data: MimeBundle,
        metadata: MimeBundle | None = None,
        source: object = None,
        *,
        transient: dict[str, Any] | None = None,
        update: bool = False,
        **options: Any,
    ) -> None:
        """Send a new display, or a change to an earlier one."""
        kind = "update_display_data" if update else "display_data"
        display_id = (transient or {}).get("display_id")
        self.shell.channel.send(kind, data=data, metadata=metadata or {}, display_id=display_id)

    def clear_output(self, wait: bool = False) -> None:
        """Clear the cell's outputs now, or with `wait`, when the next one comes."""
        self.shell.channel.send("clear_output", wait=wait)


class ResultHook(DisplayHook):
    """Sends the value of a cell's last expression."""

    shell: "Shell"

    def write_output_prompt(self) -> None:
        """Write no prompt, since the notebook draws its own."""

    def write_format_data(self, format_dict: MimeBundle, md_dict: MimeBundle | None = None) -> None:
        """Send the value, in every form that IPython has for it."""
        self.shell.channel.send("execute_result", data=format_dict, metadata=md_dict or {})


class Shell(InteractiveShell):
    """Sends errors, and has no windows."""

    channel: MessageChannel
    has_failed = False
    kernel = None  # pandas lays out its tables for a terminal unless there is such an attribute

    def enable_gui(self, gui: str | None = None) -> None:
        """Start no event loop, since inline figures need none."""

    def ask_exit(self) -> None:
        """End the notebook at `exit()`."""
        raise SystemExit

    def show_usage_error(self, exc: UsageError) -> None:
        """Treat a misused magic as an error of its cell."""
        self._showtraceback(UsageError, exc, [f"UsageError: {exc}"])

    def _showtraceback(self, etype: type, evalue: object, stb: list[str]) -> None:
        self.has_failed = True
        self.channel.send("error", ename=etype.__name__, evalue=str(evalue), traceback=stb)


def _start_shell(channel: MessageChannel, scratch: Path) -> Shell:
    config = Config()
    config.HistoryManager.enabled = False  # its database; `In` is still kept
    shell = Shell.instance(
        config=config,
        ipython_dir=str(scratch),
        display_pub_class=Publisher,
        displayhook_class=ResultHook,
        display_page=True,
        separate_out="",
        separate_out2="",
    )
    shell.channel = channel
    return shell


def _watch(channel: MessageChannel, command_id: int) -> None:
    """Pass on what workers print while a cell runs, and stop them all if the command is killed."""
    try:
        while os.getppid() == command_id:
            channel.send_printed()
            time.sleep(_POLL_SECONDS)
    finally:
        if sys.platform != "win32":
            os.killpg(os.getpid(), signal.SIGTERM)


def _metadata() -> dict[str, Any]:
    """Return the notebook's record of the run: the language, and the widgets' last state."""
    metadata: dict[str, Any] = {
        "language_info": {"name": "python", "version": platform.python_version()}
    }
    if "ipywidgets" in sys.modules:
        state = sys.modules["ipywidgets"].Widget.get_manager_state(drop_defaults=True)
        metadata["widgets"] = {"application/vnd.jupyter.widget-state+json": state}
    return metadata


def main() -> None:
    """Run the cells that arrive on standard input, and stop at the first that fails."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    scratch = Path(tempfile.mkdtemp())  # inside a folder that the command removes
    channel = MessageChannel(scratch)
    threading.Thread(target=_watch, args=(channel, os.getppid()), daemon=True).start()
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=channel.leave_to_parent)
    sys.stdout = CellStream("stdout", channel)
    sys.stderr = CellStream("stderr", channel)

    # As in Jupyter, modules of the current folder come after Python's own, and before packages.
    packages = sysconfig.get_path("purelib")
    sys.path.insert(sys.path.index(packages) if packages in sys.path else len(sys.path), "")

    sources = json.loads(sys.stdin.readline())
    shell = _start_shell(channel, scratch)
    for source in sources:
        channel.send("next_cell")
        shell.run_cell(source, store_history=True)
        if shell.has_failed:
            break
    channel.send("finished", metadata=_metadata())
    gc.freeze()  # or Python searches all the libraries for garbage several times, as it exits


if __name__ == "__main__":
    main()
