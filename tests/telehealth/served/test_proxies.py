"""A production site as curl meets it: directly, and through each proxy's shipped configuration."""

import json
import os
import re
import socket
import subprocess
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from telehealth.server.address import KEEP_ALIVE_SECONDS
from tests import ROOT
from tests.processes import Site
from tests.servers import Certificate, free_port, program, running
from tests.telehealth.test_health import PRODUCTION

NAME = PRODUCTION["TELEHEALTH_ALLOWED_HOSTS"]
CHUNKED = ("-H", "Transfer-Encoding: chunked")
JSON = ("-H", "Content-Type: application/json", "--data-binary", "@-")
MIB = 2**20


@dataclass
class Answer:
    status: int
    headers: dict
    text: str


@dataclass
class Client:
    url: str
    token: str
    folder: Path
    options: tuple = ()

    def __call__(self, path, *options, body=""):
        port, saved = urlsplit(self.url).port, self.folder / "answer"
        saved.write_text("")
        done = subprocess.run(
            [
                *(program("curl"), "-s", "--noproxy", "*", "--resolve", f"{NAME}:{port}:127.0.0.1"),
                *("-H", f"Authorization: Bearer {self.token}", "-o", saved),
                *("-w", "%{http_code} %{header_json}", *self.options, *options, self.url + path),
            ],
            input=body,
            capture_output=True,
            text=True,
        )
        status, headers = done.stdout.split(" ", 1)
        headers = {name: values[0] for name, values in json.loads(headers).items()}
        return Answer(int(status), headers, saved.read_text())


@pytest.fixture(scope="module")
def direct(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("proxied"))
    site.env |= PRODUCTION | {"TELEHEALTH_METRICS_TOKEN": "for-the-monitor"}
    site.migrate()
    setup = (
        "from patients.security.api_tokens import issue_token; "
        "from patients.security.roles import Role, add_user; "
        "user = add_user('nurse', Role.CLINICIAN, team='north'); "
        "user.is_staff = True; user.set_password('a password'); user.save(); "
        "print(issue_token(user).secret)"
    )
    token = site.run("shell", "-v0", "-c", setup).stdout.strip()
    with site.serve() as url:
        client = Client(url, token, site.folder, ("-H", "X-Forwarded-Proto: https"))
        for identifier in ("Lovelace", "Babbage", "24/readings"):
            patient = json.dumps({"identifier": identifier, "team": "north"})
            assert client("/api/v1/patients/", *JSON, body=patient).status == 201
        yield client


def changed(path, replacements):
    text = (ROOT / path).read_text()
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, str(new))
    return text


def caddy(folder, certificate, *, upstream, http, https):
    on_loopback = f"admin off\ndefault_bind 127.0.0.1\nhttp_port {http}\nhttps_port {https}"
    (folder / "Caddyfile").write_text(changed("docker/Caddyfile", {"admin off": on_loopback}))
    env = os.environ | {
        **dict.fromkeys(("HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"), str(folder)),
        "TELEHEALTH_ALLOWED_HOSTS": NAME,
        "PROXY_TLS": f"{certificate.cert} {certificate.key}",
        "PROXY_UPSTREAM": upstream,
    }
    return running(
        [program("caddy"), "run"], port=https, log=folder / "out.log", cwd=folder, env=env
    )


