"""The commands that build and run a C or Fortran program so that its PETSc finds the preconditioner."""

from __future__ import annotations

import os
import re
import shlex
import sys
import sysconfig
from pathlib import Path
from string import Template

import petsc4py

COMPILERS = {".c": "ccompiler", ".cc": "cxxcompiler", ".cpp": "cxxcompiler", ".cxx": "cxxcompiler"}
COMPILERS |= dict.fromkeys([".f", ".f90"], "fcompiler")


def compile_command(source: Path) -> str:
    """Link to the very PETSc that petsc4py uses: a second copy in the process would not know the first."""
    if source.suffix.lower() not in COMPILERS:
        raise ValueError(f"{source} is no C, C++ or Fortran source: expected one of {', '.join(COMPILERS)}")
    fields, folder = petsc_description(), petsc_folder()
    if not fields:
        return f"# Nothing to compile against: install the development files of the PETSc in {folder}"
    kind = COMPILERS[source.suffix.lower()]
    if kind not in fields:
        raise ValueError(f"the PETSc in {folder} was built without a compiler for {source}")
    words = [fields[kind], shlex.join([str(source), "-o", source.stem]), fields["Cflags"]]
    if kind == "fcompiler":  # PETSc's macros expand to long lines
        words += re.findall(r"-ffree-line-length-\S+", fields.get("fflags_extra", ""))
    return " ".join([*words, fields["Libs"], f"-Wl,-rpath,{fields['libdir']}", "-lm"])


def run_command(source: Path) -> str:
    """An embedded Python takes the first python3 on PATH for itself, whatever -python names."""
    if not (sysconfig.get_config_var("Py_ENABLE_SHARED") or sysconfig.get_config_var("PYTHONFRAMEWORK")):
        if not list(Path(sysconfig.get_config_var("LIBDIR")).glob("libpython3.*.[sd][oy]*")):
            raise ValueError(f"PETSc cannot embed {sys.executable}, which has no shared libpython")
    folders = [str(Path(__file__).parents[2]), *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
    variables = {"PYTHONPATH": os.pathsep.join(dict.fromkeys(map(os.path.abspath, filter(None, folders))))}
    variables |= {name: os.environ[name] for name in ("PETSC_DIR", "PETSC_ARCH") if name in os.environ}
    words = [f"{name}={value}" for name, value in variables.items()]
    words += [f"./{source.stem}", "-python", sys.executable]
    words += ["-pc_type", "python", "-pc_python_type", "pcstrum.HSSMF"]
    return f'env PATH={shlex.quote(os.path.dirname(sys.executable))}:"$PATH" {shlex.join(words)}'


def petsc_folder() -> Path:
    configuration = petsc4py.get_config()
    return Path(configuration["PETSC_DIR"], configuration["PETSC_ARCH"])


def petsc_description() -> dict[str, str]:
    """The fields of its file for pkg-config, or none if that is not installed."""
    path, fields = petsc_folder() / "lib/pkgconfig/PETSc.pc", dict[str, str]()
    text = path.read_text() if path.is_file() else ""
    for name, value in re.findall(r"^([\w.]+)[=:](.*)$", text, re.MULTILINE):
        fields[name] = " ".join(Template(value).safe_substitute(fields).split())
    return fields
