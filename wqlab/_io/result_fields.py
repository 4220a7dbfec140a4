"""Which fields of a laboratory's or a logger's table hold results, and which qualify them.

A result is a concentration or a conductance. Its unit is in its heading, in a column of units, or
in its cells. A column of qualifiers, limits or units belongs to the result that it names, as
"Benzene flag" does, or else to the nearest result on its left.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from wqlab._io import units
from wqlab._io.censoring import ABOVE, BELOW, LIMIT_NAMES, split_result
from wqlab._io.fields import Field, FieldTable
from wqlab._io.headers import Column, column_key, heading_of, name_and_unit, splits
from wqlab._io.tables import SEARCHED_ROWS
from wqlab._io.units import Unit

MG_L = units.unit("mg/l")
CONCENTRATION = Column("mg_l", unit="mg/l", aliases=("concentration", "conc", "c", ""))
FACTOR = Column("mg_l_per_us_cm", default=None, above=0)

# These are matched to the key of a heading, without its unit.
_ANY_RESULT = re.compile(
    r"(final|reported|measured|sample)?(result|value|reading|concentration|conc|measurement)s?"
    r"(measure)?(value|va)?"
)
_CONDUCTANCE = re.compile(
    r"(sp|spec|specific|electrical)?(cond|conductance|conductivity)(25c?)?|spc|sc|ec(25)?"
)
_UNITS = re.compile(
    r"(.*(result|value|conc|concentration|measure|report(ed|ing)))?units?(code)?|uom"
)
# And these to its words, which stand between single spaces.
_QUALIFIER = re.compile(
    r"\b(qual(ifier)?s?|flags?|censor(ed|ing)?|remarks?|detection condition)\b"
    r"|^(lab |result )?(q|nd|non ?detect|detect(ed)?)$"
)
_LIMIT = re.compile(rf"\b({LIMIT_NAMES})\b")
_IDENTIFIER = re.compile(r"\b(id|no|number|sample|bottle|replicate)$")
_NOT_A_RESULT = re.compile(
    r"\b(limit|standard|mcl|threshold|guideline|criterion|background|baseline|blank"
    r"|uncertainty|error|sd|std|stdev)$"
)

_AS_SPECIES = re.compile(r"(?i)[ _]as[ _][a-z][a-z0-9]*(?=\W*$)")  # "mg/L as Cl"
_SIEMENS_ALONE = re.compile(r"(?i)(?P<name>.+?)[\W_]+(?P<unit>[uµμm]s)\W*")  # meters omit the "/cm"
_OPEN_MULTIPLE = re.compile(r"[(\[][^()\[\]]*\d$")  # "Zinc (10^-3", before " mg/L)"


class ResultUnit(NamedTuple):
    """A unit of concentration, or else the size in µS/cm of a unit of conductance."""

    concentration: Unit | None = None
    us_cm: float | None = None


@dataclass(frozen=True)
class ResultField:
    """A field of results, and the fields that go with it.

    Attributes
    ----------
    field : Field
    name : str
        Its heading without the unit: what was measured, or where.
    unit : ResultUnit or None
        The unit in its heading.
    units, limit_units : Field or None
        The fields with each row's unit, and with that of its limits.
    qualifiers, limits : tuple of Field
        The fields with codes such as U, and those with detection or reporting limits.
    """

    field: Field
    name: str
    unit: ResultUnit | None
    units: Field | None = None
    limit_units: Field | None = None
    qualifiers: tuple[Field, ...] = ()
    limits: tuple[Field, ...] = ()

    @property
    def fields(self) -> list[Field]:
        """Its own field, and those that go with it."""
        unit_fields = filter(None, [self.units, self.limit_units])
        return [self.field, *unit_fields, *self.qualifiers, *self.limits]

    @property
    def is_standard(self) -> bool:
        """Whether it is headed `mg_l`, or "Concentration" with a unit."""
        return heading_of(self.field.heading, [CONCENTRATION]) is not None

    @property
    def is_conductance(self) -> bool:
        """Whether its heading shows it to be a conductance."""
        return bool(self.unit.us_cm) if self.unit else names_conductance(self.name)


@lru_cache(maxsize=4096)
def result_unit(text: str) -> ResultUnit | None:
    """Return the unit of concentration or of conductance that a text spells, if it spells one."""
    concentration = units.unit_like(_AS_SPECIES.sub("", text), MG_L)
    if concentration:
        return ResultUnit(concentration)
    us_cm = units.conductance_in(text)
    return ResultUnit(us_cm=us_cm) if us_cm else None


def name_and_result_unit(heading: str) -> tuple[str, ResultUnit | None]:
    """Cut a heading such as "Benzene (µg/L)" or `sr_mg_l` before its unit, if it has one."""
    standard = heading_of(heading, [CONCENTRATION])
    standard_unit = ResultUnit(standard.unit or MG_L) if standard else None

    # The shortest ending is tried first, since the 1000 in "Site 1000 mg/L" is part of the name.
    for split in reversed(list(splits(heading))):
        ending = split.ending.lstrip(")]")
        name = heading.removesuffix(ending)
        unit = None if _OPEN_MULTIPLE.search(name) else result_unit(ending)
        if unit:
            return name, standard_unit or unit

    shortened = _SIEMENS_ALONE.fullmatch(heading)
    if shortened and names_conductance(shortened["name"]):
        return shortened["name"], result_unit(f"{shortened['unit']}/cm")
    return heading, standard_unit


def names_conductance(name: str) -> bool:
    """Tell whether a name without a unit is one for conductance, such as "SpC"."""
    return _CONDUCTANCE.fullmatch(column_key(name)) is not None


def is_result_heading(field: Field) -> bool:
    """Tell whether a field's heading alone shows that it holds results."""
    if field.key == FACTOR.key or _is_qualifier(field) or _is_limit(field):
        return False
    name, unit = name_and_result_unit(field.heading)
    if unit:
        return not _NOT_A_RESULT.search(_words(name))
    return bool(_ANY_RESULT.fullmatch(field.key)) or names_conductance(name)


