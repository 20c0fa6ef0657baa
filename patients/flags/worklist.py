"""The queries behind the worklist: the patients who need attention, most urgent first.

A "waiting" flag is neither resolved nor snoozed. Each patient's most urgent waiting flag is their
"leading" flag. Callers filter and page the leading flags, and `entries` then loads the other flags
of one page's patients.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from django.db.models import Exists, OuterRef, Q, QuerySet

from patients.db.prepared import prepared
from patients.models import CareTeam, Flag, Patient

ORDER = ("-priority", "id")


@dataclass(frozen=True)
class Entry:
    """An Entry is one row of the worklist: a patient with all their waiting flags."""

    patient: Patient
    flags: list[Flag]
    """Most urgent first."""

    @property
    def severity(self) -> str:
        return self.flags[0].severity

    @property
    def is_new(self) -> bool:
        return any(flag.is_new for flag in self.flags)


def leading_flags(flags: QuerySet[Flag], *, now: datetime) -> QuerySet[Flag]:
    """Return each patient's most urgent flag among `flags` that is neither snoozed nor resolved.

    Paging over these reads an index in order, where grouping by patient would read every flag.
    """
    waiting = waiting_flags(flags, now)
    outranking = waiting.filter(
        Q(priority__gt=OuterRef("priority"))
        | Q(priority=OuterRef("priority"), pk__lt=OuterRef("pk")),
        patient=OuterRef("patient"),
    )
    return waiting.filter(~Exists(outranking)).select_related("patient__team").order_by(*ORDER)


def by_newness(flags: QuerySet[Flag], *, is_new: bool, now: datetime) -> QuerySet[Flag]:
    """Keep the flags of patients with something new or worse, or those of all the others."""
    has_news = Exists(
        waiting_flags(Flag.objects.filter(patient=OuterRef("patient"), is_new=True), now)
    )
    return flags.filter(has_news if is_new else ~has_news)


def needs_clinician(now: datetime) -> Exists:
    """Return a condition: the flag's patient has a waiting flag that needs a clinician.

    Every flag does, except a `silent` one of severity info, which only calls for a reminder.
    """
    own = waiting_flags(Flag.objects.filter(patient=OuterRef("patient")), now)
    return Exists(own.exclude(kind="silent", severity=Flag.Severity.INFO))


def by_need(flags: QuerySet[Flag], need: str, now: datetime) -> QuerySet[Flag]:
    """Keep the flags of the patients who need a "clinician", or only a "reminder"."""
    return flags.filter(needs_clinician(now) if need == "clinician" else ~needs_clinician(now))


def by_owner(flags: QuerySet[Flag], name: str | None) -> QuerySet[Flag]:
    """Keep a user's flags, or nobody's. A flag whose owner has left the team is nobody's."""
    members = CareTeam.members.through.objects.filter(
        careteam=OuterRef("patient__team"), user=OuterRef("owner"), user__is_active=True
    )
    return (
        flags.filter(Exists(members), owner__username=name)
        if name
        else flags.filter(~Exists(members))
    )


def entries(leading: Sequence[Flag], *, now: datetime, in_brief: bool = False) -> list[Entry]:
    """Return an entry for each leading flag's patient.

    Flags that are loaded `in_brief` lack their evidence, which is slow to decode.
    """
    flags = defaultdict(list)
    for flag in _waiting_for([flag.patient_id for flag in leading], now, in_brief):
        flags[flag.patient_id].append(flag)
    # A flag may have been resolved between the two queries.
    still_waiting = [flag for flag in leading if flags[flag.patient_id]]
    return [Entry(flag.patient, flags[flag.patient_id]) for flag in still_waiting]


@prepared
def _waiting_for(patients: list[int], now: datetime, in_brief: bool) -> QuerySet[Flag]:
    theirs = Flag.objects.filter(patient__in=patients)
    if in_brief:
        theirs = theirs.defer("evidence", "excess", "reviewed_excess")
    return waiting_flags(theirs, now).select_related("owner").order_by(*ORDER)


def patients_by_severity(*, now: datetime) -> dict[str, int]:
    """Count the patients on the whole site's worklist by severity, most urgent first."""
    return Counter(leading_flags(Flag.objects.all(), now=now).values_list("severity", flat=True))


def waiting_flags(flags: QuerySet[Flag], now: datetime) -> QuerySet[Flag]:
    """Return the flags that are on the worklist: neither resolved nor snoozed."""
    live = flags.exclude(status=Flag.Status.RESOLVED)
    return live.exclude(Flag.has_status(Flag.Status.SNOOZED, now))
