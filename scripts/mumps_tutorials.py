"""Run the tests of PETSc's and SLEPc's tutorials that name MUMPS: as written, and with pcstrum in its place.

The two outputs must agree in their words and integers, and in other numbers up to rounding.
Tests that read PETSc's data files run if DATAFILESPATH is set.
"""

from __future__ import annotations

import argparse
import itertools
import math
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from pcstrum._petsc.commands import COMPILERS, compile_command, petsc_folder
from pcstrum._petsc.package.building import library_path

SECONDS = 280  # for one run
ROUNDING, NEGLIGIBLE = 1e-3, 1e-7  # a relative difference in what is printed, and an absolute one
NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
LOOP = re.compile(r"\{\{(.*?)\}[\w ]*\}")
SOLVER_VIEW = re.compile(r"-\w*(ksp|snes)_view\b")  # which describes the package
SLEPC_DIR = Path(os.environ.get("SLEPC_DIR", "/usr/lib/slepc"))
# Tests that require MUMPS but leave the package to PETSc, and the options that choose it in both runs.
CHOICES = {
    "stag/tutorials/ex3.c": "-fieldsplit_0_pc_factor_mat_solver_type",
    "gdsw": "-mg_levels_gdsw_sub_schurs_mat_solver_type",
    "ksp/tutorials/ex53.c": "-pc_factor_mat_solver_type",
    "tao/constrained/tutorials/ex1.c": "-pc_type cholesky -pc_factor_mat_solver_type",
}


@dataclass
class Block:
    """The fields of a test, a set of tests or the build, and the tests inside it."""

    kind: str
    indent: int
    fields: dict[str, str] = field(default_factory=dict)
    children: list[Block] = field(default_factory=list)


@dataclass
class Test:
    source: Path
    name: str
    fields: dict[str, str]


def parse(text: str) -> Block:
    """The part of a tutorial between /*TEST and TEST*/."""
    text = re.sub(r"^!", "", text, flags=re.MULTILINE).replace("\\\n", " ")
    path = [Block("file", -1)]
    for indentation, key, value in re.findall(r"^( *)(\w+):([^#\n]*)", text, re.MULTILINE):
        while path[-1].indent >= len(indentation):
            path.pop()
        if key in ("build", "test", "testset"):
            path[-1].children.append(block := Block(key, len(indentation)))
            path.append(block)
        else:
            path[-1].fields = merged(path[-1].fields, {key: value.strip()})
    return path[0]


def merged(outer: dict[str, str], inner: dict[str, str]) -> dict[str, str]:
    separators = {"args": " ", "requires": " ", "suffix": "_"}
    both = outer.keys() & inner.keys() & separators.keys()
    return outer | inner | {key: outer[key] + separators[key] + inner[key] for key in both}


def leaves(block: Block, inherited: dict[str, str]) -> Iterator[dict[str, str]]:
    fields = merged(inherited, block.fields)
    for child in block.children:
        if child.kind == "build":
            fields = merged(fields, child.fields)
    for number, child in enumerate((each for each in block.children if each.kind != "build"), 1):
        unnamed = {} if child.children else {"suffix": str(number)}
        yield from leaves(replace(child, fields=unnamed | child.fields), fields)
    if not block.children:
        yield fields


def variants(fields: dict[str, str]) -> Iterator[tuple[str, dict[str, str]]]:
    """One for each choice from the loops, which are written {{a b}}."""
    loops = [(key, loop) for key in ("nsize", "args") for loop in LOOP.finditer(fields.get(key, ""))]
    for values in itertools.product(*(loop[1].split() for _, loop in loops)):
        chosen = dict(fields)
        for (key, loop), value in zip(loops, values):
            chosen[key] = chosen[key].replace(loop[0], value, 1)
        yield "".join(f"+{value}" for value in values), chosen


def find_tests() -> Iterator[Test]:
    """Where one test is only for builds without MUMPS, the tutorial takes it by itself in all others."""
    for package, folder in (("petsc", petsc_folder()), ("slepc", SLEPC_DIR)):
        installed = f"share/{package}/examples/src"
        roots = folder / "src", folder / installed, *Path("/usr/share", package).glob(f"*/{installed}")
        root = next(filter(Path.is_dir, roots), folder).resolve()
        for source in sorted(root.glob("**/tutorials/**/*")):
            text = source.read_text(errors="replace") if source.suffix.lower() in COMPILERS else ""
            lines = re.search(r"/\*TEST(.*)TEST\*/", text, re.DOTALL)
            if not (lines and "mumps" in lines[1]):
                continue
            for fields in leaves(parse(lines[1]), {}):
                words = f"{fields.get('args', '')} {fields.get('requires', '')}"
                if "!mumps" not in words and ("mumps" in words or "!mumps" in lines[1]):
                    name = f"{package}/{source.relative_to(root)}:{fields['suffix']}"
                    yield from (Test(source, name + label, each) for label, each in variants(fields))


@cache
def defined() -> set[str]:
    return set(re.findall(r"#define (\w+)", (petsc_folder() / "include/petscconf.h").read_text()))


