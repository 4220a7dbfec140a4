"""Tables, sentences and axes as a manager reads them: words for headings, three digits, and SI or US units."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.text import Text

from wqlab._core._display import cell_text, for_page
from wqlab._core._text import rounded_text
from wqlab._io.units import unit


class _Unit(NamedTuple):
    si: str
    us: str = ""


# By the ending of a column's name, with the longer of two like endings first.
_UNITS = {
    "m3_s": _Unit("m³/s", "cfs"),
    "m2_s": _Unit("m²/s", "ft²/s"),
    "m_s": _Unit("m/s", "ft/s"),
    "kg_day": _Unit("kg/day", "lb/day"),
    "mg_l": _Unit("mg/L"),
    "per_day": _Unit("1/day"),
    "per_h": _Unit("1/h"),
    "percent": _Unit("%"),
    "km2": _Unit("km²", "mi²"),
    "m3": _Unit("m³", "gal"),
    "min": _Unit("min"),
    "km": _Unit("km", "mi"),
    "kg": _Unit("kg", "lb"),
    "mg": _Unit("mg"),
    "m": _Unit("m", "ft"),
    "h": _Unit("h"),
}
_US = {si: (us, unit(si).to(unit(us), 1)) for si, us in _UNITS.values() if us}
_ANY_SI = "|".join(_US)
_NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?"
_RANGE = rf"(?:(?<=from )|(?<=\())({_NUMBER}) to "  # but not "at 06:30 to 5 m³/s"
_QUANTITY = re.compile(rf"(?<![\w.:])(?:{_RANGE})?({_NUMBER}) ({_ANY_SI})(?![\w/])|\bkm ({_NUMBER})")
_HEADED = re.compile(rf"(.*, )({_ANY_SI})( \(\w+\))?", re.DOTALL)
_WORDS = {"bod": "BOD", "bod5": "five-day BOD", "km": "distance", "jobson": "Jobson's", "manning": "Manning's"}
_SHARES = {"probability", "chance", "reliability", "detected", "coverage", "opening"}
_SHARES |= {"level", "ammonia_level", "best_removal"}
# A position needs its decimals, however large it is.
_DECIMALS = {"Longitude": 5, "Latitude": 5, "Gate level": 2}
_DECIMALS |= dict.fromkeys(["X", "Y", "Distance", "Along the stream", "Joins"], 1)


@dataclass(frozen=True)
class Wording:
    """`labels` are the user's names that read as quantities, such as "5 km bridge", and so must be left alone."""

    is_us: bool
    labels: set[str] = field(default_factory=set)

    def protect(self, names: Iterable[object]) -> None:
        if self.is_us:
            self.labels.update(name for name in names if isinstance(name, str) and _QUANTITY.search(name))

    def sentence(self, text: str) -> str:
        if not self.is_us:
            return text
        kept = "|".join(map(re.escape, sorted(self.labels, key=len, reverse=True)))
        parts = re.split(f"({kept})", text) if kept else [text]
        return "".join(part if k % 2 else _QUANTITY.sub(_in_us_units, part) for k, part in enumerate(parts))

    def amount(self, value: float, unit: str) -> str:
        shown, factor = _US.get(unit, (unit, 1)) if self.is_us else (unit, 1)
        return f"{rounded_text(factor * value)} {shown}".rstrip()

    def heading(self, name: str) -> tuple[str, float]:
        """A column's name in words, and the factor for its values."""
        if not re.fullmatch(r"[a-z][a-z\d_]*", name):
            return self._converted(name)
        if name.endswith(("_low", "_high")):
            whole, _, side = name.rpartition("_")
            words, factor = self.heading(whole)
            return f"{words}: {side}", factor
        ending = next((own for own in _UNITS if f"_{name}".endswith(f"_{own}")), "")
        stem = name.removesuffix(ending).rstrip("_") or ending
        words = " ".join(_WORDS.get(word, word) for word in stem.split("_"))
        words = words[0].upper() + words[1:]
        if name in _SHARES:
            return f"{words}, %", 100
        return self._converted(f"{words}, {_UNITS[ending].si}" if ending else words)

    def table(self, table: pd.DataFrame, *, are_labels: bool = False) -> pd.DataFrame:
        """Text alone, with the index as the first columns. If the headings `are_labels`, they stay as they are."""
        flat = for_page(table)
        own = flat.shape[1] - table.shape[1]
        headings, columns = [], []
        for k, name in enumerate(map(str, flat.columns)):
            words, factor = (name, 1) if are_labels and k >= own else self.heading(name)
            decimals = None if are_labels else _DECIMALS.get(words.partition(",")[0])
            cells = [_cell(value, factor, decimals) for value in flat.iloc[:, k].tolist()]
            if name == "quantity" and k < own:
                cells = [self.heading(cell)[0] for cell in cells]
            elif name == "unfixed":
                cells = [re.sub(r"\w+", lambda own: self.heading(own[0])[0].partition(",")[0], cell) for cell in cells]
            elif name == "place" and k >= own and not are_labels:
                cells = list(map(self.sentence, cells))
            headings.append(words)
            columns.append(cells)
        return pd.DataFrame(columns, headings, dtype=object).T

    def relabel(self, figure: Figure) -> None:
        """What is drawn stays in SI. Its ticks and its words change."""
        if not self.is_us:
            return
        for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
            words, factor = self._converted(axis.get_label_text())
            if factor != 1:
                low, high = sorted(factor * np.array(axis.get_view_interval()))
                ticks = [tick for tick in axis.get_major_locator().tick_values(low, high) if low <= tick <= high]
                if axis.get_scale() == "symlog":  # its linear part, where ticks would crowd, is as wide as in SI
                    ticks = [t for t in ticks if not 0 < t < factor * cast(Any, axis.get_transform()).linthresh]
                axis.set_ticks(np.array(ticks) / factor, [f"{tick:,.10g}" for tick in ticks])
                axis.set_ticks([], minor=True)
                axis.set_label_text(words)
        for text in figure.findobj(Text):
            text.set_text(self.sentence(text.get_text()))

    def _converted(self, heading: str) -> tuple[str, float]:
        if not (self.is_us and (found := _HEADED.fullmatch(heading))):
            return heading, 1
        us, factor = _US[found[2]]
        return found[1] + us + (found[3] or ""), factor


def _in_us_units(found: re.Match[str]) -> str:
    if found[4]:
        return f"mile {_US['km'][1] * float(found[4].replace(',', '')):.1f}"
    us, factor = _US[found[3]]
    values = [rounded_text(factor * float(text.replace(",", ""))) for text in found.groups()[:2] if text]
    return f"{' to '.join(values)} {us}"


def _cell(value: Any, factor: float, decimals: int | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer) and factor == 1:
        return f"{value:,}"
    if isinstance(value, int | float | np.number) and value == value:
        text = rounded_text(factor * value) if decimals is None else f"{factor * value:.{decimals}f}"
        return "never" if value == np.inf else text
    if isinstance(value, datetime) and value is not pd.NaT:
        return f"{value:%Y-%m-%d %H:%M}"
    return cell_text(value)
