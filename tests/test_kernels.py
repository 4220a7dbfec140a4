"""How kernels are compiled and called. Their cache is tried on a toy package that is edited."""

import ast
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import wqlab
from wqlab._core._arrays import Floats2D, Int32s
from wqlab._core._jit import NOTICE, kernel, subroutine

PACKAGE = Path(wqlab.__file__).parent

SOURCES = {
    "__init__.py": "",
    "constants.py": "OFFSET = 1.0\nUNUSED = 5\n",
    "records.py": """
from typing import NamedTuple

class Pair(NamedTuple):
    high: float
    low: float
""",
    "bits.py": """
from numba.extending import intrinsic

def _combined(builder, one, other):
    return builder.fadd(one, other)

@intrinsic
def combine(_, one, other):
    return one(one, other), lambda context, builder, signature, values: _combined(builder, *values)
""",
    "callee.py": """
from wqlab._core._jit import subroutine

@subroutine
def scaled(x):
    return 2 * x
""",
    "caller.py": """
from toy import callee
from toy.bits import combine
from toy.constants import OFFSET
from toy.records import Pair
from wqlab._core._jit import kernel

@kernel
def answer(pair: Pair):
    return combine(callee.scaled(pair.high - pair.low), OFFSET)
""",
    "unrelated.py": "VALUE = 1\n",
}
PROGRAM = """
import json
from toy import unrelated
from toy.caller import answer
from toy.records import Pair

print(json.dumps([answer(Pair(high=7.0, low=3.0)), bool(answer.stats.cache_misses)]))
"""
ANSWER = 2 * (7 - 3) + 1


class Call(NamedTuple):
    """What the toy kernel returned, and whether it had to be compiled."""

    answer: float
    was_compiled: bool


COMPILED = Call(ANSWER, was_compiled=True)
FROM_CACHE = Call(ANSWER, was_compiled=False)


class Toy:
    """A small package on disk, which each run imports in a new process."""

    def __init__(self, root):
        self.root = root
        self.folder = root / "toy"
        self.folder.mkdir()
        for name, source in SOURCES.items():
            (self.folder / name).write_text(source)

    def edit(self, name, old, new):
        source = (self.folder / name).read_text()
        assert old in source
        (self.folder / name).write_text(source.replace(old, new))

    def process(self, program=PROGRAM, **variables):
        environment = {
            name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"
        }
        environment["PYTHONPATH"] = os.pathsep.join([str(self.root), str(PACKAGE.parent)])
        environment["XDG_CACHE_HOME"] = str(self.root / "user")
        command = [sys.executable, "-B", "-c", program]
        return subprocess.run(
            command, env=environment | variables, capture_output=True, text=True, check=True
        )

    def run(self, program=PROGRAM, **variables):
        return Call(*json.loads(self.process(program, **variables).stdout))


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("callee.py", "2 * x", "20 * x", 81),
        ("constants.py", "OFFSET = 1.0", "OFFSET = 3.0", 11),
        ("bits.py", "fadd", "fsub", 7),
        ("records.py", "high: float\n    low: float", "low: float\n    high: float", ANSWER),
    ],
)
def test_an_edit_to_what_a_kernel_uses_takes_effect(toy, name, old, new, expected):
    assert toy.run() == COMPILED
    toy.edit(name, old, new)
    assert toy.run() == Call(expected, was_compiled=True)


def test_other_edits_compile_nothing(toy):
    assert toy.run() == COMPILED
    toy.edit("unrelated.py", "1", "2")
    toy.edit("constants.py", "UNUSED = 5", "UNUSED = 6")
    toy.edit("callee.py", "@subroutine", "# A comment.\n@subroutine")
    for path in toy.folder.glob("*.py"):
        os.utime(path, (0, 0))
    assert toy.run() == FROM_CACHE


def test_an_edit_after_the_import_does_not_spoil_the_cache(toy):
    edit = f"""
import pathlib, toy.caller
path = pathlib.Path({str(toy.folder / "callee.py")!r})
path.write_text(path.read_text().replace("2 * x", "20 * x"))
"""
    assert toy.run(edit + PROGRAM) == COMPILED
    assert toy.run() == Call(81, was_compiled=True)
    assert len(list(toy.folder.rglob("caller.answer*"))) == 1, "the stale file is removed"


