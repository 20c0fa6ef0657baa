"""This module finds the alerts that a recording's new samples can affect.

It reads as little of the recording as it can, so that appending costs the same however long the
recording has grown. The alerts are those that the whole recording would give. There are three
ways, tried in this order:

1. If the samples were only appended, the search resumes from the checkpoint that the last one left.
2. If some came late, it starts from a lull, a long stretch with no alert, before the first of them.
3. If there is no such lull, it reads the whole recording.

Times are in seconds from the recording's start. `memory_s` is how many seconds of earlier samples
a method must read before its results are right.
"""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime
from math import inf
from typing import Any

import numpy as np

from forecasting.methods.beats import rhythm
from forecasting.methods.core_temperature import analysis as core
from forecasting.methods.core_temperature.episodes import QUIET_S, HeatAlert
from forecasting.methods.tails import alerts_in_tail
from forecasting.recordings.analyses import (
    analyse_whole_core,
    model_in_use,
    rhythm_limits,
    settings_for,
)
from patients.arrays import Floats
from patients.db.packing import Arrays
from patients.measures import TEMPERATURE
from patients.models import Recording

logger = logging.getLogger(__name__)

# The live board draws this much, so at least this much is read.
SHOWN_S = 3600.0


@dataclass(frozen=True)
class Search:
    """A Search is what was read of a recording's end, and what was found there."""

    samples: Arrays
    alerts: Sequence[HeatAlert] | Sequence[rhythm.RhythmAlert] = ()
    """They include the latest alert of each sort, whether or not the new samples changed it."""
    resumed_from: float = -inf
    """An alert that ended by this second has been flagged before."""
    settings: dict[str, Any] = field(default_factory=dict)
    heat: core.CoreAnalysis | None = None
    """The analysis of `samples`. It is None for beats, and if the analysis failed."""
    checkpoint: dict[str, Any] = field(default_factory=dict)
    """What the next search needs in order to resume, as JSON."""


def search_for_alerts(
    recording: Recording, checkpoint: dict[str, Any], *, changed_from: float, now: datetime
) -> Search:
    """Search a recording whose earliest new sample is at second `changed_from`.

    `checkpoint` is that of the last search, or empty.
    """
    if recording.kind == Recording.Kind.BEATS:
        return _search_for_rhythms(recording, checkpoint, changed_from)
    try:
        found = _search_for_heat(recording, checkpoint, changed_from)
    except Exception:
        # The samples are stored. The whole analysis records a failure, and the night reports it.
        logger.exception("The analysis of the end of recording %d failed", recording.pk)
        found = None
    return found or _analyse_whole_for_heat(recording, now)


def _search_for_heat(
    recording: Recording, checkpoint: dict[str, Any], changed_from: float
) -> Search | None:
    """Search from the checkpoint or from a lull. Return None if neither is possible."""
    settings = settings_for(recording.kind, recording.patient)
    version, model = model_in_use()
    basis = settings | {"model": version and version.pk}
    memory_s = core.memory_seconds(model, settings["method"])

    def search(samples: Arrays, resume: core.Checkpoint | None = None) -> Search:
        seconds, temperatures_c = samples["seconds"], samples[TEMPERATURE]
        heat = core.analyse(seconds, temperatures_c, model, resume=resume, **settings)
        resumed_from = resume.seconds if resume else -inf
        reached = _checkpoint(recording, basis, asdict(heat.checkpoint))
        return Search(samples, heat.alerts, resumed_from, settings, heat, reached)

    samples = _samples_if_appended(recording, checkpoint, basis, changed_from, memory_s)
    if samples:
        return search(samples, core.Checkpoint.from_json(checkpoint["progress"]))

    tried: list[Search] = []

    def find(since: float) -> tuple[Sequence[HeatAlert], Floats]:
        tried.append(search(recording.arrays(since, recording.last_second)))
        heat = tried[-1].heat
        assert heat
        return heat.alerts, heat.clear_seconds

    alerts = alerts_in_tail(find, changed_from=changed_from, memory_s=memory_s, quiet_s=QUIET_S)
    if alerts is None:
        return None
    last = tried[-1]
    return Search(last.samples, alerts, -inf, settings, last.heat, last.checkpoint)


