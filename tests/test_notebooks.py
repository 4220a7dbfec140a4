import json
from statistics import median

import nbformat
import pandas as pd
import papermill
import pytest

from tests.papers import NOTEBOOKS, SMALL
from wqlab._commands.execute import execute


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_paper_notebook_at_small_sizes(path, tmp_path):
    assert set(SMALL[path.stem]) <= set(papermill.inspect_notebook(str(path)))
    execute(path, {**SMALL[path.stem], "n_jobs": 1, "output_dir": str(tmp_path)}, tmp_path)
    scorecard = pd.read_csv(tmp_path / "scorecard.csv")
    assert list(scorecard) == [
        "item",
        "quantity",
        "paper",
        "ours",
        "tolerance",
        "status",
        "note",
        "kind",
    ]
    assert scorecard.kind.notna().all()
    assert scorecard.note[scorecard.status == "erratum"].notna().all()
    outputs = json.loads((tmp_path / "run.json").read_text(encoding="utf-8"))["outputs"]
    assert all((tmp_path / name).stat().st_size for name in outputs)


@pytest.mark.parametrize(
    "path", sorted(NOTEBOOKS.glob("**/[!.]*.ipynb")), ids=lambda path: path.stem
)
def test_notebook_has_no_outputs_and_shows_every_parameter(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    assigned = {}
    exec(
        next(cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])),
        {},
        assigned,
    )
    assert set(papermill.inspect_notebook(str(path))) == set(assigned)
    assert not any("wqlab._" in cell.source or "wqlab.simulators" in cell.source for cell in cells)


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_paper_notebook_reads_as_a_lesson(path):
    cells = nbformat.read(path, 4).cells
    lines = [cell.source.count("\n") + 1 for cell in cells if cell.cell_type == "code"]
    prose = sum(len(cell.source) for cell in cells if cell.cell_type == "markdown")
    assert median(lines) <= 10 and max(lines) <= 30
    assert prose >= 0.4 * sum(len(cell.source) for cell in cells)
