"""The rule on a pressure that is very high twice within 24 hours, but short of the severe limit.

"Very high" is at or above `Limits.confirmed`. The two readings may be in one sitting (readings
taken together) or in two. Outside pregnancy, nothing is raised while a clinician already knows that
the patient's mean is far over its limit.
"""

from datetime import timedelta

from patients.limits import Limits
from patients.measures import PRESSURES
from patients.rules import wording
from patients.rules.evidence import EvidenceReading, moment_of, value_of
from patients.rules.rule import URGENT, WARNING, SittingRule
from patients.rules.sitting_situation import (
    Concern,
    Sitting,
    SittingSituation,
    is_duplicate,
    usually,
)

_WITHIN = timedelta(hours=24)
# A clinician who has reviewed a mean this far over the limit expects such readings.
KNOWN_MEAN_OVER_MMHG = 20


def _judge(situation: SittingSituation) -> Concern | None:
    sitting, patient = situation.sitting, situation.patient
    limits, known_until = patient.limits, patient.high_mean_known_until
    own = _very_high_readings(sitting, limits)
    if not own:
        return None
    if not limits.has_pregnancy_limits and known_until and sitting.start.date() <= known_until:
        return None
    since = moment_of(own[-1]) - _WITHIN
    nearby = (each for each in situation.earlier if each.end >= since)
    earlier = [reading for each in nearby for reading in _very_high_readings(each, limits)]
    readings = [each for each in (*earlier, *own) if moment_of(each) >= since]
    if len(readings) < 2:
        return None

    first, last = (
        f"{wording.values(each, PRESSURES)} {wording.timed(each)}"
        for each in (readings[0], readings[-1])
    )
    named_limits = " or ".join(f"{limit} {name}" for name, limit in limits.confirmed.items())
    usual = situation.usual_of(PRESSURES)
    return Concern(
        URGENT if limits.has_pregnancy_limits else WARNING,
        readings,
        f"{len(readings)} readings within 24 hours reached {named_limits}, from {first} to "
        f"{last}; {usually(usual)}.",
        max(limits.danger(name, "high", sitting.value(name)) for name in PRESSURES),
        usual,
    )


def _very_high_readings(sitting: Sitting, limits: Limits) -> list[EvidenceReading]:
    """Return a sitting's very high readings, each once, if its last pressure is one of them."""
    last = sitting.last_of(PRESSURES)
    if not (last and _reaches(last[-1], limits.confirmed)):
        return []
    is_severe = any(_reaches(each, limits.severe) for each in sitting.readings)
    if is_severe and not limits.has_pregnancy_limits:
        # Leave the sitting out, because the `severe_high` rule already flags it.
        return []
    found: list[EvidenceReading] = []
    for reading in sitting.readings:
        is_known = any(is_duplicate(reading, each, PRESSURES) for each in found)
        if _reaches(reading, limits.confirmed) and not is_known:
            found.append(reading)
    return found


def _reaches(reading: EvidenceReading, limits: dict[str, int]) -> bool:
    return any(value_of(reading, name) >= limit for name, limit in limits.items())


RULE = SittingRule(
    kind="confirmed_high",
    measures=PRESSURES,
    judge=_judge,
    watches=lambda limits: {name: (0, limit) for name, limit in limits.confirmed.items()},
    looks_back=_WITHIN,
    severity="warning, urgent",
    raised="Two pressures within 24 hours reach 170/110. In pregnancy, 150/100 is urgent",
    advice={
        WARNING: "Ask today about symptoms and missed doses, and review treatment",
        URGENT: "Call now. Ask about headache, sight and pain under the ribs, and have them "
        "assessed today",
    },
    is_followed_up=True,
    same_episode_as=("sustained_high",),
)
