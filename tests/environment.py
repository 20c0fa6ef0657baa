"""Loaded before Django, so that no test can reach the developer's own home or database.

TEST_DATABASE=postgresql runs the suite on a PostgreSQL server that it starts itself.
"""

import atexit
import os
import shutil
import sys
import tempfile

from tests.servers import Postgres

for name in list(os.environ):
    if name.startswith("TELEHEALTH_") or name in ("DATABASE_URL", "CELERY_BROKER_URL"):
        del os.environ[name]

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
os.environ["TELEHEALTH_HOME"] = tempfile.mkdtemp(prefix="telehealth-tests-")
atexit.register(shutil.rmtree, os.environ["TELEHEALTH_HOME"])

# Every command of a test would compile the project again where bytecode may not be written.
if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
    sys.dont_write_bytecode = False

postgres = Postgres() if os.environ.get("TEST_DATABASE") == "postgresql" else None
if postgres:
    atexit.register(postgres.stop)
    os.environ["DATABASE_URL"] = postgres.url()
