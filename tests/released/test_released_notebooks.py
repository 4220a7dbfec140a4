"""The your-data notebooks that a release's `wqlab init` copied work with today's package."""

import re
import shutil

import nbformat
import pytest

from tests.released import notebook_runs
from tests.released.notebook_runs import RUNS
from tests.released.pinned import HERE, RELEASES, assert_as_pinned, read_released

SI_QUANTITY = re.compile(r"\d (?:km²?|m[²³]?(?:/s)?|kg(?:/day)?)(?![\w/])")


def pinned_runs():
    for path in sorted(HERE.glob("*/reports/*.json")):
        release = path.parents[1].name
        marks = [pytest.mark.slow] if RUNS[path.stem].is_slow else []
        yield pytest.param(release, path.stem, id=f"{release} {path.stem}", marks=marks)


def assert_as_released(release, name, output, *, not_written=()):
    run = RUNS[name]
    released = read_released(HERE / release / f"reports/{name}.json")
    files = set(released.pop("files")) - set(not_written)
    sentences = released.pop("decision")
    assert files <= set(notebook_runs.files_written(output))
    assert_as_pinned(notebook_runs.pins(run, output), released)

    page = notebook_runs.page(output)
    text = notebook_runs.words(page)
    assert [sentence for sentence in sentences if sentence not in text] == []
    assert [phrase for phrase in run.phrases if not re.search(phrase, text)] == []
    if "-p units us" in run.parameters:
        paragraphs = [
            notebook_runs.words(paragraph) for paragraph in re.findall(r"(?s)<p\b.*?</p>", page)
        ]
        assert [paragraph for paragraph in paragraphs if SI_QUANTITY.search(paragraph)] == []


def code_cells(path):
    return [
        cell.source for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"
    ]


@pytest.mark.parametrize(("release", "name"), list(pinned_runs()))
def test_wqlab_run_gives_the_released_report(release, name, tmp_path):
    output = notebook_runs.execute(RUNS[name], HERE / release, tmp_path)
    assert_as_released(release, name, output)


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_plain_papermill_gives_the_released_report(release, tmp_path):
    name = "monitoring_on_a_table_of_times"
    shutil.copy(HERE / release / "files/times.csv", tmp_path)
    notebook = HERE / release / "notebooks/monitoring.ipynb"
    notebook_runs.python(
        ["-m", "papermill", notebook, "executed.ipynb", *notebook_runs.arguments(RUNS[name])],
        tmp_path,
    )

    from_wqlab_run = ["monitoring.ipynb", "monitoring.html"]
    assert_as_released(release, name, tmp_path / "out", not_written=from_wqlab_run)


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_a_workspace_keeps_and_runs_its_released_copies(release, tmp_path):
    name = "forecast_in_us_units"
    shutil.copytree(HERE / release / "files", tmp_path, dirs_exist_ok=True)
    shutil.copytree(HERE / release / "notebooks", tmp_path / "notebooks/your_data")
    notebook_runs.python(["-m", "wqlab", "init", "."], tmp_path)  # adds the rest of a workspace
    notebook_runs.python(
        ["-m", "wqlab", "run", "forecast", *notebook_runs.arguments(RUNS[name])], tmp_path
    )

    assert_as_released(release, name, tmp_path / "out")
    executed = code_cells(tmp_path / "out/forecast.ipynb")
    assert set(code_cells(HERE / release / "notebooks/forecast.ipynb")) <= set(executed)
