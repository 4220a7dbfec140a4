"""A field of results as concentrations, each with its censoring.

`result_fields` finds the fields, `read_results` reads one, and `with_bounds` gives a number to the
censored results that state none. What the rows are, such as places and times, is the caller's.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wqlab._core._errors import warn
from wqlab._io.cells import is_plain_number
from wqlab._io.censoring import ABOVE, BELOW, Reported, is_no_result, split_result
from wqlab._io.conversion import AGREEMENT_TOLERANCE
from wqlab._io.fields import Field, FieldTable
from wqlab._io.qualifiers import REJECTED, read_qualifiers
from wqlab._io.result_fields import (
    FACTOR,
    MG_L,
    ResultField,
    ResultUnit,
    name_and_result_unit,
    result_unit,
)
from wqlab._io.rows import Cell

# What loggers and databases write for a missing value: a row of nines, or one of a few others.
_NINES = [-(10**digits - 1) / scale for digits in range(2, 10) for scale in (1, 10, 100)]
_MISSING_CODES = [code for code in _NINES if code <= -99] + [-6999, -7999, -8888, -32768]
_SHORT_CODES = (-1, -9, -9.9, -9.99)  # which could also be noise

# Taking off a background leaves some results below zero. All of these are assumed.
_SMALL_SHARE = 0.2  # of the highest result: a negative one within this is small
_SMALL_MG_L = 1e-3  # and so is one within this much more
_NOISE_RATIO = 10  # a larger one is noise within this multiple of the others' median size
_NOISE_MG_L = 0.01  # or within this

# A row of nines above zero may be a code too. But it may be the plume, so it is never dropped.
_POSSIBLE_CODES = [10**digits - 1 for digits in range(4, 10)] + [999.9, 999.99, 9999.9, 9999.99]


def digits_of(table: FieldTable, field: Field) -> list[Cell]:
    """Return the numbers in a field of results, not yet read."""
    written = table.cells_of(field)
    marked = _split_marked(written)
    return [marked[cell].digits if cell in marked else cell for cell in written]


def read_results(
    table: FieldTable, versions: Sequence[ResultField], mg_l_per_us_cm: np.ndarray
) -> pd.DataFrame:
    """Read one substance from its field, or from several that give it in different units.

    Parameters
    ----------
    table : FieldTable
    versions : sequence of ResultField
    mg_l_per_us_cm : ndarray
        [row]: the factor for a conductance, or NaN if there is none.

    Returns
    -------
    pandas.DataFrame
        By the row's number: `mg_l`, which is NaN if no number is stated; `censored`; and `code`,
        which is the missing-value code that stood in place of a result, or NaN.
    """
    fields = [version.field for version in versions]
    table.refuse_repeats("the concentration", fields, [version.unit for version in versions])

    results = _read_field(table, versions[0], mg_l_per_us_cm)
    for version in versions[1:]:
        others = _read_field(table, version, mg_l_per_us_cm)
        larger_mg_l = np.maximum(abs(results.mg_l), abs(others.mg_l))
        differs = abs(results.mg_l - others.mg_l) > AGREEMENT_TOLERANCE * larger_mg_l
        if differs.any():
            i = int(differs.argmax())
            problem = (
                f"it is given in two units, as {results.mg_l.iloc[i]:g} "
                f"and as {others.mg_l.iloc[i]:g} mg/L"
            )
            raise table.cell_error(i, version.field, problem)
        results = results.mask(results.mg_l.isna() & has_result(others), others, axis=0)
    return results


def has_result(results: pd.DataFrame) -> pd.Series:
    """Tell which rows of `read_results` have a value or are censored."""
    return results.mg_l.notna() | (results.censored != "")


def with_bounds(results: pd.DataFrame, by: str) -> pd.Series:
    """Return `mg_l` with a bound for each censored result that states none.

    A non-detect takes the highest limit of the others, preferably in its own group of the column
    `by`, and otherwise 0. An over-range value takes its group's highest result, or stays NaN.
    """
    is_below = results.censored == BELOW
    is_above = results.censored == ABOVE
    if not (is_below | is_above).any():
        return results.mg_l

    stated_limits = results.mg_l.where(is_below)
    own_limits = stated_limits.groupby(results[by]).transform("max")
    limits = own_limits.fillna(stated_limits.max()).fillna(0)
    highest = results.mg_l.mask(is_below).groupby(results[by]).transform("max").fillna(own_limits)
    return results.mg_l.fillna(limits.where(is_below, highest))


def _read_field(table: FieldTable, result: ResultField, factors: np.ndarray) -> pd.DataFrame:
    written = _read_cells(table, result.field)
    for qualifier in result.qualifiers:
        meanings = read_qualifiers(table, qualifier)
        is_replaced = (written.censored == "") | (meanings == REJECTED)
        written["censored"] = written.censored.mask(is_replaced, meanings)
    written.loc[written.censored == REJECTED, ["number", "censored"]] = [np.nan, ""]
    _warn_of_possible_codes(table, result.field, written)
    _warn_of_missing_units(table, result, written)

    # A limit of zero or less is no limit, but only what stood in the cell of a non-detect.
    is_code = written.number.isin(_MISSING_CODES)
    is_placeholder = (written.censored == BELOW) & (written.number <= 0)
    codes = written.number.where(is_code)
    written["number"] = written.number.mask(is_code | is_placeholder)

    row_units = _row_units(table, result)
    mg_l = _in_mg_l(table, result.field, written, row_units, factors)
    _refuse_large_negative(table, result.field, written.number, mg_l)

    needs_limit = (written.censored == BELOW) & mg_l.isna()
    if needs_limit.any() and result.limits:
        rows = table.only(needs_limit)
        mg_l[needs_limit] = _read_limits(rows, result, row_units[needs_limit], factors[needs_limit])
    return pd.DataFrame({"mg_l": mg_l, "censored": written.censored, "code": codes})


def _read_cells(table: FieldTable, field: Field) -> pd.DataFrame:
    """Return each row's `number` as it was written, its `censored` and its `unit_text`."""
    written = table.cells_of(field)
    marked = _split_marked(written)
    for cell, reported in marked.items():
        is_understood = reported.digits == "" or reported.has_number
        if not is_understood or (reported.unit_text and not result_unit(reported.unit_text)):
            problem = (
                f"{cell!r} is not a number. Write a non-detect as <0.005 or ND, and an over-range "
                "value as >0.35. Leave the cell empty if there is no result"
            )
            raise table.cell_error(written.index(cell), field, problem)

    digits = [marked[cell].digits if cell in marked else cell for cell in written]
    plain = Reported()
    parts = [marked.get(cell, plain) for cell in written]
    columns = {
        "number": table.numbers(field, digits),
        "censored": np.array([part.censored for part in parts], object),
        "unit_text": np.array([part.unit_text for part in parts], object),
    }
    return pd.DataFrame(columns, table.row_numbers)


