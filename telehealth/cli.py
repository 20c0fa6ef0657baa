"""The `telehealth` command: Django's manage.py, with a short overview and plain errors."""

import errno
import gc
import io
import os
import signal
import sys
from importlib import import_module
from importlib.metadata import version

from django.core.exceptions import ImproperlyConfigured
from django.core.management import execute_from_command_line
from django.db import DatabaseError

OVERVIEW = """\
usage: telehealth COMMAND [options]

  demo                try everything on a synthetic cohort
  migrate             create or upgrade the database
  import_patients     enrol or update patients from a roster
  import_readings     store home readings from files
  import_recordings   store core-temperature or beat recordings
  nightly             forecast every patient and raise flags
  export              write readings, forecasts, flags, months or the audit log as CSV
  backtest            compare the methods on the stored data
  train               fit the core-temperature models

  add_clinician       add a user to a care team and print an API token, or a --login
  add_steward         the same with a login for the admin
  add_gateway         the same with a token that can only upload
  add_auditor         the same with a login that can only read the audit log
  createsuperuser     add a login that sees every team
  remove_user         take a user off a team, or end all their access
  reset_login         reset a password or a second factor

  serve               serve the review pages, the API and the admin
  worker, beat        run the nights on Celery
  check --deploy      point out unsafe settings; with --database default, the servers' too
  backup              copy the database to a private file, and verify it
  jobs                show or resume unfinished imports, undos, merges and erasures
  deliver_webhooks    send the webhooks that are due
  send_test_webhook   try the webhook's address and secret
  rebuild_series      derive the daily series anew from the readings

`telehealth COMMAND --help` explains one; `telehealth help` also lists Django's own."""

# This is the shell's usual exit status after Ctrl-C.
INTERRUPTED = 130


def main() -> None:
    arguments = sys.argv[1:]
    if arguments in ([], ["-h"], ["--help"]):
        print(OVERVIEW)
        return
    if arguments in (["--version"], ["version"]):
        print(version("telehealth"))
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Write UTF-8 whatever the locale, which under cron may be ASCII. Write newlines as they
        # are, or Windows would change a line break within a CSV cell.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
    # The matrices are small, and a site scales by processes; more threads would only contend.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collect garbage less often. A night makes millions of short-lived objects and few cycles. At
    # Python's usual threshold, looking for cycles took a tenth of its time.
    gc.set_threshold(50_000)
    if arguments[0] in ("export", "backtest") and hasattr(signal, "SIGPIPE"):
        # End quietly when the reader does, as in `export | head`.
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    if arguments[0] == "demo":
        os.environ["DJANGO_SETTINGS_MODULE"] = "telehealth.demo.settings"
    settings = os.environ.setdefault("DJANGO_SETTINGS_MODULE", "telehealth.settings")
    try:
        # Import the settings first. Django would hide their error, and call the command unknown.
        import_module(settings)
        execute_from_command_line(["telehealth", *arguments])
    except (ImproperlyConfigured, DatabaseError) as error:
        if "--traceback" in arguments:
            raise
        kind = "Database error" if isinstance(error, DatabaseError) else "Bad setting"
        sys.exit(f"{kind}: {error}")
    except OSError as error:
        if "--traceback" in arguments or error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        sys.exit(f"The disk is full: {error}")
    except KeyboardInterrupt:
        print("\nInterrupted. What was stored is whole; run it again to go on.", file=sys.stderr)
        sys.exit(INTERRUPTED)