def _analyse_whole_for_heat(recording: Recording, now: datetime) -> Search:
    samples = recording.arrays(until=recording.last_second)
    stored, heat = analyse_whole_core(recording, samples, now=now)
    if heat is None:
        return Search(samples, settings=stored.settings)
    basis = stored.settings | {"model": stored.model_id}
    reached = _checkpoint(recording, basis, asdict(heat.checkpoint))
    return Search(samples, heat.alerts, -inf, stored.settings, heat, reached)


def _search_for_rhythms(
    recording: Recording, checkpoint: dict[str, Any], changed_from: float
) -> Search:
    """Apply the plain limits on rate and pauses. The forecasts of beats are left to the night."""
    if not rhythm.gives_rate(recording.features):
        return Search({"seconds": np.array([recording.last_second])})
    limits = rhythm_limits(recording.patient)
    basis = asdict(limits) | {"features": recording.features}
    memory_s = max(rhythm.MEMORY_S, SHOWN_S)
    alerts: list[rhythm.RhythmAlert] | None

    samples = _samples_if_appended(recording, checkpoint, basis, changed_from, memory_s)
    if samples:
        earlier = [rhythm.RhythmAlert.from_json(each) for each in checkpoint["progress"]]
        found = rhythm.find_rhythm_alerts(samples["seconds"], samples, limits)
        alerts = rhythm.continue_alerts(earlier, found)
        # Count as new from just before the end of the first alert that changed. That may be before
        # the checkpoint, since a pause is confirmed only by the beats after it.
        changed = [each.end_seconds for each in alerts if each not in earlier]
        resumed_from = min(changed, default=inf) - 1
    else:
        read: list[Arrays] = []

        def find(since: float) -> tuple[list[rhythm.RhythmAlert], Floats]:
            read.append(recording.arrays(since, recording.last_second))
            seconds = read[-1]["seconds"]
            return rhythm.find_rhythm_alerts(seconds, read[-1], limits), seconds

        alerts = alerts_in_tail(
            find, changed_from=changed_from, memory_s=rhythm.MEMORY_S, quiet_s=rhythm.QUIET_S
        )
        if alerts is None:
            alerts, _ = find(-inf)
        samples, resumed_from = read[-1], -inf

    latest = {alert.rhythm: asdict(alert) for alert in alerts}
    reached = _checkpoint(recording, basis, list(latest.values()))
    return Search(samples, alerts, resumed_from, checkpoint=reached)


def _checkpoint(recording: Recording, basis: dict[str, Any], progress: object) -> dict[str, Any]:
    """Return a checkpoint at the recording's end.

    `basis` is the settings that the search used, and the checkpoint is valid only while they stay
    the same. `progress` is what the method needs to resume. "samples" is the count of samples.
    """
    return {
        "basis": basis,
        "last_second": float(recording.last_second),
        "samples": recording.samples,
        "progress": progress,
    }


def _samples_if_appended(
    recording: Recording,
    checkpoint: dict[str, Any],
    basis: dict[str, Any],
    changed_from: float,
    memory_s: float,
) -> Arrays | None:
    """Return the samples from `memory_s` before the checkpoint, or None if it no longer holds."""
    if checkpoint.get("basis") != basis or changed_from <= checkpoint["last_second"]:
        return None
    samples = recording.arrays(checkpoint["last_second"] - memory_s, recording.last_second)
    appended = np.count_nonzero(samples["seconds"] > checkpoint["last_second"])
    # If the counts do not add up, earlier samples were added or removed without a search, as by a
    # merge or a crash.
    return samples if checkpoint["samples"] + appended == recording.samples else None
