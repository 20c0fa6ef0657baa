"""Removing an erased patient's traces from other patients' records, and listing those that stay.

Misfiled readings are deleted, together with what flags quoted of them and the reasons that were
typed for setting them aside. A clinician's own notes on another patient are never edited.

"Misfiled" readings are the patient's, but were stored in another record and set aside there.
"Linked" readings are another patient's, but were once moved to or from this one. They stay, and
lose only the reasons for those moves.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from django.contrib.auth.models import User
from django.db.models import Q, QuerySet

from patients import feed
from patients.curation import telephone
from patients.curation.lineage import replacement_chains
from patients.curation.mentions import ERASED, NameFinder
from patients.curation.misfiled import Misfiled, find_misfiled, imports_named_after
from patients.curation.states import SET_ASIDE_NOTE, STANDING
from patients.curation.undoing import SAMPLES_DELETED_NOTE
from patients.db.steps import COST_OF_A_HARD_ROW, step_rows
from patients.flags.lifecycle import change_flag
from patients.ingest.sql import batched
from patients.jobs.runner import Runner
from patients.models import (
    BulkJob,
    Event,
    Flag,
    FlagEvent,
    Patient,
    Reading,
    ReadingChange,
    Recording,
)
from patients.models.locking import lock_owners
from patients.models.readings import REMARKED

_ERASED_SENTENCE = "This rested on another patient's readings, which have been erased."
# These steps in a flag's history repeat the reason that a steward typed.
_QUOTES_A_REASON = Q(note__startswith=SET_ASIDE_NOTE) | Q(note__startswith=SAMPLES_DELETED_NOTE)


def remove_traces(runner: Runner, patient: Patient) -> None:
    """Remove the patient's traces from other records, in steps of the erasure's job.

    Call this before deleting the patient's own readings, by which the misfiled ones are recognised.
    """
    state = runner.job.state
    if "misfiled" not in state:
        found = find_misfiled(patient)
        with runner.step():
            # Link these imports to the patient, so that the erasure later blanks their reports.
            patient.imports.add(*found.imports)
            # Save the keys: after a crash, with some deleted, the rest could not be found again.
            state["misfiled"], state["linked"] = sorted(found.readings), sorted(found.linked)
    size = step_rows(COST_OF_A_HARD_ROW)
    for keys in batched(state["linked"], size):
        with runner.step():
            _forget_moves(keys, patient)
    for keys in batched(state["misfiled"], size):
        with runner.step():
            _delete_readings(keys)
    _remove_name_from_reasons(runner, NameFinder.of(patient))
    del state["misfiled"], state["linked"]


def what_remains(
    patient: Patient, found: Misfiled, user: User
) -> Iterator[tuple[Patient | None, str]]:
    """Yield what an erasure will leave in other records: the record, and what it holds.

    The record is None if it lies outside the user's teams.
    """
    visible = Patient.objects.visible_to(user).exclude(pk=patient.pk)
    for key, count in found.doubtful.items():
        text = f"readings with the same time and values as this patient's: {count:,}"
        yield visible.filter(pk=key).first(), text
    for record in imports_named_after(patient):
        counting = Reading.objects.filter(
            patient__in=record.patients.exclude(pk=patient.pk),
            imported_by=record,
            state__in=STANDING,
        )
        for key, count in Counter(counting.values_list("patient", flat=True)).items():
            text = (
                f"readings that still count, from {record}, whose file bears this name: {count:,}"
            )
            yield visible.filter(pk=key).first(), text

    finder = NameFinder.of(patient)
    # Each entry is a label, the rows to search, their path to the patient, and the text field.
    free_text: list[tuple[str, QuerySet[Any], str, str]] = [
        ("events", Event.with_removed.all(), "patient", "text"),
        ("notes on flags", _typed_steps().exclude(_QUOTES_A_REASON), "flag__patient", "note"),
        ("notes on readings", Reading.objects.filter(REMARKED), "patient", "note"),
        ("recordings", Recording.objects.all(), "patient", "name"),
    ]
    for label, rows, owner, field in free_text:
        candidates = rows.filter(finder.may_be_in(field), **{f"{owner}__in": visible})
        holders: Counter[int] = Counter()
        for key, holder, text in candidates.values_list("pk", owner, field):
            is_deleted = rows.model is Reading and key in found.readings
            if finder.is_in(text) and not is_deleted:
                holders[holder] += 1
        for holder, count in holders.items():
            yield visible.filter(pk=holder).first(), f"{label} that mention this name: {count:,}"


def _forget_moves(keys: Sequence[int], patient: Patient) -> None:
    """Blank the reasons for moving these readings of other patients to or from the patient."""
    readings = Reading.objects.filter(pk__in=keys)
    owners = lock_owners(readings)
    changes = ReadingChange.objects.filter(reading__in=keys)
    moves_in = changes.filter(replaced_by__patient=patient)
    moves_out = ReadingChange.objects.filter(replaced_by__in=keys, reading__patient=patient)
    reasons = {
        *moves_in.values_list("reason", flat=True),
        *moves_out.values_list("reason", flat=True),
    }
    changes.filter(reason__in=reasons).update(reason=ERASED)
    for flag in _flags_that_quote(keys, owners):
        _forget_reasons(flag, reasons)
    # If a reading was moved to the patient and then on to somebody else, link it straight to that
    # later copy. Otherwise the chain would break when the patient's copy is deleted.
    for key, chain in replacement_chains(keys).items():
        beyond = [link.key for link in chain[1:] if link.patient != patient.pk]
        if beyond and chain[1].patient == patient.pk:
            changes.filter(reading=key, replaced_by=chain[1].key).update(replaced_by=beyond[0])


def _delete_readings(keys: Sequence[int]) -> None:
    # One may have been restored since it was found, and then it stays.
    chosen = Reading.objects.filter(pk__in=keys).exclude(state__in=STANDING)
    owners = lock_owners(chosen)
    readings = chosen.in_bulk()
    changes = ReadingChange.objects.filter(reading__in=readings)
    reasons = set(changes.values_list("reason", flat=True))
    for flag in _flags_that_quote(readings, owners):
        _forget_reasons(flag, reasons)
        _forget_readings(flag, [readings[key] for key in _quoted_by(flag) & readings.keys()])
    _delete_telephone_events(readings, owners)
    feed.add_readings(readings.values())
    chosen.only("pk").delete()


def _delete_telephone_events(
    readings: Mapping[int, Reading], owners: Mapping[int, Patient]
) -> None:
    """Delete the event that quotes each of these readings that was taken by telephone."""
    typed = [each for each in readings.values() if each.source == Reading.Source.ADMIN]
    for owner in {each.patient_id for each in typed}:
        instants = {each.received_at for each in typed}
        events = Event.with_removed.filter(patient=owner, recorded_at__in=instants)
        quoted = telephone.readings_of(owners[owner], events)
        theirs = events.filter(pk__in=[key for key in quoted if quoted[key].pk in readings])
        feed.add("event", theirs)
        theirs.delete()


def _flags_that_quote(readings: Collection[int], owners: Collection[int]) -> list[Flag]:
    flags = Flag.objects.filter(patient__in=owners)
    return [flag for flag in flags if not _quoted_by(flag).isdisjoint(readings)]


def _quoted_by(flag: Flag) -> set[int]:
    """Return the keys of the readings that are on the flag, or were taken off it."""
    return {each["id"] for each in (*flag.flagged_readings, *flag.repeats)} | {*flag.set_aside_ids}


def _forget_reasons(flag: Flag, reasons: Collection[str]) -> None:
    for step in flag.history.filter(_QUOTES_A_REASON):
        what_happened, _, reason = step.note.partition(": ")
        if reason in reasons:
            step.note = f"{what_happened}: {ERASED}"
            step.save(update_fields=["note"])


def _forget_readings(flag: Flag, readings: Sequence[Reading]) -> None:
    """Take the readings out of the flag's evidence, and blank each sentence that quotes one."""
    keys = {reading.pk for reading in readings}
    evidence = dict(flag.evidence)
    for name in evidence.keys() & {"readings", "repeats"}:
        evidence[name] = [each for each in evidence[name] if each.get("id") not in keys]
    if "set_aside" in evidence:
        evidence["set_aside"] = [key for key in evidence["set_aside"] if key not in keys]

    # A sentence quotes a reading if it has the start of its note, or its pressure, as in "150/".
    quotes = {reading.note[:20] for reading in readings if reading.note}
    quotes.update(f"{each.systolic:.0f}/" for each in readings if each.systolic)
    rested_on_them_alone = not evidence.get("readings")

    def is_theirs(sentence: str) -> bool:
        return rested_on_them_alone or any(quote in sentence for quote in quotes)

    # A live flag keeps its sentence, which a clinician still needs. It was rewritten without these
    # readings when they were set aside.
    is_blanked = not flag.is_live and is_theirs(flag.reason)
    change_flag(
        flag, {"evidence": evidence, "reason": _ERASED_SENTENCE if is_blanked else flag.reason}
    )
    for step in flag.history.filter(by=None).exclude(_QUOTES_A_REASON).exclude(note=""):
        if is_theirs(step.note):
            step.note = _ERASED_SENTENCE
            step.save(update_fields=["note"])


