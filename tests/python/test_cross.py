"""Decompositions from sampled entries alone."""

import os
import pickle
import warnings

import h5py
import numpy as np
import pytest
from sampled_functions import FUNCTIONS, inverse_sum, small_case
from tool import ROOT, compress, decompressed, error, refusal, report, run, saved, smooth

import pintuck


def cross(f, shape, decompose=pintuck.htucker, **options):
    return decompose(f, shape=shape, method="cross", **options)


def error_on_others(f, t):
    points = np.random.default_rng(9).integers(0, t.shape, (5000, t.ndim))
    return error(f(points), t.entries(points))


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("tree", ["balanced", "linear"])
def test_no_entry_is_asked_for_twice(name, tree):
    f, shape = FUNCTIONS[name]
    batches = []
    t = cross(lambda i: batches.append(i) or f(i), shape, tol=1e-4, tree=tree)
    asked = np.concatenate(batches)
    assert len(np.unique(asked, axis=0)) == len(asked) == t.evaluations < 80_000
    assert error_on_others(f, t) <= t.relative_error <= 1e-4
    for node in t.nodes[1:]:
        matrix = node.reshape(-1, node.shape[-1])
        np.testing.assert_allclose(matrix.T @ matrix, np.eye(matrix.shape[1]), atol=1e-12)


def test_the_estimate_nearly_always_holds():
    ratios = []
    for seed in range(20, 60):
        x, tol, tree = small_case(seed)
        options = {"tol": max(tol, 1e-5), "method": "cross"}
        t = pintuck.htucker(x, tree=tree, **options) if seed % 3 else pintuck.tucker(x, **options)
        ratios.append(error(x, t.reconstruct()) / options["tol"])
    assert np.mean(np.array(ratios) <= 1) >= 0.95
    assert max(ratios) <= 3


@pytest.mark.parametrize("decompose", [pintuck.tucker, pintuck.htucker])
@pytest.mark.parametrize(
    "shape", [(40,), (1, 9), (1, 1, 1), (30, 1, 20, 2), (3000, 4, 5), (9,) * 5]
)
def test_ranks_shapes_and_floats(decompose, shape):
    if len(shape) == 1 and decompose is pintuck.htucker:
        return
    x = smooth(*shape)
    t, best = decompose(x, ranks=3, method="cross"), decompose(x, ranks=3, measure_error=True)
    assert max(t.ranks) <= 3
    assert error(x, t.reconstruct()) <= min(2 * best.relative_error + 1e-12, 1.1 * t.relative_error)
    for size, dtype in [(1e-20, np.float32), (1e170, float), (1e-170, float)]:
        t = decompose((size * x).astype(dtype), tol=1e-4, method="cross")
        assert t.dtype == dtype
        assert error(size * x, t.reconstruct()) <= 1e-4


def test_a_density_is_found_and_a_start_point_shows_a_second_peak():
    def peak(i, at):
        return np.exp(-np.square((i - at) / 1.5).sum(1) - 0.2 * (i[:, 0] - at) * (i[:, 5] - at))

    def two(i):
        return peak(i, 10) + 0.5 * peak(i, 85)

    near = np.random.default_rng(0).integers(-2, 3, (2000, 10))
    one = cross(lambda i: peak(i, 20), (40,) * 10, tol=1e-5)
    assert error(peak(20 + near, 20), one.entries(20 + near)) < 1e-3
    both = cross(two, (100,) * 10, tol=1e-5, start_points=[[10] * 10, [85] * 10])
    points = np.concatenate([10 + near, 85 + near])
    assert error(two(points), both.entries(points)) < 1e-3


def test_samples_that_are_all_zero_are_named():
    def spike(i):
        return (i == 7).all(1).astype(float)

    with pytest.raises(pintuck.ToleranceNotMet, match=r"sampled entries are zero.*start_points"):
        cross(spike, (30,) * 8, tol=0.1)
    with pytest.warns(UserWarning, match="all samples are zero"):
        assert cross(spike, (30,) * 8, tol=0.1, best_effort=True).norm() == 0
    assert cross(spike, (30,) * 8, tol=0.1, start_points=[7] * 8).norm() == pytest.approx(1)


