import numpy as np
import pytest
from django.utils import timezone
from numpy.testing import assert_array_equal

from patients.db.packing import pack, unpack
from patients.formats.recordings.reader import RecordingFile, RecordingSamples
from patients.ingest import pieces, store_recordings
from patients.models import Import, Recording
from patients.models import recordings as stored
from tests.clinic import NOW, measure

pytestmark = pytest.mark.usefixtures("clinic")


def send(seconds, imported_by=None, **features):
    arrays = {name: np.array(values, dtype=float) for name, values in features.items()}
    samples = RecordingSamples("ada", "walk", None, np.array(seconds, dtype=float), arrays)
    file = RecordingFile([samples])
    return store_recordings(file, now=timezone.now(), team="north", imported_by=imported_by)


@pytest.mark.parametrize("packed_at_once", [0, 200])
def test_pieces_of_any_size_order_and_origin_give_what_a_dictionary_would(
    monkeypatch, packed_at_once
):
    monkeypatch.setattr(pieces, "_ARRAYS_PACKED_AT_ONCE", packed_at_once)
    monkeypatch.setattr(pieces, "PIECE_SAMPLES", 7)
    random, expected = np.random.default_rng(3), {}
    for _ in range(40):
        seconds = np.sort(random.integers(0, 30, random.integers(1, 12))) + random.integers(120)
        name, values = random.choice(["a_ms", "b_ms"]).item(), random.integers(0, 2, len(seconds))
        origin = Import.objects.create(started_at=NOW) if random.random() < 0.3 else None
        before = len(expected)
        for second, value in zip(seconds, values, strict=True):
            expected.setdefault((name, second), value)

        receipt = send(seconds, origin, **{name: values})

        assert receipt.report.new == len(expected) - before
        assert receipt.report.refused == sum(values != [expected[name, each] for each in seconds])
    recording = Recording.objects.get()
    times = sorted({second for _, second in expected})
    assert (recording.samples, recording.last_second) == (len(times), times[-1])
    for since, until in ((None, None), (50, None), (33, 77), (999, None)):
        wanted = [each for each in times if (since or 0) <= each <= (until or 999)]
        found = recording.arrays(since, until)
        assert found["seconds"].tolist() == wanted
        for name in ("a_ms", "b_ms"):
            assert_array_equal(found[name], [expected.get((name, each), np.nan) for each in wanted])


def test_a_recording_in_one_value_as_0_2_0_stored_it_opens_and_is_then_appended_to_by_its_tail(
    monkeypatch,
):
    seconds = np.arange(20_000.0)
    Recording.objects.create(
        patient=measure("ada", [120]),
        name="walk",
        kind="beats",
        samples=len(seconds),
        last_second=seconds[-1],
        features=["rr_ms"],
        packed=pack({"seconds": seconds, "rr_ms": seconds + 1}),
        received_at=NOW,
    )
    assert_array_equal(Recording.objects.get().arrays()["rr_ms"], seconds + 1)
    send([20_000], rr_ms=[20_001])
    unpacked = []
    monkeypatch.setattr(
        stored, "unpack", lambda each: unpacked.append(unpack(each)) or unpacked[-1]
    )

    send([20_000, 20_001], rr_ms=[20_001, 20_002])

    assert 0 < sum(len(each["seconds"]) for each in unpacked) <= pieces.PIECE_SAMPLES
    assert_array_equal(Recording.objects.get().arrays()["rr_ms"], np.arange(20_002) + 1)


def test_a_full_recording_refuses_more_and_keeps_what_it_has(monkeypatch):
    monkeypatch.setattr("patients.ingest.samples.MAX_SAMPLES", 3)
    send([0, 1], rr_ms=[800, 810])
    assert "at most 3 samples" in send([2, 3], rr_ms=[820, 830]).problems[0]
    assert Recording.objects.get().arrays()["rr_ms"].tolist() == [800, 810]
