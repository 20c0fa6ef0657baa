"""Compute the numbers beside a patient's name, such as the 7-day mean, alike for every page.

The "night" is the day that the newest nightly run is about, and the means end on it. A flag is
"live" until it is resolved. A `copy` is a reading as a dictionary, in the form that a flag keeps as
its evidence.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from statistics import fmean
from typing import Any, NamedTuple

from django.db.models import OuterRef, Subquery

from forecasting.nightly.schedule import due_night, night_status
from forecasting.storage.histories import read_history
from patients.flags.reading_check import copy_of
from patients.measures import MEASURES, PRESSURES, TABLE, WEIGHT
from patients.models import DailySeries, Flag, Patient, Reading
from patients.rules import RULES, SITTING_RULES, wording
from patients.rules.evidence import EvidenceReading, moment_of
from patients.rules.rule import ClockRule, EpisodeRule, ReadingRule, SittingRule
from patients.rules.single_readings import gravity
from patients.rules.thresholds import MIN_DAYS_IN_WEEK, WEEK_DAYS

# Both pressures are read as one figure and drawn in one panel.
Group = tuple[str, ...]
GROUPS: list[Group] = [PRESSURES, *((name,) for name in MEASURES if name not in PRESSURES)]
# A Chart holds this many of the last days of each series.
DAYS_KEPT = 70
# The means by measure, and then by day.
DailyMeans = dict[str, dict[date, float]]


class Figure(NamedTuple):
    """A Figure is one labelled number, as text. A single reading also has its time."""

    label: str
    number: str
    unit: str
    at: datetime | None = None


@dataclass(frozen=True)
class Chart:
    """A Chart holds one patient's live flags and recent daily means, up to the newest night."""

    patient: Patient
    flags: Sequence[Flag]
    """The live flags, most urgent first."""
    means: DailyMeans
    night: date

    @property
    def leading_group(self) -> Group:
        """Return the measured group that the gravest flag, or else the care plan, is about."""
        rule = RULES[self.flags[0].kind] if self.flags else None
        names = (*(rule.measures if rule else ()), planned_measure(self.patient), *MEASURES)
        first = next((name for name in names if self.means.get(name)), MEASURES[0])
        return next(group for group in GROUPS if first in group)

    @property
    def has_headline(self) -> bool:
        """Return whether to show the first figure in large type.

        A normal reading would mislead beside a flag about a recording, a date or a note.
        """
        rule = RULES[self.flags[0].kind]
        is_on_a_note = isinstance(rule, SittingRule) and rule.reads_notes
        return not (is_on_a_note or isinstance(rule, ClockRule | EpisodeRule))

    def flagged_readings(self, group: Group) -> list[tuple[EvidenceReading, ReadingRule]]:
        """Return the readings on the live flags, the gravest first."""
        found = [
            (copy, rule)
            for flag in self.flags
            if isinstance(rule := RULES[flag.kind], ReadingRule) and rule.measures[0] in group
            for copy in flag.evidence["readings"]
        ]
        return sorted(found, key=lambda each: _gravity(each[0]), reverse=True)

    def week(self, group: Group) -> Figure:
        """Return the 7-day mean that the pages show: that of the night, which the flags judge.

        Where a flag quotes it, this is the flag's number, even if a reading has come in late.
        """
        means = {}
        for name in group:
            measured = self.means_of_week(name)
            mean = fmean(measured) if len(measured) >= MIN_DAYS_IN_WEEK else None
            quoted = self._quoted(name)
            # The flag's copy has two decimals, and rounding that again could differ by one.
            is_same = mean is not None and round(mean, 2) == quoted
            means[name] = mean if is_same else quoted or mean
        label = f"{WEEK_DAYS} days to {self.night.day} {self.night:%b}"
        return Figure(label, mean_text(means, group, self.patient), TABLE[group[0]].unit)

    def means_of_week(self, measure: str) -> list[float]:
        """Return the means of the measured days among the 7 that end on the night."""
        by_day = self.means.get(measure, {})
        week = [self.night - timedelta(age) for age in range(WEEK_DAYS)]
        return [by_day[day] for day in week if day in by_day]

    def _quoted(self, measure: str) -> float | None:
        """Return the 7-day mean that a flag of this night quotes, if one does."""
        judged = (each.evidence for each in self.flags if each.evidence_day == self.night)
        return next(filter(None, (each.get(measure, {}).get("week_mean") for each in judged)), None)


