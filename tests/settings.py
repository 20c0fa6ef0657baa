from telehealth.settings import *  # noqa: F403
from telehealth.settings import DATABASES, HOME

PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
# The throttle counts in the cache, by user keys that tests reuse.
CACHES = {"default": {"BACKEND": "django.core.cache.backends.dummy.DummyCache"}}
# Scanning the static files for every test client is slow.
WHITENOISE_AUTOREFRESH = True
if "sqlite" in DATABASES["default"]["ENGINE"]:
    # A file, as in real use: threads cannot share locks on a database in memory.
    DATABASES["default"]["TEST"] = {"NAME": HOME / "test.sqlite3"}
