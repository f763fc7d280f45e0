"""Build the Cython modules with whatever the compiler offers."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Extension, find_packages, setup

# Cython would import Pythran, whose numpy.distutils breaks the compiler of a recent setuptools.
sys.modules["pythran"] = None  # type: ignore[assignment]

from setuptools.command.build_ext import build_ext  # noqa: E402

OPTIONAL_FLAGS = [
    "-g1",
    "-Wno-unused-function",  # Cython emits conversions that nothing calls
    "-fcx-fortran-rules",  # complex products inline, without C's recovery of infinities
    "-fno-math-errno",
    "-fopenmp-simd",  # needs no run-time library, so it serves a single-threaded build too
]
# Pairs of compiler and linker flags: GCC and Clang, then Apple's Clang.
OPENMP_FLAGS = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])]
PLAIN_PROGRAM = "int main(void) { return 0; }\n"
OPENMP_PROGRAM = """\
#include <omp.h>
#ifndef _OPENMP
#error OpenMP is off
#endif
int main(void) { return omp_get_max_threads() < 1; }
"""
ILP64_PROGRAM = """\
import scipy
if scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]["cython blas ilp64"]:
    print(*scipy.__path__)
"""
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
}
# Cython's support for typed memory views, compiled once instead of into each module that has any.
SHARED_UTILITY = "pcstrum._runtime.cython_utility"
JOBS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


class BuildModules(build_ext):
    """Translate to C under build/ and compile, both in parallel and only what has changed."""

    def build_extensions(self) -> None:
        from Cython.Build import cythonize

        refuse_64_bit_blas()
        compile_flags, link_flags = self.openmp_flags()
        debugging = {"-O0", "-O1", "-Og"} & set(os.environ.get("CFLAGS", "").split())
        wanted = OPTIONAL_FLAGS if debugging else ["-O3", *OPTIONAL_FLAGS]
        compile_flags += [flag for flag in wanted if self.builds(PLAIN_PROGRAM, [flag], [])]
        folder = os.path.dirname(self.build_temp)
        translated = cythonize(
            self.extensions,
            build_dir=folder,
            compiler_directives=DIRECTIVES,
            nthreads=JOBS,
            shared_utility_qualified_name=SHARED_UTILITY,
        )
        by_name = {extension.name: extension for extension in translated}
        for extension in self.extensions:
            vars(extension).update(vars(by_name[extension.name]))
            extension.extra_compile_args = compile_flags + extension.extra_compile_args
            extension.extra_link_args = link_flags + extension.extra_link_args
        # The longest compilation starts first, so that the others fit beside it.
        self.extensions.sort(key=lambda extension: -os.path.getsize(extension.sources[0]))
        super().build_extensions()

    def openmp_flags(self) -> tuple[list[str], list[str]]:
        for compile_flags, link_flags in OPENMP_FLAGS:
            if self.builds(OPENMP_PROGRAM, compile_flags, link_flags):
                return list(compile_flags), list(link_flags)
        print("warning: the C compiler lacks OpenMP, so pcstrum is built single-threaded", file=sys.stderr)
        return [], []

    def builds(self, program: str, compile_flags: list[str], link_flags: list[str]) -> bool:
        """Whether the program builds with no word against the flags: Clang only warns of one it ignores."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "p.c").write_text(program)
            steps = [
                [*self.compiler.compiler_so, *compile_flags, "-c", f"{folder}/p.c", "-o", f"{folder}/p.o"],
                [*self.compiler.linker_so, f"{folder}/p.o", *link_flags, "-o", f"{folder}/p.so"],
            ]
            runs = (subprocess.run(step, capture_output=True, text=True) for step in steps)
            return all(run.returncode == 0 and compile_flags[-1] not in run.stderr for run in runs)


def users_environment() -> dict[str, str]:
    """As before pip's isolation, which replaces the PYTHONPATH on which Spack and modules put packages."""
    if "pip-build-env-" not in os.environ.get("PYTHONPATH", ""):
        return dict(os.environ)
    try:
        of_pip = os.fsdecode(Path(f"/proc/{os.getppid()}/environ").read_bytes()).split("\0")
    except OSError:
        of_pip = []
    replaced = ("PYTHONPATH", "PYTHONNOUSERSITE")
    entries = (entry.partition("=") for entry in of_pip if "pip-build-env-" not in entry)
    kept = {name: text for name, text in os.environ.items() if name not in replaced}
    return kept | {name: text for name, _, text in entries if name in replaced}


def answer(program: str, environment: dict[str, str]) -> str:
    return subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True
    ).stdout.decode()


def refuse_64_bit_blas() -> None:
    """In the SciPy that the modules are compiled against, and in the one that they will run with."""
    for environment in (dict(os.environ), users_environment()):
        if found := answer(ILP64_PROGRAM, environment):
            sys.exit(
                f"error: the SciPy in {found.strip()} gives Cython a BLAS with 64-bit integers (ILP64), but "
                "pcstrum needs one with 32-bit integers (LP64), such as that of SciPy's wheels"
            )


def dependencies() -> list[str]:
    """Keep an environment on NumPy 1 where it is: a petsc4py built for that cannot load NumPy 2.

    Otherwise pip would take the newest SciPy, and for its sake the newest NumPy.
    """
    on_numpy_1 = answer("import numpy; print(numpy.__version__)", users_environment()).startswith("1.")
    return Path("requirements.txt").read_text().split() + (["numpy<2"] if on_numpy_1 else [])


def modules() -> list[Extension]:
    package = Path("pcstrum")
    headers = sorted(map(str, package.rglob("*.h")))
    return [Extension(SHARED_UTILITY, [])] + [
        Extension(".".join(source.with_suffix("").parts), [str(source)], include_dirs=["."], depends=headers)
        for source in sorted(package.rglob("*.pyx"))
    ]


if __name__ == "__main__":
    setup(
        packages=[*find_packages(include=["pcstrum*"]), "pcstrum.petsc_options"],
        install_requires=dependencies(),
        ext_modules=modules(),
        cmdclass={"build_ext": BuildModules},
        options={"build_ext": {"parallel": JOBS}},
    )
