PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SHELL := bash
.SHELLFLAGS := -eu -o pipefail -c

.PHONY: install demo test test-slow check man bench clean

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml satcli/resampling/cubic.c
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/satcli destripe sample_data/kitsat1.tif -o out/ --plot out/ \
	  | $(BIN)/satcli register-landmarks -o out/ --plot out/ -v \
	  | $(BIN)/satcli rectify --crs EPSG:4326 --bounds 8,29,44,50 -o out/ \
	  | $(BIN)/satcli quicklook -o out/

test: install
	$(BIN)/pytest -n auto -m "not slow"

test-slow: install
	$(BIN)/pytest -n auto -m slow

check: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python man/build.py --check

man: install
	$(BIN)/python man/build.py

# ONLY="rectify landmarks" picks benchmarks. The peers are Debian's gdal-bin and the extra [bench].
bench: install
	$(BIN)/python -m compileall -q satcli
	$(BIN)/python tests/benchmarks/run.py $(ONLY)

clean:
	rm -rf out build dist
