# Every target sets up what it needs in .venv. `make BASE_PYTHON=python3.13 ...` picks the Python.
BASE_PYTHON ?= python3
VENV := $(CURDIR)/.venv
PYTHON := $(VENV)/bin/python
PIP := "$(PYTHON)" -m pip install --quiet --disable-pip-version-check
HAS_R := $(shell command -v Rscript 2>/dev/null)

# Stamps are relative, because make cannot name a file whose path has a space.
SETUP := .venv/.installed
TEST_SETUP := .venv/.installed-test

.PHONY: demo test quick-test python-test lint docs bench clean

demo: $(SETUP)
	"$(PYTHON)" -m awmeta demo --out awmeta-demo

test: python-test $(if $(HAS_R),r-test)

python-test: $(TEST_SETUP)
	"$(PYTHON)" -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile --quiet

# The pipeline and what it rests on, without the tests that need R or the public data.
QUICK_TESTS := tests/analysis tests/checks tests/genes tests/numerics tests/result tests/studies \
  tests/test_layout.py tests/test_messages.py

quick-test: $(TEST_SETUP)
	"$(PYTHON)" -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile --quiet \
	  -m "not slow" $(QUICK_TESTS)

lint: .venv/.installed-lint
	"$(PYTHON)" -m ruff check .
	"$(PYTHON)" -m ruff format --check .
	"$(PYTHON)" -m mypy src

docs: .venv/.installed-docs $(if $(HAS_R),r-install)
	rm -rf build/manual build/doctrees
	$(WITH_LIBRARY) "$(PYTHON)" -m sphinx --fail-on-warning --jobs=2 --conf-dir=docs \
	  --doctree-dir=build/doctrees . build/manual

bench: $(SETUP)
	"$(PYTHON)" benchmarks/run.py $(BENCHMARKS)

clean:
	rm -rf build dist awmeta-demo

$(SETUP): pyproject.toml
	@$(BASE_PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	  "awmeta needs Python 3.11 or newer. Name one: make BASE_PYTHON=python3.12")'
	test -x "$(PYTHON)" || $(BASE_PYTHON) -m venv "$(VENV)"
	$(PIP) "pip>=25.1"
	$(PIP) --editable .
	touch $@

.venv/.installed-%: $(SETUP)
	$(PIP) --group $*
	$(if $(and $(HAS_R),$(filter test docs,$*)),$(PIP) "$$(Rscript -e '$(RPY2_FOR_R)')" || \
	  echo "rpy2 could not be built; what needs it is left out.")
	touch $@

# rpy2 3.6 does not load against R before 4.5.
RPY2_FOR_R := cat(if (getRversion() < "4.5") "rpy2>=3.5.17,<3.6" else "rpy2")

include r_wrapper.mk
