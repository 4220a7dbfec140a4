"""Fit SWMM's binary hot start and runoff files to a model with added pollutants or cut channels.

SWMM accepts such a file only if it has as many nodes, links and pollutants as the model. A file
that does not fit the user's own model is left as it is, for SWMM to refuse.
"""

import io
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wqlab._io.sections import Line, ascii_upper
from wqlab.simulators.swmm.model import LINK_SECTIONS, NODE_SECTIONS, SwmmModel
from wqlab.simulators.swmm.read import HOT_START, RUNOFF

_INTEGER = "<i4"
_SINGLE = "<f4"
_DOUBLE = "<f8"

_RUNOFF_STAMP = b"SWMM5-RUNOFF"
_RUNOFF_VALUES = 8  # for each subcatchment, before its pollutants

# The stamp of a hot start file ends with its version, unless that is 1.
_HOT_START_STAMP = re.compile(rb"SWMM5-HOTSTART([234]?)")
_HEADER_FIELDS = ("subcatchments", "land_uses", "nodes", "links", "pollutants", "flow_units")
_ABSENT_FIELDS = {1: ("subcatchments", "land_uses"), 2: ("land_uses",), 3: (), 4: ()}  # by version

# How many values a hot start file has for each object, besides its pollutants.
_SUBCATCHMENT_VALUES = 10  # ponded depths, runoff and infiltration
_GROUNDWATER_VALUES = 4
_SNOW_PACK_VALUES = 15
_VERSION_2_SUBCATCHMENT_VALUES = 2
_NODE_VALUES = 2  # depth and lateral inflow
_LINK_VALUES = 3  # flow, depth and setting
_LINK_DEPTH = 1  # its position among those

_SNOW_PACK_POSITION = 8  # of the optional word on a line of [SUBCATCHMENTS]


def with_clean_pollutants(model: SwmmModel, n_added: int) -> SwmmModel:
    """Fit a model's files to its cut channels, and to added pollutants whose concentration is 0."""
    files = dict(model.files)
    if HOT_START in files:
        with suppress(ValueError):  # the file is too short
            files[HOT_START] = _fit_hot_start(files[HOT_START], model, n_added)
    if RUNOFF in files:
        with suppress(ValueError):
            files[RUNOFF] = _fit_runoff(files[RUNOFF], n_added)
    return replace(model, files=files)


def _fit_runoff(data: bytes, n_added: int) -> bytes:
    """Add pollutants to a runoff file.

    It has a stamp and four integers. Each step then has its length, and each subcatchment's values.
    """
    header = np.frombuffer(data, _INTEGER, count=4, offset=len(_RUNOFF_STAMP))
    n_subcatchments, n_pollutants, flow_units, n_steps = header.tolist()
    if not data.startswith(_RUNOFF_STAMP) or min(n_subcatchments, n_pollutants) < 0:
        return data

    per_subcatchment = _RUNOFF_VALUES + n_pollutants
    values = np.frombuffer(data, _SINGLE, offset=len(_RUNOFF_STAMP) + header.nbytes)
    steps = values.reshape(-1, 1 + n_subcatchments * per_subcatchment)
    subcatchment_ends = 1 + per_subcatchment * np.arange(1, n_subcatchments + 1)
    steps = np.insert(steps, np.repeat(subcatchment_ends, n_added), 0, axis=1)

    header = np.array([n_subcatchments, n_pollutants + n_added, flow_units, n_steps])
    return _RUNOFF_STAMP + header.astype(_INTEGER).tobytes() + steps.tobytes()


