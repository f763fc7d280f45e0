"""What the peers are told about the gallery's systems, and a cache for them."""

from __future__ import annotations

import os
from pathlib import Path

import scipy.sparse as sp

from pcstrum import gallery

SYMMETRIC = {"P2D", "P3D", "H2D", "H3D", "E3D", "M3D", "S3D"}
POSITIVE_DEFINITE = {"P2D", "P3D", "E3D"}
COMPLEX = {"H2D", "H3D"}


def load(name: str, k: int, cache: Path | None) -> sp.csr_array:
    if cache is None:
        return gallery.build(name, k)
    path = cache / f"{name}-{k}.npz"
    if path.exists():
        return sp.csr_array(sp.load_npz(path))
    matrix = gallery.build(name, k)
    cache.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.npz")  # no reader may see half a file
    sp.save_npz(partial, matrix, compressed=False)
    partial.replace(path)
    return matrix


def grid_option(name: str, k: int) -> str:
    return "-pc_hssmf_grid " + ",".join([str(k)] * int(name[1]))
