"""Adding samples to one recording, and taking an import's out again. Callers hold the lock."""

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

# An append rewrites at most this many samples, and a read takes at most so many more at each end.
PIECE_SAMPLES = 1024
# About a tenth of a second.
_ARRAYS_PACKED_AT_ONCE = 200


@dataclass(frozen=True)
class Addition:
    is_new: Mask
    differs: Mask
    """From the sample that is stored for the same time, and stays."""


class Packer:
    """Packing a long recording takes seconds, which no transaction may. So its first try raises
    NotPackedError, the caller has it `pack_ahead`, and the second finds the pieces ready."""

    def __init__(self) -> None:
        self._wanted: list[Arrays] = []
        self._ready: dict[bytes, bytes] = {}

    def packed(self, parts: list[Arrays]) -> list[bytes]:
        if not self._ready and sum(map(len, parts)) > _ARRAYS_PACKED_AT_ONCE:
            self._wanted = parts
            raise NotPackedError
        # Samples that have come between the tries may have changed a piece.
        return [(self._ready and self._ready.get(_digest(each))) or pack(each) for each in parts]

    def pack_ahead(self) -> None:
        self._ready, self._wanted = {_digest(each): pack(each) for each in self._wanted}, []


class NotPackedError(Exception):
    pass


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
    news, addition = _compare(stored, given)
    if not addition.is_new.any():
        return addition
    recording.last_second = max(seconds[-1], recording.last_second if recording.pk else -np.inf)
    recording.samples += len(np.setdiff1d(news["seconds"], stored["seconds"]))
    recording.features = list(dict.fromkeys([*recording.features, *list(news)[1:]]))
    # An import's samples lie apart, so that it can be undone.
    sealed: list[tuple[Arrays, Import | None]] = [(news, imported_by)] if imported_by else []
    newest = overlaid([recording.newest(), *[news] * (not imported_by)], recording.features)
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
    """Delete those that the import added, and return their first and last second.
    The recording may be left with none."""
    pieces = recording.pieces.filter(imported_by=imported_by)
    span = pieces.aggregate(first=Min("first_second"), last=Max("last_second"))
    pieces.delete()
    left = recording.arrays()
    seconds = left.pop("seconds")
    last_second = float(seconds[-1]) if len(seconds) else 0
    if not recording.start:
        # Its samples are dated by the last one's arrival, and must not become younger.
        recording.received_at -= timedelta(seconds=recording.last_second - last_second)
    recording.samples, recording.last_second = len(seconds), last_second
    recording.features = [name for name, values in left.items() if not np.isnan(values).all()]
    recording.revision += 1
    recording.save()
    feed.add("recording", [recording])
    return span["first"], span["last"]


def _compare(stored: Arrays, given: Arrays) -> tuple[Arrays, Addition]:
    """The given values that are not stored yet, and what each given sample comes to."""
    seconds, places = np.unique(given["seconds"], return_inverse=True)
    names = list(given)[1:]
    before = overlaid([stored, {"seconds": seconds}], names)
    among_stored = np.searchsorted(before["seconds"], seconds)
    news = {"seconds": seconds}
    is_new = ~np.isin(given["seconds"], stored["seconds"])
    differs = np.zeros(len(places), dtype=bool)
    for name in names:
        old, values = before[name][among_stored], given[name]
        fills = np.isnan(old[places]) & ~np.isnan(values)
        new = news[name] = np.full(len(seconds), np.nan)
        # Backwards, so that of two samples at one time the first is written last.
        new[places[fills][::-1]] = values[fills][::-1]
        is_new |= fills
        differs |= ~np.isnan(values) & ~np.isclose(np.fmax(old, new)[places], values, rtol=1e-6)
    changed = np.unique(places[is_new])
    is_new &= np.append(True, np.diff(places) > 0)
    return {name: values[changed] for name, values in news.items()}, Addition(is_new, differs)


def _cut(arrays: Arrays) -> Iterator[Arrays]:
    for first in range(0, len(arrays["seconds"]), PIECE_SAMPLES):
        yield {name: values[first : first + PIECE_SAMPLES] for name, values in arrays.items()}


def _digest(part: Arrays) -> bytes:
    return hashlib.sha256(
        repr(list(part)).encode() + b"".join(map(np.ndarray.tobytes, part.values()))
    ).digest()
