from datetime import timedelta

from patients.models import Flag, Reading
from tests.clinic import measure, night


def test_the_figures_of_a_small_team(api, clock):
    measure("controlled", [(125, 78)] * 16)
    measure("high", [(150, 80)] * 14 + [(190, 100)])
    measure("diastolic", [(125, 90)] * 4 + [None] * 3)
    measure("new", [(200, 110)])
    measure("paused", [(125, 78)] * 20)
    measure("elsewhere", [(200, 110)] * 20, team="south")
    api.patch("/api/v1/patients/paused/", {"monitoring": "paused"})
    night()
    for patient, outcome in (("high", "treated"), ("new", "false_alarm")):
        clock.shift(timedelta(hours=2))
        flag = Flag.objects.get(patient__identifier=patient, kind="severe_high")
        api.post(f"/api/v1/flags/{flag.pk}/acknowledge/")
        clock.shift(timedelta(hours=1))
        api.post(f"/api/v1/flags/{flag.pk}/resolve/", {"outcome": outcome})
    api.patch("/api/v1/patients/diastolic/", {"monitoring": "deceased"})
    api.patch("/api/v1/patients/diastolic/", {"monitoring": "active"})

    figures = api.get("/api/v1/programme/").json()

    assert figures["control"] == {"with_a_mean": 3, "under_limit": 1, "share": 0.333}
    days = [(row["patient"], row["days"]) for row in figures["measuring"]["patients"]]
    assert days == [("new", 1), ("diastolic", 4), ("high", 15), ("controlled", 16)]
    assert (figures["patients"], figures["measuring"]["share"]) == (4, 0.25)
    assert [list(row.values()) for row in figures["time_to_review"][:2]] == [
        ["urgent", 2, 0, 3.5, 4.7],
        ["warning", 0, 1, None, None],
    ]
    assert {
        row["kind"]: (
            row["live"],
            {name: count for name, count in row["outcomes"].items() if count},
        )
        for row in figures["rules"]
    } == {
        "severe_high": (0, {"treated": 1, "false_alarm": 1}),
        "sustained_high": (1, {"cleared": 1}),
    }
    assert api.get("/api/v1/programme/?team=south").json()["patients"] == 0


def test_typed_days_do_not_count_towards_the_16(api):
    measure("ada", [125] * 20)
    Reading.objects.update(entry="device")
    Reading.objects.filter(measured_at__day__in=range(1, 6)).update(entry="typed")
    assert api.get("/api/v1/programme/").json()["measuring"]["patients"] == [
        {"patient": "ada", "days": 20, "has_enough": False, "device_days": 15, "typed_days": 5}
    ]
