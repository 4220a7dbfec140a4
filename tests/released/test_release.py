"""Programs keep working, and stored data keeps opening.

`test_docs.py` runs the released examples.
"""

import pytest

from tests.released import first_results, interface, stored_results
from tests.released.pinned import (
    HERE,
    RELEASES,
    assert_as_pinned,
    pinned_files,
    read_json,
    read_released,
)
from wqlab._commands.cli import _parser


def breaks(old, new):
    """Yield how a call that suits the `old` parameters could fail or change with the `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = now.pop(name)
        if kind == "POSITIONAL_OR_KEYWORD" and (new_place, new_kind) != (place, kind):
            yield f"{name} has moved"
        if default not in (None, new_default):
            yield f"{name} has another default"
    yield from (
        f"{name} is required"
        for name, (_, kind, default) in now.items()
        if not default and "VAR" not in kind
    )


def test_names_signatures_and_notebook_parameters():
    old = read_json(HERE / "interface.json")
    new = interface.describe()
    assert not old.keys() - new.keys()
    changes = [
        f"{name}: {why}" for name in old if old[name] for why in breaks(old[name], new[name] or [])
    ]
    # These understated a river's errors, so by default they now come from the river.
    # A value means what it did.
    corrected = ["flow_error", "roughness_error", "dispersion_error", "spill_time_error_h"]
    assert changes == [f"dilution.ipynb: {name} has another default" for name in corrected]


def interface_breaks(old, new):
    """Yield how a program written for the `old` interface could fail with the `new` one."""
    for name, parameters in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif parameters is None:
            if new[name] is not None:
                yield f"{name} must now be called"
        elif new[name] is None:
            yield f"{name} can no longer be called"
        else:
            yield from (f"{name}: {why}" for why in breaks(parameters, new[name]))


@pytest.mark.parametrize("release", RELEASES)
def test_the_interface_of_each_later_release(release):
    released = read_json(HERE / release / "interface.json")
    assert list(interface_breaks(released, interface.describe())) == []


def test_a_lost_or_changed_name_would_be_seen():
    old = {"lost": None, "attribute": None, "method": [], "function": []}
    new = {
        "attribute": [],
        "method": None,
        "function": interface.parameters(lambda a, b=1: None),
        "added": None,
    }
    assert list(interface_breaks(old, new)) == [
        "lost is gone",
        "attribute must now be called",
        "method can no longer be called",
        "function: a is required",
    ]


def test_a_break_would_be_seen():
    old = interface.parameters(lambda a, b, *, c=1, d=2: None)
    assert not list(breaks(old, interface.parameters(lambda a, b=0, *, d=2, e=3, c=1: None)))
    assert list(breaks(old, interface.parameters(lambda a, *, b, c=2, e: None))) == [
        "b has moved",
        "c has another default",
        "d is gone",
        "e is required",
    ]


@pytest.mark.parametrize(
    "command",
    [
        "init study",
        "reproduce",
        "reproduce sensors dilution --check",
        "run sensors -p a 1 -p b 2 --list",
    ],
)
def test_flags(command):
    assert _parser().parse_args(command.split()).command == command.split()[0]


@pytest.mark.filterwarnings("ignore:SWMM's arrivals")
@pytest.mark.parametrize("kind", first_results.RESULTS)
def test_stored_files_give_the_same_results(kind):
    """A distributed inflow joins in ten steps, as in any `River`. That shifts a peak a little."""
    now = first_results.RESULTS[kind]()
    for name, values in read_json(HERE / "results.json")[kind].items():
        assert now[name] == [
            pytest.approx(v, rel=2e-3 if kind == "case" else 1e-6) if isinstance(v, float) else v
            for v in values
        ], name


@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")  # a new warning is no break
@pytest.mark.parametrize("path", pinned_files("results"))
def test_the_stored_files_of_each_later_release(path):
    files = path.parents[1] / "files"
    assert_as_pinned(stored_results.RESULTS[path.stem](files), read_released(path))
