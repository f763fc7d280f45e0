"""Starts a command, and turns whatever goes wrong into one line and an exit code.

Commands are imported as they are needed: `--help` and `doctor` must work where the libraries do not.
"""

from __future__ import annotations

import os
import signal
import sys
import time
import traceback
from argparse import Namespace
from importlib import import_module
from pathlib import Path

from pcstrum._runtime.limits import require_room_for_libraries
from pcstrum._tools import petsc_options
from pcstrum._tools.arguments import ON_A_SYSTEM, UsageError, parse
from pcstrum._tools.terminal import complain, reserve_stdout, say, show_progress, table
from pcstrum._tools.world import EXPECTED_ERRORS, World, launched_first

_SECONDS_FOR_THE_FIRST_RANK = 2  # to say what is wrong: mpiexec kills all ranks once one has failed


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that children and drafts are cleared away
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        return _run(sys.argv[1:])
    except KeyboardInterrupt:
        if launched_first():
            complain("interrupted")
        return 128 + signal.SIGINT
    finally:
        show_progress()


def _run(words: list[str]) -> int:
    try:
        arguments = parse(words)
        return _run_on_a_system(arguments) if arguments.command in ON_A_SYSTEM else _run_simple(arguments)
    except BrokenPipeError:  # as after `| head`; Python would complain of it once more as it ends
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 128 + signal.SIGPIPE
    except (UsageError, *EXPECTED_ERRORS) as error:
        if launched_first():
            complain(_explained(error))
        elif "petsc4py.PETSc" not in sys.modules:  # whose finalization would wait for the first rank
            time.sleep(_SECONDS_FOR_THE_FIRST_RANK)
        return 2 if isinstance(error, UsageError) else 1


def _run_on_a_system(arguments: Namespace) -> int:
    require_room_for_libraries()
    preset = ["-options_file", str(petsc_options.preset(arguments.preset))] if arguments.preset else []
    arguments.options, options_files = petsc_options.parse(preset + arguments.petsc_words)
    arguments.inputs = [Path(arguments.matrix), arguments.rhs, *options_files]
    arguments.json_output = reserve_stdout() if arguments.json else None
    command = import_module(f"pcstrum._tools.{ON_A_SYSTEM[arguments.command]}")
    if arguments.command == "estimate":
        return command.main(arguments) if launched_first() else 0
    if arguments.plot:
        import_module("pcstrum._tools.commands.plots").require_plotting(arguments.plot)
    world = World.start(arguments.options)
    try:
        return command.main(arguments, world)
    except BaseException as error:
        if not world.all_failed():  # the others would wait for this rank for ever
            complain(f"rank {world.rank}: {_explained(error)}")
            if not isinstance(error, (KeyboardInterrupt, *EXPECTED_ERRORS)):
                traceback.print_exc()
            world.abort()
        raise


def _run_simple(arguments: Namespace) -> int:
    if not launched_first():
        return 0
    if arguments.command == "doctor":
        return import_module("pcstrum._tools.commands.doctor").main()
    if arguments.command == "library":
        print(import_module("pcstrum._petsc.package.building").library_path())
    elif arguments.command == "flags":
        from pcstrum._petsc.commands import compile_command, run_command

        print(compile_command(arguments.source), run_command(arguments.source), sep="\n")
    elif arguments.name:
        print(petsc_options.preset(arguments.name))
    else:
        titles = {name: path.read_text().splitlines()[0] for name, path in petsc_options.presets().items()}
        say(*table([(name, line.lstrip("# ")) for name, line in titles.items()], "<<"))
    return 0


def _explained(error: BaseException) -> str:
    if isinstance(error, ImportError):
        return f"{error}; pcstrum doctor says how to mend that"
    return str(error) or ("out of memory" if isinstance(error, MemoryError) else type(error).__name__)
