"""Weights, holes and scaling, against NumPy on the original data."""

import functools
import os
import pickle

import dask.array
import h5py
import numpy as np
import pytest
from read_archive import read_archive
from tool import ROOT, compress, decompressed, refusal, report, run, saved, smooth

import pintuck

FORMATS = [pintuck.tucker, pintuck.htucker]


def volume(weights, shape):
    lists = [
        np.ones(n) if w is None else w for n, w in zip(shape, weights or [None] * 9, strict=False)
    ]
    return functools.reduce(np.multiply.outer, [np.maximum(w, 0).astype(float) for w in lists])


def norm(x, weights=None):
    return np.sqrt(np.nansum(volume(weights, x.shape) * np.asarray(x, float) ** 2))


def error(x, t):
    return norm(x - t.reconstruct(), t.weights) / norm(x, t.weights)


def field(random, shape):
    waves = sum(
        0.4**j
        * np.cos(
            sum(random.uniform(0, 4) * i / n for i, n in zip(np.indices(shape), shape, strict=True))
            * (1 + j)
            + j
        )
        for j in range(8)
    )
    return 2 + waves + 1e-4 * random.normal(size=shape)


def any_weights(random, shape):
    weights = [10 ** random.uniform(-2, 1, n) if random.random() < 0.6 else None for n in shape]
    weights[random.integers(len(shape))] = None
    k = random.integers(len(shape))
    weights[k] = 10.0 ** random.integers(-6, 7) * np.linspace(0.01, 1, shape[k]) ** 2
    return weights


def with_holes(random, x):
    short = [n if random.random() < 0.6 else 1 for n in x.shape[:-1]]
    holes = random.random((*short, x.shape[-1])) < 0.25
    holes.flat[:2] = True, False
    return np.where(holes, np.nan, x)


def assert_orthonormal(t, rounding):
    for u, w in zip(pickle.loads(pickle.dumps(t)).factors, t.weights, strict=True):
        gram = u.T @ (u if w is None else w[:, None] * u)
        assert abs(gram - np.eye(len(gram))).max() < rounding