def nginx(folder, certificate, *, upstream, http, https):
    servers = changed(
        "deploy/nginx.conf",
        {
            "listen 80": f"listen 127.0.0.1:{http}",
            "listen 443": f"listen 127.0.0.1:{https}",
            "127.0.0.1:8000": upstream,
            "/etc/ssl/telehealth": certificate.cert.parent,
            "/var/log/nginx": folder,
        },
    )
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    scratch = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid pid; events {{}} http {{ {scratch}\n{servers} }}"
    )
    command = [program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    return running(command, port=https, log=folder / "out.log")


@contextmanager
def through(proxy, direct, folder, upstream):
    """Yield a client for HTTPS and one for plain HTTP."""
    certificate, http, https = Certificate(folder, NAME), free_port(), free_port()
    client = Client(
        f"https://{NAME}:{https}", direct.token, folder, ("--cacert", certificate.authority)
    )
    with proxy(folder, certificate, upstream=upstream, http=http, https=https):
        yield client, replace(client, url=f"http://{NAME}:{http}")
    logged = "".join(path.read_text() for path in folder.glob("*.log"))
    assert logged
    assert "Lovelace" not in logged


@pytest.mark.parametrize("proxy", [caddy, nginx])
def test_the_api_and_the_admin_work_through_the_proxy(direct, tmp_path, proxy):
    with through(proxy, direct, tmp_path, urlsplit(direct.url).netloc) as (ask, plain):
        sent_on = plain("/api/v1/patients/Lovelace/")
        assert sent_on.status == 308
        assert sent_on.headers["location"].startswith(f"https://{NAME}")

        page = ask("/api/v1/patients/?limit=1", "-H", "X-Forwarded-Proto: http")
        assert json.loads(page.text)["next"].startswith(f"{ask.url}/api/v1/patients/")
        assert "max-age" in page.headers["strict-transport-security"]

        with_slash = ask("/api/v1/patients/24%2Freadings/")
        assert json.loads(with_slash.text)["identifier"] == "24/readings"

        reading = json.dumps([{"measured_at": datetime.now(UTC).isoformat(), "pulse": 61}])
        for status, framing in ((201, CHUNKED), (200, ())):
            path = "/api/v1/patients/Lovelace/readings/"
            assert ask(path, *JSON, *framing, body=reading + " " * 2 * MIB).status == status

        cookies = ("-b", tmp_path / "cookies", "-c", tmp_path / "cookies")
        csrf = re.search(r'token" value="(\w+)"', ask("/admin/login/", *cookies).text)[1]
        form = f"username=nurse&password=a+password&csrfmiddlewaretoken={csrf}&next=/admin/"
        login = ask("/admin/login/", *cookies, "-H", f"Origin: {ask.url}", "-d", form)
        assert (login.status, ask("/admin/", *cookies).status) == (302, 200)


@pytest.mark.parametrize("proxy", [caddy, nginx])
def test_a_site_that_is_down_is_a_reason_to_try_again(direct, tmp_path, proxy):
    with through(proxy, direct, tmp_path, f"127.0.0.1:{free_port()}") as (ask, _):
        answer = ask("/api/v1/patients/Lovelace/readings/", *JSON, body="[]")
    assert (answer.status, json.loads(answer.text)["status"]) == (503, 503)
    assert answer.headers["retry-after"] == "5"
    assert answer.headers["content-type"] == "application/problem+json"


def test_probes_are_answered_by_address_and_nothing_else_is(direct):
    monitor = replace(direct, token="for-the-monitor", options=("-H", "Host: 192.0.2.7:8000"))
    assert [monitor(path).status for path in ("/healthz", "/readyz", "/admin/")] == [200, 200, 400]
    assert "telehealth_failed_chunks" in monitor("/metrics").text
    assert replace(monitor, token="a-guess")("/metrics").status == 401


def test_a_chunked_change_is_made(direct):
    path = "/api/v1/patients/Babbage/"
    direct(path, "-X", "PATCH", *JSON, *CHUNKED, body='{"monitoring": "ended"}')
    assert json.loads(direct(path).text)["monitoring"] == "ended"


@pytest.mark.parametrize("framing", [(), CHUNKED])
def test_chunked_bodies_have_the_limits_of_any_other(direct, framing):
    path = "/api/v1/patients/Babbage/"
    for size, status in ((5 * MIB, 200), (5 * MIB + 1, 413)):
        answer = direct(path, "-X", "PATCH", *JSON, *framing, body="{}".ljust(size))
        assert answer.status == status
    assert "5 MiB" in json.loads(answer.text)["detail"]

    file = direct.folder / "large.csv"
    file.write_text(
        "patient,measured_at,pulse\nBabbage,2025-01-01,60\n" + (" " * 999 + "\n") * 6000
    )
    report = json.loads(direct("/api/v1/imports/", *framing, "-F", f"file=@{file}").text)
    assert report["new"] + report["known"] == 1
    os.truncate(file, 206 * MIB)
    assert direct("/api/v1/imports/", *framing, "-F", f"file=@{file}").status == 413


@pytest.mark.parametrize("ending", [b"", b"not a size\r\n"])
def test_a_body_that_breaks_off_changes_nothing(direct, ending):
    change = b'{"time_zone": "Asia/Tokyo"}'
    head = (
        "PATCH /api/v1/patients/Babbage/ HTTP/1.1\r\n"
        "Host: localhost\r\nX-Forwarded-Proto: https\r\n"
        f"Authorization: Bearer {direct.token}\r\nContent-Type: application/json\r\n"
        f"Transfer-Encoding: chunked\r\n\r\n{len(change):x}\r\n"
    )
    with socket.create_connection(("127.0.0.1", urlsplit(direct.url).port), 30) as sender:
        sender.sendall(head.encode() + change + b"\r\n" + ending)
        sender.shutdown(socket.SHUT_WR)
        assert sender.makefile().readline().startswith("HTTP/1.1 400")
    assert "Tokyo" not in direct("/api/v1/patients/Babbage/").text


def test_caddy_closes_an_idle_connection_before_the_site_does(direct):
    adapted = subprocess.run(
        [program("caddy"), "adapt", "--config", ROOT / "docker/Caddyfile"],
        env=os.environ | PRODUCTION | dict.fromkeys(("HOME", "XDG_DATA_HOME"), str(direct.folder)),
        capture_output=True,
        text=True,
        check=True,
    )
    caddys_nanoseconds = int(re.search(r'"idle_timeout":(\d+)', adapted.stdout)[1])
    assert caddys_nanoseconds / 1e9 < KEEP_ALIVE_SECONDS

    with closing(HTTPConnection("127.0.0.1", urlsplit(direct.url).port, timeout=30)) as proxy:
        # Left to itself, gunicorn closes it after 2 to 3 seconds.
        for idle_seconds in (0, 3.2):
            time.sleep(idle_seconds)
            proxy.request("GET", "/healthz")
            assert b"alive" in proxy.getresponse().read()
