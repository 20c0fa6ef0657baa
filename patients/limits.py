"""The limits and other settings that the rules apply to a patient.

Care plans and patients get a database field for each field of `Limits`. A patient's own value
overrides the plan's. Some fields are not written out here: `_with_the_tables_limits` adds one for
each further limit in `patients.measures.TABLE`, such as `slow_pulse` and `low_spo2`.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields, replace
from itertools import takewhile
from typing import Any, TypeVar

from django.core.exceptions import ValidationError

from patients.measures import TABLE, Limit, Side

Class = TypeVar("Class", bound=type)
# By a limit's name, the limit and its measure.
_OF_MEASURES = {limit.name: (limit, each) for each in TABLE.values() for limit in each.limits}
# By measure, the (side, name) of each limit on its mean.
_ON_MEANS = {
    measure: [(each.side, each.name) for each in row.limits if each.level == "mean"]
    for measure, row in TABLE.items()
}
# Guidelines give 2 kg in 3 days, and 2.3 kg in a week.
_WEEK_TO_3_DAYS = 1.15
# By default a systolic is urgent this far under the low limit.
_URGENTLY_LOW_MMHG = 10
# The default "confirmed" limits, which raise a flag when reached twice in 24 hours. They are raised
# where needed to be at most `_CONFIRMED_UNDER_SEVERE_MMHG` under the severe limits.
_CONFIRMED = {"systolic": 170, "diastolic": 110}
_CONFIRMED_IN_PREGNANCY = {"systolic": 150, "diastolic": 100}
_CONFIRMED_UNDER_SEVERE_MMHG = 10
# These apply after a pregnancy whose own limits are not known.
_PREGNANCY = {"severe_systolic": 160, "severe_diastolic": 110} | {
    f"confirmed_{name}": limit for name, limit in _CONFIRMED_IN_PREGNANCY.items()
}


def _setting(lowest: float, highest: float, help: str, default: float | None = None) -> Any:
    """Return a dataclass field with its allowed range and its help text."""
    help += f" {default:g} if set nowhere." if default else ""
    return field(default=default, metadata={"range": (lowest, highest), "help": help})


def _of_measure(name: str) -> Any:
    """Return the dataclass field for a limit that the table of measures defines."""
    limit, measure = _OF_MEASURES[name]
    what = "A mean" if limit.level == "mean" else "One reading"
    side = f"{'at or ' * limit.inclusive}{'above' if limit.side == 'high' else 'below'}"
    grade = {"mean": "flagged", "warning": "a warning", "urgent": "urgent"}[limit.level]
    return _setting(*measure.possible, f"{what} {side} this is {grade}.", limit.standard)


def _with_the_tables_limits(limits: Class) -> Class:
    """Add a field for each limit in the table of measures that the class does not list."""
    listed = limits.__annotations__
    added = {}
    for name, (_, measure) in _OF_MEASURES.items():
        if name not in listed:
            added[name] = (float if measure.decimals else int) | None
            setattr(limits, name, _of_measure(name))
    # They go before the fields that can only be passed by name.
    by_position = dict(takewhile(lambda item: item[1] is not KW_ONLY, listed.items()))
    limits.__annotations__ = by_position | added | listed
    return limits


@dataclass(frozen=True)
@_with_the_tables_limits
class Limits:
    """Limits are the settings in force for one patient.

    None turns a rule off. A limit on one reading has a default, so it is never off.
    """

    low_systolic: int
    high_systolic: int
    high_diastolic: int
    severe_systolic: int
    severe_diastolic: int
    low_pulse: int | None = _of_measure("low_pulse")
    high_pulse: int | None = _of_measure("high_pulse")
    low_weight_kg: float | None = _of_measure("low_weight_kg")
    high_weight_kg: float | None = _of_measure("high_weight_kg")
    rising_mmhg: int | None = _setting(5, 60, "Above the usual level.")
    weight_gain_kg: float | None = _setting(0.5, 20, "Within 3 days.")
    silent_days: int | None = _setting(1, 365, "Without a measure that is expected.")
    heat_warning_c: float = _setting(37.5, 42, "Core temperature.", 39.0)
    heat_urgent_c: float = _setting(37.5, 42, "Core temperature.", 39.5)
    falling_mmhg: int = _setting(0, 60, "Below the usual level; 0 is off.", 15)
    weight_gain_week_kg: float | None = _setting(
        0.5, 25, "Within a week. If set nowhere, 15% over the limit for 3 days."
    )
    irregular_days: int = _setting(0, 7, "Marked days among the last 7 measured; 0 is off.", 3)
    high_hours_apart: int | None = _setting(
        0, 168, "Two high readings this far apart are enough, as in pregnancy; 0 is off."
    )
    severe_low_systolic: int | None = _setting(
        40, 300, "One reading this low is urgent. By default 10 under low systolic."
    )
    rhythm_low_bpm: int = _setting(0, 100, "Sustained in a beat recording; 0 is off.", 40)
    rhythm_high_bpm: int = _setting(0, 300, "Sustained in a beat recording; 0 is off.", 150)
    rhythm_pause_s: float = _setting(0, 20, "Between two beats of a recording; 0 is off.", 3.0)
    escalate_minutes: int = _setting(0, 10_080, "To acknowledge an urgent flag; 0 is off.", 60)

    # Programs pass the fields above by position, so every later one is passed by name.
    _: KW_ONLY
    pregnancy: bool = field(
        default=False,
        metadata={"range": (0, 1), "help": "The patient is pregnant: high pressure is graver."},
    )
    several_measures_points: int = _setting(
        0, 9, "Points of a sitting's pressure, pulse and saturation that are urgent; 0 is off.", 5
    )
    sudden_fall_mmhg: int = _setting(0, 150, "Systolic, below the usual level; 0 is off.", 40)
    confirmed_systolic: int | None = _setting(
        0, 300, "Reached twice in 24 hours; 0 is off. By default 170, or 150 in pregnancy."
    )
    confirmed_diastolic: int | None = _setting(
        0, 200, "Reached twice in 24 hours; 0 is off. By default 110, or 100 in pregnancy."
    )
    sudden_pulse_bpm: int = _setting(0, 150, "In a sitting, above the usual level; 0 is off.", 35)
    sudden_spo2_points: int = _setting(0, 30, "In a sitting, below the usual level; 0 is off.", 4)
    slow_gain_kg: float = _setting(0, 25, "In 4 weeks, if gain has a limit; 0 is off.", 2.5)
    weight_loss_kg: float = _setting(0, 25, "In a week, if gain has a limit; 0 is off.", 3.5)
    pulse_drift_bpm: int = _setting(0, 100, "For 5 days, above the usual level; 0 is off.", 20)
    spo2_drift_points: int = _setting(0, 30, "For 3 days, below the usual level; 0 is off.", 3)
    hidden_high_mmhg: int = _setting(
        0, 60, "Mornings or evenings average this far over the high limit; 0 is off.", 10
    )
    borderline_mmhg: int = _setting(
        0, 20, "A first week less than this over the systolic limit is only info; 0 is off.", 5
    )
    worse_mmhg: int = _setting(1, 40, "A reviewed high systolic mean returns this much higher.", 10)
    postpartum: bool = field(default=False, metadata={"range": (0, 1), "is_derived": True})
    """Whether pregnancy's limits on single readings still apply after it. Nobody sets this."""

    def __post_init__(self) -> None:
        """Derive the two limits that, unless they are set, are computed from another."""
        if self.severe_low_systolic is None:
            urgent = max(self.low_systolic - _URGENTLY_LOW_MMHG, TABLE["systolic"].possible[0])
            object.__setattr__(self, "severe_low_systolic", urgent)
        if self.weight_gain_week_kg is None and self.weight_gain_kg:
            week = round(self.weight_gain_kg * _WEEK_TO_3_DAYS, 1)
            object.__setattr__(self, "weight_gain_week_kg", week)

    @property
    def high(self) -> dict[str, int]:
        return {"systolic": self.high_systolic, "diastolic": self.high_diastolic}

    @property
    def severe(self) -> dict[str, int]:
        return {"systolic": self.severe_systolic, "diastolic": self.severe_diastolic}

    @property
    def has_pregnancy_limits(self) -> bool:
        """Return whether single readings and notes are judged as in pregnancy."""
        return self.pregnancy or self.postpartum

    @property
    def confirmed(self) -> dict[str, int]:
        """Return the pressures that are flagged when reached twice in a day, unless that is off."""
        defaults = _CONFIRMED_IN_PREGNANCY if self.has_pregnancy_limits else _CONFIRMED
        own = {"systolic": self.confirmed_systolic, "diastolic": self.confirmed_diastolic}
        found = {}
        for name, limit in own.items():
            if limit is None:
                # A patient with a laxer severe limit is expected to reach the default.
                limit = max(defaults[name], self.severe[name] - _CONFIRMED_UNDER_SEVERE_MMHG)
            if limit:
                found[name] = limit
        return found

    @property
    def on_single_pressures(self) -> dict[str, int]:
        """Return the limits that outlast a pregnancy, by name."""
        severe = {f"severe_{name}": limit for name, limit in self.severe.items()}
        return severe | {f"confirmed_{name}": self.confirmed.get(name, 0) for name in self.severe}

    def after_pregnancy(self, in_pregnancy: Mapping[str, int]) -> "Limits":
        """Return these limits, tightened to what `on_single_pressures` was in the pregnancy."""
        earlier, now = _PREGNANCY | dict(in_pregnancy), self.on_single_pressures
        stricter: dict[str, Any] = {name: min(limit, earlier[name]) for name, limit in now.items()}
        for name, high in self.high.items():
            # A severe limit must stay above the high limit.
            stricter[f"severe_{name}"] = max(stricter[f"severe_{name}"], high + 1)
        return replace(self, postpartum=True, **stricter)

    def is_breached_by(self, measure: str, value: float) -> bool:
        """Return whether one value is beyond a fixed limit on single readings."""
        limits = self.of_reading(measure, "low") | self.of_reading(measure, "high")
        return any(limit.excess(value, setting) is not None for limit, setting in limits.items())

    def of_mean(self, measure: str) -> dict[str, float]:
        """Return the limits that are set on a measure's mean, by side."""
        own = _ON_MEANS[measure]
        settings = {side: getattr(self, name) for side, name in own}
        return {side: setting for side, setting in settings.items() if setting is not None}

    def of_reading(self, measure: str, side: Side) -> dict[Limit, float]:
        """Return the limits on one reading with their values, the warning before the urgent."""
        own = (each for each in TABLE[measure].limits if each.level != "mean" and each.side == side)
        return {each: getattr(self, each.name) for each in own}

    def danger(self, measure: str, side: Side, value: float) -> float:
        """Place a value on the worklist's scale: 0 where it is urgent, 1 where an emergency.

        A stricter limit of the patient's own moves it up. A laxer one does not move it down.
        """
        urgent, emergency = TABLE[measure].danger[side]
        own = [at for each, at in self.of_reading(measure, side).items() if each.level == "urgent"]
        return round(max((value - at) / (emergency - urgent) for at in (urgent, *own)), 3)

    def validate(self) -> None:
        """Raise ValidationError if a limit is out of range, or two are in the wrong order."""
        for each in fields(self):
            lowest, highest = each.metadata.get("range") or _OF_MEASURES[each.name][1].possible
            value = getattr(self, each.name)
            if value is not None and not lowest <= value <= highest:
                raise ValidationError({each.name: f"Must lie between {lowest} and {highest}."})
        for lower, upper in _ORDER:
            below, above = getattr(self, lower), getattr(self, upper)
            if None not in (below, above) and below >= above:
                raise ValidationError(f"{lower} ({below}) must be below {upper} ({above}).")
        if 0 < self.rhythm_high_bpm <= self.rhythm_low_bpm:
            raise ValidationError("rhythm_low_bpm must be below rhythm_high_bpm.")
        # A warning limit must not be more extreme than the urgent limit on the same side.
        for measure, row in TABLE.items():
            for side in row.danger:
                (first, warning), *graver = self.of_reading(measure, side).items()
                for limit, urgent in graver:
                    if first.excess(warning, urgent):
                        raise ValidationError(
                            f"{first.name} ({warning}) cannot lie beyond {limit.name} ({urgent})."
                        )


LIMIT_NAMES = tuple(each.name for each in fields(Limits) if "is_derived" not in each.metadata)
REQUIRED_LIMITS = {each.name for each in fields(Limits) if each.default is MISSING}

# In each pair, the first limit must be below the second.
_ORDER = (
    ("low_systolic", "high_systolic"),
    ("high_systolic", "severe_systolic"),
    ("high_diastolic", "severe_diastolic"),
    ("low_pulse", "high_pulse"),
    ("low_weight_kg", "high_weight_kg"),
    ("heat_warning_c", "heat_urgent_c"),
)
