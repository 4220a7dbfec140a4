"""The impact files of TEVA-SPOT and the Water Security Toolkit.

97 236          the number of nodes, and perhaps of events
2 0 60          the number of response delays, and each of them
1 35 10 5 8     an event, a node (-1 if it is missed), the time, and the impact at each delay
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
_HEAD = re.compile(r"\s*(\d{1,9})(?:[ \t]+(\d{1,9}))?[ \t]*\n\s*(.+)\n(?=\s*\S)")
_BLOCK_CHARACTERS = 4_000_000  # characters that are split into lines at once


class ImpactFile(NamedTuple):
    entries: pd.DataFrame  # event, site and value, by line number
    sites: list[str]
    events: list[str]
    missed: np.ndarray


def read_teva_spot(
    path: PathLike, nodemap: PathLike | None, delay_min: float | None, encoding: str | None
) -> ImpactFile | None:
    """None if the file is of another kind."""
    name, data = str(path), read_bytes(path)
    text = "" if data.startswith(b"PK") else decode(data, name, encoding)
    del data
    if not (head := _HEAD.match(text)):
        return None
    nodes, line = (
        _checks.count(f"{name}: the number of nodes", int(head[1]), maximum=10**7),
        head[0].count("\n"),
    )
    count, *delays = _numbers(name, line, head[3], len(head[3].split()))
    if count != len(delays) or not delays:
        raise InputError(
            f"{name}, line {line}: expected the number of response delays, and then each of them."
        )
    if (delay_min is None and count > 1) or (delay_min is not None and delay_min not in delays):
        raise InputError(
            f"{name} has the response delays {listing(f'{d:g}' for d in delays)}. Choose one with delay_min."
        )
    table = _rows(
        name,
        text,
        head.end(),
        3 + len(delays),
        3 + (0 if delay_min is None else delays.index(delay_min)),
    )
    del text
    table["event"], labels = pd.factorize(table.event)
    if head[2] and int(head[2]) != len(labels):
        raise InputError(
            f"{name} starts by announcing {head[2]} events, but holds {len(labels)}. Is it cut short?"
        )
    site, is_missed = table.site.to_numpy(), table.site.to_numpy() == _NOT_DETECTED
    for row in table.index[~is_missed & ((site < 1) | (site > nodes) | (site % 1 > 0))]:
        raise row_error(table, row, f"node {table.site[row]:g} is not -1, or from 1 to {nodes}.")
    for row in table.index[is_missed][table.event[is_missed].duplicated()]:
        raise row_error(table, row, "this event has an impact for this place already.")
    missed = table[is_missed].set_index("event").value.reindex(range(len(labels)))
    if missed.isna().any():
        raise InputError(
            f"{name}: event {labels[missed.isna().argmax()]:g} has no line for node -1, its impact if it is missed."
        )
    table["site"] = (site - 1).astype(np.int32)
    sites = (
        [str(i + 1) for i in range(nodes)]
        if nodemap is None
        else _node_names(nodemap, nodes, encoding)
    )
    return ImpactFile(
        table[~is_missed], sites, [f"{label:.0f}" for label in labels], missed.to_numpy()
    )


def _rows(name: str, text: str, start: int, width: int, column: int) -> pd.DataFrame:
    blocks, numbers, line = [], [], text.count("\n", 0, start) + 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        lines = text[start:end].removesuffix("\n").split("\n")
        filled = np.flatnonzero([bool(words.strip()) for words in lines])
        block = np.zeros((0, width))
        with suppress(ValueError):
            block = (
                np.loadtxt(io.StringIO(text[start:end]), comments=None, ndmin=2)
                if len(filled)
                else block
            )
        if (
            block.shape != (len(filled), width) or not np.isfinite(block).all()
        ):  # go slowly, to name the line
            block = np.array([_numbers(name, line + i, lines[i], width) for i in filled.tolist()])
        blocks.append(block[:, [0, 1, column]])
        numbers.append((line + filled).astype(np.int32))
        start, line = end, line + len(lines)
    table = pd.DataFrame(
        np.vstack(blocks), np.concatenate(numbers), ["event", "site", "value"], copy=False
    )
    table.attrs["name"] = name
    return table


def _numbers(name: str, line: int, text: str, expected: int) -> list[float]:
    try:
        values = [float(word) for word in text.split()]
    except ValueError:
        values = []
    if len(values) != expected or not np.isfinite(sum(values)):
        raise InputError(
            f"{name}, line {line}: expected {expected} numbers, but found {text.strip()!r:.80}."
        )
    return values


def _node_names(path: PathLike, nodes: int, encoding: str | None) -> list[str]:
    pairs = [line.split() for line in read_text(path, encoding).split("\n") if line.strip()]
    names = {pair[0]: pair[1] for pair in pairs if len(pair) == 2}
    if len(pairs) != nodes or set(names) != {str(i + 1) for i in range(nodes)}:
        raise InputError(
            f"{path} must have one line of an index and a name for each node from 1 to {nodes}."
        )
    require_unique(list(names.values()), [f"{path}, node {index}" for index in names])
    return [names[str(i + 1)] for i in range(nodes)]
