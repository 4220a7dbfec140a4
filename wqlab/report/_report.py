"""Shows a notebook's results, and keeps them in a folder."""

import base64
import warnings
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wqlab._base._display import Displayed, table_html, table_markdown, text_html, text_markdown
from wqlab._base._errors import InputError, ModelWarning, listing
from wqlab._drawing._style import STYLE
from wqlab._io.text import PathLike
from wqlab._io.write import write_csv
from wqlab.report import _record
from wqlab.report._parameters import notebook_parameters
from wqlab.report._scorecard import Scorecard, totals

_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>{title}</title><style>
body {{ font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }}
img {{ max-width: 100% }} div {{ overflow-x: auto }} table {{ border-collapse: collapse; font-size: 13px }}
th, td {{ padding: 2px 10px; text-align: right; border-bottom: 1px solid #ddd }}
</style></head><body><h1>{title}</h1>
{body}
</body></html>
"""


class Report:
    """A run's output folder. Each method shows something in the notebook and saves it.

    `output_dir` must be new or empty. Left blank, it is a new folder under `runs/`, named after `name`.
    Creating a report also sets wqlab's plot style, and makes every `ModelWarning` part of the report.
    `parameters`, by default the notebook's own, and the hashes of the `inputs` (files or folders) go into `run.json`.
    """

    def __init__(
        self,
        name: str,
        title: str,
        *,
        output_dir: PathLike = "",
        parameters: Mapping[str, Any] | None = None,
        inputs: Iterable[PathLike] = (),
    ) -> None:
        self._title = title
        self._parameters = notebook_parameters() if parameters is None else dict(parameters)
        self._inputs = _record.input_hashes(inputs)
        self.folder = _record.claim_folder(output_dir) if output_dir else _record.new_run_folder(name)
        self._blocks: dict[str, str] = {}  # keyed, so that running a cell again replaces what it showed
        self._captions: dict[str, str] = {}
        self._warnings: list[str] = []
        plt.rcParams.update(STYLE)
        pd.set_option("display.html.use_mathjax", False)
        self._show_other_warning = warnings.showwarning
        warnings.showwarning = self._show_warning

    def heading(self, text: str) -> None:
        """Start a section of the HTML page. The notebook has headings of its own."""
        self._blocks[f"heading {text}"] = f"<h2>{escape(text)}</h2>"

    def say(self, text: str | Displayed) -> None:
        """Show plain text, or the summary of a result."""
        if isinstance(text, Displayed):
            self._show(str(text), text._repr_html_(), text._repr_markdown_())
        else:
            self._show(text, text_html(text), text_markdown(text))

    def table(self, name: str, table: pd.DataFrame, caption: str, *, max_rows: int = 60) -> None:
        """Show up to `max_rows` of a table, and save all of it as `name`.csv."""
        write_csv(table, self.folder / f"{name}.csv")
        self._captions[f"{name}.csv"] = caption
        html, markdown = (table_html(table, max_rows), table_markdown(table, max_rows)) if max_rows else ("", "")
        markdown = f"{text_markdown(caption)} ([CSV]({name}.csv))\n\n{markdown}".strip()
        self._show(caption, text_html(caption) + html, markdown, key=name)

    def figure(self, name: str, drawn: Figure | Axes, caption: str) -> None:
        """Show a figure, and save it as `name`.png."""
        figure = drawn if isinstance(drawn, Figure) else drawn.figure.figure
        path = self.folder / f"{name}.png"
        figure.savefig(path, metadata={"Software": None})
        plt.close(figure)
        self._captions[path.name] = caption
        picture = base64.b64encode(path.read_bytes()).decode()
        display({"image/png": picture, "text/plain": path.name}, raw=True)
        self._blocks[path.name] = f'<img alt="{escape(caption)}" src="data:image/png;base64,{picture}">'
        self._show(caption, text_html(caption), f"*{text_markdown(caption)}*", key=f"{path.name} caption")

    def finish(self, scorecard: Scorecard | None = None) -> None:
        """Write the scorecard if there is one, `report.html` and `run.json`."""
        if scorecard is not None:
            if scorecard.unscored:
                raise InputError(f"These claims were never scored: {listing(scorecard.unscored)}.")
            rows = scorecard.table
            self.table("scorecard", rows, f"Scorecard: {totals(rows)}.", max_rows=len(rows))
        versions = _record.versions()
        self.heading("Record")
        for kind, items in (("parameter", self._parameters), ("SHA-256", self._inputs), ("version", versions)):
            if items:
                self._blocks[kind] = table_html(pd.DataFrame({kind: {k: str(v) for k, v in items.items()}}))
        page = _PAGE.format(title=escape(self._title), body="\n".join(self._blocks.values()))
        (self.folder / "report.html").write_text(page, encoding="utf-8")
        _record.write_record(
            self.folder,
            title=self._title,
            parameters=self._parameters,
            inputs=self._inputs,
            versions=versions,
            warnings=self._warnings,
            outputs=self._captions,
        )
        warnings.showwarning = self._show_other_warning

    def _show(self, text: str, html: str, markdown: str, key: str = "") -> None:
        self._blocks[key or text] = html
        display({"text/plain": text, "text/html": html, "text/markdown": markdown}, raw=True)

    def _show_warning(self, message: Any, category: Any, *where: Any, **more: Any) -> None:
        if issubclass(category, ModelWarning):
            if str(message) not in self._warnings:
                self._warnings.append(str(message))
            self.say(f"⚠ {message}")
        else:
            self._show_other_warning(message, category, *where, **more)