def test_limits_stop_it():
    limited = {"tol": 1e-10, "max_evaluations": 2e4}
    with pytest.raises(pintuck.ToleranceNotMet, match="max_evaluations is 20000"):
        cross(inverse_sum, (32,) * 10, **limited)
    with pytest.warns(UserWarning, match="not met"):
        t = cross(inverse_sum, (32,) * 10, best_effort=True, **limited)
    assert (t.tolerance_met, t.evaluations <= 20_000) == (False, True)
    assert error_on_others(inverse_sum, t) <= t.relative_error < 0.05
    with pytest.raises(pintuck.ToleranceNotMet, match="first approximation"):
        cross(inverse_sum, (32,) * 10, tol=0.1, max_evaluations=50)
    with pytest.raises(pintuck.ToleranceNotMet, match="capped at 2"):
        cross(inverse_sum, (32,) * 10, tol=1e-8, max_ranks=2)
    for target in ({"tol": 1e-6}, {"ranks": 5}):
        with pytest.raises(pintuck.Error, match="htucker"):
            cross(inverse_sum, (20,) * 20, pintuck.tucker, **target)


@pytest.mark.parametrize("method", ["cross", "auto"])
def test_a_failure_names_its_index(method):
    class Diverged(Exception):
        pass

    def solver(i):
        if (i[:, 1] == 13).any():
            raise Diverged("no convergence")
        return inverse_sum(i)

    request = {"shape": (20, 20, 20), "tol": 1e-3, "method": method}
    with pytest.raises(Diverged, match=r"no convergence.*index \(\d+, 13, \d+\)"):
        pintuck.htucker(solver, **request)
    with pytest.raises(ValueError, match=r"index \(\d+, \d+, 5\) is NaN"):
        pintuck.htucker(lambda i: np.where(i[:, 2] == 5, np.nan, 1), **request)
    with pytest.raises(ValueError, match="one value for each"):
        pintuck.htucker(lambda i: i, **request)


def test_other_methods_take_a_function_and_warn_of_a_long_pass():
    t = pintuck.tucker(inverse_sum, shape=(20, 30, 40), tol=1e-6)
    assert error(1 / (1 + np.indices(t.shape).sum(0)), t.reconstruct()) <= 1e-6
    assert not t.error_is_estimate
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match="cross"):
            pintuck.htucker(inverse_sum, shape=(32,) * 10, tol=1e-3)
    with pytest.warns(UserWarning, match="hours"), pytest.raises(ValueError, match="cross"):
        pintuck.htucker(inverse_sum, shape=(100,) * 32, tol=1e-3)


def test_an_estimate_stays_one():
    x = smooth(12, 13, 14)
    t, sure = pintuck.htucker(x, tol=1e-4, method="cross"), pintuck.htucker(x, tol=1e-4)
    t.save("t.h5"), t.save("coded.h5", tol=1e-3)
    handed_out = pickle.loads(pickle.dumps(t))
    assert handed_out.nodes
    for u in [
        *(t, 2 * t, sure + t, sure * t, t[3], t[:, [1, 1]], t.mean(0), t.var(1), t - t.mean(0)),
        *(t.truncate(tol=0.01), t.ttm(np.eye(12), 0), t.to_tucker().to_htucker(), -handed_out),
        *(pintuck.concatenate([sure, t]), t.with_weights([np.ones(12), None, None])),
        *(sure.to_tucker().multiply(t, tol=0.01), pintuck.load("t.h5"), pintuck.load("coded.h5")),
    ]:
        assert (u.error_is_estimate, u.error_is_bound, "estimate" in repr(u)) == (True, False, True)
    assert not t.to_tucker().refine(x).error_is_estimate
    assert pintuck.load("t.h5").evaluations == t.evaluations
    with h5py.File("t.h5") as file:
        assert file.attrs["pintuck_format_version"] == 3
    assert "estimate" in run("info", "t.h5").stdout
    assert report("recompress", "t.h5", "--tol", 0.01, "-o", "r.h5")["error_is_estimate"]
    assert "estimate" in refusal("recompress", "t.h5", "--tol", 0.01, "-o", "r.ptk", status=2)


def test_the_tool_samples_a_file():
    x = smooth(120, 130, 140).astype(np.float32)
    told = compress(saved(x), "--tol", 1e-3, "--method", "cross", "--memory", "4M")
    assert (told["error_is_estimate"], told["evaluations"] < x.size / 20) == (True, True)
    assert error(x, decompressed()) <= 1e-3
    run("verify", "a.h5", "x.npy")
    t = pintuck.tucker(
        x, tol=1e-3, method="cross", memory="4M", weights=[np.arange(120.0), None, None]
    )
    roots = np.sqrt(np.arange(120))[:, None, None]
    assert error(x * roots, t.reconstruct() * roots) <= 1e-3


