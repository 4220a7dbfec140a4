"""The pages of `figures/`: each executed notebook as Markdown, and their index."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
import pandas as pd

from wqlab._core._display import table_markdown
from wqlab._core._workspace import PAPER_NOTEBOOKS
from wqlab.report._scorecard import totals_by_kind

PAGE = "README.md"
_INDEX = """# The four papers

`make reproduce` writes each notebook here as a page, with its figures and tables. The papers' own figures were not
available, so ours follow their captions and text. Files named `timing_*` depend on the machine; the others do not
change between runs.

"""


def notebook_page(executed: Path) -> str:
    """Figures are linked, since they lie beside the page."""
    blocks = [
        f"<!-- `make reproduce` writes this page from notebooks/{executed.name}. Edit that. -->"
    ]
    for cell in nbformat.read(executed, 4).cells:
        if cell.cell_type == "markdown":
            blocks.append(cell.source)
        elif "injected-parameters" not in cell.metadata.get("tags", []):
            blocks += [f"```python\n{cell.source}\n```", *_outputs(cell.get("outputs", []))]
    return "\n\n".join(blocks) + "\n"


def _outputs(outputs: list[Any]) -> Iterator[str]:
    for output in outputs:
        data = output.get("data", {"text/plain": output.get("text", "")})
        text = data.get("text/plain", "").rstrip()
        if "text/markdown" in data:
            yield data["text/markdown"]
        elif "image/png" in data and text.endswith(".png"):
            yield f"![{Path(text).stem}]({text})"
        elif text and output.get("name") != "stderr":  # which has only progress bars
            yield f"```text\n{text}\n```"


def scorecard_totals(figures: Path, link: str) -> str:
    """A Markdown table of statuses by study and kind. `link` is the way to `figures` from the page that shows it."""
    rows = []
    for study in PAPER_NOTEBOOKS:
        if (path := figures / study / "scorecard.csv").exists():
            card = pd.read_csv(path).reindex(columns=["status", "kind"]).astype(object).fillna("")
            counts = totals_by_kind(card).reset_index()
            rows.append(
                counts[counts.sum(axis=1, numeric_only=True) > 0].assign(paper=study.capitalize())
            )
    text = table_markdown(pd.concat(rows).set_index("paper"))
    for study in PAPER_NOTEBOOKS:
        name = study.capitalize()
        text = text.replace(f"| {name} |", f"| [{name}]({link}{study}/{PAGE}) |", 1).replace(
            f"| {name} |", "| |"
        )
    return text


def write_index(figures: Path) -> None:
    (figures / PAGE).write_text(_INDEX + scorecard_totals(figures, "") + "\n", encoding="utf-8")
