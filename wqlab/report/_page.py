"""The HTML page, which needs no other file and no network."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import jinja2
import pandas as pd
from markupsafe import Markup

from wqlab._core._display import table_markdown, text_markdown
from wqlab.report._maps import Features
from wqlab.report._wording import Wording
from wqlab.report._zoomable import bokeh_script, zoomable

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("wqlab.report", "page"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}


@dataclass(frozen=True)
class Block:
    """One item of a report.

    Attributes
    ----------
    kind : {"heading", "text", "warning", "table", "figure"}
    text : str
        The words, or the caption of a table or a figure.
    table : pandas.DataFrame or None
        The cells of a table, or of a result's summary, as the text to show.
    rows_left_out : int
        How many more rows the whole table has.
    file : str
        The name of the CSV or GeoJSON file that the caption links to.
    png : str
        A figure's picture, in base 64.
    features : Features or None
        The lines and points of a figure that is a map.
    """

    kind: Literal["heading", "text", "warning", "table", "figure"]
    text: str
    table: pd.DataFrame | None = None
    rows_left_out: int = 0
    file: str = ""
    png: str = ""
    features: Features | None = None


def notebook_output(block: Block, wording: Wording) -> dict[str, str]:
    """Return one block as plain text, HTML and Markdown, which all say the same."""
    plain = wording.sentence(block.text)
    markdown = text_markdown(plain)
    if block.kind == "figure":
        markdown = f"*{markdown}*"
    if block.kind == "table":
        markdown += f" ([CSV]({block.file}))"

    if block.table is not None:
        plain += "\n" + block.table.to_string(index=False)
        markdown += "\n\n" + table_markdown(block.table.reset_index(drop=True), len(block.table))
    if block.rows_left_out:
        rest = f"... and {block.rows_left_out:,} more rows."
        plain += f"\n{rest}"
        markdown += f"\n\n{rest}"

    macros: Any = _TEMPLATES.get_template("blocks.html").make_module({"words": wording.sentence})
    return {
        "text/plain": plain,
        "text/html": str(macros.in_notebook(block)),
        "text/markdown": markdown.strip(),
    }


def page(
    *,
    title: str,
    inputs: list[str],
    decision: str,
    sure: str,
    leading: list[Block],
    blocks: list[Block],
    record: Mapping[str, Mapping[str, object]],
    wording: Wording,
) -> str:
    """Fill the template `page/report.html`, whose parts the arguments are, from top to bottom.

    The header has the `title` and the names of the `inputs`. The first screen has the `decision`,
    how `sure` it is, and the `leading` blocks. The other `blocks` follow. The footer lists each
    part of the run's `record` under its heading.
    """
    has_map = any(block.features for block in [*leading, *blocks])
    return _TEMPLATES.get_template("report.html").render(
        title=title,
        inputs=inputs,
        now=datetime.now(),
        decision=decision,
        sure=sure,
        leading=leading,
        blocks=blocks,
        record=record,
        wording=wording,
        words=wording.sentence,
        zoomable=zoomable,
        bokeh=Markup(bokeh_script()) if has_map else "",
    )
