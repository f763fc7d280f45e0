"""What every call from PETSc into the preconditioner needs around it."""

from __future__ import annotations

import ctypes
import functools
import sys
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from petsc4py import PETSc

from pcstrum._petsc.library import LIBRARY

Context = TypeVar("Context")
Arguments = ParamSpec("Arguments")

_FloatEnvironment = ctypes.c_uint64 * 16  # room for the fenv_t of any C library
_FE_TONEAREST = 0


def report(pc: PETSc.PC, message: str) -> None:
    """Tell the user, naming the PC by its prefix. One write, so that the lines of ranks do not mix."""
    prefix = pc.getOptionsPrefix()
    sys.stderr.write(f"pcstrum ({prefix}): {message}\n" if prefix else f"pcstrum: {message}\n")
    sys.stderr.flush()


def callback(
    method: Callable[Concatenate[Context, PETSc.PC, Arguments], None],
) -> Callable[Concatenate[Context, PETSc.PC, Arguments], None]:
    """Suspend the host's rounding mode and traps (-fp_trap), and tell a C or Fortran host of an error."""

    @functools.wraps(method)
    def guarded(
        context: Context, pc: PETSc.PC, /, *arguments: Arguments.args, **keywords: Arguments.kwargs
    ) -> None:
        environment = _FloatEnvironment()
        LIBRARY.feholdexcept(environment)
        LIBRARY.fesetround(_FE_TONEAREST)
        try:
            method(context, pc, *arguments, **keywords)
        except Exception as error:
            if sys._getframe().f_back is None:  # no Python caller, and PETSc passes on only a number
                report(pc, f"{type(error).__name__}: {error}")
            raise
        finally:
            LIBRARY.fesetenv(environment)

    return guarded
