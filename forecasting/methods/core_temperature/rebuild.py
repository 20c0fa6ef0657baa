"""Fit the built-in model again: `python -m forecasting.methods.core_temperature.rebuild`."""

import json

from forecasting.methods.core_temperature.butterworth import PAPER_ORDER
from forecasting.methods.core_temperature.model import BUILT_IN_FILE, CoreModel
from forecasting.methods.core_temperature.synthetic import synthetic_cohort
from forecasting.methods.core_temperature.training import train


def fit_built_in_model() -> CoreModel:
    return train(synthetic_cohort(seed=0, people=12, minutes=480), butterworth_order=PAPER_ORDER)


if __name__ == "__main__":
    BUILT_IN_FILE.write_text(json.dumps(fit_built_in_model().to_json()) + "\n", encoding="utf-8")
