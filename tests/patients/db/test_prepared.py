from datetime import timedelta, timezone

import numpy as np
import pytest
from django.db import connection
from django.db.models import F, Q
from django.db.models.functions import Upper

from patients.db.prepared import prepared
from patients.models import CareTeam, Flag, Patient, Reading
from tests.clinic import AS_OF, NOW, measure

pytestmark = pytest.mark.usefixtures("clinic")
ODD_NAME = "100% 'b' %s"


def flags(names, day, teams):
    own = Flag.objects.of_teams(teams).filter(patient__identifier__in=names, evidence_day__gte=day)
    return (
        own.select_related("patient__team", "owner").annotate(n=F("patient__name")).order_by("pk")
    )


def readings(since, name):
    own = Reading.objects.filter(~Q(measured_at__lt=since), patient__identifier=name)
    return own.exclude(note__contains="%s").order_by("pk").values_list("measured_at", "irregular")


def names(keys):
    return Patient.objects.filter(pk__in=keys).order_by("pk").values_list("identifier", flat=True)


def contents(row):
    if not hasattr(row, "_state"):
        return row
    related = {name: contents(each) for name, each in row._state.fields_cache.items()}
    return vars(row) | {"_state": (row._state.db, row._state.adding)} | related


def test_a_prepared_query_gives_what_its_queryset_gives():
    ada, odd = measure("ada", [120, 200]), measure(ODD_NAME, [120, 130, 210], team="south")
    far_east = (NOW - timedelta(days=1)).astimezone(timezone(timedelta(hours=11)))
    both = ["ada", ODD_NAME]
    counts = {
        flags: [
            (2, both, AS_OF, None),
            (1, both, AS_OF, [odd.team_id]),
            (1, {"ada"}, AS_OF, [ada.team_id, odd.team_id]),
            (0, both, AS_OF, []),
            (0, both, AS_OF + timedelta(1), None),
        ],
        readings: [(1, far_east, "ada"), (3, NOW - timedelta(9), ODD_NAME), (0, NOW, "ada")],
        names: [(2, [ada.pk, odd.pk]), (1, [odd.pk]), (0, [])],
    }
    for build, calls in counts.items():
        quick = prepared(build)
        for count, *arguments in calls:
            expected = list(map(contents, build(*arguments)))
            assert len(expected) == count
            assert list(map(contents, quick(*arguments))) == expected
            assert list(map(contents, quick.first(1, *arguments))) == expected[:1]


def test_a_query_that_comes_often_answers_for_each_value_and_postgresql_keeps_it():
    ada, bob = measure("ada", [120]), measure("bob", [120])
    often = Upper("identifier")
    quick = prepared(lambda keys: Patient.objects.filter(pk__in=keys).values_list(often, flat=True))
    for patient in [ada, bob] * 6:
        assert quick([patient.pk]) == [patient.identifier.upper()]
    if connection.vendor == "postgresql":
        with connection.cursor() as cursor:
            cursor.execute("SELECT statement FROM pg_prepared_statements")
            assert any(sql.startswith("SELECT UPPER(") for [sql] in cursor)


def test_a_keyword_argument_is_refused_and_not_dropped():
    ada, _ = measure("ada", [120]), measure("bob", [120], team="south")
    quick = prepared(
        lambda name, teams=None: Patient.objects.of_teams(teams).filter(identifier=name)
    )
    assert quick("bob", [ada.team_id]) == []
    with pytest.raises(TypeError, match="by position: teams"):
        quick("bob", teams=[ada.team_id])
    with pytest.raises(TypeError, match="by position: teams"):
        quick.first(1, "bob", teams=[ada.team_id])


@pytest.mark.parametrize(
    "build",
    [
        lambda keys: Patient.objects.exclude(pk__in=keys),
        lambda keys: Patient.objects.filter(Q(name="x") | ~Q(pk__in=keys)),
        lambda keys: Patient.objects.filter(pk__in=keys).exclude(team__in=keys),
        lambda keys: Patient.objects.filter(team__in=CareTeam.objects.exclude(pk__in=keys)),
        lambda keys: Patient.objects.annotate(is_chosen=Q(pk__in=keys)),
        lambda keys: Patient.objects.filter(pk=keys),
        lambda keys: Patient.objects.filter(pk__in=keys) if keys else Patient.objects.all(),
        lambda keys: Patient.objects.filter(name=f"{keys}"),
        lambda keys: Patient.objects.filter(pk__in=keys).prefetch_related("flags"),
    ],
)
@pytest.mark.parametrize("keys", [[], [1]])
def test_a_query_that_would_give_the_wrong_rows_is_refused(build, keys):
    with pytest.raises(TypeError, match="A prepared query"):
        prepared(build)(keys)


@pytest.mark.parametrize("argument", [1.5, b"1", [NOW], [np.int64(1)], Patient(pk=1)])
def test_an_argument_that_needs_converting_is_refused(argument):
    with pytest.raises(TypeError, match="A prepared query"):
        prepared(names)(argument)


def test_an_empty_collection_is_right_inside_a_negated_subquery():
    ada = measure("ada", [120])
    quick = prepared(
        lambda keys: Patient.objects.exclude(team__in=CareTeam.objects.filter(pk__in=keys))
    )
    assert (quick([]), quick([ada.team_id])) == ([ada], [])
    assert prepared(Patient.objects.none)() == []
