"""The algebra of the third release. Add to these tests, but change none of them."""

import numpy as np
import pytest
from tool import error

import pintuck

X = np.cos(0.1 * np.tensordot([3, 2, 1], np.indices((12, 10, 8)), 1))


@pytest.fixture(params=[pintuck.tucker, pintuck.htucker])
def t(request):
    return request.param(X, ranks=2)


def test_arithmetic(t):
    for result, expected in [
        (t + t, 2 * X),
        (1 - t, 1 - X),
        (-t / 4 + 2, 2 - X / 4),
        (3 * t - t, 2 * X),
        (t * t, X * X),
        (t.add(other=t, weight=0.5, tol=1e-9), 1.5 * X),
        (t.multiply(other=t, ranks=3), X * X),
        (t.ttm(matrix=np.ones((3, 10)), mode=1), np.stack([X.sum(1)] * 3, 1)),
    ]:
        assert type(result) is type(t)
        assert error(expected, np.asarray(result)) < 1e-9
        assert result.error_from_original < 1e-3
    assert t.norm() == pytest.approx(np.linalg.norm(X))
    assert t.inner(other=2 * t) == pytest.approx(2 * (X**2).sum())


def test_parts_and_statistics(t):
    weights = np.arange(1.0, 9)
    for result, expected in [
        (t[1:7:2, 4, ::-1], X[1:7:2, 4, ::-1]),
        (t[5, 4, 3], X[5, 4, 3]),
        (t.sum(axis=0, keepdims=True), X.sum(0, keepdims=True)),
        (t.mean(axis=2, weights=weights), np.average(X, 2, weights)),
        (t.var(axis=(0, 1)), X.var((0, 1))),
        (t.mean(), X.mean()),
    ]:
        np.testing.assert_allclose(np.asarray(result), expected, atol=1e-9)


def test_ranks_and_files(t):
    assert (t.shape, t.ndim, t.dtype) == (X.shape, 3, np.float64)
    assert set(t.truncate(ranks=1).ranks) == {1}
    assert (t + t).truncate(tol=1e-3, max_ranks=3).ranks == t.ranks
    t.save(path="t.h5", overwrite=True)
    assert error(X, pintuck.load(path="t.h5").reconstruct()) < 1e-9


def test_from_one_format_to_another():
    flat = pintuck.tucker(X, ranks=2)
    leading = np.linalg.svd(X.reshape(12, -1), compute_uv=False)[:2]
    np.testing.assert_allclose(flat.singular_values()[0], leading)
    for result in [
        pintuck.Tucker(*flat),
        flat.refine(x=X, sweeps=1),
        flat.to_htucker(tol=1e-3, tree="linear").to_tucker(),
        pintuck.Tucker.from_tensorly(flat.to_tensorly()),
        pintuck.Tucker.from_pyttb(flat.to_pyttb()),
    ]:
        assert error(X, result.reconstruct()) < 1e-9
