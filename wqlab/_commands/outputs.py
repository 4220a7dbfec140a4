"""Put the messages of `cell_runner.py` into a notebook's cells, as Jupyter would."""

from collections import defaultdict
from typing import Any, TypeAlias

from wqlab._commands.notebook import Cell, MimeBundle, Notebook, Output, has_tag
from wqlab._core._jit import NOTICE

Message: TypeAlias = dict[str, Any]


class Recorder:
    """Clears a notebook's outputs, and fills them in again as its cells run.

    Attributes
    ----------
    cells : list of Cell
        Those that are to run, in order.
    error : Output or None
        The first error, if there was one.
    is_finished : bool
        Whether the child process has said that no more cells will run.
    """

    def __init__(self, notebook: Notebook) -> None:
        self._notebook = notebook
        code_cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
        for cell in code_cells:
            cell.update(outputs=[], execution_count=None)
        notebook["metadata"].pop("widgets", None)

        self.cells = [
            cell
            for cell in code_cells
            if cell["source"].strip() and not has_tag(cell, "skip-execution")
        ]
        self.error: Output | None = None
        self.is_finished = False
        # Until the first cell begins, a stand-in takes whatever is printed.
        self._cell: Cell = {"outputs": [], "execution_count": 0}
        self._displays: dict[str, list[Output]] = defaultdict(list)
        self._must_clear = False

    def record(self, message: Message) -> None:
        """Apply one message to the notebook."""
        fields = dict(message)
        match fields.pop("type"):
            case "next_cell":
                self._begin_next_cell()
            case "finished":
                self._notebook["metadata"].update(fields["metadata"])
                self.is_finished = True
            case "clear_output":
                self._must_clear = True
                if not fields["wait"]:
                    self._outputs()
            case "stream":
                self._add_text(**fields)
            case "update_display_data":
                self._update_display(**fields)
            case "display_data":
                self._add_display(**fields)
            case "execute_result":
                count = self._cell["execution_count"]
                self._outputs().append(
                    {"output_type": "execute_result", "execution_count": count, **fields}
                )
            case "error":
                self._outputs().append({"output_type": "error", **fields})
                self.error = self.error or fields

    def _begin_next_cell(self) -> None:
        cells_run = self._cell["execution_count"]
        self._cell = self.cells[cells_run]
        self._cell["execution_count"] = cells_run + 1
        self._must_clear = False

    def _outputs(self) -> list[Output]:
        """Return the running cell's outputs, once any request to clear them has been met."""
        if self._must_clear:
            self._cell["outputs"].clear()
            self._must_clear = False
        return self._cell["outputs"]

    def _add_text(self, name: str, text: str) -> None:
        """Add printed text as a list of pieces, which saves joining them one by one."""
        text = text.replace(NOTICE, "")  # it is about this machine, and no part of the results
        if not text:
            return
        outputs = self._outputs()
        if not outputs or outputs[-1].get("name") != name:
            outputs.append({"output_type": "stream", "name": name, "text": []})
        outputs[-1]["text"].append(text)

    def _add_display(self, data: MimeBundle, metadata: MimeBundle, display_id: str | None) -> None:
        output = {"output_type": "display_data", "data": data, "metadata": metadata}
        self._outputs().append(output)
        if display_id is not None:
            self._displays[display_id].append(output)

    def _update_display(self, data: MimeBundle, metadata: MimeBundle, display_id: str) -> None:
        for output in self._displays[display_id]:
            output.update(data=data, metadata=metadata)
