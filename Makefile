# `make PYTHON=/path/to/python install` chooses the interpreter.
PYTHON ?= python3.12 python3.13 python3.14 python3 python
VENV_PYTHON := .venv/bin/python
INSTALLED := .venv/.installed
NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 12))'

.PHONY: install demo test lint docs

install: $(INSTALLED)

demo: install
	$(VENV_PYTHON) -m smo_pyro run examples/quickstart.toml --out runs/quickstart

test: install
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 \
		$(VENV_PYTHON) -m pytest -q -n auto --maxprocesses 8 --dist worksteal

lint: install
	$(VENV_PYTHON) -m ruff check .
	$(VENV_PYTHON) -m ruff format --check .
	$(VENV_PYTHON) -m mypy

docs: install
	$(VENV_PYTHON) -m sphinx -q -W --keep-going -E docs build/site
	OMP_NUM_THREADS=1 $(VENV_PYTHON) -m pytest -q docs

$(INSTALLED): pyproject.toml constraints.txt
	@command -v $(firstword $(CC)) >/dev/null || \
		{ echo "smo-pyro needs a C compiler: install gcc or clang, or set CC." >&2; exit 1; }
	@if ! { $(VENV_PYTHON) $(NEW_ENOUGH) && $(VENV_PYTHON) -m pip --version; } >/dev/null 2>&1; then \
		for python in $(PYTHON); do \
			if $$python $(NEW_ENOUGH) 2>/dev/null; then exec $$python -m venv --clear .venv; fi; \
			if version=$$($$python --version 2>&1); then found="$$python is $$version, which is too old"; fi; \
		done; \
		echo "smo-pyro needs Python 3.12 or later, but $${found:-none was found}." >&2; \
		echo "Install a newer one, or name it: make PYTHON=/path/to/python3.12" >&2; \
		exit 1; \
	fi
	$(VENV_PYTHON) -m pip install --disable-pip-version-check -c constraints.txt -e '.[dev]'
	@touch $@
