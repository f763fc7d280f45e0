"""Output files: checked before the work, and written whole or not at all."""

from __future__ import annotations

import gzip
import io
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import scipy.io

from pcstrum._runtime.files import draft_in, is_device, replacing
from pcstrum._tools.files import petsc_binary
from pcstrum._tools.files.blame import blaming


def require_writable(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another output."""
    taken = [path for path in inputs if path]
    for path in filter(None, outputs):
        with blaming(path):
            if path.is_dir():
                raise ValueError("it is a folder, but the output needs the name of a file")
            if path.exists() and not os.access(path, os.W_OK):
                raise ValueError("it is not writable")
            if is_device(path):
                continue
            if any(_are_one_file(path, other) for other in taken):
                raise ValueError("the output would overwrite a file that this command reads or writes")
            if not (folder := Path(os.path.realpath(path)).parent).is_dir():
                raise ValueError("its folder does not exist")
            with draft_in(folder) as (_, named):
                named()
        taken.append(path)


def write_whole(path: Path, data: bytes) -> None:
    with blaming(path):
        if is_device(path):
            path.write_bytes(data)
            return
        with replacing(path) as stream:
            stream.write(data)


def write_solution(path: Path, solution: np.ndarray) -> None:
    """In the format that the extension names; Matrix Market for any other."""
    name, stream = path.name.lower(), io.BytesIO()
    flat = solution[:, 0] if solution.shape[1] == 1 else solution
    match Path(name.removesuffix(".gz")).suffix:
        case ".npy":
            np.save(stream, flat)
        case ".npz":
            np.savez(stream, x=flat)
        case ".mat":
            scipy.io.savemat(stream, {"x": solution})
        case ".txt":
            np.savetxt(stream, solution)
        case ".csv":
            np.savetxt(stream, solution, delimiter=",")
        case ".petsc" | ".bin" | ".dat":
            petsc_binary.write_vectors(stream, solution)
        case _:
            scipy.io.mmwrite(stream, solution, precision=17, symmetry="general")
    write_whole(path, gzip.compress(stream.getvalue()) if name.endswith(".gz") else stream.getvalue())


def _are_one_file(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    return os.path.realpath(path) == os.path.realpath(other)