def test_no_count_of_entries_overflows():
    def f(i):
        return np.cos(i.sum(1) / 400) + 2

    t = cross(f, (100,) * 32, tol=1e-8)
    mean = np.exp(1j * np.arange(100) / 400).mean() ** 32
    square = 4.5 + 4 * mean.real + 0.5 * (np.exp(2j * np.arange(100) / 400).mean() ** 32).real
    assert t.size == 10**64
    assert t.norm() == pytest.approx(1e32 * np.sqrt(square), rel=1e-7)
    assert t.inner(t) == pytest.approx(1e64 * square, rel=1e-7)
    assert (t.mean(), t.sum()) == pytest.approx((mean.real + 2, 1e64 * (mean.real + 2)), rel=1e-7)
    assert t.var() == pytest.approx(square - (mean.real + 2) ** 2, rel=1e-6)
    assert error_on_others(lambda i: f(i) ** 2 - 1, t.multiply(t, tol=1e-8) - 1) < 1e-6
    assert abs((t - t.mean(0)).truncate(tol=1e-6).mean()) < 1e-7
    assert pintuck.concatenate([t, t[:5]]).shape[0] == 105
    assert len(t.singular_values()) == 62
    corner = (7,) * 30
    expected = np.cos((210 + np.indices((100, 100)).sum(0)) / 400) + 2
    assert error(expected, t[corner].reconstruct()) < 1e-6
    for tol in (None, 1e-6):
        t.save("t.h5", True, tol=tol)
        assert error_on_others(f, pintuck.load("t.h5")) < 1e-6
    assert report("info", "t.h5")["byte_ratio"] == pytest.approx(8e64 / os.path.getsize("t.h5"))
    assert error(expected, pintuck.open("t.h5")[corner]) < 1e-4
    assert (
        error(expected, decompressed("--slice", ",".join(map(str, corner)), archive="t.h5")) < 1e-4
    )
    run("recompress", "t.h5", "--tol", 1e-3, "-o", "r.h5")
    assert "entries" in refusal("decompress", "t.h5", "-o", "all.npy", status=2)
    with pytest.raises(ValueError, match="too large to reconstruct"):
        t.reconstruct()
    with pytest.raises(pintuck.Error, match="htucker"):
        t.to_tucker()

    u = cross(f, (1000,) * 8, pintuck.tucker, tol=1e-8)
    u.save("u.h5")
    assert error_on_others(f, (2 * pintuck.load("u.h5") - u).truncate(tol=1e-6)) < 1e-6
    assert (u * u).mean() == pytest.approx(u.norm() ** 2 / 1e24)


def test_the_stored_estimate_is_read():
    t = pintuck.load(ROOT / "tests/released/fourth/estimated_htucker.h5")
    assert t.error_is_estimate
    assert error(smooth(12, 11, 10), t.reconstruct()) <= t.relative_error <= 1e-3


@pytest.mark.parametrize("method", ["cross", "auto"])
@pytest.mark.parametrize("points", [20, 40, 100])
def test_the_tails_of_a_gauss_hermite_rule_count(method, points):
    z, w = np.polynomial.hermite_e.hermegauss(points)
    t = pintuck.htucker(
        lambda i: np.exp(2 * z[i].sum(1)),
        shape=(points,) * 3,
        tol=1e-8,
        weights=[w] * 3,
        method=method,
    )
    mean, square = (np.average(np.exp(k * z), weights=w) ** 3 for k in (2, 4))
    assert (t.mean(), t.var()) == pytest.approx((mean, square - mean**2), rel=1e-6)


def test_every_start_point_counts():
    def two(i):
        return np.exp(-((i - 8) ** 2).sum(1) / 8) + 0.5 * np.exp(-((i - 24) ** 2).sum(1) / 8)

    steps = np.eye(8, dtype=int)
    t = cross(two, (32,) * 8, tol=1e-4, start_points=[*(8 + steps), *(8 - steps), [24] * 8])
    assert t[(24,) * 8] == pytest.approx(0.5, rel=1e-3)


def test_the_tool_says_why_samples_were_not_enough():
    x = np.zeros((30,) * 4)
    x[3, 4, 5, 6] = 1
    assert "are zero" in refusal(
        "compress", saved(x), "--tol", 1e-3, "--method", "cross", "-o", "a.h5"
    )
    assert os.listdir() == ["x.npy"]


@pytest.mark.parametrize("decompose", [pintuck.tucker, pintuck.htucker])
def test_a_product_of_rank_one_at_a_high_order(decompose):
    def f(i):
        return np.prod(1 + i / 1000, axis=1)

    t = cross(f, (100,) * 32, decompose, tol=1e-6)
    assert error_on_others(lambda i: f(i) ** 2, t * t) < 1e-6
    with pytest.raises(pintuck.Error, match="htucker"):
        cross(f, (32,) * 10, pintuck.tucker, tol=1e-6).var(0)
