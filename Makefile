PYTHON ?= python3
UV_VERSION := 0.13.15
UV := $(or $(shell command -v uv),.tools/bin/uv)
BIN := .venv/bin
INSTALL := $(UV) pip install --quiet --compile-bytecode --python $(BIN)/python --constraints requirements.lock
LOCK := $(UV) pip compile pyproject.toml --all-extras --group dev --quiet --universal \
	--python-version 3.11 --generate-hashes --no-annotate --custom-compile-command "make lock"

.PHONY: demo test lint lock wheel

demo: .venv/has-product
	$(BIN)/telehealth demo $(ARGS)

# These tests start whole sites, browsers and clusters, and take as long as all the rest together.
# `make test ALL=1` includes them, and so does naming one in ARGS.
SLOW := docs/test_examples.py patients/test_measures.py patients/test_paths.py \
	releases/test_logins.py releases/test_upgrade.py releases/test_versions_migration.py \
	telehealth/cluster telehealth/served telehealth/test_command.py \
	telehealth/test_failing_storage.py telehealth/test_platforms.py
LEFT_OUT := $(if $(ALL),,$(addprefix --ignore=tests/,$(SLOW)))

# Ordered by their number of tests, the slowest files would start last.
test: .venv/has-tools
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(LEFT_OUT) $(ARGS)

# The settings make a home folder, which must not be the developer's real one.
lint: export TELEHEALTH_HOME := $(CURDIR)/.venv/lint-home
lint: export DATABASE_URL :=
lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/telehealth makemigrations --check --dry-run
	cp requirements.lock .venv/relocked && $(LOCK) --output-file .venv/relocked
	@cmp -s requirements.lock .venv/relocked || { echo "The lock is out of date: make lock"; exit 1; }

lock: | $(UV)
	$(LOCK) --output-file requirements.lock $(ARGS)

wheel: | $(UV)
	$(UV) build --wheel

.venv/has-product: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/has-tools: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) --editable . --requirements requirements.lock
	@touch $@

$(BIN)/python: | $(UV)
	$(UV) venv --quiet --python $(PYTHON) .venv

# Some systems ship Python without venv's pip, others without a pip of their own.
.tools/bin/uv:
	($(PYTHON) -m venv .tools && .tools/bin/pip install --quiet uv==$(UV_VERSION)) \
		|| $(PYTHON) -m pip install --quiet --upgrade --target .tools uv==$(UV_VERSION)
