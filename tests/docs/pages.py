"""This module parses the README and the manual as GitHub does."""

import re

from markdown_it import MarkdownIt

from tests import ROOT

PAGES = ["README.md", *sorted(str(path.relative_to(ROOT)) for path in ROOT.glob("docs/**/*.md"))]


def tokens_of(page):
    blocks = MarkdownIt("commonmark").enable("table").parse((ROOT / page).read_text("utf-8"))
    return [token for block in blocks for token in (block, *(block.children or ()))]


def examples_in(page):
    return [each.content for each in tokens_of(page) if each.info.strip() == "python"]


def links_in(page):
    targets = (each.attrs.get("href") or each.attrs.get("src") for each in tokens_of(page))
    return [target for target in targets if target]


def anchors_in(page):
    tokens = tokens_of(page)
    headings = [tokens[at + 1] for at, each in enumerate(tokens) if each.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", each.content.lower()).replace(" ", "-") for each in headings}
