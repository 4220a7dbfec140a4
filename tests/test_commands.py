import gc
import json
import math
import os
import re
import select
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import nbformat
import papermill
import psutil
import pytest
from nbconvert.preprocessors import CoalesceStreamsPreprocessor

from wqlab._commands.cli import main
from wqlab._core._jit import NOTICE

ROOT = Path(__file__).parents[1]
KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
PATIENCE_S = 120  # after which a process is taken to hang
BODY = """
import pandas as pd
from wqlab import InputError
from wqlab.report import Report, Scorecard
parameters = {"label": label, "sites": sites, "value": value}
report = Report("toy", "Toy", output_dir=output_dir, parameters=parameters)
if value < 0:
    raise InputError("value cannot be negative")
card = Scorecard()
card.number("Table 1", "value", paper=1, ours=1 / value, tolerance=0)
report.table("table_1", pd.DataFrame({"value": [value]}), "A table.")
report.finish(card)
"""


def write_notebook(value):
    """A stand-in for a paper's notebook, quick to run."""
    parameters = nbformat.v4.new_code_cell(
        f'value = {value}\nlabel = ""\nsites = []\noutput_dir = ""'
    )
    parameters.metadata["tags"] = ["parameters"]
    notebook = nbformat.v4.new_notebook(
        cells=[parameters, nbformat.v4.new_code_cell(BODY)], metadata=KERNEL
    )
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
    assert (
        "| value |\n|---|\n| 1 |" in page
        and "(table_1.csv)" in page
        and str(Path.cwd()) not in page
    )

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
    arguments = [
        "run",
        "04_monitoring",
        "-p",
        "label",
        "007",
        "-p",
        "sites",
        "01, NA",
        "-p",
        "value",
        "2.5",
    ]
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
    edited = tmp_path / "data/monitoring/river_a.csv"
    deleted = tmp_path / "notebooks/04_monitoring.ipynb"
    edited.write_text("mine")
    deleted.unlink()
    assert main(["init", str(tmp_path)]) == 0
    assert edited.read_text() == "mine"
    assert deleted.is_file()


def write_cells(*cells, parameters='output_dir = ""'):
    """Write mine.ipynb, and return the arguments that run it into out/. A string is a code cell."""
    first = nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]})
    rest = [nbformat.v4.new_code_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    nbformat.write(nbformat.v4.new_notebook(cells=[first, *rest], metadata=KERNEL), "mine.ipynb")
    return ["run", "mine.ipynb", "-p", "output_dir", "out"]


def executed(path="out/mine.ipynb"):
    nbformat.validate(json.loads(Path(path).read_text(encoding="utf-8")))
    return nbformat.read(path, 4)


def shown(notebook):
    """Each code cell's count, tags and outputs, with adjacent pieces of printed text joined."""
    notebook, _ = CoalesceStreamsPreprocessor().preprocess(notebook, {})
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    return [(cell.execution_count, cell.metadata.get("tags", []), cell.outputs) for cell in code]


def test_cells_give_the_outputs_that_papermill_gets_from_a_kernel(toy):
    arguments = write_cells(
        "import sys\nprint('a', end='')\nprint('é', label, size)\nsys.stdout.flush()\nprint('b', "
        "file=sys.stderr)",
        "6 * 7",
        "_ + 1, len(In), Out[4], __name__",
        "'hidden';",
        "",
        nbformat.v4.new_code_cell("1 / 0", metadata={"tags": ["skip-execution"]}),
        "import pandas as pd\npd.DataFrame([range(30)] * 70)",
        "import matplotlib.pyplot as plt\nplt.plot([1, 3, 2]);",
        "%matplotlib inline\nplt.bar([1], [2])\nplt.show()\nprint('after')",
        "from IPython.display import *\nhandle = display(Markdown('old'), display_id=True)",
        "handle.update(HTML('<i>new</i>'))",
        "print('gone', flush=True)\nclear_output(wait=True)\nprint('kept', "
        "flush=True)\nclear_output(wait=True)",
        "import asyncio\nawait asyncio.sleep(0, 'awaited')",
        "%%capture caught\nprint('caught')",
        "words = !echo {caught.stdout.strip()}\nwords",
        "import PIL.Image\nPIL.Image.new('L', (2, 2))",
        "import beside\nbeside.VALUE",
        "import warnings\nwarnings.warn_explicit('careful', UserWarning, 'here', 1)",
        parameters='label = ""\nsize = 1.0\noutput_dir = ""',
    )
    Path("beside.py").write_text("VALUE = 5")
    Path("json.py").write_text("raise SystemExit('a file of the folder has replaced a library')")
    label = 'it\'s "a"\\ \n ș'
    assert main([*arguments, "-p", "label", label, "-p", "size", "inf"]) == 0

    Path("json.py").unlink()
    values = {"label": label, "size": math.inf, "output_dir": "out"}
    papermill.execute_notebook("mine.ipynb", "peer.ipynb", values, progress_bar=False)
    assert shown(executed()) == shown(executed("peer.ipynb"))


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("**/[!.]*.ipynb")), ids=lambda path: path.stem
)
def test_parameters_are_listed_as_papermill_reads_them(path, capsys):
    assert main(["run", str(path), "--list"]) == 0
    declared = papermill.inspect_notebook(str(path)).values()
    assert capsys.readouterr().out == "".join(
        "{name} = {default}\n    {help}\n".format(**row) for row in declared
    )


