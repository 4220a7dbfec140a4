"""The [SECTION] text format that EPANET and SWMM share."""

import re
import string
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass

from wqlab._core._aliases import PathLike
from wqlab._io.text import decoded, read_bytes

# Nothing here defines a node or a link.
_PROSE = r"(?im);.*|^[ \t]*\[(?:TITLE|LABEL|TAG|BACKDROP).*(?:\n(?![ \t]*\[).*)*"
_TOKEN = re.compile(r'"([^"]*)"?|([^ \t]+)')  # a quotation mark counts only at the start of a word
_CAPITALS = str.maketrans(string.ascii_lowercase, string.ascii_uppercase)


@dataclass(frozen=True)
class Line:
    number: int  # counted from 0
    section: str
    words: list[str]


def read_input_file(path: PathLike, encoding: str | None) -> tuple[str, str]:
    """The text, and the codec that gives an engine the bytes of its names as they were saved."""
    text, codec = decoded(read_bytes(path), str(path), encoding, prose=_PROSE)
    return text, "utf-8" if codec.startswith("utf") else codec


def ascii_upper(name: str) -> str:
    """As the engines compare names: in any case of the English letters only."""
    return name.translate(_CAPITALS)


def data_lines(text: str, only: Container[str] | None = None) -> Iterator[Line]:
    """Every line that holds data, split into words, without its comment. `only` names the sections to read."""
    section = ""
    for number, line in enumerate(text.split("\n")):
        if only is not None and section not in only and "[" not in line:
            continue
        words = [quoted or bare for quoted, bare in _TOKEN.findall(line.partition(";")[0])]
        if words and words[0].startswith("["):
            section = words[0].strip("[]").upper()
            if section == "END":
                return
        elif words and (only is None or section in only):
            yield Line(number, section, words)


def edit_lines(
    text: str, lines: Iterable[Line], change: Callable[[Line], Iterable[object] | None]
) -> str:
    """Each of these lines gets the words that `change` returns, unless it returns None. Line numbers stay."""
    rows = text.split("\n")
    for line in lines:
        if (words := change(line)) is not None:
            rows[line.number] = format_line(*words)
    return "\n".join(rows)


def format_line(*words: object) -> str:
    """A line of data, with quotes around the words that need them."""
    texts = [f"{word:.12g}" if isinstance(word, float) else str(word) for word in words]
    return " ".join(
        f'"{text}"' if not text or " " in text or "\t" in text else text for text in texts
    )
