"""Small factors of every kind, as each format of file has them.

    cd tests && python -m support.saved_samples solver/saved/format_N

writes them, once, when a format is new.
"""

import gzip
import sys
from pathlib import Path

import pcstrum
from pcstrum import gallery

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
}

if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    for name, (make, options) in SAMPLES.items():
        factors = pcstrum.factorize(make(), **options)
        assert bool(factors.stats.compressed_fronts) == (options["compression"] != "none"), name
        Path(sys.argv[1], f"{name}.gz").write_bytes(gzip.compress(factors.__reduce__()[1][0]))
