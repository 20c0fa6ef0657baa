"""A flag's evidence as tables that a person can read."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from patients.measures import MEASURES, TABLE
from patients.models import Flag
from patients.rules import wording
from patients.rules.situation import moment_of

# Kept for the rules' own use.
_NOT_SHOWN = ("rests_on", "doubted", "set_aside", "daily_means", "excess", "week_mean_label")


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


def tables(flag: Flag) -> Iterator[Table]:
    evidence = flag.evidence
    if "readings" in evidence:
        readings = sorted([*evidence["readings"], *evidence.get("repeats", ())], key=moment_of)
        header = ["Measured", "Reading", "Judged", "Irregular beat", "Note"]
        yield Table("Readings", header, [_reading(each) for each in readings])
    elif "episodes" in evidence:
        rows = [[each["day"], each["severity"], each["sentence"]] for each in evidence["episodes"]]
        yield Table("Episodes", ["Day", "Severity", "What was seen"], rows)
    elif measures := [name for name in MEASURES if name in evidence]:
        for name in measures:
            yield _facts(f"{TABLE[name].label} ({TABLE[name].unit})", evidence[name])
    else:
        yield _facts("Facts", evidence)


def _reading(copy: Mapping[str, Any]) -> list[object]:
    at = moment_of(dict(copy))
    judged = copy.get("level", "beyond the limit" if "excess" in copy else "")
    if calmed_by := copy.get("calmed_by"):
        judged = f"warning, after {'a calm repeat' if calmed_by == 'repeat' else 'calm days'}"
    values = wording.values(dict(copy), MEASURES)
    return [
        f"{wording.dated(at)}, {at:%H:%M}",
        values,
        judged,
        "yes" * copy.get("irregular", False),
        copy.get("note", ""),
    ]


def _facts(title: str, facts: Mapping[str, Any]) -> Table:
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
