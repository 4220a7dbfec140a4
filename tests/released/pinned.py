"""Where the pinned releases are, and how their numbers are kept and compared.

The first release, 5c38f8f, has its files in this folder. Each later one has a folder named after
its commit.
"""

import json
import math
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

import wqlab

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/interface.json"))
CHECKOUT = Path(wqlab.__file__).parents[1]  # of the code that is being pinned, or tested

TIGHT = 1e-6  # relative; allows for another machine's rounding, even in single precision
FITTED = 1e-3  # a fit stops near its optimum, at a point that differs between machines
SAMPLED = 0.03  # a change in rounding can send a sampler, or a random search, another way
NEGLIGIBLE = 1e-9  # absolute; a plume's far tail is rounding alone


class Pin(NamedTuple):
    """Numbers or labels that a release gave, and the relative tolerance of the numbers."""

    tolerance: float
    values: list

    @classmethod
    def of(cls, values, tolerance=TIGHT):
        return cls(tolerance, [storable(value) for value in pd.Series(values).tolist()])


def storable(value):
    """Turn a cell into what JSON can hold: nothing, a finite number, or text."""
    if pd.isna(value):
        return None
    if isinstance(value, int | float) and math.isfinite(value):
        return float(f"{value:.9g}")
    return str(value)


def pin_table(name, table, tolerance=TIGHT):
    """Pin a table's columns, and its rows' labels unless they only count the rows."""
    pins = {f"{name}: {heading}": Pin.of(column, tolerance) for heading, column in table.items()}
    if not isinstance(table.index, pd.RangeIndex):
        pins[f"{name}: rows"] = Pin.of([str(label) for label in table.index])
    return pins


def pinned_files(kind):
    """List every release's files of one kind, as pytest's parameters."""
    paths = sorted(HERE.glob(f"*/{kind}/*.json"))
    return [pytest.param(path, id=f"{path.parents[1].name} {path.stem}") for path in paths]


def assert_as_pinned(pins, released):
    """Hold today's `pins` to a release's values and tolerances. Further ones are no break."""
    for name, (tolerance, values) in released.items():
        assert name in pins, f"{name} is gone"
        expected = [
            pytest.approx(value, rel=tolerance, abs=NEGLIGIBLE)
            if isinstance(value, float)
            else value
            for value in values
        ]
        assert pins[name].values == expected, f"{name} is {pins[name].values}, and was {values}"


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def read_released(path):
    """Read a release's pins, with the corrected value in place of any that was wrong."""
    corrected = HERE / "corrected" / path.relative_to(HERE)
    return read_json(path) | (read_json(corrected) if corrected.exists() else {})


def write_json(path, entries):
    """Write a mapping with one entry to a line."""
    lines = [
        f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}"
        for key, value in entries.items()
    ]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
