from telehealth.settings import *  # noqa: F403
from telehealth.settings import DATABASES, HOME

PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
# Scanning the static files for every test client is slow.
WHITENOISE_AUTOREFRESH = True
if "sqlite" in DATABASES["default"]["ENGINE"]:
    # A file, as in real use: threads cannot share locks on a database in memory.
    DATABASES["default"]["TEST"] = {"NAME": HOME / "test.sqlite3"}
