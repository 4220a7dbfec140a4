"""The parameters of `wqlab run monitoring`, and the spills or the times that they describe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from wqlab import monitoring
from wqlab._core import _checks
from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._workspace import data_path
from wqlab.monitoring import Spills
from wqlab.monitoring._inputs.default_sites import minor_channels
from wqlab.rivers import River
from wqlab.simulators.swmm.model import SwmmModel
from wqlab.workflows._river_options import at_gauged_flow, column_mapping, in_month, read_with_flows
from wqlab.workflows._workflow import as_list, or_none

SpillsOrTimes: TypeAlias = Spills | pd.DataFrame
Weights: TypeAlias = PathLike | pd.DataFrame | pd.Series | Mapping[str, float]
FlowRegimes: TypeAlias = Sequence[str | float] | Mapping[str, str | float | River]
Source: TypeAlias = Any  # the value of whichever of `_SOURCES` was given

_EXAMPLE_REACHES = "monitoring/river_a.csv"
_SOURCES = ("river", "model", "reaches", "times")
_FOR_A_RIVER = (
    "named_places",
    "only_named_sites",
    "columns",
    "outlet",
    "outlet_flow_m3_s",
    "month",
    "gauge",
    "gauge_m3_s",
)
_FOR_A_SIMULATION = ("sites", "spill_nodes", "intakes", "hazards", "flows")


@dataclass(frozen=True, kw_only=True, eq=False)
class MonitoringParameters:
    """The notebook's parameters, in its order. `MonitoringWorkflow` describes each."""

    river: PathLike | River | pd.DataFrame = ""
    model: PathLike | SwmmModel = ""
    reaches: PathLike | River | pd.DataFrame = ""
    times: PathLike | pd.DataFrame = ""
    stations: int = 3
    further: int = 3
    threshold_mg_l: float = 0.01
    least_probability: float | None = None
    fixed: Sequence[str] = ()
    excluded: Sequence[str] = ()
    sites: Sequence[str] = ()
    spill_nodes: Sequence[str] = ()
    weights: Weights = ""
    penalty_min: float | None = None
    intakes: Sequence[str] | Mapping[str, float] = ()
    mass_kg: float = 10
    duration_h: float = 1
    decay_per_day: float = 0
    horizon_h: float | None = None
    report_step_s: int = 60
    named_places: PathLike | pd.DataFrame = ""
    only_named_sites: bool = False
    hazards: PathLike | pd.DataFrame = ""
    outlet: str = ""
    outlet_flow_m3_s: float | None = None
    month: int | None = None
    gauge: str = ""
    gauge_m3_s: float | None = None
    flows: FlowRegimes = ()
    regime_weights: Sequence[float] | Mapping[str, float] = ()
    columns: Sequence[str] | Mapping[str, str] = ()
    start_h: Sequence[float] | float = ()
    engine: str = ""
    dispersion_m2_s: float = 0
    max_conduit_m: float | None = None
    routing_step_s: float | None = None
    time_limit_s: float | None = 60
    encoding: str = ""
    n_jobs: int | None = 1
    units: str = "si"
    output_dir: PathLike = ""


def given(parameters: MonitoringParameters, *names: str) -> list[str]:
    """Return those of the named parameters that are not blank."""
    values = {name: or_none(getattr(parameters, name)) for name in names}
    return [name for name, value in values.items() if value is not None and value is not False]


def source_of(parameters: MonitoringParameters) -> Source:
    """Return the one river, model or table that was given, or else the example's reaches."""
    names = given(parameters, *_SOURCES)
    if len(names) > 1:
        raise InputError("Give only one of river, model, reaches and times.")
    return getattr(parameters, names[0]) if names else data_path(_EXAMPLE_REACHES)


def read_inputs(parameters: MonitoringParameters) -> SpillsOrTimes:
    """Simulate the spills, or read the table of their detection times."""
    source = source_of(parameters)
    _check(parameters)
    encoding = or_none(parameters.encoding)

    if given(parameters, "times"):
        has_regimes = isinstance(source, pd.DataFrame) and source.index.nlevels == 2
        return source if has_regimes else monitoring.read_detection_times(source, encoding=encoding)
    if given(parameters, "river"):
        return _simulate_on_river(parameters)
    if given(parameters, "model"):
        model = source
    else:
        model = monitoring.build_river(source, encoding=encoding)
    return _simulate(parameters, model, as_list(parameters.sites))


