"""A column of qualifiers: the codes, such as U, E and R, that a laboratory sets beside results."""

import re
from collections.abc import Collection

import pandas as pd

from wqlab._core._errors import listing, warn
from wqlab._io.censoring import ABOVE, BELOW, censoring_of, is_code_e, is_no_result, is_rejection
from wqlab._io.fields import Field, FieldTable
from wqlab._io.headers import IGNORED_COLUMNS

REJECTED = "rejected"

_YES = re.compile(r"(?i)y(es)?|t(rue)?|1")
_NO = re.compile(r"(?i)no?|f(alse)?|0")
_DIRECTION = re.compile(r"(?i)above|below|over|under")
_FOOTNOTE_MARK = re.compile(r"[*#!^†‡]+")
_USGS_KEYS = ("remarkcd", "remarkcode")  # under which E is an estimate


def read_qualifiers(table: FieldTable, field: Field) -> pd.Series:
    """Return `BELOW`, `ABOVE`, `REJECTED` or "" for each row, and warn of any code in doubt."""
    texts = table.labels(field)
    codes = {text: _meanings_of_codes(text, field) for text in dict.fromkeys(texts)}
    every_code = {code: meaning for each in codes.values() for code, meaning in each.items()}
    _warn_of_codes(every_code, f"{table.grid.name}, column {field.heading}")

    meanings = {text: _strongest(each.values()) for text, each in codes.items()}
    return pd.Series([meanings[text] for text in texts], table.row_numbers, object)


def _strongest(meanings: Collection[str | None]) -> str:
    return next((meaning for meaning in (REJECTED, BELOW, ABOVE) if meaning in meanings), "")


def _meanings_of_codes(text: str, field: Field) -> dict[str, str | None]:
    """Read a cell as one code, or else as several, as in "U, H". None is for an unknown one."""
    meaning = _meaning(text, field)
    if field.key in IGNORED_COLUMNS:  # free remarks, in which "below" may mean below the weir
        return {} if meaning is None or _DIRECTION.fullmatch(text) else {text: meaning}
    if meaning is not None:
        return {text: meaning}

    is_phrase = any(len(word) > 2 for word in text.split())
    codes = re.split("[,;/]" if is_phrase else "[,;/ ]", text)
    return {code.strip(): _meaning(code.strip(), field) for code in codes}


def _meaning(code: str, field: Field) -> str | None:
    """Read a code such as U, or a yes or no under a heading such as "Detected" or "Censored"."""
    asks_if_censored = re.search("censor|nondetect|^nd", field.key)
    if asks_if_censored or "detect" in field.key:
        if _YES.fullmatch(code):
            return BELOW if asks_if_censored else ""
        if _NO.fullmatch(code):
            return "" if asks_if_censored else BELOW

    if is_rejection(code):
        return REJECTED
    if _FOOTNOTE_MARK.fullmatch(code):
        return None
    if is_no_result(code) or code == "0" or (is_code_e(code) and field.key in _USGS_KEYS):
        return ""
    return censoring_of(code)


def _warn_of_codes(meanings: dict[str, str | None], where: str) -> None:
    unknown = [repr(code) for code, meaning in meanings.items() if meaning is None]
    if unknown:
        warn(
            f"{where}: wqlab does not know {listing(unknown)}, and takes those results as they "
            "stand. Write < for a non-detect, > for an over-range value, or R to reject a result."
        )
    rejections = [repr(code) for code, meaning in meanings.items() if meaning == REJECTED]
    if rejections:
        warn(f"{where}: results marked {listing(rejections)} are taken as rejected, and left out.")
    if any(is_code_e(code) and meaning == ABOVE for code, meaning in meanings.items()):
        warn(
            f"{where}: E is taken to mean above the calibration range, so those results are lower "
            "bounds. If it means an estimate, write J."
        )
