# `make PYTHON=/path/to/python install` chooses the interpreter.
PYTHON ?= python3.12 python3.13 python3.14 python3 python
VENV_PYTHON := .venv/bin/python
INSTALLED := .venv/.installed
NEW_ENOUGH := -c 'import sys; sys.exit(not (3, 12) <= sys.version_info < (3, 15))'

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
	@case "$$(uname -m) $$(getconf GNU_LIBC_VERSION 2>/dev/null)" in \
		"x86_64 glibc 2."[0-9] | "x86_64 glibc 2."[12][0-9] | "x86_64 glibc 2.3"[0-3]) \
			echo "pip's DOLFINx needs glibc 2.34 or later, and this Linux is older." >&2; \
			echo "Run conda env create -f environment.yml instead; see docs/install.md." >&2; \
			exit 1;; \
	esac
	@command -v $(firstword $(CC)) >/dev/null || \
		{ echo "smo-pyro needs a C compiler: install gcc or clang, or set CC." >&2; exit 1; }
	@if ! { $(VENV_PYTHON) $(NEW_ENOUGH) && $(VENV_PYTHON) -m pip --version; } >/dev/null 2>&1; then \
		for python in $(PYTHON); do \
			if $$python $(NEW_ENOUGH) 2>/dev/null; then exec $$python -m venv --clear .venv; fi; \
			if version=$$($$python --version 2>&1); then found="$$python is $$version"; fi; \
		done; \
		echo "smo-pyro needs Python 3.12, 3.13 or 3.14, but $${found:-none was found}." >&2; \
		echo "Install one of those, or name it: make PYTHON=/path/to/python3.12" >&2; \
		exit 1; \
	fi
	$(VENV_PYTHON) -m pip install --disable-pip-version-check -c constraints.txt -e '.[dev]'
	@touch $@
