"""Our options in PETSc's options database."""

from __future__ import annotations

import dataclasses
import functools
import sys

from petsc4py import PETSc

from pcstrum._solver.options import DECLARATIONS, Options, nearest_name, spell


def read_options(pc: PETSc.PC, defaults: Options, stem: str = "pc_hssmf_") -> Options:
    """`defaults`, overridden by the options under the PC's prefix."""
    prefix = f"{pc.getOptionsPrefix() or ''}{stem}"
    database = PETSc.Options()
    for key in database.getAll():
        name = key[len(prefix) :].lower()
        if key.lower().startswith(prefix.lower()) and name not in DECLARATIONS and pc.getComm().rank == 0:
            _warn_once(f"unknown option -{key}; the nearest is -{prefix}{nearest_name(name)}")
    given = {
        name: option.check(database.getString(prefix + name, ""), f"-{prefix}{name}", from_text=True)
        for name, option in DECLARATIONS.items()
        if database.hasName(prefix + name)
    }
    options = dataclasses.replace(defaults, **given) if given else defaults
    if database.hasName("help"):
        PETSc.Sys.Print(_help(prefix, options), comm=pc.getComm())
    return options


def _help(prefix: str, options: Options) -> str:
    lines = [
        f"  -{prefix}{name} <{spell(getattr(options, name))}>: {option.help} ({option.domain})"
        for name, option in DECLARATIONS.items()
    ]
    title = "Multifrontal HSS preconditioner (pcstrum.HSSMF)" if prefix.endswith("hssmf_") else "pcstrum"
    return "\n".join([f"{title} options:", *lines])


@functools.cache
def _warn_once(message: str) -> None:
    print(f"pcstrum: warning: {message}", file=sys.stderr, flush=True)
