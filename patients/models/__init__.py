from patients.models.flags import Flag, FlagEvent
from patients.models.imports import Import
from patients.models.oversight import AccessRecord, Notification
from patients.models.people import CarePlan, CareTeam, Patient
from patients.models.readings import DailySeries, Reading, ReadingChange
from patients.models.recordings import Recording
from patients.models.versions import ReadingVersion

__all__ = [
    "AccessRecord",
    "CarePlan",
    "CareTeam",
    "DailySeries",
    "Flag",
    "FlagEvent",
    "Import",
    "Notification",
    "Patient",
    "Reading",
    "ReadingChange",
    "ReadingVersion",
    "Recording",
]
