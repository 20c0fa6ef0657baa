"""Measured values from text. Every format ends here, so all refuse the same things."""

import re
from collections.abc import Sequence

from patients.formats.rows import Cells
from patients.formats.text import fold
from patients.formats.units import SIZES, WITH_PULSE, unit_name
from patients.measures import MEASURES, PRESSURES, TABLE, WEIGHT, Values
from patients.refusals import RowError, quoted

POSSIBLE = {name: measure.possible for name, measure in TABLE.items()}
# The strictest limits of the standard care plans: pregnancy's severe ones, and the low one.
_SEVERE_SYSTOLIC, _SEVERE_DIASTOLIC, _LOW_SYSTOLIC = 160, 110, 90

# The unit of a weight that names none, in a language whose speakers also use pounds.
KILOGRAMS_OR_POUNDS = "?"
# Between these, such a number is too much for an adult in stones and too little in pounds.
_SURELY_KILOGRAMS = (30, 100)

_LEFT_OUT = re.compile(r"[-/. ]*|#?n/?a|null|none|nil")
_NO_VALUE = re.compile(rf"{_LEFT_OUT.pattern}|nan|(?:ee?|err?|error)[ .:-]?\d{{0,3}}")
# What cuffs and their apps write for a failed measurement.
_FAILED = {0, -1, 9999, 65535, 2**31 - 1, -(2**31)}
_QUANTITY = re.compile(r"'?([+-]?\d+(?:[.,]\d*)?(?:e[+-]?\d+)?) ?(\D*|1/min|/?min-1)", re.ASCII)
_STONES_AND_POUNDS = re.compile(r"(\d\d?) ?st(?:ones?)? ?(\d\d?(?:\.\d+)?) ?(?:lbs?)?", re.ASCII)
_POUNDS_AND_OUNCES = re.compile(r"(\d{1,3}) ?lbs? ?(\d\d?(?:\.\d+)?) ?oz", re.ASCII)
_BOTH_PRESSURES = re.compile(
    r"([^/\\]*?) ?(?:[/\\]|over|(?<=\d) ?(?:[-x×]|por|sobre|sur?|zu)(?= ?\d)) ?([^/\\]*)"
)
_LIKE_A_PRESSURE = re.compile(r"\s*(\d{2,3}) ?[-/x×] ?(\d{2,3})(?!\d)(.*)")
_LIKE_CENTIMETRES = re.compile(r"\s*(?:[89]|[12]\d)(?:[.,]\d)? ?[/x] ?1?\d(?:[.,]\d)?\s*")
# A number in brackets may be a pulse or a mean pressure, so it is left out like any remark.
_REMARK = re.compile(r"(?<=[\da-z]) ?(?:\((?!kpa|cmhg)[^()/]*\)|[*!]+)$")
_SAME_IN_ANOTHER_UNIT = re.compile(r"(?<=[a-z]) ?\(\d[^()]*\)$")
_LONGEST = 500


class UnitInDoubtError(RowError):
    """A weight could be in kilograms or in another unit."""


def parse_values(cells: Cells) -> Values:
    """Parse the cells of a form or JSON. A pressure of 0 is an error here: it can be left out."""
    values = Values(*(parse_value(name, cells.get(name, "")) for name in MEASURES))
    for name in PRESSURES:
        if not getattr(values, name) and not _LEFT_OUT.fullmatch(fold(cells.get(name, ""))):
            raise RowError(f"{name} {quoted(cells[name])} is not a number that can be measured")
    return checked(values)


def checked(values: Values) -> Values:
    if values.systolic and values.diastolic and values.diastolic >= values.systolic:
        raise RowError(
            f"diastolic {values.diastolic:g} is not below systolic {values.systolic:g}; "
            "are they swapped?"
        )
    return values


def may_be_urgent(values: Values) -> bool:
    is_usual = not values.systolic or _LOW_SYSTOLIC <= values.systolic < _SEVERE_SYSTOLIC
    return not is_usual or (values.diastolic or 0) >= _SEVERE_DIASTOLIC


def despite(faults: Sequence[RowError], values: Values) -> str:
    """Return the faults as text if the pressure may be urgent. Otherwise raise the first."""
    if not faults:
        return ""
    if not may_be_urgent(values):
        raise faults[0]
    return "; ".join(map(str, faults))


