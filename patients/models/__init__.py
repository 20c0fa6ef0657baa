from patients.models.flags import Flag, FlagEvent
from patients.models.people import CarePlan, CareTeam, Patient
from patients.models.readings import DailySeries, Reading

__all__ = ["CarePlan", "CareTeam", "DailySeries", "Flag", "FlagEvent", "Patient", "Reading"]
