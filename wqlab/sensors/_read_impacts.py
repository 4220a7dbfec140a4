"""Impacts from other programs' files, and from wqlab's own."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from wqlab import _checks
from wqlab._errors import InputError, listing
from wqlab._io.archive import is_archive, load_archive
from wqlab._io.grid import Source
from wqlab._io.tables import Column, read_table, require_known, require_unique, row_error
from wqlab._io.text import PathLike, read_bytes, read_text
from wqlab.sensors._impacts import Impacts
from wqlab.sensors._network import restored_network

_NOT_DETECTED = -1
_CHAMA_IMPACTS = [Column("Scenario", "label"), Column("Sensor", "label"), Column("Impact")]
_CHAMA_SCENARIOS = [
    Column("Scenario", "label", unique=True),
    Column("Undetected Impact"),
    Column("Probability", default=np.nan, least=0),
]


def read_impacts(
    source: Source,
    *,
    scenarios: Source | None = None,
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
        missed, weights, first, site, value = (arrays[n] for n in ("missed", "weights", "first", "site", "value"))
        network = restored_network(arrays) if "sources" in arrays else None
        return Impacts(
            arrays["measure"], sites, events, missed, weights, first, site, value, network, arrays.get("sources")
        )
    if scenarios is not None:
        return _from_chama(source, scenarios, encoding)
    if not isinstance(source, pd.DataFrame) and not read_bytes(source).startswith(b"PK"):
        lines = [
            (number, line.split())
            for number, line in enumerate(read_text(source, encoding).split("\n"), 1)
            if line.strip()
        ]
        if len(lines) > 2 and re.fullmatch(r"\d{1,9}", " ".join(lines[0][1])):
            return _from_teva_spot(str(source), lines, nodemap, delay_min, encoding)
    raise InputError(
        f"{'The table' if isinstance(source, pd.DataFrame) else source} is not a TEVA-SPOT impact file, which "
        "starts with its "
        "number of nodes. If it is Chama's impact table, give its scenario table too, as scenarios=."
    )


def _from_chama(source: Source, scenarios: Source, encoding: str | None) -> Impacts:
    table = read_table(source, _CHAMA_IMPACTS, encoding=encoding, name="The impact table")
    events = read_table(scenarios, _CHAMA_SCENARIOS, encoding=encoding, name="The scenario table")
    if table.empty:
        raise InputError(f"{table.attrs['name']} has no rows.")
    names, chances = list(events.Scenario), events.Probability
    require_known(table[~table.Scenario.isin(names)], "Scenario", names, "the scenario table")
    for row in events.index[chances.isna() & chances.notna().any()]:
        raise row_error(events, row, "the probability is missing, though other scenarios have one.")
    site, sites = pd.factorize(table.Sensor)
    entries = table.assign(event=pd.Index(names).get_indexer(table.Scenario), site=site, value=table.Impact)
    return _impacts(
        entries,
        sites,
        names,
        events["Undetected Impact"].to_numpy(),
        _checks.shares("Probabilities", chances.fillna(1).to_numpy(), names, "scenario"),
    )


def _from_teva_spot(
    name: str,
    lines: list[tuple[int, list[str]]],
    nodemap: PathLike | None,
    delay_min: float | None,
    encoding: str | None,
) -> Impacts:
    nodes = _checks.count(f"{name}: the number of nodes", int(lines[0][1][0]), most=10**7)
    count, *delays = _numbers(name, *lines[1], len(lines[1][1]))
    if count != len(delays) or not delays:
        raise InputError(f"{name}, line {lines[1][0]}: expected the number of response delays, and then each of them.")
    if (delay_min is None and count > 1) or (delay_min is not None and delay_min not in delays):
        raise InputError(
            f"{name} has the response delays {listing(f'{d:g}' for d in delays)}. Choose one with delay_min."
        )
    column = 3 + (0 if delay_min is None else delays.index(delay_min))
    rows = np.array([_numbers(name, number, words, 3 + len(delays)) for number, words in lines[2:]])
    event, labels = pd.factorize(rows[:, 0])
    table = pd.DataFrame(
        {"event": event, "site": rows[:, 1], "value": rows[:, column]}, [number for number, _ in lines[2:]]
    )
    table.attrs["name"] = name
    for row in table.index[~table.site.isin([_NOT_DETECTED, *range(1, nodes + 1)])]:
        raise row_error(table, row, f"node {table.site[row]:g} is not -1, or from 1 to {nodes}.")
    _require_one_entry_each(table)
    missed = table[table.site == _NOT_DETECTED].set_index("event").value.reindex(range(len(labels)))
    if missed.isna().any():
        raise InputError(
            f"{name}: event {labels[missed.isna().argmax()]:g} has no line for node -1, its impact if it is missed."
        )
    entries = table[table.site != _NOT_DETECTED]
    sites = [str(i + 1) for i in range(nodes)] if nodemap is None else _node_names(nodemap, nodes, encoding)
    return _impacts(
        entries.assign(site=entries.site - 1),
        sites,
        [f"{label:.0f}" for label in labels],
        missed.to_numpy(),
        np.full(len(labels), 1 / len(labels)),
    )


def _numbers(name: str, line: int, words: list[str], expected: int) -> list[float]:
    try:
        values = [float(word) for word in words]
    except ValueError:
        values = []
    if len(values) != expected or not np.isfinite(sum(values)):
        raise InputError(f"{name}, line {line}: expected {expected} numbers, but found {' '.join(words)!r:.80}.")
    return values


def _node_names(path: PathLike, nodes: int, encoding: str | None) -> list[str]:
    pairs = [line.split() for line in read_text(path, encoding).split("\n") if line.strip()]
    names = {pair[0]: pair[1] for pair in pairs if len(pair) == 2}
    if len(pairs) != nodes or set(names) != {str(i + 1) for i in range(nodes)}:
        raise InputError(f"{path} must have one line of an index and a name for each node from 1 to {nodes}.")
    require_unique(list(names.values()), [f"{path}, node {index}" for index in names])
    return [names[str(i + 1)] for i in range(nodes)]


def _require_one_entry_each(entries: pd.DataFrame) -> None:
    for row in entries.index[entries.duplicated(["event", "site"])]:
        raise row_error(entries, row, "this event has an impact for this place already.")


def _impacts(
    entries: pd.DataFrame, sites: Sequence[str], events: Sequence[str], missed: np.ndarray, weights: np.ndarray
) -> Impacts:
    _require_one_entry_each(entries)
    entries = entries.sort_values("event", kind="stable")
    first = np.searchsorted(entries.event, np.arange(len(events) + 1))
    return Impacts(
        "Impact",
        tuple(sites),
        tuple(events),
        missed,
        weights,
        first,
        entries.site.to_numpy(np.int32),
        entries.value.to_numpy(float),
    )
