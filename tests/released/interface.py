"""What wqlab offers to programs: names, signatures, notebook parameters and flags."""

import argparse
import dataclasses
import inspect
from importlib import import_module
from importlib.util import find_spec

import papermill

from tests.released.pinned import CHECKOUT
from wqlab import dilution
from wqlab._commands.cli import _parser

PUBLIC_MODULES = [
    "wqlab",
    "wqlab.allocation",
    "wqlab.dilution",
    "wqlab.monitoring",
    "wqlab.report",
    "wqlab.rivers",
    "wqlab.sensors",
    "wqlab.workflows",
]
# The other classes are only read.
CONSTRUCTED = ("Release", "Uncertainty", "BranchAndBound", "Health", "Report", "Scorecard")


def describe():
    """Map every public name to its parameters if it is called, and to None if it is only read."""
    names = {}
    for module in filter(find_spec, PUBLIC_MODULES):  # an earlier release lacks the later modules
        names |= module_names(import_module(module))
    names["dataclasses.replace(wqlab.dilution.Case)"] = replaceable_fields(dilution.Case)
    return names | notebook_parameters() | flags(_parser())


def parameters(function):
    """List each parameter's name, kind and default, which is None if it is required."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def module_names(module):
    names = {}
    for name in module.__all__:
        value = getattr(module, name)
        path = f"{module.__name__}.{name}"
        is_called = inspect.isfunction(value) or name in CONSTRUCTED
        names[path] = parameters(value) if is_called else None
        if inspect.isclass(value) and not issubclass(value, Exception):
            names |= class_members(value, path)
    return names


def class_members(owner, path):
    members = set(dir(owner))
    if dataclasses.is_dataclass(owner):
        members |= {field.name for field in dataclasses.fields(owner)}

    names = {}
    for member in sorted(members):
        if member.startswith("_"):
            continue
        value = getattr(owner, member, None)
        is_method = inspect.isroutine(value) and callable(value)
        names[f"{path}.{member}"] = parameters(value) if is_method else None
    return names


def replaceable_fields(owner):
    """List the fields that `dataclasses.replace` takes, which is how the manual asks "what if"."""
    fields = [field.name for field in dataclasses.fields(owner) if field.init]
    return [[name, "KEYWORD_ONLY", "unchanged"] for name in fields if not name.startswith("_")]


def notebook_parameters():
    names = {}
    for notebook in sorted((CHECKOUT / "notebooks").glob("**/[!.]*.ipynb")):
        declared = papermill.inspect_notebook(str(notebook))
        names[notebook.name] = [
            [name, "KEYWORD_ONLY", p["default"]] for name, p in declared.items()
        ]
    return names


def flags(parser):
    """Describe a command and its subcommands as functions, whose keywords are the flags."""
    commands = {}
    positionals = []
    options = []
    for action in parser._actions:
        default = None if action.required else f"{action.default!r}, nargs={action.nargs}"
        if isinstance(action, argparse._SubParsersAction):
            for subcommand in action.choices.values():
                commands |= flags(subcommand)
        elif action.option_strings:
            options += [[flag, "KEYWORD_ONLY", default] for flag in action.option_strings]
        else:
            positionals.append([action.dest, "POSITIONAL_OR_KEYWORD", default])
    return {f"$ {parser.prog}": positionals + options} | commands
