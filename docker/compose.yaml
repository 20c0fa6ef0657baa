# Put the variables in docker/.env; docs/operator/settings.md lists them.
name: telehealth

x-product: &product
  build:
    context: ..
    dockerfile: docker/Dockerfile
  restart: unless-stopped
  environment:
    TELEHEALTH_PRODUCTION: "1"
    TELEHEALTH_HOME: /var/lib/telehealth
    DATABASE_URL: ${DATABASE_URL:-postgresql://telehealth@postgres/telehealth}
    # Apart from the URL, where some of its characters would need escaping.
    PGPASSWORD: ${POSTGRES_PASSWORD:?}
    CELERY_BROKER_URL: ${CELERY_BROKER_URL:-redis://redis/0}
    TELEHEALTH_SECRET_KEY: ${TELEHEALTH_SECRET_KEY:?}
    TELEHEALTH_ALLOWED_HOSTS: ${TELEHEALTH_ALLOWED_HOSTS:?}
    TELEHEALTH_TIME_ZONE: ${TELEHEALTH_TIME_ZONE:-}
    TELEHEALTH_NIGHT_HOUR: ${TELEHEALTH_NIGHT_HOUR:-}
    TELEHEALTH_METRICS_TOKEN: ${TELEHEALTH_METRICS_TOKEN:-}
    TELEHEALTH_WEBHOOK_URL: ${TELEHEALTH_WEBHOOK_URL:-}
    TELEHEALTH_WEBHOOK_SECRET: ${TELEHEALTH_WEBHOOK_SECRET:-}
    TELEHEALTH_WEBHOOK_EVENTS: ${TELEHEALTH_WEBHOOK_EVENTS:-}
    TELEHEALTH_KEEP_FORECAST_DAYS: ${TELEHEALTH_KEEP_FORECAST_DAYS:-}
    TELEHEALTH_IDENTIFIER_SYSTEM: ${TELEHEALTH_IDENTIFIER_SYSTEM:-}
    TELEHEALTH_OIDC_ISSUER: ${TELEHEALTH_OIDC_ISSUER:-}
    TELEHEALTH_OIDC_CLIENT_ID: ${TELEHEALTH_OIDC_CLIENT_ID:-}
    TELEHEALTH_OIDC_CLIENT_SECRET: ${TELEHEALTH_OIDC_CLIENT_SECRET:-}
    TELEHEALTH_REQUIRE_MFA: ${TELEHEALTH_REQUIRE_MFA:-}
    TELEHEALTH_PROXIES: ${TELEHEALTH_PROXIES:-}
    TELEHEALTH_TOKEN_DAYS: ${TELEHEALTH_TOKEN_DAYS:-}
    TELEHEALTH_IDLE_MINUTES: ${TELEHEALTH_IDLE_MINUTES:-}
    TELEHEALTH_REQUESTS_PER_MINUTE: ${TELEHEALTH_REQUESTS_PER_MINUTE:-}
    TELEHEALTH_CHUNK_PATIENTS: ${TELEHEALTH_CHUNK_PATIENTS:-}
    TELEHEALTH_LEASE_SECONDS: ${TELEHEALTH_LEASE_SECONDS:-}
    TELEHEALTH_TICK_SECONDS: ${TELEHEALTH_TICK_SECONDS:-}
    TELEHEALTH_DEBUG: ${TELEHEALTH_DEBUG:-}
  # Backups and compiled kernels.
  volumes: ["home:/var/lib/telehealth"]
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_started

services:
  proxy:
    image: caddy:2
    restart: unless-stopped
    environment:
      TELEHEALTH_ALLOWED_HOSTS: ${TELEHEALTH_ALLOWED_HOSTS:?}
      PROXY_TLS: ${PROXY_TLS:-}
      PROXY_UPSTREAM: web:8000
    ports: ["80:80", "443:443"]
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - ./certs:/certs:ro
      - certificates:/data

  migrate:
    <<: *product
    command: [migrate]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy

  web:
    <<: *product
    command: [serve, --bind, "0.0.0.0:8000"]
    # For a monitor on this host, or a proxy of your own.
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]

  worker:
    <<: *product
    command: [worker, --queue, night]
    stop_grace_period: 1m

  urgent:
    <<: *product
    command: [worker, --queue, urgent, --processes, "2"]

  beat:
    <<: *product
    command: [beat]

  postgres:
    image: postgres:17
    restart: unless-stopped
    # A statement that fails, or that a shutdown cuts off, would be logged with its readings.
    # The page cost is an SSD's: at the default, a team's worklist reads every team's flags.
    command: >-
      postgres -c log_min_error_statement=panic -c log_error_verbosity=terse -c random_page_cost=1.1
    environment:
      POSTGRES_USER: telehealth
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, telehealth]
      interval: 5s

  # Holds nothing that cannot be sent again, so it keeps nothing on disk.
  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, ""]

volumes:
  certificates:
  database:
  home:
