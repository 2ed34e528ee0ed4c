# Each target sets up what it needs in $(VENV). Choose the interpreter with: make test PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock
PYTEST_ARGS ?= --numprocesses 2 --dist loadfile --no-loadscope-reorder
# One thread a process; and glibc keeps freed memory, which the many small analyses would fault in again.
TEST_ENV := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456

export NIPYPE_NO_ET := 1
export NO_ET := 1

.PHONY: help install demo test lint docs generated lock

help:  ## list the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' Makefile

install: $(VENV)/.installed  ## install both commands, with the locked versions

demo: install  ## simulate a small study in demo/, and analyse it
	$(BIN)/sccn demo demo

test: $(VENV)/.installed-dev  ## run the tests
	$(TEST_ENV) $(BIN)/python -m pytest $(PYTEST_ARGS)

lint: $(VENV)/.installed-dev  ## check style, types, the import layers, the CircleCI file and the Dockerfile
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/check-jsonschema --builtin-schema vendor.circle-ci .circleci/config.yml
	$(BIN)/hadolint Dockerfile

docs: $(VENV)/.installed-dev  ## build the manual in site/; a broken link is an error
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

generated: install  ## rewrite docs/options.md and boutiques.json from the parsers
	$(BIN)/python -m scripts.generate

lock: $(BIN)/python  ## bring requirements.lock in line with pyproject.toml; UPGRADE=1 takes the newest versions
	$(INSTALL) uv
	$(BIN)/uv pip compile pyproject.toml --quiet --extra dev --universal --python-version 3.11 \
	    --fork-strategy fewest --no-header --no-annotate $(if $(UPGRADE),--upgrade) --output-file requirements.lock
	sed 's/ ;.*//' requirements.lock > requirements.tmp && mv requirements.tmp requirements.lock

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.installed
