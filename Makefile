# Every target makes its own environment in .venv. Pass options to fwi with ARGS="--workers 1".
PYTHON ?= python3
BIN := .venv/bin
EXPERIMENTS := $(basename $(notdir $(wildcard configs/*.toml)))
TABLES := $(basename $(notdir $(wildcard tests/regression/*.csv)))

.PHONY: run test lint experiments regression bench $(EXPERIMENTS) $(TABLES:%=check-%)

run: marmousi_freq

test: .venv/dev.installed
	$(BIN)/python -m pytest --numprocesses auto --dist loadgroup

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

experiments: $(TABLES)  # all that need no file of the user's

field_line: .venv/field.installed

$(EXPERIMENTS): %: .venv/core.installed
	$(BIN)/fwi invert configs/$@.toml $(ARGS)

regression: $(TABLES:%=check-%)

$(TABLES:%=check-%): check-%: %
	$(BIN)/fwi logs configs/$*.toml --check tests/regression/$*.csv $(ARGS)
	$(if $(wildcard tests/regression/vs/$*.csv),\
	$(BIN)/fwi logs configs/$*.toml --parameter vs --check tests/regression/vs/$*.csv $(ARGS))

bench: .venv/bench.installed
	$(BIN)/python -m benchmarks.acoustic
	$(BIN)/python -m benchmarks.elastic
	$(BIN)/python -m benchmarks.helmholtz
	$(BIN)/python -m benchmarks.topography
	$(BIN)/python -m benchmarks.tomography
	$(BIN)/python -m benchmarks.own_data
	$(BIN)/python -m benchmarks.defaults
	$(BIN)/python -m benchmarks.experiments
	$(BIN)/python -m benchmarks.random_medium

.venv/core.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/%.installed: .venv/core.installed
	$(BIN)/python -m pip install --quiet --editable ".[cluster,field,$*]"
	touch $@
