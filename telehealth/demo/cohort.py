"""This module makes seeded synthetic patients.

Their readings have the noise, gaps, drifts and steps of real home readings.

Each patient's number picks a Story, which sets the course of their systolic pressure. Noise and
missed days are added to that. Arrays have one value a day, oldest first.
"""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.random import Generator

from forecasting.methods.beats import synthetic as beats
from forecasting.methods.core_temperature import synthetic as core
from patients.formats.recordings.reader import RecordingSamples
from patients.formats.rows import Row
from patients.measures import TEMPERATURE, Values
from similarity.arrays import Floats, Mask

# With the noise of single readings, a day's mean then varies by about 7 mmHg.
DAY_NOISE_MMHG, READING_NOISE_MMHG = 5.8, 5.0


class Story(Enum):
    """A Story is what happens to one synthetic patient's pressure."""

    STEADY = auto()
    TREATED = auto()
    """High until a change of medication."""
    DRIFTING_UP = auto()
    UNCONTROLLED = auto()
    CRISIS = auto()
    """High, with a severe reading on the last day."""
    OVERTREATED = auto()
    STOPPED = auto()
    NEW = auto()
    LULL = auto()
    """Usually high, but not in the last week."""


# Most patients of a programme need no attention on a given day.
_STORIES = [
    *(story for story in Story),
    *[Story.STEADY] * 21,
    *[Story.TREATED] * 8,
    *[Story.DRIFTING_UP] * 2,
]


def synthetic_rows(*, patients: int, days: int, last_day: date, seed: int) -> Iterator[Row]:
    """Yield the patients' readings. The same seed gives the same ones, whatever `last_day` is."""
    for number in range(1, patients + 1):
        random = np.random.default_rng([seed, number])
        story = story_of(number)
        for day, clock, values in _readings(story, days, random):
            measured_at = datetime.combine(last_day - timedelta(days - 1 - day), clock)
            yield Row(0, _name(number), measured_at, values)


def story_of(number: int) -> Story:
    return _STORIES[(number - 1) % len(_STORIES)]


def number_of(identifier: str) -> int:
    return int(identifier.rpartition("-")[2])


def day_of_treatment(number: int, *, days: int, seed: int) -> int:
    """Return on which of the days a treated patient's pressure begins to fall."""
    random = np.random.default_rng([seed, number])
    # `_true_level` makes these two draws first.
    _usual_level(days, random)
    return int(_start_of_treatment(days, random))


def synthetic_recordings(*, overheats: bool = True) -> Iterator[RecordingSamples]:
    """Yield two recordings of each kind, of which the first is flagged.

    Without `overheats`, both temperatures stay calm.
    """
    for number in (10, 11):
        shift = core.synthetic_recording(seed=number, overheats=overheats and number == 10)
        features = {TEMPERATURE: shift.temperatures_c}
        yield RecordingSamples(_name(number), "synthetic shift", None, shift.seconds, features)
    for number, deviation in ((12, 500), (13, None)):
        samples = beats.synthetic_recording(seed=number, deviation_at_beat=deviation)
        yield RecordingSamples(_name(number), "synthetic beats", None, *samples)


def synthetic_details(identifier: str) -> dict[str, Any]:
    """Return a patient's name, birth date and telephone.

    Ofcom keeps the numbers from 07700 900000 to 900999 for fiction.
    """
    number = number_of(identifier)
    return {
        "name": f"Synthetic Patient {number}",
        "birth_date": date(1940 + 7 * number % 35, 1, 1),
        "phone": f"07700 900{number % 1000:03}",
    }


def _name(number: int) -> str:
    return f"synthetic-{number:03}"


def _readings(story: Story, days: int, random: Generator) -> Iterator[tuple[int, time, Values]]:
    """Yield the day, the time of day and the values of each of one patient's readings."""
    systolic = _true_level(story, days, random) + _wander(days, DAY_NOISE_MMHG, 0.3, random)
    diastolic = 0.55 * systolic + random.normal(8, 3) + _wander(days, 2.5, 0.3, random)
    pulse = random.normal(70, 6) + _wander(days, 3.5, 0.4, random)
    weight = random.uniform(58, 105) + _wander(days, 0.7, 0.95, random)
    evening_habit = random.uniform(0.2, 0.9)
    for day in np.flatnonzero(_measured_days(story, days, random)).tolist():
        for hour in (7, 20) if random.random() < evening_habit else (7,):
            error = random.normal(0, READING_NOISE_MMHG)
            yield (
                day,
                time(hour, int(random.integers(60))),
                Values(
                    systolic=round(systolic[day] + error),
                    diastolic=round(diastolic[day] + 0.4 * error + random.normal(0, 2.5)),
                    pulse=round(pulse[day] + random.normal(0, 3)),
                    weight_kg=round(float(weight[day]), 1) if hour == 7 else None,
                ),
            )
    if story is Story.CRISIS:
        severe = Values(int(random.integers(184, 205)), int(random.integers(102, 118)), 88)
        yield days - 1, time(21, 40), severe
    elif story is Story.OVERTREATED:
        yield days - 1, time(14, 5), Values(int(random.integers(82, 89)), 54, 76)


def _true_level(story: Story, days: int, random: Generator) -> Floats:
    """Return each day's systolic pressure before any noise."""
    day = np.arange(days)
    level = _usual_level(days, random)
    if story is Story.TREATED:
        since_change = (day - _start_of_treatment(days, random)).clip(min=0)
        level += random.uniform(12, 25) * np.exp(-since_change / 4)
    elif story is Story.DRIFTING_UP:
        level += (137 - level[-1]) * (1 - (days - day) / random.uniform(40, 90)).clip(min=0)
    elif story in (Story.UNCONTROLLED, Story.CRISIS):
        level += random.uniform(26, 34)
    elif story is Story.OVERTREATED:
        level += (91 - level[-1]) * (1 - np.exp(-(day - days + 25).clip(min=0) / 5))
    elif story is Story.LULL:
        level = np.where(day < days - 7, 139.0, 132.0)
    return level


def _usual_level(days: int, random: Generator) -> Floats:
    return np.full(days, random.uniform(112, 128)) + _wander(days, 2.0, 0.98, random)


def _start_of_treatment(days: int, random: Generator) -> float:
    return random.uniform(0.2, 0.9) * days


def _wander(days: int, sd: float, memory: float, random: Generator) -> Floats:
    """Return daily AR(1) noise. `memory` is the correlation of one day with the next."""
    series = random.normal(0, sd, days)
    for day in range(1, days):
        series[day] = memory * series[day - 1] + np.sqrt(1 - memory**2) * series[day]
    return series


def _measured_days(story: Story, days: int, random: Generator) -> Mask:
    """Return the days on which the patient measures, with missed days and a holiday."""
    measured = random.random(days) < random.uniform(0.72, 0.98)
    holiday = random.integers(days)
    measured[holiday : holiday + random.integers(3, 13)] = False
    if story is Story.STOPPED:
        measured[-11:] = False
    elif story is Story.NEW:
        measured[:-9], measured[-1] = False, True
    return measured
