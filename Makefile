# make              set up the environment and build
# make demo         solve a 3D problem through PETSc
# make test         run the tests
# make test-install install a wheel into a fresh environment and use it; FROM=sdist or FROM=git instead
# make lint         check the format, and run ruff, cython-lint and mypy
# make format       format the Python code and sort its imports
# make hosts        install the programs that the tests run the preconditioner in
# make sanitize     run the tests of the compiled code under AddressSanitizer and UBSan
# make test-newest  run the tests on the newest PETSc and NumPy from PyPI
# make test-mpich   run the MPI tests under MPICH, from conda-forge
# make docs         rewrite the generated pages
# make clean        remove what was built, but keep the environment

VENV ?= .venv
# Where petsc4py comes from: auto (the first that works of the others), existing, debian or pypi.
PETSC_FROM ?= auto
# Any of tutorials, slepc, cluster (network namespaces and an allocator to preload) and dolfinx.
HOSTS ?= tutorials slepc cluster
# Arguments for pytest.
TESTS ?=
# What test-install installs: wheel, sdist or git.
FROM ?= wheel

BIN = $(VENV)/bin
COMPILED_TESTS = $(addprefix tests/,analysis dense distributed fronts hss runtime solver test_public_matrices.py test_stress.py)
MPI_TESTS = tests/distributed
SANITIZERS = -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

# Build, and test what was built, in the folder build/$(1). The modules in the source tree stay as they are.
build_apart = setup.py --quiet build --build-base build/$(1) --build-lib build/$(1)/lib
test_apart = PYTHONPATH="$(CURDIR)/build/$(1)/lib" $(2)/bin/python -P -m pytest

.PHONY: build demo test test-install lint format hosts sanitize test-newest test-mpich docs clean

build: $(VENV)/ready
	$(BIN)/python setup.py --quiet build_ext --inplace

$(VENV)/ready: pyproject.toml requirements.txt scripts/make_environment.sh
	bash scripts/make_environment.sh $(VENV) $(PETSC_FROM)
	touch $@

demo: build
	$(BIN)/python examples/demo.py

test: build
	$(BIN)/python -m pytest $(TESTS)

test-install: build
	bash scripts/check_install.sh $(VENV) $(FROM)

# cython-lint looks for pycodestyle on PATH.
lint: $(VENV)/ready
	$(BIN)/python -m ruff format --check
	$(BIN)/python -m ruff check
	find pcstrum -name '*.pyx' -o -name '*.pxd' -o -name '*.pxi' | PATH="$(BIN):$$PATH" xargs -r cython-lint
	$(BIN)/python -m mypy

format: $(VENV)/ready
	$(BIN)/python -m ruff check --select I --fix
	$(BIN)/python -m ruff format

# The environment is made again, since a host can bring packages that need adjusting to.
hosts: $(VENV)/ready
	bash scripts/install_hosts.sh $(HOSTS)
	bash scripts/make_environment.sh $(VENV) $(PETSC_FROM)

# Python is not instrumented, so GCC's run-time library is preloaded, and it frees too little for a leak check.
sanitize: $(VENV)/ready
	CC=gcc CFLAGS="-O1 $(SANITIZERS)" LDFLAGS="$(SANITIZERS)" $(BIN)/python $(call build_apart,sanitize)
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 PYTHONMALLOC=malloc \
	$(call test_apart,sanitize,$(VENV)) --capture=sys $(or $(TESTS),$(COMPILED_TESTS))

test-newest:
	$(MAKE) .venv-newest/ready VENV=.venv-newest PETSC_FROM=pypi
	.venv-newest/bin/python $(call build_apart,newest)
	.venv-newest/bin/python -m pip list | grep -iE '^(petsc|numpy|scipy)'
	env -u PETSC_DIR -u PETSC_ARCH $(call test_apart,newest,.venv-newest) $(TESTS)

.venv-mpich/ready: requirements.txt scripts/make_mpich_environment.sh
	bash scripts/make_mpich_environment.sh .venv-mpich
	touch $@

test-mpich: .venv-mpich/ready
	.venv-mpich/bin/python $(call build_apart,mpich)
	.venv-mpich/bin/mpichversion | head -n 1
	env -u PETSC_DIR -u PETSC_ARCH PATH="$(CURDIR)/.venv-mpich/bin:$$PATH" \
	$(call test_apart,mpich,.venv-mpich) $(or $(TESTS),$(MPI_TESTS))

docs: build
	page="$$($(BIN)/python scripts/options_page.py)" && printf '%s\n' "$$page" > docs/options.md

clean:
	rm -rf build dist pcstrum.egg-info
	find pcstrum -name '*.so' -delete
