"""Hurried nurses in real Chromium: double clicks, two tabs, and a network that fails."""

import pytest
from playwright.sync_api import expect

from tests.telehealth.served.test_morning import (  # noqa: F401
    browser,
    enrol,
    log_in,
    open_page,
    password,
    post,
    press,
    unfold,
)

# It is tall, so that the bar of news does not cover the first row.
PHONE = {"viewport": {"width": 360, "height": 1200}, "has_touch": True, "is_mobile": True}


@pytest.fixture
def nurse(open_page, password):  # noqa: F811
    """Opens a page in a new browser, with a clock that the test can move on."""

    def nurse(address, **options):
        page = open_page(**options)
        page.clock.install()
        page.goto(address)
        log_in(page, password)
        return page

    return nurse


def urgent(page, served, name, systolic, **more):
    enrol(page, served, name, name, [{"systolic": systolic, "diastolic": 100, **more}])


def statuses(page, served, search):
    headers = {"Authorization": f"Bearer {served.token}"}
    flags = page.request.get(f"/api/v1/flags/?search={search}", headers=headers).json()["results"]
    return {flag["patient"]: flag["status"] for flag in flags}


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def next_poll(page):
    page.wait_for_load_state("networkidle")
    with page.expect_response(lambda response: "/news/" in response.url):
        page.clock.run_for(11_000)


def first_acknowledge(page):
    return page.get_by_role("button", name="Acknowledge", exact=True).first


@pytest.mark.parametrize("filters", ["", "&status=open"])
def test_a_second_click_does_not_acknowledge_the_next_patient(nurse, served, filters):
    group = f"click{len(filters)}"
    page = nurse("/review/password/")
    for name, systolic in (("a", 240), ("b", 230)):
        urgent(page, served, f"{group}-{name}", systolic)
    page.goto(f"/review/?search={group}{filters}")
    spot = centre(first_acknowledge(page))

    with page.expect_navigation():
        page.mouse.click(*spot)
    page.clock.run_for(5_000)
    page.mouse.click(*spot)

    if filters:
        expect(page.get_by_text("The list had moved")).to_be_visible()
    else:
        expect(page.get_by_role("article").first).to_contain_text("Acknowledged")
    assert statuses(page, served, group) == {f"{group}-a": "acknowledged", f"{group}-b": "open"}
    page.goto(f"/review/?search={group}")
    press(page, "Take back")
    assert set(statuses(page, served, group).values()) == {"open"}


def test_a_tap_just_after_a_refresh_does_not_reach_a_newcomer(nurse, served):
    page = nurse("/review/password/", **PHONE)
    urgent(page, served, "tap-a", 230)
    # The clock can only be paused in its future, however slow the machine is.
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 60)
    page.goto("/review/?search=tap-")
    spot = centre(first_acknowledge(page))
    urgent(page, served, "tap-b", 240)
    next_poll(page)
    expect(page.get_by_role("article").first).to_contain_text("tap-b")

    page.touchscreen.tap(*spot)
    expect(page.get_by_text("The list had moved")).to_be_visible()
    assert set(statuses(page, served, "tap-").values()) == {"open"}

    page.clock.run_for(3_000)
    with page.expect_navigation():
        page.touchscreen.tap(*spot)
    assert statuses(page, served, "tap-") == {"tap-a": "open", "tap-b": "acknowledged"}


def test_the_queue_catches_up_or_says_that_it_is_out_of_date(nurse, served):
    page = nurse("/review/password/")
    urgent(page, served, "fold-a", 230, spo2=90)
    page.goto("/review/?search=fold-")
    second_flag = unfold(page, "Low oxygen")
    urgent(page, served, "fold-b", 220)
    next_poll(page)
    expect(page.locator("#queue")).to_contain_text("fold-b")
    expect(second_flag).to_have_attribute("open", "")

    note = unfold(page, "+ note").get_by_label("Note")
    note.fill("Ringing her")
    urgent(page, served, "fold-c", 210)
    next_poll(page)
    page.get_by_role("button", name="Update now").click()
    expect(page.locator("#queue")).to_contain_text("fold-c")
    expect(page.get_by_text("out of date")).to_be_hidden()
    expect(note).to_have_value("Ringing her")


def test_typed_text_survives_another_save_and_a_failed_network(nurse, served):
    page = nurse("/review/password/")
    urgent(page, served, "typed", 230)
    page.goto("/review/patients/typed/")
    text = page.get_by_label("What happened")
    unfold(page, "Note a call")
    text.fill("A long story")
    unfold(page, "Change limits").get_by_label("High systolic").fill("145")
    press(page, "Save the limits")
    expect(text).to_have_value("A long story")

    page.context.set_offline(True)
    page.get_by_role("button", name="Save the event").click()
    expect(page.get_by_text("Not sent: there is no connection")).to_be_visible()
    page.context.set_offline(False)

    # The form arrives, and its answer is lost.
    page.route("**/typed/", lambda route: (route.fetch(max_redirects=0), route.abort()), times=1)
    with page.expect_event("requestfailed"):
        page.get_by_role("button", name="Save the event").click()
    page.wait_for_url("chrome-error://**")
    page.context.clear_cookies(name="saved_form")
    page.goto("/review/patients/typed/")
    expect(text).to_have_value("A long story")
    press(page, "Save the event")
    expect(page.locator("#timeline").get_by_text("A long story")).to_have_count(1)
    expect(text).to_have_value("")


def test_two_tabs_keep_their_notes_when_the_login_ends(nurse, served, password):  # noqa: F811
    first = nurse("/review/password/")
    with first.context.expect_page() as opened:
        first.evaluate("open('/review/password/', '_blank', 'noopener')")
    tabs = {"tab-a": first, "tab-b": opened.value}
    for name, tab in tabs.items():
        urgent(first, served, name, 230)
        tab.goto(f"{served.url}/review/patients/{name}/")
        unfold(tab, "Note a call").get_by_label("What happened").fill(f"About {name}")
    first.context.clear_cookies(name="sessionid")
    first.clock.run_for(11_000)
    for tab in tabs.values():
        expect(tab.get_by_role("heading", name="Log in")).to_be_visible()

    for name, tab in tabs.items():
        log_in(tab, password)
        expect(tab.get_by_label("What happened")).to_have_value(f"About {name}")
    for name, tab in tabs.items():
        press(tab, "Save the event")
        expect(tab.locator("#timeline")).to_contain_text(f"About {name}")
