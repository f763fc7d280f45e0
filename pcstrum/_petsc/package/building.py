"""Compiles shim.c for this PETSc and this Python, once, into the user's cache."""

from __future__ import annotations

import ctypes
import hashlib
import os
import shlex
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

from pcstrum._petsc.commands import petsc_description, petsc_folder
from pcstrum._runtime.files import replacing, temporary_folder

_SOURCE = Path(__file__).with_name("shim.c")
_NAME = "libpcstrum.so"  # PETSc derives the name of the function to call from it
_IMPORTS = "pcstrum petsc4py mpi4py numpy scipy pymetis threadpoolctl".split()


def library_path() -> Path:
    """Processes that build it at the same time do no harm: each puts a whole file in place."""
    fields, homes = petsc_description(), _homes()
    if not fields:
        raise FileNotFoundError(f"the development files of the PETSc in {petsc_folder()} are not installed")
    python = sys.prefix, os.path.realpath(sys.executable), sys.version, homes
    sources = [each.read_bytes() for each in (_SOURCE, Path(__file__), *_configuration_headers(fields))]
    identity = ascii([fields, python, sources, os.uname().machine])
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pcstrum").absolute()
    path = cache / hashlib.sha256(identity.encode()).hexdigest()[:16] / _NAME
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary_folder() as folder:
            (folder / "settings.h").write_text(_settings(homes))
            _compile(fields, folder)
            with replacing(path) as stream:
                stream.write((folder / _NAME).read_bytes())
                os.fchmod(stream.fileno(), (folder / _NAME).stat().st_mode)  # PETSc may want it executable
    return path


def register_package() -> None:
    from petsc4py import PETSc

    if code := ctypes.PyDLL(str(library_path())).PetscDLLibraryRegister_pcstrum():
        raise PETSc.Error(code)


def _homes() -> dict[str, str]:
    """The folder from which each package is imported. The rest of `sys.path` is the script's business."""
    specs = filter(None, map(find_spec, _IMPORTS))
    return {
        spec.name: os.path.abspath(Path(spec.origin).parents[bool(spec.submodule_search_locations)])
        for spec in specs
        if spec.origin
    }


def _configuration_headers(fields: dict[str, str]) -> list[Path]:
    """They can change while the file for pkg-config does not."""
    folders = [Path(word[2:]) for word in shlex.split(fields["Cflags"]) if word.startswith("-I")]
    headers = (folder / name for folder in folders for name in ("petscconf.h", "petscversion.h"))
    return list(filter(Path.is_file, headers))


def _compile(fields: dict[str, str], folder: Path) -> None:
    command = [*shlex.split(fields["ccompiler"]), "-shared", "-fPIC", "-O1", f"-I{folder}", str(_SOURCE)]
    command += [*shlex.split(fields["Cflags"]), "-o", str(folder / _NAME), *shlex.split(fields["Libs"])]
    command += [f"-Wl,-rpath,{fields['libdir']}", "-ldl", "-lm"]
    variables = os.environ | {"TMPDIR": str(folder)}
    try:
        finished = subprocess.run(command, capture_output=True, text=True, errors="replace", env=variables)
    except FileNotFoundError:
        raise FileNotFoundError(f"the factor package needs PETSc's C compiler, {command[0]}") from None
    if finished.returncode:
        raise OSError(f"{shlex.join(command)} failed:\n{finished.stderr.strip()}")


def _settings(homes: dict[str, str]) -> str:
    """The C strings with which the library starts this very Python. Their bytes are spelled as numbers."""
    standard = [os.path.dirname(os.__file__), *(each for each in sys.path if each.endswith("lib-dynload"))]
    needed = [*map(os.path.abspath, standard), *homes.values()]
    # In the order of sys.path, since one folder may hide another's package.
    folders = list(
        dict.fromkeys(each for each in [*map(os.path.abspath, sys.path), *needed] if each in needed)
    )
    name = sysconfig.get_config_var("INSTSONAME") or ""
    if ".so" not in name:  # conda's Python is linked statically, but has a shared library too
        name = f"libpython{sysconfig.get_config_var('LDVERSION')}.so"
    library = Path(sysconfig.get_config_var("LIBDIR"), name)
    path = "__import__('sys').path"  # no name is left in the host's __main__
    strings = {
        "python_program": sys.executable,
        "python_library": str(library),
        "python_start": f"{path}.extend(folder for folder in {folders!a} if folder not in {path})\n"
        "__import__('importlib').import_module('pcstrum._petsc.package.dispatch').connect",
    }
    octal = {name: "".join(f"\\{byte:03o}" for byte in os.fsencode(text)) for name, text in strings.items()}
    return "".join(f'static const char {name}[] = "{text}";\n' for name, text in octal.items())
