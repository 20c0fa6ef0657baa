import json
import logging
from datetime import timedelta

from prometheus_client.parser import text_string_to_metric_families

from forecasting.curation.privacy import create_erasure_job
from patients.api import readings
from telehealth.logs import formatter
from tests.clinic import because, measure, night
from tests.servers import free_port

PRODUCTION = {
    "TELEHEALTH_PRODUCTION": "1",
    "TELEHEALTH_SECRET_KEY": "only for this test: 0123456789 abcdefghijklmnopqrstuvwxyz",
    "TELEHEALTH_ALLOWED_HOSTS": "clinic.example",
}


def test_a_lost_broker_is_reported_but_readings_are_still_welcome(client, clinic, settings):
    settings.CELERY_BROKER_URL = f"redis://127.0.0.1:{free_port()}"
    assert client.get("/healthz").status_code == 200
    assert client.get("/readyz").json() == {"status": "ready", "broker": "down"}


def test_metrics_need_their_token_and_tell_ages(client, clinic, settings, clock):
    assert client.get("/metrics", headers={"Authorization": "Bearer "}).status_code == 401
    settings.METRICS_TOKEN = "for the monitor"
    assert client.get("/metrics", headers={"Authorization": "Bearer é"}).status_code == 401
    measure("ada", [(200, 100)])
    clock.shift(timedelta(minutes=1))
    night().chunks.filter(job="daily").update(status="failed")
    create_erasure_job(measure("bob", [120]), by=because().by)
    clock.shift(timedelta(minutes=1))

    text = client.get("/metrics", headers={"Authorization": "Bearer for the monitor"}).text

    families = text_string_to_metric_families(text)
    figures = {sample.name: sample.value for family in families for sample in family.samples}
    assert figures["telehealth_last_good_night_age_seconds"] == 60
    assert figures["telehealth_oldest_urgent_flag_age_seconds"] == 120
    assert figures["telehealth_failed_chunks"] == 1
    assert figures["telehealth_oldest_unfinished_job_age_seconds"] == 60


def test_logs_hold_no_reading_and_no_name_even_of_a_crash(api, caplog, monkeypatch):
    def crash(rows, **options):
        raise ValueError(list(rows))

    measure("Lovelace", [120])
    monkeypatch.setattr(readings, "ingest", crash)
    api.raise_request_exception = False
    with caplog.at_level(logging.INFO, "telehealth"):
        response = api.post(
            "/api/v1/patients/Lovelace/readings/",
            [{"measured_at": "2026-03-15", "systolic": 187.25}],
        )

    lines = [formatter(as_json=True).format(each) for each in caplog.records]
    assert response.json()["status"] == 500
    assert [json.loads(line).get("error") for line in lines] == ["ValueError", None]
    assert json.loads(lines[1])["route"].endswith("/readings/")
    assert not [line for line in lines if "Lovelace" in line or "187.25" in line]


def test_production_passes_djangos_check_and_needs_its_key_and_hosts(site):
    site.run(
        "check", "--deploy", "--fail-level", "WARNING", TELEHEALTH_REQUIRE_MFA="1", **PRODUCTION
    )
    for name in ("TELEHEALTH_SECRET_KEY", "TELEHEALTH_ALLOWED_HOSTS"):
        assert name in site.run("serve", status=1, **PRODUCTION | {name: ""}).stderr
