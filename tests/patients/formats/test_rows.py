from dataclasses import replace

import pytest

from patients.formats.blocks import RowBlock
from patients.formats.rows import Row
from patients.measures import Values
from tests.patients.formats.reading import at

ROW = Row(1, "ada", at("2026-03-04T08:00"), Values(150, 92))


@pytest.mark.parametrize(
    ("sent", "kept"),
    [
        ("  dizzy\r\nsince noon\t", "dizzy\nsince noon"),
        ("a\0b\ud83dc\x1b 🙂", "abc 🙂"),
        ("x" * 2000, "x" * 2000),
        ("x" * 2001, "x" * 1999 + "…"),
    ],
    ids=["trimmed", "not text", "longest", "too long"],
)
def test_a_note_is_made_fit_to_store(sent, kept):
    assert replace(ROW, note=sent).note == kept


def test_a_block_carries_marks_and_notes_and_needs_neither():
    marked = replace(ROW, irregular=True, note="dizzy")
    full = RowBlock.of([marked])
    bare = RowBlock(*list(vars(full).values())[:6])
    assert list(RowBlock.joined([bare, RowBlock.of([]), full]).rows()) == [ROW, marked]
