#!/usr/bin/env bash
# Make an environment from conda-forge whose PETSc and mpi4py use MPICH, with what the build and the tests need.
# Usage, from the top of the checkout: make_mpich_environment.sh FOLDER
set -euo pipefail
source "$(dirname "$0")/apt.sh"

folder=$(realpath -m "$1")
command -v micromamba > /dev/null || fail "the MPICH environment comes from conda-forge: put micromamba on PATH"
[ ! -e "$folder" ] || [ -d "$folder/conda-meta" ] || fail "$folder exists and is no conda environment"
if [ -e "$folder" ]; then action=install; else action=create; fi

micromamba "$action" --quiet --yes --prefix "$folder" --override-channels --channel conda-forge \
    "python>=3.11" pip mpich mpi4py "petsc=*=real*" petsc4py numpy scipy
"$folder/bin/python" -m pip install --quiet --requirement requirements.txt \
    "setuptools>=77" "Cython>=3.1" pytest hypothesis scikit-fem
