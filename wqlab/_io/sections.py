"""The text format that the input files of EPANET and SWMM share.

A name in brackets opens a section, whose lines are words between spaces. A semicolon starts a
comment::

    [PIPES]
    ;ID  From  To        Length
    P1   J1    "Mill 2"  350
"""

import re
import string
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass

from wqlab._core._aliases import PathLike
from wqlab._io.text import DecodedText, decode_with_codec, read_bytes

# Comments, and whole sections of free text. Nothing in them defines a node or a link.
_FREE_TEXT = r"(?im);.*|^[ \t]*\[(?:TITLE|LABEL|TAG|BACKDROP).*(?:\n(?![ \t]*\[).*)*"
# A quoted word or a bare one. A quotation mark counts only at the start of a word.
_WORD = re.compile(r'"([^"]*)"?|([^ \t]+)')
_TO_UPPER_CASE = str.maketrans(string.ascii_lowercase, string.ascii_uppercase)


@dataclass(frozen=True)
class Line:
    """A line that holds data."""

    number: int  # counted from 0
    section: str  # in upper case, without its brackets
    words: list[str]  # without quotation marks


def read_input_file(path: PathLike, encoding: str | None) -> DecodedText:
    """Return a file's text, and the codec in which to hand it to an engine.

    That is the file's code page if it has one, so that the engine gets the names as they were
    saved. Any Unicode file is handed over as UTF-8.
    """
    text, codec = decode_with_codec(read_bytes(path), str(path), encoding, comments=_FREE_TEXT)
    return DecodedText(text, "utf-8" if codec.startswith("utf") else codec)


def ascii_upper(name: str) -> str:
    """Return a name as the engines compare it: they ignore the case of the letters a to z only."""
    return name.translate(_TO_UPPER_CASE)


def data_lines(text: str, only: Container[str] | None = None) -> Iterator[Line]:
    """Yield each line that holds data, without its comment. `only` names the sections to read."""
    section = ""
    for number, line in enumerate(text.split("\n")):
        is_wanted = only is None or section in only
        if not is_wanted and "[" not in line:  # it cannot open a section, so need not be split
            continue

        data, _, _ = line.partition(";")
        words = [quoted or bare for quoted, bare in _WORD.findall(data)]
        if words and words[0].startswith("["):
            section = words[0].strip("[]").upper()
            if section == "END":
                return
        elif words and is_wanted:
            yield Line(number, section, words)


def edit_lines(
    text: str, lines: Iterable[Line], change: Callable[[Line], Iterable[object] | None]
) -> str:
    """Give each of these lines the words that `change` returns for it, unless it returns None.

    Every line keeps its number.
    """
    text_lines = text.split("\n")
    for line in lines:
        words = change(line)
        if words is not None:
            text_lines[line.number] = format_line(*words)
    return "\n".join(text_lines)


def format_line(*words: object) -> str:
    """Write a line of data, with quotation marks around the words that need them."""
    return " ".join(map(_format_word, words))


def _format_word(word: object) -> str:
    text = f"{word:.12g}" if isinstance(word, float) else str(word)
    needs_quotes = not text or " " in text or "\t" in text
    return f'"{text}"' if needs_quotes else text
