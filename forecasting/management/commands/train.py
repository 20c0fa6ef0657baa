from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from forecasting.recordings.training import train_core
from patients.management.base import DatabaseCommand


class Command(DatabaseCommand):
    help = "Fit the core-temperature models on the stored recordings, as a new version."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("job", choices=["core"])
        parser.add_argument(
            "--butterworth-order",
            type=int,
            choices=range(2, 26),
            metavar="2..25",
            help="the AR order of butterworth_ar; default: what the recordings' length allows",
        )

    def handle(self, *, butterworth_order: int | None, **options: Any) -> None:
        model = train_core(now=timezone.now(), butterworth_order=butterworth_order)
        self.stdout.write(
            f"{model}: fitted on {model.recordings} recordings of {model.people} people. "
            "New samples use it from now on."
        )
