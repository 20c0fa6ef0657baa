"""Sum up how a night's run went, and how accurate its scored forecasts were.

A run stores its counts by care team, so that each viewer is shown only their own teams' totals.
A forecast is scored by a later night, once the days that it is about have passed.
"""

from collections import Counter
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from django.contrib.auth.models import User

from forecasting.methods.daily.results import Cause
from forecasting.models import Chunk, Run
from forecasting.nightly.jobs.protocol import Results, add_up
from patients.models import CareTeam, Patient, Recording

MAX_FAILURES_LISTED = 50
RECENT_NIGHTS = 28
# Below this many scored forecasts, a bad figure may well be luck.
MIN_FORECASTS_FOR_A_VERDICT = 200


@dataclass(frozen=True)
class Failure:
    """A Failure is something that a night could not do."""

    patient: str | None
    """The patient's identifier, or None where a whole chunk failed."""
    reason: str


@dataclass(frozen=True)
class Progress:
    """Progress counts a run's chunks."""

    done: int
    failed: int
    total: int


@dataclass(frozen=True)
class LiveAccuracy:
    """LiveAccuracy compares the scored forecasts of the method `blend` with a baseline.

    The baseline forecasts the mean of the last 32 days. `day_mae` is the mean absolute error of
    single days, and `mean_mae` that of the mean over all the days forecast. `cover_80` and
    `cover_95` are the shares of days that fell within the 80% and 95% intervals.
    """

    measure: str
    forecasts: int
    day_mae: float
    baseline_day_mae: float
    mean_mae: float
    baseline_mean_mae: float
    cover_80: float
    cover_95: float

    @property
    def verdict(self) -> str:
        """Judge the figures. The error may be 10% above the baseline's, and `cover_95` 90%."""
        if self.forecasts < MIN_FORECASTS_FOR_A_VERDICT:
            return "too few to tell"
        if self.mean_mae > 1.1 * self.baseline_mean_mae:
            return "worse than the baseline"
        return "intervals too narrow" if self.cover_95 < 0.9 else "working"


@dataclass(frozen=True)
class Summary:
    """A Summary is what the API, the admin and the command say about a run."""

    chunks: Progress
    patients: int
    patients_forecast: int
    forecasts: int
    without_forecast: dict[str, int]
    """Counts by cause. Like `forecasts`, it counts each measure and method."""
    recordings_analysed: int
    accuracy: list[LiveAccuracy]
    failures: list[Failure]


def progress(run: Run) -> Progress:
    statuses = Counter(run.chunks.values_list("status", flat=True))
    return Progress(statuses[Chunk.Status.DONE], statuses[Chunk.Status.FAILED], statuses.total())


def summarise(run: Run, viewer: User | None = None) -> Summary:
    """Sum up a run for the viewer's care teams, or without a viewer for the whole site."""
    by_team = run.results
    if run.status == Run.Status.RUNNING:
        by_team = add_up(*run.chunks.values_list("results", flat=True))
    seen = _visible([by_team], viewer)
    failures = [
        Failure(None, f"A chunk of the {chunk.job} job failed: {chunk.error}")
        for chunk in run.chunks.filter(status=Chunk.Status.FAILED)[:MAX_FAILURES_LISTED]
    ]
    if seen.get("failures"):
        failed = (run.forecasts.visible_to(viewer) if viewer else run.forecasts).filter(
            cause=Cause.FAILED
        )
        rows = failed.values_list("patient__identifier", "reason").distinct()
        failures += [Failure(*row) for row in rows[:MAX_FAILURES_LISTED]]
        failures += _failed_rules(seen.get("failed_rules", {}), viewer)
        recordings = Recording.objects.visible_to(viewer) if viewer else Recording.objects.all()
        broken = recordings.filter(analysis__error__gt="")[:MAX_FAILURES_LISTED]
        failures += [
            Failure(*row) for row in broken.values_list("patient__identifier", "analysis__error")
        ]
    return Summary(
        chunks=progress(run),
        patients=seen.get("patients", 0),
        patients_forecast=seen.get("patients_forecast", 0),
        forecasts=seen.get("forecasts", 0),
        without_forecast=seen.get("without_forecast", {}),
        recordings_analysed=seen.get("recordings", 0),
        accuracy=_accuracy(seen),
        failures=failures,
    )