def parse_measures(role: str, text: str, unit: str = "") -> dict[str, float | None]:
    """Return a cell's values by measure. The role "pressure" gives two, as in 134/86."""
    if role != "pressure":
        return {role: parse_value(role, text, unit)}
    plain = fold(text)
    if unit == WITH_PULSE:
        pair, _, pulse = plain.rpartition("/") if plain.count("/") == 2 else (plain, "", "")
        return parse_measures(role, pair) | {"pulse": parse_value("pulse", pulse)}
    if len(plain) <= _LONGEST and (both := _BOTH_PRESSURES.fullmatch(_REMARK.sub("", plain))):
        # In "17.9/11.5 kPa" the unit is that of both.
        last = _QUANTITY.fullmatch(both[2])
        unit = (last and unit_name(last[2])) or unit
        return {
            "systolic": parse_value("systolic", both[1], unit),
            "diastolic": parse_value("diastolic", both[2], unit),
        }
    if plain == "0" or _NO_VALUE.fullmatch(plain):
        return {"systolic": None, "diastolic": None}
    hint = "; if the third is a pulse, give --column pressure_and_pulse=HEADER"
    raise RowError(
        f"blood pressure {quoted(text)} is not two numbers, as in 134/86"
        + hint * (plain.count("/") == 2)
    )


def is_like_a_pressure(text: str, *, with_words: bool = True) -> bool:
    both = _LIKE_A_PRESSURE.match(text)
    if not (both and 30 <= int(both[2]) < int(both[1]) and 60 <= int(both[1]) <= 300):
        return False
    return with_words or not re.search(r"[^\W\d]", unit_name(both[3]).removeprefix("mmhg"))


def is_like_a_pressure_in_cmhg(text: str) -> bool:
    return bool(_LIKE_CENTIMETRES.fullmatch(text))


def has_a_unit(text: str) -> bool:
    quantity = _QUANTITY.fullmatch(fold(text))
    return not quantity or bool(quantity[2])


def with_ounces(pounds: str, ounces: str) -> str:
    return pounds if _NO_VALUE.fullmatch(fold(ounces)) else f"{pounds} lb {ounces} oz"


def with_pounds(stones: str, pounds: str) -> str:
    """One weight from two columns: the pounds are either what is left over, or all of it."""
    plain = fold(pounds)
    if _NO_VALUE.fullmatch(plain):
        return stones
    quantity = _QUANTITY.fullmatch(plain)
    if not quantity:
        raise RowError(f"the pounds of the weight, {quoted(pounds)}, are not a number")
    number = float(quantity[1].replace(",", "."))
    if number in _FAILED:
        return stones
    return f"{number} lb" if number > 14 else f"{fold(stones).removesuffix('st')} st {number}"


def parse_value(measure: str, text: str, unit: str = "") -> float | None:
    """Return the value in the stored unit. A unit in the text outranks `unit`."""
    plain = fold(text)
    if _NO_VALUE.fullmatch(plain):
        return None
    if measure == WEIGHT and len(plain) <= _LONGEST:
        plain = _SAME_IN_ANOTHER_UNIT.sub("", plain)
        if both := _STONES_AND_POUNDS.fullmatch(plain):
            return convert(measure, int(both[1]) * 14 + float(both[2]), "lb")
        if both := _POUNDS_AND_OUNCES.fullmatch(plain):
            return convert(measure, int(both[1]) + float(both[2]) / 16, "lb")
    if len(plain) > _LONGEST or not (quantity := _QUANTITY.fullmatch(plain)):
        raise RowError(f"{measure} {quoted(text)} is not a number")
    # No possible value reaches 1,000, so a comma can only be a decimal comma.
    number = float(quantity[1].replace(",", "."))
    # Cuffs write 0 when they miss the pulse. That must not cost the pressure beside it.
    if number in _FAILED:
        return None
    if quantity[2] and not unit_name(quantity[2]):
        raise RowError(f"{measure} {quoted(text)} is not a number")
    return convert(measure, number, unit_name(quantity[2]) or unit)


def convert(measure: str, number: float, unit: str) -> float:
    """`unit` is spelt as by `unit_name`; with none, the number is in the stored unit."""
    lowest, highest = TABLE[measure].possible
    if unit == KILOGRAMS_OR_POUNDS:
        if (
            lowest <= number <= highest
            and not _SURELY_KILOGRAMS[0] <= number < _SURELY_KILOGRAMS[1]
        ):
            other = "stones" if number < _SURELY_KILOGRAMS[0] else "pounds"
            raise UnitInDoubtError(f"weight {number:g} could be in kilograms or {other}")
        unit = ""
    if unit and unit not in SIZES[measure]:
        raise RowError(f"{measure} {number:g} has the unknown unit {quoted(unit)}")
    # Rounding makes a reading equal to itself after a trip through another program's floats.
    value = round(number * SIZES[measure].get(unit, 1), 3)
    if not lowest <= value <= highest:
        is_small_pressure = measure == "systolic" and not unit and lowest <= 10 * value <= highest
        raise RowError(
            f"{measure} {value:g} is outside the possible {lowest}–{highest} {TABLE[measure].unit}"
            + ("; if it is in cmHg or kPa, say so in its header" if is_small_pressure else "")
        )
    return value
