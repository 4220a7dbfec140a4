"""Tables, sentences and axes as a manager reads them: words, three digits, and SI or US units."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple, cast

import matplotlib.text
import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from wqlab._core._display import cell_text, has_labels
from wqlab._core._text import Quantity, Text, rounded_text
from wqlab.report import _plain_strings
from wqlab.report._units import UNIT_BY_ENDING, US_UNITS, in_us_units

_COLUMN_NAME = re.compile(r"[a-z][a-z\d_]*")
_HEADING_WITH_UNIT = re.compile(
    rf"(?P<words>.*, )(?P<unit>{'|'.join(US_UNITS)})(?P<note> \(\w+\))?", re.DOTALL
)
# The words of a column's name that are shown otherwise.
_SPELLINGS = {
    "bod": "BOD",
    "bod5": "five-day BOD",
    "km": "distance",
    "jobson": "Jobson's",
    "manning": "Manning's",
}
# These hold fractions, and are shown in per cent.
_FRACTION_COLUMNS = {
    "ammonia_level",
    "best_removal",
    "chance",
    "coverage",
    "detected",
    "level",
    "opening",
    "probability",
    "reliability",
}
# A position needs its decimals, however large it is. Any other number has three digits.
_DECIMALS_BY_HEADING = {
    "Longitude": 5,
    "Latitude": 5,
    "Gate level": 2,
    "X": 1,
    "Y": 1,
    "Distance": 1,
    "Along the stream": 1,
    "Joins": 1,
}


class DisplayHeading(NamedTuple):
    """A heading as it is shown, and the factor that takes its values to the unit that it names."""

    words: str
    factor: float = 1

    @property
    def without_unit(self) -> str:
        """The words before the comma, as "Flow" in "Flow, cfs"."""
        return self.words.partition(",")[0]


@dataclass(frozen=True)
class Wording:
    """How a report writes what it is given.

    Attributes
    ----------
    is_us : bool
        Whether it shows US units.
    labels : set of str
        The user's names that read as quantities, such as "5 km bridge". Only a plain string needs
        them, since the words of a `Text` are never searched.
    """

    is_us: bool
    labels: set[str] = field(default_factory=set)

    def protect(self, names: Iterable[object]) -> None:
        """Keep these names as they are in plain strings."""
        if not self.is_us:
            return
        for name in names:
            if isinstance(name, str) and _plain_strings.has_quantity(name):
                self.labels.add(name)

    def sentence(self, text: str) -> str:
        """Write a `Text` from its quantities. In a plain string, they are found by pattern."""
        if self.is_us and not isinstance(text, Text):
            return _plain_strings.convert(text, self.labels)
        return self.label(text)

    def label(self, text: str) -> str:
        """Write a `Text` from its quantities, and leave a plain string as it is."""
        if not isinstance(text, Text):
            return text
        return text.render(in_us_units if self.is_us else str)

    def amount(self, value: float, unit: str) -> str:
        """Write a value that is in an SI `unit`, in the report's units."""
        return self.label(Text(Quantity(value, unit)))

    def heading(self, name: str) -> DisplayHeading:
        """Put a column's name in words, with the unit that its ending names."""
        if isinstance(name, Text) or not _COLUMN_NAME.fullmatch(name):
            return self._with_unit_converted(self.label(name))
        if name.endswith(("_low", "_high")):
            whole, _, side = name.rpartition("_")
            heading = self.heading(whole)
            return DisplayHeading(f"{heading.words}: {side}", heading.factor)

        ending = _unit_ending(name)
        stem = name.removesuffix(ending).rstrip("_") or ending  # a name such as "km" is all unit
        words = " ".join(_SPELLINGS.get(word, word) for word in stem.split("_"))
        words = words[0].upper() + words[1:]
        if name in _FRACTION_COLUMNS:
            return DisplayHeading(f"{words}, %", 100)
        if ending:
            words += f", {UNIT_BY_ENDING[ending]}"
        return self._with_unit_converted(words)

    def table(self, table: pd.DataFrame, *, are_labels: bool = False) -> pd.DataFrame:
        """Return a table as text, with its index as the first columns.

        If its headings `are_labels` of the user's, they stay as they are.
        """
        # Values go through lists, since pandas may store a column of `Text` as plain strings.
        headings = []
        columns = []
        index_names = table.index.names if has_labels(table) else []
        for level, name in enumerate(index_names):
            heading = self.heading(str(name or ""))
            labels = table.index.get_level_values(level).tolist()
            if name == "quantity":  # its labels are the names of columns
                labels = [self.heading(str(label)).words for label in labels]
            headings.append(heading.words)
            columns.append(self._cells(labels, heading, is_rounded=are_labels))

        for name, column in table.items():
            heading = (
                DisplayHeading(self.label(str(name))) if are_labels else self.heading(str(name))
            )
            cells = self._cells(column.tolist(), heading, is_rounded=are_labels)
            if name == "unfixed":  # its cells list the names of columns
                cells = [self._column_names_in_words(cell) for cell in cells]
            headings.append(heading.words)
            columns.append(cells)
        return pd.DataFrame(columns, headings, dtype=object).T

    def relabel(self, figure: Figure) -> None:
        """Change a figure's ticks and words to the report's units. What is drawn stays in SI."""
        if not self.is_us:
            return
        for ax in figure.axes:
            self._relabel_axis(ax.xaxis)
            self._relabel_axis(ax.yaxis)
        for artist in figure.findobj(matplotlib.text.Text):
            artist.set_text(self.sentence(artist.get_text()))

    def _column_names_in_words(self, text: str) -> str:
        return re.sub(r"\w+", lambda name: self.heading(name.group()).without_unit, text)

    def _relabel_axis(self, axis: Axis) -> None:
        """Put an axis's ticks at round numbers of the US unit, if its label ends in an SI one."""
        heading = self._with_unit_converted(self.label(axis.get_label_text()))
        if heading.factor == 1:
            return

        low, high = sorted(heading.factor * np.array(axis.get_view_interval()))
        round_values = axis.get_major_locator().tick_values(low, high)
        ticks = [tick for tick in round_values if low <= tick <= high]
        if axis.get_scale() == "symlog":  # ticks would overlap in its linear part
            linear_end = heading.factor * cast(Any, axis.get_transform()).linthresh
            ticks = [tick for tick in ticks if not 0 < tick < linear_end]

        positions_in_si = np.array(ticks) / heading.factor
        axis.set_ticks(positions_in_si, [f"{tick:,.10g}" for tick in ticks])
        axis.set_ticks([], minor=True)
        axis.set_label_text(Text(heading.words))

    def _with_unit_converted(self, heading: str) -> DisplayHeading:
        """Convert the unit that ends a heading, as in "Flow, m³/s" or "Volume, m³ (mean)"."""
        parts = _HEADING_WITH_UNIT.fullmatch(heading)
        if not (self.is_us and parts):
            return DisplayHeading(heading)
        us_unit = US_UNITS[parts["unit"]]
        return DisplayHeading(parts["words"] + us_unit.name + (parts["note"] or ""), us_unit.factor)

    def _cells(self, values: list[Any], heading: DisplayHeading, *, is_rounded: bool) -> list[str]:
        """Write a column. If it `is_rounded`, even a position has just three digits."""
        decimals = None if is_rounded else _DECIMALS_BY_HEADING.get(heading.without_unit)
        return [self.label(_cell(value, heading.factor, decimals)) for value in values]


def _unit_ending(name: str) -> str:
    """Return the ending of a column's name that stands for its unit, or "" if it has none."""
    for ending in UNIT_BY_ENDING:
        if name == ending or name.endswith(f"_{ending}"):
            return ending
    return ""


def _cell(value: object, factor: float, decimals: int | None) -> str:
    """Write a cell. A number is multiplied by `factor`, and has `decimals` or else three digits."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer) and factor == 1:
        return f"{value:,}"
    if isinstance(value, int | float | np.number) and not pd.isna(value):
        if value == np.inf:
            return "never"
        converted = factor * cast(float, value)
        return rounded_text(converted) if decimals is None else f"{converted:.{decimals}f}"
    if isinstance(value, datetime) and value is not pd.NaT:
        return f"{value:%Y-%m-%d %H:%M}"
    return cell_text(value)
