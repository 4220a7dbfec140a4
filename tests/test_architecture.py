import ast
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest

import wqlab

PACKAGE = Path(wqlab.__file__).parent
STUDIES = {"sensors", "dilution", "allocation", "monitoring"}


def layer(part):
    if part in ("_commands", "__main__"):
        return 5
    if part == "workflows":
        return 4
    return (
        3
        if part in STUDIES
        else 2
        if part == "rivers"
        else 1
        if part in ("simulators", "optimizers")
        else 0
    )


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "relative imports would escape this test"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [(prefix + alias.name).split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "wqlab" and len(name) > 1)


@pytest.mark.parametrize(
    "part", sorted({path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")})
)
def test_imports_run_one_way(part):
    package = part.removesuffix(".py")
    for path in [PACKAGE / part] if part.endswith(".py") else (PACKAGE / part).rglob("*.py"):
        for other in imported_parts(path):
            sideways = layer(other) == layer(package) and layer(package) in (0, 5)
            assert other == package or layer(other) < layer(package) or sideways, (
                f"{path} imports {other}"
            )


def test_no_circle_of_imports_even_inside_functions():
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = nx.DiGraph()
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                names = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
                graph.add_edges_from((module, name) for name in names & modules.keys())
    assert len(graph) > 100
    assert not list(nx.simple_cycles(graph))


def loaded_by(statement):
    code = f"{statement}; import sys; print(*sys.modules)"
    return set(
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout.split()
    )


def test_heavy_libraries_load_only_when_needed():
    assert not loaded_by("import wqlab") & {
        "numpy",
        "pandas",
        "matplotlib",
        "pyomo",
        "pyswmm",
        "numba",
        "wntr",
    }
    assert not loaded_by("from wqlab import monitoring") & {"numba", "wntr", "pyomo.environ"}


def modules_imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_studies_take_rivers_through_its_stated_interface_and_use_all_of_it():
    from wqlab import rivers
    from wqlab.rivers import _for_studies

    taken = set()
    for part in {*STUDIES, "workflows"}:
        for path in (PACKAGE / part).rglob("*.py"):
            taken |= {
                name for name in modules_imported_by(path) if name.startswith("wqlab.rivers.")
            }
    public = {f"wqlab.rivers.{name}" for name in rivers.__all__}
    assert taken - public == {f"wqlab.rivers._for_studies.{name}" for name in _for_studies.__all__}


def test_rivers_knows_nothing_of_dams_or_dischargers():
    for path in (PACKAGE / "rivers").rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        if path.name == "formats.py":
            text = text.replace('"dam"', "")  # OpenStreetMap's tag for a line that is no channel
        assert not re.findall(r"(?i)\b(?:dams?|dammed|dischargers?|reservoirs)\b", text), path


@pytest.mark.parametrize("study", sorted(STUDIES))
def test_every_study_has_the_same_shape(study):
    parts = {path.relative_to(PACKAGE / study).parts[0] for path in (PACKAGE / study).rglob("*.py")}
    assert parts == {"__init__.py", "_inputs", "_model", "_search", "_results", "_plots"}


def test_only_a_studys_results_share_the_name_of_a_class():
    names = Counter()
    for path in PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        names.update(node.name for node in tree.body if isinstance(node, ast.ClassDef))
    shared = {name for name, count in names.items() if count > 1}
    assert shared == {"Plan", "Front", "Calibration"}
