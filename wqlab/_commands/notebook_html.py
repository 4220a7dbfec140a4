"""An executed notebook as one page, which needs no other file and no network."""

import re
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import mistune
from pygments import highlight
from pygments.formatters.html import HtmlFormatter
from pygments.lexers.python import PythonLexer

from wqlab._commands.notebook import WIDGET, Cell, Notebook, Output

_STYLE = Path(__file__).with_name("notebook.css")
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
{style}
</style>
</head>
<body>
{cells}
</body>
</html>
"""
_PICTURES = ("image/png", "image/jpeg", "image/gif")
_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
# LaTeX's \big and its like. The converter draws them badly, and browsers size brackets themselves.
_DELIMITER_SIZE = re.compile(r"\\[bB]igg?\b")


def notebook_html(notebook: Notebook, title: str) -> str:
    """Return an executed notebook as the text of an HTML page."""
    code_colours = HtmlFormatter().get_token_style_defs(".highlight")
    style = _STYLE.read_text(encoding="utf-8") + "\n".join(code_colours)
    cells = "\n".join(_cell(cell) for cell in notebook["cells"])
    return _PAGE.format(title=escape(title), style=style, cells=cells)


def _cell(cell: Cell) -> str:
    if cell["cell_type"] == "markdown":
        return f'<section class="prose">{_markdown(_with_attachments(cell))}</section>'
    if cell["cell_type"] != "code":
        return f"<section>{_text(cell['source'])}</section>"

    count = f"[{cell['execution_count'] or ' '}]"
    code = highlight(cell["source"], PythonLexer(), HtmlFormatter())
    outputs = "".join(
        f'<div class="output">{html}</div>' for html in map(_output, cell["outputs"]) if html
    )
    return f'<section><span class="count">{count}</span>{code}{outputs}</section>'


def _with_attachments(cell: Cell) -> str:
    """Return a Markdown cell's source, with the pictures that were pasted into it in place."""
    source = cell["source"]
    for name, forms in cell.get("attachments", {}).items():
        for kind, content in forms.items():
            source = source.replace(f"(attachment:{name})", f"({_data_url(kind, content)})")
    return source


def _output(output: Output) -> str:
    if output["output_type"] == "stream":
        return _text("".join(output["text"]))
    if output["output_type"] == "error":
        return _text("\n".join(output["traceback"]))
    return _richest_form(output["data"])


def _richest_form(forms: Mapping[str, Any]) -> str:
    if WIDGET in forms:
        return '<p class="widget">These controls work when the notebook is run in JupyterLab.</p>'
    if "text/html" in forms:
        return forms["text/html"]
    if "text/markdown" in forms:
        return _markdown(forms["text/markdown"])
    if "image/svg+xml" in forms:
        return forms["image/svg+xml"]
    if "text/latex" in forms:
        return _markdown(forms["text/latex"])
    description = forms.get("text/plain", "")
    for kind in _PICTURES:
        if kind in forms:
            return f'<img src="{_data_url(kind, forms[kind])}" alt="{escape(description)}">'
    return _text(description)


def _data_url(kind: str, base64_lines: str | list[str]) -> str:
    content = "".join(base64_lines).replace("\n", "")
    return f"data:{kind};base64,{content}"


def _text(text: str) -> str:
    """Return text as a terminal would leave it, so that an erased progress bar is gone."""
    lines = _TERMINAL_CODE.sub("", text).replace("\r\n", "\n").split("\n")
    visible = "\n".join(line.rstrip("\r").rpartition("\r")[2] for line in lines).rstrip()
    return f"<pre>\n{escape(visible)}</pre>" if visible else ""


class _Renderer(mistune.HTMLRenderer):
    """Writes mathematics as MathML, which browsers draw with no script."""

    def inline_math(self, latex: str) -> str:
        return _mathml(latex, "inline")

    def block_math(self, latex: str) -> str:
        return _mathml(latex, "block")


def _mathml(latex: str, display: str) -> str:
    from latex2mathml.converter import convert

    supported = _DELIMITER_SIZE.sub("", latex).replace("{aligned}", "{align*}")
    try:
        return convert(supported, display=display)
    except Exception:
        # Its errors share no base class, and a slip in a formula must not cost the run.
        return f"<code>{escape(latex)}</code>"


_MARKDOWN = mistune.create_markdown(
    renderer=_Renderer(escape=False), plugins=["math", "strikethrough", "table"]
)


def _markdown(source: str) -> str:
    return str(_MARKDOWN(source))
