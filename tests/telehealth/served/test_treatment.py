"""A patient's months of treatment in real Chromium. Set SCREENSHOTS to a folder to keep the pages.

The server runs on the real clock, so the readings and the doses are dated in the past.
"""

import os
from datetime import UTC, datetime, time, timedelta
from pathlib import Path

import pytest
from axe_playwright_python.base import AXE_SCRIPT
from playwright.sync_api import expect

from tests.processes import Site
from tests.telehealth.served.conftest import Served
from tests.telehealth.served.test_morning import (  # noqa: F401
    browser,
    follow,
    log_in,
    open_page,
    password,
    post,
    press,
    unfold,
)

NAME, DRUG = "Ada <b>Treated</b>", "Amlo<i>dipine"
TODAY = datetime.now(UTC).date()


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """An empty clinic, in which the first night can lie months back."""
    site = Site.in_new_database(tmp_path_factory.mktemp("served"))
    site.run("migrate")
    token = site.run("add_clinician", "nurse", "--team", "north").stdout.strip()
    with site.serve(TELEHEALTH_REQUESTS_PER_MINUTE="100000") as url:
        yield Served(site, url, token)


def ago(days):
    return TODAY - timedelta(days)


def test_from_a_flag_through_two_doses_to_discharge(open_page, served, password):  # noqa: F811
    page = open_page(viewport={"width": 1360, "height": 860})

    def check(what):
        """Nothing for axe-core to find, and nothing wider than a phone's screen."""
        for width in (360, 1360):
            page.set_viewport_size({"width": width, "height": 860})
            assert page.evaluate("document.documentElement.scrollWidth") <= width, what
            if folder := os.environ.get("SCREENSHOTS"):
                page.screenshot(path=Path(folder, f"{what}-{width}.png"), full_page=True)
        page.evaluate(AXE_SCRIPT)
        found = page.evaluate("axe.run({resultTypes: ['violations']})")["violations"]
        assert [(each["id"], each["nodes"][0]["html"]) for each in found] == [], what

    def measure(first_age, last_age, systolic):
        rows = [
            {"measured_at": datetime.combine(ago(age), time(8), UTC).isoformat(), "entry": "device"}
            | {"systolic": systolic + age % 5, "diastolic": systolic // 2 + 15, "pulse": 70}
            for age in range(last_age, first_age + 1)
        ]
        post(page, served, "patients/ada/readings/", rows)

    def save_dose(dose, age):
        form = page.locator("#medication")
        form.get_by_label("Drug", exact=True).fill(DRUG)
        form.get_by_label("Dose").fill(dose)
        form.get_by_label("From").fill(str(ago(age)))
        press(page, "Save the medication")

    def due_row():
        follow(page, "Due")
        return page.get_by_role("article", name=NAME)

    post(page, served, "patients/", {"identifier": "ada", "name": NAME, "team": "north"})
    measure(130, 100, 156)
    served.site.run("nightly", "--as-of", str(ago(100)))
    page.goto("/review/")
    log_in(page, password)

    follow(page, NAME)
    resolving = unfold(page.get_by_role("group", name="Sustained high"), "Resolve")
    resolving.get_by_label("Treated", exact=True).check()
    press(page, "Resolve", resolving)
    unfold(page, "Record a change of medication")
    save_dose("", 99)
    expect(page.locator("#medication")).to_contain_text("Either give the new dose")
    save_dose("5 mg", 99)
    contact = unfold(page, "Note a call or an event")
    contact.get_by_label("Minutes of contact").fill("12")
    press(page, "Save the event")

    measure(99, 85, 144)
    row = due_row()
    expect(page.get_by_role("heading", name="Follow-up")).to_be_visible()
    expect(row).to_contain_text(f"{DRUG} 5 mg")
    expect(row).to_contain_text("Too few readings to decide")
    follow(page, "Change medication")
    save_dose("10 mg", 85)
    expect(page.locator("#medications")).to_contain_text(f"{DRUG} 10 mg")

    measure(84, 1, 120)
    served.site.run("nightly")
    row = due_row()
    expect(page.get_by_role("heading", name="Ready for discharge")).to_be_visible()
    expect(row).to_contain_text("122/75")
    check("due")
    press(page, "No change, look again on")
    expect(page.get_by_text("Nobody is due.")).to_be_visible()

    follow(page, "Patients")
    follow(page, "7-day mean")
    expect(page.get_by_role("row", name=NAME)).to_contain_text("122/75")
    check("patients")
    follow(page, NAME)
    expect(page.locator("#medications")).to_contain_text("Systolic -2")
    check("patient")
    follow(page, "Everything")
    expect(page.get_by_role("heading", name="All 130 readings")).to_be_visible()
    expect(page.get_by_role("img", name=f"{DRUG}: 5 mg from")).to_be_visible()
    check("history")
    follow(page, "Back to the patient")
    monitoring = unfold(page, "end monitoring")
    monitoring.get_by_label("Monitoring", exact=True).select_option("ended")
    monitoring.get_by_label("If ended, why").select_option("controlled")
    press(page, "Save monitoring")

    follow(page, "Programme")
    follow(page, "Monthly report")
    expect(page.get_by_role("row", name=f"{TODAY:%B %Y}")).to_contain_text("1 pressure controlled")
    check("months")
    follow(page, f"{TODAY:%B %Y}")
    expect(page.get_by_role("row", name=NAME)).to_contain_text("Left: pressure controlled")
    expect(page.get_by_role("row", name=NAME).get_by_role("cell").nth(7)).to_have_text("12")
    check("month")
    for age, status in ((115, "uncontrolled"), (45, "controlled")):
        page.goto(f"/review/programme/months/{ago(age):%Y-%m}/")
        with page.expect_download() as download:
            page.get_by_role("link", name="Download as CSV").click()
        assert f",ada,{status}," in download.value.path().read_text()
