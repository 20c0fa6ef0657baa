"""This module reads Apple Health's export.xml as a stream, since it may hold many gigabytes.

Each Record element is one value. A Correlation element pairs the two Records of a blood pressure.

Each value is handed to a Joiner, which sorts them on disk, and the values of one instant are then
joined into one reading.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from typing import IO
from xml.parsers import expat

from patients.formats import ceilings
from patients.formats.annotations import MARK, NOTE, annotation_named, is_marked, joined_notes
from patients.formats.blocks import RowBlock
from patients.formats.joining import Joiner, join
from patients.formats.oximeters import OximeterSamples
from patients.formats.rows import FileRefusedError, Parsed, Refusal, Row, Skipped, clean_note
from patients.formats.text import marked_encoding, text_blocks
from patients.formats.times.parsing import parse_time
from patients.formats.units import spoken_name, unit_name
from patients.formats.values import parse_value
from patients.measures import TABLE, Values
from patients.refusals import RowError

ROOT = "<HealthData"

_MEASURES = {f"HKQuantityTypeIdentifier{m.codes.apple_health}": name for name, m in TABLE.items()}
_PRESSURE = "HKCorrelationTypeIdentifierBloodPressure"
# iOS has written control characters, and these elements with an attribute twice. Neither is XML.
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r"))
_WORKOUT_STATISTICS = re.compile(r"<WorkoutStatistics [^<>\n]*/>")
_OTHER_KIND = "a kind of record that is not kept"


@dataclass
class _Element:
    """An _Element is a Record or Correlation whose end tag has not been reached yet."""

    line: int
    depth: int
    attributes: dict[str, str]
    typed: bool = False
    irregular: bool = False
    note: str = ""

    def see_metadata(self, key: str, value: str) -> None:
        """Note whether a metadata entry says "typed in", or holds an irregular-beat mark or a note.

        Apple has no key for a mark or a note, so apps name their own.
        """
        if key == "HKWasUserEntered":
            self.typed = value == "1"
        elif annotation_named(key) == MARK:
            self.irregular |= is_marked(value)
        elif annotation_named(key) == NOTE:
            self.note = clean_note(joined_notes([self.note, value]))

    def annotated(self, row: Row) -> Row:
        """Return the row with what this element's metadata says of it."""
        if not (self.typed or self.irregular or self.note):
            return row
        return replace(
            row,
            entry="typed" if self.typed else row.entry,
            irregular=row.irregular or self.irregular,
            note=joined_notes([row.note, self.note]),
        )


