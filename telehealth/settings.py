"""These are the Django settings. An operator changes them through environment variables.

docs/operator/settings.md lists those. In `env.number`, the three numbers are the default, the
lowest value allowed and the highest.
"""

from datetime import timedelta
from importlib.metadata import version
from pathlib import Path

from django.conf import global_settings
from django.core.exceptions import ImproperlyConfigured
from platformdirs import user_data_dir

from patients.flags import webhooks
from telehealth import environment as env
from telehealth.home import make_home, secret_key

PRODUCTION = env.switch("TELEHEALTH_PRODUCTION")
HOME = Path(env.text("TELEHEALTH_HOME", user_data_dir("telehealth"))).expanduser().resolve()
DEBUG = env.switch("TELEHEALTH_DEBUG")
TIME_ZONE = env.time_zone("TELEHEALTH_TIME_ZONE")
ALLOWED_HOSTS = ["localhost", "127.0.0.1", "[::1]", *env.words("TELEHEALTH_ALLOWED_HOSTS")]
if PRODUCTION:
    # In production the site runs behind a proxy that handles TLS and sets X-Forwarded-Proto.
    SECRET_KEY = env.required("TELEHEALTH_SECRET_KEY", "in production")
    env.required("TELEHEALTH_ALLOWED_HOSTS", "in production")
    if DEBUG or len(SECRET_KEY) < 50:
        raise ImproperlyConfigured(
            "Production needs TELEHEALTH_DEBUG off and a TELEHEALTH_SECRET_KEY of 50 characters"
        )
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = True
    # Health probes and the monitor may call over plain HTTP, without passing the proxy.
    SECURE_REDIRECT_EXEMPT = ["^healthz$", "^readyz$", "^metrics$"]
    SECURE_HSTS_SECONDS = 365 * 24 * 3600
    SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True
else:
    SECRET_KEY = env.text("TELEHEALTH_SECRET_KEY") or secret_key(make_home(HOME))

# Without a broker, the site runs its nights and jobs in its own processes.
CELERY_BROKER_URL = env.url("CELERY_BROKER_URL", "redis", "rediss")
# The night, the daily run that forecasts and flags every patient, is due at this hour in TIME_ZONE.
NIGHT_HOUR = env.number("TELEHEALTH_NIGHT_HOUR", 2, 0, 23)
# A night is split into chunks of this many patients. A worker's claim on a chunk lapses after
# CHUNK_LEASE, and PostgreSQL ends a transaction that stands idle for as long.
CHUNK_PATIENTS = env.number("TELEHEALTH_CHUNK_PATIENTS", 500, 1, 900)
CHUNK_LEASE = timedelta(seconds=env.number("TELEHEALTH_LEASE_SECONDS", 300, 1, 3000))
DATABASES = {
    "default": env.database(
        "DATABASE_URL", HOME, longest_silence=CHUNK_LEASE, is_production=PRODUCTION
    )
}
# This often, Celery's scheduler looks for work that is due.
TICK = timedelta(seconds=env.number("TELEHEALTH_TICK_SECONDS", 30, 1, 600))
# Forecasts are deleted after this many days. The minimum of 16 covers the 8 days forecast and some
# missed nights, so that each forecast can be scored first.
KEEP_FORECASTS = timedelta(env.number("TELEHEALTH_KEEP_FORECAST_DAYS", 90, 16, 36_500))

WEBHOOK_URL = env.url("TELEHEALTH_WEBHOOK_URL", "https", "http")
WEBHOOK_SECRET = env.webhook_secret("TELEHEALTH_WEBHOOK_SECRET", is_needed=bool(WEBHOOK_URL))
WEBHOOK_EVENTS = env.choices(
    "TELEHEALTH_WEBHOOK_EVENTS", webhooks.PAGING_EVENTS, webhooks.REVIEW_EVENTS
)
METRICS_TOKEN = env.text("TELEHEALTH_METRICS_TOKEN")

