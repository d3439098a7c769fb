"""A series that keeps the coder's choices from step to step."""

import numpy as np
import pytest

import pintuck

Z, Y, X = np.indices((20, 30, 40))
RANDOM = np.random.default_rng(1)


def written(path, steps, **coding):
    with pintuck.Series(path, **coding) as series:
        for step in steps:
            series.append(step)
    with pintuck.open(path) as archive:
        return np.array([archive[t] for t in reversed(range(len(steps)))][::-1])


@pytest.mark.parametrize("effort", ["fast", "default"])
def test_every_step_keeps_its_bound_however_the_field_changes(effort, tmp_path):
    def wave(t):
        return np.sin(X / 6 + t / 9) * np.cos(Y / 5 + Z / 7)

    holed = np.where(wave(3) > 0.5, np.nan, wave(4))
    noise = RANDOM.normal(size=X.shape)
    steps = np.array([wave(0), wave(1), wave(2), holed, wave(5), noise, 1e6 * wave(6), 0 * noise])
    y = written(tmp_path / "s.ptk", steps, max_error=1e-3, effort=effort)
    np.testing.assert_allclose(y, steps, 0, 1e-3)


def test_without_reuse_a_step_does_not_depend_on_earlier_ones(tmp_path):
    steps = [np.tanh(3 * np.sin(X / 9 + t / 30) * np.cos(Y / 8 + Z / 9)) for t in range(4)]
    alone = [pintuck.decode(pintuck.encode(step, max_error=1e-3)) for step in steps]
    searched = written(tmp_path / "a.ptk", steps, max_error=1e-3, reuse=False)
    reused = written(tmp_path / "b.ptk", steps, max_error=1e-3)
    np.testing.assert_array_equal(searched, alone)
    np.testing.assert_array_equal(reused[0], alone[0])
    assert (reused[1:] != alone[1:]).any()
