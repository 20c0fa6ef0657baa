"""Everything that training fits, and its stored form."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

from forecasting.methods.core_temperature.autoregression import Autoregression
from forecasting.methods.core_temperature.damped import DampedFit
from forecasting.methods.core_temperature.direct import DirectFit
from forecasting.methods.core_temperature.forecasters import METHODS, Forecasters
from forecasting.methods.core_temperature.rules import Sprt
from forecasting.methods.core_temperature.trace import HORIZONS_MINUTES

FORMAT = 1
BUILT_IN_FILE = Path(__file__).with_name("built_in.json")


@dataclass(frozen=True)
class CoreModel:
    """Universal: fitted once, on anybody, and used for everybody."""

    forecasters: Forecasters
    sprts: tuple[tuple[Sprt, ...], ...]
    """By method, then by horizon."""
    people: int
    recordings: int
    hours: float

    def sprt(self, method: str, horizon_minutes: int) -> Sprt:
        return self.sprts[METHODS.index(method)][HORIZONS_MINUTES.index(horizon_minutes)]

    def to_json(self) -> dict[str, Any]:
        """Plain dicts, lists and finite numbers."""
        plain = json.loads(json.dumps(asdict(self), allow_nan=False))
        sprts = dict(zip(METHODS, plain["sprts"], strict=True))
        return {"format": FORMAT, **plain, "sprts": sprts}

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        if document.get("format") != FORMAT:
            raise ValueError(
                f"This core-temperature model has format {document.get('format')}, and this "
                f"version reads format {FORMAT}. Train it again."
            )
        fields = _frozen(dict(document))
        if "damped" not in fields["sprts"]:
            # Trained before there was such a method, which therefore runs as it is built in.
            built_in = _frozen(built_in_model().to_json())
            for part in ("forecasters", "sprts"):
                fields[part]["damped"] = built_in[part]["damped"]
        fitted = fields["forecasters"]
        return cls(
            Forecasters(
                tuple(DirectFit(**fit) for fit in fitted["direct"]),
                Autoregression(**fitted["ar5"]),
                Autoregression(**fitted["butterworth_ar"]),
                tuple(DampedFit(**fit) for fit in fitted["damped"]),
            ),
            tuple(tuple(Sprt(**sprt) for sprt in fields["sprts"][method]) for method in METHODS),
            people=fields["people"],
            recordings=fields["recordings"],
            hours=fields["hours"],
        )


@cache
def built_in_model() -> CoreModel:
    """The model of a new install, as `rebuild.py` wrote it."""
    return CoreModel.from_json(json.loads(BUILT_IN_FILE.read_text(encoding="utf-8")))


def _frozen(plain: Any) -> Any:
    if isinstance(plain, dict):
        return {key: _frozen(value) for key, value in plain.items()}
    return tuple(map(_frozen, plain)) if isinstance(plain, list) else plain
