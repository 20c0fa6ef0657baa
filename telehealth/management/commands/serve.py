"""The `telehealth serve` command."""

from argparse import ArgumentParser
from typing import Any

from patients.management.base import DatabaseCommand, process_count
from telehealth.server import DEFAULT_ADDRESS, Address, Server, parse_address


class Command(DatabaseCommand):
    help = "Serve the review pages, the API and the admin."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--bind",
            type=parse_address,
            default=DEFAULT_ADDRESS,
            metavar="HOST:PORT",
            help="default: 127.0.0.1:8000",
        )
        parser.add_argument("--processes", type=process_count, default=2, help="default: 2")

    def handle(self, *, bind: Address, processes: int, **options: Any) -> None:
        server = Server(bind, workers=max(processes, 1))
        self.say(
            f"Serving the review pages at {server.url}/review/, the admin at {server.url}/admin/ "
            f"and the API's docs at {server.url}/api/docs/. Ctrl-C stops."
        )
        server.run()
