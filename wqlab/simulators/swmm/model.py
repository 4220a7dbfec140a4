"""A SWMM model as text, with the files that it names, so that it runs in any folder or on any worker."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from scipy.constants import foot

from wqlab._core._text import Text
from wqlab._io.sections import Line, ascii_upper, data_lines, edit_lines, format_line

# SWMM recognises a section by the start of its name.
NODE_SECTIONS = ("JUNC", "OUTFALL", "DIVIDER", "STORAGE")
LINK_SECTIONS = ("CONDUIT", "PUMP", "ORIFICE", "WEIR", "OUTLET")


@dataclass(frozen=True, repr=False)
class SwmmModel:
    """Edits blank lines or append sections, so SWMM's line numbers stay those of the user's file."""

    name: str
    text: str
    files: dict[str, bytes] = field(default_factory=dict)
    sites: tuple[
        str, ...
    ] = ()  # the nodes to study when the caller names none; all of them if empty
    codec: str = "utf-8"  # SWMM matches the names in other files byte by byte
    labels: dict[str, str] = field(
        default_factory=dict
    )  # what users call the names that stand in for theirs
    missing: tuple[
        str, ...
    ] = ()  # a message for each file that is not there. SWMM may not need it.
    parent_links: tuple[
        int, ...
    ] = ()  # the link from which each piece of a subdivided channel comes
    warnings: tuple[Text, ...] = ()  # of the river or the table that it was built from

    def __repr__(self) -> str:
        return f"SWMM model {self.name}: {len(self.nodes)} nodes, {len(self.lines(*LINK_SECTIONS))} links"

    @cached_property
    def _lines(self) -> list[Line]:
        return list(data_lines(self.text))

    def lines(self, *sections: str) -> list[Line]:
        return [line for line in self._lines if line.section.startswith(sections)]

    def option(self, name: str, default: str) -> str:
        given = [
            line.words[1]
            for line in self.lines("OPTION")
            if line.words[0].upper().startswith(name) and line.words[1:]
        ]
        return given[-1].upper() if given else default

    @property
    def nodes(self) -> list[str]:
        return [line.words[0] for line in self.lines(*NODE_SECTIONS)]

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    @property
    def metres_per_unit(self) -> float:
        return foot if self.option("FLOW_UNITS", "CFS").startswith(("CFS", "GPM", "MGD")) else 1.0

    def edited(self, change: Callable[[Line], Iterable[object] | None]) -> "SwmmModel":
        return replace(self, text=edit_lines(self.text, self._lines, change))

    def extended(self, **sections: Iterable[Iterable[object]]) -> "SwmmModel":
        """A copy with more rows. An option given again overrides its earlier value."""
        added = [
            f"\n[{name}]\n" + "".join(format_line(*row) + "\n" for row in rows)
            for name, rows in sections.items()
        ]
        return replace(self, text=self.text + "\n" + "".join(added))


def map_layout(
    model: SwmmModel,
) -> tuple[dict[str, tuple[float, float]], dict[str, tuple[str, str]]]:
    """The nodes' coordinates, where given, and the two ends of each link."""
    spelt = {ascii_upper(node): model.label(node) for node in model.nodes}
    coordinates = {}
    for line in model.lines("COORDINATE"):
        try:
            coordinates[spelt[ascii_upper(line.words[0])]] = (
                float(line.words[1]),
                float(line.words[2]),
            )
        except (KeyError, IndexError, ValueError):
            continue  # SWMM's engine never reads this section, so faults in it are common and harmless
    links = [line.words[:3] for line in model.lines(*LINK_SECTIONS)]
    return coordinates, {
        model.label(link): (spelt[ascii_upper(a)], spelt[ascii_upper(b)]) for link, a, b in links
    }


def node_lengths_m(model: SwmmModel) -> dict[str, float]:
    """Half of every conduit that ends at each node."""
    lengths = dict.fromkeys(map(ascii_upper, model.nodes), 0.0)
    for line in model.lines("CONDUIT"):
        for end in line.words[1:3]:
            lengths[ascii_upper(end)] += float(line.words[3]) * model.metres_per_unit / 2
    return {model.label(node): lengths[ascii_upper(node)] for node in model.nodes}
