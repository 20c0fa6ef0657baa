"""Sign-on through a real OpenID provider, and a one-time code, in Chromium."""

import re
from contextlib import ExitStack

import pytest
from oidc_provider_mock import run_server_in_thread
from playwright.sync_api import expect

from tests.processes import Site
from tests.releases.dump import shell
from tests.telehealth.accounts.logging_in import code_for, key_on
from tests.telehealth.served.test_morning import browser, follow, press  # noqa: F401

PEOPLE = """
from django.core.management import call_command
call_command("add_steward", "ann", "--team", "north", "--subject", "ann-1")
call_command("add_clinician", "leaver", "--team", "north", "--subject", "leaver-1")
call_command("remove_user", "leaver", "--team", "north")
call_command("add_steward", "bea", "--team", "north")
"""


@pytest.fixture(scope="module")
def provider():
    """Closing it stops the provider."""
    with pytest.MonkeyPatch.context() as patch, ExitStack() as running:
        server = running.enter_context(run_server_in_thread(require_nonce=True))
        running.issuer = f"http://127.0.0.1:{server.server_port}"
        running.callback(server.server_close)
        patch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
        yield running


@pytest.fixture(scope="module")
def hospital(tmp_path_factory, provider):
    site = Site.in_new_database(tmp_path_factory.mktemp("hospital"))
    site.env.pop("AUTHLIB_INSECURE_TRANSPORT", None)
    site.env |= {
        "TELEHEALTH_OIDC_ISSUER": provider.issuer,
        "TELEHEALTH_OIDC_CLIENT_ID": "telehealth",
        "TELEHEALTH_OIDC_CLIENT_SECRET": "secret",
        "TELEHEALTH_REQUIRE_MFA": "1",
    }
    site.migrate()
    site.password = shell(site, PEOPLE).strip()
    with site.serve() as site.url:
        yield site


@pytest.fixture
def page(browser, hospital):  # noqa: F811
    page = browser.new_page(base_url=hospital.url)
    page.set_default_timeout(60_000)
    # The provider's page asks another host for its styles.
    page.route(re.compile(r"^(?!http://127\.0\.0\.1:)"), lambda route: route.abort())
    yield page
    page.context.close()


def sign_on(page, subject, path="/review/"):
    page.goto(path)
    follow(page, "Use single sign-on")
    page.get_by_placeholder("sub").fill(subject)
    press(page, "Authorize")


def log_in(page, hospital):
    page.goto("/admin/")
    page.get_by_label("Username").fill("bea")
    page.get_by_label("Password").fill(hospital.password)
    press(page, "Log in")


def give_code(page, code):
    page.get_by_label("Code:").fill(code)
    press(page, "Continue")


def assert_shut_out(page):
    for path in ("/review/", "/admin/"):
        page.goto(path)
        expect(page.get_by_role("button", name="Log in")).to_be_visible()


@pytest.mark.parametrize("path", ["/review/patients/", "/admin/patients/colleague/"])
def test_signing_on_leads_to_the_page_that_was_asked_for(page, hospital, path):
    sign_on(page, "ann-1", path)
    assert page.url == hospital.url + path


@pytest.mark.parametrize(
    ("subject", "told"), [("ann", "no account for you"), ("leaver-1", "has been deactivated")]
)
def test_an_unknown_or_deactivated_person_is_told_so(page, subject, told):
    sign_on(page, subject)
    expect(page.locator("main")).to_contain_text(told)
    assert_shut_out(page)


def test_with_the_provider_down_a_password_and_an_unused_code_get_in(page, hospital, provider):
    """This comes last, since it stops the provider."""
    provider.close()
    page.goto("/review/")
    follow(page, "Use single sign-on")
    expect(page.locator("main")).to_contain_text("provider does not answer")

    log_in(page, hospital)
    assert page.get_by_role("img").evaluate("image => image.naturalWidth") > 100
    key = key_on(page.content())
    give_code(page, used := code_for(key))
    follow(page, "I have kept them")
    assert page.url == f"{hospital.url}/admin/"
    press(page, "Log out")

    log_in(page, hospital)
    give_code(page, used)
    expect(page.locator("main")).to_contain_text("has been used")
    assert_shut_out(page)
    log_in(page, hospital)
    give_code(page, code_for(key, drift=1))
    assert page.url == f"{hospital.url}/admin/"
