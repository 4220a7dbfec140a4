"""A SWMM model as text, with the files that it names, so that it runs in any folder or on any worker."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from wqlab._errors import InputError
from wqlab._io.sections import Line, data_lines, joined, read_input_file
from wqlab._io.text import PathLike, read_bytes

# SWMM recognises a section by the start of its name.
NODE_SECTIONS = ("JUNC", "OUTFALL", "DIVIDER", "STORAGE")
LINK_SECTIONS = ("CONDUIT", "PUMP", "ORIFICE", "WEIR", "OUTLET")
_FOOT_M = 0.3048


@dataclass(frozen=True, repr=False)
class SwmmModel:
    """Edits blank lines or append sections, so SWMM's line numbers stay those of the user's file."""

    name: str
    text: str
    files: dict[str, bytes] = field(default_factory=dict)
    sites: tuple[str, ...] = ()  # the nodes to study when the caller names none; all of them if empty

    def __repr__(self) -> str:
        return f"SWMM model {self.name}: {len(self.nodes)} nodes, {len(self.lines(*LINK_SECTIONS))} links"

    @cached_property
    def _lines(self) -> list[Line]:
        return list(data_lines(self.text))

    def lines(self, *sections: str) -> list[Line]:
        return [line for line in self._lines if line.section.startswith(sections)]

    def option(self, name: str, default: str) -> str:
        given = [line.words[1] for line in self.lines("OPTION") if line.words[0].upper() == name and line.words[1:]]
        return given[-1].upper() if given else default

    @property
    def nodes(self) -> list[str]:
        return [line.words[0] for line in self.lines(*NODE_SECTIONS)]

    @property
    def metres_per_unit(self) -> float:
        return _FOOT_M if self.option("FLOW_UNITS", "CFS") in ("CFS", "GPM", "MGD") else 1.0

    @property
    def routing(self) -> str:
        word = self.option("FLOW_ROUTING", "DYNWAVE")
        return "dynamic" if word.startswith("D") else "kinematic" if word.startswith(("K", "X", "E")) else "steady"

    def edited(self, change: Callable[[Line], Iterable[object] | None]) -> "SwmmModel":
        """A copy in which each line has the words that `change` returns, unless it returns None."""
        text = self.text.split("\n")
        for line in self._lines:
            if (words := change(line)) is not None:
                text[line.number] = joined(*words)
        return replace(self, text="\n".join(text))

    def extended(self, **sections: Iterable[Iterable[object]]) -> "SwmmModel":
        """A copy with more rows. An option given again overrides its earlier value."""
        added = [f"\n[{name}]\n" + "".join(joined(*row) + "\n" for row in rows) for name, rows in sections.items()]
        return replace(self, text=self.text + "\n" + "".join(added))


def read_model(path: PathLike, encoding: str | None = None) -> SwmmModel:
    """The model, naming private copies of the files it reads, and none that it would write."""
    model = SwmmModel(str(path), read_input_file(path, encoding))
    if model.lines("PIPES"):
        raise InputError(
            f"{path} has [PIPES], so it is an EPANET file and not a SWMM one. Use it in the sensors study."
        )
    if not model.nodes:
        raise InputError(f"{path} is not a SWMM input file: it has no [JUNCTIONS], [OUTFALLS] or [STORAGE].")
    files: dict[str, bytes] = {}

    def redirect(line: Line) -> list[str] | None:
        words = list(line.words)
        if line.section.startswith("FILE") and words[0].upper() != "USE":
            return []
        if line.section.startswith("OPTION") and words[0].upper() == "TEMPDIR":
            return []
        if line.section.startswith("LID_USAGE") and len(words) > 8:
            return [*words[:8], "*", *words[9:]]  # the ninth word names a report to write
        if (place := _file_place(line)) is None:
            return None
        source = Path(path).expanduser().parent / words[place].replace("\\", "/")
        if not source.is_file():
            raise InputError(f"{path}, line {line.number + 1}: it needs {source}, and there is no such file.")
        words[place] = "hotstart.dat" if words[1].upper() == "HOTSTART" else f"input{len(files)}.dat"
        files[words[place]] = read_bytes(source).removeprefix(b"\xef\xbb\xbf")
        return words

    return replace(model.edited(redirect), files=files)


def _file_place(line: Line) -> int | None:
    """Which word of the line, if any, names a file to read."""
    if line.section.startswith("FILE"):
        return 2 if len(line.words) > 2 else None
    for section, keyword_at in (("RAINGAGE", 4), ("TIMESERIES", 1), ("TEMPERATURE", 0)):
        if line.section.startswith(section) and len(line.words) > keyword_at + 1:
            return keyword_at + 1 if line.words[keyword_at].upper() == "FILE" else None
    return None


def layout(model: SwmmModel) -> tuple[dict[str, tuple[float, float]], list[tuple[str, str]]]:
    """The nodes' coordinates, where given, and the two ends of each link."""
    spelt = {node.upper(): node for node in model.nodes}  # SWMM ignores the case of names
    coordinates = {}
    for line in model.lines("COORDINATE"):
        try:
            coordinates[spelt[line.words[0].upper()]] = (float(line.words[1]), float(line.words[2]))
        except (KeyError, IndexError, ValueError):
            continue  # SWMM's engine never reads this section, so faults in it are common and harmless
    ends = [line.words[1:3] for line in model.lines(*LINK_SECTIONS)]
    return coordinates, [(spelt[a.upper()], spelt[b.upper()]) for a, b in ends]
