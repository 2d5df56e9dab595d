PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint interop bench soak fuzz endurance docs test-tools

demo: .venv/demo-installed
	$(BIN)/thermobridge demo

test: .venv/dev-installed test-tools
	$(BIN)/pytest -q -n 6 --dist worksteal

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

interop: .venv/dev-installed test-tools
	for script in tests/interop/install_*.sh; do sh $$script || exit 1; done
	$(BIN)/pytest -q -o addopts=--import-mode=importlib --timeout 600 tests/interop

test-tools:
	@scripts/need-packages mosquitto:mosquitto mosquitto_sub:mosquitto-clients mbpoll:mbpoll \
		chromium:chromium systemd-analyze:systemd git:git

$(BIN)/python:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/need-packages :python3-venv
	$(PYTHON) -m venv .venv

.venv/demo-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[demo]'
	@touch $@

.venv/dev-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[demo,dev]'
	@touch $@ .venv/demo-installed
