FROM python:3.12-slim-trixie AS build
RUN pip install --no-cache-dir uv==0.13.15
WORKDIR /source
COPY . .
RUN uv venv /opt/telehealth \
    && uv pip install --no-cache --compile-bytecode --python /opt/telehealth/bin/python \
        --constraints requirements.lock .

FROM python:3.12-slim-trixie
# For `telehealth backup`. pg_dump must be as new as the server in compose.yaml.
RUN apt-get update \
    && apt-get install -y --no-install-recommends postgresql-client-17 \
    && rm -r /var/lib/apt/lists/* \
    && useradd --uid 10001 --home-dir /var/lib/telehealth telehealth \
    && install -d -m 700 -o telehealth -g telehealth /var/lib/telehealth
COPY --from=build /opt/telehealth /opt/telehealth
ENV PATH=/opt/telehealth/bin:$PATH \
    TELEHEALTH_PRODUCTION=1 \
    TELEHEALTH_HOME=/var/lib/telehealth
USER 10001
WORKDIR /var/lib/telehealth
EXPOSE 8000
ENTRYPOINT ["telehealth"]
CMD ["serve", "--bind", "0.0.0.0:8000"]
