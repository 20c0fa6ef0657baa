"""A hot shift, watched in real Chromium. Set SCREENSHOTS to a folder to keep the pages."""

import json
import os
import shutil
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from axe_playwright_python.base import AXE_SCRIPT
from playwright.sync_api import expect, sync_playwright

from tests.client import Client
from tests.processes import Site
from tests.servers import require
from tests.shift import ramp

expect.set_options(timeout=60_000)
# Counts the beeps that the page really starts.
COUNT_BEEPS = """
window.beeps = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) { window.beeps++; start.call(this, when); };
"""


class Shift:
    def __init__(self, site, url, token, password):
        self.site, self.url, self.password = site, url, password
        self._api = Client(url, token)

    def enrol(self, identifier, name=""):
        details = {"identifier": identifier, "name": name, "team": "site", "care_plan": "heat-work"}
        self._post("patients/", details)

    def send(self, identifier, values, *, ago):
        """Send a sample a minute, of which the last is `ago` minutes old."""
        now = datetime.now(UTC)
        samples = [
            {"measured_at": (now - timedelta(minutes=ago + age)).isoformat(), "core_temp_c": value}
            for age, value in enumerate(reversed(values))
        ]
        self._post(f"patients/{identifier}/recordings/", {"recording": "day", "samples": samples})

    def _post(self, path, body):
        status, _, answer = self._api.call(f"/api/v1/{path}", json.dumps(body))
        assert status == 201, answer


@pytest.fixture(scope="module")
def shift(tmp_path_factory):
    site = Site.in_new_database(tmp_path_factory.mktemp("shift"))
    site.migrate()
    token = site.run("add_clinician", "medic", "--team", "site").stdout.strip()
    password = site.run("add_clinician", "officer", "--team", "site", "--login").stdout.strip()
    with site.serve(TELEHEALTH_TICK_SECONDS="1") as url:
        yield Shift(site, url, token, password)


@pytest.fixture
def page(shift):
    chromium = require(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    errors = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(base_url=shift.url, viewport={"width": 1360, "height": 860})
        page.set_default_timeout(60_000)
        page.on("pageerror", errors.append)
        page.on("console", lambda said: "Security Policy" in said.text and errors.append(said))
        page.add_init_script(COUNT_BEEPS)
        page.clock.install()
        yield page
    assert errors == []


def check(page, what):
    """Nothing for axe-core to find, and nothing wider than the screen."""
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"shift-{what}.png"), full_page=True)
    page.evaluate(AXE_SCRIPT)
    found = page.evaluate("axe.run({resultTypes: ['violations']})")["violations"]
    assert [(each["id"], each["nodes"][0]["html"]) for each in found] == []
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def test_a_bare_server_notices_a_lost_sensor_with_no_request(shift):
    shift.enrol("alone")
    shift.send("alone", [37.2] * 5, ago=9.98)
    deadline = time.monotonic() + 60
    while not (flags := shift.site.export("flags")):
        assert time.monotonic() < deadline
    assert [(flag["patient"], flag["kind"]) for flag in flags] == [("alone", "sensor_lost")]


def test_a_shift(shift, page):
    def person(name):
        return page.get_by_role("article", name=name)

    def next_poll():
        page.clock.fast_forward(2_000)

    def take_in(*order):
        """Wait for this order, and then as long as the board ignores clicks on tiles that moved."""
        expect(page.locator(".person h2")).to_contain_text(list(order))
        page.clock.fast_forward(3_000)

    names = {"w1": "Ana <b>Climbs</b>", "w2": "Bo Vanishes", "w3": "Cy Steady"}
    for identifier, name in names.items():
        shift.enrol(identifier, name)
    shift.send("w1", [37.4] * 30 + ramp(37.4, 38.1, 25), ago=8)
    shift.send("w3", [37.3] * 50, ago=2)
    page.goto("/review/live/")
    page.get_by_label("Username").fill("officer")
    page.get_by_label("Password").fill(shift.password)
    with page.expect_navigation():
        page.get_by_role("button", name="Log in", exact=True).click()
    expect(person("Ana")).to_contain_text("38.1 °C")
    expect(person("Ana").locator(".status")).to_have_text("OK")
    page.evaluate("window.wasNotReloaded = true")
    page.get_by_role("button", name="Alarm sound: off").click()
    page.evaluate("beeps = 0")

    # A climb is shown, announced and sounded, before it reaches the limit.
    shift.send("w1", ramp(38.2, 38.75, 7), ago=1)
    next_poll()
    expect(page.get_by_role("article").first).to_contain_text("Ana <b>Climbs</b>")
    expect(person("Ana").locator(".status")).to_have_text("Warning")
    expect(person("Ana")).to_contain_text("39.0 °C in about")
    page.wait_for_function("() => beeps > 0")
    page.clock.fast_forward(9_000)
    expect(page.locator("#news")).to_contain_text("New warning: Ana")

    # A sensor is lost while a note is being typed, and the note stays.
    take_in("Ana", "Cy")
    person("Ana").locator("summary", has_text="Resolve").click()
    note = person("Ana").locator("details[open]").get_by_label("Note")
    note.fill("In the shade")
    shift.send("w2", [38.2] * 40, ago=9.98)
    expect(person("Bo")).to_contain_text("No signal for 10 min")
    expect(person("Bo")).to_contain_text("Find the person")
    take_in("Bo", "Ana", "Cy")
    expect(note).to_have_value("In the shade")
    expect(note).to_be_focused()
    check(page, "board")

    # Both are reviewed from the board, and the alarm stops.
    person("Ana").get_by_label("Treated").check()
    person("Ana").get_by_role("button", name="Resolve", exact=True).click()
    expect(page.get_by_role("status")).to_contain_text("resolved")
    expect(person("Ana").locator(".flag")).to_have_count(0)
    person("Bo").get_by_role("button", name="Acknowledge").click()
    expect(person("Bo")).to_contain_text("✓ Acknowledged")
    expect(page.locator("#lost-server")).to_be_hidden()
    page.evaluate("beeps = 0")
    next_poll()
    assert page.evaluate("beeps") == 0

    # A shift that is ended by mistake is resumed, and can be ended again.
    for _ in range(2):
        take_in("Bo", "Ana", "Cy")
        person("Cy").locator("summary", has_text="End shift").click()
        person("Cy").get_by_role("button", name="End this shift").click()
        expect(person("Cy")).to_have_count(0)
        page.get_by_role("button", name="Resume Cy").click()
        expect(person("Cy")).to_have_count(1)

    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    shift.send("w1", [39.0, 39.6], ago=-1)
    next_poll()
    expect(person("Ana").locator(".status")).to_have_text("Urgent")
    check(page, "phone")

    # The board says when it has lost the server, and recovers by itself.
    page.context.set_offline(True)
    page.clock.fast_forward(12_000)
    expect(page.locator("#lost-server")).to_be_visible()
    check(page, "offline")
    page.context.set_offline(False)
    next_poll()
    expect(page.locator("#lost-server")).to_be_hidden()
    assert page.evaluate("window.wasNotReloaded")

    page.set_viewport_size({"width": 1100, "height": 740})
    page.emulate_media(color_scheme="light")
    page.get_by_role("link", name="Shift report").click()
    expect(page.get_by_role("row", name="Bo Vanishes")).to_contain_text("answered by officer")
    check(page, "report")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert "w2,Bo Vanishes,day" in Path(download.value.path()).read_text()