def charts_of(flags: Mapping[Patient, Sequence[Flag]], *, now: datetime) -> list[Chart]:
    """Return a Chart for each patient, reading all their series in one query."""
    night = night_status(now).as_of or due_night(now)
    means: dict[int, DailyMeans] = defaultdict(dict)
    for series in DailySeries.objects.filter(patient__in=flags):
        history = read_history(series)
        if history:
            values = list(enumerate(history.means.tolist()))[-DAYS_KEPT:]
            means[series.patient_id][series.measure] = {
                history.first_day + timedelta(place): mean
                for place, mean in values
                if not math.isnan(mean)
            }
    return [Chart(patient, own, means[patient.pk], night) for patient, own in flags.items()]


def latest_readings(patients: Collection[Patient], group: Group) -> dict[int, EvidenceReading]:
    """Return, by patient's key, the newest reading of this group."""
    own = Reading.objects.active().filter(patient=OuterRef("pk"), **{f"{group[0]}__gt": 0})
    newest = Subquery(own.filter(is_stray=False).order_by("-measured_at").values("pk")[:1])
    by_key = {each.pk: each for each in patients}
    keys = Patient.objects.filter(pk__in=by_key).values_list(newest, flat=True)
    return {
        each.patient_id: copy_of(each, by_key[each.patient_id])
        for each in Reading.objects.filter(pk__in=list(keys))
    }


def key_figures(chart: Chart, group: Group, latest: EvidenceReading | None) -> list[Figure]:
    """Return the gravest flagged reading, the latest and the week's mean, by importance."""
    gravest = [copy for copy, _ in chart.flagged_readings(group)[:1]]
    if not gravest:
        # The rules on sittings have no limit to draw, but their reading is the figure to show.
        on_sittings = (flag for flag in chart.flags if flag.kind in SITTING_RULES)
        flagged = [each for flag in on_sittings for each in flag.flagged_readings]
        gravest = [each for each in flagged if group[0] in each["excess"]][-1:]
    figures = [_figure("Flagged", copy, group) for copy in gravest]
    if latest and all(copy["id"] != latest["id"] for copy in gravest):
        figures.append(_figure("Latest", latest, group))
    if len(chart.means_of_week(group[0])) >= MIN_DAYS_IN_WEEK:
        is_about_the_mean = not gravest and any(
            flag.evidence.get(name, {}).get("week_mean") for flag in chart.flags for name in group
        )
        figures.insert(0 if is_about_the_mean else len(figures), chart.week(group))
    return figures


def planned_measure(patient: Patient) -> str:
    """Return the measure that the patient's care plan chiefly watches."""
    return WEIGHT if patient.limits.weight_gain_week_kg else PRESSURES[0]


def group_label(group: Group) -> str:
    return "Blood pressure" if group == PRESSURES else TABLE[group[0]].label


def mean_text(means: Mapping[str, float | None], group: Group, patient: Patient) -> str:
    """Write a group's means, as in "141/88", rounded as a flag's sentence rounds them."""

    def rounded(name: str, mean: float) -> str:
        limit = patient.limits.high.get(name)
        if limit:
            return wording.whole(mean, limit)
        return f"{mean:.{TABLE[name].decimals}f}"

    wanted = {name: means[name] for name in group}
    return _joined(rounded(name, mean) if mean else None for name, mean in wanted.items())


def reading_text(copy: Mapping[str, Any], group: Group) -> str:
    """Write a reading's values of one group, as in "141/88"."""
    return _joined(copy.get(name) and f"{round(copy[name], 1):g}" for name in group)


def _joined(numbers: Iterable[object]) -> str:
    return "/".join(str(each or "–") for each in numbers).replace("–/–", "–")


def _figure(label: str, copy: EvidenceReading, group: Group) -> Figure:
    return Figure(label, reading_text(copy, group), TABLE[group[0]].unit, moment_of(copy))


def _gravity(copy: EvidenceReading) -> tuple[object, ...]:
    """Return a key that sorts readings by gravity. Version 0.2.0 graded none, so they tie."""
    return *(gravity(copy) if "level" in copy else (0, 0)), moment_of(copy)
