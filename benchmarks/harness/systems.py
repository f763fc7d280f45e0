"""The systems by name. A number after an underscore is the resolution, or the side of a gallery's grid."""

from __future__ import annotations

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from pcstrum import gallery

APPLICATIONS = "bracket fuselage bearing cavity eddy room navier_stokes darcy heat_control piezo".split()
HELD_OUT = "consolidation vibration seal magnet cold_plate".split()
FIELDS = "csem seismic waterflood topology spectral tube_bank graphene".split()
SIMULATIONS = "twist design spinodal".split()
COMPLEX = {"H2D", "H3D", "cavity", "eddy", "room", "vibration", "csem", "seismic", "graphene"}
_SYMMETRIC, _DEFINITE = {"P2D", "P3D", "H2D", "H3D", "E3D", "M3D", "S3D"}, {"P2D", "P3D", "E3D"}
_MODELS = Path(__file__).parents[1] / "models"


def parts_of(system: str) -> list[str]:
    return re.split(r"_(?=\d)", system)


def stored(system: str, folder: Path, python: str) -> Path:
    """Its file, which is made if it is not there. `python` has NGSolve."""
    path, (name, *resolution) = folder / f"{system}.npz", parts_of(system)
    if path.exists():
        return path
    folder.mkdir(parents=True, exist_ok=True)
    draft, extras = folder / "draft.npz", folder / "draft.extra.npz"
    if name.isupper():
        matrix = gallery.build(name, int(resolution[0]))
        rhs = np.random.default_rng(0).standard_normal(matrix.shape[0])
        facts = {"symmetric": name in _SYMMETRIC, "definite": name in _DEFINITE}
        np.savez(extras, rhs=rhs, block_size=3 if name == "E3D" else 1, **facts)
        sp.save_npz(draft, matrix, compressed=False)
    else:
        script = "sequences" if name in SIMULATIONS else "fields" if name in FIELDS else "applications"
        python = sys.executable if name in SIMULATIONS else python
        subprocess.run([python, _MODELS / f"{script}.py", name, draft, *resolution], check=True, stdout=2)
    if name not in SIMULATIONS:
        extras.replace(path.with_suffix(".extra.npz"))
    return draft.replace(path)


def grid_option(name: str, k: int) -> str:
    return "-pc_hssmf_grid " + ",".join([str(k)] * int(name[1]))
