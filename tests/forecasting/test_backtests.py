import csv
import io
import re
from datetime import timedelta

from forecasting.models import Run
from forecasting.nightly.summary import LiveAccuracy
from tests.clinic import AS_OF, client_for, command, measure, night, noisy


def rows(text):
    table = [row[:10] for row in csv.reader(io.StringIO(text))][1:]
    return {tuple(row) for row in table if row[1] == "systolic"}


def test_the_backtest_forecasts_exactly_what_the_nights_did(clinic, tmp_path, settings):
    settings.CHUNK_PATIENTS = 2
    for seed in range(5):
        measure(f"p{seed}", noisy(62, seed=seed), team=f"team {seed % 2}")
    nights = set()
    for back in range(59, -1, -3):
        night(AS_OF - timedelta(back))
        nights |= rows(command("export", "forecasts")[1])

    options = ["--measures", "systolic", "--methods", "blend,wmm", "--step", 3]
    command("backtest", "daily", *options, "--predictions", tmp_path / "p.csv")

    assert rows((tmp_path / "p.csv").read_text()) == nights
    assert Run.objects.latest("as_of").calibration["systolic"]["sigmas_80"] != 1.21


def test_the_report_is_one_page_with_every_method_and_picture(clinic, tmp_path):
    for seed in range(6):
        measure(f"p{seed}", noisy(88, 134, seed=seed))

    status, out, _ = command(
        "backtest", "daily", "--measures", "systolic", "--step", 12, "--report", tmp_path
    )

    page = (tmp_path / "index.html").read_text()
    assert status == 0
    for method in ("blend", "wmm", "avp", "level", "mean32", "last", "arima", "grnn", "svr"):
        assert f"<td>{method}</td>" in page
    assert "Friedman χ²" in out
    assert "Brier" in page
    assert [source[:18] for source in re.findall(r'src="([^"]*)', page)] == [
        "data:image/svg+xml"
    ] * 5
    assert re.search(r'</h1>\n<p class="conclusion">On \d+ nights of 6 people', page)
    assert "ranks by Pearson's correlation" in out


def test_a_backtest_that_cannot_run_says_why(clinic):
    assert "days of near-daily readings" in command("backtest", "daily")[2]
    assert (
        "No daily method is called 'guess'" in command("backtest", "daily", "--methods", "guess")[2]
    )
    assert "Cannot write" in command("backtest", "daily", "--predictions", "/dev/null/p.csv")[2]
    assert [command("backtest", job)[0] for job in ("daily", "core", "beats")] == [1, 1, 1]


def test_each_night_scores_what_came_due_once_even_after_a_missed_night(api):
    measure("ada", [120] * 40 + [130] * 10)
    measure("stranger", [120] * 50, team="south")
    for back in (11, 10, 3, 0, 0):
        run = night(AS_OF - timedelta(back))

    detail = api.get(f"/api/v1/runs/{run.pk}/").json()

    def systolic(accuracies):
        return next(each for each in accuracies if each["measure"] == "systolic")

    tonight = systolic(detail["summary"]["accuracy"])
    assert (tonight["forecasts"], tonight["mean_mae"], tonight["baseline_mean_mae"]) == (1, 10, 10)
    assert systolic(detail["recent_accuracy"])["forecasts"] == 2
    other = client_for("other", team="south").get(f"/api/v1/runs/{run.pk}/").json()
    assert systolic(other["recent_accuracy"])["day_mae"] == 0


def test_a_clinic_is_told_when_the_model_stops_working():
    def verdict(forecasts=500, mean_mae=3.0, cover_95=0.95):
        return LiveAccuracy("systolic", forecasts, 7, 7, mean_mae, 3.0, 0.8, cover_95).verdict

    assert verdict() == "working"
    assert verdict(mean_mae=3.5) == "worse than the baseline"
    assert verdict(cover_95=0.8) == "intervals too narrow"
    assert verdict(forecasts=20, mean_mae=9) == "too few to tell"
