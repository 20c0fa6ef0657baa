"""Record which revision of a flag each user was last shown.

A review that names no revision is checked against this, so that it cannot hide a worsening that
its reviewer never saw.

A flag's revision is a counter that grows each time the flag gets worse.
"""

from collections.abc import Iterable

from django.contrib.auth.models import User
from django.db import connection
from django.db.models import QuerySet

from patients.db import backlog
from patients.db.prepared import prepared
from patients.db.write_lock import unless_busy
from patients.models import Flag, Sighting


def record(user: User, flags: Iterable[Flag]) -> None:
    """Record that the user sees these flags. Pass the very objects that are being shown."""
    shown = {flag.pk: flag.revision for flag in flags if flag.is_live}
    known = dict(_recorded_revisions(user.pk, list(shown)))
    unrecorded = [
        {"flag": key, "user": user.pk, "revision": revision}
        for key, revision in sorted(shown.items())
        if revision > known.get(key, 0)
    ]
    if not unrecorded:
        return
    # Showing a page must not wait for SQLite's writer. If that is busy, the backlog takes them.
    with unless_busy(), connection.cursor() as cursor:
        cursor.executemany(backlog.STATEMENTS["sighting"], unrecorded)
        return
    backlog.add("sighting", unrecorded)


@prepared
def _recorded_revisions(user: int, flags: list[int]) -> QuerySet[Sighting, tuple[int, int]]:
    return Sighting.objects.filter(user=user, flag__in=flags).values_list("flag", "revision")


def as_last_seen(flag: Flag, user: User) -> Flag:
    """Set `flag.revision` to the last that the user was shown, or else to the first."""
    backlog.catch_up()
    flag.revision = flag.sightings.filter(user=user).values_list("revision", flat=True).first() or 1
    return flag
