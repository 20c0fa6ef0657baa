"""Heat and the heart's rhythm cannot wait for the night, and are flagged as samples arrive.

Only as much of a recording is read as the new samples can affect, so appending costs the same
however long it has grown. The alerts are those that the whole would give.
"""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from datetime import datetime, timedelta
from math import inf

from django.db import transaction

from forecasting.methods.beats import rhythm
from forecasting.methods.core_temperature import analysis as core
from forecasting.methods.core_temperature.episodes import QUIET_S, HeatAlert
from forecasting.methods.tails import alerts_in_tail
from forecasting.models import Analysis
from forecasting.recordings.alerts import flag_analysis
from forecasting.recordings.analyses import analyse, model_in_use, rhythm_limits, settings_for
from patients.arrays import Floats
from patients.measures import TEMPERATURE
from patients.models import Recording
from patients.models.locking import lock_owners

logger = logging.getLogger(__name__)

# A warning that did not come true soon stops mattering. What was measured counts for longer.
FORECAST_IS_NEWS = timedelta(hours=48)


def analyse_on_arrival(
    recordings: Iterable[Recording],
    *,
    now: datetime,
    changed_from: Mapping[int, float] | None = None,
) -> None:
    """`changed_from` has the earliest new second, by recording. Without it, the whole is read."""
    stored = Recording.objects.select_related("patient__care_plan")
    for arrived in recordings:
        if not (recording := stored.filter(pk=arrived.pk).first()):
            continue
        look = _heat if recording.kind == Recording.Kind.CORE else _rhythms
        found = look(recording, (changed_from or {}).get(recording.pk, -inf), now)
        if found and (found.findings.get("alerts") or found.findings.get("rhythms")):
            with transaction.atomic():
                for patient in lock_owners(Recording.objects.filter(pk=recording.pk)).values():
                    flag_analysis(found, patient, since=now - FORECAST_IS_NEWS, now=now)


def _heat(recording: Recording, changed_from: float, now: datetime) -> Analysis | None:
    """The alerts of the recording's end, which are not stored; or else its whole analysis."""
    settings = settings_for(recording.kind, recording.patient)

    def find(since: float) -> tuple[Sequence[HeatAlert], Floats]:
        samples = recording.arrays(since)
        found = core.analyse(samples["seconds"], samples[TEMPERATURE], model, **settings)
        return found.alerts, found.clear_seconds

    try:
        _, model = model_in_use()
        memory_s = core.memory_seconds(model, settings["method"])
        alerts = alerts_in_tail(find, changed_from=changed_from, memory_s=memory_s, quiet_s=QUIET_S)
    except Exception:
        # The samples are stored. The whole analysis records a failure, and the night reports it.
        logger.exception("The analysis of the end of recording %d failed", recording.pk)
        alerts = None
    if alerts is None:
        return analyse(recording.pk, now=now)
    findings = {"alerts": [asdict(alert) for alert in alerts]}
    return Analysis(recording=recording, settings=settings, findings=findings)


def _rhythms(recording: Recording, changed_from: float, now: datetime) -> Analysis | None:
    """The plain limits alone, which are not stored. The forecasts are left to the night."""
    if not {*rhythm.INTERVALS, *rhythm.RATES}.intersection(recording.features):
        return None
    limits = rhythm_limits(recording.patient)

    def find(since: float) -> tuple[Sequence[rhythm.RhythmAlert], Floats]:
        samples = recording.arrays(since)
        return rhythm.find_rhythm_alerts(samples["seconds"], samples, limits), samples["seconds"]

    alerts = alerts_in_tail(
        find, changed_from=changed_from, memory_s=rhythm.MEMORY_S, quiet_s=rhythm.QUIET_S
    )
    whole = find(-inf)[0] if alerts is None else alerts
    return Analysis(recording=recording, findings={"rhythms": [asdict(each) for each in whole]})
