"""Which columns and rows of a laboratory's or logger's table are the readings of one substance."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from wqlab._core._errors import InputError, listing, warn
from wqlab._io.censoring import split_result
from wqlab._io.fields import Field, FieldTable, first_named, headed_as
from wqlab._io.headers import Column, column_key, near_miss
from wqlab._io.result_fields import (
    CONCENTRATION,
    FACTOR,
    MG_L,
    ResultField,
    is_result_heading,
    result_fields,
    result_unit,
)
from wqlab._io.sample_times import HOURS, TIME, TimeFields

PLACE = Column("place", "label", aliases=("station", "site"))
# In the order of preference, for a table that has none of those.
_OTHER_PLACE_NAMES = [
    f"{noun} {ending}"
    for ending in ("", "name", "id", "identifier", "code", "no", "number")
    for noun in (
        "station",
        "site",
        "location",
        "monitoring location",
        "sample location",
        "sampling location",
        "sample point",
        "sampling point",
        "sample site",
        "sampling site",
    )
]
_ANALYTE_NAMES = [
    f"{noun} {ending}"
    for ending in ("", "name")
    for noun in (
        "analyte",
        "parameter",
        "substance",
        "constituent",
        "compound",
        "chemical",
        "characteristic",
        "determinand",
    )
]

# A sonde logs oxygen in mg/L beside whatever else it measures, and that is never what was spilt.
_OXYGEN_KEY = re.compile(r"(o?do|(diss(olved)?)?(oxygen|o2)(do|dissolved)?)(conc(entration)?)?")


@dataclass(frozen=True)
class ReadingFields:
    """What the fields of a table of readings are.

    Attributes
    ----------
    places : list of Field
        There is none if each station has a field of results to itself.
    times : TimeFields
    results : list of ResultField
        One substance in one unit or several, or else one field for each station.
    analyte, factor : Field or None
        The fields that name each row's substance, and that give its `mg_l_per_us_cm`.
    """

    places: list[Field]
    times: TimeFields
    results: list[ResultField]
    analyte: Field | None
    factor: Field | None

    @classmethod
    def of(cls, table: FieldTable, *, has_factor: bool) -> "ReadingFields":
        """Find them, or say what the header lacks. With a factor, a conductance is preferred."""
        if not any(rate_as_header(table.fields)):
            raise InputError(
                f"{table.grid.name} has no header. "
                "It needs the columns place, hours or time, and mg_l."
            )
        places = _place_fields(table.fields)
        times = TimeFields.among(table.fields)
        analyte = first_named(table.fields, _ANALYTE_NAMES)
        factor = first_named(table.fields, [FACTOR.name])

        known = {field.position for field in (*places, *times.fields, analyte, factor) if field}
        others = [field for field in table.fields if field.position not in known]
        results = result_fields(table, others)
        has_standard = any(result.is_standard for result in results)
        results = _of_one_kind(results, has_factor or (bool(factor) and not has_standard))

        if not results:
            raise _lacks_concentration(table, others)
        if not places and len(results) == 1:
            raise _lacks(table, others, [PLACE], "Add it, with the station's name in every row.")
        if table.rows and not times.fields:
            remedy = "Give the hours since the spill began, or the date and time."
            raise _lacks(table, others, [HOURS, TIME], remedy)
        if places:
            results = _of_one_substance(table, results)
        return cls(places, times, results, analyte, factor)

    @property
    def fields(self) -> list[Field]:
        """All of them."""
        of_results = [field for result in self.results for field in result.fields]
        optional = filter(None, [self.analyte, self.factor])
        return [*self.places, *self.times.fields, *of_results, *optional]

    def rows_of_one_substance(self, table: FieldTable, *, has_factor: bool) -> FieldTable:
        """Leave out a long table's rows of pH, temperature and the like. Refuse two substances."""
        if self.analyte is None:
            return table
        analytes = table.labels(self.analyte)
        names = {name.casefold(): name for name in dict.fromkeys(analytes) if name}
        if len(names) < 2:
            return table

        wanted = {key for key in names if not _is_oxygen(key)}
        concentrations, conductances = _analytes_by_kind(table, analytes, self.results[0])
        concentrations &= wanted
        if conductances and (has_factor or self.factor or not concentrations):
            wanted = conductances
        elif concentrations:
            wanted = concentrations

        if len(wanted) != 1:
            choices = [name for key, name in names.items() if key in wanted or not wanted]
            raise table.header_error(
                f"{self.analyte.heading!r} has several substances: {listing(choices)}. "
                "Keep only the rows of the one that was spilt.",
                self.analyte,
            )
        (chosen,) = wanted
        others = [name for key, name in names.items() if key != chosen]
        warn(
            f"{table.grid.name}: the readings are those of {names[chosen]}. "
            f"The rows of {listing(others)} are not used."
        )
        return table.only([name.casefold() == chosen for name in analytes])


