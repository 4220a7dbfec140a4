"""Programs keep working, and stored data keeps opening. `test_docs.py` runs the released examples."""

import json

import pytest

from tests.released import snapshot
from wqlab._commands.cli import _parser


def released(name):
    return json.loads((snapshot.HERE / name).read_text(encoding="utf-8"))


def breaks(old, new):
    """The ways in which a call that suits the `old` parameters could fail, or change, with the `new` ones."""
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
    yield from (f"{name} is required" for name, (_, kind, default) in now.items() if not default and "VAR" not in kind)


def test_names_signatures_and_notebook_parameters():
    old, new = released("interface.json"), snapshot.interface()
    assert not old.keys() - new.keys()
    found = [f"{name}: {why}" for name in old if old[name] for why in breaks(old[name], new[name] or [])]
    # These understated a river's errors, so by default they now come from the river. A value means what it did.
    corrected = ["flow_error", "roughness_error", "dispersion_error", "spill_time_error_h"]
    assert found == [f"dilution.ipynb: {name} has another default" for name in corrected]


def test_a_break_would_be_seen():
    old = snapshot.parameters(lambda a, b, *, c=1, d=2: None)
    assert not list(breaks(old, snapshot.parameters(lambda a, b=0, *, d=2, e=3, c=1: None)))
    assert list(breaks(old, snapshot.parameters(lambda a, *, b, c=2, e: None))) == [
        "b has moved",
        "c has another default",
        "d is gone",
        "e is required",
    ]


@pytest.mark.parametrize(
    "command", ["init study", "reproduce", "reproduce sensors dilution --check", "run sensors -p a 1 -p b 2 --list"]
)
def test_flags(command):
    assert _parser().parse_args(command.split()).command == command.split()[0]


@pytest.mark.filterwarnings("ignore:SWMM's arrivals")
@pytest.mark.parametrize("kind", snapshot.RESULTS)
def test_stored_files_give_the_same_results(kind):
    """A case's inflow along a stretch joins in ten steps, as in any `River`. That moves a peak within it a little."""
    now = snapshot.RESULTS[kind]()
    for name, values in released("results.json")[kind].items():
        assert now[name] == [
            pytest.approx(v, rel=2e-3 if kind == "case" else 1e-6) if isinstance(v, float) else v for v in values
        ], name
