# Needs Python 3.11 or later. README.md has the first steps as plain commands.
PYTHON ?= python3
VENV ?= .venv
WORKERS ?= auto

BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
# The matrices are small, and idle BLAS threads spin against the other jobs.
export OPENBLAS_NUM_THREADS ?= 1
# Spelt out, because macOS's make does not look for a command on a PATH that it has changed.
PY := "$(BIN)/python"
PYTEST := $(PY) -m pytest -n $(WORKERS) --dist worksteal
INSTALL := $(PY) -m pip install --quiet --disable-pip-version-check
COMPILE := $(PY) -m uv pip compile --quiet --universal --python-version 3.11 --no-annotate \
	--custom-compile-command "make requirements"
# Where TIMES names a file, each long step adds a line to it with the seconds that it took.
TIMED = $(if $(TIMES),bash .ci/timed "$(TIMES)" $(patsubst $(BUILT),book,$@))
# macOS's make is too old to keep the outputs of parallel jobs apart.
WHOLE_OUTPUTS := $(if $(filter output-sync,$(.FEATURES)),--output-sync=target)
EXACT := $(abspath $(VENV))/exact-arithmetic
HEYOKA := $(abspath $(VENV))/heyoka

# The environment grows in three stages, each after the one before. Every goal waits for the last
# stage that any of the goals needs, so that with --jobs nothing runs while pip is changing it.
BOOK_READY := $(VENV)/book-ready
TOOLS_READY := $(VENV)/tools-ready
EXACT_READY := $(VENV)/exact-ready
ifneq ($(filter environment test-slow test-exact-arithmetic test-on-%,$(MAKECMDGOALS)),)
READY := $(EXACT_READY)
else ifneq ($(filter-out book refresh clean,$(MAKECMDGOALS)),)
READY := $(TOOLS_READY)
else
READY := $(BOOK_READY)
endif

BUILT := _build/built
SOURCES := _config.yml _toc.yml index.md references.bib README.md LICENSE \
	$(shell find book chapters docs epimodels -name '.?*' -prune -o -name __pycache__ -prune \
		-o -type f ! -name '* *' -print)

.PHONY: book test test-slow test-package test-book test-install test-exact-arithmetic \
	test-on-flint test-on-gmpy lint lab refresh pdf benchmark environment requirements clean

book: $(BUILT)
	@echo "Open the book at file://$(CURDIR)/_build/html/index.html"

$(BUILT): $(BOOK_READY) $(SOURCES) | $(READY)
	rm -rf $@ _build/html _build/.doctrees _build/jupyter_execute
	$(TIMED) "$(BIN)/jupyter-book" build . --warningiserror --keep-going
	@touch $@

environment: $(READY)

$(BOOK_READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else \
		"This needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	test -x $(PY) || $(PYTHON) -m venv "$(VENV)"
	$(INSTALL) -r requirements.txt
	@touch $@

$(TOOLS_READY): requirements-tools.txt $(BOOK_READY)
	$(INSTALL) -r requirements-tools.txt
	@touch $@

$(EXACT_READY): requirements-exact.txt | $(TOOLS_READY)
	rm -rf "$(EXACT)"
	$(INSTALL) --target "$(EXACT)" -r requirements-exact.txt
	@touch $@

# The package's tests, the examples in its docstrings and the manual, and nbval on every notebook.
test: $(READY)
	$(TIMED) $(PYTEST) -m "not slow"

# All the rest. The jobs that use one core run side by side, and then pytest has every core.
test-slow: $(READY)
	$(MAKE) --jobs=2 --keep-going $(WHOLE_OUTPUTS) WORKERS=0 pdf test-install test-exact-arithmetic
	$(TIMED) $(PYTEST) -m slow

# Parts of those two: the quick tests without the notebooks, and everything about the book.
test-package: $(READY)
	$(PYTEST) -m "not slow" --ignore tests/book

test-book: $(BUILT)
	$(PYTEST) tests/book

# This runs pip too, in an environment of its own.
test-install: $(READY)
	$(TIMED) $(PY) -m pytest .ci/test_install.py

# SymPy falls back to Python's numbers where it cannot have the ones asked for, so each run is
# preceded by a check that it has them.
test-exact-arithmetic: test-on-flint test-on-gmpy
test-on-flint test-on-gmpy: test-on-%: $(EXACT_READY)
	PYTHONPATH="$(EXACT)" SYMPY_GROUND_TYPES=$* $(PY) .ci/ground_types.py
	PYTHONPATH="$(EXACT)" SYMPY_GROUND_TYPES=$* $(TIMED) $(PYTEST) -m exact_arithmetic

lint: $(READY)
	$(PY) -m ruff check
	$(PY) -m ruff format --check
	$(TIMED) $(PY) -m mypy
	"$(BIN)/lint-imports"

# JupyterLab runs the stored sliders only in a notebook that is trusted.
lab: $(READY)
	$(PY) -m nbformat.sign chapters/*.ipynb docs/*.ipynb
	$(PY) -m jupyterlab --LabApp.default_url=/lab/tree/chapters

refresh: $(READY)
	$(PY) -m book.refresh

pdf: $(BUILT)
	$(TIMED) $(PY) -m book.pdf

# heyoka has wheels for only some systems, so the benchmark goes on if it cannot be installed.
benchmark: $(READY)
	-test -d "$(HEYOKA)" || $(INSTALL) --only-binary :all: --no-deps --target "$(HEYOKA)" heyoka
	PYTHONPATH="$(HEYOKA)" $(PY) -m benchmarks

# Pins what pyproject.toml names, for every system. A pin that still fits stays as it is.
# requirements-tools.txt is resolved first, and the other two are held to it.
requirements: $(READY)
	$(COMPILE) --output-file requirements-tools.txt \
		--all-extras --group book --group lab --group pdf --group test pyproject.toml
	$(COMPILE) --output-file requirements.txt --constraints requirements-tools.txt \
		--all-extras --group book pyproject.toml
	echo "-e .[fast,sbml]" >> requirements.txt
	$(COMPILE) --output-file requirements-exact.txt --constraints requirements-tools.txt \
		--group exact-arithmetic

clean:
	rm -rf _build
