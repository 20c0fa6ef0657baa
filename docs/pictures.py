"""Take the docs' pictures from the running demo, in Chromium.

    python docs/pictures.py [NAME...]

Each function marked `@picture` opens a page and returns the height to keep. Its picture is saved
in docs/pictures/, under the function's name.
"""

import argparse
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

WIDTH = 1360
PICTURES: dict[str, Callable[[Page], int]] = {}


def picture(take: Callable[[Page], int]) -> Callable[[Page], int]:
    PICTURES[take.__name__] = take
    return take


@picture
def queue(page: Page) -> int:
    page.goto("/review/")
    return bottom_of(page, "article >> nth=3")


@picture
def patient(page: Page) -> int:
    page.goto("/review/patients/synthetic-004/")
    return bottom_of(page, "figure >> nth=1")


@picture
def forecast(page: Page) -> int:
    page.goto("/review/patients/synthetic-003/")
    # The two cards lie far apart on the page, so all else is left out.
    page.evaluate("""() => {
        const cards = [...document.querySelectorAll("section.card:has(figure)")];
        for (const card of cards) card.querySelectorAll("figure ~ figure").forEach(f => f.remove());
        document.querySelector("main").replaceChildren(...cards);
    }""")
    return bottom_of(page, "section.card >> nth=-1")


@picture
def due(page: Page) -> int:
    page.goto("/review/due/")
    return bottom_of(page, "article >> nth=2")


@picture
def board(page: Page) -> int:
    page.goto("/review/live/")
    # The second worker of the demo's shift is warned a few minutes after it starts.
    page.locator(".person.warning").wait_for(timeout=600_000)
    return bottom_of(page, ".people")


def bottom_of(page: Page, selector: str) -> int:
    box = page.locator(selector).bounding_box()
    assert box, f"The page does not show {selector}."
    return round(box["y"] + box["height"] + 5)


def save(page: Page, height: int, path: Path) -> None:
    # The banner of news would cover a part of every picture.
    page.locator(".alerts").evaluate("banner => banner.hidden = true")
    clip = {"x": 0, "y": 0, "width": WIDTH, "height": height}
    shot = page.screenshot(full_page=True, clip=clip)  # type: ignore[arg-type]
    # With 256 colours the file is a third of the size.
    small = Image.open(io.BytesIO(shot)).convert("RGB").quantize(dither=Image.Dither.NONE)
    small.save(path, optimize=True)


@contextmanager
def running_demo() -> Iterator[tuple[str, str]]:
    """Serve a new demo, and yield its address and its password."""
    command = [sys.executable, "-m", "telehealth", "demo", "--bind", "127.0.0.1:0"]
    with tempfile.TemporaryDirectory() as home:
        settings = os.environ | {"TELEHEALTH_HOME": home}
        with subprocess.Popen(command, env=settings, stdout=subprocess.PIPE, text=True) as demo:
            try:
                for line in demo.stdout or ():
                    login = re.search(r"(http://\S+)/review/ .*password (\S+)\)", line)
                    if login:
                        yield login[1], login[2]
                        return
                raise SystemExit("The demo did not start.")
            finally:
                demo.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(PICTURES)}")
    names = parser.parse_args().names or list(PICTURES)
    for unknown in set(names) - set(PICTURES):
        parser.error(f"no picture is called {unknown}")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    with running_demo() as (url, password), sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(base_url=url, viewport={"width": WIDTH, "height": 900})
        page.set_default_timeout(180_000)
        page.goto("/review/login/")
        page.get_by_label("Username").fill("demo")
        page.get_by_label("Password").fill(password)
        with page.expect_navigation():
            page.get_by_role("button", name="Log in", exact=True).click()
        for name in names:
            path = Path(__file__).with_name("pictures") / f"{name}.png"
            save(page, PICTURES[name](page), path)
            print(path)


if __name__ == "__main__":
    main()
