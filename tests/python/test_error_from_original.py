"""The bound is never below the truth, after any chain of operations."""

import os

import numpy as np
import pytest

import pintuck

DRAWS = int(os.environ.get("PINTUCK_DRAWS", 900)) // 3


def relative(x, y):
    x, y = np.asarray(x, np.longdouble), np.asarray(y, np.longdouble)
    off = np.nansum((y - x) ** 2)
    with np.errstate(divide="ignore"):
        return float(np.sqrt(off / np.nansum(x**2))) if off else 0.0


def field(random, shape, dtype):
    """Low rank, with noise that may lie at the rounding level of the values or of their squares."""
    x = sum(np.sin(i * random.uniform(0.1, 0.6) + random.random()) for i in np.indices(shape))
    epsilon = np.finfo(dtype).eps
    noise = random.choice([epsilon, epsilon**0.5, epsilon**0.5 / 3, 1e-3, 0.1])
    return (random.choice([0, 1]) * x + 1 + noise * random.standard_normal(shape)).astype(dtype)


def decomposed(random, x, **options):
    make = random.choice([pintuck.tucker, pintuck.htucker])
    kind = random.integers(3)
    if kind == 0 and not options:
        return pintuck.Tucker(x, [np.eye(n, dtype=x.dtype) for n in x.shape])
    return make(x, **{"ranks": 3} if kind == 1 else {"tol": random.choice([1e-4, 0.03])}, **options)


def step(random, t, x):
    """One operation on the decomposition, and the same on the data."""
    kind, mode = random.integers(9), random.integers(t.ndim)
    rounding = [{}, {"tol": 0.05}, {"ranks": 2}][random.integers(3)]
    if kind < 2:
        y = field(random, x.shape, t.dtype)
        u = decomposed(random, y)
        return (
            (t.add(u, -0.5, **rounding), x - y / 2) if kind else (t.multiply(u, **rounding), x * y)
        )
    if kind == 2:
        factor = float(random.choice([-3, 1e-2, 1e3]))
        return t * factor, x * factor
    if kind == 3:
        matrix = random.standard_normal((4, x.shape[mode])).astype(t.dtype)
        return t.ttm(matrix, mode), np.moveaxis(np.tensordot(matrix, x, (1, mode)), 0, mode)
    if kind == 4:
        part = (slice(None),) * mode + (slice(None, None, -2),)
        return t[part], x[part]
    if kind == 5:
        how = random.choice(["sum", "mean", "var"])
        return getattr(t, how)(mode, keepdims=True), getattr(x, how)(mode, keepdims=True)
    if kind == 6:
        return t.to_tucker() if isinstance(t, pintuck.HTucker) else t.to_htucker(), x
    return t.truncate(**{"tol": max(0.1, 2 * t.relative_error)} if kind == 7 else {"ranks": 2}), x


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_over_chains_of_operations(dtype):
    checks = 0
    for seed in range(DRAWS):
        random = np.random.default_rng(seed)
        x = field(random, random.integers(4, 9, random.integers(2, 5)), dtype)
        t, x = decomposed(random, x), x.astype(np.longdouble)
        for _ in range(4):
            assert (
                t.error_from_original
                >= relative(x, t.reconstruct()) * (1 - 1e-6) - 4 * np.finfo(t.dtype).eps
            ), seed
            checks += t.error_from_original < 1
            if t.relative_error > 0.4 or not 1e-9 < abs(x).max() < 1e9:
                break
            t, x = step(random, t, x)
    assert checks > 2 * DRAWS


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_with_scaling_and_holes(dtype):
    for seed in range(DRAWS // 3):
        random = np.random.default_rng(seed)
        x = field(random, (7, 9, 8), dtype)
        x *= np.logspace(0, -random.choice([0, 3, 12]), len(x), dtype=dtype)[:, None, None]
        options = {"scaling": random.choice([None, "max", "minmax", "standard"])}
        if random.random() < 0.5:
            x[random.random(x.shape) < 0.4] = np.nan
            options["missing"] = True
        t = pintuck.tucker(x, tol=random.choice([1e-3, 0.03]), **options)
        results = [(t, x), (-2 * t, -2 * x)]
        for result, truth in results + [(u.truncate(ranks=2), y) for u, y in results]:
            assert result.error_from_original >= relative(truth, result.reconstruct()) * (
                1 - 1e-6
            ), seed


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_loss_that_a_gram_matrix_cannot_see(dtype):
    for seed in range(DRAWS // 3):
        random = np.random.default_rng(seed)
        noise = np.finfo(dtype).eps ** 0.5 * random.uniform(0.1, 3)
        x = (1 + noise * random.standard_normal((6, 7))).astype(dtype)
        t = pintuck.Tucker(x, [np.eye(n, dtype=dtype) for n in x.shape]).truncate(tol=0.1)
        assert t.error_from_original >= relative(x, t.reconstruct()), seed


def test_a_truncation_after_a_change_of_format():
    for seed in range(DRAWS // 3):
        x = np.random.default_rng(seed).standard_normal((4, 5, 4, 6))
        t = pintuck.htucker(x, ranks=4).to_tucker().truncate(ranks=3)
        assert t.error_from_original >= relative(x, t.reconstruct()), seed
