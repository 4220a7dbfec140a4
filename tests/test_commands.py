import json
from pathlib import Path

import nbformat
import pytest

from wqlab._commands.cli import main

BODY = """
import pandas as pd
from wqlab import InputError
from wqlab.report import Report, Scorecard
report = Report("toy", "Toy", output_dir=output_dir, parameters={"label": label, "sites": sites, "value": value})
if value < 0:
    raise InputError("value cannot be negative")
card = Scorecard()
card.number("Table 1", "value", paper=1, ours=1 / value, tolerance=0)
report.table("table_1", pd.DataFrame({"value": [value]}), "A table.")
report.finish(card)
"""


def write_notebook(value):
    """A stand-in for a paper's notebook, quick to run."""
    parameters = nbformat.v4.new_code_cell(f'value = {value}\nlabel = ""\nsites = []\noutput_dir = ""')
    parameters.metadata["tags"] = ["parameters"]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    notebook = nbformat.v4.new_notebook(cells=[parameters, nbformat.v4.new_code_cell(BODY)], metadata=kernel)
    nbformat.write(notebook, "notebooks/04_monitoring.ipynb")


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("notebooks").mkdir()
    write_notebook(1)


@pytest.mark.slow
def test_reproduce_replaces_figures_only_after_success(toy, capsys, monkeypatch):
    Path("figures/monitoring").mkdir(parents=True)
    Path("figures/monitoring/mine.txt").write_text("mine")
    assert main(["reproduce", "monitoring"]) == 0
    assert "1 match" in capsys.readouterr().out
    before = contents("figures")
    assert before[Path("figures/monitoring/mine.txt")] == b"mine"
    page = before[Path("figures/monitoring/README.md")].decode()
    assert "| value |\n|---|\n| 1 |" in page and "(table_1.csv)" in page and str(Path.cwd()) not in page

    write_notebook(0)
    assert main(["reproduce", "monitoring"]) == 1
    assert "ZeroDivisionError" in capsys.readouterr().err
    write_notebook(2)
    assert main(["reproduce", "monitoring", "--check"]) == 1
    assert "match -> differs" in capsys.readouterr().err

    rename = Path.rename

    def interrupted(self, target):
        if self.name == "new":
            raise KeyboardInterrupt
        return rename(self, target)

    monkeypatch.setattr(Path, "rename", interrupted)
    assert main(["reproduce", "monitoring"]) == 130
    assert contents("figures") == before
    assert not list(Path().glob(".figures-*"))


def test_run_types_parameters_by_their_defaults(toy):
    arguments = ["run", "04_monitoring", "-p", "label", "007", "-p", "sites", "01, NA", "-p", "value", "2.5"]
    assert main([*arguments, "-p", "output_dir", "out"]) == 0
    assert json.loads(Path("out/run.json").read_text())["parameters"] == {
        "label": "007",
        "sites": ["01", "NA"],
        "value": 2.5,
    }
    before = contents("out")
    assert main([*arguments, "-p", "output_dir", "out"]) == 2
    assert contents("out") == before


@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        (["valeu", "2"], "Did you mean 'value'?"),
        (["value", "two"], "must be a number"),
        (["value", "-1"], "wqlab: value cannot be negative\n"),
        (["output_dir", "figures/monitoring"], "only `wqlab reproduce` writes"),
    ],
)
def test_run_refuses_in_one_line(toy, capsys, parameter, message):
    assert main(["run", "04_monitoring", "-p", *parameter]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert not contents("runs")


def test_init_never_overwrites(tmp_path):
    assert main(["init", str(tmp_path)]) == 0
    edited, deleted = tmp_path / "data/monitoring/river_a.csv", tmp_path / "notebooks/04_monitoring.ipynb"
    edited.write_text("mine")
    deleted.unlink()
    assert main(["init", str(tmp_path)]) == 0
    assert edited.read_text() == "mine"
    assert deleted.is_file()