def is_met(requirement: str) -> bool:
    if requirement.startswith("!"):
        return not is_met(requirement[1:])
    if requirement == "datafilespath":
        return "DATAFILESPATH" in os.environ
    macros = {f"PETSC_{kind}_{requirement.upper()}" for kind in ("HAVE", "USE", "USE_REAL")}
    return bool(defined() & {*macros, requirement.removeprefix("defined(").removesuffix(")")})


def with_pcstrum(text: str) -> str:
    """A source or a command line."""
    return re.sub(r"(?<=solver_type )mumps", "pcstrum", text).replace("MATSOLVERMUMPS", '"pcstrum"')


@cache
def compiled(source: Path, text: str, depends: str, workspace: Path) -> Path:
    folder = Path(tempfile.mkdtemp(dir=workspace))
    (folder / source.name).write_text(text)
    more = [f"-I{source.parent}", *(str(source.parent / each) for each in depends.split())]
    if "slepc" in text:
        description = SLEPC_DIR / "lib/pkgconfig/SLEPc.pc"
        more += [f"-I{SLEPC_DIR}/include", f"-L{SLEPC_DIR}/lib", f"-Wl,-rpath,{SLEPC_DIR}/lib"]
        more += re.findall(r"-lslepc\w*", description.read_text())
    compiler, own, rest = compile_command(Path(source.name)).partition(source.name)
    command = [*shlex.split(compiler), own, *more, *shlex.split(rest)]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / source.stem


def run(test: Test, workspace: Path, ours: bool) -> subprocess.CompletedProcess[str]:
    """Python's list of imports on standard error shows that pcstrum was reached."""
    text, arguments = test.source.read_text(), SOLVER_VIEW.sub("", test.fields.get("args", ""))
    arguments += "".join(f" {options} mumps" for part, options in CHOICES.items() if part in test.name)
    if ours:
        text, arguments = with_pcstrum(text), f"{with_pcstrum(arguments)} -dll_append {library_path()}"
    program = compiled(test.source, text, test.fields.get("depends", ""), workspace)
    for name in test.fields.get("localrunfiles", "").split():
        shutil.copy(test.source.parent / name, program.parent)
    variables = os.environ | {"MPIEXEC_TIMEOUT": str(SECONDS), "PYTHONPROFILEIMPORTTIME": "1"}
    arguments = os.path.expandvars(arguments.replace("${wPETSC_DIR}", str(petsc_folder())))
    command = ["mpiexec", "-n", test.fields.get("nsize", "1"), str(program), *shlex.split(arguments)]
    return subprocess.run(command, cwd=program.parent, env=variables, capture_output=True, text=True)


def agree(first: str, second: str) -> bool:
    """Two lines."""
    parts = NUMBER.split(first), NUMBER.split(second)
    words, numbers = ([each[start::2] for each in parts] for start in (0, 1))
    return [each.strip() for each in words[0]] == [each.strip() for each in words[1]] and all(
        a == b
        if a.isdigit() and b.isdigit()
        else math.isclose(float(a), float(b), rel_tol=ROUNDING, abs_tol=NEGLIGIBLE)
        for a, b in zip(*numbers)
    )


def cause_of(result: subprocess.CompletedProcess[str]) -> str:
    messages = re.findall(r"PETSC ERROR: (\w.*)", result.stderr + result.stdout)
    return ": ".join(list(dict.fromkeys(messages))[:2]) or f"exit status {result.returncode}"


def judge(test: Test, workspace: Path) -> tuple[str, str]:
    """The verdict and its reason."""
    if lacking := [each for each in test.fields.get("requires", "").split() if not is_met(each)]:
        return "unavailable", f"requires {' '.join(dict.fromkeys(lacking))}"
    if "TODO" in test.fields:
        return "unavailable", f"its authors have turned it off: {test.fields['TODO']}"
    if (theirs := run(test, workspace, ours=False)).returncode:
        return "unavailable", f"fails with MUMPS: {cause_of(theirs)}"
    if (ours := run(test, workspace, ours=True)).returncode:
        return "fails", cause_of(ours)
    if "pcstrum._petsc" not in ours.stderr:
        return "unreached", "it factors nothing with the package"
    lines = itertools.zip_longest(theirs.stdout.splitlines(), ours.stdout.splitlines(), fillvalue="")
    if differing := [pair for pair in lines if not agree(*pair)]:
        return "differs", "in {} lines; MUMPS has {!r}, and pcstrum {!r}".format(
            len(differing), *differing[0]
        )
    return "agrees", "; ".join(dict.fromkeys(re.findall(r"^pcstrum\b.*", ours.stderr, re.MULTILINE)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="a regular expression for the tests' names")
    pattern, counts = parser.parse_args().pattern, Counter[str]()
    with tempfile.TemporaryDirectory() as workspace:
        for test in find_tests():
            if re.search(pattern, test.name):
                verdict, reason = judge(test, Path(workspace))
                counts[verdict] += 1
                print(f"{verdict:11} {test.name}  {reason}".rstrip(), flush=True)
    print(", ".join(f"{verdict} {count}" for verdict, count in counts.most_common()) or "no tutorials found")
    return int(not counts["agrees"] or counts["fails"] + counts["differs"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
