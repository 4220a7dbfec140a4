"""Units as people write them in a header: `cfs`, `ft³/s`, `m3_s`, `mg L-1`, `10^6 m³`, `$/acre-ft`.

Pint has the same factors, and the tests hold these to it. It cannot read headers, whose letter case and punctuation
are arbitrary: there `FLOW M3 S` is a flow.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import constants as si

_LENGTH, _MASS, _TIME, _HEAT = np.eye(4, dtype=int)
_VOLUME, _PURE = 3 * _LENGTH, 0 * _LENGTH
_FLOW, _ACRE_FOOT = _VOLUME - _TIME, si.acre * si.foot
_SIZES = [
    (
        _LENGTH,
        {
            "m meter metre": 1,
            "km kilometer kilometre": 1e3,
            "cm": 0.01,
            "mm": 1e-3,
            "ft foot feet": si.foot,
        },
    ),
    (_LENGTH, {"mi mile": si.mile, "yd yard": si.yard, "inch inches": si.inch}),
    (
        _MASS,
        {
            "kg kilogram": 1,
            "g gram": 1e-3,
            "mg milligram": 1e-6,
            "ug μg mcg microgram": 1e-9,
            "ng": 1e-12,
        },
    ),
    (_MASS, {"lb lbs pound": si.pound, "t tonne metricton": 1e3, "shortton": si.short_ton}),
    (
        _TIME,
        {
            "s sec second": 1,
            "min minute": 60,
            "h hr hrs hour": 3600,
            "d day": si.day,
            "wk week": si.week,
        },
    ),
    (_TIME, {"yr year": si.Julian_year}),
    (2 * _LENGTH, {"ha hectare": 1e4, "ac acre": si.acre}),
    (
        _VOLUME,
        {
            "l liter litre": 1e-3,
            "millilitre": 1e-6,
            "kl": 1,
            "ml megaliter megalitre": 1e3,
            "gl mcm": 1e6,
        },
    ),
    (
        _VOLUME,
        {
            "gal gallon": si.gallon,
            "kgal": 1e3 * si.gallon,
            "mgal": 1e6 * si.gallon,
            "cf": si.foot**3,
        },
    ),
    (_VOLUME, {"af": _ACRE_FOOT, "kaf taf": 1e3 * _ACRE_FOOT, "maf": 1e6 * _ACRE_FOOT}),
    (
        _FLOW,
        {
            "cms cumec": 1,
            "cmh": 1 / 3600,
            "cmd": 1 / si.day,
            "lps": 1e-3,
            "lpm": 1e-3 / 60,
            "mld": 1e3 / si.day,
        },
    ),
    (
        _FLOW,
        {
            "cfs cusec": si.foot**3,
            "kcfs": 1e3 * si.foot**3,
            "cfm": si.foot**3 / 60,
            "afd": _ACRE_FOOT / si.day,
        },
    ),
    (_FLOW, {"gpm": si.gallon / 60, "gpd": si.gallon / si.day, "mgd": 1e6 * si.gallon / si.day}),
    (_FLOW, {"imgd": 1e6 * si.gallon_imp / si.day, "afy": _ACRE_FOOT / si.Julian_year}),
    (_MASS - _TIME, {"ppd": si.pound / si.day}),
    (_LENGTH - _TIME, {"mps": 1, "fps": si.foot, "mph": si.mph, "kph kmh": si.kmh}),
    (_MASS - _VOLUME, {"ppm mgl": 1e-3, "ppb ugl": 1e-6}),
    (_PURE, {"% percent pct": 0.01, "‰ permille permil": 1e-3, "fraction ratio dimensionless": 1}),
]
_ATOMS = {
    name: (size, powers)
    for powers, row in _SIZES
    for names, size in row.items()
    for name in names.split()
}
_MULTIPLES = {"thousand": 1e3, "million": 1e6, "billion": 1e9}
_DEGREES = {"c celsius": (1, 0), "f fahrenheit": (5 / 9, -32), "k kelvin": (1, -273.15)}
_QUANTITIES = {
    "m": ("length", "m, km, ft or miles"),
    "m2": ("area", "km2, ha, acres or sq mi"),
    "m3": ("volume", "m3, ML, Mm3, acre-ft or Mgal"),
    "m3/s": ("flow", "m3/s, L/s, ML/d, cfs, MGD or gpm"),
    "m/s": ("speed", "m/s, km/day or ft/s"),
    "m2/s": ("dispersion", "m2/s or ft2/s"),
    "kg": ("mass", "kg, g, tonnes, lb or short tons"),
    "kg/d": ("load", "kg/day, t/yr or lb/day"),
    "mg/l": ("concentration", "mg/L, g/m3 or ug/L"),
    "mg/l/d": ("change in concentration", "mg/L/day or g/m3/h"),
    "s": ("time", "s, min, h or days"),
    "1/d": ("rate", "1/day or 1/h"),
    "1/m3": ("price of water", "$/m3, $/ML or $/acre-ft"),
    "c": ("temperature", "°C, °F or K"),
    "1": ("pure number", "a fraction, %, ‰ or, for a slope, m/km or ft/mi"),
}

CURRENCY = r"(?:[A-Z]{1,2}\$|[$€£¥₹₽₩₺₴]|USD|EUR|GBP|CAD|AUD|NZD|CHF|JPY|CNY|INR|SEK|NOK|DKK|PLN|CZK|RON|BRL|ZAR|zł|kr|lei)"
_CODES = {"€": "EUR", "£": "GBP", "US$": "USD", "ZŁ": "PLN", "LEI": "RON", "₹": "INR"}
MONEY_MULTIPLES = {"k": 1e3, "m": 1e6, "mm": 1e6, "b": 1e9, "bn": 1e9, **_MULTIPLES}
_MONEY = re.compile(
    rf"(?i)(?<![a-z])(k|m|mm|bn)?[ _]?({CURRENCY})(?:[ _]?(k|m|mm|bn?)(?![\w^]))?(?![a-z])"
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−", "0123456789--")
_REWORDED = [
    (r"[°º˚]|\bdeg(rees?)? ?|^\W*in\b(?= *\w)|\bus(?= gal)", " "),
    (r"\bas n\b|(?<=[gb])[ -]?n(?= ?/)", " "),  # as nitrogen
    (r"\bo2\b|\b(a\.?m?\.?s\.?l|above sea level)\b\.?", " "),
    (r"\b([a-z])\.([a-z])\.([a-z])\b\.?", r"\1\2\3"),
    (r"/ ?a\b", "/yr"),
    (r"\briver (?=mile|k)|\br(?=km\b)", ""),
    (r"\brm\b", "mile"),
    (r"(?<![\d,])(?<!\d )['’]?000['’]?s?\b", " 1000"),
    (r"\bmio\b", "million"),
    (r"\b(cubic|cu\.?(?!mec|sec)) *([a-z]+)", r"\g<2>3"),
    (r"\b(square|sq\.?) *([a-z]+)", r"\g<2>2"),
    (r"\bac(re)?[ .·-]*f(t|eet|oot)\b", "af"),
    (r"\b(per|short|metric) (?=cent\b|mille?\b|tons?\b)", r"\1"),
    (
        r"\b[mh]m\^?3",
        "mcm",
    ),  # million cubic metres; nobody measures a reservoir in cubic millimetres
    (r"(?<=g)\W+ml\b(?!\^?-)", "/millilitre"),
    (r"\bh ?: ?v\b", "1"),
    (r"\bper\b", "/"),
    (r"[x×] ?(?=1)", ""),
]
_GALLONS = re.compile(r"\bmg\b(?!\W*(l|m\^?-?3))")
_TOKEN = re.compile(
    r"(/)|10\^(-?\d+)|(1e[+-]?\d+|1(?:[, ]?000)*)(?!\d)|([a-zμ]+|[%‰])(?:\^?(-?[1-3]))?|[\s()\[\].,·*:-]"
)


class Dimension(NamedTuple):
    """What a unit measures, as messages put it."""

    name: str
    examples: str


@dataclass(frozen=True)
class Unit:
    """A value is (value + offset) * size in metres, kilograms, seconds and degrees Celsius."""

    size: float
    powers: tuple[int, ...]
    offset: float = 0.0
    currency: str = ""

    def to(self, other: "Unit", value: float) -> float:
        """Rounded to twelve digits, so that 10 miles is the same place in every table."""
        if (self.size, self.offset) == (other.size, other.offset):
            return value
        return float(f"{(value + self.offset) * self.size / other.size - other.offset:.12g}")

    @property
    def quantity(self) -> Dimension:
        """Its name, and some of its units."""
        if self.currency and not any(self.powers):
            return Dimension("sum of money", "$, k$ or EUR million")
        known = (words for text, words in _QUANTITIES.items() if unit(text).powers == self.powers)
        return Dimension(*next(known, ("different quantity", "")))


def unit(text: str) -> Unit:
    """One of wqlab's own units."""
    return possible_units(text)[0]


