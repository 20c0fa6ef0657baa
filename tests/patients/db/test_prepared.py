from datetime import timedelta, timezone

import pytest
from django.db import connection
from django.db.models import F, Q
from django.db.models.functions import Upper

from patients.db.prepared import prepared
from patients.models import Flag, Patient, Reading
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
