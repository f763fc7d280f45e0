#!/usr/bin/env bash
# Make a virtual environment that has petsc4py, the other dependencies and this checkout.
# Usage, from the top of the checkout: make_environment.sh FOLDER [auto|existing|debian|pypi]
set -euo pipefail
source "$(dirname "$0")/apt.sh"

venv=$1
route=${2:-auto}
python=$venv/bin/python

# Debian's petsc4py cannot be imported unless a flavour is named, nor found without libpetsc-real-dev.
DEBIAN_PETSC=(python3-petsc4py python3-petsc4py-real python3-mpi4py libpetsc-real-dev libopenblas-dev
    openmpi-bin pkg-config)
DEBIAN_OTHER_FLAVOURS=(python3-petsc4py-complex python3-petsc4py-64-real)
DEBIAN_TOOLS=(build-essential python3-dev python3-venv)
DEBIAN_FOR_PETSC_SOURCE=(gfortran libopenmpi-dev openmpi-bin libopenblas-dev patchelf)

# The full path matters: started by its bare name, Python takes the first python3 on PATH for itself.
system_python() { command -p -v python3; }

has_petsc() { "$1" -c 'import sys, petsc4py.PETSc; sys.exit(sys.version_info < (3, 11))' &> /dev/null; }

can_build() {
    "$1" - &> /dev/null << 'END'
import ensurepip, os, shutil, sysconfig
assert os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h"))
assert shutil.which((os.environ.get("CC") or sysconfig.get_config_var("CC")).split()[0])
END
}

# Make the environment from the interpreter $1; the other arguments go to `venv`.
create() {
    can_build "$1" || apt_install "${DEBIAN_TOOLS[@]}" || true
    can_build "$1" || fail "$1 needs its venv module, its headers and a C compiler"
    [ ! -e "$venv" ] || [ -e "$venv/pyvenv.cfg" ] || fail "$venv exists and is no virtual environment"
    "$1" -m venv --clear "${@:2}" "$venv"
}

site_packages() { "$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }

# Use the petsc4py of the interpreter $1, if it has one.
adopt() {
    has_petsc "$1" || return 1
    say "using the petsc4py of $1"
    create "$1" --system-site-packages || return 1
    # Inherit also what that interpreter has from an environment of its own, or from PYTHONPATH.
    "$1" - > "$(site_packages)/inherited.pth" << 'END'
import os, site, sys, petsc4py
folders = site.getsitepackages([sys.prefix]) if sys.prefix != sys.base_prefix else []
if os.environ.get("PYTHONPATH"):
    folders.append(os.path.dirname(petsc4py.__path__[0]))
for folder in folders:
    print(f"import site; site.addsitedir({os.path.abspath(folder)!a})")
END
}

from_existing() {
    if [ -n "${PYTHON:-}" ]; then
        adopt "$PYTHON"
    else
        has_petsc "$python" || adopt "$(command -v python3)" || adopt "$(system_python)"
    fi
}

from_debian() {
    apt_install "${DEBIAN_TOOLS[@]}" "${DEBIAN_PETSC[@]}" || return 1
    apt_install "${DEBIAN_OTHER_FLAVOURS[@]}" || say "going on without complex and 64-bit-index PETSc"
    has_petsc "$python" || adopt "$(system_python)"
}

from_pypi() {
    has_petsc "$python" && return
    apt_install "${DEBIAN_TOOLS[@]}" "${DEBIAN_FOR_PETSC_SOURCE[@]}" || true
    command -v mpicc > /dev/null || fail "building PETSc needs an MPI (mpicc), a BLAS and a LAPACK"
    [ "$(uname)" != Linux ] || command -v patchelf > /dev/null || fail "building PETSc needs patchelf"
    create "${PYTHON:-$(command -v python3)}" || return 1
    say "building PETSc from its source on PyPI, which takes about half an hour on two cores"
    # PETSc goes first and stays: in an isolated build petsc4py would compile a second, temporary one.
    "$python" -m pip install --upgrade setuptools wheel Cython numpy mpi4py &&
        env -u PETSC_DIR -u PETSC_ARCH "$python" -m pip install --no-build-isolation petsc &&
        env -u PETSC_DIR -u PETSC_ARCH "$python" -m pip install --no-build-isolation petsc4py
}

# Everything that pyproject.toml asks for but petsc4py. One built for NumPy 1 cannot load NumPy 2.
requirements() {
    cat requirements.txt
    "$python" - << 'END'
import importlib.util, tomllib, numpy
with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)
extras = project["project"]["optional-dependencies"]
print(*project["build-system"]["requires"], *extras["test"], *extras["lint"], "mpi4py", sep="\n")
if numpy.__version__.startswith("1."):
    print("numpy<2")
if importlib.util.find_spec("pythran"):  # Cython imports it, and an old one breaks setuptools' compiler
    print("pythran>=0.16")
END
}

case $route in
    auto) from_existing || { [ -z "${PYTHON:-}" ] && from_debian; } || from_pypi ;;
    existing | debian | pypi) "from_$route" ;;
    *) fail "PETSC_FROM is '$route', but must be auto, existing, debian or pypi" ;;
esac || fail "found no petsc4py for Python 3.11 or later by the route '$route'; see docs/install.md"

requirements > "$venv/requirements.txt"
"$python" -m pip install --quiet --requirement "$venv/requirements.txt"
# A distribution's SciPy would run the factorization on that distribution's older BLAS.
"$python" -m pip install --quiet --upgrade --constraint "$venv/requirements.txt" scipy
pwd > "$(site_packages)/pcstrum.pth"
cat > "$venv/bin/pcstrum" << 'END'
#!/bin/sh
exec "$(dirname "$(readlink -f "$0")")/python" -P -m pcstrum "$@"
END
chmod +x "$venv/bin/pcstrum"
"$python" -c 'import petsc4py.PETSc' || fail "petsc4py does not load in $venv; see docs/install.md"
