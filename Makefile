PYTHON ?= python3
VENV ?= .venv
HA_PYTHON ?= python3.13
HA_VENV ?= $(VENV)/homeassistant
BIN := $(VENV)/bin

.PHONY: run test test-homeassistant lint pins

run: $(VENV)/.run
	$(BIN)/gridflock simulate

test: $(VENV)/.test
	$(BIN)/pytest -n auto --dist worksteal $(ARGS)

test-homeassistant: $(VENV)/.test $(HA_VENV)/.installed
	GRIDFLOCK_REQUIRE_PROGRAMS=1 GRIDFLOCK_HASS=$(abspath $(HA_VENV))/bin/hass \
		$(BIN)/pytest -m homeassistant tests/homeassistant $(ARGS)

$(HA_VENV)/.installed: tests/homeassistant/requirements.txt | $(BIN)/pip
	$(HA_PYTHON) -m venv $(HA_VENV)
	$(HA_VENV)/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Pins the newest versions that pyproject.toml allows.
pins:
	$(PYTHON) -m venv --clear $(VENV)
	$(BIN)/pip install --quiet -e '.[test,lint]'
	$(BIN)/pip freeze --exclude-editable > constraints.txt

INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[$*]'
	touch $@
