"""What holds for every daily method."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from forecasting.methods.daily.batch import Batch, Context
from forecasting.methods.daily.calibration import Calibration
from forecasting.methods.daily.catalogue import METHODS
from forecasting.methods.daily.history import History, MedicationChange
from forecasting.methods.daily.library import PatternLibrary, choose_lenders
from forecasting.methods.daily.measures import MEASURES
from forecasting.methods.daily.results import Cause, DailyForecast, rests_on
from forecasting.methods.daily.rivals import RIVALS
from forecasting.methods.daily.settings import DailySettings
from tests.forecasting.methods.daily.cases import AS_OF, cohort, forecast, history

each_method = pytest.mark.parametrize("method", METHODS)


@each_method
def test_gives_eight_days_near_the_patients_level(method):
    patients = cohort()
    for patient, outcome in zip(patients, forecast(patients)[method], strict=True):
        assert outcome.values.shape == (8,)
        assert abs(outcome.values - np.nanmean(patient.means)).max() < 25


@each_method
def test_a_flat_history_stays_flat(method):
    assert_allclose(forecast([history([120] * 150)])[method][0].values, 120)


@each_method
def test_never_sees_the_future(method):
    # Later days, sittings, patients and changes; and an earlier change that was recorded later.
    later, earlier = AS_OF + timedelta(1), AS_OF - timedelta(6)
    changes = (MedicationChange(later, earlier), MedicationChange(earlier, later))
    sittings = np.random.default_rng(0).integers(1, 4, 45)
    longer = [
        replace(
            each, means=each.means + 60 * (np.arange(45) > 39), sittings=sittings, changes=changes
        )
        for each in cohort(days=45, last_day=AS_OF + timedelta(5))
    ]
    newcomers = cohort(days=5, seed=1, last_day=AS_OF + timedelta(5))
    cut = [History(each.owner, each.first_day, each.means[:40], sittings[:40]) for each in longer]
    pairs = zip(forecast(longer, others=newcomers)[method], forecast(cut)[method], strict=True)
    for saw_more, saw_less in pairs:
        assert saw_more.columns() == saw_less.columns()
        assert saw_more.explanation == saw_less.explanation


@pytest.mark.parametrize("library_windows", [50_000, 10], ids=["all lend", "one lends"])
def test_precedents_never_see_the_future_nor_depend_on_the_batch(library_windows):
    def precedents(histories, everyone):
        settings = DailySettings(library_windows=library_windows)
        library = PatternLibrary(choose_lenders(everyone, AS_OF, settings), AS_OF, settings)
        context = Context(AS_OF, library, MEASURES["systolic"], settings, Calibration())
        return [vars(each) for each in Batch(histories, context).precedents]

    longer = cohort(days=140, last_day=AS_OF + timedelta(40))
    cut = [replace(each, means=each.until(AS_OF)) for each in longer]

    found = precedents(longer, longer)

    assert_equal(found, precedents(cut, cut))
    assert_equal(found, [precedents([each], cut)[0] for each in cut])
    last_days = [
        (each["first_days"] + 31 + each["future_days"])[each["owners"] >= 0] for each in found
    ]
    assert len(np.concatenate(last_days)) >= len(found)
    assert np.concatenate(last_days).max() <= AS_OF.toordinal()


@each_method
def test_does_not_depend_on_who_shares_the_batch(method):
    *others, patient = cohort()
    together, alone = forecast([*others, patient]), forecast([patient], others=others)
    assert_array_equal(together[method][-1].values, alone[method][0].values)


@each_method
@pytest.mark.parametrize(
    ("means", "cause", "words"),
    [
        ([], Cause.TOO_LITTLE_DATA, "Nothing has been measured"),
        ([120] * 9 + [nan] * 30 + [120] * 2, Cause.TOO_LITTLE_DATA, "Only 2 of the last 32 days"),
        ([120] * 60 + [nan] * 14, Cause.STALE_DATA, "14 days old"),
    ],
)
def test_too_little_or_stale_data_gets_a_reason(method, means, cause, words):
    outcome = forecast([history(means)], others=cohort())[method][0]
    assert outcome.cause == cause
    assert words in outcome.reason


@each_method
@pytest.mark.parametrize(
    "means", [[120] * 20 + [nan] * 2, [120] * 10 + [nan] * 12 + [124] * 10], ids=["new", "gap"]
)
def test_twenty_days_with_one_in_the_last_three_are_enough(method, means):
    outcome = forecast([history(means)], others=cohort())[method][0]
    assert abs(outcome.values - 122).max() < 15


def test_three_days_are_enough_for_a_fortnight_but_not_for_the_papers_methods():
    thin, stale = history([120] * 3 + [nan] * 13), history([120] * 60 + [nan] * 3, owner=99)
    outcomes = forecast([thin, stale], METHODS | {"grnn": RIVALS["grnn"]}, others=cohort())
    for method, answers in outcomes.items():
        causes = {getattr(each, "cause", None) for each in answers}
        assert causes == {Cause.STALE_DATA if method in ("wmm", "avp", "grnn") else None}


def test_a_forecast_says_what_it_rests_on():
    day = AS_OF - timedelta(4)
    told = {"sittings": np.array([2, 0, 1, 3, 0, 0]), "changes": (MedicationChange(day, day),)}
    blend = forecast([history([150, nan, 150, 150, nan, nan], **told)], others=cohort())["blend"][0]
    share = blend.explanation["rests_on"]["site_share"]
    assert 0.05 < share < 0.3
    assert rests_on(blend.explanation) == (
        f"3 of the last 32 days (6 sittings), the newest 2 days old, drawn {share:.0%} towards "
        "the site's level, allowing for a change of medication"
    )


def test_patterns_do_not_pull_a_forecast_back_to_before_a_change():
    day = AS_OF - timedelta(10)
    patient = history([160] * 50 + [140] * 10, changes=(MedicationChange(day, day),))
    outcomes = forecast([patient], others=cohort())
    assert_array_equal(outcomes["blend"][0].values, outcomes["level"][0].values)


def test_with_no_patterns_blend_is_level_and_says_so():
    outcomes = {name: each[0] for name, each in forecast([history([120, 126] * 15)]).items()}
    assert outcomes["wmm"].cause == outcomes["avp"].cause == Cause.NO_PATTERNS
    assert_array_equal(outcomes["blend"].values, outcomes["level"].values)
    assert outcomes["blend"].explanation["weights"]["level"] == 1


def test_a_sparse_history_is_forecast_but_not_matched():
    outcomes = forecast([history([nan, 120] * 16)], others=cohort())
    assert "needs 20" in outcomes["wmm"][0].reason
    assert_allclose(outcomes["blend"][0].values, 120, atol=0.2)


def test_intervals_nest_around_the_value():
    columns = forecast(cohort())["blend"][0].columns()
    ordered = [columns[name] for name in ("lower_95", "lower_80", "value", "upper_80", "upper_95")]
    assert (np.diff(ordered, axis=0) > 0).all()


def test_a_method_that_fails_on_one_history_fails_for_that_one_alone():
    def fragile(batch):
        owners = [each.owner for each in batch.histories]
        if 3 in owners:
            raise ZeroDivisionError
        return [DailyForecast(np.full(8, nan if owner == 5 else owner)) for owner in owners]

    outcomes = forecast(cohort(patients=6), {"fragile": fragile})["fragile"]

    answers = [getattr(each, "cause", None) or each.values[0] for each in outcomes]
    assert answers == [1, 2, Cause.FAILED, 4, Cause.FAILED, 6]
