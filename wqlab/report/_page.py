"""The HTML page, which needs no other file and no network."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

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
    """A `kind` is heading, text, warning, table or figure. `text` is the caption of the last two."""

    kind: str
    text: str
    table: pd.DataFrame | None = None  # of text, as it is to be shown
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


def page(blocks: list[Block], leading: list[Block], wording: Wording, **parts: Any) -> str:
    """`parts` are the names in `page/report.html`."""
    has_map = any(block.features for block in [*blocks, *leading])
    parts |= {
        "wording": wording,
        "words": wording.sentence,
        "zoomable": zoomable,
        "bokeh": Markup(bokeh_script()) if has_map else "",
        "now": datetime.now(),
    }
    return _TEMPLATES.get_template("report.html").render(blocks=blocks, leading=leading, **parts)
