"""The impact files of TEVA-SPOT and the Water Security Toolkit.

A file has two lines of header, and then a line for each detection:

    97 236          the number of nodes, and perhaps of events
    2 0 60          the number of response delays, and each of them
    1 35 10 5 8     an event, a node, the time of detection, and the impact at each delay

Nodes are numbered from 1. Each event also has a line for node -1, with its impact if it is missed.
"""

import io
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError, listing
from wqlab._io.tables import require_unique, row_error
from wqlab._io.text import decode, read_bytes, read_text

_NOT_DETECTED = -1
_EVENT_COLUMN = 0
_NODE_COLUMN = 1
_FIRST_IMPACT_COLUMN = 3

_MAX_NODES = 10**7
_BLOCK_CHARACTERS = 4_000_000  # the text is parsed in blocks of this size, to save memory
_ZIP_SIGNATURE = b"PK"  # as in an xlsx file

_HEADER = re.compile(
    r"\s*(?P<nodes>\d{1,9})(?:[ \t]+(?P<events>\d{1,9}))?[ \t]*\n"
    r"\s*(?P<delays>.+)\n"
    r"(?=\s*\S)"  # something must follow
)


class TevaSpotFile(NamedTuple):
    """The contents of an impact file, at one response delay."""

    detections: pd.DataFrame  # `event` and `site`, as positions, and `impact`, by line number
    sites: list[str]
    events: list[str]
    missed: np.ndarray  # [event], the impact if no sensor detects it


class _ImpactHeader(NamedTuple):
    n_nodes: int
    announced_events: str | None  # their number as written, if the file gives it
    delays_min: list[float]
    end: int  # the position in the text at which the detections start


def read_teva_spot(
    path: PathLike, nodemap: PathLike | None, delay_min: float | None, encoding: str | None
) -> TevaSpotFile | None:
    """Read an impact file. Return None if the file is in some other format."""
    name = str(path)
    text = _text_unless_zipped(path, encoding)
    header = _parse_header(name, text)
    if header is None:
        return None

    table = _parse_lines(name, text, header, _impact_column(name, header, delay_min))
    del text  # it may be large

    table["event"], event_numbers = pd.factorize(table.event)
    if header.announced_events and int(header.announced_events) != len(event_numbers):
        raise InputError(
            f"{name} starts by announcing {header.announced_events} events, but holds "
            f"{len(event_numbers)}. Is it cut short?"
        )

    _require_valid_nodes(table, header.n_nodes)
    is_missed = table.site.to_numpy() == _NOT_DETECTED
    missed = _missed_impacts(table[is_missed], event_numbers)
    table["site"] = (table.site.to_numpy() - 1).astype(np.int32)

    if nodemap is None:
        sites = _node_numbers(header.n_nodes)
    else:
        sites = _read_nodemap(nodemap, header.n_nodes, encoding)
    events = [f"{number:.0f}" for number in event_numbers]
    return TevaSpotFile(table[~is_missed], sites, events, missed)


def _text_unless_zipped(path: PathLike, encoding: str | None) -> str:
    data = read_bytes(path)
    return "" if data.startswith(_ZIP_SIGNATURE) else decode(data, str(path), encoding)


def _parse_header(name: str, text: str) -> _ImpactHeader | None:
    match = _HEADER.match(text)
    if not match:
        return None
    n_nodes = _checks.count(f"{name}: the number of nodes", int(match["nodes"]), maximum=_MAX_NODES)

    line_number = match.group().count("\n")
    n_words = len(match["delays"].split())
    n_delays, *delays_min = _parse_numbers(name, line_number, match["delays"], n_words)
    if n_delays != len(delays_min) or not delays_min:
        raise InputError(
            f"{name}, line {line_number}: expected the number of response delays, and then each of "
            "them."
        )
    return _ImpactHeader(n_nodes, match["events"], delays_min, match.end())


def _impact_column(name: str, header: _ImpactHeader, delay_min: float | None) -> int:
    """Return the column that has the impacts at the user's response delay."""
    if delay_min is None and len(header.delays_min) == 1:
        return _FIRST_IMPACT_COLUMN
    if delay_min is not None and delay_min in header.delays_min:
        return _FIRST_IMPACT_COLUMN + header.delays_min.index(delay_min)

    delays = listing(f"{delay:g}" for delay in header.delays_min)
    raise InputError(f"{name} has the response delays {delays}. Choose one with delay_min.")