class AppleExport:
    """An AppleExport is an opened export, which yields its readings when iterated.

    Opening it reads the whole file into `joiner`, so that a broken file stores nothing.
    """

    def __init__(self, file: IO[bytes], joiner: Joiner, *, patient: str) -> None:
        self._joiner, self._patient = joiner, patient
        self.notes: list[str] = []
        self._units: set[str] = set()
        self._refusals: list[Refusal] = []
        self._skipped: Counter[str] = Counter()
        # The Records and Correlations that have begun and not ended, outermost first.
        self._open: list[_Element] = []
        # The Records read so far inside the open Correlation.
        self._paired: list[Row] = []
        self._depth = self._lines_above = 0
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        encoding = marked_encoding(file.read(4)) or "utf-8"
        self._parse(text_blocks(file, encoding))
        self.layout = {
            "format": "Apple Health export",
            "encoding": encoding,
            "units": ", ".join(sorted(self._units)) or "none",
        }

    def __iter__(self) -> Iterator[Parsed | RowBlock]:
        yield from self._refusals
        for reason, count in self._skipped.items():
            yield Skipped(0, reason, count)
        yield from self._joiner.drop_pulses_without_a_pressure()
        yield from self._joiner.watch_samples()
        with closing(Joiner()) as held_back:
            # An oximeter's app may write its whole stream to Apple Health.
            oximeter = OximeterSamples(held_back)
            for parts in self._joiner.moments():
                yield from oximeter.hold_back(join(_once_each(parts)))
            yield from oximeter.thinned()

    def _parse(self, blocks: Iterator[str]) -> None:
        """Feed the text to the XML parser, without the parts that iOS is known to write wrongly."""
        # Starting at the root leaves out the document type: some versions of iOS break it, and
        # without one no entity can be declared.
        above, root, rest = "".join(itertools.islice(blocks, 4)).partition(ROOT)
        self._lines_above = above.count("\n")
        unfinished, unparsed_characters = "", 0
        try:
            for block in itertools.chain([root + rest], blocks):
                # Parse up to the last ">" only, so that no tag is cut in two before it is mended.
                whole, end, unfinished = (unfinished + block).rpartition(">")
                before = self._parser.CurrentByteIndex
                mended = (
                    _WORKOUT_STATISTICS.sub("", whole + end).encode().translate(None, _CONTROLS)
                )
                self._parser.Parse(mended, False)
                # Count the text fed in since the parser last advanced, to notice an endless tag.
                unparsed_characters = (
                    unparsed_characters + len(block)
                    if self._parser.CurrentByteIndex == before
                    else 0
                )
                if unparsed_characters > ceilings.MAX_XML_TAG_CHARACTERS:
                    raise FileRefusedError(
                        f"line {self._line}: a tag is longer than "
                        f"{ceilings.MAX_XML_TAG_CHARACTERS:,} characters"
                    )
            self._parser.Parse(unfinished, True)
        except expat.ExpatError as error:
            raise FileRefusedError(
                f"line {error.lineno + self._lines_above}: the XML is broken or cut short "
                f"({expat.ErrorString(error.code)}); export it again"
            ) from None

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._lines_above

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        """Handle a start tag: open a Record or Correlation, or take in a metadata entry."""
        self._depth += 1
        if self._depth > ceilings.MAX_NESTING:
            ceilings.check_nesting(self._depth, self._line)
        if name in ("Record", "Correlation"):
            kind = attributes.get("type")
            if kind in _MEASURES or kind == _PRESSURE:
                self._open.append(_Element(self._line, self._depth, attributes))
            else:
                self._skipped[_OTHER_KIND] += 1
        elif self._open and "key" in attributes:
            self._open[-1].see_metadata(attributes["key"], attributes.get("value", ""))

    def _end(self, name: str) -> None:
        """Handle an end tag. If it closes a Record or Correlation, pass on its values."""
        self._depth -= 1
        if not self._open or self._open[-1].depth <= self._depth:
            return
        element = self._open.pop()
        if element.attributes["type"] == _PRESSURE:
            parts, self._paired = self._paired, []
            for row in join(parts):
                if isinstance(row, Row):
                    self._joiner.add(element.annotated(row))
                elif isinstance(row, Refusal):
                    self._refusals.append(row)
            return
        part = self._row(element)
        if part and self._open:
            self._paired.append(part)
        elif part:
            source = (element.attributes.get(key, "") for key in ("sourceName", "device"))
            self._joiner.add(part, source=" ".join(source))

    def _row(self, element: _Element) -> Row | None:
        """Return a Record as a row with one value, or None after noting why it gives none."""
        attributes = element.attributes
        measure, unit = _MEASURES[attributes["type"]], attributes.get("unit", "")
        try:
            value = _parse_value(measure, attributes.get("value", ""), unit)
            measured_at = _parse_time(attributes.get("startDate", ""))
        except RowError as error:
            self._refusals.append(Refusal(element.line, str(error)))
            if len(self._refusals) > ceilings.MAX_HELD_REFUSALS:
                raise ceilings.too_many_refusals(self._refusals[0]) from None
            return None
        if value is None:
            self._skipped[Skipped(0).reason] += 1
            return None
        self._units.add(f"{spoken_name(measure)} in {unit[:20]}")
        entry = "device" if "device" in attributes else "unknown"
        values = Values(**{measure: value})
        return element.annotated(Row(element.line, self._patient, measured_at, values, entry))


@lru_cache(maxsize=256)
def _parse_value(measure: str, text: str, unit: str) -> float | None:
    if not unit_name(unit):
        raise RowError(f"{measure} has no unit")
    return parse_value(measure, text, unit_name(unit))


def _parse_time(text: str) -> datetime:
    # Without its last space Apple's "2026-03-04 08:30:00 +0100" is ISO 8601, which reads quickly.
    is_usual = len(text) == 25 and text[19] == " " and text[20] in "+-"
    return parse_time(f"{text[:19]}{text[20:23]}:{text[23:]}" if is_usual else text)


def _once_each(parts: list[Row]) -> list[Row]:
    """Return the rows of one instant without repeats.

    Each pressure is in the file twice: paired in a Correlation, and as two single Records. The
    pairs are kept.
    """
    pairs = [part for part in parts if part.values.systolic and part.values.diastolic]
    paired = {Values(systolic=pair.values.systolic) for pair in pairs}
    paired |= {Values(diastolic=pair.values.diastolic) for pair in pairs}
    return pairs + [
        part
        for part in parts
        if part.values not in paired and not (part.values.systolic and part.values.diastolic)
    ]