# How many proxies stand in front of the site, each adding to X-Forwarded-For.
PROXIES = env.number("TELEHEALTH_PROXIES", 1 if PRODUCTION else 0, 0, 9)
# MFA is a second factor at login. OIDC is OpenID Connect, for single sign-on.
REQUIRE_MFA = env.switch("TELEHEALTH_REQUIRE_MFA")
OIDC_ISSUER = env.url("TELEHEALTH_OIDC_ISSUER", "https", "http").rstrip("/")
OIDC_CLIENT_ID = env.needed_with("TELEHEALTH_OIDC_CLIENT_ID", "TELEHEALTH_OIDC_ISSUER")
OIDC_CLIENT_SECRET = env.needed_with("TELEHEALTH_OIDC_CLIENT_SECRET", "TELEHEALTH_OIDC_ISSUER")

# This is the FHIR system, a URI, to which the patients' identifiers belong.
IDENTIFIER_SYSTEM = env.text("TELEHEALTH_IDENTIFIER_SYSTEM")

SITE_TITLE = "telehealth"
ROOT_URLCONF = "telehealth.urls"
WSGI_APPLICATION = "telehealth.wsgi.application"
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
SERIALIZATION_MODULES = {"jsonl": "telehealth.dumps"}
LANGUAGE_CODE = "en-gb"
# A request body, such as JSON, may be 5 MiB, and an uploaded file 200 MiB.
DATA_UPLOAD_MAX_MEMORY_SIZE = 5 * 2**20
MAX_UPLOAD_BYTES = 200 * 2**20
FILE_UPLOAD_HANDLERS = [
    "patients.imports.size_limit.SizeLimit",
    *global_settings.FILE_UPLOAD_HANDLERS,
]

INSTALLED_APPS = [
    "telehealth",
    "forecasting",
    "patients",
    "telehealth.apps.AdminConfig",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.messages",
    "django.contrib.sessions",
    "django.contrib.staticfiles",
    "axes",
    "django_otp",
    "django_otp.plugins.otp_static",
    "django_otp.plugins.otp_totp",
    "drf_spectacular",
    "drf_spectacular_sidecar",
    "knox",
    "rest_framework",
]
MIDDLEWARE = [
    "telehealth.logs.middleware",
    "telehealth.fhir.outcomes.middleware",
    "patients.paths.middleware",
    "django.middleware.security.SecurityMiddleware",
    "telehealth.health.middleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "telehealth.accounts.logins.middleware",
    "telehealth.review.sessions.middleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "patients.forms.repeats.RepeatedFormMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "patients.ingest.gateways.middleware",
    "patients.api.ignored_parameters.middleware",
    "patients.security.audit.middleware",
    "axes.middleware.AxesMiddleware",
]
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "APP_DIRS": True,
        "OPTIONS": {
            "builtins": ["telehealth.templatetags.form_keys"],
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ],
        },
    }
]
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": "django.contrib.auth.password_validation.MinimumLengthValidator"},
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
    {"NAME": "telehealth.accounts.password_rules.NewPasswordValidator"},
]
AUTHENTICATION_BACKENDS = [
    "axes.backends.AxesStandaloneBackend",
    "django.contrib.auth.backends.ModelBackend",
]
LOGIN_URL, LOGIN_REDIRECT_URL = "review:login", "review:queue"
SESSION_ENGINE = "telehealth.review.sessions"
# A login lasts for 12 hours, and ends sooner if it is unused for SESSION_IDLE.
SESSION_COOKIE_AGE = 12 * 3600
SESSION_IDLE = timedelta(minutes=env.number("TELEHEALTH_IDLE_MINUTES", 30, 1, 720))
CSRF_FAILURE_VIEW = "telehealth.review.expired_forms.csrf_failure"
# A page's messages are kept in the session and not in a cookie, since they may name a patient.
MESSAGE_STORAGE = "django.contrib.messages.storage.session.SessionStorage"
# django-axes locks a user name for 15 minutes after 5 failed logins. It does not lock the IP
# address, because a clinic shares one and all its staff would be shut out.
AXES_LOCKOUT_PARAMETERS = ["username"]
AXES_FAILURE_LIMIT = 5
AXES_COOLOFF_TIME = timedelta(minutes=15)
AXES_LOCKOUT_TEMPLATE = "review/locked.html"
AXES_RESET_ON_SUCCESS = True
AXES_RESET_COOL_OFF_ON_FAILURE_DURING_LOCKOUT = False
AXES_ENABLE_ADMIN = AXES_VERBOSE = False
# A wrong one-time code counts towards that same lock, so django-otp needs no delay of its own.
OTP_STATIC_THROTTLE_FACTOR = OTP_TOTP_THROTTLE_FACTOR = 0
OTP_TOTP_ISSUER = SITE_TITLE
# This check warns that the lock ignores the IP address, which is intended.
SILENCED_SYSTEM_CHECKS = ["axes.W006"]