def _parse_lines(name: str, text: str, header: _ImpactHeader, impact_column: int) -> pd.DataFrame:
    """Return the `event`, `site` and `impact` of each line as written, by line number."""
    n_columns = _FIRST_IMPACT_COLUMN + len(header.delays_min)
    blocks = []
    line_numbers = []

    start = header.end
    first_line = text.count("\n", 0, start) + 1
    while start < len(text):
        newline = text.find("\n", start + _BLOCK_CHARACTERS)
        end = len(text) if newline < 0 else newline + 1
        block_text = text[start:end]
        lines = block_text.removesuffix("\n").split("\n")
        filled = np.flatnonzero([bool(line.strip()) for line in lines])

        block = np.zeros((0, n_columns))
        if len(filled):
            with suppress(ValueError):
                block = np.loadtxt(io.StringIO(block_text), comments=None, ndmin=2)
        if block.shape != (len(filled), n_columns) or not np.isfinite(block).all():
            # Parse the block again, line by line, so that the error can name its line.
            block = np.array(
                [_parse_numbers(name, first_line + i, lines[i], n_columns) for i in filled.tolist()]
            )

        blocks.append(block[:, [_EVENT_COLUMN, _NODE_COLUMN, impact_column]])
        line_numbers.append((first_line + filled).astype(np.int32))
        start = end
        first_line += len(lines)

    table = pd.DataFrame(
        np.vstack(blocks),
        index=np.concatenate(line_numbers),
        columns=["event", "site", "impact"],
        copy=False,
    )
    table.attrs["name"] = name
    return table


def _parse_numbers(name: str, line_number: int, line: str, n_expected: int) -> list[float]:
    try:
        values = [float(word) for word in line.split()]
    except ValueError:
        values = []
    if len(values) != n_expected or not np.isfinite(sum(values)):
        raise InputError(
            f"{name}, line {line_number}: expected {n_expected} numbers, "
            f"but found {line.strip()!r:.80}."
        )
    return values


def _require_valid_nodes(table: pd.DataFrame, n_nodes: int) -> None:
    node = table.site.to_numpy()
    is_a_node = (node >= 1) & (node <= n_nodes) & (node % 1 == 0)
    is_invalid = ~is_a_node & (node != _NOT_DETECTED)
    if is_invalid.any():
        row = table.index[is_invalid.argmax()]
        raise row_error(table, row, f"node {table.site[row]:g} is not -1, or from 1 to {n_nodes}.")


def _missed_impacts(missed_lines: pd.DataFrame, event_numbers: pd.Index) -> np.ndarray:
    """Return each event's impact if it is missed, from its one line for node -1."""
    is_repeat = missed_lines.event.duplicated()
    if is_repeat.any():
        message = "this event has an impact for this place already."
        raise row_error(missed_lines, is_repeat.idxmax(), message)

    missed = missed_lines.set_index("event").impact.reindex(range(len(event_numbers)))
    if missed.isna().any():
        number = event_numbers[missed.isna().argmax()]
        raise InputError(
            f"{missed_lines.attrs['name']}: event {number:g} has no line for node -1, "
            "its impact if it is missed."
        )
    return missed.to_numpy()


def _node_numbers(n_nodes: int) -> list[str]:
    return [str(number) for number in range(1, n_nodes + 1)]


def _read_nodemap(path: PathLike, n_nodes: int, encoding: str | None) -> list[str]:
    """Return the nodes' names in order, from a file with a number and a name on each line."""
    lines = [line.split() for line in read_text(path, encoding).split("\n") if line.strip()]
    name_by_number = dict(words for words in lines if len(words) == 2)
    if len(lines) != n_nodes or set(name_by_number) != set(_node_numbers(n_nodes)):
        raise InputError(
            f"{path} must have one line of an index and a name for each node from 1 to {n_nodes}."
        )

    locations = [f"{path}, node {number}" for number in name_by_number]
    require_unique(list(name_by_number.values()), locations)
    return [name_by_number[number] for number in _node_numbers(n_nodes)]
