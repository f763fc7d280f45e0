"""Small factors of every kind, as each format of file has them.

    cd tests && python -m support.saved_samples solver/saved/format_N

writes them, once, when a format is new.
"""

import gzip
import sys
from pathlib import Path

import pcstrum
from pcstrum import gallery

from support.reducible_systems import chain_of_blocks, renumbered
from support.singular_systems import inactive, redundant_ties
from support.systems import enclosed_flow, shuffled_columns

_SMALL = {"min_separator": 20, "leaf_size": 16, "precision": "single"}
SAMPLES = {
    "delayed": (lambda: enclosed_flow(12)[0].tocsr()[:-1, :-1], {"compression": "none", "precision": "half"}),
    "matched": (lambda: shuffled_columns(gallery.build("C2D", 6)), {"compression": "none"}),
    "blr": (
        lambda: gallery.build("H3D", 8),
        {**_SMALL, "compression": "blr", "rtol": 0.01, "precision": "half"},
    ),
    "scaled": (lambda: gallery.build("C3D", 9), {**_SMALL, "compression": "scaled", "rtol": 0.02}),
    "randomized": (lambda: gallery.build("P3D", 7), {**_SMALL, "compression": "randomized", "rtol": 0.05}),
    "reducible": (
        lambda: renumbered(chain_of_blocks([1, 1, 5, 1, 12, 2, 1, 3]), True),
        {"compression": "none"},
    ),
    # It has two redundant constraints, and an unknown whose row and column are zero.
    "singular": (
        lambda: inactive(redundant_ties(2, k=4), [56]),
        {"compression": "none", "singular": "factor"},
    ),
}
FIRST_FORMAT = dict.fromkeys(SAMPLES, 1) | {"reducible": 2, "singular": 2}

if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    for name, (make, options) in SAMPLES.items():
        factors = pcstrum.factorize(make(), **options)
        assert bool(factors.stats.compressed_fronts) == (options["compression"] != "none"), name
        Path(sys.argv[1], f"{name}.gz").write_bytes(gzip.compress(factors.__reduce__()[1][0]))
