"""Histories, and their relatives, against NumPy on the steps themselves."""

import copy
import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
from tool import ROOT, error

import pintuck


def wave(steps=40, shape=(24, 20)):
    t, i, j = np.indices((steps, *shape)) / np.reshape([40, *shape], (3, 1, 1, 1))
    return 1 / (1.3 + np.sin(3 * i + 2 * j + 2 * t + t * i))


def history_of(x, **options):
    history = pintuck.IncrementalTucker(**options)
    for step in x:
        history.append(step)
    return history


def scaled(sizes, x=None):
    return (wave(len(sizes)) if x is None else x) * np.reshape(sizes, (-1, 1, 1))


def with_a_new_feature():
    x = wave()
    x[25:, 3, 4] += 50
    return x


RUNS = {
    "zeros first": scaled([0, 0, 0, 0, 0] + [1] * 20),
    "zeros between": scaled([1, 0, 1, 1, 0, 0] * 4),
    "growth": scaled(np.logspace(-15, 15, 40)),
    "decay": scaled(np.logspace(15, -15, 40)),
    "jumps": scaled(10.0 ** np.random.default_rng(1).integers(-12, 12, 40)),
    "a new feature": with_a_new_feature(),
    "repeats": np.repeat(wave(8), 5, 0),
    "repeats that decay": scaled(np.repeat([1, 1e-20], 12), np.repeat(wave(2), 12, 0)),
    "noise": np.random.default_rng(0).normal(size=(30, 7, 6)),
    "one step": wave(1),
}


def check(x, t, tol, per_step):
    y = t.reconstruct()
    assert (t.tolerance_met, t.error_is_bound, t.dtype) == (True, True, x.dtype)
    assert error(x, y) <= t.relative_error <= tol
    for u in t.factors:
        assert abs(u.T @ u - np.eye(u.shape[1])).max() < 300 * np.finfo(x.dtype).eps
    for step, found in zip(x, y, strict=True) if per_step else []:
        assert error(step, found) <= t.relative_error if step.any() else not found.any()


@pytest.mark.parametrize("per_step", [False, True])
@pytest.mark.parametrize("name", RUNS)
def test_it_survives_what_simulations_do(name, per_step):
    for dtype, tol in [("f8", 0.3), ("f8", 1e-3), ("f8", 1e-7), ("f8", 1e-10), ("f4", 1e-5)]:
        x = RUNS[name].astype(dtype)
        check(x, history_of(x, tol=tol, per_step=per_step).result(), tol, per_step)


@pytest.mark.parametrize("per_step", [False, True])
@pytest.mark.parametrize("powers", [(-290, -250), (300, 200), (-140, 140), (140, -140)])
def test_squares_may_leave_the_range_of_a_double(powers, per_step):
    x = scaled(np.logspace(*powers, 20))
    check(x, history_of(x, tol=1e-4, per_step=per_step).result(), 1e-4, per_step)


def test_a_decay_may_end_in_subnormal_numbers():
    x = scaled(np.logspace(0, -330, 60))
    check(x, history_of(x, tol=1e-4).result(), 1e-4, False)
    with pytest.warns(UserWarning, match="not assured"):
        assert not history_of(x, tol=1e-4, per_step=True).result().tolerance_met


@pytest.mark.parametrize(("dtype", "decades"), [("f4", 15), ("f4", -20), ("f8", 60)])
def test_slices_keep_the_small_steps(dtype, decades):
    x = scaled(np.logspace(0, decades, 40), np.repeat(wave(20), 2, 0)).astype(dtype)
    t = history_of(x, tol=0.01, per_step=True).result()
    assert t.ranks[0] < 38
    for index in (np.s_[1:], np.s_[:-1], np.s_[::-1], np.s_[:, 2:], np.arange(50) % 40):
        for step, found in zip(x[index], t[index].reconstruct(), strict=True):
            assert error(step, found) <= 0.011


def test_copies_are_apart_and_threads_lose_no_first_step():
    x = wave()
    history = pintuck.IncrementalTucker(tol=1e-2, max_ranks=(None, 20, 20))
    assert copy.copy(history).steps == 0
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(history.append, [x[0]] * 16))
    for other in (copy.copy(history), pickle.loads(pickle.dumps(history))):
        other.append(x[1])
        assert (history.steps, other.result().shape[0]) == (16, 17)


