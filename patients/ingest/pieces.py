"""Add samples to one recording, or remove those that an import added.

A recording keeps its newest samples in its own row, and the rest in compressed RecordingPiece rows.
The caller must hold the patient's lock.

Samples are passed as `Arrays`: a dict with "seconds" first and then an array for each feature, such
as the temperature, with NaN where it has no value. `overlaid` merges several of those by time.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from django.db.models import Max, Min

from patients import feed
from patients.arrays import Mask
from patients.db.packing import Arrays, pack
from patients.models import Import, Recording
from patients.models.recordings import RecordingPiece, overlaid

# The size of a piece. It bounds what an append rewrites, and what a read loads beyond its period.
PIECE_SAMPLES = 1024
# Compressing this many arrays takes about a tenth of a second.
_ARRAYS_PACKED_AT_ONCE = 200


@dataclass(frozen=True)
class Addition:
    """An Addition says, for each sample that was sent, what became of it."""

    is_new: Mask
    differs: Mask
    """True where another value is already stored for the same time. The stored one is kept."""


class Packer:
    """A Packer moves the compression of a long recording out of its transaction.

    Compressing can take seconds, which is too long to hold a lock. So the first attempt raises
    NotPackedError, the caller calls `pack_ahead` outside the transaction, and the second attempt
    finds the pieces ready.
    """

    def __init__(self) -> None:
        self._wanted: list[Arrays] = []
        self._ready: dict[bytes, bytes] = {}

    def packed(self, parts: list[Arrays]) -> list[bytes]:
        """Return each part compressed, or raise NotPackedError if that would take too long now."""
        if not self._ready and sum(map(len, parts)) > _ARRAYS_PACKED_AT_ONCE:
            self._wanted = parts
            raise NotPackedError
        if not self._ready:
            return [pack(each) for each in parts]
        # Samples that arrived between the two attempts may have changed a piece.
        return [self._ready.get(_digest(each)) or pack(each) for each in parts]

    def pack_ahead(self) -> None:
        """Compress the parts that the last attempt asked for."""
        self._ready, self._wanted = {_digest(each): pack(each) for each in self._wanted}, []


class NotPackedError(Exception):
    """There is too much to compress inside a transaction. See Packer."""


def add_samples(
    recording: Recording,
    given: Arrays,
    *,
    now: datetime,
    imported_by: Import | None,
    packer: Packer | None = None,
) -> Addition:
    """Store what is new in `given`, which is sorted by its `seconds`."""
    seconds = given["seconds"]
    stored = recording.arrays(seconds[0], seconds[-1]) if recording.pk else {"seconds": seconds[:0]}
    additions, addition = _compare(stored, given)
    if not addition.is_new.any():
        return addition
    recording.last_second = max(seconds[-1], recording.last_second if recording.pk else -np.inf)
    recording.samples += len(np.setdiff1d(additions["seconds"], stored["seconds"]))
    sent_features = [name for name in additions if name != "seconds"]
    recording.features = list(dict.fromkeys([*recording.features, *sent_features]))
    # What is to be written as pieces, each with the import that it came from.
    sealed: list[tuple[Arrays, Import | None]] = []
    in_own_row = [recording.newest()]
    if imported_by:
        # An import's samples get pieces of their own, so that the import can be undone.
        sealed.append((additions, imported_by))
    else:
        in_own_row.append(additions)
    newest = overlaid(in_own_row, recording.features)
    is_full = len(newest["seconds"]) > PIECE_SAMPLES
    if is_full:
        sealed.append((newest, None))
    recording.packed = b"" if is_full or not len(newest["seconds"]) else pack(newest)
    recording.revision += 1
    recording.received_at = now
    recording.save()
    feed.add("recording", [recording])
    parts = [(part, origin) for arrays, origin in sealed for part in _cut(arrays)]
    unpacked = [part for part, _ in parts]
    contents = packer.packed(unpacked) if packer else map(pack, unpacked)
    RecordingPiece.objects.bulk_create(
        RecordingPiece(
            recording=recording,
            first_second=part["seconds"][0],
            last_second=part["seconds"][-1],
            packed=packed,
            imported_by=origin,
        )
        for (part, origin), packed in zip(parts, contents, strict=True)
    )
    return addition


def remove_samples(recording: Recording, imported_by: Import) -> tuple[float, float]:
    """Delete the samples that the import added, and return their first and last second.

    The recording may be left empty.
    """
    pieces = recording.pieces.filter(imported_by=imported_by)
    span = pieces.aggregate(first=Min("first_second"), last=Max("last_second"))
    pieces.delete()
    left = recording.arrays()
    seconds = left.pop("seconds")
    last_second = float(seconds[-1]) if len(seconds) else 0
    if not recording.start:
        # With no start, samples are dated back from the last one's arrival. Keep those dates.
        recording.received_at -= timedelta(seconds=recording.last_second - last_second)
    recording.samples, recording.last_second = len(seconds), last_second
    recording.features = [name for name, values in left.items() if not np.isnan(values).all()]
    recording.revision += 1
    recording.save()
    feed.add("recording", [recording])
    return span["first"], span["last"]


def _compare(stored: Arrays, given: Arrays) -> tuple[Arrays, Addition]:
    """Return the given values that are not stored yet, and what becomes of each given sample."""
    # `places` gives each sample's index among the distinct `seconds`.
    seconds, places = np.unique(given["seconds"], return_inverse=True)
    names = list(given)[1:]
    before = overlaid([stored, {"seconds": seconds}], names)
    among_stored = np.searchsorted(before["seconds"], seconds)
    additions = {"seconds": seconds}
    is_new = ~np.isin(given["seconds"], stored["seconds"])
    differs = np.zeros(len(places), dtype=bool)
    for name in names:
        old, values = before[name][among_stored], given[name]
        fills = np.isnan(old[places]) & ~np.isnan(values)
        new = additions[name] = np.full(len(seconds), np.nan)
        # Of two samples at one time the first wins. NumPy keeps the last write, so write backwards.
        new[places[fills][::-1]] = values[fills][::-1]
        is_new |= fills
        differs |= ~np.isnan(values) & ~np.isclose(np.fmax(old, new)[places], values, rtol=1e-6)
    changed = np.unique(places[is_new])
    # Of several samples at one time, count only the first as new.
    is_new &= np.append(True, np.diff(places) > 0)
    return {name: values[changed] for name, values in additions.items()}, Addition(is_new, differs)


def _cut(arrays: Arrays) -> Iterator[Arrays]:
    """Yield the samples in runs of one piece each."""
    for first in range(0, len(arrays["seconds"]), PIECE_SAMPLES):
        yield {name: values[first : first + PIECE_SAMPLES] for name, values in arrays.items()}


def _digest(part: Arrays) -> bytes:
    """Return a hash of a piece's feature names and values."""
    return hashlib.sha256(
        repr(list(part)).encode() + b"".join(map(np.ndarray.tobytes, part.values()))
    ).digest()
