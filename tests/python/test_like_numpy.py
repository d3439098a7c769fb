"""Indexing, broadcasting and NumPy's functions, against the same on the expanded array."""

import copy
import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest
from tool import error, smooth

import pintuck

X = smooth(9, 8, 3, 7) + np.random.default_rng(0).normal(size=(9, 8, 3, 7)) * 1e-3


@pytest.fixture(params=["tucker", "with whole modes", "htucker"])
def t(request):
    if request.param == "htucker":
        return pintuck.htucker(X, ranks=3, tree="((2,0),(1,3))")
    return pintuck.tucker(
        X, ranks=(3, 4, 2, 3) if request.param == "tucker" else (None, 2, None, 3)
    )


def any_index(random):
    spread = [(4,), (2, 3), (0,)][random.choice(3, p=[0.65, 0.3, 0.05])]
    parts = []
    for n in X.shape:
        kinds = [
            int(random.integers(-n, n)),
            slice(None),
            slice(1, None, 2),
            random.integers(-n, n, spread),
            random.integers(0, n, 1).tolist(),
        ]
        parts.append(kinds[random.integers(len(kinds))])
    first, length = random.integers(0, 5), random.integers(0, 2)
    if random.random() < 0.5:
        parts[first : first + length] = [...]
    return tuple(parts)


def test_any_index_means_what_it_does_in_numpy(t):
    random, y = np.random.default_rng(1), t.reconstruct()
    masks = [
        y > 0.1,
        y[:, :, 0, 0] > 0.1,
        (..., np.arange(7) % 2 == 0),
        [1, 5],
        np.ix_([1], [2, 0]),
    ]
    for index in [*masks, *(any_index(random) for _ in range(400))]:
        found = np.asarray(t[index])
        assert found.shape == y[index].shape, index
        np.testing.assert_allclose(found, y[index], atol=1e-14, err_msg=str(index))
    part = t[:, [7, 7, 7, 0] * 3]
    assert type(part) is type(t)
    assert error(X[:, [7, 7, 7, 0] * 3], part.reconstruct()) <= part.error_from_original
    for index in ([9], [-10], [0.5], [True, False], ([0],) * 5, True, None, ([1, 2], [1, 2, 3])):
        with pytest.raises(IndexError):
            t[index]


def test_entries(t):
    points = np.random.default_rng(2).integers(-3, 3, (5, 3000, 4), np.int8)
    expected = t.reconstruct()[tuple(np.moveaxis(points, -1, 0))]
    np.testing.assert_allclose(t.entries(points), expected, atol=1e-15)
    assert t.entries(np.empty((0, 4))).shape == (0,)
    with pytest.raises(ValueError, match="4 indices"):
        t.entries([[1, 2, 3]])


@pytest.mark.parametrize(
    "formula",
    [
        lambda a: a - a.mean(0),
        lambda a: a.mean((0, 1, 2)) - a,
        lambda a: a.sum((0, 1)) * a,
        lambda a: a[:, :1] + a[:1, :, :, :1],
        lambda a: a**2,
        lambda a: a**3.0 + a**0,
        lambda a: np.mean(a, axis=(1, 3), keepdims=True),
        lambda a: np.var(a, 0, ddof=1),
    ],
)
def test_formulas(t, formula):
    found = formula(t)
    assert not isinstance(found, np.ndarray)
    assert error(formula(t.reconstruct()), found.reconstruct()) < 1e-12
    assert error(formula(X), found.reconstruct()) <= found.error_from_original


def test_numpys_functions_on_a_tensor_too_large_to_expand():
    n = 3000
    ramp = np.arange(n, dtype=float)
    t = pintuck.Tucker(np.ones((1,) * 5), [ramp[:, None], *[np.ones((n, 1))] * 4])
    for function in (np.mean, np.var, np.std):
        assert function(t) == pytest.approx(function(ramp))
    assert np.sum(t) == pytest.approx(ramp.sum() * n**4)
    assert np.linalg.norm(t) ** 2 == pytest.approx(np.vdot(t, t)) == ramp @ ramp * n**4
    assert (np.shape(t), np.size(t)) == ((n,) * 5, n**5)


def test_other_functions_expand_and_bad_operands_are_refused(t):
    y = t.reconstruct()
    assert np.max(t) == y.max()
    np.testing.assert_array_equal(np.concatenate([t, y]), np.concatenate([y, y]))
    assert np.mean(t, dtype="f4").dtype == "f4"
    for call, cause in [
        (lambda: t + t[1:], "broadcast"),
        (lambda: t.inner(t[:1]), "differ"),
        (lambda: t**0.5, "whole powers"),
        (lambda: np.mean(t, out=y), "out="),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            call()


def test_arrays_become_the_users_own_when_asked_for(t):
    y, twice = t.reconstruct(), 2 * t
    others = [copy.copy(t), copy.deepcopy(t), pickle.loads(pickle.dumps(t))]
    arrays = t.nodes if isinstance(t, pintuck.HTucker) else [t.core, *t.factors]
    for array in arrays[:2]:
        array *= 3
    assert error(9 * y, t.reconstruct()) < 1e-14
    assert t.norm() == pytest.approx(9 * np.linalg.norm(y))
    assert error(9 * y, pickle.loads(pickle.dumps(t)).reconstruct()) < 1e-14
    assert error(2 * y, twice.reconstruct()) < 1e-14
    for other in others:
        assert other.relative_error == t.relative_error
        assert error(y, dataclasses.replace(other).reconstruct()) < 1e-14


LONG = """
import pickle, resource, numpy as np, pintuck
x = np.random.default_rng(0).normal(size=(30000, 1, 1)) * np.cos(np.indices((12, 12)).sum(0))
t = pintuck.tucker(x, ranks=(None, 2, 2))
assert t.core.shape == t.ranks == (30000, 2, 2) and "30000" in repr(t)
assert np.allclose(t.var((1, 2)).reconstruct(), x.var((1, 2)))
assert np.allclose(pickle.loads(pickle.dumps(t * t - t.mean(0))).reconstruct(), x * x - x.mean(0))
assert np.allclose((t * pintuck.tucker(x, tol=1e-9))[::7].reconstruct(), (x * x)[::7])
assert t == pickle.loads(pickle.dumps(t)) != 2 * t
scaled = pintuck.tucker(x, tol=1e-9, scaling="standard")
assert np.allclose(scaled.reconstruct(), x)
t.save("t.h5")
pintuck.load("t.h5").truncate(tol=0.1).save("u.h5", tol=0.2)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def test_a_long_mode_gets_no_square_matrix():
    assert int(subprocess.check_output([sys.executable, "-c", LONG])) < 1_500_000


class Foreign:
    """An array that speaks only DLPack."""

    def __init__(self, array, device=(1, 0)):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, lambda: device


def test_dlpack():
    assert error(X, pintuck.tucker(Foreign(X), tol=1e-2).reconstruct()) <= 1e-2
    assert pintuck.encode(Foreign(X), tol=1e-2) == pintuck.encode(X, tol=1e-2)
    for call in (pintuck.tucker, pintuck.encode):
        with pytest.raises(TypeError, match="CUDA device 1"):
            call(Foreign(X, (2, 1)), tol=1e-2)


def test_large_floats_can_be_standardised():
    x = (X * 1e25).astype("f4")
    assert error(x, pintuck.tucker(x, tol=1e-3, scaling="standard").reconstruct()) < 2e-3
