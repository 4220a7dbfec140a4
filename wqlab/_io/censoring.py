"""A laboratory's result in one cell: a number, and the signs and codes that are written with it.

A result is *censored* if only a bound is known. A non-detect is below a limit, and an over-range
value is above one.

>>> split_result("ND (<0,005)")
Reported(digits='0,005', censored='<', unit_text='')
>>> split_result("12 J ug/L")
Reported(digits='12', censored='', unit_text='ug/L')
"""

import re
from typing import NamedTuple

from wqlab._io import cells
from wqlab._io.rows import Cell

BELOW = "<"
ABOVE = ">"

# A regular expression for the names of a detection limit or a reporting limit, in lower case.
LIMIT_NAMES = (
    r"(detect(ion)?|det|report(ing)?|quanti(ta|fica)tion) ?(limits?|level)"
    r"|limit ?of ?(detection|reporting|quanti(ta|fica)tion)|lo[dqr]|[ms]?dl|[ml]?rl|p?ql"
)

# These are matched to a text's letters and signs, in lower case.
_LIMIT = rf"(the)?(method)?({LIMIT_NAMES}|detection|limit|l[dq])"
_NON_DETECT = re.compile(
    rf"<?(nd|u|uj|ju|b[dqr]l|bmdl|bl?l?o[dq]|bld|no(ne?|t)?detect(ed|s|ion|able)?|undetected)<?"
    rf"|(<|lt|lessthan|(present)?below|under)({_LIMIT})?|underrange"
)
_OVER_RANGE = re.compile(
    r">?(or|ovr|over|(over|above)(the)?(range|scale|limit)|offscalehigh|saturated)>?"
    r"|(>|gt|greaterthan|above)(range|max|ul|u?loq|uql)?"
    r"|presentabovequantificationlimit|(above|exceeds)(the)?calibration(range)?"
)
# In the EPA's reports, E is above the calibration range. The USGS means an estimate by it, and
# writes it before the number or in the column `remark_cd`.
_CODE_E = re.compile(r"[jbdh]{0,2}e[jbdh]{0,2}")
_REJECTED = re.compile(r"[uj]?r|reject(ed)?|invalid|unusable")
# J marks an estimate, B a trace in the blank, D a diluted sample and H a late analysis.
_VALUE = re.compile(r"[jbdh]{0,3}|est(imated)?|detect(ed)?|ok|good|valid|none")
_NO_RESULT = re.compile(
    r"|n[amrs]|nan|null|none|missing|lost|pending|no(sample|data|reading|result|value)"
    r"|not(sampled|measured|analy[sz]ed|available|reported|recorded|tested)"
)
_SIGNS = str.maketrans("≤≦⩽＜≥≧⩾＞", "<<<<>>>>")
_LOOSE_MINUS = re.compile(r"[-\u2010-\u2015\u2212\uff0d]\s*(?=[\d.,])")  # any dash, and any gap
_NUMBER = re.compile(r"[-+]?[.,]?\d(?:[\d.,'’]|\s(?=\d))*(?:[eE][+-]?\d+)?")


class Reported(NamedTuple):
    """The parts of a result. All are empty if there is no result."""

    digits: Cell = ""  # the number, not yet read
    censored: str = ""  # `BELOW`, `ABOVE`, or "" for a value
    unit_text: str = ""  # whatever else follows the number

    @property
    def has_number(self) -> bool:
        """Whether its digits are a number."""
        return cells.is_number(self.digits)


def split_result(cell: Cell) -> Reported:
    """Split a result into its parts. A cell that is not understood is all `digits`."""
    if not isinstance(cell, str) or cells.is_plain_number(cell):
        return Reported(cell)

    text = _LOOSE_MINUS.sub("-", cells.label(cell))
    number = _NUMBER.search(text)
    if not number:
        if is_no_result(text):
            return Reported()
        censored = censoring_of(text)
        return Reported("", censored) if censored else Reported(text)

    prefix = text[: number.start()]
    before = "" if is_code_e(prefix) else censoring_of(prefix)
    after, unit_text = _split_codes_from_unit(text[number.end() :])
    if before is None or {before, after} == {BELOW, ABOVE}:
        return Reported(text)
    return Reported(number.group(), before or after, unit_text)


def censoring_of(qualifier: str) -> str | None:
    """Return `BELOW`, `ABOVE` or "" for a qualifier such as "U", or None if it is unknown."""
    letters = _letters_and_signs(qualifier)
    if _NON_DETECT.fullmatch(letters):
        return BELOW
    if _OVER_RANGE.fullmatch(letters) or is_code_e(qualifier):
        return ABOVE
    return "" if _VALUE.fullmatch(letters) else None


def is_code_e(qualifier: str) -> bool:
    """Tell whether a qualifier is E, alone or with codes that leave a value as it is."""
    return _CODE_E.fullmatch(_letters_and_signs(qualifier)) is not None


def is_rejection(qualifier: str) -> bool:
    """Tell whether a qualifier, such as "R", says that its result is not to be used."""
    return _REJECTED.fullmatch(_letters_and_signs(qualifier)) is not None


def is_no_result(cell: Cell) -> bool:
    """Tell whether a cell is empty, or says that nothing was measured, as "NA" and "-" do."""
    return isinstance(cell, str) and _NO_RESULT.fullmatch(_letters_and_signs(cell)) is not None


def _split_codes_from_unit(ending: str) -> tuple[str, str]:
    """Return the censoring that the words after a number state, and the words that state none."""
    whole = censoring_of(ending)
    if whole is not None:
        return whole, ""

    meanings = {word: censoring_of(word) for word in ending.split()}
    censored = next(filter(None, meanings.values()), "")
    return censored, " ".join(word for word, meaning in meanings.items() if meaning is None)


def _letters_and_signs(text: str) -> str:
    return re.sub(r"[^\w<>%‰$€£?+±]|_", "", text.translate(_SIGNS).casefold())
