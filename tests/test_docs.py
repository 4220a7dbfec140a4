import re
import shutil
from importlib.util import find_spec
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


def examples(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", text(page), re.DOTALL))


RELEASED = ROOT / "tests/released/examples.md"
EXAMPLES = {f"released {name}": code for name, code in re.findall(r"## (.*)\n\n```python\n([^`]*)```", text(RELEASED))}
EXAMPLES |= {page.name: examples(page) for page in PAGES if examples(page) not in ("", *EXAMPLES.values())}


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net3 = Path(find_spec("wntr").origin).parent / "library/networks/Net3.inp"
    shutil.copy(net3, "town.inp")  # stands for the reader's own
    exec(compile(EXAMPLES[name], name, "exec"), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[\w-]+)?\)", text(page))
    assert not [target for target in targets if not (page.parent / target).exists()]


@pytest.mark.parametrize("study", ["sensors", "dilution", "allocation", "monitoring"])
def test_the_readme_has_the_scorecards_totals(study):
    status = pd.read_csv(ROOT / "figures" / study / "scorecard.csv").status
    totals = " | ".join(str((status == name).sum()) for name in STATUSES)
    assert f"(figures/{study}/scorecard.csv) | {totals} |" in text(ROOT / "README.md")
