"""Tracing readings through their corrections and moves.

Correcting or moving a reading sets it aside and stores a replacement, which may be replaced in
turn. `ReadingChange.replaced_by` holds these links.
"""

from collections.abc import Collection
from dataclasses import dataclass

from django.db.models import Q

from patients.ingest.sql import batched
from patients.models import Reading, ReadingChange

REPLACED = (Reading.State.CORRECTED, Reading.State.MOVED)


@dataclass(frozen=True, slots=True)
class Link:
    """A Link is one reading in a chain of replacements."""

    key: int
    patient: int
    state: str
    source: str
    imported_by: int | None


def replacement_chains(readings: Collection[int]) -> dict[int, list[Link]]:
    """Return a chain for each reading: itself, what replaced it, and so on to the newest."""
    links: dict[int, Link] = {}
    successors: dict[int, int | None] = {}
    unread = set(readings)
    while unread:
        for keys in batched(list(unread)):
            rows = Reading.objects.filter(pk__in=keys)
            for row in rows.values_list("pk", "patient", "state", "source", "imported_by"):
                links[row[0]] = Link(*row)
            changes = ReadingChange.objects.filter(reading__in=keys, reading__state__in=REPLACED)
            # A reading's newest change comes last, and so decides.
            successors.update(changes.order_by("pk").values_list("reading", "replaced_by"))
        # Go on with those replacements that have not been loaded yet.
        unread = {successors.get(key) or key for key in unread} - unread - links.keys()

    chains = {}
    for first in links.keys() & set(readings):
        chain = [links[first]]
        successor = links.get(successors.get(first) or 0)
        # Stop at a reading that is in the chain already. A chain can loop if a reading was moved
        # between two records that were later merged.
        while successor and successor not in chain:
            chain.append(successor)
            successor = links.get(successors.get(successor.key) or 0)
        chains[first] = chain
    return chains


def linked_readings(readings: Collection[int]) -> set[int]:
    """Return these readings, and all that replacements link to them in either direction."""
    found, unread = set(readings), set(readings)
    replacements = ReadingChange.objects.exclude(replaced_by=None)
    while unread:
        neighbours: set[int] = set()
        for keys in batched(list(unread)):
            touching = replacements.filter(Q(reading__in=keys) | Q(replaced_by__in=keys))
            for pair in touching.values_list("reading", "replaced_by"):
                neighbours.update(pair)
        unread = neighbours - found
        found |= unread
    return found
