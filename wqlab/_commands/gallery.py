"""`figures/README.md`, generated from each study's list of contents."""

from pathlib import Path

import pandas as pd

from wqlab._workspace import PAPER_NOTEBOOKS
from wqlab.report._scorecard import STATUSES

CONTENTS = "contents.csv"
_HEAD = """# Gallery

`make reproduce` writes this page and everything it shows. The papers' own figures were not available, so these
follow their captions and text. Files named `timing_*` depend on the machine; the others do not change between runs.
"""


def write_gallery(figures: Path) -> None:
    studies = [study for study in PAPER_NOTEBOOKS if (figures / study / CONTENTS).exists()]
    lines = [_HEAD, f"| Scorecard | {' | '.join(STATUSES)} |", "|---" * (len(STATUSES) + 1) + "|"]
    for study in studies:
        status = pd.read_csv(figures / study / "scorecard.csv").status
        counts = " | ".join(str((status == name).sum()) for name in STATUSES)
        lines.append(f"| [{study}]({study}/scorecard.csv) | {counts} |")
    for study in studies:
        contents = pd.read_csv(figures / study / CONTENTS).itertuples(index=False)
        tables = []
        lines += ["", f"## {study.capitalize()}", ""]
        for name, caption in contents:
            if name.endswith(".png"):
                lines += [f"![{Path(name).stem}]({study}/{name})", "", caption, ""]
            else:
                tables.append(f"- [{name}]({study}/{name}): {caption}")
        lines += tables
    (figures / "README.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
