import re
from pathlib import Path

import pandas as pd
import pytest

from wqlab.report._scorecard import STATUSES

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "figures/README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("data/*/README.md")),
]


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in text(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    from wqlab import sensors

    monkeypatch.chdir(tmp_path)
    Path("town.inp").write_text(sensors.example_network("Net3")._file.text)  # stands for the reader's own
    namespace = {}
    for example in re.findall(r"```python\n(.*?)```", text(page), re.DOTALL):
        exec(compile(example, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)\)", text(page))
    assert not [target for target in targets if not (page.parent / target).exists()]


@pytest.mark.parametrize("study", ["sensors", "dilution", "allocation", "monitoring"])
def test_the_readme_has_the_scorecards_totals(study):
    status = pd.read_csv(ROOT / "figures" / study / "scorecard.csv").status
    totals = " | ".join(str((status == name).sum()) for name in STATUSES)
    assert f"(figures/{study}/scorecard.csv) | {totals} |" in text(ROOT / "README.md")
