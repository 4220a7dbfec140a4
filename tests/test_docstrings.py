"""Every public function, class and method says what it takes and what it gives.

A class that users construct documents its parameters. Any other is a result, and documents its
attributes.
"""

import dataclasses
import inspect
from importlib import import_module

import pytest
from numpydoc import validate
from numpydoc.docscrape import NumpyDocString

from tests.released.interface import CONSTRUCTED, PUBLIC_MODULES
from tests.test_surface import HANDLES

# The codes are those of https://numpydoc.readthedocs.io/en/latest/validation.html.
NOT_REQUIRED = {
    "GL01",  # the summary on a line of its own, below the quotes
    "ES01",  # an extended summary
    "SA01",  # See Also
}
EXAMPLE = "EX01"
PARAMETERS = {"PR01", "PR02", "PR03"}
IMPERATIVE = "SS05"


def public_objects():
    """Map the full name of each public function, class, method and property to the object."""
    objects = {}
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            path = f"{module.__name__}.{name}"
            objects[path] = getattr(module, name)
            if inspect.isclass(objects[path]):
                for member_name, member in documented_members(objects[path]):
                    objects[f"{path}.{member_name}"] = member
    return objects


def documented_members(owner):
    if issubclass(owner, Exception):
        return
    for name, member in inspect.getmembers(owner):
        is_public = not name.startswith("_") and f"{owner.__name__}.{name}" not in HANDLES
        if is_public and (inspect.isroutine(member) or inspect.isdatadescriptor(member)):
            yield name, member


OBJECTS = public_objects()
FUNCTIONS = {path: item for path, item in OBJECTS.items() if inspect.isfunction(item)}
RESULTS = {
    path: item
    for path, item in OBJECTS.items()
    if inspect.isclass(item) and dataclasses.is_dataclass(item) and item.__name__ not in CONSTRUCTED
}


@pytest.mark.parametrize("path", OBJECTS)
def test_a_docstring_follows_the_numpy_standard(path):
    item = OBJECTS[path]
    excused = set(NOT_REQUIRED)
    is_member = path.rpartition(".")[0] not in PUBLIC_MODULES
    if is_member or path not in FUNCTIONS:
        excused.add(EXAMPLE)
    if path not in FUNCTIONS:
        excused.add(IMPERATIVE)
    if inspect.isclass(item) and item.__name__ not in CONSTRUCTED:
        excused |= PARAMETERS

    errors = validate.validate(path)["errors"]
    assert not [f"{code}: {message}" for code, message in errors if code not in excused]


@pytest.mark.parametrize("path", FUNCTIONS)
def test_a_signature_names_its_types(path):
    signature = inspect.signature(FUNCTIONS[path])
    named = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    annotations = {p.name: inspect.formatannotation(p.annotation) for p in named}
    annotations["return"] = inspect.formatannotation(signature.return_annotation)
    assert not [name for name, text in annotations.items() if "Any" in text.strip("'").split(" | ")]

    returns_something = annotations["return"] != "None"
    assert bool(NumpyDocString(inspect.getdoc(FUNCTIONS[path]))["Returns"]) == returns_something


@pytest.mark.parametrize("path", RESULTS)
def test_a_result_describes_each_attribute(path):
    result = RESULTS[path]
    entries = NumpyDocString(inspect.getdoc(result))["Attributes"]
    described = set()
    for entry in entries:
        assert entry.type and entry.desc, entry.name
        described.update(entry.name.split(", "))

    fields = {field.name for field in dataclasses.fields(result) if not field.name.startswith("_")}
    handles = {name for name in fields if f"{result.__name__}.{name}" in HANDLES}
    assert fields - handles <= described
    assert all(name in fields or hasattr(result, name) for name in described)
