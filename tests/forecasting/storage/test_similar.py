from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from forecasting.curation.merging import merge_patients
from forecasting.curation.privacy import erase_patient
from forecasting.methods.daily.library import PatternLibrary, choose_lenders
from forecasting.methods.daily.settings import DailySettings
from forecasting.models import HOLDS_COPIES, Donor, Forecast, Run
from forecasting.nightly import plan
from forecasting.nightly.jobs.daily_job import DailyJob
from forecasting.storage import similar
from forecasting.storage.histories import all_histories
from patients.models import Patient
from similarity.measure import likeness
from similarity.windows import shapes_of
from tests.clinic import AS_OF, NOW, because, measure, night, noisy


def test_likeness_is_the_share_of_the_shape_that_is_reproduced():
    shape = np.array([-2.0, 2])
    assert likeness(shape, np.array([shape, shape / 2, 0 * shape, -shape])).tolist() == [
        1,
        0.75,
        0,
        0,
    ]
    assert likeness(0 * shape, np.array([0 * shape, shape])).tolist() == [1, 0]


@pytest.fixture
def ward(clinic):
    """Ada is too new to lend, so all her similar histories are Bob's or Cy's."""
    for seed, (name, days) in enumerate((("ada", 32), ("bob", 100), ("cy", 100))):
        measure(name, noisy(days, seed=seed))
    return {each.identifier: each for each in Patient.objects.all()}


def stored(patient, as_of=AS_OF):
    return patient.forecasts.get(run__as_of=as_of, measure="systolic", method="wmm").similar


@pytest.mark.parametrize("library_windows", [50_000, 10])
def test_references_give_back_what_the_search_found(clinic, monkeypatch, library_windows):
    settings = replace(DailySettings(), library_windows=library_windows)
    monkeypatch.setattr(plan, "DailySettings", lambda: settings)
    for seed in range(3):
        measure(
            str(seed), [None if n % 9 in (3, 4) else x for n, x in enumerate(noisy(150, seed=seed))]
        )
    night()

    histories = list(all_histories("systolic"))
    lenders = choose_lenders(histories, AS_OF, settings)
    found = PatternLibrary(lenders, AS_OF, settings).search(histories, 5)
    for history, owners, shapes in zip(histories, found.owners, found.patterns, strict=True):
        read = stored(Patient.objects.get(pk=history.owner))
        assert [each["owner"] for each in read] == owners.tolist()
        assert [each["shape"] for each in read] == shapes.round(1).tolist()
    assert Donor.objects.filter(measure="systolic").count() == len(lenders)
    assert not Forecast.objects.filter(HOLDS_COPIES).exists()
    assert {len(each) for each in Forecast.objects.values_list("similar", flat=True)} == {0, 5}


def test_how_a_shape_is_cut_from_a_donor_is_part_of_the_format():
    assert shapes_of(np.array([[0.0, 4, 8, 20, 40]]), 3).tolist() == [[-3, 0, 3, 21, 31]]


def test_a_nights_precedents_outlast_changes_to_their_donors(ward):
    night()
    before = stored(ward["ada"])
    assert {each["owner"] for each in before} == {ward["bob"].pk, ward["cy"].pk}

    measure("bob", noisy(100, seed=7), hour=20)
    measure("cy", noisy(3, seed=8), last_day=AS_OF + timedelta(-100))
    DailyJob(Run.objects.get())
    merge_patients(ward["cy"], ward["bob"], because())

    assert stored(ward["ada"]) == before
    erase_patient(ward["bob"], by=because().by)
    assert stored(ward["ada"]) == []
    assert not Donor.objects.exists()


def test_nights_share_a_donor_until_its_past_changes_and_it_goes_with_the_last(ward, settings):
    settings.KEEP_FORECASTS = timedelta(1)
    rows = Donor.objects.filter(owner=ward["bob"].pk, measure="systolic")
    night(AS_OF - timedelta(3))
    first = stored(ward["ada"], AS_OF - timedelta(3))
    night(AS_OF - timedelta(2))
    assert [len(each.means) for each in rows.all()] == [98]
    assert stored(ward["ada"], AS_OF - timedelta(3)) == first
    second = stored(ward["ada"], AS_OF - timedelta(2))

    measure("bob", noisy(100, seed=7), hour=20)
    night(AS_OF - timedelta(1))
    assert (rows.count(), stored(ward["ada"], AS_OF - timedelta(2))) == (2, second)
    night()
    assert [len(each.means) for each in rows.all()] == [100]


def test_erasure_reads_no_forecast_that_holds_references(ward):
    night()
    with CaptureQueriesContext(connection) as queries:
        similar.forget_donor([ward["bob"].pk])
    assert not any("forecasting_forecast" in each["sql"] for each in queries)
    assert {each["owner"] for each in stored(ward["ada"])} == {ward["cy"].pk}


def test_a_library_that_is_older_than_an_erasure_brings_nobody_back(ward):
    run = plan.open_run(AS_OF, now=NOW)
    job = DailyJob(run)
    library = list(run.lenders.all())
    erase_patient(ward.pop("bob"), by=because().by)
    run.lenders.bulk_create(library)
    patients = {each.pk: each for each in ward.values()}

    for each in (job, DailyJob(run)):
        each.compute(patients)(patients, NOW)
        assert {each["owner"] for each in stored(ward["ada"])} == {ward["cy"].pk}


def test_copies_are_forgotten_in_steps_that_can_be_repeated(ward, monkeypatch):
    monkeypatch.setattr(similar, "_COPIES_A_STEP", 2)
    night()
    for each in Forecast.objects.all():
        each.save()
    copies, gone = Forecast.objects.filter(HOLDS_COPIES).order_by("pk"), [ward["bob"].pk]
    before = [each.similar for each in copies.all()]

    steps = [0]
    while steps[-1] is not None:
        similar.forget_copies(gone, after=steps[-1])
        steps.append(similar.forget_copies(gone, after=steps[-1]))

    assert len(steps) > 2
    expected = [[each for each in some if each["owner"] not in gone] for some in before]
    assert [each.similar for each in copies.all()] == list(filter(None, expected)) != before
