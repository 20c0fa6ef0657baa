"""This package holds the database models of the `patients` app, a module for each topic."""

from patients.models.accounts import Account, Colleague, TokenRenewal
from patients.models.change_feed import Change
from patients.models.events import Event
from patients.models.flags import Flag, FlagEvent, Sighting
from patients.models.form_receipts import FormReceipt
from patients.models.history import Amendment
from patients.models.imports import Import
from patients.models.jobs import BulkJob
from patients.models.live import RecordingState
from patients.models.operations import BackupRecord, GatewayActivity
from patients.models.oversight import AccessRecord, Notification
from patients.models.people import CarePlan, CareTeam, MergedRecord, Patient
from patients.models.readings import DailySeries, Reading, ReadingChange
from patients.models.recordings import Recording
from patients.models.unmatched import UnmatchedReading
from patients.models.versions import ReadingVersion

__all__ = [
    "AccessRecord",
    "Account",
    "Amendment",
    "BackupRecord",
    "BulkJob",
    "CarePlan",
    "CareTeam",
    "Change",
    "Colleague",
    "DailySeries",
    "Event",
    "Flag",
    "FlagEvent",
    "FormReceipt",
    "GatewayActivity",
    "Import",
    "MergedRecord",
    "Notification",
    "Patient",
    "Reading",
    "ReadingChange",
    "ReadingVersion",
    "Recording",
    "RecordingState",
    "Sighting",
    "TokenRenewal",
    "UnmatchedReading",
]
