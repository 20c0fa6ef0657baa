from datetime import timedelta

import pytest
from django.utils import timezone

from forecasting.nightly.giving_way import LONGEST_REST_SECONDS, seconds_of_rest
from patients.models import AccessRecord
from patients.security import audit


@pytest.mark.parametrize(
    ("took", "waited", "rest"),
    [(0.8, 0.4, 0.8), (0.8, 0.1, 0), (60, 30, LONGEST_REST_SECONDS)],
    ids=["crowded", "cores to spare", "a long chunk"],
)
def test_a_worker_rests_only_if_it_shared_crowded_cores_with_requests(clinic, took, waited, rest):
    start = timezone.now()
    assert seconds_of_rest(start, took=took, waited=waited) == 0

    audit.record("nurse", AccessRecord.Action.READ, "GET /api/v1/worklist/")
    assert seconds_of_rest(start, took=took, waited=waited) == rest
    assert seconds_of_rest(start + timedelta(hours=1), took=took, waited=waited) == 0