def rate_as_header(fields: Sequence[Field]) -> tuple[int, int]:
    """Count which of a place, a time and a result a row names, and then its standard names."""
    has_place = bool(_place_fields(fields))
    has_time = bool(TimeFields.among(fields).fields)
    has_result = any(map(is_result_heading, fields))
    standard = [
        column for column in (PLACE, HOURS, TIME, CONCENTRATION) if headed_as(fields, column)
    ]
    return has_place + has_time + has_result, len(standard)


def _place_fields(fields: Sequence[Field]) -> list[Field]:
    standard = headed_as(fields, PLACE)
    return standard or list(filter(None, [first_named(fields, _OTHER_PLACE_NAMES)]))


def _is_oxygen(name: str) -> bool:
    return _OXYGEN_KEY.fullmatch(column_key(name)) is not None


def _analytes_by_kind(
    table: FieldTable, analytes: list[str], result: ResultField
) -> tuple[set[str], set[str]]:
    """Return the analytes whose rows have concentrations, and those that have conductances."""
    concentrations: set[str] = set()
    conductances: set[str] = set()
    if result.units is None:
        return concentrations, conductances

    rows = zip(analytes, table.labels(result.units), table.cells_of(result.field), strict=True)
    for name, unit_text, cell in set(rows):
        if not unit_text and split_result(cell).censored:  # "ND" needs no unit
            concentrations.add(name.casefold())
        unit = result_unit(unit_text)
        if unit:
            (conductances if unit.us_cm else concentrations).add(name.casefold())
    return concentrations, conductances


def _of_one_kind(results: list[ResultField], prefers_conductance: bool) -> list[ResultField]:
    """Keep either the conductances or the concentrations."""
    conductances = [result for result in results if result.is_conductance]
    concentrations = [
        result for result in results if not (result.is_conductance or _is_oxygen(result.name))
    ]
    if conductances and (prefers_conductance or not concentrations):
        return conductances
    return concentrations


def _of_one_substance(table: FieldTable, results: list[ResultField]) -> list[ResultField]:
    """Keep the fields of the one substance that is meant, or ask which it is."""
    standard = [result for result in results if result.is_standard]
    if standard:
        return standard

    # Specific conductance is corrected for temperature, so it follows a salt more closely.
    specific = [
        result for result in results if result.is_conductance and result.field.key.startswith("sp")
    ]
    results = specific or results
    if len({column_key(result.name) for result in results}) > 1:
        headings = [repr(result.field.heading) for result in results]
        raise table.header_error(
            f"several columns could be the readings: {listing(headings)}. Keep only the one that "
            "was spilt, or write 'Concentration' in place of its name."
        )
    return results


def _lacks(
    table: FieldTable, unknown: list[Field], columns: list[Column], remedy: str
) -> InputError:
    """Return the error for a missing column, which names any heading that looks like it."""
    for field in unknown:
        problem = near_miss(field.heading, columns, holds_numbers=False)
        if problem:
            return table.header_error(problem, field)
    names = " or ".join(column.name for column in columns)
    return table.header_error(f"the header lacks {names}. {remedy}")


def _lacks_concentration(table: FieldTable, unknown: list[Field]) -> InputError:
    problem = "the header lacks mg_l."
    if unknown:
        problem += f" It has {listing(repr(field.heading) for field in unknown)}."
    return table.header_error(
        f"{problem} End the readings' heading with their unit, such as {MG_L.quantity.examples}, "
        "as in 'Concentration (mg/L)'."
    )
