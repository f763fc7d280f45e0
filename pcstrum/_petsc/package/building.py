"""Compiles shim.c for this PETSc and this Python, once, into the user's cache."""

from __future__ import annotations

import ctypes
import hashlib
import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from pcstrum._petsc.commands import petsc_description, petsc_folder

_SOURCE = Path(__file__).with_name("shim.c")
_NAME = "libpcstrum.so"  # PETSc derives the name of the function to call from it


def library_path() -> Path:
    """Ranks that build it at the same time do no harm: each puts a whole file in place."""
    fields, settings = petsc_description(), _settings()
    if not fields:
        raise FileNotFoundError(f"the development files of the PETSc in {petsc_folder()} are not installed")
    identity = ascii([fields, settings, _SOURCE.read_text(), os.uname().machine])
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pcstrum").absolute()
    path = cache / hashlib.sha256(identity.encode()).hexdigest()[:16] / _NAME
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            Path(folder, "settings.h").write_text(settings)
            _compile(fields, Path(folder))
            Path(folder, _NAME).replace(path)
    return path


def register_package() -> None:
    from petsc4py import PETSc

    if code := ctypes.PyDLL(str(library_path())).PetscDLLibraryRegister_pcstrum():
        raise PETSc.Error(code)


def _compile(fields: dict[str, str], folder: Path) -> None:
    command = [*shlex.split(fields["ccompiler"]), "-shared", "-fPIC", "-O1", f"-I{folder}", str(_SOURCE)]
    command += [*shlex.split(fields["Cflags"]), "-o", str(folder / _NAME), *shlex.split(fields["Libs"])]
    command += [f"-Wl,-rpath,{fields['libdir']}", "-ldl", "-lm"]
    try:
        finished = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except FileNotFoundError:
        raise FileNotFoundError(f"the factor package needs PETSc's C compiler, {command[0]}") from None
    if finished.returncode:
        raise OSError(f"{shlex.join(command)} failed:\n{finished.stderr.strip()}")


def _settings() -> str:
    """The C strings with which the library starts this very Python. Their bytes are spelled as numbers."""
    import petsc4py

    # The folder of the running script is none of the solver's business.
    known = sys.path[0 if sys.flags.safe_path else 1 :]
    folders = [str(Path(module).parents[depth]) for module, depth in [(__file__, 3), (petsc4py.__file__, 1)]]
    folders = list(dict.fromkeys(map(os.path.abspath, [*known, *folders])))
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