def warning_hours(intakes: Sequence[str] | Mapping[str, float]) -> dict[str, Any]:
    """Turn pairs such as "town:6" into the mapping that `simulate_spills` takes, and checks."""
    if isinstance(intakes, Mapping):
        return dict(intakes)
    hours_by_intake = {}
    for pair in as_list(intakes):
        name, _, hours = pair.rpartition(":")
        if not name:
            raise InputError(
                "Give each intake with the hours of warning that it needs, as town:6. "
                "A name cannot have a comma."
            )
        hours_by_intake[name] = _as_number(hours)
    return hours_by_intake


def _check(parameters: MonitoringParameters) -> None:
    """Refuse what is wrong before the simulation, which may take minutes."""
    misplaced = given(parameters, *_FOR_A_RIVER)
    if misplaced and not given(parameters, "river"):
        verb = "is" if len(misplaced) == 1 else "are"
        raise InputError(
            f"{listing(misplaced)} {verb} only for a river. Give river, or leave that out."
        )

    misplaced = given(parameters, *_FOR_A_SIMULATION)
    if misplaced and given(parameters, "times"):
        raise InputError(
            "With times, use excluded and a table of weights. "
            f"Only a river or a model takes {listing(misplaced)}."
        )

    _checks.count("stations", parameters.stations)
    _checks.count("further", parameters.further, minimum=0)
    _checks.number("threshold_mg_l", parameters.threshold_mg_l, above=0)


def _simulate_on_river(parameters: MonitoringParameters) -> Spills:
    _check_flows_against_scaling(parameters)
    river = read_with_flows(
        parameters.river,
        parameters,
        places=or_none(parameters.named_places),
        columns=column_mapping(parameters.columns),
    )
    river = in_month(river, parameters.month)
    river = at_gauged_flow(river, parameters.gauge, parameters.gauge_m3_s)

    sites = as_list(parameters.sites)
    if parameters.only_named_sites:
        if river.places.empty:
            raise InputError("The river has no named places. Give named_places.")
        sites = list(river.places.index)

    # A station that exists may be anywhere. Naming its place makes it a site.
    existing = {
        place: place for place in as_list(parameters.fixed) if place not in river.reaches.index
    }
    # A minor channel is a site only if it is named, and only a site can be fixed or excluded.
    named = {*as_list(parameters.fixed), *as_list(parameters.excluded)}
    if named and not sites:
        existing |= {reach: reach for reach in minor_channels(river) if reach in named}
    return _simulate(parameters, river.with_places(existing), sites)


def _check_flows_against_scaling(parameters: MonitoringParameters) -> None:
    """Refuse a regime that would replace the flows of `month` or `gauge`. A factor is allowed."""
    scaling = " and ".join(given(parameters, "month", "gauge"))
    flows = _flow_regimes(parameters.flows)
    if not scaling or not flows:
        return

    regimes = flows.values() if isinstance(flows, Mapping) else flows
    if any(isinstance(regime, str | River) for regime in regimes):
        raise InputError(
            f"With {scaling}, flows can only be factors, such as 0.5,1,2. "
            f"Low, mean and high are flows of their own: to use them, leave out {scaling}."
        )
    warn(
        f"The factors in flows multiply the flows set by {scaling}, "
        "and not those in the river's file."
    )


def _simulate(
    parameters: MonitoringParameters, model: River | SwmmModel | PathLike, sites: list[str]
) -> Spills:
    return monitoring.simulate_spills(
        model,
        mass_kg=parameters.mass_kg,
        start_h=or_none(parameters.start_h),
        duration_h=parameters.duration_h,
        decay_per_day=parameters.decay_per_day,
        spill_nodes=or_none(as_list(parameters.spill_nodes)),
        hazards=or_none(parameters.hazards),
        sites=sites + as_list(parameters.fixed) if sites else None,
        intakes=warning_hours(parameters.intakes),
        flows=or_none(_flow_regimes(parameters.flows)),
        horizon_h=parameters.horizon_h,
        engine=or_none(parameters.engine),
        dispersion_m2_s=parameters.dispersion_m2_s,
        max_conduit_m=parameters.max_conduit_m,
        routing_step_s=parameters.routing_step_s,
        report_step_s=parameters.report_step_s,
        encoding=or_none(parameters.encoding),
        n_jobs=parameters.n_jobs,
    )


def _flow_regimes(flows: FlowRegimes) -> FlowRegimes:
    """Return the regimes as the study takes them. The command gives factors as text."""
    if isinstance(flows, Mapping):
        return flows
    return [_as_number(flow) if isinstance(flow, str) else flow for flow in as_list(flows)]


def _as_number(text: str) -> float | str:
    """Convert text to a number if it is one. Other text is left for the study to judge."""
    try:
        return float(text)
    except ValueError:
        return text
