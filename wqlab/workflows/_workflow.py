"""What the five commands share: three steps, a decision, and the opening of a report."""

import inspect
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import wraps
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar, Generic, ParamSpec, TypeVar

import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError, suggestion
from wqlab._core._result import Result, carries_warnings
from wqlab._core._run_folder import require_free_folder
from wqlab._core._text import Text, joined
from wqlab.report import Report
from wqlab.report._contained import ContainedReport
from wqlab.report._parameters import refuse_misspelt_parameters

COMMANDS = ("forecast", "sensors", "monitoring", "dilution", "allocation")

P = ParamSpec("P")
T = TypeVar("T")
Inputs = TypeVar("Inputs")
Answer = TypeVar("Answer")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Decision(Result, Generic[Inputs, Answer]):
    """What a command recommends, and what that rests on.

    Attributes
    ----------
    text : str
        The decision in words, as it opens the report. It is in SI units here.
    confidence : str
        How sure the decision is.
    table : pandas.DataFrame
        The decision as data: a row for each place, sensor, station, gate or discharger.
    inputs : object
        What `Workflow.read` returned, such as a `River`, a `Case` or a `Basin`.
    result : object
        The study's own result, such as a `Forecast`, a `Plan` or a `Front`.
    warnings : tuple of str
        The messages that bear on the decision.
    folder : pathlib.Path or None
        Where `report.html` and the other files are, once they are written.
    """

    text: Text
    confidence: Text
    table: pd.DataFrame
    inputs: Inputs
    result: Answer
    folder: Path | None = None

    def _summary(self) -> tuple[str, None]:
        lines = [self.text, "How sure: " + self.confidence]
        lines += ["⚠ " + message for message in self.warnings]
        if self.folder:
            lines.append(Text(f"The report is {self.folder / 'report.html'}"))
        return joined("\n", lines), None


class Workflow(ABC, Generic[Inputs, Answer]):
    """A command with its parameters set, as three steps: `read`, `decide` and `report`.

    `steps` makes one. Each step takes what the one before returned, which you may first change.
    The workflows of sensors, monitoring and allocation also have `explore(decision)`, which returns
    a widget with sliders.
    """

    # Each command is a frozen dataclass whose fields are its parameters. These are common to all.
    units: str
    output_dir: PathLike
    _name: ClassVar[str]
    _title: ClassVar[str]

    def __post_init__(self) -> None:
        # The report comes last, so refuse now what would stop it.
        _checks.choice("units", str(self.units or "si").lower(), ("si", "us"))
        if self.output_dir:
            require_free_folder(self.output_dir)

    @abstractmethod
    def read(self) -> Inputs:
        """Read the files that the parameters name.

        Returns
        -------
        River, Case, Basin, Spills, DataFrame, Events or Network
            The model that the files describe, with any month, gauge or calibration applied.
        """

    @abstractmethod
    def decide(self, inputs: Inputs) -> Decision[Inputs, Answer]:
        """Solve the command's problem.

        Parameters
        ----------
        inputs : River, Case, Basin, Spills, DataFrame, Events or Network
            What `read` returned, changed or not. It is used as it is: only `read` applies a month,
            a gauge or a calibration.

        Returns
        -------
        Decision
            The recommendation, with no report yet.
        """

    def report(
        self, decision: Decision[Inputs, Answer], *, show: bool = True
    ) -> Decision[Inputs, Answer]:
        """Gather the evidence for a decision, and write `report.html`, its tables and figures.

        Parameters
        ----------
        decision : Decision
            What `decide` returned.
        show : bool, default True
            Whether to show each part in the notebook too.

        Returns
        -------
        Decision
            The same decision, with its `folder` and any warnings that the evidence added.
        """
        report = ContainedReport(
            self._name,
            self._title,
            output_dir=self.output_dir,
            parameters=_recorded_parameters(self),
            inputs=[source for source in self._sources() if isinstance(source, str | os.PathLike)],
            units=self.units,
            show=show,
        )
        with report.writing(decision.warnings) as messages:
            report.lead(decision.text, decision.confidence)
            self._write(report, decision)
        return replace(decision, folder=report.folder, warnings=tuple(messages))

    @abstractmethod
    def _sources(self) -> Iterable[object]:
        """Return the inputs whose hashes go into the record. Only paths are hashed."""

    @abstractmethod
    def _write(self, report: Report, decision: Decision[Inputs, Answer]) -> None:
        """Write all that follows the decision's words."""


