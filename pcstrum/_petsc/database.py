"""Our options in PETSc's options database. It is read as bytes, since a host's options need not be UTF-8."""

from __future__ import annotations

import dataclasses
import functools
import os
import sys
from collections.abc import Mapping
from ctypes import POINTER, byref, c_char_p, c_int
from typing import Any

from petsc4py import PETSc

from pcstrum._petsc.library import PetscInt, call
from pcstrum._policy.options import DECLARATIONS, Declaration, Options, nearest_name, spell

_GLOBAL_DATABASE = 0  # its handle


def read_options(pc: PETSc.PC, defaults: Options) -> Options:
    """`defaults`, overridden by the options under the PC's prefix."""
    given = given_options(pc, "pc_hssmf_", DECLARATIONS, vars(defaults))
    return dataclasses.replace(defaults, **given) if given else defaults


def given_options(
    pc: PETSc.PC, stem: str, declarations: Mapping[str, Declaration], defaults: Mapping[str, Any]
) -> dict[str, Any]:
    """The checked values of those under the PC's prefix. `defaults` overrule the declared ones in `-help`."""
    prefix = f"{pc.getOptionsPrefix() or ''}{stem}"
    for key in _unused_names() if pc.getComm().rank == 0 else ():
        name = key[len(prefix) :].lower()
        if key.lower().startswith(prefix.lower()) and name not in declarations:
            _warn_once(f"unknown option -{key}; the nearest is -{prefix}{nearest_name(name, declarations)}")
    given = {
        name: option.check(text, f"-{prefix}{name}", from_text=True)
        for name, option in declarations.items()
        if (text := _value(prefix + name)) is not None
    }
    if PETSc.Options().hasName("help"):
        PETSc.Sys.Print(_help(prefix, declarations, {**defaults, **given}), comm=pc.getComm())
    return given


def _value(name: str) -> str | None:
    value, is_set = c_char_p(), c_int()
    call("PetscOptionsFindPair", _GLOBAL_DATABASE, None, os.fsencode(f"-{name}"), byref(value), byref(is_set))
    return os.fsdecode(value.value or b"") if is_set else None


def _unused_names() -> list[str]:
    count, names = PetscInt(), POINTER(c_char_p)()
    call("PetscOptionsLeftGet", _GLOBAL_DATABASE, byref(count), byref(names), None)
    try:
        return [os.fsdecode(names[k]) for k in range(count.value)]
    finally:
        call("PetscOptionsLeftRestore", _GLOBAL_DATABASE, byref(count), byref(names), None)


def _help(prefix: str, declarations: Mapping[str, Declaration], values: Mapping[str, Any]) -> str:
    lines = [
        f"  -{prefix}{name} <{spell(values.get(name, option.default))}>: {option.help} ({option.domain})"
        for name, option in declarations.items()
    ]
    title = "Multifrontal HSS preconditioner (pcstrum.HSSMF)" if prefix.endswith("hssmf_") else "pcstrum"
    return "\n".join([f"{title} options:", *lines]).encode(errors="backslashreplace").decode()


@functools.cache
def _warn_once(message: str) -> None:
    print(f"pcstrum: warning: {message}", file=sys.stderr, flush=True)
