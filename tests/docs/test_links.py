import os
import re
from pathlib import Path

import pytest

from tests import ROOT
from tests.docs.pages import PAGES, anchors_in, links_in, tokens_of

SOURCE = ("benchmarks", "deploy", "docker", "forecasting", "patients", "similarity", "telehealth")


def local_links(page):
    """Yield each link's target, as a path from the root, with its anchor."""
    for link in links_in(page):
        if not re.match(r"https?://", link):
            path, _, anchor = link.partition("#")
            target = os.path.normpath(Path(page).parent / path) if path else page
            yield target, anchor


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_to_a_file_and_a_heading(page):
    broken = [
        f"{target}#{anchor}"
        for target, anchor in local_links(page)
        if not (ROOT / target).exists() or (anchor and anchor not in anchors_in(target))
    ]
    assert broken == []


def test_every_page_and_picture_can_be_reached_from_the_readme():
    reached, waiting = set(), {"README.md"}
    while waiting:
        page = waiting.pop()
        reached.add(page)
        if page in PAGES:
            waiting |= {target for target, _ in local_links(page)} - reached
    pictures = {str(path.relative_to(ROOT)) for path in ROOT.glob("docs/**/*.png")}
    assert {*PAGES, *pictures} - reached == set()


@pytest.mark.parametrize("page", PAGES)
def test_every_source_file_that_a_page_names_exists(page):
    code = [each.content for each in tokens_of(page) if each.type == "code_inline"]
    is_path = re.compile(rf"({'|'.join(SOURCE)}|tests)/[\w/.-]*(\.(py|toml|json)|/)").fullmatch
    examples = {"forecasting/nightly/jobs/name_job.py"}
    assert {path for path in code if is_path(path) and not (ROOT / path).exists()} <= examples


def test_every_page_that_the_source_names_exists():
    missing = [
        (str(path), page)
        for folder in SOURCE
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
        for page in re.findall(r"docs/[\w/-]+\.md", path.read_text("utf-8", "replace"))
        if page not in PAGES
    ]
    assert missing == []
