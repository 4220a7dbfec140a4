"""Make SWMM's binary hot start and runoff files fit a model that has gained pollutants, or pieces of channels.

A file that does not fit the user's own model is left as it is, for SWMM to refuse.
"""

import io
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wqlab._io.sections import ascii_upper
from wqlab.simulators.swmm.model import LINK_SECTIONS, NODE_SECTIONS, SwmmModel
from wqlab.simulators.swmm.read import HOT_START, RUNOFF

_RUNOFF_STAMP = b"SWMM5-RUNOFF"
_RUNOFF_RESULTS = 8  # for each subcatchment, before its pollutants


def with_clean_pollutants(model: SwmmModel, added: int) -> SwmmModel:
    """The model, with `added` more concentrations of zero wherever its files hold any."""
    files = dict(model.files)
    for name, widened in ((HOT_START, _hot_start), (RUNOFF, _runoff)):
        if name in files:
            with suppress(ValueError):
                files[name] = widened(files[name], model, added)
    return replace(model, files=files)


def _runoff(data: bytes, model: SwmmModel, added: int) -> bytes:
    counts = np.frombuffer(
        data, "<i4", 4, len(_RUNOFF_STAMP)
    ).copy()  # subcatchments, pollutants, units, steps
    if not data.startswith(_RUNOFF_STAMP) or counts[:2].min() < 0:
        return data
    values, size = (
        np.frombuffer(data, "<f4", offset=len(_RUNOFF_STAMP) + 16),
        _RUNOFF_RESULTS + int(counts[1]),
    )
    steps = values.reshape(-1, 1 + int(counts[0]) * size)  # each starts with its length
    counts[1] += added
    ends = 1 + size * np.arange(1, counts[0] + 1)
    return (
        _RUNOFF_STAMP
        + counts.tobytes()
        + np.insert(steps, np.repeat(ends, added), 0, axis=1).tobytes()
    )


def _hot_start(data: bytes, model: SwmmModel, added: int, *, repeats: bool = False) -> bytes:
    """SWMM saves a land use's buildups once for each pollutant, but reads them once. `repeats` mends that."""
    if not (stamp := re.match(rb"SWMM5-HOTSTART([234]?)", data)):
        return data
    version, stream, pieces = (
        int(stamp[1] or 1),
        io.BytesIO(data[stamp.end() :]),
        len(model.parent_links),
    )

    def take(count: int, kind: str = "<f4", zeros: int = 0) -> np.ndarray:
        return np.pad(
            np.frombuffer(stream.read(count * np.dtype(kind).itemsize), kind, count), (0, zeros)
        )

    counts = take(
        min(6, 3 + version), "<i4"
    )  # [subcatchments, [land uses]], nodes, links, pollutants, units
    nodes, own = model.lines(*NODE_SECTIONS), int(counts[-2])
    if tuple(counts[-4:-2] + pieces) != (
        len(nodes),
        len(model.lines(*LINK_SECTIONS)),
    ) or not 0 <= own <= len(data):
        return data
    counts[-4:-1] += (pieces, pieces, added)
    parts = [counts]
    aquifers = {ascii_upper(line.words[0]) for line in model.lines("GROUNDWATER")}
    for line in model.lines("SUBCATCHMENT"):
        if version == 2:
            parts.append(take(2))
        elif version > 2:
            parts.append(
                take(
                    10 + 4 * (ascii_upper(line.words[0]) in aquifers) + 15 * (len(line.words) > 8),
                    "<f8",
                )
            )
            parts += [
                take(own, "<f8", added),
                take(own, "<f8", added),
            ]  # in the runoff, and in ponded water
            for _ in range(counts[1]):  # the buildup on a land use, and when it was swept
                take(own * (own - 1) * repeats, "<f8")
                parts += [
                    take(own, "<f8", added),
                    take(1, "<f8") if own else np.zeros(min(added, 1)),
                ]
    for line in nodes[
        : len(nodes) - pieces
    ]:  # the depth, the inflow, and a storage unit's residence time
        parts.append(
            take(2 + (version == 4 and line.section.startswith("STORAGE")) + own, zeros=added)
        )
        parts += [take(own, zeros=added)] if version < 3 else []
    links = [
        take(3 + own, zeros=added) for _ in range(counts[-3] - pieces)
    ]  # the flow, the depth and the setting
    if stream.read(1) and not repeats:
        return _hot_start(data, model, added, repeats=True)
    for link in model.parent_links:  # a cut is as deep as its channel
        parts.append(np.pad(links[link][1:2], (0, 1 + (own + added) * (2 if version < 3 else 1))))
    parts += links + [links[link] for link in model.parent_links]
    return stamp[0] + b"".join(part.tobytes() for part in parts)
