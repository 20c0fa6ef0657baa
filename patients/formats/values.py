"""This module parses measured values from text, converts their units and checks their range.

Every format ends here, so all of them refuse the same things.

A "fault" says why one value was left out of a row that may still be kept. A column's "role" is the
measure that it holds, or "pressure" for both numbers, as in 134/86.
"""

import re
from collections.abc import Mapping

from patients.formats.rows import Cells
from patients.formats.text import fold
from patients.formats.units import SIZES, WITH_PULSE, unit_name
from patients.measures import MEASURES, PRESSURES, TABLE, WEIGHT, Values, may_be_urgent
from patients.refusals import RowError, quoted

# The unit of a weight that names none, in a language whose speakers also use pounds.
KILOGRAMS_OR_POUNDS = "?"
# A weight with no unit in this range is in kilograms: it is too much for an adult in stones, and
# too little in pounds.
_SURELY_KILOGRAMS = (30, 100)

_LEFT_OUT = re.compile(r"[-/. ]*|#?n/?a|null|none|nil")
_NO_VALUE = re.compile(rf"{_LEFT_OUT.pattern}|nan|(?:ee?|err?|error)[ .:-]?\d{{0,3}}")
# What cuffs and their apps write for a failed measurement.
# The last four are Bluetooth's "not a number" and "no resolution".
_FAILED = {0, -1, 9999, 65535, 2**31 - 1, -(2**31), 2047, 2048, 2**23 - 1, 2**23}
# The saturation that oximeters write when there is no finger in the probe.
_NO_FINGER = 255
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
    """A UnitInDoubtError says that a weight could be in kilograms or in another unit."""


# Why a value was left out, by its measure or by the role of its column.
Faults = dict[str, RowError]


def parse_values(cells: Cells, faults: Faults | None = None) -> Values:
    """Parse the cells of a form or JSON. The first fault is raised, unless `faults` takes them."""
    found = {}
    for name in MEASURES:
        text = cells.get(name, "")
        try:
            found[name] = parse_value(name, text)
            # Refuse a code such as 0 or "Err" as a pressure: a form or JSON can leave it empty.
            if name in PRESSURES and not found[name] and not _LEFT_OUT.fullmatch(fold(text)):
                raise RowError(f"{name} {quoted(text)} is not a number that can be measured")
        except RowError as error:
            if faults is None:
                raise
            faults[name] = error
    return checked(Values(**found)) if faults is None else Values(**found)


def checked(values: Values) -> Values:
    """Return the values, or raise RowError if the diastolic is not below the systolic."""
    if values.systolic and values.diastolic and values.diastolic >= values.systolic:
        raise RowError(
            f"diastolic {values.diastolic:g} is not below systolic {values.systolic:g}; "
            "are they swapped?"
        )
    return values


def salvage(
    values: Values, faults: Mapping[str, RowError], *, has_note: bool = False
) -> tuple[Values, str]:
    """Return the values to store, and what to report of those left out. Raise if none is left.

    A bad or swapped systolic means that the measurement failed or was copied wrongly. The cuff's
    other numbers are then dropped too, unless they may be urgent.
    """
    reasons = list(map(str, faults.values()))
    has_failed = "systolic" in faults or "pressure" in faults
    try:
        checked(values)
    except RowError as error:
        reasons.insert(0, str(error))
        values, has_failed = values._replace(systolic=None, diastolic=None), True
    doubted = []
    for name in ("diastolic", "pulse"):
        value = getattr(values, name)
        if has_failed and value and not may_be_urgent(Values(**{name: value})):
            doubted.append(name)
    values = values._replace(**dict.fromkeys(doubted))
    # A note is worth keeping by itself: it may say why the measurement failed.
    if reasons and not (any(values.in_order()) or has_note):
        raise RowError("; ".join(reasons))
    if doubted:
        reasons.append(f"the {' and '.join(doubted)} of that measurement cannot be trusted")
    return values, "; ".join(reasons)


def parse_measures(
    role: str, text: str, unit: str = "", faults: Faults | None = None
) -> dict[str, float | None]:
    """Return a cell's values by measure. The first fault is raised, unless `faults` takes them."""
    found = {}
    for measure, (own_text, own_unit) in _by_measure(role, text, unit).items():
        try:
            found[measure] = parse_value(measure, own_text, own_unit)
        except RowError as error:
            if faults is None:
                raise
            faults[measure] = error
    return found