def test_the_cache_goes_where_numba_is_told_and_survives_damage(toy):
    elsewhere = toy.root / "elsewhere"
    assert toy.run(NUMBA_CACHE_DIR=str(elsewhere)) == COMPILED
    assert toy.run(NUMBA_CACHE_DIR=str(elsewhere)) == FROM_CACHE
    assert not list(toy.folder.rglob("*.nbc"))

    for path in elsewhere.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert toy.run(NUMBA_CACHE_DIR=str(elsewhere)) == COMPILED


@pytest.mark.skipif(
    sys.platform != "linux", reason="XDG_CACHE_HOME moves the user's cache on Linux only"
)
def test_an_installation_that_cannot_be_written_to(toy):
    (toy.folder / "__pycache__").write_text(
        "A file in the folder's place stops even the superuser."
    )
    assert toy.run() == COMPILED
    assert toy.run() == FROM_CACHE
    assert toy.run(XDG_CACHE_HOME=str(toy.folder / "__pycache__")) == COMPILED


def test_the_notice_comes_once_and_before_the_wait(toy):
    program = """
import sys
from numba.core import event
from toy.caller import answer
from toy.records import Pair

class Witness(event.Listener):
    def on_start(self, _):
        print("started", file=sys.stderr)
    def on_end(self, _):
        pass

event.register("numba:compile", Witness())
answer(Pair(7.0, 3.0))
answer.compile((answer.typeof_pyval(Pair(7.0, 3)),))
"""
    cold = toy.process(program).stderr
    assert cold.startswith(NOTICE + "started") and cold.count(NOTICE) == 1
    assert toy.process(program).stderr == ""


class Step(NamedTuple):
    size: float
    rows: Int32s


@subroutine
def _halved(value):
    return value / 2


def _add_to_rows(step: Step, table: Floats2D):
    for row in step.rows:
        table[row % len(table), 0] += _halved(step.size)
    return step.rows[0]


@pytest.fixture
def add_to_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return kernel(_add_to_rows)


def test_arguments_are_converted_to_the_one_signature_and_outputs_reach_the_caller(add_to_rows):
    read_only = np.array([1], np.int32)
    read_only.flags.writeable = False
    for step in (
        Step(3.0, np.array([1], np.int32)),
        Step(3, np.array([1])),
        Step(np.float32(3), read_only),
    ):
        for table in (np.zeros((2, 2)), np.zeros((2, 2), order="F"), np.zeros((2, 4))[:, ::2]):
            add_to_rows(step, table)
            assert table.tolist() == [[0, 0], [1.5, 0]]
    assert len(add_to_rows.signatures) == 1


def test_a_value_that_the_signature_cannot_hold_is_not_cut_short(add_to_rows):
    assert add_to_rows(Step(3.0, np.array([2**40])), np.zeros((2, 2))) == 2**40


def test_a_kernel_that_is_sent_to_a_worker_uses_the_cache_there(toy):
    program = """
import json
from joblib import Parallel, delayed
from toy.caller import answer
from toy.records import Pair

def call(kernel):
    return kernel(Pair(7.0, 3.0)), bool(kernel.stats.cache_misses)

answer.prepare()
print(json.dumps(Parallel(2)([delayed(call)(answer)])[0]))
"""
    assert toy.run(program) == FROM_CACHE


def test_python_cannot_call_a_subroutine():
    with pytest.raises(TypeError, match="Only compiled code"):
        _halved(1.0)


def test_a_program_of_the_user_can_still_use_numba(add_to_rows):
    add_to_rows.prepare()
    assert numba.njit(lambda count: np.zeros(count).sum() + max(count, 2))(3) == 3


def test_every_kernel_goes_through_our_decorators():
    compilers = {"jit", "njit", "vectorize", "guvectorize", "cfunc", "jitclass", "stencil"}
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("numba"):
                assert not compilers & {alias.name for alias in node.names}, path
            if isinstance(node, ast.Attribute):
                assert node.attr not in compilers, path
