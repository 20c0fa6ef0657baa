"""The manual lists every rule and every limit. A failure shows the row to add."""

import re

from patients.limits import LIMIT_NAMES
from patients.rules import RULES
from tests import ROOT

PAGE = (ROOT / "docs/clinician/flags.md").read_text()
PLANS_PAGE = (ROOT / "docs/steward/care-plans.md").read_text()


def test_the_table_of_rules_is_the_list_of_rules():
    table = PAGE.partition("| Kind | Severity |")[2].partition("\n\n")[0].splitlines()[2:]
    assert table == [
        f"| `{each.kind}` | {each.severity} | {each.raised} | {each.closes} | {each.worse} |"
        for each in RULES.values()
    ]


def test_every_limit_is_in_the_table_of_limits():
    rows = PLANS_PAGE.partition("## Limits")[2].partition("\n## ")[0].splitlines()
    named = {name for row in rows for name in re.findall(r"`(\w+)`", row) if row.startswith("|")}
    assert set(LIMIT_NAMES) <= named
