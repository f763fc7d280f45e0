"""Small factors of two ranks with every kind of shared front, as each format of file has them.

    PYTHONPATH=tests mpiexec -n 2 python tests/distributed/format_cases.py write_samples

writes them, once, when a format is new. test_delays.py has them loaded.
"""

import gzip
import tempfile
from pathlib import Path

import numpy as np
from mpi_cases import WORLD, apply, run_cases, spread

from pcstrum import gallery
from pcstrum._solver.saved.container import VERSION

from support.host import make_ksp, random_array, stats
from support.numerics import error
from support.saddle_points import hollow_mesh
from support.saved_samples import FIRST_FORMAT
from support.saved_samples import SAMPLES as SERIAL_SAMPLES

_SMALL = "-pc_hssmf_min_separator 20 -pc_hssmf_leaf_size 16"
_DELAYING = "-pc_hssmf_matching none -pc_hssmf_precision double"
_COMPRESSING = f"{_SMALL} -pc_hssmf_precision single -pc_hssmf_rtol 0.05"
# The matrix, the options, and a bound on the residual.
SAMPLES = {
    "none": (lambda: hollow_mesh(6, float, "general"), _DELAYING, 1e-10),
    "blr": (lambda: hollow_mesh(6, float, "symmetric"), f"{_DELAYING} {_SMALL} -pc_hssmf_rtol 1e-6", 1e-5),
    "scaled": (lambda: gallery.build("P3D", 8), _COMPRESSING, 0.02),
    "randomized": (lambda: gallery.build("P3D", 6), _COMPRESSING, 0.02),
    "reducible": (SERIAL_SAMPLES["reducible"][0], "", 1e-14),
    "singular": (SERIAL_SAMPLES["singular"][0], "-pc_hssmf_singular factor", 1e-13),
}


def compression_of(kind):
    return "none" if kind in ("reducible", "singular") else kind


def sample_file(version, kind):
    return Path(__file__).parents[1] / f"solver/saved/ranks_format_{version}/{kind}.{WORLD.rank}.gz"


def write_samples():
    for kind, (make, options, _) in SAMPLES.items():
        if sample_file(VERSION, kind).exists():
            continue
        with tempfile.TemporaryDirectory() as own:
            file = f"{WORLD.bcast(own)}/f"
            options += f" -pc_hssmf_compression {compression_of(kind)} -pc_hssmf_save {file}"
            make_ksp(spread(make()), options).setUp()
            target = sample_file(VERSION, kind)
            target.parent.mkdir(exist_ok=True)
            with target.open("xb") as stream:
                stream.write(gzip.compress(Path(f"{file}.{WORLD.rank}").read_bytes()))
            WORLD.barrier()


def load_samples():
    """They solve, and so do the files in today's format that they are saved to."""
    for kind, (make, _, bound) in SAMPLES.items():
        for version in range(FIRST_FORMAT.get(kind, 1), VERSION + 1):
            matrix, results = make(), []
            b = matrix @ random_array(matrix.shape[0], 2)
            with tempfile.TemporaryDirectory() as own:
                file = f"{WORLD.bcast(own)}/f"
                Path(f"{file}.{WORLD.rank}").write_bytes(
                    gzip.decompress(sample_file(version, kind).read_bytes())
                )
                for options in (f"-pc_hssmf_load {file} -pc_hssmf_save {file}2", f"-pc_hssmf_load {file}2"):
                    ksp = make_ksp(spread(matrix), options)
                    ksp.setUp()
                    results.append(apply(ksp, b))
                WORLD.barrier()
            assert stats(ksp).compression == compression_of(kind) and np.array_equal(*results)
            assert error(matrix @ results[0], b) < bound, (version, kind)


if __name__ == "__main__":
    run_cases(globals())
