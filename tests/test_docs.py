import re
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

from wqlab._commands.pages import scorecard_totals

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


STUDIES = [f"{name}.md" for name in ("rivers", "sensors", "events", "dilution", "allocation", "monitoring")]
NUMBER = re.compile(r"\d[\d,]*\.?\d*")
RELEASED = ROOT / "tests/released/examples.md"
EXAMPLES = {f"released {name}": code for name, code in re.findall(r"## (.*)\n\n```python\n([^`]*)```", text(RELEASED))}
EXAMPLES |= {page.name: examples(page) for page in PAGES if examples(page) not in ("", *EXAMPLES.values())}


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_run_and_print_what_their_page_shows(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    net3 = Path(find_spec("wntr").origin).parent / "library/networks/Net3.inp"
    shutil.copy(net3, "town.inp")  # stands for the reader's own
    exec(compile(EXAMPLES[name], name, "exec"), {})
    printed = capsys.readouterr().out
    for shown in re.findall(r"```text\n(.*?)```", text(ROOT / "docs" / name), re.DOTALL) if name in STUDIES else ():
        assert NUMBER.sub("", printed).split() == NUMBER.sub("", shown).split()
        ours, theirs = ([float(own.replace(",", "")) for own in NUMBER.findall(t)] for t in (printed, shown))
        assert ours == pytest.approx(theirs, rel=0.02, abs=0.01)


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted(ROOT.glob("figures/*/README.md"))], ids=lambda page: str(page.relative_to(ROOT))
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[\w-]+)?\)", text(page))
    assert not [target for target in targets if not (page.parent / target).exists()]


def test_the_readme_has_the_scorecards_totals():
    assert scorecard_totals(ROOT / "figures", "figures/") in text(ROOT / "README.md")


def test_every_benchmark_has_a_peer_and_a_growth():
    table = text(ROOT / "docs/performance.md").partition("## Method")[0]
    rows = [line.split(" | ") for line in table.splitlines() if line.startswith("| ")][1:]
    assert len(rows) > 30 and all(row[3] and float(row[6]) > 0 for row in rows)
