"""The `telehealth demo` command: a night on synthetic patients, and a server to explore it."""

import secrets
import shutil
import sys
from argparse import ArgumentParser
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.core.management import call_command
from django.core.management.base import CommandError
from django.utils import timezone
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from patients.db import backlog
from patients.flags import review, worklist
from patients.flags.escalation import escalate_due
from patients.formats.recordings.reader import RecordingFile
from patients.ingest import ingest, store_recordings
from patients.management.base import DatabaseCommand
from patients.models import Flag, Patient, Reading
from patients.security.api_tokens import issue_token
from patients.security.roles import Role, add_user
from telehealth.demo import shift
from telehealth.demo.cohort import synthetic_details, synthetic_recordings, synthetic_rows
from telehealth.demo.treatment import Programme
from telehealth.home import DATABASE_FILE, embedded_database
from telehealth.server import DEFAULT_ADDRESS, Address, Server, parse_address

PATIENTS, DAYS, SEED = 80, 180, 3
TEAM, USER, COLLEAGUE, GATEWAY = "synthetic", "demo", "colleague", "sensors"
_STYLES = {"urgent": "bold red", "warning": "yellow", "info": "cyan"}


class Command(DatabaseCommand):
    help = "Run a night on a synthetic cohort, in a database of its own, and serve the result."
    requires_migrations_checks = False

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--no-serve", action="store_true", help="stop after the worklist")
        parser.add_argument(
            "--bind",
            type=parse_address,
            metavar="HOST:PORT",
            help="default: 127.0.0.1:8000, or a free port if that is taken",
        )

    def handle(self, *, no_serve: bool, bind: Address | None, **options: Any) -> None:
        home = getattr(settings, "DEMO_HOME", None)
        if home is None:
            raise CommandError(
                "Start the demo as `telehealth demo`, which gives it its own database."
            )
        self._start_afresh(home)
        self._load_cohort()
        self._load_recordings()
        call_command("nightly", stdout=sys.stderr)
        shift_began = shift.load_shift(TEAM, timezone.now())
        escalate_due(timezone.now())
        Console().print(_worklist_table())
        if no_serve:
            self.say(f"To explore it, set TELEHEALTH_HOME={home}")
        else:
            self._serve(Server(bind) if bind else _server_on_any_port(), shift_began)

    def _start_afresh(self, home: Path) -> None:
        """Replace the demo's database with an empty one."""
        for suffix in ("", "-wal", "-shm"):
            (home / f"{DATABASE_FILE}{suffix}").unlink(missing_ok=True)
        shutil.rmtree(home / f"{DATABASE_FILE}{backlog.SUFFIX}", ignore_errors=True)
        embedded_database(home)
        call_command("migrate", verbosity=0)

    def _load_cohort(self) -> None:
        """Store the synthetic patients and their home readings."""
        self.say(f"Making {PATIENTS} synthetic patients with {DAYS} days of readings")
        now = timezone.now()
        yesterday = timezone.localdate(now) - timedelta(1)
        programme = Programme(DAYS, yesterday, SEED)
        rows = synthetic_rows(patients=PATIENTS, days=DAYS, last_day=yesterday, seed=SEED)
        ingest(
            programme.while_enrolled(rows),
            source=Reading.Source.SYNTHETIC,
            # As if received when the day ended, so that the hour of the demo changes nothing.
            now=timezone.localtime(now).replace(hour=0, minute=0, second=0, microsecond=0),
            on_refusal=lambda refusal: self.say(refusal.reason),
            team=TEAM,
            entry=Reading.Entry.DEVICE,
        )
        for pk, identifier in list(Patient.objects.values_list("pk", "identifier")):
            Patient.objects.filter(pk=pk).update(**synthetic_details(identifier))
        colleague = add_user(COLLEAGUE, Role.CLINICIAN, team=TEAM)
        for patient in Patient.objects.select_related("care_plan"):
            programme.record(patient, by=colleague)

    def _load_recordings(self) -> None:
        """Store the synthetic wearables' recordings, as of yesterday morning."""
        now = timezone.now()
        morning = datetime.combine(timezone.localdate(now) - timedelta(1), time(9))
        # The shift in progress is what shows a heat flag.
        recordings = list(synthetic_recordings(overheats=False))
        store_recordings(RecordingFile(recordings), now=now, start=morning)

    def _serve(self, server: Server, shift_began: datetime) -> None:
        """Add a login, print how to use it, and serve until interrupted."""
        password = secrets.token_urlsafe(12)
        token = issue_token(User.objects.create_superuser(USER, password=password)).secret
        add_user(USER, Role.CLINICIAN, team=TEAM)
        _let_a_colleague_begin()
        self.stdout.write(
            f"\nOpen      {server.url}/review/  (user {USER}, password {password})\n"
            f"Shift     {server.url}/review/live/  (the same login)\n"
            f"Admin     {server.url}/admin/  (the same login)\n"
            f"API docs  {server.url}/api/docs/\n"
            f"Token     {token}\n\n"
            f"curl -H 'Authorization: Bearer {token}' {server.url}/api/v1/worklist/\n"
        )
        self.stdout.flush()
        self.say("Ctrl-C stops.")
        gateway = add_user(GATEWAY, Role.GATEWAY, team=TEAM)
        shift.start_sending(server.url, issue_token(gateway).secret, shift_began)
        server.run()


def _let_a_colleague_begin() -> None:
    """Have a colleague deal with one flag, so pages show an owner, a review and an event."""
    colleague, now = add_user(COLLEAGUE, Role.CLINICIAN, team=TEAM), timezone.now()
    for flag in Flag.objects.filter(kind="severe_high").order_by("-priority")[:1]:
        review.assign(flag, to=colleague, by=colleague, now=now)
        review.acknowledge(flag, by=colleague, note="Ringing now (synthetic)", now=now)


def _server_on_any_port() -> Server:
    try:
        return Server(DEFAULT_ADDRESS)
    except CommandError:
        return Server(DEFAULT_ADDRESS._replace(port=0))


def _worklist_table() -> Table:
    table = Table(title="Worklist (synthetic patients)", box=box.SIMPLE_HEAD)
    table.add_column("Patient", no_wrap=True)
    table.add_column("Why")
    now = timezone.now()
    leading = list(worklist.leading_flags(Flag.objects.all(), now=now))
    for entry in worklist.entries(leading, now=now):
        reasons = (
            Text.assemble((f"{flag.severity} {flag.kind}: ", _STYLES[flag.severity]), flag.reason)
            for flag in entry.flags
        )
        table.add_row(Text(entry.patient.identifier), Text("\n").join(reasons))
    return table