def test_parameters_may_be_annotated_or_span_lines(toy, capsys):
    write_cells(
        parameters='%pwd\nname: str | None = "é#1"  # as in a=b\nsizes = (\n    1, '
        " # one\n    2,\n)  # two"
    )
    assert main(["run", "mine.ipynb", "--list"]) == 0
    assert capsys.readouterr().out == 'name = "é#1"\n    as in a=b\nsizes = (1, 2)\n    two\n'


@pytest.mark.parametrize("text", ["", "{}", "[]", '{"nbformat": 4, "cells": [1]}'])
def test_a_file_that_is_no_notebook_is_refused(toy, capsys, text):
    Path("mine.ipynb").write_text(text)
    assert main(["run", "mine.ipynb"]) == 2
    assert "mine.ipynb cannot be read as a notebook" in capsys.readouterr().err


def test_an_executed_notebook_runs_again_with_new_parameters(toy):
    assert main(write_cells("print(output_dir)")) == 0
    assert main(["run", "out/mine.ipynb", "-p", "output_dir", "again"]) == 0
    _, injected, last = executed("again/mine.ipynb").cells
    assert injected.metadata.tags == ["injected-parameters"]
    assert [output.text for output in last.outputs] == ["again\n"]


def test_the_page_shows_prose_code_and_outputs_without_the_network(toy):
    prose = (
        "# Title\n\nLoss is $e^{-k_1 t_1}$, "
        "at $5 or $6.\n\n$$\n\\frac{a}{b}\n$$\n\n$x^$\n\n| a |\n|---|\n| 1 |"
    )
    arguments = write_cells(
        nbformat.v4.new_markdown_cell(prose),
        "import sys\nprint('<b>text</b>')\nsys.stderr.write('\\r' + '4' * 3 + '%\\r    \\r');",
        "import pandas as pd\npd.DataFrame({'flow': [7.5]}).plot().figure.set_size_inches(1, 1)",
        "pd.DataFrame({'flow': [7.5]})",
        "import ipywidgets\nipywidgets.IntSlider(31)",
    )
    assert main(arguments) == 0
    page = Path("out/mine.html").read_text(encoding="utf-8")
    for part in (
        "<h1>Title</h1>",
        "<msub>",
        "<mfrac>",
        "at $5 or $6.",
        "<code>x^</code>",
        "<td>1</td>",
    ):
        assert part in page
    for part in (
        '<span class="kn">import</span>',
        "&lt;b&gt;text",
        "<td>7.5</td>",
        "data:image/png",
        "JupyterLab",
    ):
        assert part in page
    assert "444%" not in page and "<b>" not in page
    assert not re.search(r"(src|href)=.https?:", page)
    assert '"value": 31' in json.dumps(executed().metadata.widgets)


