from datetime import date, timedelta

import numpy as np

from forecasting.methods.daily.batch import Context
from forecasting.methods.daily.calibration import Calibration
from forecasting.methods.daily.catalogue import METHODS
from forecasting.methods.daily.forecast import forecast_daily
from forecasting.methods.daily.history import History
from forecasting.methods.daily.library import PatternLibrary
from forecasting.methods.daily.measures import MEASURES
from forecasting.methods.daily.settings import DailySettings
from forecasting.methods.daily.site import SiteLevel

AS_OF = date(2026, 3, 15)
SETTINGS = DailySettings()


def history(means, owner=0, last_day=AS_OF, **more):
    return History(
        owner, last_day - timedelta(len(means) - 1), np.array(means, dtype=float), **more
    )


def cohort(patients=12, days=120, seed=0, last_day=AS_OF):
    random = np.random.default_rng(seed)
    means = random.normal(130, 7, (patients, days)) + random.normal(0, 10, (patients, 1))
    means[:, :-1][random.random((patients, days - 1)) < 0.1] = np.nan
    return [history(row, owner, last_day) for owner, row in enumerate(means, start=1)]


def forecast(histories, methods=METHODS, *, others=()):
    library = PatternLibrary([*others, *histories], AS_OF, SETTINGS)
    site = SiteLevel.learn([*others, *histories], AS_OF, typical_noise=8)
    context = Context(AS_OF, library, MEASURES["systolic"], SETTINGS, Calibration(), site)
    return forecast_daily(histories, methods, context)