def _by_measure(role: str, text: str, unit: str) -> dict[str, tuple[str, str]]:
    """Split a cell like 134/86 into the text and unit of each measure."""
    if role != "pressure":
        return {role: (text, unit)}
    plain = fold(text)
    if unit == WITH_PULSE:
        pair, _, pulse = plain.rpartition("/") if plain.count("/") == 2 else (plain, "", "")
        return _by_measure(role, pair, "") | {"pulse": (pulse, "")}
    both = _BOTH_PRESSURES.fullmatch(_REMARK.sub("", plain)) if len(plain) <= _LONGEST else None
    if both:
        # In "17.9/11.5 kPa" the unit is that of both.
        last = _QUANTITY.fullmatch(both[2])
        unit = (last and unit_name(last[2])) or unit
        return {"systolic": (both[1], unit), "diastolic": (both[2], unit)}
    if plain == "0" or _NO_VALUE.fullmatch(plain):
        return dict.fromkeys(PRESSURES, ("", ""))
    hint = "; if the third is a pulse, give --column pressure_and_pulse=HEADER"
    raise RowError(
        f"blood pressure {quoted(text)} is not two numbers, as in 134/86"
        + hint * (plain.count("/") == 2)
    )


def is_like_a_pressure(text: str, *, with_words: bool = True) -> bool:
    """Return whether a cell begins like 134/86. Without `with_words`, only a unit may follow."""
    both = _LIKE_A_PRESSURE.match(text)
    if not (both and 30 <= int(both[2]) < int(both[1]) and 60 <= int(both[1]) <= 300):
        return False
    return with_words or not re.search(r"[^\W\d]", unit_name(both[3]).removeprefix("mmhg"))


def is_like_a_pressure_in_cmhg(text: str) -> bool:
    return bool(_LIKE_CENTIMETRES.fullmatch(text))


def has_a_unit(text: str) -> bool:
    """Return False only if the cell is a bare number."""
    quantity = _QUANTITY.fullmatch(fold(text))
    return not quantity or bool(quantity[2])


def with_ounces(pounds: str, ounces: str) -> str:
    """Return one weight, as text, from a column of pounds and one of ounces."""
    return pounds if _NO_VALUE.fullmatch(fold(ounces)) else f"{pounds} lb {ounces} oz"


def with_pounds(stones: str, pounds: str) -> str:
    """Return one weight, as text, from a column of stones and one of pounds.

    The pounds are either what is left over, or the whole weight again.
    """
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
        both = _STONES_AND_POUNDS.fullmatch(plain)
        if both:
            return convert(measure, int(both[1]) * 14 + float(both[2]), "lb")
        both = _POUNDS_AND_OUNCES.fullmatch(plain)
        if both:
            return convert(measure, int(both[1]) + float(both[2]) / 16, "lb")
    quantity = _QUANTITY.fullmatch(plain) if len(plain) <= _LONGEST else None
    if not quantity:
        raise RowError(f"{measure} {quoted(text)} is not a number")
    # No possible value reaches 1,000, so a comma can only be a decimal comma.
    number = float(quantity[1].replace(",", "."))
    if is_a_code_for_no_value(measure, number, unit_name(quantity[2]) or unit):
        return None
    if quantity[2] and not unit_name(quantity[2]):
        raise RowError(f"{measure} {quoted(text)} is not a number")
    return convert(measure, number, unit_name(quantity[2]) or unit)


def is_a_code_for_no_value(measure: str, number: float, unit: str) -> bool:
    """Return whether the number is a device's code for a failed measurement.

    2047 is such a code, except as a baby's weight in grams.
    """
    if measure == "spo2" and number == _NO_FINGER:
        return True
    # A spreadsheet may have saved 65535 as 65,535. Only a weight has so many decimals.
    if measure != WEIGHT and number == 65.535:
        return True
    # A unit whose size is below 0.01 of the stored one is grams.
    return number in _FAILED and not (number in (2047, 2048) and SIZES[measure].get(unit, 1) < 0.01)


def convert(measure: str, number: float, unit: str) -> float:
    """Return the number in the stored unit, or raise RowError if it is not a possible value.

    `unit` is spelt as `unit_name` spells it. If it is empty, the number is in the stored unit.
    """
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
    if TABLE[measure].unit == "%" and lowest <= 100 * number <= highest:
        # Apple Health and spreadsheets keep 97% as 0.97.
        number *= 100
    # Rounding makes a reading equal to itself after a trip through another program's floats.
    value = round(number * SIZES[measure].get(unit, 1), 3)
    if not lowest <= value <= highest:
        is_small_pressure = measure == "systolic" and not unit and lowest <= 10 * value <= highest
        raise RowError(
            f"{measure} {value:g} is outside the possible {lowest}–{highest} {TABLE[measure].unit}"
            + ("; if it is in cmHg or kPa, say so in its header" if is_small_pressure else "")
        )
    return value
