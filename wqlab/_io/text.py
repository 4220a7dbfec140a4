"""From a path to text, whatever the encoding and the line ends."""

import codecs
import os
import re
from pathlib import Path

from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError, listing, warn

MAX_FILE_BYTES = 500_000_000
ALWAYS_DETECT = (
    ""  # as an encoding: detect it, for a file whose reader offers no option to name one
)

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ("cp1252", "cp1250", "cp1251")  # Western, Central European, Cyrillic
_FOREIGN_WORD = re.compile(r'[^\s,;"|]*[^\x00-\x7f][^\s,;"|]*')


def read_bytes(path: PathLike) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a value of type {type(path).__name__}.")
    file = Path(path).expanduser()
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder, where a file is needed.")
        if file.stat().st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path} is larger than the {MAX_FILE_BYTES / 1e6:.0f} MB that wqlab reads."
            )
        return file.read_bytes()
    except FileNotFoundError:
        where = "" if file.is_absolute() else f" Relative paths start from {Path.cwd()}."
        raise InputError(f"{path}: there is no such file.{where}") from None
    except OSError as error:
        raise InputError(f"{str(path)[:200]} cannot be read: {error.strerror}.") from None


def read_text(path: PathLike, encoding: str | None = None) -> str:
    return decode(read_bytes(path), str(path), encoding)


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """Text with plain line ends."""
    return decoded(data, name, encoding)[0]


def decoded(data: bytes, name: str, encoding: str | None, *, prose: str = "") -> tuple[str, str]:
    """The text, and its codec. What the pattern `prose` matches may be misspelt without a warning."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(data) or _utf8(data)
    try:
        if prose and codec in (None, "utf-8"):
            lenient = data.decode("utf-8", errors="replace")
            if "\ufffd" not in re.sub(prose, "", lenient):
                return _plain(lenient.replace("\ufffd", "?")), "utf-8"
        codec = codec or _code_page(data, name, prose, can_choose=encoding != ALWAYS_DETECT)
        return _plain(data.decode(codec)), codecs.lookup(codec).name
    except LookupError:
        raise InputError(
            f"{encoding!r} is not an encoding. Examples are 'utf-8' and 'cp1250'."
        ) from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: this is not {error.encoding} text. Save the file as UTF-8."
        ) from None


def _plain(text: str) -> str:
    text = text.lstrip("\ufeff").rstrip("\0\x1a")  # old programs pad the end
    return (
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if "\r" in text
        else text
    )


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:2000].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _utf8(data: bytes) -> str | None:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _code_page(data: bytes, name: str, prose: str, *, can_choose: bool) -> str:
    """Nothing in a file says which code page it is in: take the likeliest, and say so if it matters."""
    lenient = data.decode("utf-8", errors="replace")
    if not prose and len(re.findall(r"[\u00a0-\u017f]", lenient)) > lenient.count("\ufffd"):
        return "utf-8"  # but for a few bytes
    readings = {
        page: text
        for page in _CODE_PAGES
        if "\ufffd" not in (text := data.decode(page, errors="replace"))
    }
    words = {}
    for page, text in (readings or {"latin-1": data.decode("latin-1")}).items():
        content = re.sub(prose, "", text) if prose else text
        words[page] = list(dict.fromkeys(_FOREIGN_WORD.findall(content)))
    best = min(words, key=lambda page: sum(map(_oddness, words[page])))
    if len(words) < len(_CODE_PAGES) or len({tuple(found) for found in words.values()}) > 1:
        warn(
            f"{name} is not Unicode, so it was read as {best}, giving: {listing(words[best], 5)}. "
            f"If that is misspelt, {'set encoding or ' * can_choose}save the file as UTF-8."
        )
    return best


def _oddness(word: str) -> int:
    """How unlike a word of any language this is."""
    word = re.sub("(?<![a-zA-Z])[ck]?m[²³]|[°€–—’]", "", word)  # units and punctuation
    symbols = sum(not c.isascii() and (not c.isalpha() or c in "ºªþðÞÐ") for c in word)
    mixed_scripts = bool(re.search("[a-zA-Z][\u0400-\u04ff]|[\u0400-\u04ff][a-zA-Z]", word))
    only_accents = bool(re.search("[\u00c0-\u024f]{4}", word))
    return symbols + 3 * mixed_scripts + 3 * only_accents
