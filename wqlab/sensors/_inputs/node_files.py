"""Reading saved events and impacts, and the impact files of other programs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wqlab._core._aliases import PathLike, TableLike
from wqlab._core._errors import InputError
from wqlab._core._result import carries_warnings
from wqlab._io import labelled, units
from wqlab._io.archive import is_archive, load_archive
from wqlab._io.headers import ANY_UNIT, Column
from wqlab._io.long_table import read_long_table
from wqlab._io.tables import read_table, require_known, row_error
from wqlab.sensors._inputs.network import network_from_arrays
from wqlab.sensors._inputs.node_teva_spot import read_teva_spot
from wqlab.sensors._model.node_detections import EventDetections
from wqlab.sensors._model.node_ensemble import EventEnsemble, ImpactOrigin
from wqlab.sensors._model.node_impact_matrix import ImpactMatrix
from wqlab.sensors._results.node_events import Events
from wqlab.sensors._results.node_impacts import Impacts

_CHAMA_IMPACT_COLUMNS = [
    Column("Scenario", "label"),
    Column("Sensor", "label"),
    Column("Impact", unit=ANY_UNIT),
]
_CHAMA_SCENARIO_COLUMNS = [
    Column("Scenario", "label", unique=True),
    Column("Undetected Impact", unit=ANY_UNIT),
    Column("Probability", default=np.nan, minimum=0, unit="1"),
]


@carries_warnings
def read_events(path: PathLike) -> Events:
    """Open a file of events that `Events.save` wrote.

    Parameters
    ----------
    path : PathLike
        The file.

    Returns
    -------
    Events
        The events and their network. The file does not hold the warnings of the simulation.

    Examples
    --------
    >>> import tempfile
    >>> from wqlab import sensors
    >>> events = sensors.simulate_events(sensors.example_network("Net1"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     events.save(f"{folder}/events.npz")
    ...     reopened = sensors.read_events(f"{folder}/events.npz")
    >>> reopened.table.equals(events.table)
    True
    """
    arrays = load_archive(path, "events")
    detections = EventDetections.from_arrays(arrays)

    # Format 1 lacks these two.
    defaults = {"steps": detections.n_steps, "hazard_mg_l": arrays["threshold_mg_l"]}
    ensemble = EventEnsemble.from_arrays(network_from_arrays(arrays), defaults | arrays)
    return Events(ensemble, arrays["reacts"], detections)


@carries_warnings
def read_impacts(
    source: TableLike,
    *,
    scenarios: TableLike | None = None,
    nodemap: PathLike | None = None,
    delay_min: float | None = None,
    encoding: str | None = None,
) -> Impacts:
    """Open a TEVA-SPOT impact file, Chama's tables, or a file that `Impacts.save` wrote.

    Parameters
    ----------
    source : TableLike
        The file. For Chama it is the impact table, with the columns `Scenario`, `Sensor` and
        `Impact`.
    scenarios : TableLike, optional
        For Chama, the scenario table. It has the columns `Scenario` and `Undetected Impact`, and
        optionally `Probability`.
    nodemap : PathLike, optional
        For TEVA-SPOT, the file that names the nodes. Without it, their labels are their numbers.
    delay_min : float, optional
        For a TEVA-SPOT file with several response delays, the one to read, in minutes.
    encoding : str, optional
        The files' text encoding, such as "cp1252". By default it is detected.

    Returns
    -------
    Impacts
        The impacts, ready for `place_at_nodes` or `evaluate`. Another program's events are equally
        likely, unless Chama's table gives their probabilities.

    Raises
    ------
    InputError
        If the source is in none of these formats, or if a line of it is wrong.

    Examples
    --------
    >>> import pandas as pd
    >>> from wqlab import sensors
    >>> table = pd.DataFrame({"Scenario": ["a", "b"], "Sensor": ["J1", "J2"], "Impact": [10, 30]})
    >>> scenarios = pd.DataFrame({"Scenario": ["a", "b"], "Undetected Impact": [100, 100]})
    >>> impacts = sensors.read_impacts(table, scenarios=scenarios)
    >>> sensors.evaluate(impacts, ["J1"]).mean
    55.0
    """
    if is_archive(source):
        return _read_saved_impacts(source)
    if scenarios is not None:
        return _read_chama(source, scenarios, encoding)

    is_table = isinstance(source, pd.DataFrame)
    file = None if is_table else read_teva_spot(source, nodemap, delay_min, encoding)
    if file is None:
        name = "The table" if is_table else source
        raise InputError(
            f"{name} is not a TEVA-SPOT impact file, which starts with its number of nodes. "
            "If it is Chama's impact table, give its scenario table too, as scenarios=."
        )
    return _impacts_from_rows(
        file.detections,
        sites=file.sites,
        events=file.events,
        missed=file.missed,
        weights=np.full(len(file.events), 1 / len(file.events)),
    )


def _read_saved_impacts(path: PathLike) -> Impacts:
    arrays = load_archive(path, "impacts")
    sites = tuple(arrays["sites"].tolist())

    # Impacts from another program have no network, and only those on sampled demands an origin.
    network = network_from_arrays(arrays) if "sources" in arrays else None
    origin = None
    if network and "origin" in arrays:
        ensemble = EventEnsemble.from_arrays(network, arrays)
        origin = ImpactOrigin(ensemble, measure=arrays["origin"], delay_min=arrays["delay_min"])

    matrix = ImpactMatrix(
        n_sites=len(sites),
        row_start=arrays["first"],
        site=arrays["site"],
        impact=arrays["value"],
        source=arrays.get("sources"),
    )
    return Impacts(
        measure=arrays["measure"],
        sites=sites,
        events=tuple(arrays["events"].tolist()),
        missed=arrays["missed"],
        weights=arrays["weights"],
        entries=matrix,
        network=network,
        origin=origin,
    )


def _read_chama(source: TableLike, scenarios: TableLike, encoding: str | None) -> Impacts:
    """Read Chama's two tables. Its scenarios are our events, and its sensors our sites."""
    impact_table = read_long_table(
        source, _CHAMA_IMPACT_COLUMNS, encoding=encoding, name="The impact table"
    )
    scenario_table = read_table(
        scenarios, _CHAMA_SCENARIO_COLUMNS, encoding=encoding, name="The scenario table"
    )
    if impact_table.empty:
        raise InputError(f"{impact_table.attrs['name']} has no rows.")

    events = list(scenario_table.Scenario)
    unknown = impact_table[~impact_table.Scenario.isin(events)]
    require_known(unknown, "Scenario", events, "the scenario table")

    probabilities = scenario_table.Probability
    is_blank = probabilities.isna()
    if is_blank.any() and not is_blank.all():
        message = "the probability is missing, though other scenarios have one."
        raise row_error(scenario_table, is_blank.idxmax(), message)
    weights = labelled.shares(
        "Probabilities", probabilities.fillna(1).to_numpy(), events, "scenario"
    )

    site_of_row, sites = pd.factorize(impact_table.Sensor)
    label_of_row, labels = pd.factorize(impact_table.Scenario)
    event_of_label = pd.Index(events).get_indexer(list(labels))

    # A table of no columns keeps the row numbers and the name, for messages.
    detections = impact_table[[]].assign(
        event=event_of_label[label_of_row], site=site_of_row, impact=impact_table.Impact
    )
    missed = _undetected_impacts(scenario_table, impact_table.attrs["stated_unit"])
    return _impacts_from_rows(
        detections, sites=sites, events=events, missed=missed, weights=weights
    )


def _undetected_impacts(scenario_table: pd.DataFrame, impact_unit: str) -> np.ndarray:
    """Return the undetected impacts, converted if the two tables' headers state different units."""
    missed = scenario_table["Undetected Impact"].to_numpy()
    missed_unit = scenario_table.attrs["stated_unit"]
    if not (missed_unit and impact_unit) or missed_unit.casefold() == impact_unit.casefold():
        return missed

    for wanted in units.possible_units(impact_unit):
        given = units.unit_like(missed_unit, wanted)
        if given and given.currency == wanted.currency:
            return np.array([given.to(wanted, value) for value in missed])
    raise InputError(
        f"The undetected impacts are in {missed_unit}, and the others in {impact_unit}. "
        "Give both in one unit."
    )


def _impacts_from_rows(
    detections: pd.DataFrame,
    *,
    sites: Sequence[str],
    events: Sequence[str],
    missed: np.ndarray,
    weights: np.ndarray,
) -> Impacts:
    """Build impacts from rows of `event` and `site`, both as positions, and `impact`."""
    cells = detections.event.to_numpy(np.int64) * len(sites) + detections.site.to_numpy(np.int64)
    if (np.diff(np.sort(cells)) == 0).any():
        row = detections.index[pd.Index(cells).duplicated().argmax()]
        raise row_error(detections, row, "this event has an impact for this place already.")

    detections = detections.sort_values("event", kind="stable")
    matrix = ImpactMatrix(
        n_sites=len(sites),
        row_start=np.searchsorted(detections.event, np.arange(len(events) + 1)),
        site=detections.site.to_numpy(np.int32),
        impact=detections.impact.to_numpy(float),
    )
    return Impacts(
        measure="Impact",
        sites=tuple(sites),
        events=tuple(events),
        missed=missed,
        weights=weights,
        entries=matrix,
    )
