"""These are the Django settings. An operator changes them through environment variables.

docs/operator/settings.md lists those.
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
    # Production means behind a proxy that ends TLS and sets X-Forwarded-Proto.
    SECRET_KEY = env.required("TELEHEALTH_SECRET_KEY", "in production")
    env.required("TELEHEALTH_ALLOWED_HOSTS", "in production")
    if DEBUG or len(SECRET_KEY) < 50:
        raise ImproperlyConfigured(
            "Production needs TELEHEALTH_DEBUG off and a TELEHEALTH_SECRET_KEY of 50 characters"
        )
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = True
    SECURE_REDIRECT_EXEMPT = ["^healthz$", "^readyz$", "^metrics$"]
    SECURE_HSTS_SECONDS = 365 * 24 * 3600
    SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True
else:
    SECRET_KEY = env.text("TELEHEALTH_SECRET_KEY") or secret_key(make_home(HOME))

CELERY_BROKER_URL = env.url("CELERY_BROKER_URL", "redis", "rediss")
NIGHT_HOUR = env.number("TELEHEALTH_NIGHT_HOUR", 2, 0, 23)
CHUNK_PATIENTS = env.number("TELEHEALTH_CHUNK_PATIENTS", 500, 1, 900)
CHUNK_LEASE = timedelta(seconds=env.number("TELEHEALTH_LEASE_SECONDS", 300, 1, 3000))
DATABASES = {
    "default": env.database(
        "DATABASE_URL", HOME, longest_silence=CHUNK_LEASE, is_production=PRODUCTION
    )
}
TICK = timedelta(seconds=env.number("TELEHEALTH_TICK_SECONDS", 30, 1, 600))
# A forecast must outlive its horizon and some missed nights, or it is never scored.
KEEP_FORECASTS = timedelta(env.number("TELEHEALTH_KEEP_FORECAST_DAYS", 90, 16, 36_500))

WEBHOOK_URL = env.url("TELEHEALTH_WEBHOOK_URL", "https", "http")
WEBHOOK_SECRET = env.webhook_secret("TELEHEALTH_WEBHOOK_SECRET", is_needed=bool(WEBHOOK_URL))
WEBHOOK_EVENTS = env.choices(
    "TELEHEALTH_WEBHOOK_EVENTS", webhooks.PAGING_EVENTS, webhooks.REVIEW_EVENTS
)
METRICS_TOKEN = env.text("TELEHEALTH_METRICS_TOKEN")

# How many proxies stand in front of the site, each adding to X-Forwarded-For.
PROXIES = env.number("TELEHEALTH_PROXIES", 1 if PRODUCTION else 0, 0, 9)
REQUIRE_MFA = env.switch("TELEHEALTH_REQUIRE_MFA")
OIDC_ISSUER = env.url("TELEHEALTH_OIDC_ISSUER", "https", "http").rstrip("/")
OIDC_CLIENT_ID = env.needed_with("TELEHEALTH_OIDC_CLIENT_ID", "TELEHEALTH_OIDC_ISSUER")
OIDC_CLIENT_SECRET = env.needed_with("TELEHEALTH_OIDC_CLIENT_SECRET", "TELEHEALTH_OIDC_ISSUER")

IDENTIFIER_SYSTEM = env.text("TELEHEALTH_IDENTIFIER_SYSTEM")

SITE_TITLE = "telehealth"
ROOT_URLCONF = "telehealth.urls"
WSGI_APPLICATION = "telehealth.wsgi.application"
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
SERIALIZATION_MODULES = {"jsonl": "telehealth.dumps"}
LANGUAGE_CODE = "en-gb"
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
SESSION_COOKIE_AGE = 12 * 3600
SESSION_IDLE = timedelta(minutes=env.number("TELEHEALTH_IDLE_MINUTES", 30, 1, 720))
# A message may name a patient, so it stays out of cookies.
CSRF_FAILURE_VIEW = "telehealth.review.expired_forms.csrf_failure"
MESSAGE_STORAGE = "django.contrib.messages.storage.session.SessionStorage"
# By user and for a while. A clinic shares one address, so a lock on that would shut out all.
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
REST_KNOX = {
    "AUTH_HEADER_PREFIX": "Bearer",
    "TOKEN_TTL": timedelta(env.number("TELEHEALTH_TOKEN_DAYS", 90, 1, 3650)),
}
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
        # The answer itself names the setting to change.
        "django.security.DisallowedHost": {"level": "CRITICAL"},
        # It would log whatever was typed as a user name.
        "axes": {"level": "CRITICAL"},
    },
}
