"""Inputs large enough for the ways that small ones never take."""

import numpy as np
import pytest
from tool import compress, decompressed, error, report, saved


def with_spectrum(shape, decay):
    """A Gaussian core whose slices fall by this factor each, in random orthonormal bases."""
    random = np.random.default_rng(0)
    x = random.standard_normal(shape)
    for n in shape:
        basis = np.linalg.qr(random.standard_normal((n, n)))[0] * decay ** np.arange(n)
        x = np.tensordot(x, basis, (0, 1))
    return x


@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-2), ("f4", 1e-2), ("f4", 0.2)])
def test_a_slow_spectrum_takes_one_pass_and_no_more_numbers_than_st_hosvd(dtype, tolerance):
    x = with_spectrum((170, 160, 165), 0.94).astype(dtype)
    exact = compress(saved(x), "--tol", tolerance, "--method", "st-hosvd")
    told = compress("x.npy", "--tol", tolerance)
    found = error(x, decompressed())
    assert found <= tolerance
    assert told["relative_error"] == pytest.approx(found, rel=0.01)
    assert (told["passes"], told["repairs"], told["error_is_bound"]) == (1, 0, False)
    assert told["stored_numbers"] <= 1.03 * exact["stored_numbers"]
    assert report("verify", "a.h5", "x.npy")["verified"]


def test_large_floats_may_have_holes_scaling_and_ranks():
    x = np.asfortranarray(with_spectrum((170, 160, 165), 0.5).astype("f4"))
    for options in [("--scale", "max"), ("--memory", "60M"), ("--format", "htucker")]:
        compress(saved(x), "--tol", 1e-3, *options)
        assert report("verify", "a.h5", "x.npy")["relative_error"] <= 1e-3
        assert np.array_equal(np.load("x.npy"), x)
    compress("x.npy", "--tol", 1e-3, ranks=2)
    assert error(x, decompressed()) <= 1e-3
    x[3, 4, 5] = np.nan
    compress(saved(x), "--tol", 0.3)
    assert error(x, decompressed()) <= 0.3


@pytest.mark.parametrize("decay", [0.7, 0.98, 0.995])
def test_a_matrix_gets_the_rank_of_its_svd(decay):
    random = np.random.default_rng(1)
    values = decay ** np.arange(1400)
    left, right = (np.linalg.qr(random.standard_normal((n, 1400)))[0] for n in (1400, 3100))
    x = left * values @ right.T
    tails = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1])
    told = compress(saved(x), "--tol", 0.05)
    assert error(x, decompressed()) <= 0.05
    assert told["ranks"][0] == pytest.approx(np.count_nonzero(tails > 0.05 * tails[0]), rel=0.02)
    assert told["repairs"] == 0
