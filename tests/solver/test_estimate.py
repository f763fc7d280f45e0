"""`analyze`, and what it foretells."""

from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery
from pcstrum._policy import choices

from support.numerics import as_if_large, error, random
from support.systems import curl_curl


@pytest.mark.parametrize(
    ("name", "side", "options"),
    [
        ("M3D", 18, {}),
        ("S3D", 9, {}),
        ("C2D", 300, {}),
        ("H3D", 26, {"compression": "blr"}),
        ("P3D", 36, {"compression": "blr", "precision": "single"}),
        ("P3D", 36, {"compression": "scaled"}),
    ],
)
def test_the_estimate_is_within_a_quarter(name, side, options):
    A = gallery.build(name, side)
    analysis = pcstrum.analyze(A, threads=1, **options)
    stats, exact = analysis.factorize(A).stats, pcstrum.factorize(A, threads=1, compression="none").stats
    assert analysis.peak_bytes == pytest.approx(stats.peak_bytes, rel=0.25)
    assert analysis.factor_bytes == pytest.approx(stats.factor_bytes, rel=0.25)
    assert analysis.flops == pytest.approx(stats.flops, rel=0.5)
    assert analysis.exact_peak_bytes == pytest.approx(exact.peak_bytes, rel=0.25)


def test_it_foresees_that_single_precision_will_be_given_up():
    A = sp.csr_array(curl_curl(12) + 1e-9 * sp.identity(curl_curl(12).shape[0]))
    with as_if_large(), mock.patch.object(choices, "needs_pilot", return_value=False):
        estimate, stats = pcstrum.analyze(A).estimate(), pcstrum.factorize(A).stats
    assert "many pivots vanished" in str(stats) and estimate.precision == stats.precision == "double"


def test_one_analysis_serves_several_factorizations_and_another_pattern():
    A, b = gallery.build("C3D", 8), random(512)
    analysis = pcstrum.analyze(A)
    matrices = A, A + sp.identity(512), gallery.build("P3D", 8) @ A
    factors = [analysis.factorize(each) for each in matrices]
    assert all(error(each @ own.solve(b), b) < 1e-12 for each, own in zip(matrices, factors))
    assert [each.stats.analyses for each in factors] == [1, 1, 2]


def test_a_job_that_does_not_fit_is_estimated_all_the_same():
    A = gallery.build("P3D", 30)
    free, tight = (pcstrum.analyze(A, compression="none", max_memory=each) for each in (None, "1M"))
    assert tight.peak_bytes == free.peak_bytes > 2**20


def test_ranks_share_the_factors():
    analysis = pcstrum.analyze(gallery.build("P3D", 24))
    estimate = analysis.estimate(ranks=5)
    assert sum(estimate.factor_bytes_by_rank) == estimate.factor_bytes >= 0.99 * analysis.factor_bytes
    assert len(estimate.peak_bytes_by_rank) == 5 and estimate.peak_bytes < 0.4 * analysis.peak_bytes
    with pytest.raises(ValueError, match="ranks is 0"):
        analysis.estimate(0)


@pytest.mark.parametrize("size", [0, 1, 3])
def test_tiny_matrices_on_more_ranks_than_rows(size):
    A = sp.csr_array(np.eye(size))
    assert pcstrum.analyze(A).estimate(4).factor_bytes == pcstrum.factorize(A).stats.factor_bytes


def test_the_option_prints_it_first(capsys):
    pcstrum.factorize(A := gallery.build("P3D", 10), estimate=True)
    assert capsys.readouterr().out == f"{pcstrum.analyze(A)}\n"