def _split_marked(written: list[Cell]) -> dict[Cell, Reported]:
    """Split each distinct text that is more than a plain number. Most cells need no such work."""
    texts = (cell for cell in dict.fromkeys(written) if isinstance(cell, str))
    return {text: split_result(text) for text in texts if not is_plain_number(text)}


def _warn_of_possible_codes(table: FieldTable, field: Field, written: pd.DataFrame) -> None:
    """Warn of a value such as 9999, if nothing that was read is higher."""
    is_suspect = written.number.isin(_POSSIBLE_CODES) & (written.number == written.number.max())
    suspects = written.number[is_suspect & (written.censored == "")]
    if len(suspects):
        warn(
            f"{table.grid.name}, row {suspects.index[0]}, column {field.heading}: "
            f"{suspects.iloc[0]:.10g} is taken as a value, but looks like a code. Leave such cells "
            "empty if there was no reading, or write OR if it was over range."
        )


def _warn_of_missing_units(table: FieldTable, result: ResultField, written: pd.DataFrame) -> None:
    """Warn of a gap in a column that repeats one unit. A unit written only once is for all rows."""
    if result.unit or not result.units:
        return
    texts = pd.Series(table.labels(result.units), written.index, object)
    stated = texts[texts != ""]
    lacks_unit = (texts == "") & (written.unit_text == "") & written.number.notna()
    if lacks_unit.any() and len(stated) > 1 and stated.nunique() == 1:
        warn(
            f"{table.grid.name}, row {lacks_unit.idxmax()}: the result has no unit, so it is taken "
            f"to be in {stated.iloc[0]}, as the others are."
        )


