from datetime import timedelta

from patients.models import Flag
from tests.clinic import AS_OF, NOW, live_flags, measure, night

TODAY = NOW.date()


def due(api):
    rows = api.get("/api/v1/due/").json()["results"]
    return {row["patient"]: (row["reason"], row["since"]) for row in rows}


def day(offset):
    return str(TODAY + timedelta(offset))


def change(api, patient, offset, dose="5 mg"):
    body = {"name": "Amlodipine", "dose": dose, "day": day(offset)}
    assert api.post(f"/api/v1/patients/{patient}/medications/", body).status_code == 201


def look_again(api, patient, offset):
    body = {"kind": "note", "day": TODAY, "look_again_on": day(offset)}
    return api.post(f"/api/v1/patients/{patient}/events/", body).json()["id"]


def test_who_is_due_and_since_when(api):
    for name in ("untreated", "changed-14", "changed-13", "planned", "paused", "worker"):
        measure(name, [155] * 40)
    measure("diastolic", [(125, 95)] * 40)
    for name in ("under-56", "pregnant", "heart", "under-changed-55", "under-changed-56"):
        measure(name, [120] * 56)
    measure("under-55", [120] * 55)
    measure("high-week", [120] * 60 + [145] * 7 + [120] * 30)
    measure("gap", [120] * 60 + [None] * 20 + [120] * 20)
    measure("silent", [120] * 80 + [None] * 20)
    measure("weekly", [120, *[None] * 6] * 10)
    for name, offset in (("changed-14", -14), ("changed-13", -13), ("planned", 3)):
        change(api, name, offset)
    for offset in (55, 56):
        change(api, f"under-changed-{offset}", -offset)
    plans = {"worker": "heat-work", "pregnant": "pregnancy", "heart": "heart-failure"}
    for name, plan in plans.items():
        api.patch(f"/api/v1/patients/{name}/", {"care_plan": plan})
    api.patch("/api/v1/patients/paused/", {"monitoring": "paused"})
    night()
    flags = Flag.objects.count()

    assert list(due(api).items()) == [
        ("diastolic", ("titration", day(-40))),
        ("untreated", ("titration", day(-40))),
        ("changed-14", ("titration", day(0))),
        ("weekly", ("discharge", day(-14))),
        ("under-56", ("discharge", day(0))),
        ("under-changed-56", ("discharge", day(0))),
    ]
    assert Flag.objects.count() == flags
    first = api.get("/api/v1/due/?limit=4").json()
    rest = api.get(first["next"]).json()
    assert [row["patient"] for row in first["results"] + rest["results"]] == list(due(api))
    assert len(api.get("/api/v1/due/?reason=discharge").json()["results"]) == 3
    assert api.get("/api/v1/due/?cursor=W10=").status_code == 400


def test_a_treated_flag_comes_back_on_its_date_and_stays_until_something_is_decided(api, clock):
    patient = measure("ada", [155] * 40)
    night()
    flag = live_flags(patient)["sustained_high"]
    api.post(f"/api/v1/flags/{flag.pk}/resolve/", {"outcome": "treated", "follow_up_on": day(10)})
    clock.shift(timedelta(9))
    assert due(api) == {}

    clock.shift(timedelta(3))
    measure("ada", [150] * 12, last_day=AS_OF + timedelta(12))
    night(AS_OF + timedelta(12))
    assert due(api) == {"ada": ("follow_up", day(10))}
    change(api, "ada", 12)
    assert due(api) == {}


def test_no_change_takes_a_patient_off_the_list_until_the_date(api, clock):
    for name in ("ada", "bob", "mistake"):
        measure(name, [155] * 40)
    night()
    look_again(api, "ada", 30)
    look_again(api, "bob", 30)
    api.delete(f"/api/v1/patients/mistake/events/{look_again(api, 'mistake', 30)}/")
    assert list(due(api)) == ["mistake"]

    clock.shift(timedelta(15))
    change(api, "bob", 1)
    assert due(api).keys() == {"bob", "mistake"}
    clock.shift(timedelta(15))
    assert due(api)["ada"] == ("follow_up", day(30))
    look_again(api, "ada", 40)
    assert "ada" not in due(api)


def test_a_row_has_what_the_decision_needs(api):
    measure("ada", [(170, 100, 80)] * 30 + [(150, 90, 70)] * 15)
    measure("ada", [(88, 60, 60)] + [(140, 84, 60)] * 14, hour=20)
    measure("bob", [170] * 30 + [None] * 13 + [165] * 2)
    for name in ("ada", "bob"):
        change(api, name, -16)
    night()

    ada, bob = api.get("/api/v1/due/").json()["results"]
    assert [(each["name"], each["dose"]) for each in ada["medications"]] == [("Amlodipine", "5 mg")]
    assert (ada["first_day"], ada["days_with_pressure"]) == (day(-15), 15)
    assert (ada["morning"]["systolic"], ada["evening"]["systolic"]) == (150, 136.5)
    assert ada["all_day"]["pulse"] == 65
    assert [each["systolic"] for each in ada["low_readings"]] == [88]
    assert ada["chance_high"] > 0.5
    assert (ada["too_few_readings"], bob["too_few_readings"]) == (False, True)
