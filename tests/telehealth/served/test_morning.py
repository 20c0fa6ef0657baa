"""A nurse's morning in real Chromium. Set SCREENSHOTS to a folder to keep every page."""

import os
import re
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from axe_playwright_python.base import AXE_SCRIPT
from playwright.sync_api import expect, sync_playwright

from tests.servers import require

expect.set_options(timeout=60_000)
# Each has a patient of their own, since they share a clinic.
SCREENS = {
    "desktop": ({"width": 1360, "height": 860}, "light", "24/0017"),
    "phone": ({"width": 360, "height": 740}, "dark", "24/0018"),
}


@pytest.fixture(scope="module")
def browser():
    chromium = require(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def password(served):
    served.site.run("add_clinician", "doctor", "--team", "north")
    return served.site.run("add_clinician", "nurse", "--team", "north", "--login").stdout.strip()


@pytest.fixture
def open_page(browser, served):
    def open_page(**options):
        page = browser.new_page(base_url=served.url, **options)
        page.set_default_timeout(60_000)
        page.on("pageerror", errors.append)
        page.on("console", lambda said: "Security Policy" in said.text and errors.append(said))
        return page

    errors = []
    yield open_page
    for context in browser.contexts:
        context.close()
    assert errors == []


def press(page, name, within=None):
    with page.expect_navigation():
        (within or page).get_by_role("button", name=name, exact=True).click()


def follow(page, name):
    with page.expect_navigation():
        page.get_by_role("link", name=name).first.click()


def unfold(within, name):
    summary = within.locator("summary", has_text=name).first
    summary.click()
    return summary.locator("xpath=..")


def log_in(page, password):
    page.get_by_label("Username").fill("nurse")
    page.get_by_label("Password").fill(password)
    press(page, "Log in")


def post(page, served, path, body):
    headers = {"Authorization": f"Bearer {served.token}"}
    answer = page.request.post(
        f"/api/v1/{path}".replace("24/", "24%2F"), data=body, headers=headers
    )
    assert answer.ok, answer.text()


def enrol(page, served, identifier, name, readings):
    """`readings` are one a day, up to now."""
    details = {"identifier": identifier, "name": name, "team": "north", "phone": "07700 900123"}
    post(page, served, "patients/", details)
    now = datetime.now(UTC)
    rows = [
        {"measured_at": (now - timedelta(age)).isoformat(), **values}
        for age, values in enumerate(reversed(readings))
    ]
    post(page, served, f"patients/{identifier}/readings/", rows)


def sheets(page, paper):
    return len(re.findall(rb"/Type /Page\b", page.pdf(format=paper)))


@pytest.mark.parametrize("screen", SCREENS)
def test_a_morning(open_page, served, password, screen):
    viewport, theme, identifier = SCREENS[screen]
    page, name = open_page(viewport=viewport, color_scheme=theme), f"Zoë <b>{screen}</b>"

    def check(what):
        """Nothing for axe-core to find, and nothing wider than the screen."""
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{screen}-{what}.png"), full_page=True)
        page.evaluate(AXE_SCRIPT)
        found = page.evaluate("axe.run({resultTypes: ['violations']})")["violations"]
        assert [(each["id"], each["nodes"][0]["html"]) for each in found] == []
        assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]

    usual = [{"systolic": 140 + day % 9, "diastolic": 85} for day in range(30)]
    enrol(page, served, identifier, name, [*usual, {"systolic": 231, "diastolic": 118}])
    page.goto("/")
    check("login")
    log_in(page, password)

    first = page.get_by_role("article").first
    expect(first).to_contain_text(name)
    expect(first).to_contain_text("231/118")
    check("queue")
    follow(page, name)
    expect(page.get_by_role("img", name="Blood pressure")).to_contain_text("▲")

    form = unfold(page, "Note a call")
    form.get_by_label("What happened").fill("Rang: no <symptoms>")
    with page.expect_navigation():
        form.get_by_role("button").evaluate(
            "button => (button.click(), setTimeout(() => button.click()))"
        )
    form = unfold(page, "Change limits")
    form.get_by_label("High systolic").fill("145")
    check("patient")
    press(page, "Save the limits")
    expect(page.get_by_role("img", name="Blood pressure")).to_contain_text("145")
    for text in ("Rang: no <symptoms>", "Changed high systolic 135 (plan) → 145."):
        expect(page.locator("#timeline")).to_contain_text(text)
    expect(page.get_by_text("Rang: no <symptoms>")).to_have_count(1)

    follow(page, "Back to the queue")
    unfold(first, "Assign").get_by_role("combobox").select_option("doctor")
    press(page, "Assign")
    expect(first).to_contain_text("with doctor")
    while name in first.inner_text():
        unfold(first, "Snooze").get_by_label("Note").fill("Will measure again")
        press(page, "Snooze")

    follow(page, "snoozed")
    check("patients")
    follow(page, name)
    follow(page, "Severe high snoozed")
    check("flag")
    follow(page, name)
    follow(page, "Report for the doctor")
    check("report")
    expect(page.locator(".sheet")).to_contain_text("Rang: no <symptoms>")
    assert sheets(page, "A4") == 1
    page.evaluate("addEventListener('beforeprint', () => document.title = 'printing')")
    page.get_by_role("button", name="Print").click()
    expect(page).to_have_title("printing")

    for path in ("programme", "password"):
        page.goto(f"/review/{path}/")
        check(path)


