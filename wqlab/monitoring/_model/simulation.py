"""`simulate_spills`: check its options, and pass them to the river's or the SWMM model's code."""

from collections.abc import Iterable, Mapping

from wqlab._core import _checks
from wqlab._core._aliases import PathLike, TableLike
from wqlab._core._errors import InputError, record
from wqlab._core._result import carries_warnings
from wqlab.monitoring._inputs.river_options import RegimesLike
from wqlab.monitoring._model.plumes import SpillSettings
from wqlab.monitoring._model.river_spills import spills_on_river
from wqlab.monitoring._results.spills import Spills
from wqlab.rivers import River
from wqlab.rivers._for_studies import PlacesLike, as_edited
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
    spill_nodes: PlacesLike | None = None,
    hazards: TableLike | None = None,
    sites: PlacesLike | None = None,
    intakes: Mapping[str, float] | None = None,
    flows: RegimesLike | None = None,
    horizon_h: float | None = None,
    engine: str | None = None,
    dispersion_m2_s: float = 0,
    max_conduit_m: float | None = None,
    routing_step_s: float | None = None,
    report_step_s: int = 60,
    encoding: str | None = None,
    n_jobs: int | None = None,
) -> Spills:
    """Simulate a spill at each of many places in turn, and watch it at the candidate sites.

    On a `River`, the flow is steady and the transport is that of `wqlab.rivers.forecast`.
    In a SWMM model, the flow may vary, as in a storm or a tide.

    Parameters
    ----------
    model : River, PathLike or SwmmModel
        A river, the path of a SWMM input file, or a model from `build_river`. A file is never
        changed.
    mass_kg : float, default 10
        The mass of each spill, in kilograms.
    start_h : float or iterable of float, optional
        For a SWMM model: when the spills start, in hours from the model's start. Several values
        repeat every spill, as through a tide. By default they start as soon as the most nodes are
        wet and the flow is near its highest.
    duration_h : float, default 1
        The hours over which each spill is released, at an even rate.
    decay_per_day : float, default 0
        The pollutant's first-order rate of decay, per day. Not for `engine="swmm"`.
    spill_nodes : PlacesLike, optional
        Where the spills enter. By default that is the middle of every reach of a river, or every
        node of a SWMM model. A SWMM model takes only the labels of nodes.
    hazards : TableLike, optional
        For a river, in place of `spill_nodes`: a table with each hazard's name in the column
        `hazard`, and its `node`, its `reach`, its `stream` and `km`, or its `longitude` and
        `latitude`. It may give each a `weight` and a `mass_kg`.
    sites : PlacesLike, optional
        The candidate sites for stations. On a river, the default is every named place, and the
        middle of every reach with water. It leaves out side channels that carry under 1 m³/s and
        under 5 % of the flow of the river that they leave. In a SWMM model it is every node.
    intakes : mapping of str to float, optional
        The hours of warning that each water intake needs, by its place. A spill then counts as
        detected only if it is seen in time.
    flows : RegimesLike, optional
        For a river: the flow regimes in which to repeat every spill. By default there is one, with
        the flows that the river has.
    horizon_h : float, optional
        On a river, a spill that is first seen later than this many hours is missed. In a SWMM
        model, it replaces the model's duration.
    engine : {"batch", "swmm"}, optional
        For a SWMM model. `"batch"` takes the flows from SWMM, and carries the pollutant itself.
        `"swmm"` is SWMM's own transport, which mixes each conduit completely. The default is
        `"batch"`, unless `max_conduit_m` is given.
    dispersion_m2_s : float, default 0
        For `engine="batch"`: the longitudinal dispersion coefficient, in m²/s.
    max_conduit_m : float, optional
        For a SWMM model: cut open channels into pieces no longer than this many metres, and shorten
        the routing step to suit them.
    routing_step_s : float, optional
        For a SWMM model: the routing step, in seconds, in place of the model's.
    report_step_s : int, default 60
        The seconds between a station's readings. Detection times are rounded down to this.
    encoding : str, optional
        The encoding of the SWMM file, or of the table of hazards. By default it is detected.
    n_jobs : int, optional
        The number of parallel workers, or -1 for every core. By default, joblib's configuration
        decides. It does not change the result.

    Returns
    -------
    Spills
        Every spill at every site, from which `Spills.detection_times` gives the times at any
        threshold.

    Raises
    ------
    InputError
        If an option does not apply to this type of model, a place is unknown, SWMM rejects the
        model, or the simulation would be too large.

    Examples
    --------
    On a river, there is by default a spill and a site in each reach.

    >>> from wqlab import data_path, monitoring, rivers
    >>> reaches = data_path("monitoring/river_a.csv")
    >>> spills = monitoring.simulate_spills(rivers.read_river(reaches), mass_kg=10)
    >>> spills.detection_times(threshold_mg_l=0.01).shape
    (11, 11)

    In a SWMM model of the same river, 10.19 kg in an hour of 10 ft³/s makes 10 mg/L.

    >>> model = monitoring.build_river(reaches)
    >>> spills = monitoring.simulate_spills(model, mass_kg=10.19, start_h=10)
    >>> round(float(spills.peaks_mg_l.loc["1", "1"]), 1)
    10.0
    """
    if intakes is not None and not hasattr(intakes, "items"):
        raise InputError('intakes must give the hours that each needs, as {"town": 6}.')
    settings = SpillSettings(
        mass_kg=_checks.number("mass_kg", mass_kg, above=0),
        duration_h=_checks.number("duration_h", duration_h, above=0),
        decay_per_day=_checks.number("decay_per_day", decay_per_day, minimum=0),
        report_step_s=_checks.count("report_step_s", report_step_s, maximum=86_400),
        horizon_h=None if horizon_h is None else _checks.number("horizon_h", horizon_h, above=0),
        warning_needed_h={} if intakes is None else _warning_needed_h(intakes),
    )

    if isinstance(model, River):
        _refuse_options(
            only_for="a SWMM model. A River has steady flows, and its own dispersion",
            dispersion_m2_s=dispersion_m2_s or None,
            start_h=start_h,
            engine=engine,
            max_conduit_m=max_conduit_m,
            routing_step_s=routing_step_s,
        )
        return spills_on_river(
            as_edited(model),
            settings,
            spill_nodes=spill_nodes,
            hazards=hazards,
            sites=sites,
            flows=flows,
            encoding=encoding,
            n_jobs=n_jobs,
        )

    # Imported here, so that a study of a river does not load pyswmm.
    from wqlab.monitoring._model.swmm_spills import RoutingOptions, spills_in_model

    _refuse_options(
        only_for="a River. With a SWMM model, use spill_nodes, weights and start_h",
        hazards=hazards,
        flows=flows,
    )
    if engine is None:
        engine = "batch" if max_conduit_m is None else "swmm"
    if _checks.choice("engine", engine, ("batch", "swmm")) == "swmm":
        _refuse_options(
            only_for='engine="batch"',
            decay_per_day=decay_per_day or None,
            dispersion_m2_s=dispersion_m2_s or None,
        )

    dispersion_m2_s = _checks.number("dispersion_m2_s", dispersion_m2_s, minimum=0, maximum=1e5)
    if max_conduit_m is not None:
        max_conduit_m = _checks.number("max_conduit_m", max_conduit_m, above=0)
    if routing_step_s is not None:
        routing_step_s = _checks.number("routing_step_s", routing_step_s, minimum=0.01)
    routing = RoutingOptions(engine, dispersion_m2_s, max_conduit_m, routing_step_s, n_jobs)

    starts_h = None
    if start_h is not None:
        starts_h = list(dict.fromkeys(_checks.numbers("start_h", start_h, minimum=0)))

    if not isinstance(model, SwmmModel):
        model = read_model(model, encoding)
    record(model.warnings)
    return spills_in_model(
        model, settings, routing, starts_h=starts_h, spill_nodes=spill_nodes, sites=sites
    )


def _warning_needed_h(intakes: Mapping[str, float]) -> dict[str, float]:
    return {
        str(name): _checks.number(f"The hours of intake {name}", hours, minimum=0)
        for name, hours in intakes.items()
    }


def _refuse_options(*, only_for: str, **options: object) -> None:
    """Raise an error for the first of the options that is not None."""
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} is only for {only_for}.")
