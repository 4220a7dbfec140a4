import re
import shutil
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest

from tests.released import manual
from tests.released.pinned import HERE, RELEASES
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


NUMBER = re.compile(r"\d[\d,]*\.?\d*")


def numbers_in(output):
    return [float(number.replace(",", "")) for number in NUMBER.findall(output)]


def distinct_examples():
    """Today's examples and every release's. Equal code runs once, against all its outputs."""
    examples = [manual.example(page.name, text(page)) for page in PAGES]
    examples += manual.read_examples(HERE / "examples.md", "released")
    for release in RELEASES:
        examples += manual.read_examples(HERE / release / "examples.md", f"released {release}")

    by_code = {}
    for example in examples:
        if example.code in by_code:
            by_code[example.code].outputs.extend(example.outputs)
        elif example.code:
            by_code[example.code] = example
    return list(by_code.values())


@pytest.mark.parametrize("example", distinct_examples(), ids=lambda example: example.name)
def test_examples_run_and_print_what_their_page_shows(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    net3 = Path(find_spec("wntr").origin).parent / "library/networks/Net3.inp"
    shutil.copy(net3, "town.inp")  # stands for the reader's own
    exec(compile(example.code, example.name, "exec"), {})
    printed = capsys.readouterr().out
    for shown in example.outputs:
        assert NUMBER.sub("", printed).split() == NUMBER.sub("", shown).split()
        assert numbers_in(printed) == pytest.approx(numbers_in(shown), rel=0.02, abs=0.01)


@pytest.mark.parametrize(
    "page",
    [*PAGES, *sorted(ROOT.glob("figures/*/README.md"))],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[\w-]+)?\)", text(page))
    assert not [target for target in targets if not (page.parent / target).exists()]


def test_the_readme_has_the_scorecards_totals():
    assert scorecard_totals(ROOT / "figures", "figures/") in text(ROOT / "README.md")


def test_every_benchmark_has_a_peer_and_a_growth():
    table = text(ROOT / "docs/performance.md").partition("## Method")[0]
    rows = [line.split(" | ") for line in table.splitlines() if line.startswith("| ")][1:]
    assert len(rows) > 30
    for _part, _task, _seconds, peer, _ratio, _memory, growth, *_ in rows:
        assert peer and float(growth) > 0


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("figures/*/scorecard.csv")), ids=lambda path: path.parent.name
)
def test_every_published_claim_is_scored_and_every_difference_has_a_note(path):
    scorecard = pd.read_csv(path)
    assert "not scored" not in set(scorecard.status)
    is_explained = scorecard.note.str.replace(r"^Chosen: [^.]*\.", "", regex=True).str.len() > 0
    assert is_explained[scorecard.status.isin(["differs", "erratum"])].all()
