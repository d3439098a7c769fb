"""Computing with decompositions, against the dense result, pyttb and TensorLy."""

import pickle

import numpy as np
import pytest
import pyttb
import tensorly
from tool import error, report, smooth

import pintuck


def pair(seed, form):
    random = np.random.default_rng(seed)
    shape = random.integers(2, 9, random.integers(2, 5))
    x, y = (smooth(*shape) + 1e-3 * random.normal(size=shape) for _ in range(2))
    return random, x, form(x, tol=0.05), form(y**2, ranks=2)


def same(t, dense):
    np.testing.assert_allclose(t, dense, 0, 1e-11, strict=True)


@pytest.mark.parametrize("form", [pintuck.tucker, pintuck.htucker])
@pytest.mark.parametrize("seed", range(8))
def test_every_operation_gives_the_dense_result(seed, form):
    random, x, t, u = pair(seed, form)
    a, b = t.reconstruct(), np.asarray(u)
    for compute in [
        lambda t, u: t - np.float64(2) * u / 4,
        lambda t, u: 1 - t * u + 0.5,
        lambda t, u: -t[1, ::-2],
        lambda t, u: t[..., 1:],
        lambda t, u: t[(1,) * (t.ndim - 1)],
        lambda t, u: t[(-1,) * t.ndim],
        lambda t, u: t[2:2],
        lambda t, u: t.mean(axis=0),
        lambda t, u: t.sum((0, -1), keepdims=True),
        lambda t, u: t.var(),
        lambda t, u: t.var(-1),
        lambda t, u: (t - t.mean()).var(axis=(0, 1)),
    ]:
        same(compute(t, u), compute(a, b))
    weights, matrix = random.uniform(size=len(a)), random.normal(size=(3, a.shape[1]))
    same(t.mean(0, weights=weights), np.average(a, 0, weights))
    same(t.ttm(matrix, 1), np.moveaxis(np.tensordot(matrix, a, (1, 1)), 0, 1))
    same(
        [t.norm(), t.inner(u), t.inner(u.to_tucker())],
        np.array([np.vdot(a, a) ** 0.5, *[np.vdot(a, b)] * 2]),
    )
    same(t.to_tucker().to_htucker(tree="linear"), a)
    assert error(a * b, t.multiply(u, tol=0.01)) <= 0.01
    assert (
        error(x.mean(0), t.mean(0, keepdims=True).reconstruct()[0]) <= t.mean(0).error_from_original
    )


def test_results_agree_with_pyttb_and_tensorly_and_come_back_from_them():
    random, x, t, u = pair(3, pintuck.tucker)
    ours, other, matrix = t.to_pyttb(), u.to_pyttb(), random.normal(size=(4, x.shape[0]))
    same([t.norm(), t.inner(u)], np.array([ours.norm(), ours.innerprod(other)]))
    same(t.ttm(matrix, 0), ours.ttm(matrix, 0).full().data)
    theirs = tensorly.tucker_tensor.tucker_mode_dot(t.to_tensorly(), matrix, 0, copy=True)
    same(t.ttm(matrix, 0), pintuck.Tucker(*theirs).reconstruct())
    same(pintuck.Tucker.from_tensorly(theirs).norm(), tensorly.norm(theirs.to_tensor()))
    x = smooth(20, 17, 15)
    peer = pintuck.Tucker.from_pyttb(pyttb.hosvd(pyttb.tensor(x), 1e-4, verbosity=0))
    assert error(x, peer) <= 1e-4
    assert np.abs(np.subtract(pintuck.tucker(x, tol=1e-4).ranks, peer.ranks)).max() <= 1
    same(
        peer.singular_values()[0],
        np.linalg.svd(peer.reconstruct().reshape(20, -1))[1][: peer.ranks[0]],
    )


@pytest.mark.parametrize("form", [pintuck.tucker, pintuck.htucker])
def test_it_is_saved_pickled_truncated_and_shown_in_a_line(form):
    x = smooth(20, 17, 15)
    t = form(x.astype("f4"), tol=1e-3)
    (t - 2 * t).truncate(tol=1e-2).save("d.h5")
    assert error(-x, pintuck.load("d.h5")) <= 0.012
    assert report("info", "d.h5")["dtype"] == "float32"
    copy = pickle.loads(pickle.dumps(t))
    assert error(x, copy.truncate(tol=0.02)) <= 0.02
    assert copy.truncate(tol=0.02).relative_error == t.truncate(tol=0.02).relative_error
    with pytest.raises(pintuck.Error, match="cannot be met"):
        copy.truncate(tol=t.relative_error / 2)
    assert repr(t).startswith(f"<pintuck.{type(t).__name__} 20x17x15 float32, ranks (")
    assert len(repr(t)) < 100
    assert [len(values) for values in t.singular_values()] == list(t.ranks)


def test_the_options_of_the_library_are_there():
    x = smooth(30, 25, 20)
    assert pintuck.tucker(x, ranks=(3, None, 4), hooi=1, samples=6).ranks == (3, 25, 4)
    assert pintuck.tucker(x, tol=0.01, max_ranks=5, sample_counts=200).ranks <= (5, 5, 5)
    t = pintuck.tucker(x, ranks=12, measure_error=True)
    assert t.relative_error == pytest.approx(error(x, t), 0.02)
    rough = pintuck.tucker(x, ranks=2, method="sub-r-hosvd", samples=0.2)
    assert error(x, rough.refine(x, 2)) < error(x, rough)

    holed = np.where(np.indices(x.shape).sum(0) % 7 == 3, -999, x)
    for form in [pintuck.tucker, pintuck.htucker]:
        filled = form(holed, tol=1e-3, missing=-999).reconstruct()
        assert error(x[holed > 0], filled[holed > 0]) <= 1e-3
        units = 10.0 ** np.linspace(-9, 10 if form is pintuck.tucker else -3, 20)
        for kind in ["max", "standard"]:
            scaled = form(x * units, tol=1e-4, scaling=kind, scale_mode=2)
            assert error(x, scaled.reconstruct() / units) <= 1e-3
    with pytest.raises(ValueError, match="differ too much"):
        pintuck.htucker(x * units**4, tol=1e-4, scaling="max", scale_mode=2)


def test_a_bad_argument_names_its_cause():
    x = smooth(6, 5, 4)
    t = pintuck.tucker(x, ranks=2)
    for call, cause in [
        (lambda: pintuck.tucker(x, ranks=2.5), "whole number"),
        (lambda: pintuck.tucker(x, ranks=2, seed=-1), "seed must lie"),
        (lambda: pintuck.tucker(x, tol="a"), "tol must be a real number"),
        (lambda: pintuck.tucker(x, ranks=2, sweeps=1), "sweeps= is no option"),
        (lambda: pintuck.htucker(x, ranks=2, tree=3), "a tree is text"),
        (lambda: pintuck.Tucker(x, t.factors), "needs a matrix"),
        (lambda: pintuck.HTucker("(0,1)", [x, x, x]), "needs a matrix for each leaf"),
        (lambda: t + t[1:], "differ"),
        (lambda: t + x, "must be a decomposition"),
        (lambda: t[7], "outside mode 0"),
        (lambda: t[[1, 6]], "outside mode 0"),
        (lambda: t.mean(3), "an axis must lie"),
        (lambda: t.ttm(np.ones((2, 3)), 0), "6 columns"),
    ]:
        with pytest.raises((TypeError, ValueError, IndexError), match=cause):
            call()
