"""A drinking-water network, as EPANET reads it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike
from wqlab._core._errors import InputError
from wqlab._core._result import Result, carries_warnings
from wqlab._core._scratch import scratch_folder
from wqlab._core._text import Quantity, sentence
from wqlab._io.sections import data_lines, read_input_file
from wqlab.sensors._plots.maps import plot_sensors
from wqlab.simulators.epanet.engine import InputFile, open_project
from wqlab.simulators.epanet.layout import NetworkLayout, read_layout

_NODE_TYPES = np.array(["junction", "reservoir", "tank"])
_LINK_TYPES = np.array(["pipe", "pipe", "pump", *["valve"] * 7])


@dataclass(frozen=True, repr=False, eq=False)
class Network(Result):
    """`nodes` and `links` hold the labels, in EPANET's order. `node_table` and `link_table` describe them."""

    file: InputFile
    layout: NetworkLayout

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.layout.nodes

    @property
    def links(self) -> tuple[str, ...]:
        return self.layout.links

    @property
    def node_table(self) -> pd.DataFrame:
        columns = {
            "type": _NODE_TYPES[self.layout.node_types],
            "has_demand": self.layout.has_demand,
        }
        return pd.DataFrame(columns, pd.Index(self.nodes, name="node"))

    @property
    def link_table(self) -> pd.DataFrame:
        layout = self.layout
        start, end = np.array(self.nodes)[layout.ends.T]
        columns = {"type": _LINK_TYPES[layout.link_types], "start": start, "end": end}
        sizes = {"length_m": layout.length_m, "diameter_m": layout.diameter_m}
        return pd.DataFrame(columns | sizes, pd.Index(self.links, name="link"))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        nodes: LabelsLike = (),
        links: LabelsLike | Mapping[str, str] = (),
    ) -> Axes:
        """The map, with sensors marked at `nodes` and on `links`. A mapping gives each link a caption."""
        at_nodes = [self.nodes[i] for i in _checks.positions("nodes", nodes, self.nodes, "node")]
        places = _checks.positions("links", links, self.links, "link")
        captions = {
            k: links[self.links[k]] if isinstance(links, Mapping) else self.links[k] for k in places
        }
        return plot_sensors(ax, self.layout, at_nodes, captions)

    def _summary(self) -> tuple[str, None]:
        layout = self.layout
        kinds = pd.concat([self.node_table.type, self.link_table.type]).value_counts(sort=False)
        counts = [
            f"{count:,} {kind}" if count == 1 else f"{count:,} {kind}s"
            for kind, count in kinds.items()
        ]
        text = sentence(
            "{name}: {counts}; {length:,.1f} of pipe; {consumers:,} nodes with demand. "
            "Flows in {flow_units}, duration {duration_h:g} h.",
            name=Path(self.file.name).name,
            counts=", ".join(counts),
            length=Quantity(layout.length_m.sum() / 1000, "km"),
            consumers=layout.has_demand.sum(),
            flow_units=layout.flow_units,
            duration_h=layout.duration_s / 3600,
        )
        return text, None


@carries_warnings
def read_network(source: Any, *, encoding: str | None = None) -> Network:
    """Any file that EPANET 2.3 opens, or a WNTR model. The file is never changed.

    >>> from wqlab import data_path
    >>> network = read_network(data_path("sensors/example_network.inp"))
    >>> len(network.nodes), len(network.links)
    (12, 14)
    """
    if isinstance(source, Network):
        return source
    if type(source).__module__.startswith("wntr."):
        file = InputFile("the WNTR model", *_wntr_text(source))
    else:
        file = InputFile(str(source), *read_input_file(source, encoding))
    sections = {line.section for line in data_lines(file.text)}
    if "CONDUITS" in sections:
        raise InputError(
            f"{file.name} has [CONDUITS], so it is a SWMM file. Use it in the monitoring study."
        )
    if not sections & {"JUNCTIONS", "TANKS", "RESERVOIRS"}:
        raise InputError(
            f"{file.name} is not an EPANET input file: it has no [JUNCTIONS]. Export a .net file as .inp."
        )
    return _opened_network(file.without_external_files())


def _opened_network(file: InputFile) -> Network:
    with open_project(file) as api:
        layout = read_layout(api, file)
    if not layout.links:
        raise InputError(f"{file.name} has no pipes.")
    return Network(file, layout)


@carries_warnings
def example_network(name: str) -> Network:
    """One of the networks that come with WNTR: Net1, Net2, Net3, Net6, ky4 or ky10."""
    spec = find_spec("wntr")  # importing it would take seconds
    assert spec and spec.origin
    known = {
        path.stem: path for path in sorted(Path(spec.origin).parent.glob("library/networks/*.inp"))
    }
    network = read_network(known[_checks.choice("The example network", name, known)])
    return replace(network, file=replace(network.file, name=f"{name}.inp"))


def _wntr_text(model: Any) -> tuple[str, str]:
    from wntr.network import write_inpfile

    with scratch_folder() as folder:
        path = folder / "network.inp"
        write_inpfile(model, str(path), units=model.options.hydraulic.inpfile_units)
        return read_input_file(path, None)


def stored_network(network: Network) -> dict[str, Any]:
    """The network as arrays for an archive."""
    return {
        "network_name": Path(network.file.name).name,
        "network_text": np.frombuffer(network.file.text.encode(), np.uint8),
        "network_codec": network.file.codec,
    }


def restored_network(arrays: dict[str, Any]) -> Network:
    text = arrays["network_text"].tobytes().decode()
    return _opened_network(
        InputFile(arrays["network_name"], text, arrays.get("network_codec", "utf-8"))
    )
