#!/usr/bin/env bash
# Install, beside Debian's PETSc, the programs that the tests and examples run the preconditioner in.
# Usage: install_hosts.sh [tutorials] [slepc] [cluster] [dolfinx]
set -euo pipefail
source "$(dirname "$0")/apt.sh"

version=$(dpkg-query -W -f '${Version}' libpetsc-real-dev 2> /dev/null | grep -oE '^[0-9]+\.[0-9]+') ||
    fail "the hosts come as Debian packages, for Debian's PETSc: run make PETSC_FROM=debian first"

packages=()
for host in "$@"; do
    case $host in
        tutorials) packages+=("libpetsc$version-dev-examples" libpetsc-complex-dev libpetsc64-real-dev) ;;
        slepc) packages+=(python3-slepc4py python3-slepc4py-real libslepc-real-dev "libslepc$version-dev-examples") ;;
        cluster) packages+=(iproute2 mount util-linux libjemalloc2) ;;
        dolfinx) packages+=(python3-dolfinx python3-dolfinx-real) ;;
        *) fail "HOSTS has '$host', but may only have tutorials, slepc, cluster and dolfinx" ;;
    esac
done
apt_install "${packages[@]}"