@pytest.mark.parametrize("seed", range(24))
def test_the_error_counts_in_the_weights(seed):
    random = np.random.default_rng(seed)
    shape = tuple(random.integers(3, [0, 0, 900, 110, 30][order := 2 + seed % 3], order))
    dtype, tol = [(np.float64, 1e-2), (np.float32, 1e-2), (np.float64, 1e-8)][seed // 3 % 3]
    x = np.asarray(field(random, shape), dtype, order="CF"[seed % 2])[::-1]
    weights = any_weights(random, shape)
    for t in (decompose(x, tol=tol, weights=weights) for decompose in FORMATS):
        assert t.dtype == dtype
        assert all(map(np.array_equal, t.weights, weights))
        assert error(x, t) <= min(tol, 1.01 * t.relative_error + 1e-15)
        assert t.error_is_bound or t.relative_error < 1.02 * error(x, t)
        assert t.norm() == pytest.approx(norm(t.reconstruct(), weights), rel=1e-5)
        assert error(x, t.truncate(tol=0.1)) <= 0.1
    assert_orthonormal(t.to_tucker(), 1e-4 if dtype == np.float32 else 1e-10)


@pytest.mark.parametrize(
    "method", ["auto", "sub-r-hosvd", "r-hosvd", "rhkron", "hosvd", "st-hosvd"]
)
@pytest.mark.parametrize("shape", [(30, 40, 20), (150, 100, 90), (70000, 4, 5)])
def test_every_method_decomposes_the_weighted_tensor(method, shape):
    random = np.random.default_rng(1)
    x, weights = field(random, shape), [10 ** random.uniform(-2, 1, n) for n in shape]
    z = x * np.sqrt(volume(weights, shape))
    ranks = (4, None, 3) if method == "auto" else 3
    t = pintuck.tucker(x, ranks=ranks, weights=weights, method=method)
    plain = pintuck.tucker(z, ranks=ranks, method=method)
    assert error(x, t) == pytest.approx(plain.relative_error, rel=1e-6)
    assert t.relative_error == pytest.approx(plain.relative_error, rel=1e-6)
    np.testing.assert_allclose(t.singular_values()[0], plain.singular_values()[0], 1e-6)
    assert error(x, t.refine(x)) <= error(x, t)
    assert t.project(x).relative_error == pytest.approx(error(x, t), rel=1e-6)


@pytest.mark.parametrize("decompose", FORMATS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("of_the_grid", [np.float32, np.float64])
def test_a_pole_comes_back(decompose, dtype, of_the_grid):
    x = field(np.random.default_rng(2), (20, 37, 24)).astype(dtype)
    weights = [None, np.cos(np.radians(np.linspace(-90, 90, 37, dtype=of_the_grid))), None]
    weights[1][0] = 0
    t = decompose(x, tol=1e-2, weights=weights)
    assert error(x, t) <= 1e-2
    assert abs(t.reconstruct() - x)[:, [0, -1]].max() < 0.5
    assert abs(t[:, 0].reconstruct() - x[:, 0]).max() < 0.5
    wide = decompose(x.astype(float), tol=1e-2, weights=weights)
    assert abs((t - wide).reconstruct()).max() < 0.5
    assert t.mean() == pytest.approx(np.average(x, weights=volume(weights, x.shape)), rel=1e-3)


def statistic(how, x, axes, weights):
    """Of the valid entries, with NaN where there are none."""
    lists = [
        w if k in axes and how != "sum" else None for k, w in enumerate(weights or [None] * x.ndim)
    ]
    w = np.where(np.isnan(x), 0, volume(lists, x.shape))
    total = np.where(
        w.any(axes, keepdims=True), 1 if how == "sum" else w.sum(axes, keepdims=True), np.nan
    )
    mean = np.nansum(w * x, axes, keepdims=True) / total
    return np.nansum(w * (x - mean) ** 2, axes, keepdims=True) / total if how == "var" else mean


def any_operation(random, t):
    """The same for a decomposition and for an array with NaN, and the weights that are left."""
    k = int(random.integers(t.ndim))
    n, weights = t.shape[k], t.weights or [None] * t.ndim

    def but(modes, new=None):
        return [new if j in modes else w for j, w in enumerate(weights)]

    rows = random.integers(0, n, n + 1)
    part = (slice(None),) * k + (slice(n - 1, None, -2),)
    matrix = random.normal(size=(3, n)) * (random.random((3, n)) < 0.3)
    matrix[range(3), random.integers(0, n, 3)] = 1
    axes = tuple(map(int, np.unique(random.integers(0, t.ndim, 2))))
    how = random.choice(["sum", "mean", "var"])

    def times_the_matrix(x):
        y = np.tensordot(matrix, np.nan_to_num(x), (1, k))
        return np.moveaxis(
            np.where(np.tensordot(matrix != 0, np.isnan(x), (1, k)), np.nan, y), 0, k
        )

    def of_mode(change):
        return but([k], None if weights[k] is None else change(weights[k]))

    def flipped(u):
        return u[(slice(None),) * k + (slice(None, None, -1),)].with_weights(u.weights)

    return [
        (lambda u: 3 - 2 * u, lambda x: 3 - 2 * x, weights),
        (lambda u: u.add(flipped(u), 0.5, tol=0.02), lambda x: x + 0.5 * np.flip(x, k), weights),
        (lambda u: u.multiply(flipped(u), tol=0.02), lambda x: x * np.flip(x, k), weights),
        (lambda u: u[part], lambda x: x[part], of_mode(lambda w: w[part[-1]])),
        (lambda u: u[(*part[:k], rows)], lambda x: x.take(rows, k), of_mode(lambda w: w[rows])),
        (lambda u: u.ttm(matrix, k), times_the_matrix, but([k])),
        (
            lambda u: u - u.mean(k, keepdims=True),
            lambda x: x - statistic("mean", x, (k,), weights),
            weights,
        ),
        (
            lambda u: getattr(u, how)(axes, keepdims=True),
            lambda x: statistic(how, x, axes, weights),
            but(axes),
        ),
        (
            lambda u: pintuck.concatenate([u, u[part]], k),
            lambda x: np.concatenate([x, x[part]], k),
            of_mode(lambda w: np.append(w, w[part[-1]])),
        ),
    ][random.integers(9)]


@pytest.mark.parametrize("seed", range(120))
def test_chains_of_operations_keep_weights_masks_and_bounds(seed):
    random = np.random.default_rng(seed)
    shape = tuple(random.integers(3, 9, 3 + seed % 2))
    x = field(random, shape)
    x = with_holes(random, x) if seed % 3 else x
    weights = any_weights(random, shape) if seed % 3 != 1 else None
    scaling = "standard" if seed % 5 == 0 else None
    t = FORMATS[seed // 2 % 2](
        x, tol=0.02, weights=weights, missing=True, scaling=scaling, scale_mode=1
    )
    for step in range(3):
        on_t, on_array, weights = any_operation(random, t)
        exact, x, t = on_array(t.reconstruct(masked=True).filled(np.nan)), on_array(x), on_t(t)
        np.testing.assert_array_equal(np.ma.getmaskarray(t.reconstruct(masked=True)), np.isnan(x))
        assert all(map(np.array_equal, t.weights or [None] * t.ndim, weights))
        assert np.isfinite(t.reconstruct()).all()
        slack = 1e-9 * norm(np.ones(t.shape), weights)
        assert t.relative_error <= 0.02
        assert (
            norm(exact - t.reconstruct(), weights)
            <= 1.01 * t.relative_error * norm(exact, weights) + slack
        )
        if np.isfinite(t.error_from_original):
            assert (
                norm(x - t.reconstruct(), weights)
                <= t.error_from_original * norm(x, weights) + slack
            )
        assert t.norm() == pytest.approx(
            norm(t.reconstruct() + 0 * x, weights), rel=1e-9, abs=slack
        )
        assert t.norm(masked=False) == pytest.approx(
            norm(t.reconstruct(), weights), rel=1e-9, abs=slack
        )
        if step == 0:
            t.save("t.h5")
            t = pintuck.load("t.h5")
        else:
            t = pickle.loads(pickle.dumps(t))


@pytest.fixture
def sea():
    """Four variables of very different size, with land that does not move."""
    x = field(np.random.default_rng(3), (30, 4, 12, 14)) * [[[1e5]], [[1]], [[1e-3]], [[40]]]
    x[:, :, 3:8, 9:] = np.nan
    return x, [None, None, np.linspace(0.05, 1, 12), None]


@pytest.mark.parametrize("decompose", FORMATS)
def test_statistics_count_the_valid_entries(decompose, sea):
    x, weights = sea
    x = x[:, 1]
    t = decompose(x, tol=1e-3, missing=True, weights=weights[1:])
    assert t.mask.strides[0] == 0
    assert t.mean() == pytest.approx(statistic("mean", x, (0, 1, 2), weights[1:]).item(), rel=1e-3)
    assert t.mean(weights=[None, np.ones(12), None]) == pytest.approx(np.nanmean(x), rel=1e-3)
    assert t.mean(masked=False) == pytest.approx(
        statistic("mean", t.reconstruct(), (0, 1, 2), weights[1:]).item()
    )
    assert t[:, 4:6, 10:].mean() is t[:, 4, 10].std() is np.ma.masked
    assert t[:, :3].mask is None
    y = t.reconstruct(masked=True)
    np.testing.assert_allclose(t.std(0, ddof=1).filled(-1), y.std(0, ddof=1).filled(-1), 1e-8)
    assert t.with_weights(None).var(ddof=1) == pytest.approx(y.var(ddof=1))
    other = decompose(np.where(x > 2.5, np.nan, x), tol=1e-3, missing=True, weights=weights[1:])
    products = y * other.reconstruct(masked=True) * volume(weights[1:], x.shape)
    assert t.inner(other) == pytest.approx(products.sum())
    assert (t - t.mean(0)).mask.strides[0] == 0
    assert t.entries([[2, 4, 10]]) == pytest.approx(t.reconstruct()[2, 4, 10])


def test_arrays_that_were_handed_out_keep_their_domain(sea):
    x, weights = sea
    t = pintuck.tucker(x[:, 1], ranks=(5, None, 5), missing=True, weights=weights[1:])
    before = t.reconstruct(), t.norm(), t.mean()
    core, factors = t
    np.testing.assert_allclose(np.einsum("abc,ia,jb,kc", core, *factors, optimize=True), before[0])
    np.testing.assert_allclose(t.reconstruct(), before[0])
    assert (t.norm(), t.mean()) == pytest.approx(before[1:])
    assert t != t.with_weights(None)


def scaled_error(x, y, weights, units):
    return norm((x - y) / units, weights) / norm(x / units, weights)


@pytest.mark.parametrize("form", ["tucker", "htucker"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_tool_and_python_share_their_archives(form, dtype, sea):
    x, weights = sea[0].astype(dtype), sea[1]
    units = np.nanmax(abs(x), (0, 2, 3), keepdims=True)
    options = ["--weights", f"2:{saved(weights[2], 'w.npy')}", "--scale", "max", "--scale-mode", 1]
    told = compress(saved(x), "--tol", 1e-2, "--format", form, *options)
    y = decompressed()
    assert told["weighted_modes"] == [2]
    assert told["relative_error"] == pytest.approx(scaled_error(x, y, weights, units), rel=0.01)
    assert report("verify", "a.h5", "x.npy")["relative_error"] == pytest.approx(
        told["relative_error"], rel=0.01
    )
    with h5py.File("a.h5") as file:
        assert (file["mask"].shape, file.attrs["pintuck_format_version"]) == ((1, 1, 12, 14), 3)
    np.testing.assert_allclose(pintuck.open("a.h5")[5:1:-2, 2, ::3], y[5:1:-2, 2, ::3], 1e-6)

    np.testing.assert_allclose(read_archive("a.h5"), y, 1e-6)
    t = pintuck.load("a.h5")
    np.testing.assert_allclose(
        t.reconstruct(masked=True).filled(np.nan) / units, y / units, atol=1e-5
    )
    assert t.relative_error == pytest.approx(told["relative_error"], rel=0.01)
    assert error(x, t) <= t.error_from_original < 0.05
    for tol in (None, 0.1):
        t.save("b.h5", True, tol=tol)
        run("verify", "b.h5", saved(x.astype(float)))
    run("recompress", "a.h5", "--tol", 0.05, "-o", "c.h5")
    assert scaled_error(x, decompressed(archive="c.h5"), weights, units) <= 0.05
    assert "weights" in refusal("recompress", "a.h5", "--tol", 0.05, "-o", "c.ptk", status=2)


@pytest.mark.parametrize("decompose", FORMATS)
def test_scales_may_be_given(decompose, sea):
    x, weights = np.nan_to_num(sea[0][..., :9]), sea[1]
    units = np.array([1e5, 1, 1e-3, 40])
    t = decompose(x, tol=1e-2, scaling=units, scale_mode=1, weights=weights)
    found = scaled_error(x, t.reconstruct(), weights, units[:, None, None])
    assert found == pytest.approx(t.relative_error, rel=0.01)
    assert found <= 1e-2


def test_floats_keep_a_scaled_tolerance_beside_a_large_mean():
    x = (300 + field(np.random.default_rng(4), (3, 40, 50))).astype(np.float32)
    t = pintuck.tucker(x, tol=2e-3, scaling="standard")
    deviation = x.astype(float).std((1, 2), keepdims=True)
    assert t.dtype == np.float32
    assert np.sqrt(np.mean(((x - t.reconstruct()) / deviation) ** 2)) <= 2e-3


@pytest.mark.parametrize("mean", [300, 2000, 1e4, 3e6])
@pytest.mark.parametrize("tol", [2e-3, 1e-3, 3e-4, 1e-4, 5e-5])
def test_a_scaled_error_counts_the_rounding_of_a_float_expansion(mean, tol):
    g = np.linspace(0, 1, 40)
    x = (mean + np.sin(5 * g[:6, None, None] + 7 * g[:, None] * g + 3 * g)).astype(np.float32)
    t = pintuck.tucker(x, tol=tol, scaling="standard")
    deviation = x.astype(float).std((1, 2), keepdims=True)
    assert t.dtype == np.float32
    found = np.sqrt(np.mean(((x - t.reconstruct()) / deviation) ** 2))
    assert found <= min(tol, 1.02 * t.relative_error)


@pytest.mark.parametrize("decompose", FORMATS)
@pytest.mark.parametrize("size", [1e-200, 1e-6, 1e6])
def test_a_scaled_slice_of_holes_is_filled_in_the_datas_units(decompose, size):
    x = smooth(12, 20, 20)
    x[3] = np.nan
    t = decompose(size * x, tol=1e-4, missing=True, scaling="max")
    assert abs(t.reconstruct()[3]).max() / size < 3 * np.nanmax(abs(x))
    assert t.norm() / size == pytest.approx(np.sqrt(np.nansum(x**2)), rel=1e-3)
    assert t.truncate(tol=1e-2).relative_error <= 1e-2


@pytest.mark.parametrize("decompose", FORMATS)
@pytest.mark.parametrize("constant", [0, 0.1])
def test_a_constant_slice_with_holes_stays_as_small_as_the_data(decompose, constant):
    x = smooth(12, 20, 20)
    x[3] = constant
    x[np.random.default_rng(0).random(x.shape) < 0.3] = np.nan
    y = decompose(1e-20 * x, tol=1e-2, missing=True, scaling="standard").reconstruct()
    assert abs(1e20 * y[3] - constant).max() < 0.01


def test_a_variable_that_starts_at_zero_does_not_outweigh_the_others_in_a_history():
    x = np.random.default_rng(0).random((6, 3, 8, 9)) * np.array([1, 1e-8, 1])[:, None, None]
    x[0, 2] = 0
    history = pintuck.IncrementalTucker(tol=1e-2, scaling="max")
    for step in x:
        history.append(step)
    y = history.result().reconstruct()
    for k in range(3):
        assert np.linalg.norm((y - x)[:, k]) < 0.02 * np.linalg.norm(x[:, k])


def test_a_huge_constant_slice_leaves_a_scaled_tolerance_in_reach():
    x = 1e150 * (5 + np.random.default_rng(0).normal(size=(3, 30)))
    x[1:, 7] = np.nan
    t = pintuck.tucker(x, tol=0.9, missing=True, scaling="standard", scale_mode=1)
    assert t.reconstruct()[0, 7] == x[0, 7]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("per_step", [False, True])
@pytest.mark.parametrize("scaling", [None, "max", [1e5, 1, 1e-3, 40]])
def test_a_history_takes_weights_a_mask_and_scales(dtype, per_step, scaling, sea):
    x, weights = sea[0].astype(dtype), sea[1]
    units = {"NoneType": 1, "str": np.nanmax(abs(x[0]), (1, 2)), "list": scaling}[
        type(scaling).__name__
    ]
    units = np.reshape(units, (-1, 1, 1))
    history = pintuck.IncrementalTucker(
        tol=1e-2, per_step=per_step, weights=weights[per_step:], missing=True, scaling=scaling
    )
    with pytest.raises(ValueError, match="no valid entry"):
        history.append(np.nan * x[0])
    for step in x:
        history.append(np.ma.masked_invalid(step))
        history = pickle.loads(pickle.dumps(history))
    with pytest.raises(ValueError, match=r"\(0, 3, 9\) is not missing"):
        history.append(np.nan_to_num(x[0]))
    t = history.result()
    np.testing.assert_array_equal(t.mask, np.isnan(x))
    assert 3e-3 < scaled_error(x, t.reconstruct(), weights, units) <= t.relative_error <= 1e-2
    assert error(x, t) <= t.error_from_original
    for step, found in zip(x, t.reconstruct(), strict=True) if per_step else []:
        assert scaled_error(step, found, weights[1:], units) <= 1e-2


def test_bad_weights_are_refused():
    x = smooth(5, 6, 7)
    for weights, cause in [
        ([None, np.ones(6)], "2 lists of weights for 3 modes"),
        ([None, np.ones(5), None], "mode 1 needs 6 weights, got 5"),
        ([[1, 1, -0.1, 1, 1], None, None], "weight 2 of mode 0 is -0.1"),
        ([[1, 1, np.nan, 1, 1], None, None], "finite"),
        ([np.zeros(5), None, None], "all zero"),
        ([np.ones((5, 1)), None, None], "one list of numbers"),
    ]:
        with pytest.raises(ValueError, match=cause):
            pintuck.tucker(x, tol=0.1, weights=weights)
    t, u = (pintuck.tucker(x, tol=0.1, weights=w) for w in ([None, np.arange(1, 7), None], None))
    for operation in (t.add, t.multiply, t.inner, lambda v: pintuck.concatenate([t, v], 1)):
        with pytest.raises(ValueError, match="different weights in mode 1"):
            operation(u)
    saved(x), saved(np.ones(6), "w.npy")
    for given, output, cause in [
        ("0:w.npy", "a.h5", "mode 0 needs a list of 5"),
        ("w.npy", "a.h5", "MODE:FILE.npy"),
        ("1:w.npy", "a.ptk", "counts all entries alike"),
    ]:
        assert cause in refusal(
            "compress", "x.npy", "--tol", 0.1, "--weights", given, "-o", output, status=2
        )
    assert sorted(os.listdir()) == ["w.npy", "x.npy"]


def test_the_stored_weights_and_mask_are_read():
    t = pintuck.load(ROOT / "tests/released/fourth/weighted_tucker.h5")
    x = smooth(12, 11, 10)
    x[:, 2:4, 7:] = np.nan
    np.testing.assert_array_equal(t.mask, np.isnan(x))
    np.testing.assert_array_equal(t.weights[1], np.arange(11.0))
    assert error(x, t) == pytest.approx(t.relative_error, rel=0.01)


def test_no_way_in_loses_a_mask():
    x = smooth(6, 7, 8)
    x[:, 2, 3:] = np.nan
    masked = np.ma.masked_equal(np.nan_to_num(x, nan=-1e34), -1e34)
    t = pintuck.tucker(x, tol=1e-3, missing=True)
    for given in (dask.array.from_array(masked, 3, asarray=False), list(masked), t):
        np.testing.assert_array_equal(
            pintuck.tucker(given, tol=0.1, missing=True).mask, np.isnan(x)
        )
        np.testing.assert_array_equal(
            np.isnan(pintuck.decode(pintuck.encode(given, rmse=1))), np.isnan(x)
        )
    for dtypes in (["f4", "f8"], ["f2"]):
        marked = functools.reduce(np.ndarray.astype, dtypes, np.nan_to_num(x, nan=-999.9))
        np.testing.assert_array_equal(
            pintuck.tucker(marked, tol=0.1, missing=-999.9).mask, np.isnan(x)
        )
    assert (np.average(t), np.nanmean(t)) == pytest.approx([np.nanmean(x)] * 2, rel=1e-3)
    with pytest.raises(ValueError, match="missing=True"):
        pintuck.tucker(masked, tol=0.1)


def test_a_single_row_has_an_anomaly():
    row = pintuck.tucker(smooth(6, 7, 8), tol=0.01, weights=[None, np.arange(7), None])[:, 3:4]
    assert (row - row.mean(1, keepdims=True)).norm() < 1e-14