def test_only_zeros():
    for per_step in (False, True):
        t = history_of(np.zeros((9, 4, 3)), tol=1e-3, per_step=per_step).result()
        assert (t.shape, t.relative_error, t.reconstruct().any()) == ((9, 4, 3), 0, False)


@pytest.mark.parametrize("per_step", [False, True])
def test_rounding_does_not_add_up_over_a_long_run(per_step):
    t = np.arange(12000)[:, None, None] / 50
    x = np.sin(t + np.arange(6)[:, None] * np.arange(5) / 9) + 2
    history = history_of(x, tol=1e-10, per_step=per_step)
    history.save("s.h5")
    assert h5py.File("s.h5").attrs["closed"] > 0
    for one in (history, pintuck.IncrementalTucker.load("s.h5")):
        check(x, one.result(), 1e-10, per_step)
        assert one.result().ranks[0] == 3


def test_it_is_nearly_as_small_as_the_whole_at_once():
    x = wave(120, (60, 50))
    sizes = [
        t.core.size + sum(u.size for u in t.factors)
        for t in (history_of(x, tol=1e-3).result(), pintuck.tucker(x, tol=1e-3))
    ]
    assert sizes[0] <= 1.2 * sizes[1]


@pytest.mark.parametrize("per_step", [False, True])
def test_results_refusals_and_restarts_change_nothing(per_step):
    x = with_a_new_feature()
    expected = history_of(x, tol=1e-3, per_step=per_step).result().reconstruct()
    history = pintuck.IncrementalTucker(tol=1e-3, per_step=per_step)
    resumed = pintuck.IncrementalTucker(tol=1e-3, per_step=per_step)
    for i, step in enumerate(x):
        for bad, cause in [(step * np.nan, "NaN"), (step + np.inf, "Inf")]:
            with pytest.raises((ValueError, pintuck.Error), match=cause):
                history.append(bad)
        history.append(step)
        with pytest.raises(ValueError, match="shape 23x20"):
            history.append(step[1:])
        with pytest.raises(ValueError, match="finite"):
            history.append(step, np.nan)
        t = history.result()
        check(x[: i + 1], t, 1e-3, per_step)
        t.core[...] = 0
        resumed.append(step, i / 2 if i % 2 else None)
        resumed.save("state.h5")
        resumed = pintuck.IncrementalTucker.load("state.h5")
    for one in (history, resumed):
        assert error(expected, one.result().reconstruct()) < 1e-9
    assert (resumed.steps, resumed.times[:4]) == (40, [None, 0.5, None, 1.5])


def test_a_cap_holds_the_state_and_keeps_the_bound_true():
    x = wave(200)
    history = history_of(x, tol=1e-6, max_ranks=(5, 4, 3))
    with pytest.warns(UserWarning, match="not assured"):
        t = history.result()
    assert (t.ranks, t.tolerance_met) == ((5, 4, 3), False)
    assert 1e-3 < error(x, t.reconstruct()) <= t.relative_error
    assert history.peak_numbers <= 9 * 4 * 3 + 200 * 5 + 24 * 4 + 20 * 3
    assert history_of(x, tol=1e-2, max_ranks=30).result().tolerance_met


def test_early_refusals():
    with pytest.raises(ValueError, match="1e-10 or more"):
        pintuck.IncrementalTucker(tol=1e-11)
    history = pintuck.IncrementalTucker(tol=1e-6)
    with pytest.raises(ValueError, match="1e-05 or more"):
        history.append(np.ones((3, 3), "f4"))
    with pytest.raises(ValueError, match="no steps"):
        history.result()


def test_a_state_replaces_only_a_state_and_is_no_archive():
    history = history_of(wave(), tol=1e-2)
    history.result().save("t.h5")
    history.save("s.h5")
    with pytest.raises(pintuck.Error, match="exists"):
        history.save("t.h5")
    with pytest.raises(pintuck.Error, match="not the saved state"):
        pintuck.IncrementalTucker.load("t.h5")
    with pytest.raises(pintuck.Error, match="state of an IncrementalTucker"):
        pintuck.load("s.h5")
    t = pintuck.load("t.h5")
    assert (t.error_is_bound, t.relative_error) == (True, history.result().relative_error)
    assert error(wave(), t.truncate(tol=0.05).reconstruct()) <= 0.05


