"""The operator, in PyPI's ADIOS2."""

import subprocess
import sys

import adios2
import numpy as np
import pytest
from tool import BIN, ROOT

T, Y, X = np.indices((20, 30, 40))
FIELD = (
    3 + np.sin(T / 5 + Y / 7) * np.cos(X / 5) + np.random.default_rng(1).normal(0, 0.01, T.shape)
)


@pytest.fixture(autouse=True)
def with_the_plugin(monkeypatch):
    monkeypatch.setenv("ADIOS2_PLUGIN_PATH", str(BIN.parent / "lib/adios2"))


def round_trip(x, tmp_path, **keywords):
    """In two blocks. Also returns the bytes of the data."""
    parameters = {"PluginName": "pintuck", "PluginLibrary": "PintuckOperator"}
    parameters |= {name: str(value) for name, value in keywords.items()}
    with adios2.Stream("a.bp", "w") as stream:
        v = stream.io.define_variable("v", x, x.shape, [0] * x.ndim, x.shape)
        v.add_operation_string("plugin", parameters)
        for first in (0, 10):
            v.set_selection([[first, 0, 0], [10, *x.shape[1:]]])
            stream.write(v, x[first : first + 10])
    with adios2.FileReader("a.bp") as reader:
        # Its read() knows no complex types.
        y, part = np.empty_like(x), np.empty((5, 6, 7), x.dtype)
        v = reader.inquire_variable("v")
        reader.engine.get(v, y)
        v.set_selection([[8, 3, 4], [5, 6, 7]])
        reader.engine.get(v, part)
    np.testing.assert_array_equal(part, y[8:13, 3:9, 4:11])
    return y, (tmp_path / "a.bp/data.0").stat().st_size


@pytest.mark.parametrize("effort", ["fast", "default", "best"])
def test_every_target_holds(effort, tmp_path):
    for keywords, holds in [
        ({"max_error": 0.01}, lambda e: abs(e).max() <= 0.01),
        ({"rmse": 0.01}, lambda e: e.std() <= 0.01),
        ({"psnr": 40}, lambda e: e.std() <= 0.01 * np.ptp(FIELD)),
        ({"tol": 0.003}, lambda e: np.linalg.norm(e) <= 0.003 * np.linalg.norm(FIELD)),
        ({"rel_error": 0.003, "max_error": 1e-9}, lambda e: (abs(e) <= 0.003 * FIELD).all()),
        ({"ratio": 20}, lambda e: e.std() < 0.02),
        ({"rmse": 0.01, "keep_sum": True, "block": [5, 15, 40]}, lambda e: abs(e.sum()) < 1e-9),
    ]:
        y, size = round_trip(FIELD, tmp_path, effort=effort, **keywords)
        assert holds(y - FIELD), keywords
        assert size < FIELD.nbytes / 10


def test_other_types_and_values_that_are_not_finite(tmp_path):
    odd = np.choose((T + X) % 9, [np.inf, np.nan, 0.5, *[FIELD] * 6])
    noise = np.random.default_rng(2).integers(-(2**63), 2**63, T.shape)
    for x, bound in [(odd.astype("f4"), 0.01), ((50 * FIELD).astype("u1"), 2), (noise, 0)]:
        y, _ = round_trip(x, tmp_path, max_error=bound, keep=0.5)
        np.testing.assert_allclose(y, x.astype(float), 0, bound)
        np.testing.assert_array_equal(y[x == 0.5], 0.5)
    assert (y == noise).all()
    z = np.exp(1j * FIELD).astype("c8")
    assert 0 < abs(round_trip(z, tmp_path, max_error=0.01)[0] - z).max() <= 0.01


def test_a_bad_parameter_stops_the_program_before_it_writes():
    program = """
import adios2, numpy
adios = adios2.Adios()
v = adios.declare_io("io").define_variable("v", numpy.ones(9), [9], [0], [9])
v.add_operation_string(
    "plugin", {"PluginName": "pintuck", "PluginLibrary": "PintuckOperator", "maxerror": "1"})
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode != 0
    assert "'maxerror=1' is no target" in done.stderr


def test_blocks_of_the_third_release():
    kept = ROOT / "tests/released/third"
    expected = np.load(kept / "operator.npz")
    assert len(expected) == 3
    with adios2.FileReader(str(kept / "operator.bp")) as reader:
        for name, values in expected.items():
            np.testing.assert_allclose(reader.read(name), values, 0, 1e-5, strict=True)
