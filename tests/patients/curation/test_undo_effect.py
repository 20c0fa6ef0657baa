"""Undo's confirmation says what undo then does."""

import io

import pytest
from django.urls import reverse

from patients.curation import corrections
from patients.imports import ImportOptions, import_file
from patients.models import Import, Reading
from patients.security.roles import Role
from tests.clinic import NOW, because, measure
from tests.patients.admin.test_pages import act, log_in
from tests.patients.ingest.versions import FIRST, SECOND, THIRD, WITHDRAWN, send, type_over


def hand_in(text, **options):
    options = ImportOptions(patient="ada", team="north", **options)
    return import_file(io.BytesIO(text.encode()), name="file.csv", options=options, now=NOW)


def counting():
    return set(Reading.objects.active().values_list("pk", flat=True))


def test_a_correction_is_counted_and_what_was_excluded_or_moved_is_not(client, clinic):
    hand_in("date,systolic\n" + "".join(f"2026-03-0{day},12{day}\n" for day in range(1, 6)))
    corrections.exclude(Reading.objects.filter(systolic=121), because())
    type_over(Reading.objects.get(systolic=122), 132)
    corrections.move(Reading.objects.filter(systolic=123), measure("bob", [110]), because())
    steward, before = log_in(client, Role.STEWARD), counting()
    selection = {"action": "undo", "_selected_action": [Import.objects.get().pk]}

    def confirmation():
        return steward.post(reverse("admin:patients_import_changelist"), selection).context["about"]

    effect, went_to, corrected, moved = confirmation()
    assert effect == "file.csv: 3 readings will be set aside, even if sent again since"
    assert went_to == "It went to ada."
    assert corrected.startswith("Staff have corrected 1 of its readings since.")
    assert moved.endswith("still counting there: 1 of its readings.")
    act(steward, "undo", Import.objects.all(), reason="wrong file")
    assert len(before - counting()) == 3


@pytest.mark.parametrize("later", [(), (THIRD,), (WITHDRAWN,)])
@pytest.mark.parametrize("undone", [(SECOND,), (WITHDRAWN,), (SECOND, THIRD)])
@pytest.mark.parametrize("earlier", [(), (FIRST,)])
def test_the_count_holds_among_a_senders_versions(clinic, earlier, undone, later):
    _, record, _ = [resources and send(*resources) for resources in (earlier, undone, later)]
    before, effect = counting(), corrections.undo_effect(record, now=NOW)
    corrections.undo_import(record, because())
    assert effect == (len(before - counting()), len(counting() - before), 0)


def test_samples_are_counted_until_they_are_gone(clinic):
    record = hand_in("seconds,core_temp_c\n0,37\n60,37.1\n", kind="recordings")
    assert corrections.undo_effect(record, now=NOW) == (0, 0, 2)
    corrections.undo_import(record, because())
    assert corrections.undo_effect(record, now=NOW) == (0, 0, 0)
