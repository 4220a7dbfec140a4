"""Shows a notebook's results, and keeps them in a folder."""

import base64
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wqlab._core import _checks
from wqlab._core._aliases import PathLike
from wqlab._core._display import Displayed, cell_text, for_page, summary
from wqlab._core._errors import InputError, listing
from wqlab._core._result import warnings_of
from wqlab._core._run_folder import claim_folder, new_run_folder
from wqlab._core._text import Text
from wqlab._io.write import write_csv
from wqlab._plot import _style
from wqlab._plot._picture import map_on
from wqlab.report import _page, _record
from wqlab.report._hook import WarningHook
from wqlab.report._maps import Features, features_of
from wqlab.report._notebook import display
from wqlab.report._page import Block
from wqlab.report._parameters import notebook_parameters
from wqlab.report._scorecard import Scorecard, totals
from wqlab.report._wording import Wording

_SUMMARY_ROWS = 30
_MOST_COLUMNS = 30


class _Number(Text):
    """A number in a report's units. A plain string that it joins stays plain, to be converted too."""

    def __add__(self, other: str) -> Any:
        return Text(self, other) if isinstance(other, Text) else "".join([self, other])

    def __radd__(self, other: str) -> Any:
        return Text(other, self) if isinstance(other, Text) else "".join([other, self])


