"""Whether weights that name no unit can be taken for kilograms."""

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
    """One weight in doubt puts the unit of all in doubt."""

    def __init__(self, backgrounds: Backgrounds) -> None:
        self._backgrounds = cache(backgrounds)
        self._if_american: FileRefusedError | None = None
        self.are_assumed = False

    def check(self, chunk: Chunk) -> bool:
        """Return whether later rows need a look."""
        readers = [each for each in chunk.section.readers if each.may_lack_a_weight_unit]
        for reader in readers:
            for line, cells in chunk.records:
                try:
                    if number := reader.weight_with_no_unit(cells):
                        self._see(number, reader.owner(cells), line, reader)
                except UnitInDoubtError as error:
                    raise _refusal(line, str(error), reader) from None
                except RowError:
                    continue
        return bool(readers)

    def check_month_first(self) -> None:
        """Refuse a file with the month first whose weights could be in pounds."""
        if self._if_american:
            raise self._if_american

    def _see(self, number: float, patient: str, line: int, reader: RowReader) -> None:
        self.are_assumed = True
        background = self._backgrounds(patient)
        if last := background.last_weight_kg:
            sizes = SIZES[WEIGHT]
            unit = min(_UNITS, key=lambda name: abs(number * sizes[_UNITS[name]] - last))
            if unit != "kilograms":
                raise UnitInDoubtError(f"by the patient's last weight, this one is in {unit}")
        elif number >= _LIGHTEST_IN_POUNDS:
            doubt = f"weight {number:g} could be in kilograms or pounds"
            if background.may_weigh_in_pounds:
                raise UnitInDoubtError(doubt)
            if reader.header.is_in_english:
                self._if_american = self._if_american or _refusal(line, doubt, reader)


def _refusal(line: int, doubt: str, reader: RowReader) -> FileRefusedError:
    fix = "add a unit column"
    if column := reader.columns.get(WEIGHT):
        fix = f"give --column {WEIGHT}={shown(column.header)}, or weight_lb or weight_st"
    return FileRefusedError(f"line {line}: {doubt}; {fix}")
