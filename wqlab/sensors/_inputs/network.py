"""A drinking-water network, as EPANET reads it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, PathLike
from wqlab._core._errors import InputError
from wqlab._core._result import Result, carries_warnings
from wqlab._core._scratch import scratch_folder
from wqlab._core._text import Quantity, counted, sentence
from wqlab._io.sections import data_lines, read_input_file
from wqlab.sensors._plots.maps import plot_sensors
from wqlab.simulators.epanet.engine import InputFile, open_project
from wqlab.simulators.epanet.layout import NetworkLayout, read_layout

# Indexed by EPANET's codes. Link type 0 is a pipe with a check valve, and 3 to 9 are valves.
_NODE_TYPES = np.array(["junction", "reservoir", "tank"])
_LINK_TYPES = np.array(["pipe", "pipe", "pump", *["valve"] * 7])

# A `wntr.network.WaterNetworkModel`. WNTR has no type hints, and takes seconds to import.
WntrModel: TypeAlias = Any


@dataclass(frozen=True, repr=False, eq=False)
class Network(Result):
    """A drinking-water network, from `read_network` or `example_network`.

    Attributes
    ----------
    warnings : tuple of str
        Any warnings that arose while the file was read.
    """

    file: InputFile
    layout: NetworkLayout

    @property
    def nodes(self) -> tuple[str, ...]:
        """The labels of the junctions, reservoirs and tanks, in EPANET's order."""
        return self.layout.nodes

    @property
    def links(self) -> tuple[str, ...]:
        """The labels of the pipes, pumps and valves, in EPANET's order."""
        return self.layout.links

    @property
    def node_table(self) -> pd.DataFrame:
        """A table of the nodes, indexed by label.

        `type` is "junction", "reservoir" or "tank". `has_demand` says whether consumers draw water
        there.
        """
        columns = {
            "type": _NODE_TYPES[self.layout.node_types],
            "has_demand": self.layout.has_demand,
        }
        return pd.DataFrame(columns, index=pd.Index(self.nodes, name="node"))

    @property
    def link_table(self) -> pd.DataFrame:
        """A table of the links, indexed by label.

        `type` is "pipe", "pump" or "valve". `start` and `end` are the labels of the link's nodes,
        and `length_m` and `diameter_m` give its size in metres.
        """
        layout = self.layout
        start, end = np.array(self.nodes)[layout.ends.T]
        columns = {
            "type": _LINK_TYPES[layout.link_types],
            "start": start,
            "end": end,
            "length_m": layout.length_m,
            "diameter_m": layout.diameter_m,
        }
        return pd.DataFrame(columns, index=pd.Index(self.links, name="link"))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        nodes: LabelsLike = (),
        links: LabelsLike | Mapping[str, str] = (),
    ) -> Axes:
        """Draw the network's map, with any sensors marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        nodes : LabelsLike, optional
            The nodes that have a sensor.
        links : LabelsLike or mapping of str to str, optional
            The links that have a sensor. A mapping gives each a caption in place of its label.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the map.
        """
        node_positions = _checks.positions("nodes", nodes, self.nodes, "node")
        marked_nodes = [self.nodes[node] for node in node_positions]

        captions = {}
        for link in _checks.positions("links", links, self.links, "link"):
            label = self.links[link]
            captions[link] = links[label] if isinstance(links, Mapping) else label
        return plot_sensors(ax, self.layout, marked_nodes, captions)

    def _summary(self) -> tuple[str, None]:
        layout = self.layout
        types = pd.concat([self.node_table.type, self.link_table.type])
        counts = [counted(count, name) for name, count in types.value_counts(sort=False).items()]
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


NetworkLike: TypeAlias = Network | PathLike | WntrModel
"""A drinking-water network: a `Network`, the path of an EPANET input file, or a WNTR
`WaterNetworkModel`."""


@carries_warnings
def read_network(source: NetworkLike, *, encoding: str | None = None) -> Network:
    """Read a drinking-water network from an EPANET input file or a WNTR model.

    EPANET works on a private copy, so the file is never changed.

    Parameters
    ----------
    source : NetworkLike
        Any input file that EPANET 2.3 opens, or a WNTR model. A `Network` is returned as it is.
    encoding : str, optional
        The file's text encoding, such as "cp1252". By default it is detected.

    Returns
    -------
    Network
        The network, ready for `place_on_pipes` or `simulate_events`.

    Raises
    ------
    InputError
        If the file is not an EPANET input file, or if EPANET finds an error in it.

    Examples
    --------
    >>> from wqlab import data_path, sensors
    >>> network = sensors.read_network(data_path("sensors/example_network.inp"))
    >>> len(network.nodes), len(network.links)
    (12, 14)
    """
    if isinstance(source, Network):
        return source
    if type(source).__module__.startswith("wntr."):
        file = _wntr_input_file(source)
    else:
        text, codec = read_input_file(source, encoding)
        file = InputFile(str(source), text, codec)

    sections = {line.section for line in data_lines(file.text)}
    if "CONDUITS" in sections:
        raise InputError(
            f"{file.name} has [CONDUITS], so it is a SWMM file. Use it in the monitoring study."
        )
    if not sections & {"JUNCTIONS", "TANKS", "RESERVOIRS"}:
        raise InputError(
            f"{file.name} is not an EPANET input file: it has no [JUNCTIONS]. "
            "Export a .net file as .inp."
        )
    return _open_network(file.without_external_files())


@carries_warnings
def example_network(name: str) -> Network:
    """Read one of the example networks that come with WNTR.

    Parameters
    ----------
    name : {"Net1", "Net2", "Net3", "Net6", "ky4", "ky10"}
        The network's name.

    Returns
    -------
    Network
        The network, ready for `place_on_pipes` or `simulate_events`.

    Examples
    --------
    >>> from wqlab import sensors
    >>> network = sensors.example_network("Net3")
    >>> len(network.nodes), len(network.links)
    (97, 119)
    """
    wntr_spec = find_spec("wntr")  # importing it would take seconds
    assert wntr_spec and wntr_spec.origin
    folder = Path(wntr_spec.origin).parent / "library" / "networks"
    paths = {path.stem: path for path in sorted(folder.glob("*.inp"))}

    network = read_network(paths[_checks.choice("The example network", name, paths)])
    return replace(network, file=replace(network.file, name=f"{name}.inp"))


def network_to_arrays(network: Network) -> dict[str, Any]:
    """Return the network's name and input file, as the entries of an archive."""
    return {
        "network_name": Path(network.file.name).name,
        "network_text": np.frombuffer(network.file.text.encode(), np.uint8),
        "network_codec": network.file.codec,
    }


def network_from_arrays(arrays: dict[str, Any]) -> Network:
    """Open the network that `network_to_arrays` put in an archive."""
    text = arrays["network_text"].tobytes().decode()
    codec = arrays.get("network_codec", "utf-8")
    return _open_network(InputFile(arrays["network_name"], text, codec))


def _open_network(file: InputFile) -> Network:
    with open_project(file) as api:
        layout = read_layout(api, file)
    if not layout.links:
        raise InputError(f"{file.name} has no pipes.")
    return Network(file, layout)


def _wntr_input_file(model: WntrModel) -> InputFile:
    """Have WNTR write its model as an input file, in the model's own units."""
    from wntr.network import write_inpfile

    with scratch_folder() as folder:
        path = folder / "network.inp"
        write_inpfile(model, str(path), units=model.options.hydraulic.inpfile_units)
        text, codec = read_input_file(path, None)
    return InputFile("the WNTR model", text, codec)