# Static files are served from the installed packages, so there is nothing to collect.
STATIC_URL = "/static/"
WHITENOISE_USE_FINDERS = True

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": ["telehealth.accounts.tokens.BearerAuthentication"],
    "DEFAULT_PERMISSION_CLASSES": ["patients.api.permissions.RolePermission"],
    "DEFAULT_THROTTLE_CLASSES": ["rest_framework.throttling.UserRateThrottle"],
    "DEFAULT_THROTTLE_RATES": {
        "user": f"{env.number('TELEHEALTH_REQUESTS_PER_MINUTE', 1200, 1, 10**6)}/min"
    },
    "DEFAULT_PARSER_CLASSES": ["patients.api.parsing.JSONParser"],
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    "DEFAULT_PAGINATION_CLASS": "patients.api.paging.KeysetPagination",
    "DEFAULT_FILTER_BACKENDS": ["django_filters.rest_framework.DjangoFilterBackend"],
    "DEFAULT_METADATA_CLASS": None,
    "DEFAULT_SCHEMA_CLASS": "telehealth.schema.Schema",
    "EXCEPTION_HANDLER": "telehealth.problems.handle_api_error",
}
# django-rest-knox issues the API's tokens.
REST_KNOX = {
    "AUTH_HEADER_PREFIX": "Bearer",
    "TOKEN_TTL": timedelta(env.number("TELEHEALTH_TOKEN_DAYS", 90, 1, 3650)),
}
# drf-spectacular writes the OpenAPI schema. SIDECAR serves its page's files from this site.
SPECTACULAR_SETTINGS = {
    "TITLE": SITE_TITLE,
    "DESCRIPTION": "Who needs attention, and why. `telehealth add_clinician` prints a token.",
    "VERSION": version("telehealth"),
    "SCHEMA_PATH_PREFIX": "/api/v1/",
    "COMPONENT_SPLIT_REQUEST": True,
    "SERVE_INCLUDE_SCHEMA": False,
    "SERVE_AUTHENTICATION": [],
    "SWAGGER_UI_DIST": "SIDECAR",
    "SWAGGER_UI_FAVICON_HREF": "SIDECAR",
    "ENUM_NAME_OVERRIDES": {
        "EventKind": "patients.models.Event.Kind",
        "FlagStatus": "patients.models.Flag.Status",
        "FlagOutcome": "patients.models.Flag.Outcome",
        "FlagKind": "patients.models.Flag.Kind",
        "RecordingKind": "patients.models.Recording.Kind",
        "ImportKind": "patients.models.Import.Kind",
        "ImportStatus": "patients.models.Import.Status",
        "JobKind": "patients.models.BulkJob.Kind",
        "JobStatus": "patients.models.BulkJob.Status",
        "RunStatus": "forecasting.models.Run.Status",
        "PassedLimitEnum": ["high", "low"],
    },
}

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"structured": {"()": "telehealth.logs.formatter", "as_json": PRODUCTION}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "structured"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {
        "django": {"handlers": [], "level": "ERROR"},
        "telehealth": {"level": "INFO" if PRODUCTION else "WARNING"},
        "forecasting": {"level": "INFO" if PRODUCTION else "WARNING"},
        # A refused host name is not logged: the response already names the setting to change.
        "django.security.DisallowedHost": {"level": "CRITICAL"},
        # django-axes is silenced, because it would log whatever was typed as a user name.
        "axes": {"level": "CRITICAL"},
    },
}
