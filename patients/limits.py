"""The blood-pressure limits that apply to a patient."""

from dataclasses import dataclass, fields

from django.core.exceptions import ValidationError

from patients.formats.values import POSSIBLE


@dataclass(frozen=True)
class Limits:
    """In mmHg. The names are those of the fields on care plans and patients."""

    low_systolic: int
    high_systolic: int
    high_diastolic: int
    severe_systolic: int
    severe_diastolic: int

    @property
    def high(self) -> dict[str, int]:
        return {"systolic": self.high_systolic, "diastolic": self.high_diastolic}

    @property
    def severe(self) -> dict[str, int]:
        return {"systolic": self.severe_systolic, "diastolic": self.severe_diastolic}

    def validate(self) -> None:
        for name in LIMIT_NAMES:
            lowest, highest = POSSIBLE[name.split("_")[1]]
            if not lowest <= getattr(self, name) <= highest:
                raise ValidationError({name: f"Must lie between {lowest} and {highest} mmHg."})
        for lower, upper in (
            ("low_systolic", "high_systolic"),
            ("high_systolic", "severe_systolic"),
            ("high_diastolic", "severe_diastolic"),
        ):
            below, above = getattr(self, lower), getattr(self, upper)
            if below >= above:
                raise ValidationError(f"{lower} ({below}) must be below {upper} ({above}).")


LIMIT_NAMES = tuple(field.name for field in fields(Limits))
