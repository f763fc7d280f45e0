"""The grammar of the command line."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import pcstrum
from pcstrum._tools.petsc_options import is_name

ON_A_SYSTEM = {  # with their modules
    "solve": "commands.solve",
    "estimate": "commands.estimate",
    "tune": "tuning.command",
    "compare": "commands.compare",
}
_SCALARS = ("float16", "float32", "float64", "float128", "complex64", "complex128", "complex256")
_OWN_SHORT_OPTIONS = ("-h", "-o")
_EPILOG = (
    "PETSc options may follow, such as -ksp_rtol 1e-10, -pc_hssmf_rtol 0.1 or -options_file FILE. "
    "The defaults are GMRES to a true relative residual of 1e-8, in at most 1000 iterations."
)


class UsageError(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def parse(words: list[str]) -> argparse.Namespace:
    """The command's own arguments; `petsc_words` has those for PETSc, if it takes any."""
    own, petsc_words = _split(words) if words and words[0] in ON_A_SYSTEM else (words, [])
    return _parser().parse_args(own or ["--help"], argparse.Namespace(petsc_words=petsc_words))


def _split(words: list[str]) -> tuple[list[str], list[str]]:
    """PETSc's options have one dash, and may have a value."""
    own: list[str] = []
    petsc: list[str] = []
    may_be_value = False
    for word in words:
        starts_option = is_name(word) and word not in _OWN_SHORT_OPTIONS
        if starts_option or may_be_value and not word.startswith("--") and word not in _OWN_SHORT_OPTIONS:
            petsc.append(word)
        elif word != "--":
            own.append(word)
        may_be_value = starts_option
    return own, petsc


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pcstrum", description="Try the pcstrum preconditioner on a matrix, and tune it.")
    parser.add_argument("--version", action="version", version=f"pcstrum {pcstrum.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, **more: Any) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        return commands.add_parser(name, help=summary, description=description, allow_abbrev=False, **more)

    solve = command("solve", "solve a system, and report time, iterations and memory", epilog=_EPILOG)
    _add_system(solve)
    _add_file(
        solve, "-o", "--output", help="write the solution, as .mtx, .npy, .npz, .mat, .txt, .csv or .petsc"
    )

    estimate = command("estimate", "print the memory and flops that a factorization will need")
    estimate.epilog = "Options such as -pc_hssmf_precision double may follow."
    _add_system(estimate, solves=False)
    estimate.add_argument("--ranks", type=_positive(int), default=1, metavar="P", help="MPI ranks (1)")

    tune = command("tune", "search for the best options, and write an options file", epilog=_EPILOG)
    _add_system(tune)
    tune.add_argument(
        "--for", dest="goal", required=True, choices=["time", "memory"], help="what to minimize"
    )
    tune.add_argument("--solves", type=_positive(int), default=1, metavar="N", help="solves per set-up (1)")
    tune.add_argument(
        "--budget", type=_positive(float), metavar="SECONDS", help="end the search in this time"
    )
    _add_file(
        tune, "-o", "--output", required=True, help="the options file; FILE.trials.json keeps the trials"
    )

    compare = command("compare", "run a system through pcstrum and PETSc's other solvers", epilog=_EPILOG)
    _add_system(compare)
    compare.add_argument(
        "--time-limit", type=_positive(float), default=120.0, metavar="SECONDS", help="for each solver (120)"
    )

    command("doctor", "check PETSc, MPI, the BLAS and the threads, and say how to mend them")
    presets = command("presets", "list the ready-made options files, or print the path of one")
    presets.add_argument("name", nargs="?", metavar="NAME")
    command("library", "print the path of the library that gives PETSc -pc_factor_mat_solver_type pcstrum")
    flags = command("flags", "print the commands that compile and run a C or Fortran program with pcstrum")
    flags.add_argument("source", nargs="?", type=Path, default="program.c", help="the program's source file")
    return parser


def _add_system(parser: argparse.ArgumentParser, solves: bool = True) -> None:
    formats = (
        "Matrix Market, PETSc binary, Harwell- or Rutherford-Boeing, .npz or .mat; also as .gz or .tar.gz"
    )
    parser.add_argument(
        "matrix", type=_name, metavar="MATRIX", help=f"a file ({formats}), or a gallery system such as E3D:40"
    )
    parser.add_argument(
        "--preset", metavar="NAME", help="start from one of the options files of `pcstrum presets`"
    )
    parser.add_argument("--json", action="store_true", help="print JSON, and all else on standard error")
    parser.set_defaults(rhs=None, plot=None)
    if solves:
        _add_file(parser, "--rhs", help="the right-hand side; by default the file's own, or A x for random x")
        _add_file(parser, "--plot", help="draw the results, as .png, .pdf or .svg (needs matplotlib)")
    parser.add_argument(
        "--scalar",
        choices=_SCALARS,
        metavar="TYPE",
        help="the scalars of a PETSc binary file, such as complex64",
    )


def _add_file(parser: argparse.ArgumentParser, *names: str, **more: Any) -> None:
    parser.add_argument(*names, type=lambda text: Path(_name(text)), metavar="FILE", **more)


def _name(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("the name is empty")
    return text


def _positive(kind: Callable[[str], Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        with suppress(ValueError):
            if 0 < (value := kind(text)) < math.inf:
                return value
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a positive {'integer' if kind is int else 'number'}"
        )

    return convert
