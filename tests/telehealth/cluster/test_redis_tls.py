import pytest

from forecasting.nightly.broker import why_unreachable
from tests.servers import Certificate, Redis
from tests.telehealth.cluster.conftest import NIGHT, outcome


@pytest.fixture
def certificate(tmp_path):
    return Certificate(tmp_path, "127.0.0.1")


@pytest.fixture
def redis(certificate):
    server = Redis(certificate)
    yield server
    server.kill()


def test_only_a_trusted_certificate_for_the_right_name_is_taken(redis, certificate, monkeypatch):
    authority = f"?ssl_ca_certs={certificate.authority}"
    misnamed = redis.url.replace("127.0.0.1", "localhost")
    assert "certificate verify failed" in why_unreachable(redis.url)
    assert "mismatch" in why_unreachable(misnamed + authority)
    assert why_unreachable(redis.url + authority) is None

    monkeypatch.setenv("SSL_CERT_FILE", str(certificate.authority))
    assert "mismatch" in why_unreachable(misnamed)
    assert why_unreachable(redis.url) is None


def test_a_worker_refuses_an_unknown_authority_and_does_the_night_once_told_of_it(
    cluster, certificate, prepared
):
    with cluster.start("worker", "--processes", "1") as worker:
        assert "certificate verify failed" in next(
            line for line in worker.stderr if "redis" in line
        )

    cluster.env["CELERY_BROKER_URL"] += f"?ssl_ca_certs={certificate.authority}"
    with cluster.start("worker", "--processes", "1"):
        cluster.run("nightly", "--as-of", NIGHT)
    assert outcome(cluster.env["DATABASE_URL"]) == prepared.undisturbed
