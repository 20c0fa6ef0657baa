"""Erasure finds what a patient left in other records, and takes nothing that is another's."""

import io
import random
import unicodedata
from datetime import timedelta

import pytest
from django.apps import apps
from django.db import connection

from forecasting.curation.merging import merge_patients
from forecasting.curation.privacy import erase_patient, patient_record
from patients.curation import corrections
from patients.curation.mentions import NameFinder
from patients.curation.misfiled import find_misfiled
from patients.curation.telephone import take_reading
from patients.curation.traces import what_remains
from patients.formats.rows import Row
from patients.imports import ImportOptions, import_file
from patients.measures import Values
from patients.models import Flag, Import, Patient, Reading
from tests.clinic import NOW, because, live_flags, measure, night

pytestmark = pytest.mark.usefixtures("clinic")

NAME = "Zoë Quillfeather"
# Her surname, a word of each of her notes and of each reason, and her urgent pressure.
SECRETS = ("quillfeather", "marmalade", "misfiling", "227/")


def named(identifier):
    return Patient.objects.named(identifier).get()


@pytest.fixture
def people():
    for identifier, systolic in (("zoe", 111), ("bob", 112), ("cat", 113)):
        measure(identifier, [systolic] * 3, hour=20)
    Patient.objects.filter(identifier="zoe").update(name=NAME)


def upload(to, *, name="Zoe Quillfeather omron.csv", week=0):
    """Four readings, the newest of which is urgent. Two have a note."""
    values = [
        (227, 117, "dizzy after marmalade"),
        (131, 81, ""),
        (132, 82, "marmalade"),
        (133, 83, ""),
    ]
    lines = [
        f"{NOW - timedelta(7 * week + day, hours=2):%Y-%m-%d %H:%M},{systolic},{diastolic},{note}"
        for day, (systolic, diastolic, note) in enumerate(values)
    ]
    file = io.BytesIO("\n".join(["measured_at,systolic,diastolic,note", *lines]).encode())
    record = import_file(file, name=name, options=ImportOptions(patient=to), now=NOW)
    assert record.status == "stored"
    return record


def undo(record):
    corrections.undo_import(record, because("a misfiling: this is Zoe Quillfeather's file"))


def move(readings, to):
    corrections.move_in_steps(readings, named(to), because("a misfiling"))


def hers(holder=None):
    readings = Reading.objects.active().filter(systolic__gt=120)
    return readings.filter(patient=named(holder)) if holder else readings


def correct(reading):
    row = Row(1, reading.patient.identifier, reading.measured_at, Values(reading.systolic + 1, 90))
    corrections.correct(reading, row, because("a slip"))


def erase(identifier="zoe"):
    erase_patient(named(identifier), by=because().by)


def tables_with_a_secret():
    """Search every column of every table, as the database has it."""
    found = set()
    tables = {model._meta.db_table for model in apps.get_models(include_auto_created=True)}
    with connection.cursor() as cursor:
        for table in tables:
            cursor.execute(f'SELECT * FROM "{table}"')
            cells = [
                bytes(c) if isinstance(c, memoryview) else c for r in cursor.fetchall() for c in r
            ]
            found.update((table, secret) for secret in SECRETS if secret in repr(cells).lower())
    return found


def assert_only_the_others_are_left():
    assert tables_with_a_secret() == set()
    left = Reading.objects.values_list("patient__identifier", "systolic", "state")
    assert sorted(left) == [("bob", 112, "active")] * 3 + [("cat", 113, "active")] * 3
    assert live_flags().keys() <= {"silent"}


@pytest.mark.parametrize(
    "name", ["Zoe Quillfeather omron.csv", "QUILLFEATHER_ZOË.csv", "omron.csv"]
)
@pytest.mark.parametrize("zone", ["UTC", "Europe/Athens"])
def test_a_file_that_went_to_the_wrong_patient_first_is_erased_there_too(people, name, zone):
    Patient.objects.filter(identifier="bob").update(time_zone=zone)
    undo(upload("bob", name=name))
    upload("zoe", name=name)
    assert "marmalade" in repr(patient_record(named("bob")))
    assert {"patients_reading", "patients_flag"} <= {table for table, _ in tables_with_a_secret()}

    erase()

    assert_only_the_others_are_left()
    assert set(Import.objects.values_list("name", flat=True)) == {"(erased)"}
    assert "marmalade" not in repr(patient_record(named("bob")))


def test_a_file_with_her_name_that_was_only_undone_is_erased(people):
    undo(upload("bob"))
    erase()
    assert_only_the_others_are_left()


def test_readings_that_were_excluded_and_uploaded_again_are_erased(people):
    upload("bob", name="omron.csv")
    corrections.exclude(hers("bob"), because("a misfiling"))
    upload("zoe", name="omron.csv")
    erase()
    assert_only_the_others_are_left()


def test_a_reading_that_its_sender_sent_for_another_first_is_erased(people, api):
    row = {"measured_at": "2026-03-16T05:00Z", "systolic": 227, "diastolic": 117, "external_id": 1}
    api.post("/api/v1/patients/bob/readings/", [row])
    api.post("/api/v1/patients/zoe/readings/", [row | {"version": 2}])
    assert named("bob").readings.get(systolic=227).state == "withdrawn"
    erase()
    assert_only_the_others_are_left()


def test_a_reading_that_passed_through_an_erased_record_is_still_traced(people):
    upload("bob", name="omron.csv")
    move(hers("bob"), "cat")
    move(hers("cat"), "zoe")
    erase("cat")
    assert named("bob").readings.filter(state="moved").count() == 4
    assert hers("zoe").count() == 4
    erase()
    assert (tables_with_a_secret(), Reading.objects.count()) == (set(), 3)