def test_what_libraries_and_workers_print_goes_to_the_notebook(toy, capfd):
    arguments = write_cells(
        "import os\nos.write(1, b'from C \\xff\\n')\nos.write(2, b'noise\\n');",
        "from joblib import Parallel, delayed\n"
        "def work(n):\n    print('from a worker', flush=True)\n    return n * n\n"
        "Parallel(2)(delayed(work)(n) for n in range(3))",
        "import multiprocessing\nwith multiprocessing.get_context('fork').Pool(1) as pool:\n  "
        "  pool.map(work, [1])",
        "left_open = open('out/left_open.txt', 'w')\nleft_open.write('saved');",
    )
    assert main(arguments) == 0
    assert capfd.readouterr() == ("The results are in out\n", "")
    library, workers, forked, _ = (cell.outputs for cell in executed().cells[2:])
    assert {output.name: output.text for output in library} == {
        "stdout": "from C \ufffd\n",
        "stderr": "noise\n",
    }
    assert (
        workers[0].text.count("from a worker") == 3
        and workers[-1].data["text/plain"] == "[0, 1, 4]"
    )
    assert forked[0].text == "from a worker\n"
    assert Path("out/left_open.txt").read_text() == "saved"


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("1 +", "SyntaxError"),
        ("%nonsense", "UsageError"),
        ("raise SystemExit(3)", "SystemExit"),
    ],
)
def test_an_error_stops_the_notebook_and_is_kept_in_it(toy, capsys, source, name):
    assert main(write_cells(source, "print('too far')")) == 1
    error = capsys.readouterr().err
    assert error.startswith(f"wqlab: {name}: ") and error.endswith(
        "The traceback is in out/mine.ipynb\n"
    )
    failed, following = executed().cells[2:]
    assert failed.outputs[0].ename == name and failed.outputs[0].traceback
    assert following.execution_count is None and not following.outputs


def test_a_notebook_may_end_itself_early(toy):
    assert main(write_cells("import sys\nsys.exit()", "1 / 0")) == 0


def test_bad_input_leaves_the_folder_as_it_was_found(toy):
    Path("out").mkdir()
    Path("out/.mine").write_text("mine")
    writes = "import os, wqlab\nos.mkdir('out/river')\nopen('out/river/a.csv', 'w').close()"
    assert main(write_cells(writes, "raise wqlab.InputError('no')")) == 2
    assert list(Path("out").iterdir()) == [Path("out/.mine")]


def test_main_leaves_no_state_behind_and_runs_in_any_thread(toy):
    def state():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        return (
            handlers,
            sys.stdout,
            sys.modules["__main__"],
            dict(os.environ),
            psutil.Process().num_fds(),
        )

    arguments = write_cells("import os\nos.environ['CHANGED'] = '1'")
    gc.collect()
    before = state()
    assert main(arguments) == 0
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(main, arguments[:2]).result() == 0
    assert state() == before


# Two workers and a scratch file, and then a loop in C that never looks for signals.
ENDLESS = """
import itertools, sys, tempfile
from joblib import Parallel, delayed
from wqlab._core._jit import NOTICE
Parallel(2)(delayed(abs)(n) for n in range(4))
tempfile.mkstemp()
print("busy")
sys.stderr.write(NOTICE)
sum(itertools.repeat(0))
"""


