"""From a path to text, whatever the encoding and the line ends.

The encoding is the first of these that applies:

1. the one that a byte-order mark announces
2. the one that the user names
3. UTF-16, if every second byte tends to be zero
4. UTF-8, if the bytes are valid UTF-8
5. the Windows code page in which the words look most natural
"""

import codecs
import os
import re
from pathlib import Path
from typing import NamedTuple

from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError, listing, warn

MAX_FILE_BYTES = 500_000_000

# The `encoding` to pass for a file whose reader has no such option. Like None, it means "detect
# it", but a warning then does not advise the user to set an option that does not exist.
ALWAYS_DETECT = ""

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_CODEC_BY_BYTE_ORDER_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UTF16_SAMPLE_BYTES = 2000
_CODE_PAGES = ("cp1252", "cp1250", "cp1251")  # Western, Central European, Cyrillic

_UNDECODABLE = "\ufffd"  # what `errors="replace"` puts in place of a bad byte
_NON_ASCII_WORD = re.compile(r'[^\s,;"|]*[^\x00-\x7f][^\s,;"|]*')
_EXTENDED_LATIN = re.compile(r"[\u00a0-\u017f]")  # accented letters, and signs such as ° and ³

# Signs that a word was decoded with the wrong code page, and what does not count as one.
_UNIT_OR_PUNCTUATION = re.compile("(?<![a-zA-Z])[ck]?m[²³]|[°€–—’]")
_RARE_LETTERS = "ºªþðÞÐ"  # where cp1252 has these, cp1250 has letters such as ş and ţ
_LATIN_BESIDE_CYRILLIC = re.compile("[a-zA-Z][\u0400-\u04ff]|[\u0400-\u04ff][a-zA-Z]")
_RUN_OF_ACCENTS = re.compile("[\u00c0-\u024f]{4}")
_STRONG_SIGN = 3  # the assumed weight of each of the last two, where a stray symbol weighs 1


class DecodedText(NamedTuple):
    """A file's text, and the name of the codec that it was read with."""

    text: str
    codec: str


def read_bytes(path: PathLike) -> bytes:
    """Read a whole file, or raise an `InputError` that says why it cannot be read."""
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
        hint = "" if file.is_absolute() else f" Relative paths start from {Path.cwd()}."
        raise InputError(f"{path}: there is no such file.{hint}") from None
    except OSError as error:
        raise InputError(f"{str(path)[:200]} cannot be read: {error.strerror}.") from None


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Read a file as text whose lines end in a newline alone."""
    return decode(read_bytes(path), str(path), encoding)


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """Decode bytes to text whose lines end in a newline alone. Messages call the file `name`."""
    return decode_with_codec(data, name, encoding).text


def decode_with_codec(
    data: bytes, name: str, encoding: str | None, *, comments: str = ""
) -> DecodedText:
    """Decode bytes as `decode` does, and say which codec was used.

    `comments` is a regular expression for the parts of the text that hold no data. Characters that
    come out wrong there cause no warning and no error.
    """
    codec = _announced_codec(data) or encoding or _guess_utf16(data) or _guess_utf8(data)
    try:
        if comments and codec in (None, "utf-8"):
            as_utf8 = data.decode("utf-8", errors="replace")
            if _UNDECODABLE not in re.sub(comments, "", as_utf8):
                return DecodedText(_normalised(as_utf8.replace(_UNDECODABLE, "?")), "utf-8")

        if codec is None:
            codec = _guess_code_page(data, name, comments, has_option=encoding != ALWAYS_DETECT)
        return DecodedText(_normalised(data.decode(codec)), codecs.lookup(codec).name)
    except LookupError:
        raise InputError(
            f"{encoding!r} is not an encoding. Examples are 'utf-8' and 'cp1250'."
        ) from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: this is not {error.encoding} text. Save the file as UTF-8."
        ) from None


def _normalised(text: str) -> str:
    """Drop the byte-order mark and old programs' padding, and make the line ends uniform."""
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _announced_codec(data: bytes) -> str | None:
    for mark, codec in _CODEC_BY_BYTE_ORDER_MARK.items():
        if data.startswith(mark):
            return codec
    return None


def _guess_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 by the zero that is one of the two bytes of each ASCII character."""
    sample = data[:_UTF16_SAMPLE_BYTES].rstrip(b"\0")
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)

    # On one side over half of the bytes must be zero, and on the other at most a tenth.
    many_on_one_side = max(even_zeros, odd_zeros) > len(sample) / 4
    few_on_the_other = min(even_zeros, odd_zeros) <= len(sample) / 20
    if not (many_on_one_side and few_on_the_other):
        return None
    return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"


def _guess_utf8(data: bytes) -> str | None:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _guess_code_page(data: bytes, name: str, comments: str, *, has_option: bool) -> str:
    """Return the likeliest code page, with a warning unless they all give the same words.

    Nothing in a file says which code page it is in. `has_option` is whether the user could have
    named it.
    """
    as_utf8 = data.decode("utf-8", errors="replace")
    is_damaged_utf8 = len(_EXTENDED_LATIN.findall(as_utf8)) > as_utf8.count(_UNDECODABLE)
    if is_damaged_utf8 and not comments:
        return "utf-8"  # the caller's decoding then fails, and names the damaged line

    words_by_page = {
        page: _non_ascii_words(text, comments) for page, text in _possible_decodings(data).items()
    }
    likeliest = min(words_by_page, key=lambda page: sum(map(_implausibility, words_by_page[page])))

    spellings = set(map(tuple, words_by_page.values()))
    if len(words_by_page) < len(_CODE_PAGES) or len(spellings) > 1:
        examples = listing(words_by_page[likeliest], 5)
        remedy = "set encoding or save" if has_option else "save"
        warn(
            f"{name} is not Unicode, so it was read as {likeliest}, giving: {examples}. "
            f"If that is misspelt, {remedy} the file as UTF-8."
        )
    return likeliest


def _possible_decodings(data: bytes) -> dict[str, str]:
    """Return the text in each code page that defines all of its bytes, or else in Latin-1."""
    decodings = {}
    for page in _CODE_PAGES:
        text = data.decode(page, errors="replace")
        if _UNDECODABLE not in text:
            decodings[page] = text
    return decodings or {"latin-1": data.decode("latin-1")}


def _non_ascii_words(text: str, comments: str) -> list[str]:
    """Return the distinct words that depend on the code page, outside the comments."""
    if comments:
        text = re.sub(comments, "", text)
    return list(dict.fromkeys(_NON_ASCII_WORD.findall(text)))


def _implausibility(word: str) -> int:
    """Score how unlike a word of any language this is. A plausible one scores 0."""
    word = _UNIT_OR_PUNCTUATION.sub("", word)
    non_ascii = [character for character in word if not character.isascii()]
    score = sum(not character.isalpha() or character in _RARE_LETTERS for character in non_ascii)

    if _LATIN_BESIDE_CYRILLIC.search(word):  # a Latin word read as Cyrillic
        score += _STRONG_SIGN
    if _RUN_OF_ACCENTS.search(word):  # a Cyrillic word read as Latin
        score += _STRONG_SIGN
    return score
