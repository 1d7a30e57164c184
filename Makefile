# Every target makes its own environment in .venv. Pass options to fwi with ARGS="--workers 1".
PYTHON ?= python3
BIN := .venv/bin
EXPERIMENTS := $(filter-out %_data,$(basename $(notdir $(wildcard configs/*.toml))))
TABLES := $(basename $(notdir $(wildcard tests/regression/*.csv)))
SOURCES := $(shell find fwi_cli -name '*.py')

# Whatever -j says, `experiments` and `regression` give each run two cores, and run as many at once as that allows.
CORES := $(shell nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
JOBS ?= $(shell expr \( $(CORES) + 1 \) / 2)
DRY = $(if $(findstring n,$(firstword -$(MAKEFLAGS))),--dry-run)
SHARING = --no-print-directory $(DRY) --jobs=$(JOBS) SHARE="--workers $$((($(CORES) + $(JOBS) - 1) / $(JOBS)))"

.PRECIOUS: configs/%/data.h5 .venv/%.installed
.PHONY: run test lint docs experiments regression bench $(EXPERIMENTS) $(TABLES:%=check-%)

run: marmousi_freq

test: .venv/dev.installed
	$(BIN)/python -m pytest --numprocesses auto --dist loadgroup

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/core.installed
	$(BIN)/python docs/make_reference.py

marmousi2_blind hammer_line: %: configs/%_data/data.h5

overthrust_3d runs/overthrust_3d/summary.json: configs/overthrust_3d_data/shots.sgy

configs/%/shots.sgy: configs/%/data.h5 | .venv/field.installed
	$(BIN)/fwi convert $< $@ --overwrite

configs/%/data.h5: configs/%.toml | .venv/core.installed
	$(BIN)/fwi forward $< --out configs/$*

$(EXPERIMENTS): %: .venv/core.installed
	$(BIN)/fwi invert configs/$@.toml $(ARGS)

experiments: .venv/core.installed  # all that need no file of the user's
	MAKEFLAGS= $(MAKE) $(SHARING) ARGS='$(ARGS)' $(TABLES:%=runs/%/summary.json)

regression: .venv/core.installed
	MAKEFLAGS= $(MAKE) $(SHARING) ARGS='$(ARGS)' $(TABLES:%=check-%)

# A finished run is redone only if its file or the program has changed since. An unfinished one goes on.
runs/%/summary.json: configs/%.toml $(SOURCES) | .venv/core.installed
	$(BIN)/fwi invert $< $(if $(wildcard $@),--restart) $(SHARE) $(ARGS)

$(TABLES:%=check-%): check-%: runs/%/summary.json | .venv/core.installed
	$(BIN)/fwi logs configs/$*.toml --check tests/regression/$*.csv $(ARGS)
	$(if $(wildcard tests/regression/vs/$*.csv),\
	$(BIN)/fwi logs configs/$*.toml --parameter vs --check tests/regression/vs/$*.csv $(ARGS))

BENCHMARKS := bare_devito apertures acoustic elastic attenuation helmholtz topography tomography hammer_line kirchhoff own_data defaults optimisers growth scaling \
	projection cluster_memory experiments appraisal random_medium blind remedies

bench: .venv/bench.installed
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

.venv/core.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/%.installed: .venv/core.installed
	$(BIN)/python -m pip install --quiet --editable ".[cluster,field,$*]"
	touch $@
