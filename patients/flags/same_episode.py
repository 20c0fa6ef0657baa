"""Find the flags that are about the same sitting, so that one review deals with them all.

A sitting is the readings that a patient took together. One sitting can raise several flags, such as
a low pressure and a fast pulse. `patients.flags.review` gives them the same review.
"""

from datetime import datetime

from django.contrib.auth.models import User
from django.db.models import F, Q

from patients.models import Flag
from patients.rules import DAILY_RULES, READING_RULES, SITTING_RULES
from patients.rules.evidence import moment_of
from patients.rules.rule import SEVERITIES
from patients.rules.single_readings import is_near


def flags_of_same_episode(flag: Flag, reviewer: User, now: datetime) -> list[Flag]:
    """Return the other flags that a review of `flag` covers.

    Each is no more severe than `flag`, was shown to the reviewer at its current revision, and is
    not assigned to a colleague. All its readings must be within 30 minutes of one of `flag`'s. A
    daily flag goes with a flag on sittings if that rule's `same_episode_as` names it.
    """
    if flag.kind in READING_RULES:
        rule = SITTING_RULES.get(flag.kind)
        kinds = [*READING_RULES, *(rule.same_episode_as if rule else ())]
    else:
        kinds = [kind for kind, each in SITTING_RULES.items() if flag.kind in each.same_episode_as]
    if not kinds:
        return []
    others = Flag.objects.filter(
        Q(owner=None) | Q(owner=reviewer),
        patient=flag.patient_id,
        kind__in=kinds,
        severity__in=SEVERITIES[: SEVERITIES.index(flag.severity) + 1],
        sightings__user=reviewer,
        sightings__revision=F("revision"),
    ).exclude(Q(pk=flag.pk) | Q(status=Flag.Status.RESOLVED))
    times = sorted(map(moment_of, flag.flagged_readings))
    found = []
    for other in others:
        if other.kind in DAILY_RULES or flag.kind in DAILY_RULES:
            is_covered = other.status_at(now) == Flag.Status.OPEN
        else:
            is_covered = all(is_near(moment_of(each), times) for each in other.flagged_readings)
        if is_covered:
            found.append(other)
    # Two fixed limits are separate matters, unless a rule on the whole sitting ties them together.
    is_one_episode = any(each.kind in SITTING_RULES for each in (flag, *found))
    return found if is_one_episode else []