def result_fields(table: FieldTable, fields: list[Field]) -> list[ResultField]:
    """Find the results among some of a table's fields."""
    limit_units = [field for field in fields if _is_units(field) and _names_limit(field)]
    fields = [field for field in fields if field not in limit_units]
    unit_fields = [field for field in fields if _is_units(field)]
    qualifiers = [field for field in fields if _is_qualifier(field) or _holds_signs(table, field)]
    limits = [field for field in fields if _is_limit(field) and field not in qualifiers]

    others = [field for field in fields if field not in (*qualifiers, *limits)]
    results = [field for field in others if is_result_heading(field)]
    if not any(_ANY_RESULT.fullmatch(field.key) for field in results):
        results += [field for field in _with_units_elsewhere(table, others) if field not in results]
    results.sort(key=lambda field: field.position)

    def belonging_to(result: Field, companions: list[Field]) -> tuple[Field, ...]:
        return tuple(field for field in companions if _owner(field, results) == result)

    return [
        ResultField(
            field,
            *name_and_result_unit(field.heading),
            units=next(iter(belonging_to(field, unit_fields)), None),
            qualifiers=belonging_to(field, qualifiers),
            limits=belonging_to(field, limits),
            limit_units=next(iter(belonging_to(field, limit_units)), None),
        )
        for field in results
    ]


def _words(heading: str) -> str:
    """Return a heading's words in lower case: "ResultFlag" and `result_flag` are the same."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _is_units(field: Field) -> bool:
    return bool(_UNITS.fullmatch(field.key) or re.search(r" units?$", _words(field.heading)))


def _is_qualifier(field: Field) -> bool:
    has_unit = name_and_result_unit(field.heading)[1] is not None
    return bool(_QUALIFIER.search(_words(field.heading))) and not has_unit


def _is_limit(field: Field) -> bool:
    return _names_limit(field) and not re.search(r"\b(type|upper)\b", _words(field.heading))


def _names_limit(field: Field) -> bool:
    return _LIMIT.search(_words(field.heading)) is not None


def _holds_signs(table: FieldTable, field: Field) -> bool:
    """Tell whether a field holds the signs < and > and nothing else, whatever its heading."""
    written = {str(row[field.position]) for row in table.rows[:SEARCHED_ROWS]} - {"", "="}
    return bool(written) and written <= {BELOW, ABOVE}


def _with_units_elsewhere(table: FieldTable, fields: list[Field]) -> list[Field]:
    """Return the fields with a result's unit in their cells, or in a field of units after them.

    Any of a run of unitless numbers before a field of units could be the one that it describes.
    """
    rows = table.rows[:SEARCHED_ROWS]
    results = []
    is_before_units = False
    for field in reversed(fields):
        if _is_units(field):
            is_before_units = any(result_unit(str(row[field.position])) for row in rows)
            continue
        parts = [split_result(row[field.position]) for row in rows]
        has_results = any(part.has_number or part.censored for part in parts)
        is_other = name_and_unit(field.heading).ending or _IDENTIFIER.search(_words(field.heading))
        is_before_units &= has_results and not is_other
        if is_before_units or any(result_unit(part.unit_text) for part in parts):
            results.append(field)
    return results


def _owner(companion: Field, results: list[Field]) -> Field:
    """Return the result to which a field of qualifiers, limits or units belongs."""
    words = f" {_words(name_and_result_unit(companion.heading)[0])} "
    for result in results:
        name = _words(name_and_result_unit(result.heading)[0])
        if name and f" {name} " in words:
            return result
    on_left = [result for result in results if result.position < companion.position]
    return on_left[-1] if on_left else results[0]
