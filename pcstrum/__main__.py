"""The command line: `python -m pcstrum COMMAND`."""

import argparse
from pathlib import Path


def print_flags(arguments: argparse.Namespace) -> None:
    from pcstrum._petsc.commands import compile_command, run_command

    print(compile_command(arguments.source), run_command(arguments.source), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m pcstrum")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    summary = "print the commands that compile and run a C or Fortran program with the preconditioner"
    flags = commands.add_parser("flags", help=summary, description=summary)
    flags.add_argument("source", nargs="?", type=Path, default="program.c", help="the program's source file")
    flags.set_defaults(run=print_flags)
    arguments = parser.parse_args()
    try:
        arguments.run(arguments)
    except (ModuleNotFoundError, ValueError) as error:
        parser.exit(1, f"pcstrum: {error}\n")


if __name__ == "__main__":
    main()