class Report:
    """A run's output folder. Each method shows something in the notebook and saves it.

    `output_dir` must be new or empty. Left blank, it is a new folder under `runs/`, named after `name`.
    Creating a report also sets wqlab's plot style, and makes every `ModelWarning` part of the report
    until `finish`. Only a warning filter that is set after that can keep one out.
    `parameters`, by default the notebook's own, and the hashes of the `inputs` (files or folders) go into `run.json`.

    With `units` of `"si"` or `"us"`, tables are shown with words for headings and three digits, and all that is shown
    is in those units. Without, tables are shown as they are in the code. CSV and GeoJSON files are always as given.
    With `show=False` the files are written, and nothing is shown.
    """

    def __init__(
        self,
        name: str,
        title: str,
        *,
        output_dir: PathLike = "",
        parameters: Mapping[str, Any] | None = None,
        inputs: Iterable[PathLike] = (),
        units: str | None = None,
        show: bool = True,
    ) -> None:
        system = _checks.choice("units", str(units or "si").lower(), ("si", "us"))
        self._wording = Wording(is_us=system == "us")
        self._is_worded = units is not None
        self._title = title

        inputs = [path for path in inputs if path]
        self._parameters = notebook_parameters() if parameters is None else dict(parameters)
        self._inputs = _record.input_hashes(inputs)
        self._input_names = list(dict.fromkeys(Path(path).name for path in inputs))
        self.folder = claim_folder(output_dir) if output_dir else new_run_folder(name)

        self._blocks: dict[
            str, Block
        ] = {}  # keyed, so that running a cell again replaces what it showed
        self._decision = ""
        self._sure = ""
        self._leading: set[str] = set()  # the keys of the blocks on the first screen
        self._captions: dict[str, str] = {}
        self._warnings: list[Text] = []
        self._is_shown = show
        self._hook: WarningHook | None = None
        self._join_session()

    def number(self, value: float, unit: str = "") -> Text:
        """A number for a sentence, to three digits. With an SI `unit`, it is in the report's units."""
        return _Number(self._wording.amount(value, unit))

    def keep_as_written(self, labels: Iterable[str]) -> None:
        """Names that a change of units must leave alone in sentences, such as "5 km bridge"."""
        self._wording.protect(labels)

    def lead(self, decision: str, sure: str) -> None:
        """Open the page with the decision, how sure it is, and every warning so far."""
        self._decision = decision
        self._sure = sure
        self._leading |= {key for key, block in self._blocks.items() if block.kind == "warning"}
        self._show(
            Block(
                "text", Text(self._wording.sentence(decision), "\n", self._wording.sentence(sure))
            )
        )

    def heading(self, text: str) -> None:
        """Start a section of the HTML page. The notebook has headings of its own."""
        self._blocks[f"heading {text}"] = Block("heading", text)

    def say(self, text: str | Displayed) -> None:
        """Show plain text, or the summary of a result with its warnings."""
        words, table = summary(text) if isinstance(text, Displayed) else (text, None)
        cells, rows_left_out = self._shown(table, _SUMMARY_ROWS)
        key = words if cells is None else f"{words}\n{cells.to_numpy().tolist()}"
        self._add(key, Block("text", words, cells, rows_left_out))
        for message in warnings_of(text):
            self._add_warning(message)

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        caption: str,
        *,
        max_rows: int = 60,
        shown: pd.DataFrame | None = None,
        are_labels: bool = False,
    ) -> None:
        """Save a table as `name`.csv, and show up to `max_rows` of it, or of `shown` in its place.

        If its headings `are_labels` of the user's, they are never reworded.
        """
        file = f"{name}.csv"
        write_csv(table, self.folder / file)
        self._captions[file] = caption
        cells, rows_left_out = self._shown(table if shown is None else shown, max_rows, are_labels)
        self._add(file, Block("table", caption, cells, rows_left_out, file=file))

    def figure(self, name: str, drawn: Figure | Axes, caption: str, *, lead: bool = False) -> None:
        """Show a figure, and save it as `name`.png. One that is to `lead` goes beside the decision."""
        self._picture(
            name, drawn if isinstance(drawn, Figure) else drawn.figure.figure, caption, lead
        )

    def map(
        self,
        name: str,
        drawn: Axes,
        caption: str,
        *,
        lead: bool = False,
        points: pd.DataFrame | None = None,
        lines: pd.DataFrame | None = None,
    ) -> None:
        """As `figure`, for a map of a network or a river. In the page it zooms, and names what is under the pointer.

        If it has coordinates it is saved as `name`.geojson too. `points` and `lines` add values to both, by name.
        """
        record = map_on(drawn)
        if record is None:
            self.figure(name, drawn, caption, lead=lead)
            return

        features = features_of(record, points, lines)
        self._wording.protect([*features.lines.name, *features.points.name])
        file = ""
        if record.frame != "diagram":
            file = f"{name}.geojson"
            (self.folder / file).write_text(features.geojson(), encoding="utf-8")
            self._captions[file] = caption
        self._picture(name, drawn.figure.figure, caption, lead, features, file)

    def finish(self, scorecard: Scorecard | None = None) -> None:
        """Write the scorecard if there is one, `report.html` and `run.json`."""
        if scorecard is not None:
            if scorecard.unscored:
                raise InputError(f"These claims were never scored: {listing(scorecard.unscored)}.")
            rows = scorecard.table
            self.table("scorecard", rows, f"Scorecard: {totals(rows)}.", max_rows=len(rows))
        record = {
            "parameters": self._parameters,
            "inputs": self._inputs,
            "versions": _record.versions(),
        }
        leading = {
            key: block
            for key, block in self._blocks.items()
            if self._decision and key in self._leading
        }
        page = _page.page(
            [block for key, block in self._blocks.items() if key not in leading],
            list(leading.values()),
            self._wording,
            title=self._title,
            inputs=self._input_names,
            decision=self._decision,
            sure=self._sure,
            record=dict(
                zip(
                    ["Parameters", "SHA-256 of each input", "Versions"],
                    record.values(),
                    strict=True,
                )
            ),
        )
        (self.folder / "report.html").write_text(page, encoding="utf-8")
        _record.write_record(
            self.folder,
            title=self._title,
            **record,
            warnings=self._warnings,
            outputs=self._captions,
        )
        if self._hook:
            self._hook.remove()

    def _shown(
        self, table: pd.DataFrame | None, rows: int, are_labels: bool = False
    ) -> tuple[Any, int]:
        """The part of a table that is shown, as text, and how many rows that leaves out."""
        if table is None or not rows:
            return None, 0
        part = table.iloc[:rows, :_MOST_COLUMNS]
        text = (
            self._wording.table(part, are_labels=are_labels)
            if self._is_worded
            else for_page(part).map(cell_text)
        )
        return text, len(table) - len(part)

    def _picture(
        self,
        name: str,
        figure: Figure,
        caption: str,
        lead: bool,
        features: Features | None = None,
        file: str = "",
    ) -> None:
        path = self.folder / f"{name}.png"
        self._wording.relabel(figure)
        figure.savefig(path, metadata={"Software": None})
        _style.close(figure)
        self._captions[path.name] = caption
        if lead:
            self._leading.add(path.name)

        png = base64.b64encode(path.read_bytes()).decode()
        if self._is_shown:
            display({"image/png": png, "text/plain": path.name})
        self._add(path.name, Block("figure", caption, file=file, png=png, features=features))

    def _add(self, key: str, block: Block) -> None:
        self._blocks[key] = block
        self._show(block)

    def _show(self, block: Block) -> None:
        if self._is_shown:
            display(_page.notebook_output(block, self._wording))

    def _join_session(self) -> None:
        """Set wqlab's plot style for the user's own figures, and listen for warnings."""
        matplotlib.rcParams.update(_style.STYLE)
        keep_labels_from_mathjax()
        self._hook = WarningHook(self._add_warning)

    def _add_warning(self, message: str) -> None:
        if message in self._warnings:
            return
        self._warnings.append(Text(message))
        block = Block("warning", "⚠ " + message)
        self._add(block.text, block)


def keep_labels_from_mathjax() -> None:
    """Keep a notebook from typesetting a label such as $x$ in any table that it shows."""
    pd.set_option("display.html.use_mathjax", False)
