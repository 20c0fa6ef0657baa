"""FHIR Observations that their sender corrects or withdraws."""

import itertools

import numpy as np
import pytest

from patients.ingest import pipeline
from patients.models import DailySeries, Reading
from tests.clinic import live_flags, measure
from tests.imports.importing import active_systolics, counts, hand_in, ndjson, pressure

pytestmark = pytest.mark.usefixtures("clinic")

FIRST = pressure(120)
SECOND = pressure(130, status="corrected", issued="2026-03-05T08:00:00Z")
THIRD = pressure(140, status="amended", issued="2026-03-06T08:00:00Z")
BACK_TO_FIRST = pressure(120, status="corrected", issued="2026-03-06T08:00:00Z")
WITHDRAWN = pressure(None, None, status="entered-in-error")


def send(*resources, **options):
    return hand_in(ndjson(*resources), **options)


def daily_systolics():
    series = DailySeries.objects.filter(measure="systolic")
    return [mean for each in series for mean in each.means if not np.isnan(mean)]


def test_a_correction_replaces_the_reading_and_says_so():
    send(FIRST)
    assert counts(send(SECOND)) == {"new": 1, "corrected": 1}
    change = Reading.objects.get(systolic=120, state="corrected").changes.get()
    assert change.replaced_by == Reading.objects.active().get()


def test_a_withdrawal_sets_the_reading_aside_and_says_so():
    send(FIRST)
    assert counts(send(WITHDRAWN)) == {"withdrawn": 1}
    assert Reading.objects.get().changes.get().state == "withdrawn"


@pytest.mark.parametrize(
    ("versions", "expected"),
    [
        ([FIRST, SECOND, THIRD], [140]),
        ([FIRST, SECOND, BACK_TO_FIRST], [120]),
        ([FIRST, SECOND, WITHDRAWN], []),
        ([FIRST, pressure(None, None, status="corrected")], []),
        ([pressure(110, status="preliminary"), FIRST], [120]),
        ([pressure(150, meta={"versionId": "10"}), pressure(130, meta={"versionId": "9"})], [150]),
    ],
)
@pytest.mark.parametrize("together", [False, True])
def test_the_order_and_repetition_of_versions_change_nothing(versions, expected, together):
    for order in itertools.permutations(versions):
        Reading.objects.all().delete()
        DailySeries.objects.all().delete()
        for file in [order] if together else [[version] for version in order]:
            send(*file)
        assert counts(send(*order)) == {"known": len(order)}
        assert active_systolics() == daily_systolics() == expected


def test_corrections_that_cannot_be_put_in_order_both_count_and_are_noted():
    record = send(pressure(130, status="corrected"), pressure(190, status="corrected"))
    assert active_systolics() == [130, 190]
    assert "which is the later" in record.notes[0]


def test_withdrawing_a_duplicate_keeps_the_reading():
    send(pressure(120, id="twice"), FIRST, WITHDRAWN | {"id": "twice"})
    assert active_systolics() == [120]


def test_an_id_names_a_reading_of_one_patient_only():
    send(FIRST, WITHDRAWN | {"subject": {"reference": "Patient/bob"}})
    assert active_systolics() == [120]


def test_a_correction_to_an_urgent_value_is_flagged():
    fresh = {"effectiveDateTime": "2026-03-15T08:00:00Z"}
    send(FIRST | fresh)
    send(pressure(200, status="corrected", **fresh))
    assert "severe_high" in live_flags()


def test_a_sender_cannot_restore_what_a_clinician_excluded():
    send(FIRST)
    Reading.objects.update(state="excluded")
    send(BACK_TO_FIRST)
    assert active_systolics() == []


def test_an_undone_version_counts_again_when_sent_again():
    send(FIRST)
    Reading.objects.update(state="undone")
    assert counts(send(FIRST)) == {"new": 1}
    assert active_systolics() == [120]


def test_a_dry_run_counts_versions_across_batches_as_the_import_does(monkeypatch):
    monkeypatch.setattr(pipeline, "BATCH_ROWS", 1)
    versions = [FIRST, pressure(120, id="twin"), SECOND, FIRST, WITHDRAWN, THIRD]
    dry = send(*versions, dry_run=True)
    assert not Reading.objects.exists()
    assert counts(dry) == counts(send(*versions))


def test_the_file_of_one_enrolled_patient_is_not_given_to_another():
    measure("ada", [100])
    assert "'ada'" in send(FIRST, patient="bob").error
