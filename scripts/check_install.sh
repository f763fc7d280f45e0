#!/usr/bin/env bash
# Install pcstrum into a fresh environment outside the checkout, and use it there.
# Usage, from the top of the checkout: check_install.sh DEVELOPMENT_ENVIRONMENT [wheel|sdist|git]
set -euo pipefail
source "$(dirname "$0")/apt.sh"

checkout=$PWD
builder=$(cd "$1" && pwd)/bin/python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH

case ${2:-wheel} in
    wheel) # without isolation, so that the modules that `make` has compiled are used again
        "$builder" -m pip wheel --quiet --no-deps --no-build-isolation --wheel-dir "$scratch" .
        package=$(echo "$scratch"/*.whl) ;;
    sdist)
        "$builder" setup.py --quiet sdist --dist-dir "$scratch"
        package=$(echo "$scratch"/*.tar.gz) ;;
    git) package=git+file://$checkout ;;
    *) fail "FROM is '$2', but must be wheel, sdist or git" ;;
esac

cd "$scratch"
"$builder" -m venv env
# petsc4py joins later, and loads only under the kind of NumPy that it was built for.
numpy=$("$builder" -c 'import numpy; print("numpy<2" if numpy.__version__ < "2" else "numpy")')
env/bin/pip install --quiet "$package" "$numpy"
site=$(env/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')

say "with nothing but its dependencies"
ls "$site"/pcstrum/{py.typed,hss/_compiled.pyi} "$site"/pcstrum-*.dist-info/licenses/LICENSE
env/bin/pcstrum doctor
env/bin/pcstrum solve P3D:20 --preset low_memory
env/bin/pcstrum tune P3D:12 --for memory -o tuned.opts

say "with PETSc and pytest, borrowed from $1"
"$builder" -c 'import site
for folder in site.getsitepackages(): print(f"import site; site.addsitedir({folder!a})")' > "$site/borrowed.pth"
[ "$(env/bin/python -c 'import pcstrum; print(*pcstrum.__path__)')" = "$site/pcstrum" ] ||
    fail "the checkout hides the installed package"
env/bin/python -m pytest -q -p no:cacheprovider "$checkout"/tests/tools/{commands/test_solve,test_presets}.py