def unit_like(text: str, wanted: Unit) -> Unit | None:
    """The unit that `text` spells, if it measures the same thing as `wanted`."""
    return next(
        (
            u
            for u in possible_units(text)
            if u.powers == wanted.powers and (wanted.currency or not u.currency)
        ),
        None,
    )


def mentioned(text: str, wanted: Unit) -> set[Unit]:
    """Every unit like `wanted` that stands anywhere in the text. A number is a multiple only inside brackets."""
    bracketed = {
        found
        for inner in re.findall(r"[(\[]([^()\[\]]*)", text)
        if (found := unit_like(inner, wanted))
    }
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z]{3})", " ", text[:300])  # FlowCFS
    words = [word for word in re.finditer(r"[^\W_]+", spaced) if not word[0].isdecimal()]
    spans = {(a.start(), b.end()) for k, a in enumerate(words) for b in words[k : k + 5]}
    units = {(a, b): found for a, b in spans if (found := unit_like(spaced[a:b], wanted))}
    widest = [
        span
        for span in units
        if not any(a <= span[0] and span[1] <= b for a, b in units.keys() - {span})
    ]
    return bracketed or {units[span] for span in widest}


def currency_code(sign: str) -> str:
    return _CODES.get(sign.upper(), sign.upper())


def same_currency(a: str, b: str) -> bool:
    """A bare $ may be any dollar."""
    return a == b or ("$" in (a, b) and {a[-1], b[-1]} <= {"$", "D"})


