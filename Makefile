# make        set up the environment and build
# make demo   solve a 3D problem through PETSc
# make test   run the tests
# make lint   run ruff, cython-lint and mypy
# make docs   rewrite the generated pages
# make clean  remove what was built, but keep the environment

VENV ?= .venv
# Where petsc4py comes from: auto (the first that works of the others), existing, debian or pypi.
PETSC_FROM ?= auto

BIN = $(VENV)/bin

.PHONY: build demo test lint docs clean

build: $(VENV)/ready
	$(BIN)/python setup.py --quiet build_ext --inplace

$(VENV)/ready: pyproject.toml requirements.txt scripts/make_environment.sh
	bash scripts/make_environment.sh $(VENV) $(PETSC_FROM)
	touch $@

demo: build
	$(BIN)/python examples/demo.py

test: build
	$(BIN)/python -m pytest

lint: $(VENV)/ready
	$(BIN)/python -m ruff check
	find pcstrum -name '*.pyx' -o -name '*.pxd' -o -name '*.pxi' | xargs -r $(BIN)/cython-lint
	$(BIN)/python -m mypy

docs: build
	page="$$($(BIN)/python scripts/options_page.py)" && printf '%s\n' "$$page" > docs/options.md

clean:
	rm -rf build dist pcstrum.egg-info
	find pcstrum -name '*.so' -delete
