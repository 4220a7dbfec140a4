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

_MAX_SUMMARY_ROWS = 30
_MAX_COLUMNS = 30


class _ConvertedNumber(Text):
    """A number that is in a report's units already.

    Joined to a plain string it gives a plain string, unlike other `Text`. So the quantities in that
    string are still found and converted.
    """

    def __add__(self, other: str) -> str:  # type: ignore[override]
        return Text(self, other) if isinstance(other, Text) else "".join([self, other])

    def __radd__(self, other: str) -> str:  # type: ignore[override]
        return Text(other, self) if isinstance(other, Text) else "".join([other, self])


class Report:
    """The output folder of a run. Each method shows something in the notebook, and saves it.

    Add text, tables and figures in the order in which they should be read, and then call `finish`
    to write the HTML page. Adding an item again, as when a cell is run twice, replaces it.

    Creating a report also sets wqlab's plot style, and makes every `ModelWarning` part of the
    report until `finish`. Only a warning filter that is set after that can keep one out.

    Parameters
    ----------
    name : str
        A short name for the run, which begins the name of its folder if there is no `output_dir`.
    title : str
        The title of the page.
    output_dir : PathLike, optional
        The folder to write to, which must be new or empty. By default it is a new folder under
        `runs/`.
    parameters : mapping of str to object, optional
        The settings to record in `run.json` and at the foot of the page. By default they are the
        notebook's: the variables of the latest cell that sets `output_dir`.
    inputs : iterable of PathLike, optional
        The files and folders that the run reads. The SHA-256 of each file is recorded too.
    units : {"si", "us"}, optional
        The units of all that is shown. With either, tables are shown with words for headings and
        with three digits. By default the units are SI, and tables are shown as they are in the
        code. CSV and GeoJSON files always hold the values as given.
    show : bool, default True
        Whether to show each item as it is added. If false, the files are only written.

    Attributes
    ----------
    folder : pathlib.Path
        The folder that is written to.

    Raises
    ------
    InputError
        If `output_dir` is not empty, or an input cannot be read.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> from wqlab.report import Report
    >>> flows = pd.DataFrame({"gauge": ["Mill", "Bridge"], "flow_m3_s": [2.0, 3.5]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report = Report("survey", "Low flows", output_dir=folder, units="us", show=False)
    ...     report.table("flows", flows, "The flow at each gauge.")
    ...     report.finish()
    ...     print(report.number(2.0, "m³/s"))
    ...     print(sorted(path.name for path in report.folder.iterdir()))
    70.6 cfs
    ['flows.csv', 'report.html', 'run.json']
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
        self._rewords_tables = units is not None
        self._title = title

        inputs = [path for path in inputs if path]
        self._parameters = notebook_parameters() if parameters is None else dict(parameters)
        self._input_hashes = _record.input_hashes(inputs)
        self._input_names = list(dict.fromkeys(Path(path).name for path in inputs))
        self.folder = claim_folder(output_dir) if output_dir else new_run_folder(name)

        # Each block has a key, so that running a cell again replaces what it showed.
        self._blocks: dict[str, Block] = {}
        self._leading_keys: set[str] = set()  # of the blocks on the first screen
        self._decision = ""
        self._sure = ""
        self._caption_by_file: dict[str, str] = {}
        self._warnings: list[Text] = []

        self._is_shown = show
        self._hook: WarningHook | None = None
        self._join_session()

    def number(self, value: float, unit: str = "") -> Text:
        """Write a number for a sentence, to three digits and in the report's units.

        Parameters
        ----------
        value : float
            The number, in SI units.
        unit : str, optional
            Its unit as it is shown, such as `"m³/s"`, `"km"` or `"kg/day"`. A unit with no US
            counterpart, such as `"mg/L"`, is kept.

        Returns
        -------
        str
            The number with its unit, such as `"70.6 cfs"`.
        """
        return _ConvertedNumber(self._wording.amount(value, unit))

    def keep_as_written(self, labels: Iterable[str]) -> None:
        """Protect names that look like quantities from being converted to US units.

        Parameters
        ----------
        labels : iterable of str
            The names that sentences and figures must keep as they are, such as `"5 km bridge"`.
        """
        self._wording.protect(labels)

    def lead(self, decision: str, sure: str) -> None:
        """Open the page with the decision, how sure it is, and every warning so far.

        Parameters
        ----------
        decision : str
            What to do, in a few sentences. Each line becomes a paragraph.
        sure : str
            How far the decision can be trusted, such as its interval or its optimality gap.
        """
        self._decision = decision
        self._sure = sure
        for key, block in self._blocks.items():
            if block.kind == "warning":
                self._leading_keys.add(key)

        both = Text(self._wording.sentence(decision), "\n", self._wording.sentence(sure))
        self._show(Block("text", both))

    def heading(self, text: str) -> None:
        """Start a section of the HTML page.

        Nothing is shown in the notebook, which has its Markdown cells for headings.

        Parameters
        ----------
        text : str
            The heading.
        """
        self._blocks[f"heading {text}"] = Block("heading", text)

    def say(self, text: str | Displayed) -> None:
        """Show a paragraph, or the summary of a result with its warnings.

        Parameters
        ----------
        text : str or result
            Plain text, or a result of any study, such as a plan or a forecast.
        """
        words, table = summary(text) if isinstance(text, Displayed) else (text, None)
        cells, rows_left_out = self._cells_to_show(table, _MAX_SUMMARY_ROWS)

        # Two results may have the same words, and differ only in their tables.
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
        """Save a table as a CSV file, and show its first rows.

        Parameters
        ----------
        name : str
            The name of the file, without `.csv`.
        table : pandas.DataFrame
            The table, in SI units. If the report has `units`, a column is converted by the unit
            that ends its name, as in `flow_m3_s`.
        caption : str
            What the table holds.
        max_rows : int, default 60
            The most rows to show. With 0, only the caption and a link to the file are shown. At
            most 30 columns are shown. The file always holds the whole table.
        shown : pandas.DataFrame, optional
            A table to show in place of the one that is saved, such as an excerpt.
        are_labels : bool, default False
            Whether the headings are labels, such as the names of sites. If so, they are never
            reworded, and their columns are never converted.
        """
        file = f"{name}.csv"
        write_csv(table, self.folder / file)
        self._caption_by_file[file] = caption

        if shown is None:
            shown = table
        cells, rows_left_out = self._cells_to_show(shown, max_rows, are_labels=are_labels)
        self._add(file, Block("table", caption, cells, rows_left_out, file=file))

    def figure(self, name: str, drawn: Figure | Axes, caption: str, *, lead: bool = False) -> None:
        """Show a figure, save it as a PNG file, and close it.

        Parameters
        ----------
        name : str
            The name of the file, without `.png`.
        drawn : matplotlib.figure.Figure or matplotlib.axes.Axes
            The figure, or any of its axes, drawn in SI units. For US units, an axis is converted by
            the unit that ends its label, as in "Flow, m³/s".
        caption : str
            What the figure shows.
        lead : bool, default False
            Whether it goes on the page's first screen, beside the decision.
        """
        figure = drawn if isinstance(drawn, Figure) else _whole_figure(drawn)
        self._add_figure(name, figure, caption, lead=lead)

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
        """Show and save the map of a network or a river, as `figure` does.

        In the page, the map zooms, and names what is under the pointer. If it has coordinates, it
        is saved as a GeoJSON file too.

        Parameters
        ----------
        name : str
            The name of the files, without `.png` or `.geojson`.
        drawn : matplotlib.axes.Axes
            The axes on which wqlab drew the map, as the `plot` method of a network or a river
            returns them. Any other axes are added as a plain figure.
        caption : str
            What the map shows.
        lead : bool, default False
            Whether it goes on the page's first screen, beside the decision.
        points : pandas.DataFrame, optional
            More values for the map's points, indexed by their names. They appear under the pointer
            and in the GeoJSON file.
        lines : pandas.DataFrame, optional
            The same for its lines.
        """
        layered_map = map_on(drawn)
        if layered_map is None:
            self.figure(name, drawn, caption, lead=lead)
            return

        features = features_of(layered_map, points, lines)
        self._wording.protect([*features.lines.name, *features.points.name])
        file = ""
        if layered_map.frame != "diagram":
            file = f"{name}.geojson"
            (self.folder / file).write_text(features.geojson(), encoding="utf-8")
            self._caption_by_file[file] = caption

        figure = _whole_figure(drawn)
        self._add_figure(name, figure, caption, lead=lead, features=features, linked_file=file)

    def finish(self, scorecard: Scorecard | None = None) -> None:
        """Write `report.html` and `run.json`, and stop collecting warnings.

        Parameters
        ----------
        scorecard : Scorecard, optional
            A scorecard to end the page with. It is saved as `scorecard.csv` too.

        Raises
        ------
        InputError
            If the scorecard has a claim that was never scored.
        """
        if scorecard is not None:
            self._add_scorecard(scorecard)

        self._write_page()
        _record.write_record(
            self.folder,
            title=self._title,
            parameters=self._parameters,
            inputs=self._input_hashes,
            versions=_record.versions(),
            warnings=self._warnings,
            outputs=self._caption_by_file,
        )
        if self._hook:
            self._hook.remove()

    def _add_scorecard(self, scorecard: Scorecard) -> None:
        if scorecard.unscored:
            raise InputError(f"These claims were never scored: {listing(scorecard.unscored)}.")
        rows = scorecard.table
        self.table("scorecard", rows, f"Scorecard: {totals(rows)}.", max_rows=len(rows))

    def _write_page(self) -> None:
        # Without a decision there is no first screen, and every block stays in its place.
        leading_keys = self._leading_keys if self._decision else set()
        html = _page.page(
            title=self._title,
            inputs=self._input_names,
            decision=self._decision,
            sure=self._sure,
            leading=[block for key, block in self._blocks.items() if key in leading_keys],
            blocks=[block for key, block in self._blocks.items() if key not in leading_keys],
            record={
                "Parameters": self._parameters,
                "SHA-256 of each input": self._input_hashes,
                "Versions": _record.versions(),
            },
            wording=self._wording,
        )
        (self.folder / "report.html").write_text(html, encoding="utf-8")

    def _cells_to_show(
        self, table: pd.DataFrame | None, max_rows: int, *, are_labels: bool = False
    ) -> tuple[pd.DataFrame | None, int]:
        """Return the part of a table that is shown, as text, and how many rows that leaves out."""
        if table is None or not max_rows:
            return None, 0

        part = table.iloc[:max_rows, :_MAX_COLUMNS]
        if self._rewords_tables:
            cells = self._wording.table(part, are_labels=are_labels)
        else:
            cells = for_page(part).map(cell_text)
        return cells, len(table) - len(part)

    def _add_figure(
        self,
        name: str,
        figure: Figure,
        caption: str,
        *,
        lead: bool,
        features: Features | None = None,
        linked_file: str = "",
    ) -> None:
        path = self.folder / f"{name}.png"
        self._wording.relabel(figure)
        figure.savefig(path, metadata={"Software": None})  # leave out Matplotlib's version
        _style.close(figure)
        self._caption_by_file[path.name] = caption
        if lead:
            self._leading_keys.add(path.name)

        png = base64.b64encode(path.read_bytes()).decode()
        if self._is_shown:
            display({"image/png": png, "text/plain": path.name})
        self._add(path.name, Block("figure", caption, file=linked_file, png=png, features=features))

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


def _whole_figure(ax: Axes) -> Figure:
    """Return the figure of some axes, even if they lie in a subfigure."""
    return ax.figure.figure