def _failed_rules(by_patient: Results, viewer: User | None) -> list[Failure]:
    patients = Patient.objects.visible_to(viewer) if viewer else Patient.objects.all()
    listed = patients.filter(pk__in=sorted(map(int, by_patient))[:MAX_FAILURES_LISTED])
    return [
        Failure(identifier, reason)
        for key, identifier in listed.order_by("pk").values_list("pk", "identifier")
        for reason in sorted(by_patient[str(key)])
    ]


def recent_accuracy(run: Run, viewer: User | None = None) -> list[LiveAccuracy]:
    """Return the accuracy over the `RECENT_NIGHTS` up to `run`. One night is mostly noise."""
    nights = Run.objects.filter(
        as_of__gt=run.as_of - timedelta(RECENT_NIGHTS), as_of__lte=run.as_of
    )
    return _accuracy(_visible(list(nights.values_list("results", flat=True)), viewer))


def accuracy_in_words(viewer: User, team: str | None = None) -> str:
    """Say in one sentence how the systolic forecasts did, for `team` or all the viewer's teams."""
    newest = Run.objects.order_by("as_of").values_list("as_of", flat=True).last()
    results = []
    if newest:
        nights = Run.objects.filter(as_of__gt=newest - timedelta(RECENT_NIGHTS))
        results = list(nights.values_list("results", flat=True))
    by_measure = {each.measure: each for each in _accuracy(_visible(results, viewer, team))}
    if "systolic" not in by_measure:
        return "No forecast has been scored yet, as each must wait for the days that it is about."
    scored = by_measure["systolic"]
    conclusion = {
        "too few to tell": "but that is too few forecasts to judge by",
        "worse than the baseline": "so they have done worse than that simple guess",
        "intervals too narrow": "so their ranges have been too narrow",
        "working": "so they are working as intended",
    }[scored.verdict]
    forecasts = "forecast" if scored.forecasts == 1 else "forecasts"
    return (
        f"The {scored.forecasts:,} systolic {forecasts} scored in the last {RECENT_NIGHTS} nights "
        f"missed the coming days' mean by {scored.mean_mae:.1f} mmHg on average (the past month's "
        f"mean missed by {scored.baseline_mean_mae:.1f}), and the 95% range held "
        f"{scored.cover_95:.0%} of days, {conclusion}."
    )


def _visible(nights: list[Results], viewer: User | None, team: str | None = None) -> Any:
    """Add up the nights' results for the teams that the viewer may see."""
    teams = CareTeam.objects.visible_to(viewer) if viewer else CareTeam.objects.all()
    if team:
        teams = teams.filter(name=team)
    keys = set(map(str, teams.values_list("pk", flat=True)))
    return add_up(*(own for by_team in nights for team, own in by_team.items() if team in keys))


def _accuracy(results: Results) -> list[LiveAccuracy]:
    """Turn each measure's sums into averages, in the order of `LiveAccuracy`'s fields.

    The sums of errors are pairs of (blend, baseline), and `covered` is a pair of (80%, 95%).
    """
    return [
        LiveAccuracy(
            measure,
            round(tally["forecasts"]),
            *(round(total / tally["days"], 2) for total in tally["day_error"]),
            *(round(total / tally["forecasts"], 2) for total in tally["mean_error"]),
            *(round(total / tally["days"], 3) for total in tally["covered"]),
        )
        for measure, tally in sorted(results.get("tallies", {}).items())
        if tally["forecasts"]
    ]
