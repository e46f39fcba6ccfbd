PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest
WORKERS ?= auto
COMMA := ,

HAS_R := $(shell Rscript -e 'library(testthat); library(reticulate); library(ncdf4); cat("yes")' 2>/dev/null)

.PHONY: demo test test-oldest lint verify fuzz

demo: $(VENV)/.installed
	$(BIN)/pytrace demo

test: $(VENV)/.installed-dev $(if $(HAS_R),$(VENV)/.installed-rpy2)
	$(BIN)/pytest --numprocesses $(WORKERS) --dist loadfile
ifneq ($(HAS_R),)
	RETICULATE_PYTHON="$(abspath $(BIN))/python" .ci/check-r
else
	@echo "SKIPPED the R package's tests: they need R with testthat, reticulate and ncdf4."
	@test -z "$$CI"
endif

# Python's tests, with every dependency at its lower bound. Not every such version has wheels for Python after 3.12.
# Old libraries call what their own, newer dependencies have deprecated, which is no fault of ours.
test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/pytest -W ignore::DeprecationWarning --numprocesses $(WORKERS) --dist loadfile

# Long statistical checks. ROWS="laws turnover" runs only those.
verify: $(VENV)/.installed
	$(BIN)/python -m verification $(ROWS)

# A long search for input that breaks a parser. TARGETS names those to try, and is all of them if empty.
fuzz: $(VENV)/.installed-dev
	$(BIN)/python -m fuzzing $(TARGETS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
ifneq ($(HAS_R),)
	Rscript .ci/lint.R $$(git ls-files '*.R' '*.Rmd')
endif

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pytrace needs Python 3.11 or later: make PYTHON=/path/to/python")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[plot]'
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ $(VENV)/.installed

$(OLDEST)/.installed: pyproject.toml .ci/lower_bounds.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python .ci/lower_bounds.py > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/pip install --quiet --disable-pip-version-check --constraint $(OLDEST)/bounds.txt \
		--editable '.[test$(if $(HAS_R),$(COMMA)r)]'
	@touch $@

# rpy2 is built against R, and later versions need a newer R than Debian's.
$(VENV)/.installed-rpy2: | $(BIN)/pip
	-$(BIN)/pip install --quiet --disable-pip-version-check rpy2==3.5.17 && touch $@
