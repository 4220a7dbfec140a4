"""A SWMM model as text, with the files that it names, so that it runs in any folder or worker.

SWMM recognises a section or a keyword by the start of its name, and so does this package. It
compares the names of nodes and links without regard to case, as `ascii_upper` does.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from scipy.constants import foot

from wqlab._core._text import Text
from wqlab._io.sections import Line, ascii_upper, data_lines, edit_lines, format_line

NODE_SECTIONS = ("JUNC", "OUTFALL", "DIVIDER", "STORAGE")
LINK_SECTIONS = ("CONDUIT", "PUMP", "ORIFICE", "WEIR", "OUTLET")
_US_FLOW_UNITS = ("CFS", "GPM", "MGD")


@dataclass(frozen=True, repr=False)
class SwmmModel:
    """A model that SWMM can run.

    Edits only replace lines or append sections, so the line numbers in SWMM's messages stay those
    of the user's file.

    Attributes
    ----------
    name : str
        What messages call the model.
    text : str
        The input file.
    files : dict of str to bytes
        The files that it reads, by the names that they get in the scratch folder.
    sites : tuple of str
        The nodes to study when the caller names none. If empty, all nodes are studied.
    codec : str
        The encoding to give SWMM, which matches the names in other files byte by byte.
    labels : dict of str to str
        The user's label for each node or link whose name in `text` stands in for it.
    missing : tuple of str
        A message for each file that it names and that is not there. SWMM may not need the file.
    parent_links : tuple of int
        For each conduit that subdivision has added, the position of the link that it was cut from.
    warnings : tuple of Text
        Those of the river or the table that it was built from.
    """

    name: str
    text: str
    files: dict[str, bytes] = field(default_factory=dict)
    sites: tuple[str, ...] = ()
    codec: str = "utf-8"
    labels: dict[str, str] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    parent_links: tuple[int, ...] = ()
    warnings: tuple[Text, ...] = ()

    def __repr__(self) -> str:
        n_links = len(self.lines(*LINK_SECTIONS))
        return f"SWMM model {self.name}: {len(self.nodes)} nodes, {n_links} links"

    @cached_property
    def _lines(self) -> list[Line]:
        return list(data_lines(self.text))

    def lines(self, *sections: str) -> list[Line]:
        """Return the lines of data in the sections whose names start so, in the file's order."""
        return [line for line in self._lines if line.section.startswith(sections)]

    def lines_by_name(self, *sections: str) -> dict[str, Line]:
        """Return the lines of these sections by their first word, in upper case."""
        return {ascii_upper(line.words[0]): line for line in self.lines(*sections)}

    def option(self, name: str, default: str) -> str:
        """Return the last value that [OPTIONS] gives an option, in upper case."""
        for line in reversed(self.lines("OPTION")):
            keyword, *values = line.words
            if keyword.upper().startswith(name) and values:
                return values[0].upper()
        return default

    @property
    def nodes(self) -> list[str]:
        """The names of the nodes, in the file's order, which is SWMM's too."""
        return [line.words[0] for line in self.lines(*NODE_SECTIONS)]

    def label(self, name: str) -> str:
        """Return what the user calls a node or a link."""
        return self.labels.get(name, name)

    @property
    def flow_units(self) -> str:
        """SWMM's name for the unit of flow, such as "CMS"."""
        return self.option("FLOW_UNITS", "CFS")

    @property
    def metres_per_unit(self) -> float:
        """The model's unit of length, which follows from its unit of flow."""
        return foot if self.flow_units.startswith(_US_FLOW_UNITS) else 1.0

    def edited(self, change: Callable[[Line], Iterable[object] | None]) -> "SwmmModel":
        """Give each line the words that `change` returns, unless that is None."""
        return replace(self, text=edit_lines(self.text, self._lines, change))

    def without_section(self, section: str) -> "SwmmModel":
        """Blank the lines of a section."""
        return self.edited(lambda line: [] if line.section.startswith(section) else None)

    def extended(self, **sections: Iterable[Iterable[object]]) -> "SwmmModel":
        """Append rows of words to sections. An option given again overrides its earlier value."""
        parts = [self.text, "\n"]
        for name, rows in sections.items():
            parts.append(f"\n[{name}]\n")
            parts += [format_line(*row) + "\n" for row in rows]
        return replace(self, text="".join(parts))


def map_layout(
    model: SwmmModel,
) -> tuple[dict[str, tuple[float, float]], dict[str, tuple[str, str]]]:
    """Return the coordinates of the nodes that have any, and the ends of each link, by label."""
    labels = {ascii_upper(node): model.label(node) for node in model.nodes}

    coordinates = {}
    for line in model.lines("COORDINATE"):
        try:
            node, x, y = line.words[:3]
            coordinates[labels[ascii_upper(node)]] = (float(x), float(y))
        except (KeyError, ValueError):
            continue  # SWMM's engine never reads this section, so faults are common and harmless

    link_ends = {}
    for line in model.lines(*LINK_SECTIONS):
        link, start, end = line.words[:3]
        link_ends[model.label(link)] = (labels[ascii_upper(start)], labels[ascii_upper(end)])
    return coordinates, link_ends


def conduit_length(line: Line) -> float:
    """Return the length on a line of [CONDUITS], in the model's units."""
    return float(line.words[3])


def node_lengths_m(model: SwmmModel) -> dict[str, float]:
    """Return, by label, half the length of all the conduits that end at each node."""
    lengths_m = dict.fromkeys(map(ascii_upper, model.nodes), 0.0)
    for line in model.lines("CONDUIT"):
        _, start, end = line.words[:3]
        for node in (start, end):
            lengths_m[ascii_upper(node)] += conduit_length(line) * model.metres_per_unit / 2
    return {model.label(node): lengths_m[ascii_upper(node)] for node in model.nodes}
