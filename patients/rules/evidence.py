"""The types of a flag's evidence, which is stored as JSON and sent as it is by the API.

The class of a flag's rule says which type its evidence has:

    ReadingRule, ClockRule, SittingRule    ReadingsEvidence
    EpisodeRule                            EpisodesEvidence
    DailyRule                              DailyEvidence, or a subtype in the rule's own module

Stored flags are never rewritten, so a key that an earlier release did not store is optional.
"""

from datetime import datetime
from typing import NotRequired, TypedDict, cast


class EvidenceReading(TypedDict):
    """An EvidenceReading is a copy of a reading, as rules see it and flags keep it."""

    id: int
    measured_at: str
    """The time on the patient's clock, in ISO 8601 with its offset."""
    systolic: float | None
    diastolic: float | None
    pulse: float | None
    weight_kg: float | None
    spo2: float | None
    irregular: bool
    note: str
    received_at: NotRequired[str]
    """When it arrived. Only a reading whose date cannot be true has this."""

    # A rule adds the rest to a reading that it flags.
    level: NotRequired[str]
    """The severity that this reading has by itself."""
    danger: NotRequired[float]
    """Its place on the scale of `Finding.danger`."""
    excess: NotRequired[dict[str, float]]
    """By measure, how far it is beyond the limit."""
    limits: NotRequired[dict[str, float]]
    """By measure, the limit that applied."""
    beyond: NotRequired[str]
    """Those limits in words, such as "at or above 180 systolic or 120 diastolic"."""
    calmed_by: NotRequired[str]
    """What lowered an urgent reading to a warning: a normal "repeat", normal "days", or ""."""
    seen: NotRequired[str]
    """A SittingRule's sentence on the sitting that this reading ends."""


class ReadingsEvidence(TypedDict):
    """ReadingsEvidence is what a flag on single readings rests on."""

    readings: list[EvidenceReading]
    """The flagged readings, oldest first."""
    repeats: NotRequired[list[EvidenceReading]]
    """The other readings within 30 minutes of a flagged one."""
    limits: NotRequired[dict[str, float]]
    """The limits that applied to the gravest reading."""
    usual: NotRequired[dict[str, float]]
    """By measure, the patient's usual level when a SittingRule raised the flag."""
    set_aside: NotRequired[list[int]]
    """The ids of readings that were taken off the flag. Restoring one flags it again."""


class EvidenceEpisode(TypedDict):
    """An EvidenceEpisode is the stored form of `patients.flags.episode_check.Episode`."""

    recording: int
    stage: str
    start_seconds: float
    end_seconds: float
    day: str
    severity: str
    excess: float
    sentence: str
    ended_at: NotRequired[str]


class EpisodesEvidence(TypedDict):
    """EpisodesEvidence is what a flag on recordings rests on."""

    episodes: list[EvidenceEpisode]
    deleted: NotRequired[list[EvidenceEpisode]]
    """The episodes that were taken off the flag because their samples were deleted."""


class MeanFacts(TypedDict, total=False):
    """MeanFacts are the figures of one measure that a daily rule judged."""

    limit: float
    daily_means: list[float | None]
    """The last 7 days, oldest first, with None where nothing was measured."""
    week_mean: float | None
    week_mean_label: str
    mean: float
    days: dict[str, float]
    """By date, the daily means that make up `mean`."""
    usual: float
    forecast_mean: float
    forecast_sd: float
    chance: float


class DailyEvidence(TypedDict, total=False):
    """DailyEvidence is what a flag on daily means rests on."""

    systolic: MeanFacts
    diastolic: MeanFacts
    pulse: MeanFacts
    weight_kg: MeanFacts
    spo2: MeanFacts
    rests_on: list[str]
    """The dates on which a corrected reading casts doubt on the flag. By default, its last week."""
    borderline_since: str
    """The date since which a `sustained_high` flag has been only borderline."""
    doubted: bool
    """Whether such a reading was corrected. The rule must then raise the flag afresh to keep it."""


def moment_of(reading: EvidenceReading) -> datetime:
    """Return when a reading was measured, on the patient's clock."""
    return datetime.fromisoformat(reading["measured_at"])


def value_of(reading: EvidenceReading, measure: str) -> float:
    """Return a reading's value of a measure, or 0 if it has none. No measure can be 0."""
    return cast(float | None, reading.get(measure)) or 0


def facts_of(evidence: DailyEvidence, measure: str) -> MeanFacts:
    """Return what a daily flag's evidence says about a measure, which may be nothing."""
    return cast(MeanFacts, evidence.get(measure, {}))