def test_a_reading_that_was_moved_to_her_and_back_stays_without_the_reasons(people):
    upload("bob", name="omron.csv")
    move(hers("bob"), "zoe")
    move(hers("zoe"), "bob")
    erase()
    assert (hers("bob").count(), live_flags(named("bob"))["severe_high"].status) == (4, "open")
    assert "misfiling" not in {secret for _, secret in tables_with_a_secret()}


def test_erasing_the_wrong_patient_leaves_the_right_ones_readings(people):
    undo(upload("bob", name="omron.csv"))
    record = upload("zoe", name="omron.csv")
    corrections.exclude(hers("zoe").exclude(systolic=227), because())
    erase("bob")
    assert Reading.objects.filter(imported_by=record).count() == 4
    assert Import.objects.get(pk=record.pk).name == "omron.csv"


def test_a_namesakes_file_and_a_reading_that_is_equal_by_chance_stay(people):
    Patient.objects.filter(identifier="bob").update(name=NAME)
    undo(record := upload("bob"))
    measure("cat", [111], hour=20)
    corrections.exclude(named("cat").readings.filter(systolic=111), because())
    others = set(Reading.objects.exclude(patient=named("zoe")))
    erase()
    assert set(Reading.objects.all()) == others
    assert Import.objects.get(pk=record.pk).name == "Zoe Quillfeather omron.csv"


def test_what_still_counts_for_another_or_was_written_by_a_clinician_is_listed(people, api):
    record = upload("bob")
    upload("zoe")
    event = {"kind": "note", "day": "2026-03-15", "text": "Shares a cuff with Zoe Quillfeather"}
    api.post("/api/v1/patients/cat/events/", event)
    zoe = named("zoe")

    remaining = [
        (str(who), what) for who, what in what_remains(zoe, find_misfiled(zoe), because().by)
    ]

    assert remaining == [
        ("bob", "readings with the same time and values as this patient's: 2"),
        ("bob", f"readings that still count, from {record}, whose file bears this name: 4"),
        ("cat", "events that mention this name: 1"),
    ]
    erase()
    assert hers("bob").count() == 4
    assert Import.objects.get(pk=record.pk).name == "(erased) omron.csv"


def test_a_flag_that_also_rests_on_the_others_own_reading_keeps_that(people):
    measure("bob", [201], hour=21)
    undo(upload("bob"))
    upload("zoe")
    erase()
    flag = Flag.objects.get(kind="severe_high")
    assert (flag.status, [each["systolic"] for each in flag.evidence["readings"]]) == (
        "open",
        [201],
    )
    assert "201/" in flag.reason
    assert tables_with_a_secret() == set()


@pytest.mark.parametrize("seed", range(8))
def test_after_any_mix_of_imports_undos_moves_and_merges_no_table_holds_her(people, seed):
    chance, spares = random.Random(seed), iter(range(100))

    def anyone():
        return chance.choice(
            list(Patient.objects.order_by("pk").values_list("identifier", flat=True))
        )

    def some_of_hers():
        keys = sorted(hers().values_list("pk", flat=True))
        return Reading.objects.filter(pk__in=chance.sample(keys, chance.randint(0, len(keys))))

    def an_import():
        name = chance.choice(["Zoe Quillfeather omron.csv", "quillfeather,zoe.csv", "omron.csv"])
        upload(anyone(), name=name, week=chance.randrange(2))

    def an_undo():
        undo(chance.choice(list(Import.objects.order_by("pk"))))

    def a_move():
        move(some_of_hers(), anyone())

    def a_correction():
        for reading in some_of_hers().order_by("pk")[:1]:
            correct(reading)

    def a_merge():
        spare = measure(f"spare-{next(spares)}", [100], hour=21)
        upload(spare.identifier, week=chance.randrange(2))
        spare.readings.filter(systolic=100).delete()
        merge_patients(
            spare, named(chance.choice(["zoe", "bob", "cat"])), because("enrolled twice")
        )

    an_import()
    for _ in range(10):
        chance.choice([an_import, an_import, an_undo, a_move, a_move, a_correction, a_merge])()
    # The steward ends by putting right what still counts for somebody else.
    move(hers(), "zoe")
    for week in (0, 1):
        upload("zoe", week=week)
    if seed == 0:
        night()

    erase()

    assert_only_the_others_are_left()


@pytest.mark.parametrize(
    ("name", "text", "left"),
    [
        ("Zoë O'Brien", "ZoeOBrien_2026.csv", "(erased)_2026.csv"),
        ("Zoë O'Brien", "O\u2019Brien, Zoe (omron).csv", "(erased) (omron).csv"),
        ("Zoë Anne Müller", unicodedata.normalize("NFD", "is Zoë Müller's"), "is (erased)"),
        ("山田太郎", "山田太郎.csv", "(erased).csv"),
        ("Zoë Müller", "Hans Müller.csv", "Hans Müller.csv"),
        ("Ward", "ward-12.csv", "ward-12.csv"),
        ("", "x.csv", "x.csv"),
    ],
)
def test_a_full_name_is_found_however_it_is_written(name, text, left):
    assert NameFinder([name]).remove_from(text) == left


def test_a_telephone_reading_that_was_moved_to_her_leaves_no_event_behind(people):
    for hours_ago, values in ((1, Values(227, 117)), (2, Values(112, 56))):
        row = Row(1, "bob", NOW - timedelta(hours=hours_ago), values)
        take_reading(named("bob"), row, by=because().by, now=NOW)
    move(hers("bob"), "zoe")
    erase()
    assert tables_with_a_secret() == set()
    assert "112/56" in named("bob").events.get().text
