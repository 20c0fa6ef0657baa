"""Measured values from text."""

import re
import unicodedata

from patients.formats.rows import MEASURES, Cells, RowError, Values, quoted

# Only the impossible is refused: narrow ranges would throw away the readings that matter most.
POSSIBLE = {
    "systolic": (40, 300),
    "diastolic": (20, 200),
    "pulse": (20, 300),
    "weight_kg": (2, 500),
}
UNITS = {"systolic": "mmHg", "diastolic": "mmHg", "pulse": "bpm", "weight_kg": "kg"}

_NO_VALUE = {"", "-", "--", "na", "n/a", "null", "none"}
_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?(e[+-]?\d+)?", re.ASCII)


def parse_values(cells: Cells) -> Values:
    values = Values(*(_parse_value(measure, cells.get(measure, "")) for measure in MEASURES))
    if values.systolic and values.diastolic and values.diastolic >= values.systolic:
        raise RowError(
            f"diastolic {values.diastolic:g} is not below systolic {values.systolic:g}; "
            "are they swapped?"
        )
    return values


def _parse_value(measure: str, text: str) -> float | None:
    plain = unicodedata.normalize("NFKC", text).strip().lower()
    if plain in _NO_VALUE:
        return None
    if not _NUMBER.fullmatch(plain):
        raise RowError(f"{measure} {quoted(text)} is not a number")
    # No possible value reaches 1,000, so a comma can only be a decimal comma. Rounding makes a
    # reading equal to itself after a trip through another program's floats.
    value = round(float(plain.replace(",", ".")), 3)
    # Cuffs write 0 when they miss the pulse. That must not cost the pressure beside it.
    if value == 0 and measure in ("pulse", "weight_kg"):
        return None
    lowest, highest = POSSIBLE[measure]
    if not lowest <= value <= highest:
        raise RowError(
            f"{measure} {value:g} is outside the possible {lowest}–{highest} {UNITS[measure]}"
        )
    return value
