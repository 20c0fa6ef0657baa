"""This module lists what is measured at home, such as systolic pressure and weight.

File formats, series, API routes, charts and the nightly run all read `TABLE`, so a new measure
starts as one more row here. docs/developer/extending.md has the other steps.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

Side = Literal["low", "high"]


class Limit(NamedTuple):
    """A Limit is a threshold on one measure. Care plans and patients each have a field for it."""

    name: str
    side: Side
    level: Literal["mean", "warning", "urgent"]
    """The severity of one reading beyond it, or "mean" if it applies to the mean of some days."""
    standard: int | None = None
    """For one reading: its strictest value in the built-in plans, and its default if optional."""
    inclusive: bool = False
    """Whether a reading exactly at it is beyond it."""

    def excess(self, value: float, setting: float) -> float | None:
        """Return how far `value` is beyond the limit set at `setting`, or None if within it."""
        excess = round(value - setting if self.side == "high" else setting - value, 3)
        return excess if excess > 0 or (self.inclusive and excess == 0) else None


class Codes(NamedTuple):
    """Codes holds a measure's codes in each standard, with spaces between them.

    The first LOINC code is the one that we write.
    """

    loinc: str
    snomed: str
    ieee_11073: str
    apple_health: str = ""


@dataclass(frozen=True)
class Measure:
    """A Measure describes one measured quantity: its unit, range, codes and limits."""

    label: str
    unit: str
    possible: tuple[int, int]
    """The lowest and highest value accepted. A narrow range would lose the gravest readings."""
    spellings: dict[str, float]
    """Units as files write them (lower case, no punctuation), each with its size in `unit`."""
    codes: Codes
    limits: tuple[Limit, ...]
    typical_noise: float
    """Day-to-day standard deviation, which forecasts assume until a patient's own is known."""
    notable_change: float
    """A forecast mean this far from the last month's is rising or falling."""
    chart_inches: float = 1.1
    decimals: int = 0
    danger: dict[Side, tuple[int, int]] = field(default_factory=dict)
    """By side, the values at which it is urgent and an emergency: a flag's danger of 0 and 1."""


def _sizes(*groups: tuple[float, str]) -> dict[str, float]:
    """Return each spelling of a unit with its size, from (size, spellings) groups."""
    return {name: size for size, names in groups for name in names.split()}


_MMHG = _sizes((1, "mmhg torr 毫米汞柱"), (10, "cmhg"), (7.500617, "kpa"))

TABLE = {
    "systolic": Measure(
        "Systolic",
        "mmHg",
        possible=(40, 300),
        spellings=_MMHG,
        codes=Codes(
            "8480-6 8459-0 8460-8 8461-6 76534-7",
            "271649006 72313002 407554009 400974009 407556006 1162737008",
            "150021",
            "BloodPressureSystolic",
        ),
        limits=(
            Limit("high_systolic", "high", "mean"),
            Limit("low_systolic", "low", "mean"),
            Limit("low_systolic", "low", "warning", 90, inclusive=True),
            Limit("severe_low_systolic", "low", "urgent", 80, inclusive=True),
            Limit("severe_systolic", "high", "urgent", 160, inclusive=True),
        ),
        danger={"high": (180, 220), "low": (80, 70)},
        typical_noise=8.0,
        notable_change=4.0,
        chart_inches=2.5,
    ),
    "diastolic": Measure(
        "Diastolic",
        "mmHg",
        possible=(20, 200),
        spellings=_MMHG,
        codes=Codes(
            "8462-4 8453-3 8454-1 8455-8 76535-4",
            "271650006 1091811000000102 407555005 400975005 407557002 1162735000",
            "150022",
            "BloodPressureDiastolic",
        ),
        limits=(
            Limit("high_diastolic", "high", "mean"),
            Limit("low_diastolic", "low", "warning", 40),
            Limit("severe_diastolic", "high", "urgent", 110, inclusive=True),
        ),
        danger={"high": (120, 140), "low": (30, 15)},
        typical_noise=5.5,
        notable_change=3.0,
        chart_inches=1.7,
    ),
    "pulse": Measure(
        "Pulse",
        "bpm",
        possible=(20, 300),
        spellings=_sizes(
            (1, "bpm ppm lpm spm min 1min min1 permin beatsmin beatmin beatsminute beatsperminute"),
            (1, "countmin schlagemin slagenmin latmin latidosmin battmin battitimin bmin"),
            (1, "拍分 回分 次分 次分钟 拍 次"),
        ),
        codes=Codes(
            "8867-4 8889-8 8893-0 40443-4", "364075005 78564009", "149546 149530", "HeartRate"
        ),
        limits=(
            Limit("high_pulse", "high", "mean"),
            Limit("low_pulse", "low", "mean"),
            Limit("slow_pulse", "low", "warning", 40, inclusive=True),
            Limit("severe_slow_pulse", "low", "urgent", 35, inclusive=True),
            Limit("fast_pulse", "high", "warning", 130),
            Limit("severe_fast_pulse", "high", "urgent", 150, inclusive=True),
        ),
        danger={"high": (150, 170), "low": (35, 30)},
        typical_noise=6.0,
        notable_change=3.0,
    ),
    "weight_kg": Measure(
        "Weight",
        "kg",
        possible=(2, 500),
        spellings=_sizes(
            (1, "kg kgs kilo kilos kilogram kilograms kilogramm 公斤 千克"),
            (0.001, "g gram grams"),
            (0.45359237, "lb lbs lbav pound pounds libras 磅"),
            (0.45359237 / 16, "oz ozav"),
            (0.45359237 * 14, "st stone stones stoneav"),
            (0.5, "斤"),
        ),
        codes=Codes(
            "29463-7 3141-9 3142-7 8350-1 8351-9", "27113001 363808001", "188736", "BodyMass"
        ),
        limits=(Limit("high_weight_kg", "high", "mean"), Limit("low_weight_kg", "low", "mean")),
        typical_noise=0.6,
        notable_change=0.7,
        decimals=1,
    ),
    "spo2": Measure(
        "Oxygen saturation",
        "%",
        possible=(50, 100),
        spellings=_sizes((1, "percent pct prozent")),
        codes=Codes(
            "2708-6 59408-5 20564-1 59410-1 59417-6",
            "431314004 442476006 103228002",
            "150456",
            "OxygenSaturation",
        ),
        limits=(
            Limit("low_spo2", "low", "warning", 92),
            Limit("severe_low_spo2", "low", "urgent", 88),
        ),
        danger={"low": (88, 84)},
        typical_noise=1.2,
        notable_change=1.5,
    ),
}


