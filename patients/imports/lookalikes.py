"""This module warns when an import enrols a patient whose identifier looks like another's."""

from collections.abc import Collection

from django.contrib.auth.models import User

from patients.models import Patient
from patients.models.search import lookalike_keys
from patients.refusals import quoted

_MOST_LISTED = 10


def lookalike_notes(enrolled: Collection[str], *, team: str | None, by: User | None) -> list[str]:
    """Return a sentence for each newly enrolled identifier that may be a mistyped known one."""
    patients = Patient.objects.visible_to(by) if by else Patient.objects.all()
    lookalikes = patients.lookalikes(enrolled)
    # Those that a dry run enrols are not stored, so they are also compared with each other.
    first_with_key: dict[str, str] = {}
    for identifier in sorted(enrolled):
        for key in lookalike_keys(identifier):
            first = first_with_key.setdefault(key, identifier)
            if first != identifier:
                lookalikes.setdefault(identifier, first)

    # Two new patients who are like each other need one sentence.
    pairs = sorted(
        (new, other)
        for new, other in lookalikes.items()
        if lookalikes.get(other) != new or new > other
    )
    notes = []
    for new, other in pairs[:_MOST_LISTED]:
        # Do not name a patient of another team, since this whole team can read the report.
        is_elsewhere = patients.filter(identifier=other).exclude(team__name=team).exists()
        named = "a patient in another team" if is_elsewhere else f"patient {quoted(other)}"
        notes.append(
            f"The new patient {quoted(new)} has nearly the same identifier as {named}. "
            "If they are one person, correct the identifier or merge the two records."
        )
    if len(pairs) > _MOST_LISTED:
        notes.append(f"The same goes for {len(pairs) - _MOST_LISTED:,} more new patients.")
    return notes
