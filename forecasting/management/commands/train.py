"""The `train` command, which fits the core-temperature models to the site's recordings."""

from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from forecasting.methods.core_temperature.autoregression import AR5_ORDER
from forecasting.methods.core_temperature.butterworth import PAPER_ORDER
from forecasting.training import train_core, train_core_if_better
from patients.management.base import DatabaseCommand


class Command(DatabaseCommand):
    help = "Fit the core-temperature models on the stored recordings, and keep them if better."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("job", choices=["core"])
        parser.add_argument(
            "--butterworth-order",
            type=int,
            choices=range(AR5_ORDER, PAPER_ORDER + 1),
            metavar=f"{AR5_ORDER}..{PAPER_ORDER}",
            help="the AR order of butterworth_ar; default: what the recordings' length allows",
        )
        parser.add_argument(
            "--force", action="store_true", help="keep the new model without trying it"
        )

    def handle(self, *, butterworth_order: int | None, force: bool = False, **options: Any) -> None:
        if force:
            model = train_core(now=timezone.now(), butterworth_order=butterworth_order)
        else:
            training = train_core_if_better(now=timezone.now(), butterworth_order=butterworth_order)
            self.stdout.write(training.comparison)
            if training.kept is None:
                self.stdout.write(
                    "The new model is not kept. That takes a lower error with no more late or "
                    "false warnings, or --force."
                )
                return
            model = training.kept
        self.stdout.write(
            f"{model} is kept: fitted on {model.recordings} recordings of {model.people} people. "
            "New samples use it from now on."
        )
