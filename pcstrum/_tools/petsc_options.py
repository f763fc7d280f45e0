"""PETSc options as text: on a command line, in files and as the presets.

They are parsed here, not left to PETSc, because they must also work where there is no PETSc.
"""

from __future__ import annotations

import difflib
import os
import re
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path

from pcstrum._tools.files.blame import blaming
from pcstrum._tools.files.encodings import normalized
from pcstrum._tools.terminal import printable

Options = dict[str, str]  # names without the dash; a bare flag has the empty value

OUR_PC: Options = {"pc_type": "python", "pc_python_type": "pcstrum.HSSMF"}
YAML = (".yaml", ".yml")  # PETSc tells such options files by their names
DEFAULTS: Options = {"ksp_type": "gmres", "ksp_rtol": "1e-8", "ksp_max_it": "1000"}

# The methods that can watch the true residual, which PETSc's default of left preconditioning hides.
_WATCH_TRUE_RESIDUAL = (
    "gmres",
    "lgmres",
    "dgmres",
    "bcgs",
    "bcgsl",
    "cg",
    "cr",
    "fcg",
    "richardson",
    "tfqmr",
)
_MOST_BYTES = 1 << 20
_MOST_NESTING = 8
_PACKAGE = Path(__file__).parents[1]


def is_name(word: str) -> bool:
    return re.match(r"-(?!(inf|infinity|nan)$)[a-z]", word, re.IGNORECASE) is not None


def parse(words: list[str]) -> tuple[Options, list[Path]]:
    """The options in PETSC_OPTIONS and then in `words`, the later overriding; and the files they named."""
    files: list[Path] = []
    with blaming("PETSC_OPTIONS"):
        options = dict(_pairs(shlex.split(os.environ.get("PETSC_OPTIONS", "")), files))
    return options | dict(_pairs(words, files)), files


def as_words(options: Options) -> list[str]:
    return [word for name, value in options.items() for word in (f"-{name}", value) if word]


def as_file(comments: Iterable[str], options: Options) -> str:
    lines = [f"# {printable(comment)}" for comment in comments]
    for name, value in options.items():
        if not value.isprintable() or set(value) & set("#\"'"):
            raise ValueError(f"an options file cannot hold the value {value!r} of -{name}")
        lines.append(f'-{name} "{value}"' if " " in value else f"-{name} {value}".rstrip())
    return "\n".join(lines) + "\n"


def uses_our_pc(options: Options) -> bool:
    return all(options.get(name, value) == value for name, value in OUR_PC.items())


def true_residual_options(options: Options) -> Options:
    chosen = "ksp_pc_side" in options or "ksp_norm_type" in options
    able = (DEFAULTS | options)["ksp_type"] in _WATCH_TRUE_RESIDUAL
    return {"ksp_norm_type": "unpreconditioned"} if able and not chosen else {}


def presets() -> dict[str, Path]:
    """They are installed inside the package; a checkout has them beside it."""
    installed = _PACKAGE / "petsc_options"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "petsc_options"
    return {path.stem: path for path in sorted(folder.glob("*.opts"))}


def preset(name: str) -> Path:
    known = presets()
    if name not in known:
        (nearest,) = difflib.get_close_matches(name, known, n=1, cutoff=0)
        raise ValueError(
            f"there is no preset {name!r}; the nearest is {nearest}, and `pcstrum presets` lists all"
        )
    return known[name]


def _pairs(words: list[str], files: list[Path], depth: int = 0) -> Iterator[tuple[str, str]]:
    prefixes: list[str] = []
    remaining = words[::-1]
    while remaining:
        word = remaining.pop()
        if not is_name(word):
            raise ValueError(f"{word[:40]!r} is neither a PETSc option nor the value of one")
        name, value = word[1:].lower(), remaining.pop() if remaining and not is_name(remaining[-1]) else ""
        if "=" in name:
            raise ValueError(f"PETSc takes a space, not an equals sign: write {word.replace('=', ' ', 1)}")
        if name == "options_file" and value.lower().endswith(YAML):  # left to PETSc
            files.append(Path(value))
            with blaming(value), open(value):
                yield "options_file_yaml", value
        elif name == "options_file":
            inner = _pairs_in_file(value, files, depth + 1)
            yield from (("".join(prefixes) + key, text) for key, text in inner)
        elif name == "prefix_push":
            prefixes.append(value)
        elif name == "prefix_pop":
            del prefixes[-1:]
        else:
            yield "".join(prefixes) + name, value


def _pairs_in_file(name: str, files: list[Path], depth: int) -> list[tuple[str, str]]:
    if not name:
        raise ValueError("-options_file needs the name of a file")
    if depth > _MOST_NESTING:
        raise ValueError("options files include each other without end")
    files.append(Path(name))
    with blaming(name), open(name, "rb") as stream:
        data = stream.read(_MOST_BYTES + 1)
        if len(data) > _MOST_BYTES:
            raise ValueError("it is too large for an options file")
        return list(_pairs(shlex.split(os.fsdecode(normalized(data)), comments=True), files, depth))
