"""The public functions: DataFrames in and out, through the night's methods and no database."""

from forecasting.methods.core_temperature.model import CoreModel as CoreModel
from telehealth.frames.backtest_result import BacktestResult as BacktestResult
from telehealth.frames.checks import InputError as InputError
from telehealth.frames.checks import TooLittleDataError as TooLittleDataError
from telehealth.frames.daily_backtest import backtest as backtest
from telehealth.frames.examples import example_data as example_data
from telehealth.frames.home_readings import draw_wavelet_method as draw_wavelet_method
from telehealth.frames.home_readings import forecast as forecast
from telehealth.frames.home_readings import precedents as precedents
from telehealth.frames.home_readings import similar_histories as similar_histories
from telehealth.frames.wearable_backtests import backtest_beats as backtest_beats
from telehealth.frames.wearable_backtests import (
    backtest_core_temperature as backtest_core_temperature,
)
from telehealth.frames.wearable_backtests import train_core_temperature as train_core_temperature
from telehealth.frames.wearables import beat_deviations as beat_deviations
from telehealth.frames.wearables import forecast_beats as forecast_beats
from telehealth.frames.wearables import forecast_core_temperature as forecast_core_temperature
from telehealth.frames.wearables import heat_alerts as heat_alerts