def command(
    workflow_type: Callable[P, Workflow[Inputs, Answer]],
) -> Callable[P, Decision[Inputs, Answer]]:
    """Make a function that runs a workflow's three steps, with its signature and docstring."""

    @carries_warnings
    @wraps(workflow_type, assigned=("__doc__", "__module__"), updated=())
    def run(*args: P.args, **kwargs: P.kwargs) -> Decision[Inputs, Answer]:
        _require_known(kwargs, workflow_type)
        workflow = workflow_type(*args, **kwargs)
        decision = workflow.decide(workflow.read())
        return workflow.report(decision, show=False)

    signature = inspect.signature(workflow_type).replace(return_annotation=Decision)
    name = workflow_type.__name__.removesuffix("Workflow").lower()
    vars(run).update(__signature__=signature, workflow_type=workflow_type)
    run.__name__ = run.__qualname__ = name
    return run


def steps(name: str, variables: Mapping[str, Any] | None = None, /, **parameters: Any) -> Workflow:
    """Return a command as separate steps, whose results you can see and change.

    Parameters
    ----------
    name : {"forecast", "sensors", "monitoring", "dilution", "allocation"}
        The command.
    variables : mapping, optional
        A notebook's `globals()`. A variable that has the name of a parameter gives its value.
    **parameters
        As for the function of that name. They take the place of any `variables`.

    Returns
    -------
    Workflow
        The command, with its parameters set and no step taken.

    Examples
    --------
    >>> workflow = steps("forecast", spill_at="Injection", mass_kg=10, places=["S4"])
    >>> in_flood = workflow.read().scaled("S1", flow_m3_s=20)
    >>> print(workflow.decide(in_flood).table.index.tolist())
    ['S4']
    """
    _checks.choice("name", name, COMMANDS)
    workflow_type = getattr(import_module(f"wqlab.workflows._{name}"), name).workflow_type
    _require_known(parameters, workflow_type)

    if variables is None:
        return workflow_type(**parameters)

    known = inspect.signature(workflow_type).parameters
    refuse_misspelt_parameters(known)
    from_variables = {key: variables[key] for key in known if key in variables}
    return workflow_type(**(from_variables | parameters))


def or_none(parameter: T) -> T | None:
    """Return None for a blank parameter, "" or an empty list, as the studies' functions expect."""
    is_blank = isinstance(parameter, str | list | tuple | dict) and len(parameter) == 0
    return None if is_blank else parameter


def as_list(items: Sequence[T] | None) -> list[T | str]:
    """Return a list parameter as a list. Plain papermill gives a single item without one."""
    if items is None:
        return []
    if isinstance(items, str | Real):
        return [] if items == "" else [str(items)]
    return list(items)


def as_labels(items: Sequence[str] | None) -> list[str]:
    """Return a list parameter's labels as text, each once. papermill reads 12 as a number."""
    return list(dict.fromkeys(map(str, as_list(items))))


def require_inputs(inputs: object, *types: type) -> None:
    """Refuse to decide on anything but the types that `read` returns."""
    if not isinstance(inputs, types):
        names = " or ".join(accepted.__name__ for accepted in types)
        raise InputError(
            f"decide takes the {names} that read gives, and not a {type(inputs).__name__}. "
            "Give files and rivers as parameters."
        )


def _require_known(names: Iterable[str], workflow_type: Callable[..., object]) -> None:
    known = inspect.signature(workflow_type).parameters
    for name in names:
        if name not in known:
            raise InputError(f"There is no parameter {name!r}. {suggestion(name, known)}")


def _recorded_parameters(workflow: Workflow) -> dict[str, object]:
    """Return the parameters for the run's record. A table or a model is named by its type alone."""
    assert is_dataclass(workflow)
    recorded = {}
    for parameter in fields(workflow):
        value = getattr(workflow, parameter.name)
        is_object = isinstance(value, Result | pd.DataFrame | pd.Series)
        recorded[parameter.name] = f"a {type(value).__name__}" if is_object else value
    return recorded