MEASURES = tuple(TABLE)


class _FiveValues(NamedTuple):
    """These are the fields that Values has as a tuple. Never add one: programs unpack it."""

    systolic: float | None = None
    diastolic: float | None = None
    pulse: float | None = None
    weight_kg: float | None = None
    spo2: float | None = None


_LATER_MEASURES = MEASURES[len(_FiveValues._fields) :]


class Values(_FiveValues):
    """Values holds what was measured at one time, with None for what was not.

    Each row of the table is an attribute. As a tuple it has only the first five, and always will,
    so that `systolic, diastolic, pulse, weight_kg, spo2 = values` survives a new measure. To go
    through every measure, use `in_order` or `_asdict`, and do not iterate.
    """

    _later: tuple[float | None, ...] = (None,) * len(_LATER_MEASURES)

    def __new__(
        cls,
        systolic: float | None = None,
        diastolic: float | None = None,
        pulse: float | None = None,
        weight_kg: float | None = None,
        spo2: float | None = None,
        *later: float | None,
        **later_by_name: float | None,
    ) -> Self:
        values = tuple.__new__(cls, (systolic, diastolic, pulse, weight_kg, spo2))
        if later or later_by_name:
            unknown = later_by_name.keys() - _LATER_MEASURES[len(later) :]
            if unknown or len(later) > len(_LATER_MEASURES):
                raise TypeError(f"Values takes one value for each of {', '.join(MEASURES)}")
            values._later = (*later, *map(later_by_name.get, _LATER_MEASURES[len(later) :]))
        return values

    def in_order(self) -> tuple[float | None, ...]:
        """Return the value of every measure, in the order of MEASURES."""
        return (*self, *self._later)

    def _asdict(self) -> dict[str, Any]:
        return dict(zip(MEASURES, self.in_order(), strict=True))

    def _replace(self, **changes: float | None) -> Self:
        return type(self)(**self._asdict() | changes)

    def __getattr__(self, name: str) -> float | None:
        if name not in _LATER_MEASURES:
            raise AttributeError(f"no measure is called {name!r}")
        return self._later[_LATER_MEASURES.index(name)]

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Values) and self._later != other._later:
            return False
        return tuple.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__


# How many measures version 0.2.0 stored. Any later one goes after these.
FIRST_MEASURES = 4
PRESSURES = ("systolic", "diastolic")
WEIGHT = "weight_kg"
# The feature of a recording that holds core temperature.
TEMPERATURE = "core_temp_c"


def may_be_urgent(values: Values) -> bool:
    """Return whether a built-in care plan would flag one of these values by itself."""
    return any(
        limit.excess(value, limit.standard) is not None
        for measure, value in zip(TABLE.values(), values.in_order(), strict=True)
        for limit in measure.limits
        if value and limit.standard
    )
