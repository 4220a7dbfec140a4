"""Saved events and impacts, and impacts from other programs' files."""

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
from wqlab.sensors._inputs.network import restored_network
from wqlab.sensors._inputs.node_teva_spot import read_teva_spot
from wqlab.sensors._model.node_detections import Detections
from wqlab.sensors._model.node_entries import Entries
from wqlab.sensors._model.node_setup import Origin, Setup
from wqlab.sensors._results.node_events import Events
from wqlab.sensors._results.node_impacts import Impacts

_CHAMA_IMPACTS = [
    Column("Scenario", "label"),
    Column("Sensor", "label"),
    Column("Impact", unit=ANY_UNIT),
]
_CHAMA_SCENARIOS = [
    Column("Scenario", "label", unique=True),
    Column("Undetected Impact", unit=ANY_UNIT),
    Column("Probability", default=np.nan, minimum=0, unit="1"),
]


@carries_warnings
def read_events(path: PathLike) -> Events:
    """Open a file from `Events.save`. It does not hold the warnings of the simulation."""
    arrays = load_archive(path, "events")
    in_format_1 = {"steps": arrays["harm"].shape[2], "hazard_mg_l": arrays["threshold_mg_l"]}
    setup = Setup.restored(restored_network(arrays), in_format_1 | arrays)
    return Events(
        setup, arrays["reacts"], Detections(*(arrays[name] for name in Detections._fields))
    )


@carries_warnings
def read_impacts(
    source: TableLike,
    *,
    scenarios: TableLike | None = None,
    nodemap: PathLike | None = None,
    delay_min: float | None = None,
    encoding: str | None = None,
) -> Impacts:
    """Open a TEVA-SPOT impact file, Chama's tables, or a file from `Impacts.save`.

    TEVA-SPOT numbers its nodes; its `nodemap` file gives them their names. If it has several response delays, choose
    one with `delay_min`. For Chama, `source` has `Scenario, Sensor, Impact`, and `scenarios` has
    `Scenario, Undetected Impact` and optionally `Probability`.
    """
    if is_archive(source):
        arrays = load_archive(source, "impacts")
        sites, events = (tuple(arrays[name].tolist()) for name in ("sites", "events"))
        entries = Entries(
            len(sites), arrays["first"], arrays["site"], arrays["value"], arrays.get("sources")
        )
        network, origin = restored_network(arrays) if "sources" in arrays else None, None
        if network and "origin" in arrays:
            origin = Origin(Setup.restored(network, arrays), arrays["origin"], arrays["delay_min"])
        return Impacts(
            arrays["measure"],
            sites,
            events,
            arrays["missed"],
            arrays["weights"],
            entries,
            network,
            origin,
        )
    if scenarios is not None:
        return _from_chama(source, scenarios, encoding)
    if not isinstance(source, pd.DataFrame) and (
        file := read_teva_spot(source, nodemap, delay_min, encoding)
    ):
        return _impacts(*file, np.full(len(file.events), 1 / len(file.events)))
    raise InputError(
        f"{'The table' if isinstance(source, pd.DataFrame) else source} is not a TEVA-SPOT impact file, which "
        "starts with its number of nodes. If it is Chama's impact table, give its scenario table too, as scenarios=."
    )


def _from_chama(source: TableLike, scenarios: TableLike, encoding: str | None) -> Impacts:
    table = read_long_table(source, _CHAMA_IMPACTS, encoding=encoding, name="The impact table")
    events = read_table(scenarios, _CHAMA_SCENARIOS, encoding=encoding, name="The scenario table")
    if table.empty:
        raise InputError(f"{table.attrs['name']} has no rows.")
    names, chances = list(events.Scenario), events.Probability
    require_known(table[~table.Scenario.isin(names)], "Scenario", names, "the scenario table")
    for row in events.index[chances.isna() & chances.notna().any()]:
        raise row_error(events, row, "the probability is missing, though other scenarios have one.")
    site, sites = pd.factorize(table.Sensor)
    event, named = pd.factorize(table.Scenario)
    entries = table[[]].assign(
        event=pd.Index(names).get_indexer(list(named))[event], site=site, value=table.Impact
    )
    weights = labelled.shares("Probabilities", chances.fillna(1).to_numpy(), names, "scenario")
    return _impacts(entries, sites, names, _in_the_impacts_unit(events, table), weights)


def _in_the_impacts_unit(events: pd.DataFrame, table: pd.DataFrame) -> np.ndarray:
    missed, texts = (
        events["Undetected Impact"].to_numpy(),
        [own.attrs["stated_unit"] for own in (events, table)],
    )
    if not all(texts) or texts[0].casefold() == texts[1].casefold():
        return missed
    for wanted in units.possible_units(texts[1]):
        if (given := units.unit_like(texts[0], wanted)) and given.currency == wanted.currency:
            return np.array([given.to(wanted, value) for value in missed])
    raise InputError(
        f"The undetected impacts are in {texts[0]}, and the others in {texts[1]}. Give both in one unit."
    )


def _impacts(
    entries: pd.DataFrame,
    sites: Sequence[str],
    events: Sequence[str],
    missed: np.ndarray,
    weights: np.ndarray,
) -> Impacts:
    pairs = entries.event.to_numpy(np.int64) * len(sites) + entries.site.to_numpy(np.int64)
    if (np.diff(np.sort(pairs)) == 0).any():
        row = entries.index[pd.Index(pairs).duplicated().argmax()]
        raise row_error(entries, row, "this event has an impact for this place already.")
    entries = entries.sort_values("event", kind="stable")
    first = np.searchsorted(entries.event, np.arange(len(events) + 1))
    kept = Entries(
        len(sites), first, entries.site.to_numpy(np.int32), entries.value.to_numpy(float)
    )
    return Impacts("Impact", tuple(sites), tuple(events), missed, weights, kept)
