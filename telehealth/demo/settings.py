"""These are the site's settings with a database of the demo's own, whatever DATABASE_URL says."""

from telehealth import settings as site
from telehealth.home import embedded_database, make_home
from telehealth.settings import *  # noqa: F403

DEMO_HOME = make_home(make_home(site.HOME) / "demo")
DATABASES = {"default": embedded_database(DEMO_HOME)}
# Synthetic patients page nobody and queue nothing.
CELERY_BROKER_URL = WEBHOOK_URL = ""
SITE_TITLE = "telehealth demo: all patients are synthetic"
SPECTACULAR_SETTINGS = site.SPECTACULAR_SETTINGS | {"TITLE": SITE_TITLE}
