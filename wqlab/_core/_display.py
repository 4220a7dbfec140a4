"""How results show themselves in a terminal and in a notebook."""

import math
import re
from collections.abc import Iterable
from html import escape

import pandas as pd

from wqlab._core._text import Text, joined

# MathJax skips these classes, so that a label such as $x$ stays text.
_NO_MATHJAX = "tex2jax_ignore mathjax_ignore"
# The characters that Markdown would act on. An underscore within a word is safe.
_MARKDOWN_SYNTAX = re.compile(r"([\\`*\[\]<>|$]|(?<!\w)_)")

_MAX_SUMMARY_ROWS = 30
_MAX_COLUMNS = 30


class Displayed:
    """Gives a result its text, HTML and Markdown forms, from its `_summary`."""

    def _summary(self) -> tuple[str, pd.DataFrame | None]:
        """Return a few sentences, and a table to show under them or None."""
        raise NotImplementedError

    def __repr__(self) -> str:
        text, table = self._summary()
        if table is None:
            return text
        cells = table.map(cell_text)
        return text + "\n" + cells.to_string(index=has_labels(table), max_rows=_MAX_SUMMARY_ROWS)

    def _repr_html_(self) -> str:
        text, table = self._summary()
        html = text_html(text)
        if table is not None:
            html += table_html(table, max_rows=_MAX_SUMMARY_ROWS)
        return html

    def _repr_markdown_(self) -> str:
        text, table = self._summary()
        markdown = text_markdown(text)
        if table is not None:
            markdown += "\n\n" + table_markdown(table, max_rows=_MAX_SUMMARY_ROWS)
        return markdown.strip()


def summary(result: Displayed) -> tuple[Text, pd.DataFrame | None]:
    """Return a result's sentences and its table, for another to quote."""
    text, table = result._summary()  # noqa: SLF001
    return Text(text), table


def cell_text(value: object) -> str:
    """Write a table's cell: a tuple as a list of labels, and a number to about five digits."""
    if value is None or value is pd.NaT:
        return ""
    if isinstance(value, tuple):
        return joined(", ", map(str, value))
    if not isinstance(value, float):
        return str(value)

    if math.isnan(value):
        return ""
    if 1e4 <= abs(value) < 1e15:  # written in full, and not with an exponent
        return f"{value:,.0f}"
    return f"{value:.5g}"


def has_labels(table: pd.DataFrame) -> bool:
    """Tell whether a table's index holds labels, and does not just number its rows."""
    return any(table.index.names) or not pd.api.types.is_integer_dtype(table.index)


def flattened(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its index as the first columns, if the index holds labels."""
    return table.reset_index(allow_duplicates=True) if has_labels(table) else table


def for_page(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table `flattened`, with a blank heading over an index that has no name."""
    names = [name or "" for name in table.index.names] if has_labels(table) else []
    return flattened(table).set_axis([*names, *table.columns], axis=1)


def text_html(text: str) -> str:
    """Write plain text as a paragraph of HTML."""
    escaped = escape(text).replace("\n", "<br>")
    return f'<p class="{_NO_MATHJAX}">{escaped}</p>'


def table_html(table: pd.DataFrame, max_rows: int = 60) -> str:
    """Write a table as HTML, without shortening any cell."""
    with pd.option_context("display.max_colwidth", None):
        html = table.map(cell_text).to_html(
            index=has_labels(table), border=0, max_rows=max_rows, max_cols=_MAX_COLUMNS
        )
    return f'<div class="{_NO_MATHJAX}">{html}</div>'


def text_markdown(text: str) -> str:
    """Write plain text as Markdown that shows the same characters and line breaks."""
    escaped = _MARKDOWN_SYNTAX.sub(r"\\\1", text)
    return escaped.replace("\n", "  \n")


def table_markdown(table: pd.DataFrame, max_rows: int = 60) -> str:
    """Write a table as Markdown, with a count of any rows that are left out."""
    flat = flattened(table)
    lines = [_row_markdown(flat.columns), "|---" * len(flat.columns) + "|"]
    lines += map(_row_markdown, flat.head(max_rows).itertuples(index=False))
    if len(flat) > max_rows:
        lines.append(f"\n... and {len(flat) - max_rows:,} more rows.")
    return "\n".join(lines)


def _row_markdown(cells: Iterable[object]) -> str:
    texts = [text_markdown(cell_text(cell).replace("\n", " ")) for cell in cells]
    return "| " + " | ".join(texts) + " |"
