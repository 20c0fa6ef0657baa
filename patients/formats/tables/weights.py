"""This module decides whether weights that name no unit can be taken for kilograms.

The file is refused if the patient's last weight fits pounds or stones better. With no last weight,
it is refused if the number could be pounds and either the patient's country uses them or the file
is in English with the month first. This runs in the first pass over a table.
"""

from functools import cache

from patients.formats.rows import FileRefusedError
from patients.formats.tables.columns import shown
from patients.formats.tables.customs import Backgrounds
from patients.formats.tables.row_reader import RowReader
from patients.formats.tables.sections import Chunk
from patients.formats.units import SIZES
from patients.formats.values import UnitInDoubtError
from patients.measures import WEIGHT
from patients.refusals import RowError

# 30 kg: a smaller number is no adult's weight in pounds.
_LIGHTEST_IN_POUNDS = 66
_UNITS = {"kilograms": "kg", "pounds": "lb", "stones": "st"}


class Weights:
    """Weights checks a file's weights, and refuses the file if the unit of one is in doubt."""

    def __init__(self, backgrounds: Backgrounds) -> None:
        self._backgrounds = cache(backgrounds)
        self._refusal_if_month_first: FileRefusedError | None = None
        self.are_assumed = False

    def check(self, chunk: Chunk) -> bool:
        """Refuse the file if a unit is in doubt. Return whether later rows need checking."""
        readers = [each for each in chunk.section.readers if each.may_lack_a_weight_unit]
        for reader in readers:
            for line, cells in chunk.records:
                try:
                    number = reader.weight_with_no_unit(cells)
                    if number:
                        self._see(number, reader.owner(cells), line, reader)
                except UnitInDoubtError as error:
                    raise _refusal(line, str(error), reader) from None
                except RowError:
                    continue
        return bool(readers)

    def check_month_first(self) -> None:
        """Refuse a file with the month first whose weights could be in pounds."""
        if self._refusal_if_month_first:
            raise self._refusal_if_month_first

    def _see(self, number: float, patient: str, line: int, reader: RowReader) -> None:
        """Raise UnitInDoubtError if the patient's last weight or country suggests another unit."""
        self.are_assumed = True
        background = self._backgrounds(patient)
        last = background.last_weight_kg
        if last:
            sizes = SIZES[WEIGHT]
            unit = min(_UNITS, key=lambda name: abs(number * sizes[_UNITS[name]] - last))
            if unit != "kilograms":
                raise UnitInDoubtError(f"by the patient's last weight, this one is in {unit}")
        elif number >= _LIGHTEST_IN_POUNDS:
            doubt = f"weight {number:g} could be in kilograms or pounds"
            if background.may_weigh_in_pounds:
                raise UnitInDoubtError(doubt)
            if reader.header.is_in_english:
                # The order of dates is not known yet, so keep the refusal for later.
                self._refusal_if_month_first = self._refusal_if_month_first or _refusal(
                    line, doubt, reader
                )


def _refusal(line: int, doubt: str, reader: RowReader) -> FileRefusedError:
    fix = "add a unit column"
    column = reader.columns.get(WEIGHT)
    if column:
        fix = f"give --column {WEIGHT}={shown(column.header)}, or weight_lb or weight_st"
    return FileRefusedError(f"line {line}: {doubt}; {fix}")