def _row_units(table: FieldTable, result: ResultField) -> pd.Series:
    """Return the text of each row's unit. It is the heading, unless a column gives the unit."""
    texts = table.labels(result.units) if result.units else []
    stated = [text for text in dict.fromkeys(texts) if not is_no_result(text)]

    if result.unit:
        for text in stated:
            if result.units and result_unit(text) not in (None, result.unit):
                problem = (
                    f"{text!r} is not the unit of the heading {result.field.heading!r}. "
                    "If each row's own unit is right, rename that column 'result'"
                )
                raise table.cell_error(texts.index(text), result.units, problem)
        return pd.Series(result.field.heading, table.row_numbers, object)

    if not stated and result.is_conductance:
        warn(f"{table.grid.name}: {result.name!r} has no unit, so it is taken to be in µS/cm.")
        stated = ["µS/cm"]
    if len(stated) <= 1:  # which may be written only once
        return pd.Series("".join(stated), table.row_numbers, object)
    return pd.Series(texts, table.row_numbers, object)


def _read_limits(
    table: FieldTable, result: ResultField, row_units: pd.Series, factors: np.ndarray
) -> np.ndarray:
    """Return each row's highest limit in mg/L. One with no unit of its own has the result's."""
    if result.limit_units:
        own_units = pd.Series(table.labels(result.limit_units), row_units.index, object)
        row_units = own_units.mask(own_units == "", row_units)

    limits_mg_l = []
    for field in result.limits:
        written = _read_cells(table, field)
        written["number"] = written.number.where(written.number > 0)
        is_headed_with_unit = name_and_result_unit(field.heading)[1] is not None
        unit_texts = pd.Series(field.heading, row_units.index) if is_headed_with_unit else row_units
        limits_mg_l.append(_in_mg_l(table, field, written, unit_texts, factors))
    return np.fmax.reduce(limits_mg_l)


def _in_mg_l(
    table: FieldTable,
    field: Field,
    written: pd.DataFrame,
    row_units: pd.Series,
    factors: np.ndarray,
) -> pd.Series:
    """Convert what `_read_cells` returned. A unit in the cell comes before that of its row."""
    unit_texts = written.unit_text.mask(written.unit_text == "", row_units)
    has_number = written.number.notna().to_numpy()

    mg_l = written.number.to_numpy(float, copy=True)
    for text in unit_texts[has_number].unique():
        rows = np.flatnonzero(has_number & (unit_texts == text))
        unit = name_and_result_unit(text)[1] or ResultUnit()
        if unit.concentration == MG_L:
            continue
        if unit.concentration:
            mg_l[rows] = [unit.concentration.to(MG_L, value) for value in mg_l[rows].tolist()]
        elif unit.us_cm:
            _require_factors(table, field, rows[np.isnan(factors[rows])])
            mg_l[rows] *= unit.us_cm * factors[rows]
        else:
            raise table.cell_error(rows[0], field, _unit_problem(text, field))
    return pd.Series(mg_l, written.index)


def _require_factors(table: FieldTable, field: Field, rows_without: np.ndarray) -> None:
    if len(rows_without):
        problem = (
            "this is a conductance. To turn it into a concentration, give the mg/L of the "
            f"substance for each µS/cm, as the option {FACTOR.name} or in a column of that name"
        )
        raise table.cell_error(rows_without[0], field, problem)


def _unit_problem(text: str, field: Field) -> str:
    examples = MG_L.quantity.examples
    if text:
        return f"{text!r} is not a unit of concentration that wqlab knows, such as {examples}"
    return (
        f"the result has no unit. Give one, such as {examples}, in a column 'units', "
        f"or in the heading, as in '{field.heading} (mg/L)'"
    )


def _refuse_large_negative(
    table: FieldTable, field: Field, written: pd.Series, mg_l: pd.Series
) -> None:
    """Refuse a result that is too far below zero to be noise about a background."""
    lowest_mg_l = mg_l.min()
    if not lowest_mg_l < -_SMALL_SHARE * max(mg_l.max(), 0) - _SMALL_MG_L:
        return

    row = int(mg_l.argmin())
    others_mg_l = mg_l[mg_l > lowest_mg_l]
    noise_mg_l = np.fmax(_NOISE_RATIO * others_mg_l.abs().median(), _NOISE_MG_L)
    is_lone_code = written.iloc[row] in _SHORT_CODES and not (others_mg_l < 0).any()
    if is_lone_code or lowest_mg_l < -noise_mg_l:
        problem = (
            f"{written.iloc[row]:g} is too far below zero for noise, and looks like a code for "
            "no reading. Leave such cells empty, or write a non-detect as <0.005 or ND"
        )
        raise table.cell_error(row, field, problem)
