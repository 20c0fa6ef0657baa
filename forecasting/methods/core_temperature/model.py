"""This module holds everything that training fits, and converts it to and from JSON.

That is the numbers of each forecasting method, and the parameters of the sequential probability
ratio test (SPRT), one of the alert rules. A new install uses the model in `built_in.json`.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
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
    """A CoreModel is fitted once, on anybody's recordings, and then used for everybody."""

    forecasters: Forecasters = field(repr=False)
    sprts: tuple[tuple[Sprt, ...], ...] = field(repr=False)
    """By method, then by horizon."""
    people: int
    """This and the next two say how much it was trained on."""
    recordings: int
    hours: float

    def sprt(self, method: str, horizon_minutes: int) -> Sprt:
        """Return the SPRT alert rule that was fitted for this method and horizon."""
        return self.sprts[METHODS.index(method)][HORIZONS_MINUTES.index(horizon_minutes)]

    def to_json(self) -> dict[str, Any]:
        """Return the model as plain dicts, lists and finite numbers."""
        plain = json.loads(json.dumps(asdict(self), allow_nan=False))
        sprts = dict(zip(METHODS, plain["sprts"], strict=True))
        return {"format": FORMAT, **plain, "sprts": sprts}

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        """Rebuild a model from `to_json`. Raise ValueError if its format is another."""
        if document.get("format") != FORMAT:
            raise ValueError(
                f"This core-temperature model has format {document.get('format')}, and this "
                f"version reads format {FORMAT}. Train it again."
            )
        fields = _frozen(dict(document))
        if "damped" not in fields["sprts"]:
            # The model was trained before `damped` existed, so that method runs as built in.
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
    """Return the model of a new install, as `rebuild.py` wrote it."""
    return CoreModel.from_json(json.loads(BUILT_IN_FILE.read_text(encoding="utf-8")))


def _frozen(plain: Any) -> Any:
    """Return JSON with every list turned into a tuple."""
    if isinstance(plain, dict):
        return {key: _frozen(value) for key, value in plain.items()}
    return tuple(map(_frozen, plain)) if isinstance(plain, list) else plain
