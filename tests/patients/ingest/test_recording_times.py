import io

import pytest

from patients.formats.recordings.reader import read_recordings
from patients.ingest.samples import store_recordings
from patients.models import Recording
from tests.clinic import NOW
from tests.patients.formats.reading import at

pytestmark = pytest.mark.usefixtures("clinic")


@pytest.mark.parametrize("stray", ["1970-01-01", "2000-01-01", "2036-02-07"])
def test_a_sample_from_an_unset_clock_costs_only_itself(stray):
    text = f"measured_at,temp\n{stray}T00:00Z,37\n2026-03-15T08:00Z,40\n2026-03-15T08:01Z,40.2"
    file = read_recordings(io.BytesIO(text.encode()), patient="ada")

    (problem,) = store_recordings(file, now=NOW, team="north").problems

    assert f"1 of the samples, the first dated {stray}" in problem
    stored = Recording.objects.get()
    assert (stored.start, stored.arrays()["seconds"].tolist()) == (at("2026-03-15T08:00Z"), [0, 60])
