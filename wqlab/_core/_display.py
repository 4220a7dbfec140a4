"""How results show themselves in a terminal and in a notebook."""

import re
from html import escape

import pandas as pd

from wqlab._core._text import Text, joined

# MathJax skips these classes, so that a label such as $x$ stays text.
_PLAIN = "tex2jax_ignore mathjax_ignore"


def cell_text(value: object) -> str:
    """A table cell as a reader wants it: tuples as lists of labels, numbers without noise."""
    if isinstance(value, tuple):
        return joined(", ", map(str, value))
    if isinstance(value, float):
        if value != value:
            return ""
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.5g}"
    return "" if value is None or value is pd.NaT else str(value)


def has_labels(table: pd.DataFrame) -> bool:
    """Whether the index says anything."""
    return any(table.index.names) or not pd.api.types.is_integer_dtype(table.index)


def flattened(table: pd.DataFrame) -> pd.DataFrame:
    """With the index as the first columns, if it says anything."""
    return table.reset_index(allow_duplicates=True) if has_labels(table) else table


def for_page(table: pd.DataFrame) -> pd.DataFrame:
    """Flattened, with a blank heading over an index that has no name."""
    names = [name or "" for name in table.index.names] if has_labels(table) else []
    return flattened(table).set_axis([*names, *table.columns], axis=1)


def table_html(table: pd.DataFrame, max_rows: int = 60) -> str:
    with pd.option_context("display.max_colwidth", None):
        html = table.map(cell_text).to_html(
            index=has_labels(table), border=0, max_rows=max_rows, max_cols=30
        )
    return f'<div class="{_PLAIN}">{html}</div>'


def text_html(text: str) -> str:
    return f'<p class="{_PLAIN}">{escape(text).replace(chr(10), "<br>")}</p>'


def text_markdown(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|$]|(?<!\w)_)", r"\\\1", text).replace("\n", "  \n")


def table_markdown(table: pd.DataFrame, max_rows: int = 60) -> str:
    flat = flattened(table)
    rows = [flat.columns, *flat.head(max_rows).itertuples(index=False)]
    lines = [
        "| " + " | ".join(text_markdown(cell_text(cell).replace("\n", " ")) for cell in row) + " |"
        for row in rows
    ]
    more = [f"\n... and {len(flat) - max_rows:,} more rows."] * (len(flat) > max_rows)
    return "\n".join([lines[0], "|---" * flat.shape[1] + "|", *lines[1:], *more])


def summary(result: "Displayed") -> tuple[Text, pd.DataFrame | None]:
    """Return a result's sentences and its table, for another to quote."""
    text, table = result._summary()  # noqa: SLF001
    return Text(text), table


class Displayed:
    """Gives a result its text, HTML and Markdown forms, from a few sentences and an optional table."""

    def _summary(self) -> tuple[str, pd.DataFrame | None]:
        raise NotImplementedError

    def __repr__(self) -> str:
        text, table = self._summary()
        if table is None:
            return text
        return text + "\n" + table.map(cell_text).to_string(index=has_labels(table), max_rows=30)

    def _repr_html_(self) -> str:
        text, table = self._summary()
        return text_html(text) + ("" if table is None else table_html(table, max_rows=30))

    def _repr_markdown_(self) -> str:
        text, table = self._summary()
        return (
            text_markdown(text)
            + ("" if table is None else "\n\n" + table_markdown(table, max_rows=30))
        ).strip()
