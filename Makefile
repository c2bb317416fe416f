PYTHON ?= python3
OLDEST ?= 3.11
NEWEST ?= 3.14
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: test test-versions demo lint bench

test: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist loadfile

# The lowest versions that pyproject.toml allows on the oldest Python, and the latest on the newest. Each Python is a
# version, which uv finds or fetches, or a path.
test-versions: $(INSTALLED)
	$(BIN)/python -m pip install --quiet uv
	$(MAKE) tested-lowest-direct VERSION=$(OLDEST)
	$(MAKE) tested-highest VERSION=$(NEWEST)

tested-%:
	$(BIN)/uv venv --quiet --clear --python $(VERSION) build/$*
	$(BIN)/uv pip install --quiet --python build/$* --resolution $* --editable '.[dask]'
	$(BIN)/uv pip freeze --quiet --python build/$* --exclude-editable > build/$*/held.txt
	$(BIN)/uv pip install --quiet --python build/$* --constraint build/$*/held.txt arviz hypothesis import-linter mpmath netCDF4 pytest pytest-xdist
	OPENBLAS_NUM_THREADS=1 build/$*/bin/python -m pytest -n auto --dist loadfile

demo: $(INSTALLED)
	mkdir -p demo
	$(BIN)/sdmem fit orange orange --unit Tree --time age --column X=circumference uncertainty=profile -o demo/orange.nc
	$(BIN)/sdmem report demo/orange.nc -o demo/orange.html

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "sdmem needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
