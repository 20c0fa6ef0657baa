FROM python:3.12-slim AS build
RUN pip install --no-cache-dir uv==0.13.15
WORKDIR /source
COPY . .
RUN uv venv /opt/telehealth \
    && uv pip install --no-cache --compile-bytecode --python /opt/telehealth/bin/python \
        --constraints requirements.lock .

FROM python:3.12-slim
RUN useradd --uid 10001 --create-home telehealth
COPY --from=build /opt/telehealth /opt/telehealth
ENV PATH=/opt/telehealth/bin:$PATH \
    TELEHEALTH_PRODUCTION=1 \
    NUMBA_CACHE_DIR=/home/telehealth/numba
USER 10001
WORKDIR /home/telehealth
EXPOSE 8000
ENTRYPOINT ["telehealth"]
CMD ["serve", "--bind", "0.0.0.0:8000"]
