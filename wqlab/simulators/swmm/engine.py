"""Open a model in SWMM in a scratch folder, and read SWMM's output."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyswmm import Simulation
from pyswmm.errors import MultiSimulationError

from wqlab._core._errors import InputError
from wqlab._core._scratch import scratch_folder
from wqlab.simulators.swmm.model import SwmmModel
from wqlab.simulators.swmm.read import FOLDER

TOTAL_INFLOW = 4  # the place of this variable among a node's results
_ONE_AT_A_TIME = threading.Lock()  # SWMM's state is global, and a worker may have several threads


@dataclass(frozen=True)
class Scratch:
    """The files of one run."""

    model: SwmmModel
    folder: Path

    @contextmanager
    def simulation(self) -> Iterator[Simulation]:
        """SWMM's refusals come out as `InputError`s that quote its report."""
        paths = [str(self.folder / f"model.{suffix}") for suffix in ("inp", "rpt", "out")]
        try:
            try:
                opened = Simulation(*paths)
            except MultiSimulationError:
                raise InputError(
                    "SWMM runs one model at a time. Close your pyswmm Simulation first."
                ) from None
            with opened:
                yield opened
        except Exception as error:
            if type(error) is not Exception:  # the toolkit raises the bare class
                raise
            missing = "".join(f"\n{message}" for message in self.model.missing)
            raise InputError(
                f"SWMM rejects {self.model.name}:\n{self._errors() or error}{missing}"
            ) from None

    def report(self) -> str:
        return (self.folder / "model.rpt").read_text(encoding=self.model.codec, errors="replace")

    def _errors(self) -> str:
        found = re.findall(
            r"^ *(ERROR \d+.*(?:\n +(?!ERROR|WARNING)\S.*)?)", self.report(), re.MULTILINE
        )
        more = f"\n... and {len(found) - 5} more errors" if len(found) > 5 else ""
        return "\n".join(error.strip() for error in found[:5]) + more

    def results(self) -> tuple[list[str], np.ndarray]:
        """The reported nodes, and for each report its `day`, and its `nodes` and `links` as [place, variable].

        The file is read as one array: pyswmm's reader would make a call for every node and pollutant.
        """
        data = (self.folder / "model.out").read_bytes()
        names_at, _, results_at, periods = map(int, np.frombuffer(data[-24:-8], "<i4"))
        subcatchments, nodes, links, pollutants = map(int, np.frombuffer(data[12:28], "<i4"))
        assert not subcatchments, "only nodes and links are reported"
        names = []
        for _ in range(nodes):
            size = int.from_bytes(data[names_at : names_at + 4], "little")
            names.append(data[names_at + 4 : names_at + 4 + size].decode(self.model.codec))
            names_at += 4 + size
        places = [
            ("nodes", "<f4", (nodes, 6 + pollutants)),
            ("links", "<f4", (links, 5 + pollutants)),
        ]
        record = np.dtype([("day", "<f8"), *places, ("system", "<f4", 15)])
        return names, np.frombuffer(data, record, periods, results_at)


@contextmanager
def scratch(model: SwmmModel) -> Iterator[Scratch]:
    with _ONE_AT_A_TIME, scratch_folder() as folder:
        for file, content in model.files.items():
            (folder / file).write_bytes(content)
        text = f"{model.text}\n[OPTIONS]\nTEMPDIR {FOLDER}\n".encode(model.codec)
        here = re.sub(
            FOLDER.encode() + rb"(\S*)",
            lambda name: b'"%s"' % (os.fsencode(folder) + b"/" + name[1]),
            text,
        )
        (folder / "model.inp").write_bytes(here)
        yield Scratch(model, folder)
