"""The limits that apply to a patient."""

from dataclasses import MISSING, dataclass, fields

from django.core.exceptions import ValidationError

from patients.measures import TABLE


@dataclass(frozen=True)
class Limits:
    """The names are those of the fields on care plans and patients. None turns a rule off."""

    low_systolic: int
    high_systolic: int
    high_diastolic: int
    severe_systolic: int
    severe_diastolic: int
    low_pulse: int | None = None
    high_pulse: int | None = None
    low_weight_kg: float | None = None
    high_weight_kg: float | None = None
    rising_mmhg: int | None = None
    weight_gain_kg: float | None = None
    silent_days: int | None = None
    heat_warning_c: float = 39.0
    heat_urgent_c: float = 39.5

    @property
    def high(self) -> dict[str, int]:
        return {"systolic": self.high_systolic, "diastolic": self.high_diastolic}

    @property
    def severe(self) -> dict[str, int]:
        return {"systolic": self.severe_systolic, "diastolic": self.severe_diastolic}

    def of_mean(self, measure: str) -> dict[str, float]:
        """Those of "low" and "high" that a measure's mean has."""
        sides = {side: getattr(self, f"{side}_{measure}", None) for side in ("high", "low")}
        return {side: limit for side, limit in sides.items() if limit is not None}

    def validate(self) -> None:
        for name, value in vars(self).items():
            lowest, highest = _SENSIBLE.get(name) or TABLE[name.partition("_")[2]].possible
            if value is not None and not lowest <= value <= highest:
                raise ValidationError({name: f"Must lie between {lowest} and {highest}."})
        for lower, upper in _ORDER:
            below, above = getattr(self, lower), getattr(self, upper)
            if None not in (below, above) and below >= above:
                raise ValidationError(f"{lower} ({below}) must be below {upper} ({above}).")


LIMIT_NAMES = tuple(field.name for field in fields(Limits))
REQUIRED_LIMITS = {field.name for field in fields(Limits) if field.default is MISSING}

_SENSIBLE: dict[str, tuple[float, float]] = {
    "rising_mmhg": (5, 60),
    "weight_gain_kg": (0.5, 20),
    "silent_days": (1, 365),
    "heat_warning_c": (37.5, 42),
    "heat_urgent_c": (37.5, 42),
}
_ORDER = (
    ("low_systolic", "high_systolic"),
    ("high_systolic", "severe_systolic"),
    ("high_diastolic", "severe_diastolic"),
    ("low_pulse", "high_pulse"),
    ("low_weight_kg", "high_weight_kg"),
    ("heat_warning_c", "heat_urgent_c"),
)
