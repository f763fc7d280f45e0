"""A randomized front is never formed."""

import pcstrum
from pcstrum import gallery


def test_the_peak_is_far_below_that_of_one_dense_front():
    side, options = 40, {"grid": (40, 40, 40), "threads": 1, "precision": "double", "symmetry": "general"}
    A = gallery.build("P3D", side)
    stats = pcstrum.factorize(
        A, compression="randomized", rtol=0.9, switch_level=7, samples=24, leaf_size=32, **options
    ).stats
    dense_front = (
        8 * (side**2 + side**2 // 2) ** 2
    )  # the root's children: half a plane of pivots, and a plane
    assert stats.peak_bytes - stats.factor_bytes < dense_front / 3
    exact = pcstrum.factorize(A, compression="none", **options).stats
    assert exact.peak_bytes - exact.factor_bytes > dense_front / 2
