"""Spills all over a SWMM model or a river."""

from collections.abc import Iterable, Mapping
from typing import Any

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, PathLike, TableLike
from wqlab._core._errors import InputError, record
from wqlab._core._result import carries_warnings
from wqlab.monitoring._model.plumes import SpillSettings
from wqlab.monitoring._model.river_spills import spills_on_river
from wqlab.monitoring._results.spills import Spills
from wqlab.rivers import River
from wqlab.rivers._for_studies import as_edited
from wqlab.simulators.swmm.model import SwmmModel
from wqlab.simulators.swmm.read import read_model


@carries_warnings
def simulate_spills(
    model: PathLike | SwmmModel | River,
    *,
    mass_kg: float = 10.0,
    start_h: float | Iterable[float] | None = None,
    duration_h: float = 1,
    decay_per_day: float = 0,
    spill_nodes: LabelsLike | Mapping[str, Any] | None = None,
    hazards: TableLike | None = None,
    sites: LabelsLike | Mapping[str, Any] | None = None,
    intakes: Mapping[str, float] | None = None,
    flows: Any = None,
    horizon_h: float | None = None,
    engine: str | None = None,
    dispersion_m2_s: float = 0,
    max_conduit_m: float | None = None,
    routing_step_s: float | None = None,
    report_step_s: int = 60,
    encoding: str | None = None,
    n_jobs: int | None = None,
) -> Spills:
    """Spill `mass_kg`, evenly over `duration_h`, at each of `spill_nodes` in turn, and watch the candidate `sites`.

    `intakes` maps places to the hours of warning that each needs. A spill then counts only if it is seen in time.

    **On a `River`** the physics is the forecast's. By default there is a spill and a site in the middle of every reach,
    and a site at every named place. `hazards` is a table of places with a `weight`, and perhaps a `mass_kg`, for each.
    `flows` are regimes: any of "low", "mean" and "high", factors on every flow, or a mapping of names to either or to
    rivers. What is seen after `horizon_h` is missed.

    **A SWMM model** is an input file, which is never changed, or comes from `build_river`. By default every node has
    a spill and is a site. Hours count from the model's start. Several values of `start_h` repeat every spill, as
    through a tide. With none, it starts as soon as the most nodes are wet and the flow is near its highest.
    `horizon_h` and `routing_step_s` replace the model's own.

    `engine="batch"` takes SWMM's flows and carries the pollutant itself, with any `dispersion_m2_s`. It is the default,
    unless `max_conduit_m` is given. `engine="swmm"` is SWMM's own transport, which mixes each conduit completely.
    `max_conduit_m` cuts open channels into pieces no longer than that, and shortens the routing step to suit them.

    >>> from wqlab import data_path
    >>> from wqlab.monitoring import build_river
    >>> river = build_river(data_path("monitoring/river_a.csv"))
    >>> spills = simulate_spills(river, mass_kg=10.19, start_h=10)
    >>> round(float(spills.peaks_mg_l.loc["1", "1"]), 1)  # 10.19 kg in an hour of 10 ft³/s
    10.0
    """
    if intakes is not None and not hasattr(intakes, "items"):
        raise InputError('intakes must give the hours that each needs, as {"town": 6}.')
    needs = {} if intakes is None else intakes
    spill = SpillSettings(
        mass_kg=_checks.number("mass_kg", mass_kg, above=0),
        duration_h=_checks.number("duration_h", duration_h, above=0),
        decay_per_day=_checks.number("decay_per_day", decay_per_day, minimum=0),
        report_step_s=_checks.count("report_step_s", report_step_s, maximum=86_400),
        horizon_h=None if horizon_h is None else _checks.number("horizon_h", horizon_h, above=0),
        needs_h={
            str(name): _checks.number(f"The hours of intake {name}", h, minimum=0)
            for name, h in needs.items()
        },
    )
    if isinstance(model, River):
        routed = {"max_conduit_m": max_conduit_m, "routing_step_s": routing_step_s}
        steady = "a SWMM model. A River has steady flows, and its own dispersion"
        _refuse(
            steady,
            dispersion_m2_s=dispersion_m2_s or None,
            start_h=start_h,
            engine=engine,
            **routed,
        )
        return spills_on_river(
            as_edited(model), spill, spill_nodes, hazards, sites, flows, encoding, n_jobs
        )

    from wqlab.monitoring._model.swmm_spills import (  # a river needs no pyswmm
        Routing,
        spills_in_model,
    )

    _refuse(
        "a River. With a SWMM model, use spill_nodes, weights and start_h",
        hazards=hazards,
        flows=flows,
    )
    engine = ("batch" if max_conduit_m is None else "swmm") if engine is None else engine
    if _checks.choice("engine", engine, ("batch", "swmm")) == "swmm":
        _refuse(
            'engine="batch"',
            decay_per_day=decay_per_day or None,
            dispersion_m2_s=dispersion_m2_s or None,
        )
    routing = Routing(
        engine,
        _checks.number("dispersion_m2_s", dispersion_m2_s, minimum=0, maximum=1e5),
        None if max_conduit_m is None else _checks.number("max_conduit_m", max_conduit_m, above=0),
        None
        if routing_step_s is None
        else _checks.number("routing_step_s", routing_step_s, minimum=0.01),
        n_jobs,
    )
    starts = (
        None
        if start_h is None
        else list(dict.fromkeys(_checks.numbers("start_h", start_h, minimum=0)))
    )
    given = model if isinstance(model, SwmmModel) else read_model(model, encoding)
    record(given.warnings)
    return spills_in_model(given, spill, starts, spill_nodes, sites, routing)


def _refuse(belongs_to: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} is only for {belongs_to}.")