def _fit_hot_start(
    data: bytes, model: SwmmModel, n_added: int, *, has_repeated_buildups: bool = False
) -> bytes:
    """Add pollutants, and the cuts and pieces of channels, to a hot start file.

    It has a stamp and a header, and then the state of each subcatchment, node and link. SWMM saves
    a land use's buildups once for each pollutant, but reads them only once. If bytes are left over,
    the file is therefore read again, with those repeats skipped.
    """
    stamp = _HOT_START_STAMP.match(data)
    if not stamp:
        return data
    reader = _HotStartReader(data[stamp.end() :], int(stamp[1] or 1), n_added)

    # The cuts and the pieces come after the user's own nodes and links.
    n_cuts = len(model.parent_links)
    nodes = model.lines(*NODE_SECTIONS)
    n_nodes = len(nodes) - n_cuts
    n_links = len(model.lines(*LINK_SECTIONS)) - n_cuts
    header = dict(reader.header)
    fits_model = header["nodes"] == n_nodes and header["links"] == n_links
    if not fits_model or not 0 <= header["pollutants"] <= len(data):
        return data

    parts = []
    with_groundwater = model.lines_by_name("GROUNDWATER")
    for line in model.lines("SUBCATCHMENT"):
        has_groundwater = ascii_upper(line.words[0]) in with_groundwater
        parts += reader.subcatchment(line, has_groundwater, has_repeated_buildups)
    for line in nodes[:n_nodes]:
        parts += reader.node(line)
    links = [reader.link() for _ in range(n_links)]
    if reader.has_bytes_left() and not has_repeated_buildups:
        return _fit_hot_start(data, model, n_added, has_repeated_buildups=True)

    # A cut is as deep as its channel, and a piece has the channel's whole state.
    parts += [reader.clean_node(depth=links[link][_LINK_DEPTH]) for link in model.parent_links]
    parts += links
    parts += [links[link] for link in model.parent_links]

    header["nodes"] += n_cuts
    header["links"] += n_cuts
    header["pollutants"] += n_added
    header_bytes = np.array(list(header.values()), _INTEGER).tobytes()
    return stamp[0] + header_bytes + b"".join(part.tobytes() for part in parts)


class _HotStartReader:
    """Reads the objects of a hot start file in turn, and gives each the added pollutants.

    `data` is what follows the stamp. Reading past its end raises `ValueError`.
    """

    def __init__(self, data: bytes, version: int, n_added: int) -> None:
        self._stream = io.BytesIO(data)
        self._version = version
        self._n_added = n_added

        fields = [name for name in _HEADER_FIELDS if name not in _ABSENT_FIELDS[version]]
        self.header = dict(zip(fields, self._read(len(fields), _INTEGER).tolist(), strict=True))
        self._n_pollutants = self.header["pollutants"]

    def subcatchment(
        self, line: Line, has_groundwater: bool, has_repeated_buildups: bool
    ) -> list[np.ndarray]:
        """Read the state of the subcatchment on a line of the model."""
        if self._version == 1:
            return []
        if self._version == 2:
            return [self._read(_VERSION_2_SUBCATCHMENT_VALUES, _SINGLE)]

        n_values = _SUBCATCHMENT_VALUES
        if has_groundwater:
            n_values += _GROUNDWATER_VALUES
        if len(line.words) > _SNOW_PACK_POSITION:
            n_values += _SNOW_PACK_VALUES
        parts = [self._read(n_values, _DOUBLE)]
        parts.append(self._read_pollutants(_DOUBLE))  # in the runoff
        parts.append(self._read_pollutants(_DOUBLE))  # in ponded water

        for _ in range(self.header["land_uses"]):
            if has_repeated_buildups:
                self._read(self._n_pollutants * (self._n_pollutants - 1), _DOUBLE)
            parts.append(self._read_pollutants(_DOUBLE))  # the buildup

            # When it was last swept, which a file has only if it has pollutants.
            if self._n_pollutants:
                parts.append(self._read(1, _DOUBLE))
            elif self._n_added:
                parts.append(np.zeros(1, _DOUBLE))
        return parts

    def node(self, line: Line) -> list[np.ndarray]:
        """Read the state of the node on a line of the model."""
        n_values = _NODE_VALUES
        if self._version == 4 and line.section.startswith("STORAGE"):
            n_values += 1  # its residence time

        parts = [self._read(n_values, _SINGLE)]
        parts += [self._read_pollutants(_SINGLE) for _ in range(self._pollutant_sets_per_node)]
        return parts

    def link(self) -> np.ndarray:
        """Read the state of a link."""
        values = self._read(_LINK_VALUES, _SINGLE)
        return np.append(values, self._read_pollutants(_SINGLE))

    def clean_node(self, depth: float) -> np.ndarray:
        """Make the state of a junction with no inflow and no pollutant."""
        n_concentrations = self._pollutant_sets_per_node * (self._n_pollutants + self._n_added)
        state = np.zeros(_NODE_VALUES + n_concentrations, _SINGLE)
        state[0] = depth
        return state

    def has_bytes_left(self) -> bool:
        """Return whether the file goes on."""
        return bool(self._stream.read(1))

    @property
    def _pollutant_sets_per_node(self) -> int:
        return 2 if self._version < 3 else 1

    def _read(self, count: int, dtype: str) -> np.ndarray:
        return np.frombuffer(self._stream.read(count * np.dtype(dtype).itemsize), dtype, count)

    def _read_pollutants(self, dtype: str) -> np.ndarray:
        """Read a value for each of the file's pollutants, and append zeros for the added ones."""
        return np.pad(self._read(self._n_pollutants, dtype), (0, self._n_added))
