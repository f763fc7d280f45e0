#!/usr/bin/env bash
# Compile one of PETSc's own C or Fortran tutorials, unmodified, and run it with the preconditioner.
#
#   examples/tutorial.sh ksp/ksp/tutorials/ex45.c -da_refine 2 -ksp_view
#   examples/tutorial.sh ksp/ksp/tutorials/ex2f.F90
#   examples/tutorial.sh snes/tutorials/ex19.c -da_refine 3 -snes_monitor
#   RANKS=2 examples/tutorial.sh ksp/ksp/tutorials/ex56.c -ne 15 -ksp_view
#
# `make hosts` installs the tutorials. PYTHON names an interpreter other than the checkout's.
set -euo pipefail

python=${PYTHON:-$(dirname "$0")/../.venv/bin/python}
tutorial=${1:?name a tutorial, such as ksp/ksp/tutorials/ex2.c}
shift

petsc=$("$python" -c 'import petsc4py; print(petsc4py.get_config()["PETSC_DIR"])')
for source in "$petsc"/{src,share/petsc/examples/src}/"$tutorial" ""; do
    [ ! -f "$source" ] || break
done
[ -n "$source" ] || { echo "no tutorial $tutorial under $petsc; try make hosts" >&2; exit 2; }

commands=$("$python" -m pcstrum flags "$source")
[ -z "${RANKS:-}" ] || commands=${commands/$'\n'/$'\n'mpiexec -n \"\$RANKS\" }
echo "$commands" >&2
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
(cd "$folder" && bash -ec "$commands \"\$@\"" tutorial "$@")
