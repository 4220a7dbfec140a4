"""Run a notebook through papermill, on the kernel of the environment that holds wqlab."""

import logging
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbconvert import HTMLExporter

from wqlab._core._errors import InputError
from wqlab._core._scratch import scratch_folder


class NotebookError(RuntimeError):
    """A cell failed for a reason other than bad input."""


def execute(notebook: Path, parameters: Mapping[str, Any], folder: Path) -> None:
    """Run `notebook` into the empty `folder`, and leave the executed copy and its HTML there too."""
    running = folder / f".{notebook.name}"  # hidden while the notebook expects an empty folder
    executed = folder / notebook.name
    logging.getLogger("papermill").setLevel(logging.ERROR)
    try:
        result = _run_cells(notebook, running, parameters)
    except papermill.PapermillExecutionError as error:
        if error.ename.endswith(("InputError", "CapError")):
            raise InputError(error.evalue) from None
        raise NotebookError(f"{error.ename}: {error.evalue}\nThe traceback is in {executed}") from None
    except DeadKernelError:
        raise NotebookError(f"Python died while running {notebook.name}, perhaps for lack of memory.") from None
    finally:
        if running.exists():
            shutil.move(running, executed)
    for cell in result.cells:  # progress bars mean nothing afterwards
        if "outputs" in cell:
            cell.outputs = [out for out in cell.outputs if not out.get("text", "").startswith("\r")]
    logging.getLogger("traitlets").setLevel(logging.ERROR)
    executed.with_suffix(".html").write_text(HTMLExporter().from_notebook_node(result)[0], encoding="utf-8")


@contextmanager
def _signals_restored() -> Iterator[None]:
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _run_cells(notebook: Path, executed: Path, parameters: Mapping[str, Any]) -> Any:
    """The kernel gets a scratch folder that is removed here, so it leaves nothing even if it is killed."""
    stopped: list[bool] = []
    with _signals_restored(), scratch_folder() as scratch:

        class Manager(AsyncKernelManager):
            @property
            def kernel_spec(self) -> KernelSpec:
                """Not an installed kernel: one named python3 may belong to any environment."""
                argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", "--log-level=ERROR"]
                env = {"TMPDIR": str(scratch), "JOBLIB_TEMP_FOLDER": str(scratch)}
                return KernelSpec(argv=argv, env=env, display_name="wqlab", language="python")

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                """Cells' errors go to the notebook. What the process itself prints is noise, as when it is stopped."""
                await super().start_kernel(**options | {"stderr": subprocess.DEVNULL})

        def stop(*_: object) -> None:
            if stopped:  # a second signal must not cut the cleaning up short
                return
            stopped.append(True)
            logging.getLogger("asyncio").setLevel(logging.CRITICAL)  # it would report the abandoned cell
            raise KeyboardInterrupt

        def take_signals(**_: object) -> None:
            """nbclient's own handlers would turn Ctrl-C into a dead kernel and a page of traceback."""
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, stop)

        result = papermill.execute_notebook(
            notebook,
            executed,
            parameters=dict(parameters),
            kernel_name="python3",
            kernel_manager_class=Manager,
            on_notebook_start=take_signals,
            progress_bar={"desc": notebook.stem, "leave": False} if sys.stderr.isatty() else False,
            request_save_on_cell_execute=False,
        )
    if stopped:
        raise KeyboardInterrupt
    return result
