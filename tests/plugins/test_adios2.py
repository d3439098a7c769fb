"""The operator, in PyPI's ADIOS2."""

import subprocess
import sys
from pathlib import Path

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


def in_a_child(program):
    """Returns what it warns of. A crash must not end the tests."""
    start = "import adios2, numpy as np\n"
    start += "PLUGIN = {'PluginName': 'pintuck', 'PluginLibrary': 'PintuckOperator'}\n"
    done = subprocess.run([sys.executable, "-c", start + program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.mark.parametrize(
    ("values", "keywords", "cause"),
    [
        ("np.random.rand(8, 8)", {"ratio": "10"}, "cannot be met"),
        ("np.array([1j, np.inf] * 50)", {"max_error": "0.1"}, "Inf"),
        ("np.arange(100)", {"max_error": "1", "keep_sum": "True"}, "kept sum"),
        ("np.random.rand(50, 50)", {"max_error": "0.1", "block": "5,5,5"}, "extents of a block"),
        ("np.random.rand(50)", {"maxerror": "1"}, "'maxerror=1' is no target"),
        ("np.random.rand(50)", {"max_error": "-1"}, "got -1"),
        ("np.random.rand(50)", {}, "needs a target"),
    ],
)
def test_what_cannot_be_done_is_stored_without_loss_and_said_once(values, keywords, cause):
    said = in_a_child(f"""
x = {values}
with adios2.Stream("a.bp", "w") as out:
    v = out.io.define_variable("v", x, x.shape, [0] * x.ndim, x.shape)
    v.add_operation_string("plugin", PLUGIN | {keywords})
    for _ in out.steps(3):
        out.write(v, x)
with adios2.FileReader("a.bp") as reader:
    y = np.empty_like(x)
    reader.engine.get(reader.inquire_variable("v"), y)
assert y.tobytes() == x.tobytes()
""")
    assert said.count("pintuck: warning: in 'v'") == 1
    assert cause in said


@pytest.mark.parametrize("engine", ["BP4", "BP5"])
def test_no_block_outgrows_its_values_and_empty_ones_are_read(engine):
    said = in_a_child(f"""
adios = adios2.bindings.ADIOS()
io = adios.DeclareIO("out")
io.SetEngine("{engine}")
io.SetParameters({{"InitialBufferSize": "16Kb", "BufferGrowthFactor": "1.0001"}})
blocks = [np.frombuffer(np.random.bytes(8 * n), "u8").copy() for n in (5, 0, 7, 90000, 0, 200003)]
v = io.DefineVariable("v", blocks[0], [], [], [5], False)
v.AddOperation("plugin", PLUGIN | {{"max_error": "0", "verbose": "0"}})
writer = io.Open("a.bp", adios2.bindings.Mode.Write)
for x in blocks:
    v.SetSelection([[], [x.size]])
    writer.Put(v, x, adios2.bindings.Mode.Sync)
writer.Close()
io = adios.DeclareIO("in")
reader = io.Open("a.bp", adios2.bindings.Mode.ReadRandomAccess)
v = io.InquireVariable("v")
for i, x in enumerate(blocks):
    v.SetBlockSelection(i)
    y = np.empty_like(x)
    reader.Get(v, y, adios2.bindings.Mode.Sync)
    assert (x == y).all()
reader.Close()
""")
    assert Path("a.bp/data.0").stat().st_size < 8 * 290015 + 2000
    assert said.count("pintuck") == said.count("memory selection") == (engine == "BP4")


def test_a_later_parameter_counts():
    parameters = {"PluginName": "pintuck", "PluginLibrary": "PintuckOperator", "max_error": "0.1"}
    with adios2.Stream("a.bp", "w") as stream:
        v = stream.io.define_variable("v", FIELD, FIELD.shape, [0, 0, 0], FIELD.shape)
        v.add_operation_string("plugin", parameters)
        for _ in stream.steps(2):
            stream.write(v, FIELD)
            v.impl.Operations()[0].SetParameter("max_error", "0.001")
    with adios2.FileReader("a.bp") as reader:
        steps = reader.read("v", step_selection=[0, 2]).reshape(2, *FIELD.shape)
    assert abs(steps[1] - FIELD).max() <= 0.001 < 0.05 < abs(steps[0] - FIELD).max() <= 0.1


def test_extents_in_fortrans_order_cost_nothing(tmp_path):
    x = np.sin(T / 5 + Y / 7) * np.cos(X / 5 + np.sqrt(Y + T))[..., :37].repeat(2, 2)[..., :40]
    parameters = {"PluginName": "pintuck", "PluginLibrary": "PintuckOperator", "max_error": "1e-4"}
    sizes = []
    for shape in (x.shape, x.shape[::-1]):
        with adios2.Stream("a.bp", "w") as stream:
            v = stream.io.define_variable("v", x, shape, [0, 0, 0], shape)
            v.add_operation_string("plugin", parameters)
            for step in stream.steps(3):
                stream.write(v, (x * step.current_step()).reshape(shape))
        with adios2.FileReader("a.bp") as reader:
            assert (
                abs(reader.read("v", step_selection=[2, 1]).ravel() - 2 * x.ravel()).max() <= 1e-4
            )
        sizes.append((tmp_path / "a.bp/data.0").stat().st_size)
    assert sizes[1] <= 1.02 * sizes[0]


def test_a_plain_block_of_the_fourth_release():
    with adios2.FileReader(str(ROOT / "tests/released/fourth/plain.bp")) as reader:
        np.testing.assert_array_equal(reader.read("v"), [0.1, 2.5, -7.0])


def test_blocks_of_the_third_release():
    kept = ROOT / "tests/released/third"
    expected = np.load(kept / "operator.npz")
    assert len(expected) == 3
    with adios2.FileReader(str(kept / "operator.bp")) as reader:
        for name, values in expected.items():
            np.testing.assert_allclose(reader.read(name), values, 0, 1e-5, strict=True)