def _remove_name_from_reasons(runner: Runner, finder: NameFinder) -> None:
    """Remove the name from every reason that was typed for setting readings aside."""
    typed_reasons: list[tuple[QuerySet[Any], str]] = [
        (ReadingChange.objects.all(), "reason"),
        (_typed_steps().filter(_QUOTES_A_REASON), "note"),
    ]
    for rows, field in typed_reasons:
        # One reason is often given for thousands of readings, so each is looked at once.
        texts = rows.order_by().values_list(field, flat=True).distinct()
        for text in filter(finder.is_in, list(texts)):
            same = list(rows.filter(**{field: text}).values_list("pk", flat=True))
            for keys in batched(same, step_rows()):
                with runner.step():
                    rows.filter(pk__in=keys).update(**{field: finder.remove_from(text)})
    with runner.step():
        others = BulkJob.objects.unfinished().exclude(pk=runner.job.pk)
        for job in others.filter(state__has_key="reason").select_for_update(skip_locked=True):
            if finder.is_in(job.state["reason"]):
                job.state["reason"] = finder.remove_from(job.state["reason"])
                job.save(update_fields=["state"])


def _typed_steps() -> QuerySet[FlagEvent]:
    """Return the entries in flags' histories that a person made, rather than the program."""
    return FlagEvent.objects.exclude(by=None)