@contextmanager
def running(source):
    """The command's process and its descendants, once a cell has given the notice."""
    Path("scratch").mkdir()
    environment = os.environ | {"TMPDIR": str(Path("scratch").resolve()), "PYTHONPATH": str(ROOT)}
    arguments = [sys.executable, "-m", "wqlab", *write_cells(source)]
    with psutil.Popen(arguments, env=environment, stderr=subprocess.PIPE, text=True) as command:
        descendants = []
        try:
            assert select.select([command.stderr], [], [], PATIENCE_S)[0], (
                "the notice was held back"
            )
            assert command.stderr.readline() == NOTICE
            descendants = command.children(recursive=True)
            yield command, descendants
        finally:
            with suppress(psutil.NoSuchProcess):
                descendants += [*command.children(recursive=True), command]
            for process in filter(is_alive, descendants):
                process.kill()


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def have_ended(processes):
    deadline = time.monotonic() + PATIENCE_S
    while any(map(is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return not any(map(is_alive, processes))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_compiled_code_and_leaves_nothing(toy, number):
    with running(ENDLESS) as (command, descendants):
        assert len(descendants) >= 3 and contents("scratch")
        command.send_signal(number)
        assert command.wait(PATIENCE_S) == 130
        assert command.stderr.read() == "wqlab: interrupted\n"
        assert have_ended(descendants)
    assert not Path("out").exists() and not list(Path("scratch").iterdir())
    assert not list(Path("/dev/shm").glob(f"sem.loky-{descendants[0].pid}-*"))


def test_the_death_of_python_is_reported_and_leaves_no_workers(toy):
    with running(ENDLESS) as (command, descendants):
        command.children()[0].kill()  # as the system does when memory runs out
        assert command.wait(PATIENCE_S) == 1
        assert (
            "Python died while running mine.ipynb, perhaps for lack of memory"
            in command.stderr.read()
        )
        assert have_ended(descendants)
    assert executed().cells[-1].outputs[0].text == "busy\n"
    assert not list(Path("scratch").iterdir())


def test_a_notice_from_a_worker_is_shown_and_a_killed_command_takes_its_workers_along(toy):
    source = """
import sys, time
from joblib import Parallel, delayed
from wqlab._core._jit import NOTICE
def work():
    sys.stderr.write(NOTICE)
    time.sleep(1000)
Parallel(2)(delayed(work)() for _ in range(2))
"""
    with running(source) as (command, descendants):
        command.kill()
        assert have_ended(descendants)


def test_compilation_is_announced_in_the_terminal_alone_and_only_when_it_happens(toy, capsys):
    Path("mine.py").write_text(
        "from wqlab._core._jit import kernel\n@kernel\ndef twice(x: float): return 2 * x"
    )
    arguments = write_cells("import mine\nmine.twice(2.0)")
    assert main(arguments) == 0
    assert capsys.readouterr().err == NOTICE
    assert [output.output_type for output in executed().cells[-1].outputs] == ["execute_result"]
    assert main(arguments[:2]) == 0
    assert capsys.readouterr().err == ""


def test_a_terminal_is_shown_the_cell_and_its_bar_which_are_then_erased(toy, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert (
        main(
            write_cells("from tqdm import tqdm\ntqdm(desc='Routing', total=7, leave=False).close()")
        )
        == 0
    )
    *lines, erased, last = capsys.readouterr().err.split("\r")
    assert any(line.startswith("mine: cell 3 of 3  Routing:") for line in lines)
    assert erased == " " * len(lines[-1]) and not last


def test_a_forecast_loads_no_library_that_it_does_not_use(toy):
    notebook = nbformat.read(ROOT / "notebooks/your_data/forecast.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell("import sys\nprint(*sys.modules)"))
    nbformat.write(notebook, "mine.ipynb")
    arguments = [
        "run",
        "mine.ipynb",
        "-p",
        "river",
        str(ROOT / "data/rivers/antietam"),
        "-p",
        "spill_at",
        "Injection",
    ]
    arguments += ["-p", "mass_kg", "10", "-p", "output_dir", "out"]
    script = (
        f"import sys; from wqlab._commands.cli import main; main({arguments}); print(*sys.modules)"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )

    in_command = set(command.stdout.split())
    in_cells = set(executed().cells[-1].outputs[0].text.split())
    assert "mistune" in in_command and "wqlab.rivers" in in_cells
    assert not in_command & {"numpy", "pandas", "matplotlib", "IPython"}
    assert not (in_command | in_cells) & {
        "papermill",
        "nbconvert",
        "nbformat",
        "jsonschema",
        "ipykernel",
        "zmq",
    }
    assert not in_cells & {"numba", "pyomo", "highspy", "wntr", "pyswmm"}
    assert not in_cells & {
        "scipy.stats",
        "scipy.optimize",
        "bokeh",
        "joblib",
        "networkx",
        "ipywidgets",
    }
