"""The pages of `figures/`: each executed notebook as Markdown, and their index."""

from collections.abc import Iterator
from pathlib import Path

import nbformat
import pandas as pd

from wqlab._commands.notebook import INJECTED_TAG, WIDGET, Output, has_tag
from wqlab._core._display import table_markdown
from wqlab._core._workspace import PAPER_NOTEBOOKS
from wqlab.report._scorecard import totals_by_kind

PAGE = "README.md"
_INDEX = """# The four papers

`make reproduce` writes each notebook here as a page, with its figures and tables. The papers' own
figures were not available, so ours follow their captions and text. Files named `timing_*` depend on
the machine; the others do not change between runs.

"""


def notebook_page(executed: Path) -> str:
    """Return an executed notebook as Markdown, with links to the figures beside the page."""
    blocks = [
        f"<!-- `make reproduce` writes this page from notebooks/{executed.name}. Edit that. -->"
    ]
    for cell in nbformat.read(executed, 4).cells:
        if cell.cell_type == "markdown":
            blocks.append(cell.source)
        elif not has_tag(cell, INJECTED_TAG):
            blocks += [f"```python\n{cell.source}\n```", *_outputs(cell.get("outputs", []))]
    return "\n\n".join(blocks) + "\n"


def _outputs(outputs: list[Output]) -> Iterator[str]:
    for output in outputs:
        data = output.get("data", {"text/plain": output.get("text", "")})
        text = data.get("text/plain", "").rstrip()
        if WIDGET in data:
            yield "*The sliders work when the notebook is run in JupyterLab.*"
        elif "text/markdown" in data:
            yield data["text/markdown"]
        elif "image/png" in data and text.endswith(".png"):
            yield f"![{Path(text).stem}]({text})"
        elif text and output.get("name") != "stderr":  # which has only progress bars
            yield f"```text\n{text}\n```"


def scorecard_totals(figures: Path, link: str) -> str:
    """Return a Markdown table of the scorecards' statuses, by study and kind of claim.

    `link` is the relative path of `figures` from the page that shows the table.
    """
    tables = []
    for study in PAPER_NOTEBOOKS:
        path = figures / study / "scorecard.csv"
        if not path.exists():
            continue
        scorecard = pd.read_csv(path).reindex(columns=["item", "quantity", "status", "kind"])
        counts = totals_by_kind(scorecard.astype(object).fillna("")).reset_index()
        has_claims = counts.sum(axis=1, numeric_only=True) > 0
        tables.append(counts[has_claims].assign(paper=study.capitalize()))
    text = table_markdown(pd.concat(tables).set_index("paper"))

    # A study's first row links to its page, and its other rows leave the name out.
    for study in PAPER_NOTEBOOKS:
        name = study.capitalize()
        cell = f"| {name} |"
        text = text.replace(cell, f"| [{name}]({link}{study}/{PAGE}) |", 1)
        text = text.replace(cell, "| |")
    return text


def write_index(figures: Path) -> None:
    """Write the page that leads to the four notebooks."""
    (figures / PAGE).write_text(_INDEX + scorecard_totals(figures, "") + "\n", encoding="utf-8")