@lru_cache(maxsize=4096)
def possible_units(text: str) -> tuple[Unit, ...]:
    """What `text` could mean: nothing, one unit, or two, as MG is milligrams or million gallons."""
    currency, multiple = "", 1.0
    if money := _MONEY.search(text):
        currency, multiple = (
            currency_code(money[2]),
            MONEY_MULTIPLES.get((money[1] or money[3] or "").lower(), 1.0),
        )
        text = f"{text[: money.start()]} {text[money.end() :]}"
    text = (
        re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda power: f"^{power[0]}", text)
        .translate(_SUPERSCRIPTS)
        .replace("º", "°")
    )
    text = re.sub(
        r"\bMg\b(?!\W*[Ll])", "tonne", re.sub(r"\bmL\b", "millilitre", text.replace("_", " "))
    )
    text = unicodedata.normalize("NFKC", text).casefold()
    is_degrees = "°" in text or "deg" in text
    for pattern, plain in _REWORDED:
        text = re.sub(pattern, plain, text)
    for names, (size, offset) in _DEGREES.items():
        if text.strip(" ()[],") in names.split() and not currency:
            return (Unit(size, tuple(_HEAT.tolist()), offset),)
    if is_degrees:  # an angle
        return ()
    found = (
        _product(words, bool(currency))
        for words in dict.fromkeys([text, _GALLONS.sub("mgal", text)])
    )
    return tuple(
        Unit(multiple * size, powers, currency=currency) for size, powers in filter(None, found)
    )


def _product(text: str, is_money: bool) -> tuple[float, tuple[int, ...]] | None:
    """With no slash and no negative power, as in `m3_s`, every word after the first divides."""
    if re.search(r"[\w%‰]\s*[(\[]", text):  # one unit after another, as in "m/m (%)"
        return None
    tokens = list(_tokens(text))
    implied = not any(token and (token[1] or (token[5] or "").startswith("-")) for token in tokens)
    size, powers, divides = 1.0, _PURE, is_money and implied
    for place, token in enumerate(tokens):
        if token is None:
            return None
        slash, ten_to, number, word, power = token.groups()
        sign = -1 if divides else 1
        word = word if word in _ATOMS or len(word or "") < 4 else word.removesuffix("s")
        if slash:
            divides = True
        elif ten_to or number or word in _MULTIPLES:
            multiple = _MULTIPLES.get(word) or float(
                f"1e{ten_to}" if ten_to else re.sub("[, ]", "", number)
            )
            is_last = not any(
                later and later[4] for later in tokens[place + 1 :]
            )  # as in "m3/s x 1000"
            is_per = not is_last and not (
                implied and word
            )  # as in "usd_1000_gal", but not "usd_million_yr"
            size, divides = (
                size * multiple ** (sign if is_per else 1),
                divides or (implied and number == "1"),
            )
        elif word in _ATOMS:
            exponent = int(power or 1) * (1 if int(power or 1) < 0 else sign)
            size, powers = size * _ATOMS[word][0] ** exponent, powers + exponent * _ATOMS[word][1]
            divides |= implied
        elif word:
            return None
    return (size, tuple(powers.tolist())) if 0 < size < np.inf else None


def _tokens(text: str) -> Iterator[re.Match[str] | None]:
    """Ends with None at anything that is no part of a unit."""
    place = 0
    while place < len(text):
        yield (token := _TOKEN.match(text, place))
        place = token.end() if token else len(text)
