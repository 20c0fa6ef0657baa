"""This package is both the Python library of telehealth and its Django site.

The functions in `__all__` forecast from a pandas DataFrame. They are defined in
`telehealth.frames`, which is imported on first use, and docs/researcher/python.md describes them.
The rest of the package is the site: its settings, routes, pages, command and demo.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from patients import compat

# Keep the Python names of earlier releases importable.
compat.install()

__all__ = [  # noqa: F405
    "BacktestResult",
    "CoreModel",
    "InputError",
    "TooLittleDataError",
    "backtest",
    "backtest_beats",
    "backtest_core_temperature",
    "beat_deviations",
    "draw_wavelet_method",
    "example_data",
    "forecast",
    "forecast_beats",
    "forecast_core_temperature",
    "heat_alerts",
    "precedents",
    "similar_histories",
    "train_core_temperature",
]

if TYPE_CHECKING:
    from telehealth.frames import *  # noqa: F403
else:
    # Load the library only when one of its names is used. Every command imports this package, and
    # none should wait for pandas.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("telehealth.frames"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
