"""Every name that a result shows without an underscore is a promise, and is made on purpose."""

import dataclasses
import inspect
import json
import re
from pathlib import Path

from tests.released.pinned import HERE
from wqlab import allocation, dilution, monitoring, report, rivers, sensors

# By these the package's other modules reach what a result keeps for them.
HANDLES = {
    "Basin.setting",
    "Case.course",
    "Case.dams",
    "Impacts.entries",
    "Impacts.origin",
    "Network.file",
    "Network.layout",
    "Plan.objective_function",
    "Problem.offered",
    "Problem.response",
    "River.locations",
}
PAGES = Path(__file__).parents[1] / "docs"


def undocumented(module):
    """Yield the members that are not released, and that no docstring or page describes."""
    released = json.loads((HERE / "interface.json").read_text(encoding="utf-8"))
    pages = "".join(
        page.read_text(encoding="utf-8")
        for page in PAGES.glob(f"{module.__name__.split('.')[1]}.md")
    )
    for owner in filter(inspect.isclass, (getattr(module, name) for name in module.__all__)):
        code = re.findall(r"`([^`]*)`", re.sub("```.*", "", pages) + owner.__doc__)
        entries = re.findall(r"^ *([\w, ]+) : ", owner.__doc__, re.MULTILINE)  # in NumPy's style
        named = set(re.findall(r"\w+", " ".join(code + entries)))
        fields = (
            [field.name for field in dataclasses.fields(owner)]
            if dataclasses.is_dataclass(owner)
            else []
        )
        for name in {*dir(owner), *fields} - named:
            has_docstring = name not in fields and getattr(owner, name).__doc__
            if not (
                name.startswith("_")
                or has_docstring
                or f"{module.__name__}.{owner.__name__}.{name}" in released
            ):
                yield f"{owner.__name__}.{name}"


def test_a_public_member_is_documented_or_a_known_handle():
    modules = (allocation, dilution, monitoring, report, rivers, sensors)
    assert {name for module in modules for name in undocumented(module)} == HANDLES