@pytest.mark.parametrize(
    "name", ["shape", "losses", "ranks_at_step", "time_factor", "piece_shapes", "piece_units"]
)
def test_a_state_whose_parts_disagree_is_refused(name):
    history_of(wave(), tol=1e-2).save("s.h5")
    with h5py.File("s.h5", "a") as file:
        file[name] = file.pop(name)[1:]
    with pytest.raises((pintuck.Error, ValueError), match=r"s\.h5"):
        pintuck.IncrementalTucker.load("s.h5")


SAVING = """
import numpy as np, pintuck
history = pintuck.IncrementalTucker(tol=1e-3)
for step in np.random.default_rng(0).normal(size=(20, 300, 300)):
    history.append(step)
while True:
    history.save("s.h5")
"""


def test_a_kill_during_save_leaves_the_earlier_file():
    with subprocess.Popen([sys.executable, "-c", SAVING]) as process:
        while not (os.path.exists("s.h5") and any(Path().glob(".pintuck-*"))):
            assert process.poll() is None
            time.sleep(0.001)
        process.kill()
    assert pintuck.IncrementalTucker.load("s.h5").steps == 20


def test_the_first_format_of_a_state_carries_on():
    history = pintuck.IncrementalTucker.load(ROOT / "tests/released/fourth/history.h5")
    x = wave(30, (8, 7))
    assert (history.steps, history.times[-1]) == (18, 8.5)
    for step in x[18:]:
        history.append(step)
    check(x, history.result(), 1e-2, False)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("decompose", [pintuck.tucker, pintuck.htucker])
def test_concatenate(decompose, seed):
    random = np.random.default_rng(seed)
    x = wave(*random.integers(6, 30, 1), random.integers(6, 30, 2))
    axis = seed % 3 - 1
    cuts = np.sort(random.choice(np.arange(1, x.shape[axis]), seed % 4, replace=False))
    parts = [decompose(p, tol=10.0 ** -random.integers(1, 9)) for p in np.split(x, cuts, axis)]
    expected = np.concatenate([t.reconstruct() for t in parts], axis)
    exact, rounded = (pintuck.concatenate(parts, axis, tol=tol) for tol in (None, 0.02))
    assert type(exact) is type(parts[0])
    assert error(expected, exact.reconstruct()) < 1e-13
    assert error(expected, rounded.reconstruct()) <= 0.02
    for t in (exact, rounded):
        assert error(x, t.reconstruct()) <= t.error_from_original
    assert exact.error_from_original <= 1.12 * max(t.relative_error for t in parts) + 1e-11
    with pytest.raises(ValueError, match="may differ only"):
        pintuck.concatenate([exact, exact[1:, 1:, 1:]], axis)


def test_a_large_concatenation_is_rounded_tile_by_tile():
    random = np.random.default_rng(0)
    parts = [
        pintuck.Tucker(
            random.normal(size=(30,) * 3) * 0.5 ** np.indices((30,) * 3).sum(0),
            [random.normal(size=(n, 30)) for n in (40, 200, 210)],
        )
        for _ in range(6)
    ]
    t = pintuck.concatenate(parts, tol=0.01)
    assert 0.005 < error(np.concatenate([p.reconstruct() for p in parts]), t.reconstruct()) <= 0.01


def test_project():
    x = wave()
    t = pintuck.tucker(x[:30], tol=1e-2)
    u, v = t.factors[1:]
    core = np.einsum("tij,ia,jb->tab", x[30:], u, v)
    p = t.project(x[30:], axis=0)
    np.testing.assert_allclose(p.core, core, atol=1e-12)
    np.testing.assert_array_equal(p.factors[1], u)
    assert p.relative_error == pytest.approx(error(x[30:], p.reconstruct()), 1e-6)
    np.testing.assert_allclose(t.project(x[30], axis=0).core, core[:1], atol=1e-12)
    np.testing.assert_allclose(t.project(x[:30]).core, t.core, atol=1e-11)
    assert t.project(t.reconstruct()).relative_error < 1e-13
    with pytest.raises(ValueError, match="only a free one"):
        t.project(x[30:])
