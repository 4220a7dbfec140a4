"""A research workbench for water-quality decisions.

Each study is a subpackage that loads, with its heavy libraries, when it is first used::

    from wqlab import monitoring
"""

from importlib import import_module
from types import ModuleType

from wqlab._core._errors import InputError, ModelWarning
from wqlab._core._workspace import data_path

__version__ = "0.1.0"
__all__ = ["InputError", "ModelWarning", "data_path"]

_LAZY = ("allocation", "dilution", "monitoring", "report", "rivers", "sensors", "workflows")


def __getattr__(name: str) -> ModuleType:
    if name in _LAZY:
        return import_module(f"wqlab.{name}")
    raise AttributeError(f"module 'wqlab' has no attribute {name!r}")
