from dataclasses import replace
from datetime import timedelta

import pytest

from patients.formats.rows import Row, Version
from patients.measures import Values
from patients.models import DailySeries, Flag, Reading
from tests.clinic import NOW, command, store

ROW = Row(1, "ada", NOW - timedelta(hours=2), Values(190, 100, 70))
REMARKED = replace(ROW, irregular=True, note='=dizzy,\n"again"')


@pytest.mark.parametrize("version", [None, Version("x", "final")])
@pytest.mark.parametrize("rows", [[REMARKED], [ROW, REMARKED], [REMARKED, ROW]])
def test_a_reading_keeps_its_mark_and_note_whichever_copy_brings_them(clinic, rows, version):
    for row in rows:
        store([replace(row, version=version)])
    assert Reading.objects.values_list("irregular", "note").get() == (True, REMARKED.note)
    reasons = dict(Flag.objects.values_list("kind", "reason"))
    assert set(reasons) == {"severe_high", "symptom"}
    assert "irregular beat. The patient wrote: “=dizzy, " in reasons["severe_high"]


def test_an_export_reads_back_whole(clinic, tmp_path):
    store([replace(REMARKED, values=Values(150, 92, spo2=96))])
    file = tmp_path / "readings.csv"
    file.write_text(command("export", "readings")[1].replace("ada", "bob"))
    command("import_readings", file, "--team", "north")
    ada, bob = Reading.objects.order_by("pk").values_list("systolic", "spo2", "irregular", "note")
    assert ada == bob == (150, 96, True, REMARKED.note)


def test_a_row_whose_saturation_was_not_kept_before_is_not_stored_twice(clinic):
    store([ROW])
    whole = replace(ROW, values=Values(190, 100, 70, spo2=86))
    assert (store([whole]).new, store([whole]).new) == (1, 0)
    assert [each.values for each in Reading.objects.order_by("pk")] == [ROW.values, Values(spo2=86)]
    assert DailySeries.objects.get(measure="spo2").means.tolist() == [86]
    assert set(Flag.objects.values_list("kind", flat=True)) == {"severe_high", "low_oxygen"}
