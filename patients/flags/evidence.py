"""Lay out a flag's evidence as tables, for the review pages and the admin."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from patients.measures import MEASURES, TABLE
from patients.models import Flag
from patients.rules import EPISODE_RULES, READING_RULES, sensor_lost, wording
from patients.rules.evidence import EvidenceReading, facts_of, moment_of

# These keys are kept for the rules' own use.
_NOT_SHOWN = ("rests_on", "doubted", "set_aside", "daily_means", "excess", "week_mean_label")
_CALMED_BY = {"repeat": "warning, after a calm repeat", "days": "warning, after calm days"}


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


def tables(flag: Flag) -> Iterator[Table]:
    """Yield the tables that show a flag's evidence."""
    measures = [name for name in MEASURES if facts_of(flag.daily_evidence, name)]
    if flag.kind in READING_RULES:
        readings = sorted([*flag.flagged_readings, *flag.repeats], key=moment_of)
        header = ["Measured", "Reading", "Judged", "Irregular beat", "Note"]
        yield Table("Readings", header, [_reading(each) for each in readings])
        if flag.usual_levels:
            usual = [[TABLE[n].label, wording.amount(at, n)] for n, at in flag.usual_levels.items()]
            yield Table("Usual levels", ["Measure", "Median of 90 days"], usual)
    elif flag.kind in EPISODE_RULES:
        rows = [[each["day"], each["severity"], each["sentence"]] for each in flag.episodes]
        yield Table("Episodes", ["Day", "Severity", "What was seen"], rows)
    elif flag.kind == sensor_lost.RULE.kind:
        yield _facts("Facts", flag.evidence)
    elif measures:
        for name in measures:
            title = f"{TABLE[name].label} ({TABLE[name].unit})"
            yield _facts(title, facts_of(flag.daily_evidence, name))
    else:
        yield _facts("Facts", flag.daily_evidence)


def _reading(reading: EvidenceReading) -> list[object]:
    """Return one row of the table of readings."""
    at = moment_of(reading)
    # Version 0.2.0 stored no level.
    level = reading.get("level", "beyond the limit" if "excess" in reading else "")
    return [
        f"{wording.dated(at)}, {at:%H:%M}",
        wording.values(reading, MEASURES),
        _CALMED_BY.get(reading.get("calmed_by", ""), level),
        "yes" if reading.get("irregular") else "",
        reading.get("note", ""),
    ]


def _facts(title: str, facts: Mapping[str, Any]) -> Table:
    """Return a table of names and values. A dict, such as means by date, gives a row an item."""
    rows: list[Sequence[object]] = []
    for name, fact in facts.items():
        if isinstance(fact, dict):
            rows += sorted(fact.items())
        elif name == "week_mean" and fact and "week_mean_label" in facts:
            rows.append([f"Mean of the {facts['week_mean_label']}", fact])
        elif name not in _NOT_SHOWN and fact is not None:
            shown = ", ".join(fact) if isinstance(fact, list) else fact
            rows.append([name.replace("_kg", " (kg)").replace("_", " ").capitalize(), shown])
    return Table(title, ["What", "Value"], rows)
