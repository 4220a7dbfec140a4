"""Run a model in SWMM in a scratch folder, and read SWMM's output."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyswmm import Simulation
from pyswmm.errors import MultiSimulationError

from wqlab._core._errors import InputError
from wqlab._core._scratch import scratch_folder
from wqlab.simulators.swmm.model import SwmmModel
from wqlab.simulators.swmm.read import FOLDER

# The variables of a node and of a link in SWMM's output file. Each has its pollutants after these.
NODE_DEPTH, NODE_HEAD, NODE_VOLUME, LATERAL_INFLOW, TOTAL_INFLOW, OVERFLOW = range(6)
LINK_FLOW, LINK_DEPTH, LINK_VELOCITY, LINK_VOLUME, LINK_CAPACITY = range(5)
_N_NODE_VARIABLES = 6
_N_LINK_VARIABLES = 5
_N_SYSTEM_VARIABLES = 15

# An error in SWMM's report, with the next line if that quotes the input.
_REPORTED_ERROR = re.compile(r"^ *(ERROR \d+.*(?:\n +(?!ERROR|WARNING)\S.*)?)", re.MULTILINE)
_MAX_ERRORS_SHOWN = 5

_ONE_AT_A_TIME = threading.Lock()  # SWMM's state is global, and a worker may have several threads


class SwmmOutput(NamedTuple):
    """The results of the nodes and links that a model reports, in the model's units."""

    node_names: list[str]
    day: np.ndarray  # [report]: its time, in days since 30 December 1899
    nodes: np.ndarray  # [report, node, variable]
    links: np.ndarray  # [report, link, variable]


@dataclass(frozen=True)
class RunFolder:
    """The files of one run of a model."""

    model: SwmmModel
    folder: Path

    @contextmanager
    def simulation(self) -> Iterator[Simulation]:
        """Open the model in SWMM. Its errors are raised as `InputError`, and quote its report."""
        paths = [str(self.folder / f"model.{suffix}") for suffix in ("inp", "rpt", "out")]
        try:
            with _new_simulation(paths) as simulation:
                yield simulation
        except Exception as error:
            if type(error) is not Exception:  # the toolkit raises the bare class
                raise
            details = self._reported_errors() or str(error)
            lines = [f"SWMM rejects {self.model.name}:", details, *self.model.missing]
            raise InputError("\n".join(lines)) from None

    def report(self) -> str:
        """Return the text of SWMM's report."""
        return (self.folder / "model.rpt").read_text(encoding=self.model.codec, errors="replace")

    def _reported_errors(self) -> str:
        errors = _REPORTED_ERROR.findall(self.report())
        lines = [error.strip() for error in errors[:_MAX_ERRORS_SHOWN]]
        if len(errors) > _MAX_ERRORS_SHOWN:
            lines.append(f"... and {len(errors) - _MAX_ERRORS_SHOWN} more errors")
        return "\n".join(lines)

    def output(self) -> SwmmOutput:
        """Read SWMM's binary output as one array.

        pyswmm's reader would make a call for every node and pollutant.
        """
        data = (self.folder / "model.out").read_bytes()

        # The file opens with seven integers of four bytes, and closes with six.
        opening = np.frombuffer(data[: 7 * 4], "<i4").tolist()
        closing = np.frombuffer(data[-6 * 4 :], "<i4").tolist()
        _, _, _, n_subcatchments, n_nodes, n_links, n_pollutants = opening
        names_offset, _, results_offset, n_reports, _, _ = closing
        assert not n_subcatchments, "only nodes and links are reported"

        # Each name follows its length in bytes.
        node_names = []
        offset = names_offset
        for _ in range(n_nodes):
            start = offset + 4
            offset = start + int.from_bytes(data[offset:start], "little")
            node_names.append(data[start:offset].decode(self.model.codec))

        one_report = np.dtype(
            [
                ("day", "<f8"),
                ("nodes", "<f4", (n_nodes, _N_NODE_VARIABLES + n_pollutants)),
                ("links", "<f4", (n_links, _N_LINK_VARIABLES + n_pollutants)),
                ("system", "<f4", _N_SYSTEM_VARIABLES),
            ]
        )
        reports = np.frombuffer(data, one_report, count=n_reports, offset=results_offset)
        return SwmmOutput(node_names, reports["day"], reports["nodes"], reports["links"])


def _new_simulation(paths: list[str]) -> Simulation:
    try:
        return Simulation(*paths)
    except MultiSimulationError:
        raise InputError(
            "SWMM runs one model at a time. Close your pyswmm Simulation first."
        ) from None


@contextmanager
def run_folder(model: SwmmModel) -> Iterator[RunFolder]:
    """Write a model and its files to a scratch folder. Other threads wait until it is gone."""
    with _ONE_AT_A_TIME, scratch_folder() as folder:
        for name, content in model.files.items():
            (folder / name).write_bytes(content)

        # The folder's path is in this system's encoding, so it goes into the bytes of the text.
        def quoted_path(match: re.Match[bytes]) -> bytes:
            return b'"' + os.fsencode(folder) + b"/" + match[1] + b'"'

        text = f"{model.text}\n[OPTIONS]\nTEMPDIR {FOLDER}\n".encode(model.codec)
        (folder / "model.inp").write_bytes(re.sub(FOLDER.encode() + rb"(\S*)", quoted_path, text))
        yield RunFolder(model, folder)
