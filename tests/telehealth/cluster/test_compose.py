"""compose.yaml without a container engine: its services run as plain processes."""

import json
import re
import urllib.request
from contextlib import ExitStack

import yaml
from psycopg import sql

from tests import ROOT
from tests.servers import free_port, is_listening, wait_until
from tests.telehealth.cluster.conftest import NIGHT, outcome
from tests.telehealth.test_health import PRODUCTION

DOCKER = ROOT / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
PASSWORD = "p@ss/w:rd#?%41 $'"


def environment(service, given):
    """What Compose makes of `${NAME:-default}` and `${NAME:?}`."""

    def fill(match):
        return given[match[1]] if match[2] == "?" else given.get(match[1], match[3])

    written = SERVICES[service]["environment"]
    return {name: re.sub(r"\$\{(\w+):([-?])(.*)\}", fill, each) for name, each in written.items()}


def test_every_setting_is_documented_and_passed_on():
    read = set(
        re.findall(
            r"[\"'](TELEHEALTH_\w+|\w+_URL)[\"']", (ROOT / "telehealth/settings.py").read_text()
        )
    )
    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs/operator/settings.md").read_text()))
    assert read - documented == set()

    given = {name: f"given {name}" for name in (*read, "POSTGRES_PASSWORD")}
    for service in (name for name, each in SERVICES.items() if "build" in each):
        passed = environment(service, given)
        fixed = {name for name in read if passed.get(name) != given[name]}
        assert fixed == {"TELEHEALTH_PRODUCTION", "TELEHEALTH_HOME"}


def test_its_commands_run_a_night_once_with_two_beats(cluster, database, prepared, redis):
    commands = {name: [*each["command"]] for name, each in SERVICES.items() if "build" in each}
    port = free_port()
    commands["web"][-1] = f"127.0.0.1:{port}"
    commands["worker"] += ["--processes", "2"]
    own_url = cluster.env["DATABASE_URL"]
    given = cluster.env | PRODUCTION | {"POSTGRES_PASSWORD": PASSWORD}
    del given["DATABASE_URL"]
    made = environment("postgres", given)
    role = sql.Identifier(made["POSTGRES_USER"]), made["POSTGRES_PASSWORD"]
    database.execute(sql.SQL("CREATE ROLE {} LOGIN SUPERUSER PASSWORD {}").format(*role))
    cluster.env |= environment("web", given) | {"TELEHEALTH_HOME": str(cluster.home)}
    here = own_url.partition("@")[2]
    cluster.env["DATABASE_URL"] = cluster.env["DATABASE_URL"].replace("postgres/telehealth", here)
    cluster.run(*commands.pop("migrate"))
    logged_before = len(prepared.server.log.read_text())

    with ExitStack() as stack:
        for name in ("web", "worker", "urgent"):
            stack.enter_context(cluster.start(*commands.pop(name)))
        cluster.run("nightly", "--as-of", NIGHT)
        assert outcome(own_url) == prepared.undisturbed

        for command in [commands.pop("beat")] * 2:
            stack.enter_context(cluster.start(*command))
        scheduled = "SELECT starts FROM forecasting_run WHERE status = 'complete' AND as_of > %s"
        assert wait_until(lambda: database.execute(scheduled, [NIGHT]).fetchall()) == [(1,)]

        wait_until(lambda: is_listening(port))
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert json.load(direct.open(f"http://127.0.0.1:{port}/readyz"))["broker"] == "up"
        assert "STATEMENT" not in prepared.server.log.read_text()[logged_before:]
    assert commands == {}


def test_the_proxy_is_given_what_its_configuration_asks_for():
    asked = set(re.findall(r"\{\$(\w+)", (DOCKER / "Caddyfile").read_text()))
    given = environment("proxy", PRODUCTION)
    assert asked == set(given)
    service, port = given["PROXY_UPSTREAM"].split(":")
    assert SERVICES[service]["command"][-1] == f"0.0.0.0:{port}"


def test_the_image_runs_as_nobody_special_and_copies_every_package():
    assert re.search(r"^USER [1-9]\d*$", (DOCKER / "Dockerfile").read_text(), re.MULTILINE)
    packages = re.search(r"packages = (\[.*\])", (DOCKER.parent / "pyproject.toml").read_text())[1]
    allowed = (DOCKER / "Dockerfile.dockerignore").read_text().split()
    assert {f"!{name}" for name in json.loads(packages)} <= set(allowed)
