"""Units of measure, and what one of each is in the unit that is stored."""

import re

from patients.formats.text import fold


def _sizes(*groups: tuple[float, str]) -> dict[str, float]:
    return {name: size for size, names in groups for name in names.split()}


_PRESSURE = _sizes((1, "mmhg torr 毫米汞柱"), (10, "cmhg"), (7.500617, "kpa"))
_PULSE = _sizes(
    (1, "bpm ppm lpm spm min 1min min1 permin beatsmin beatmin beatsminute beatsperminute"),
    (1, "countmin schlagemin slagenmin latmin latidosmin battmin battitimin bmin"),
    (1, "拍分 回分 次分 次分钟 拍 次"),
)
_WEIGHT = _sizes(
    (1, "kg kgs kilo kilos kilogram kilograms kilogramm 公斤 千克"),
    (0.001, "g gram grams"),
    (0.45359237, "lb lbs lbav pound pounds libras 磅"),
    (0.45359237 / 16, "oz ozav"),
    (0.45359237 * 14, "st stone stones stoneav"),
    (0.5, "斤"),
)
SIZES = {
    "systolic": _PRESSURE,
    "diastolic": _PRESSURE,
    "pressure": _PRESSURE,
    "pulse": _PULSE,
    "weight_kg": _WEIGHT,
}
PRESSURES = frozenset({"systolic", "diastolic", "pressure"})
# Stands for the unit of a column that holds 134/86/70.
WITH_PULSE = "mmHg, with the pulse"


def unit_name(text: str) -> str:
    """The same name for "mm[Hg]", "mm Hg" and "mmHg"."""
    return re.sub(r"[\W_]", "", fold(text))


def is_unit(text: str) -> bool:
    name = unit_name(text)
    return any(name in sizes for sizes in SIZES.values())
