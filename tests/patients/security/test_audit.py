import pytest
from django.contrib.auth.models import User
from django.http import HttpResponse
from django.urls import resolve

from patients.models import AccessRecord, Patient
from patients.security import audit
from tests.clinic import because, measure

pytestmark = pytest.mark.usefixtures("clinic")


def test_a_change_stays_a_change_when_the_patient_is_shown_afterwards(rf):
    patient, request = measure("ada", [120]), rf.post("/")
    request.user, request.resolver_match = because().by, resolve("/admin/")

    def view(request):
        audit.note(request, [patient], changed=True)
        audit.note(request, [patient])
        return HttpResponse()

    audit.middleware(view)(request)
    assert AccessRecord.objects.get().action == "change"


def test_a_post_is_logged_once_whether_or_not_it_brings_anything_new(api):
    measure("ada", [120])
    reading = [{"measured_at": "2026-03-16T05:00Z", "systolic": 120}]
    statuses = [api.post("/api/v1/patients/ada/readings/", reading).status_code for _ in range(2)]
    assert statuses == [201, 200]
    assert list(AccessRecord.objects.values_list("user", "action")) == [("nurse", "change")] * 2


def test_a_refused_change_is_not_logged_as_made(api):
    measure("ada", [120])
    assert api.patch("/api/v1/patients/ada/", {"time_zone": "Mars"}).status_code == 400
    assert not AccessRecord.objects.filter(action="change").exists()


@pytest.mark.parametrize("is_superuser", [False, True])
def test_a_user_who_was_deactivated_sees_nobody(is_superuser):
    user = User.objects.create(username="nurse", is_superuser=is_superuser)
    user.care_teams.add(measure("ada", [120]).team)
    assert Patient.objects.visible_to(user).exists()
    user.is_active = False
    assert not Patient.objects.visible_to(user).exists()
