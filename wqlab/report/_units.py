"""The units that a report shows, and their US counterparts."""

from typing import NamedTuple

from wqlab._core._text import Quantity, rounded_text
from wqlab._io.units import unit

# The unit that the ending of a column's name stands for. The first ending that fits is taken.
UNIT_BY_ENDING = {
    "m3_s": "m³/s",
    "m2_s": "m²/s",
    "m_s": "m/s",
    "kg_day": "kg/day",
    "mg_l": "mg/L",
    "per_day": "1/day",
    "per_h": "1/h",
    "percent": "%",
    "km2": "km²",
    "m3": "m³",
    "min": "min",
    "km": "km",
    "kg": "kg",
    "mg": "mg",
    "m": "m",
    "h": "h",
}
_US_NAMES = {
    "m³/s": "cfs",
    "m²/s": "ft²/s",
    "m/s": "ft/s",
    "kg/day": "lb/day",
    "km²": "mi²",
    "m³": "gal",
    "km": "mi",
    "kg": "lb",
    "m": "ft",
}


class UsUnit(NamedTuple):
    """A US unit, and how many of it make the SI one."""

    name: str
    factor: float


US_UNITS = {si: UsUnit(us, unit(si).to(unit(us), 1)) for si, us in _US_NAMES.items()}


def us_number(value: float, si_unit: str, *, is_chainage: bool = False) -> str:
    """Write the number alone: a chainage to a tenth of a mile, and all else to three digits."""
    converted = US_UNITS[si_unit].factor * value
    return f"{converted:.1f}" if is_chainage else rounded_text(converted)


def in_us_units(quantity: Quantity) -> str:
    """Write a quantity in US units. One that has no US counterpart stays as it is."""
    if quantity.unit not in US_UNITS:
        return str(quantity)
    number = us_number(quantity.value, quantity.unit, is_chainage=quantity.is_chainage)
    if quantity.is_chainage:
        return f"mile {number}"
    return f"{number} {US_UNITS[quantity.unit].name}"
