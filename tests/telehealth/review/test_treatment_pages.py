from datetime import timedelta

from forecasting.charts.description import load_chart
from patients.care.medications import change_medication, medication_history
from patients.models import Patient
from tests.clinic import AS_OF, NOW, measure, night, noisy
from tests.telehealth.review.browsing import logged_in, words


def give(patient, dose, days_ago, name="Amlodipine"):
    day = AS_OF - timedelta(days_ago)
    change_medication(patient, name=name, dose=dose, day=day, by=None, now=NOW)


def test_the_list_of_patients_sorts_by_each_column(nurse):
    def order(sort):
        rows = nurse.get("/review/patients/", {"sort": sort}).context["rows"]
        return "".join(patient.identifier for patient, _ in rows)

    give(measure("a", [140] * 7), "5 mg", 3)
    give(measure("b", [160] * 6 + [None]), "5 mg", 9)
    measure("c", [190, None, None])
    Patient.objects.filter(identifier="a").update(name="Zed")

    assert [order(sort) for sort in ("-mean", "mean", "name", "nonsense")] == [
        *("bac", "abc", "bca", "abc")
    ]
    assert [order(sort) for sort in ("last_reading", "last_change", "-last_change")] == [
        *("cba", "cba", "abc")
    ]
    assert "b 160/80 14 Mar, 08:00 6 Mar 2026" in words(nurse.get("/review/patients/"))


def test_the_history_has_every_reading_and_charts_of_each_length(nurse):
    measure("ada", noisy(400, seed=1))
    for span, days in {"month": 31, "quarter": 92, "year": 366, "everything": 400}.items():
        chart = nurse.get("/review/patients/ada/history/", {"span": span}).context["description"]
        assert len(chart.measures["systolic"].readings) == days
    oldest = words(nurse.get("/review/patients/ada/history/", {"page": 4}))
    assert "All 400 readings" in oldest
    assert "9 Feb 2025, 08:00" in oldest


def test_the_doses_are_on_the_page_the_report_and_both_charts(nurse, api):
    patient = measure("ada", noisy(80, 150, seed=1))
    give(patient, "5 mg", 200)
    give(patient, "10 mg", 20)
    give(patient, "$1 <b>$", 150, "Old")
    give(patient, None, 10, "Old")

    chart = load_chart(patient, now=NOW)
    first, second = chart.doses["Amlodipine"]
    assert (first.start, first.end) == (chart.period[0].toordinal(), second.start)
    assert chart.doses["Old"][0].end == (AS_OF - timedelta(10)).toordinal() + 0.5
    page = words(nurse.get("/review/patients/ada/"))
    assert "Medication Amlodipine 10 mg since 23 Feb 2026 Response" in page
    assert "Takes now Amlodipine 10 mg since" in words(nurse.get("/review/patients/ada/report/"))
    picture = api.get("/api/v1/patients/ada/chart/").text
    assert "10 mg from 23 Feb 2026" in picture
    assert "$1 &lt;b&gt;$ from 16 Oct 2025, stopped on 5 Mar 2026" in picture


def test_a_dose_is_not_saved_over_a_colleagues_unseen_change(nurse):
    patient = measure("ada", [150])
    body = {"form": "medication", "drug": "Amlodipine", "dose": "10 mg", "day": AS_OF}
    give(patient, "5 mg", 0, "Ramipril")

    refused = nurse.post("/review/patients/ada/", body | {"newest_seen": 0})
    assert "recorded “Ramipril 5 mg” after you opened the page" in words(refused)
    seen = refused.context["refused"]["newest_seen"].value()
    assert nurse.post("/review/patients/ada/", body | {"newest_seen": seen}).status_code == 302
    assert len(medication_history(patient)) == 2


def test_the_programme_says_how_the_forecasts_have_done(nurse):
    measure("ada", noisy(60, seed=1))
    assert "No forecast has been scored yet" in words(nurse.get("/review/programme/"))
    night(AS_OF - timedelta(8))
    night()
    said = nurse.get("/review/programme/").context["forecasts"]
    assert said.startswith("The 1 systolic forecast scored in the last 28 nights missed")
    assert said.endswith("too few forecasts to judge by.")
    assert "No forecast" in logged_in("other", team="south").get("/review/programme/").text
