from django.urls import path

from patients.api import (
    flags,
    following,
    history,
    imports,
    jobs,
    me,
    patients,
    programme,
    readings,
    summary,
    withdrawals,
)
from patients.paths import PATIENT

urlpatterns = [
    path("care-plans/", history.CarePlanList.as_view()),
    path("care-plans/<slug:code>/history/", history.CarePlanHistory.as_view()),
    path("changes/", following.ChangeList.as_view()),
    path("flags/", flags.FlagList.as_view()),
    path("flags/<int:id>/", flags.FlagDetail.as_view()),
    path("flags/<int:id>/acknowledge/", flags.Acknowledge.as_view()),
    path("flags/<int:id>/snooze/", flags.Snooze.as_view()),
    path("flags/<int:id>/resolve/", flags.Resolve.as_view()),
    path("flags/<int:id>/assign/", flags.Assign.as_view()),
    path("flags/<int:id>/reopen/", flags.Reopen.as_view()),
    path("me/", me.Me.as_view()),
    path("me/tokens/", me.MyTokens.as_view()),
    path("programme/", programme.ProgrammeFigures.as_view()),
    path("imports/", imports.ImportList.as_view()),
    path("imports/<int:id>/", imports.ImportDetail.as_view()),
    path("jobs/", jobs.JobList.as_view()),
    path("jobs/<int:id>/", jobs.JobDetail.as_view(), name="job"),
    path("patients/", patients.PatientList.as_view()),
    path(f"{PATIENT}/", patients.PatientDetail.as_view()),
    path(f"{PATIENT}/history/", history.PatientHistory.as_view()),
    path(f"{PATIENT}/readings/", readings.ReadingList.as_view()),
    path(f"{PATIENT}/readings/<int:id>/withdraw/", withdrawals.WithdrawReading.as_view()),
    path(f"{PATIENT}/summary/", summary.PatientSummary.as_view()),
    path("readings/", readings.ManyPatientsReadings.as_view()),
]
