from patients.models.flags import Flag, FlagEvent
from patients.models.imports import Import
from patients.models.people import CarePlan, CareTeam, Patient
from patients.models.readings import DailySeries, Reading, ReadingChange

__all__ = [
    "CarePlan",
    "CareTeam",
    "DailySeries",
    "Flag",
    "FlagEvent",
    "Import",
    "Patient",
    "Reading",
    "ReadingChange",
]
