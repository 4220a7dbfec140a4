"""Run a notebook through papermill, on the kernel of the environment that holds wqlab."""

import logging
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbconvert import HTMLExporter

from wqlab._errors import InputError


class NotebookError(RuntimeError):
    """A cell failed for a reason other than bad input."""


class OwnKernelManager(AsyncKernelManager):
    """Ignores installed kernels: one named python3 may belong to any environment."""

    @property
    def kernel_spec(self) -> KernelSpec:
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", "--log-level=ERROR"]
        return KernelSpec(argv=argv, display_name="wqlab", language="python")


def execute(notebook: Path, parameters: Mapping[str, Any], folder: Path) -> None:
    """Run `notebook` into the empty `folder`, and leave the executed copy and its HTML there too."""
    running = folder / f".{notebook.name}"  # hidden while the notebook expects an empty folder
    executed = folder / notebook.name
    logging.getLogger("papermill").setLevel(logging.ERROR)
    try:
        result = papermill.execute_notebook(
            notebook,
            running,
            parameters=dict(parameters),
            kernel_name="python3",
            kernel_manager_class=OwnKernelManager,
            progress_bar={"desc": notebook.stem, "leave": False} if sys.stderr.isatty() else False,
            request_save_on_cell_execute=False,
            shutdown_kernel="graceful",
        )
    except papermill.PapermillExecutionError as error:
        if error.ename == "InputError":
            raise InputError(error.evalue) from None
        raise NotebookError(f"{error.ename}: {error.evalue}\nThe traceback is in {executed}") from None
    finally:
        if running.exists():
            shutil.move(running, executed)
    for cell in result.cells:  # progress bars mean nothing afterwards
        if "outputs" in cell:
            cell.outputs = [out for out in cell.outputs if not out.get("text", "").startswith("\r")]
    logging.getLogger("traitlets").setLevel(logging.ERROR)
    executed.with_suffix(".html").write_text(HTMLExporter().from_notebook_node(result)[0], encoding="utf-8")