def test_the_keyboard_keeps_its_place_in_the_queue(open_page, password):
    page = open_page(viewport={"width": 1360, "height": 400})
    page.goto("/review/?status=open")
    log_in(page, password)
    page.locator("#row-2").evaluate("row => (row.scrollIntoView(), scrollBy(0, -37), row.focus())")
    while page.evaluate("document.activeElement.textContent") != "Acknowledge":
        page.keyboard.press("Tab")
    top = page.evaluate("scrollY")

    with page.expect_navigation():
        page.keyboard.press("Enter")

    expect(page.get_by_role("status")).to_contain_text("acknowledged")
    expect(page.locator("#row-2")).to_be_focused()
    assert "?status=open" in page.url
    assert abs(page.evaluate("scrollY") - top) <= 1 < top


def test_an_open_page_announces_an_urgent_flag_and_spares_a_half_written_note(
    open_page, served, password
):
    def wait(seconds=11):
        page.wait_for_load_state("networkidle")
        with page.expect_event("request", lambda request: "/news/" in request.url):
            page.clock.run_for(seconds * 1000)

    page = open_page()
    page.clock.install()
    page.goto("/review/")
    log_in(page, password)
    note = unfold(page.get_by_role("article").first, "Snooze").get_by_label("Note")
    note.fill("Half a th")

    enrol(page, served, "late", "Late Comer", [{"systolic": 66, "diastolic": 40}])
    wait()
    expect(page.locator("#news")).to_contain_text("Late Comer")
    expect(page).to_have_title(re.compile(r"^\(1 urgent\)"))
    expect(note).to_have_value("Half a th")

    note.fill("")
    page.keyboard.press("Escape")
    wait()
    expect(page.locator("#queue")).to_contain_text("Late Comer")
    follow(page, "Programme")
    expect(page.locator("#news")).to_contain_text("Late Comer")

    page.context.set_offline(True)
    wait()
    expect(page.get_by_text("No connection")).to_be_visible()
    page.context.set_offline(False)
    page.goto("/review/patients/late/")
    unfold(page, "Snooze").get_by_label("Note").fill("Will ring back")
    page.context.clear_cookies(name="sessionid")
    wait()
    expect(page.get_by_role("heading", name="Log in")).to_be_visible()
    log_in(page, password)
    expect(page.locator("details[open] textarea")).to_have_value("Will ring back")


def test_the_fullest_report_fits_one_sheet_and_needs_no_script(open_page, served, password):
    page, long = open_page(java_script_enabled=False), "Dizzy when standing up. " * 80
    high = {"systolic": 220, "diastolic": 130, "pulse": 160, "weight_kg": 80, "spo2": 80}
    low = {"systolic": 70, "diastolic": 40, "pulse": 30}
    readings = [each | {"note": long, "irregular": True} for each in (high, low) * 20]
    enrol(page, served, "fullest", "Maria de los Ángeles " * 4, readings)
    for kind in ("medication_change", "admission") * 4:
        event = {"kind": kind, "day": f"{datetime.now(UTC):%F}", "text": long}
        post(page, served, "patients/fullest/events/", event)
    page.goto("/review/patients/fullest/")
    log_in(page, password)
    unfold(page, "Resolve").get_by_label("Treated", exact=True).check()
    press(page, "Resolve")
    expect(page.get_by_role("status")).to_contain_text("resolved")
    post(
        page,
        served,
        "patients/fullest/readings/",
        [
            {"measured_at": f"{datetime.now(UTC)}", **each}
            for each in (
                high | {"systolic": 260, "pulse": 200, "spo2": 70},
                low | {"systolic": 55, "pulse": 22},
            )
        ],
    )

    follow(page, "Report for the doctor")
    if folder := os.environ.get("SCREENSHOTS"):
        page.pdf(path=Path(folder, "fullest.pdf"), format="Letter")
    expect(page.locator(".sheet")).to_contain_text("Also:")
    assert (sheets(page, "A4"), sheets(page, "Letter")) == (1, 1)
