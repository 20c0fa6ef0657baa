"""This script fits the built-in model again, on synthetic data, and rewrites `built_in.json`.

Run it as `python -m forecasting.methods.core_temperature.rebuild`.
"""

import json

from forecasting.methods.core_temperature.butterworth import PAPER_ORDER
from forecasting.methods.core_temperature.damped import BUILT_IN
from forecasting.methods.core_temperature.model import BUILT_IN_FILE, CoreModel
from forecasting.methods.core_temperature.synthetic import synthetic_cohort
from forecasting.methods.core_temperature.training import train


def fit_built_in_model() -> CoreModel:
    cohort = synthetic_cohort(seed=0, people=12, minutes=480)
    return train(cohort, butterworth_order=PAPER_ORDER, damped=BUILT_IN)


if __name__ == "__main__":
    BUILT_IN_FILE.write_text(json.dumps(fit_built_in_model().to_json()) + "\n", encoding="utf-8")
