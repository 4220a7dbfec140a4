"""The [SECTION] text format that EPANET and SWMM share."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from wqlab._io.text import PathLike, read_text

_PROSE = r"(?i);.*|\[(?:TITLE|LABELS|TAGS|BACKDROP)\].*(?:\n(?!\s*\[).*)*"  # nothing here names a node or a link
_TOKEN = re.compile(r'"([^"]*)"|([^ \t"]+)')


@dataclass(frozen=True)
class Line:
    number: int  # counted from 0
    section: str
    words: list[str]


def read_input_file(path: PathLike, encoding: str | None) -> str:
    return read_text(path, encoding, prose=_PROSE)


def data_lines(text: str) -> Iterator[Line]:
    """Every line that holds data, split into words, without its comment."""
    section = ""
    for number, line in enumerate(text.split("\n")):
        words = [quoted or bare for quoted, bare in _TOKEN.findall(line.partition(";")[0])]
        if words and words[0].startswith("["):
            section = words[0].strip("[]").upper()
        elif words:
            yield Line(number, section, words)


def joined(*words: object) -> str:
    """A line of data, with quotes around the words that need them."""
    texts = [f"{word:.12g}" if isinstance(word, float) else str(word) for word in words]
    return " ".join(f'"{text}"' if not text or " " in text else text for text in texts)
