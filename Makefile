PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
PIN := $(BIN)/uv pip compile pyproject.toml --quiet --universal --python-version 3.11 \
	--no-annotate --custom-compile-command "make pins"
# Pip would compile every file of every library. Python keeps the few that are imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test soak check install install-half-0 install-half-1 pins

# The API, a worker and the embedded Valkey. For example: make run ARGS="--port 9000"
run: .venv/installed
	@exec $(BIN)/stopbox serve $(ARGS)

test: install
	$(BIN)/stopbox warm
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

# 200 random kills under a mixed load. It takes a quarter of an hour, so CI leaves it out.
soak: install
	$(BIN)/python -m benchmarks.soak $(ARGS)

# Style, types and layers.
check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed-dev

# Run this after changing the dependencies. ARGS=--upgrade moves the pins to newer versions.
pins: .venv/installed-dev
	$(PIN) $(ARGS) --output-file requirements/run.txt
	$(PIN) $(ARGS) --output-file requirements/dev.txt --extra dev --constraint requirements/run.txt

.venv/installed: pyproject.toml app/__init__.py requirements/run.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Stopbox needs Python 3.11 or later. Name one: make PYTHON=python3.12"; exit 1; }
	$(BIN)/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv .venv
	@awk '{ print > (".venv/half-" NR % 2 ".txt") }' requirements/run.txt
	@$(MAKE) --no-print-directory --jobs 2 install-half-0 install-half-1
	@touch $@

# Pip uses one core, so two share the pins. Those name every dependency.
install-half-0:
	$(PIP) --no-deps --requirement .venv/half-0.txt

install-half-1:
	$(PIP) --no-deps --requirement .venv/half-1.txt --editable .

.venv/installed-dev: .venv/installed requirements/dev.txt
	$(PIP) --requirement requirements/dev.txt
	@$(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib || true
	@touch $@
