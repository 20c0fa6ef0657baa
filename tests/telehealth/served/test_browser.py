"""A steward's work in real Chromium. Set SCREENSHOTS to a folder to keep each test's last page."""

import json
import os
import shutil
from datetime import UTC, datetime
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.servers import require

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def chromium():
    return require(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")


@pytest.fixture(scope="module")
def logged_in(chromium, served):
    password = served.site.run("add_steward", "steward", "--team", "north").stdout.strip()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(base_url=served.url, viewport={"width": 1360, "height": 860})
        page.set_default_timeout(60_000)
        page.goto("/admin/")
        page.get_by_label("Username").fill("steward")
        page.get_by_label("Password").fill(password)
        press(page, "Log in")
        yield page


@pytest.fixture
def page(logged_in, request):
    logged_in.goto("/admin/")
    yield logged_in
    if folder := os.environ.get("SCREENSHOTS"):
        logged_in.screenshot(path=Path(folder, f"{request.node.name}.png"), full_page=True)


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name, exact=True).click()


def follow(page, name):
    with page.expect_navigation():
        page.locator("#content").get_by_role("link", name=name).first.click()


def open_patient(page, identifier):
    page.goto("/admin/patients/patient/")
    page.locator("#searchbar").fill(identifier)
    press(page, "Search")
    follow(page, identifier)


def put_right(page, action, **fields):
    press(page, action)
    for label, value in {"Reason": "Checked with the patient", **fields}.items():
        page.get_by_label(label).fill(value)
    press(page, action)


def test_review_an_urgent_flag(page):
    follow(page, "urgent")
    follow(page, "Severe High")
    press(page, "Snooze")
    press(page, "Snooze")
    follow(page, "Severe High")
    press(page, "Resolve")
    page.get_by_label("Outcome").select_option("treated")
    page.get_by_label("Note").fill("<b>Dose raised</b>")
    press(page, "Resolve")
    follow(page, "Severe High")
    for text in ("Snoozed", "Treated", "<b>Dose raised</b>"):
        expect(page.locator("#content")).to_contain_text(text)


def test_upload_exclude_restore_correct_move_and_undo(page, tmp_path):
    now = datetime.now(UTC)
    (tmp_path / "cuff.csv").write_text(f"Date,Sys,Dia\n{now:%F %R},221,101\n{now:%F %R},80,120\n")
    follow(page, "Upload a file")
    page.get_by_label("File:").set_input_files(tmp_path / "cuff.csv")
    page.get_by_label("Patient:").fill("synthetic-001")
    press(page, "Upload")
    expect(page.locator("#content")).to_contain_text("swapped")
    report = page.url

    def is_urgent(identifier="synthetic-001"):
        open_patient(page, identifier)
        return page.locator(".severity.urgent").count() > 0

    def newest_reading():
        page.goto("/admin/patients/reading/")
        with page.expect_navigation():
            page.locator("#result_list tbody a").first.click()

    assert is_urgent()
    for action, expected in (("Exclude", False), ("Restore", True)):
        newest_reading()
        put_right(page, action)
        assert is_urgent() == expected
    page.goto(report)
    put_right(page, "Undo")
    assert not is_urgent()

    newest_reading()
    put_right(page, "Restore")
    newest_reading()
    put_right(page, "Correct", Systolic="211")
    newest_reading()
    press(page, "Move to another patient")
    page.locator(".select2-selection").click()
    page.get_by_role("option", name="synthetic-002").click()
    page.get_by_label("Reason").fill("A shared cuff")
    press(page, "Move")
    assert not is_urgent()
    assert is_urgent("synthetic-002")
    expect(page.locator("#content")).to_contain_text("211/101")
    assert page.locator("img.chart").evaluate("image => image.naturalWidth") > 0


def test_import_a_roster_after_its_dry_run_and_merge_a_second_enrolment(page, tmp_path):
    (tmp_path / "roster.csv").write_text(
        "Record no;Name;DOB;Mobile;Team;Plan\n"
        "synthetic-006;Synthetic Patient 6;24.03.1952;;;\n"
        "24/0006;Synthetic Patient 6;24.03.1952;07700 900006;north;acc-aha\n"
        "24/0007;Synthetic Patient 7;31.02.1952;;north;\n"
    )
    page.goto("/admin/patients/patient/")
    follow(page, "Upload a roster")
    page.get_by_label("File").set_input_files(tmp_path / "roster.csv")
    press(page, "Upload a roster")
    expect(page.get_by_text("may be the same person")).to_be_visible()
    press(page, "Import")

    page.goto("/admin/patients/patient/?q=patient+6")
    follow(page, "synthetic-006")
    follow(page, "Merge")
    page.locator(".select2-selection").click()
    page.get_by_role("option", name="24/0006").click()
    press(page, "Compare the records")
    page.get_by_label("Reason").fill("Enrolled twice")
    page.get_by_label("Confirmation").fill("24/0006")
    press(page, "Merge the records")

    expect(page.get_by_label("Telephone")).to_have_value("07700 900006")
    follow(page, "History")
    expect(page.get_by_text("care plan esh-nice → acc-aha")).to_be_visible()


def test_start_a_night(page):
    follow(page, "Start or retry a night")
    press(page, "Start a night")
    while page.locator(".field-status .readonly").inner_text() == "Running":
        page.wait_for_timeout(300)
        page.reload()
    expect(page.locator(".field-status")).to_contain_text("Complete")
    expect(page.locator(".field-starts")).to_contain_text("2")


def test_export_and_erase_a_patient(page, served):
    open_patient(page, "synthetic-004")
    with page.expect_download() as download:
        page.get_by_role("link", name="Export all").click()
    assert len(json.loads(download.value.path().read_text())["readings"]) > 40

    follow(page, "Delete")
    for typed in ("someone else", "synthetic-004"):
        page.get_by_label("Identifier").fill(typed)
        press(page, "Erase the patient")
    assert "synthetic-004" not in {row["patient"] for row in served.site.export("readings")}


def test_the_api_docs_work_offline(page, served):
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto("/api/docs/")
    expect(page.get_by_text("Who needs attention, most urgent first")).to_be_visible()
    assert all(url.startswith((served.url, "data:")) for url in fetched)
