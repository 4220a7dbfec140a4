"""A research workbench for water-quality decisions.

There are four studies, each of which answers one question:

- `wqlab.sensors`: where do contamination sensors go in a drinking-water network?
- `wqlab.dilution`: a spill is moving downriver. Which gates should open, when and how far?
- `wqlab.allocation`: how much must each discharger treat, to keep a river's oxygen up?
- `wqlab.monitoring`: where do monitoring stations go on a river or a sewer?

`wqlab.rivers` reads a river and forecasts a spill on it. `wqlab.report` writes results to a folder.
To go from your files to a report in one call, start with `wqlab.workflows`.

Each of these is a subpackage that loads, with its heavy libraries, when it is first used::

    from wqlab import monitoring
"""

from importlib import import_module
from types import ModuleType

from wqlab._core._errors import InputError, ModelWarning
from wqlab._core._workspace import data_path

__version__ = "0.1.0"
__all__ = ["InputError", "ModelWarning", "data_path"]

_SUBPACKAGES = ("allocation", "dilution", "monitoring", "report", "rivers", "sensors", "workflows")


def __getattr__(name: str) -> ModuleType:
    if name in _SUBPACKAGES:
        return import_module(f"wqlab.{name}")
    raise AttributeError(f"module 'wqlab' has no attribute {name!r}")
