"""Each `wqlab run` command as a function, from its parameters to a decision and a report.

The functions take the parameters of the your-data notebooks, with the same defaults::

    from wqlab import workflows

    decision = workflows.forecast(river="my_river", spill_at="Mill bridge", mass_kg=50)
    print(decision.text, decision.folder)

To see or change what passes between the steps, take them one at a time through `steps`.
"""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

from wqlab.workflows._workflow import COMMANDS, Decision, Workflow, steps

if TYPE_CHECKING:
    from wqlab.workflows._allocation import allocation
    from wqlab.workflows._dilution import dilution
    from wqlab.workflows._forecast import forecast
    from wqlab.workflows._monitoring import monitoring
    from wqlab.workflows._sensors import sensors

__all__ = [
    "Decision",
    "Workflow",
    "allocation",
    "dilution",
    "forecast",
    "monitoring",
    "sensors",
    "steps",
]


def __getattr__(name: str) -> Callable[..., Decision]:
    # Each command loads its own study, so that a forecast does not wait for a solver's imports.
    if name in COMMANDS:
        return getattr(import_module(f"wqlab.workflows._{name}"), name)
    raise AttributeError(f"module 'wqlab.workflows' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
