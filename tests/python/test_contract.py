"""Every way into the coder keeps every promise, on draws from the cross product.

PINTUCK_DRAWS sets their number. PINTUCK_BUILT names the folder bin of a full build, whose drivers
and MPI the package lacks.
"""

import ctypes
import os
import re
import subprocess
import warnings
from dataclasses import dataclass
from pathlib import Path

import adios2
import h5py
import numpy as np
import pytest
import zarr
from tool import BIN, MPI_ENVIRONMENT

import pintuck
import pintuck.codec

BUILT = Path(os.environ.get("PINTUCK_BUILT", BIN))
DRAWS = int(os.environ.get("PINTUCK_DRAWS", 900))
REALS = ["f4", "f8"]
TYPES = [*REALS, *REALS, "f2", "c8", "c16", "i1", "u1", "i2", "u4", "i8", "u8", "?"]
FILL = -9999
HEADER = 260


class RefusedError(Exception):
    pass


@dataclass
class Case:
    x: np.ndarray
    coding: dict
    keep_type: bool

    def text(self):
        return " ".join(f"{k}={v}" for k in self.coding for v in np.ravel(self.coding[k]).tolist())

    def flags(self):
        pairs = [(k.replace("_", "-"), np.ravel(v).tolist()) for k, v in self.coding.items()]
        flags = [f"--{k}" if v[0] is True else f"--{k}={','.join(map(str, v))}" for k, v in pairs]
        return flags + ["--keep-type"] * self.keep_type

    def raw(self):
        """As a C++ program has the values: the size of a real, their type, and their shape."""
        x, label = self.x, self.x.dtype.name if self.x.dtype.kind != "f" else ""
        if x.dtype.kind == "c":
            x = np.stack([x.real, x.imag], -1)
        x = x.astype("f4" if x.dtype == "f4" or x.itemsize <= 2 else "f8")
        x.tofile("x.raw")
        return x.itemsize, label, *x.shape


def values_of(random, shape, dtype):
    waves = sum(np.sin(i * random.uniform(0.02, 0.5) + random.random()) for i in np.indices(shape))
    x = waves + random.choice([0, 1e-9, 1e-3, 3]) * random.standard_normal(shape)
    if random.random() < 0.15:
        x = np.round(x)  # few values, and zeros of both signs
    if dtype.kind == "b":
        return x > 0
    if dtype.kind in "iu":
        reach = min(np.iinfo(dtype).max, random.choice([100, 1e4, 2.0**50, 2.0**62]))
        x = x / (abs(x).max() or 1)
        return (reach * (abs(x) if dtype.kind == "u" else x)).astype(dtype)
    x = x + random.choice([0, 0, 0, 300]) if random.random() < 0.5 else x
    extreme = {2: [1e-3, 100], 4: [1e-35, 1e20, 1e35], 8: [1e-305, 1e20, 1e305]}
    x = x * random.choice([1, 1, *extreme[np.finfo(dtype).bits // 8]])
    return x.astype(dtype) if dtype.kind == "f" else (x + 1j * np.flip(x)).astype(dtype)


def drawn(random, types):
    dtype = np.dtype(random.choice(types))
    shape = [(5, 40, 33), (2, 150, 140), (30, 1, 70), (26, 25, 27)][random.integers(4)]
    x = values_of(random, shape, dtype)
    size = float(abs(x.astype("c16")).max()) or 1
    level = 10 ** random.uniform(-12 if x.real.itemsize == 8 else -6, -1)
    targets = [
        {"max_error": level * size},
        {"max_error": 0.0},
        {"rmse": level * size},
        {"tol": level},
        {"psnr": -20 * np.log10(level)},
        {"rel_error": level},
        {"rel_error": level, "max_error": level * size / 100},
        {"ratio": random.uniform(1.5, 30)},
    ]
    coding = {k: float(v) for k, v in targets[random.integers(len(targets))].items()}
    if dtype.kind in "fc" and random.random() < 0.4:
        x[random.random(shape) < random.choice([0.01, 0.9])] = np.nan
    if dtype.kind == "f" and 1e-2 < size < 1e3 and random.random() < 0.3:
        x[random.random(shape) < random.choice([0.02, 0.95])] = FILL
    if random.random() < 0.25 and dtype.kind != "c":
        coding["keep"] = [0.0]
        x[random.random(shape) < 0.2] = 0
    options = {"keep_sum": True, "block": [2, 16, 20], "effort": random.choice(["fast", "best"])}
    coding |= {
        k: v for k, v in options.items() if random.random() < (0.5 if k == "effort" else 0.2)
    }
    x = np.asfortranarray(x) if random.random() < 0.2 else x
    return Case(x, coding, dtype.kind in "iub" and random.random() < 0.7)


def call(*command, ranks=None):
    launcher = ["mpirun", "-n", ranks] if ranks else []
    words = list(map(str, [*launcher, *command]))
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | MPI_ENVIRONMENT)
    assert 0 <= done.returncode <= 2, done.stderr
    if done.returncode:
        raise RefusedError(done.stderr)


def by_encode(case):
    Path("a.ptk").write_bytes(pintuck.encode(case.x, keep_type=case.keep_type, **case.coding))


def by_series(case):
    with pintuck.Series(
        "a.ptk", **case.coding, **{"keep_type": True} if case.keep_type else {}
    ) as s:
        s.append(case.x)
    targets = {k: v for k, v in case.coding.items() if isinstance(v, float)}
    with pintuck.Series("a.ptk", **targets) as series:
        series.append(case.x)


def by_the_tool(case, tool=BIN / "pintuck", ranks=None):
    np.save("x.npy", case.x)
    call(tool, "compress", "x.npy", "-o", "a.ptk", *case.flags(), ranks=ranks)
    done = subprocess.run([tool, "verify", "a.ptk", "x.npy"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def by_appending(case):
    np.save("x.npy", case.x)
    call(BIN / "pintuck", "append", "a.ptk", "x.npy", *case.flags())
    call(BIN / "pintuck", "append", "a.ptk", "x.npy")


def by_two_ranks(case):
    by_the_tool(case, BUILT / "pintuck", 2)


def by_a_driver(case, way, ranks=None):
    case.keep_type = case.x.dtype.kind in "iub"
    size, label, *shape = case.raw()
    call(BUILT / "contract-driver", way, size, label, case.text(), *shape, ranks=ranks)


def by_an_encoder(case):
    by_a_driver(case, "encoder")


def by_an_mpi_series(case):
    by_a_driver(case, "series", 3)


def by_c(case):
    class Array(ctypes.Structure):
        _fields_ = [("data", ctypes.c_void_p), ("type", ctypes.c_int), ("order", ctypes.c_int)]
        _fields_ += [("shape", ctypes.c_void_p), ("strides", ctypes.c_void_p)]

    library, x = ctypes.CDLL(str(next(BUILT.parent.glob("*/libpintuck_c.so")))), case.x
    shape, strides = np.array(x.shape), np.array(x.strides) // x.itemsize
    array = Array(x.ctypes.data, x.itemsize, x.ndim, shape.ctypes.data, strides.ctypes.data)
    stream, size = ctypes.c_void_p(), ctypes.c_size_t()
    results = map(ctypes.byref, [stream, size])
    if library.pintuck_encode_with(ctypes.byref(array), case.text().encode(), *results):
        library.pintuck_error.restype = ctypes.c_char_p
        raise RefusedError(library.pintuck_error().decode())
    Path("a.ptk").write_bytes(ctypes.string_at(stream, size.value))
    ctypes.CDLL(None).free(stream)


def by_fortran(case):
    case.x.T.tofile("x.raw")
    call(BUILT / "contract-fortran", case.x.itemsize, case.text(), *case.x.shape)


def check_refusal(case, message):
    """Only what the docs rule out, and by its name."""
    is_complex = case.x.dtype.kind == "c"
    if "keep_sum" in case.coding and (is_complex or case.keep_type):
        assert re.search("sum of complex values|kept sum .* whole numbers", message), message
    else:
        assert re.search(r"the ratio \S+ cannot be met", message), message
        has_masks = (
            np.isnan(case.x) | (case.x.astype("c16").real < FILL + 2)
        ).any() or "keep" in case.coding
        assert (
            has_masks
            or "block" in case.coding
            or case.x.nbytes / case.coding["ratio"] < 600
            or (case.keep_type and case.x.itemsize == 8)
        )
    assert not Path("a.ptk").exists()


def check_values(case, y):
    """Returns the errors and the valid values, in a type that holds their squares."""
    x, coding = case.x, case.coding
    comes_back = x.dtype if case.keep_type or x.dtype.kind == "c" else None
    assert y.shape == x.shape
    assert y.dtype == (comes_back or ("f4" if x.dtype in ("f2", "f4") else "f8"))
    assert np.array_equal(np.isnan(x), np.isnan(y))
    if not case.keep_type and x.dtype.kind in "iub":
        x = x.astype("f8")  # the docs say that the error counts from these
    valid = ~np.isnan(x)
    if coding.get("max_error") == 0:
        assert y[valid].tobytes() == x[valid].astype(y.dtype).tobytes()
    assert (y[x == 0] == 0).all() or "keep" not in coding
    epsilon = np.finfo(y.dtype).eps if y.dtype.kind == "f" else 0
    wide = np.clongdouble if x.dtype.kind == "c" else np.longdouble
    x, y = x[valid].astype(wide), y[valid].astype(wide)
    off = abs(y - x)
    rmse = np.sqrt(np.mean(off**2))
    if "max_error" in coding or "rel_error" in coding:
        assert (
            off <= np.maximum(coding.get("max_error", 0), coding.get("rel_error", 0) * abs(x))
        ).all()
    assert rmse <= coding.get("rmse", np.inf)
    assert rmse <= coding.get("tol", np.inf) * np.sqrt(np.mean(abs(x) ** 2)) or rmse == 0
    if "psnr" in coding:
        parts = [x.real, x.imag] if wide is np.clongdouble else x
        assert rmse <= np.ptp(parts) * 10 ** (-coding["psnr"] / 20)
    if "keep_sum" in coding:
        assert abs((y - x).sum()) <= epsilon * abs(x).sum()
    return y - x, x


def check_file(case, steps, parts):
    archive, size = pintuck.open("a.ptk"), Path("a.ptk").stat().st_size
    for y in archive[...] if steps else [archive[...]]:
        off, x = check_values(case, y)
    each = max(steps, 1)
    blocks = parts * (np.prod(np.ceil(np.divide(case.x.shape, case.coding.get("block", 1e9)))))
    assert size <= each * (case.x.nbytes + parts * HEADER + 100 * blocks)
    assert size <= each * case.x.nbytes / case.coding.get("ratio", 1e-9)
    if case.keep_type and abs(x).max() >= 2**53:
        return
    assert archive.relative_error >= 0.99 * np.sqrt(
        (abs(off) ** 2).sum() / ((abs(x) ** 2).sum() or 1)
    )
    if case.x.dtype.kind != "c":
        assert archive.rmse >= 0.99 * np.sqrt(np.mean(off**2)).astype("f8")
        assert archive.max_error >= 0.99 * abs(off).max().astype("f8")


IN_DOUBLES = [t for t in TYPES if t not in ("f2", "i8", "u8")]


@pytest.mark.parametrize(
    ("way", "types", "steps", "share"),
    [
        (by_encode, TYPES, 0, 1),
        (by_series, TYPES, 2, 2),
        (by_the_tool, TYPES, 0, 8),
        (by_appending, TYPES, 2, 8),
        (by_c, REALS, 0, 8),
        (by_fortran, REALS, 2, 16),
        (by_an_encoder, IN_DOUBLES, 0, 16),
        (by_two_ranks, TYPES, 0, 75),
        (by_an_mpi_series, IN_DOUBLES, 2, 75),
    ],
    ids=lambda value: getattr(value, "__name__", "")[3:],
)
def test_every_promise_holds(way, types, steps, share):
    if (share > 8 or way is by_c) and not (BUILT / "contract-driver").exists():
        pytest.skip("PINTUCK_BUILT names no full build")
    failures, checked = [], 0
    for seed in range(DRAWS // share):
        case = drawn(np.random.default_rng([seed, *way.__name__.encode()]), types)
        Path("a.ptk").unlink(missing_ok=True)
        try:
            try:
                with warnings.catch_warnings(action="ignore"):
                    way(case)
            except (RefusedError, ValueError, TypeError, pintuck.Error) as refusal:
                check_refusal(case, str(refusal))
                continue
            check_file(case, steps, 3 if way is by_an_mpi_series else 1)
            checked += 1
        except AssertionError as failure:
            failures.append(f"{seed} {case.x.dtype} {case.flags()}: {str(failure)[:300]}")
    assert failures == []
    assert checked > DRAWS // share / 2


def by_repack(case):
    with h5py.File("in.h5", "w") as file:
        file["x"] = case.x
    flags = [flag for flag in case.flags() if flag != "--keep-type"]
    call(BIN / "pintuck", "repack", "in.h5", "-o", "a.h5", "--force", "--var", "x", *flags)
    done = subprocess.run([BIN / "pintuck", "verify", "a.h5", "in.h5"], capture_output=True)
    assert done.returncode == 0, done.stderr
    with h5py.File("a.h5") as file:
        return file["x"][...]


def by_the_filter(case):
    with h5py.File("a.h5", "w") as file:
        settings = {"chunks": case.x.shape, "fillvalue": 0 if case.keep_type else None}
        file.create_dataset("x", data=case.x, **settings, **pintuck.Hdf5Filter(**case.coding))
    with h5py.File("a.h5") as file:
        return file["x"][...]


def by_zarr_2(case):
    codec = {"compressors": pintuck.codec.Pintuck(**case.coding), "zarr_format": 2}
    return zarr.create_array({}, data=case.x, chunks=case.x.shape, **codec)[...]


def by_zarr_3(case):
    codec = {"serializer": pintuck.codec.PintuckCodec(**case.coding), "compressors": None}
    return zarr.create_array({}, data=case.x, chunks=case.x.shape, **codec)[...]


def by_adios2(case):
    x, y = np.ascontiguousarray(case.x), np.empty(case.x.shape, case.x.dtype)
    parameters = {"PluginName": "pintuck", "PluginLibrary": "PintuckOperator"}
    with adios2.Stream("a.bp", "w") as stream:
        v = stream.io.define_variable("x", x, x.shape, [0] * x.ndim, x.shape)
        v.add_operation_string("plugin", parameters | {k: str(v) for k, v in case.coding.items()})
        stream.write(v, x)
    with adios2.FileReader("a.bp") as reader:
        reader.engine.get(reader.inquire_variable("x"), y)
    return y


IN_CHUNKS = [t for t in TYPES if t not in ("f2", "c8", "c16", "?")]


@pytest.mark.parametrize(
    ("way", "types", "share"),
    [
        (by_repack, IN_CHUNKS, 10),
        (by_the_filter, IN_CHUNKS, 4),
        (by_zarr_2, IN_CHUNKS, 8),
        (by_zarr_3, IN_CHUNKS, 8),
        (by_adios2, [*IN_CHUNKS, "c8", "c16"], 8),
    ],
    ids=lambda value: getattr(value, "__name__", "")[3:],
)
def test_and_in_the_files_of_other_libraries(way, types, share, monkeypatch):
    if way is by_adios2 and not (BUILT.parent / "lib/adios2").exists():
        pytest.skip("PINTUCK_BUILT names no full build")
    monkeypatch.setenv("ADIOS2_PLUGIN_PATH", str(BUILT.parent / "lib/adios2"))
    pintuck.Hdf5Filter(max_error=0)  # which shows h5py the plugin
    failures, lossy = [], 0
    for seed in range(DRAWS // share):
        case = drawn(np.random.default_rng([seed, *way.__name__.encode()]), types)
        case.keep_type = case.x.dtype.kind in "iu"
        if way is not by_adios2:
            case.coding.pop("block", None)
        if case.keep_type and way is not by_adios2:
            case.coding.pop("keep_sum", None)
        try:
            try:
                with warnings.catch_warnings(action="ignore"):
                    y = way(case)
            except (RefusedError, ValueError, pintuck.Error) as refusal:
                message = str(refusal)
            else:
                lossy += check_values(case, y)[0].any()
                continue
            # Only these have a safe way to tell.
            assert way in (by_repack, by_zarr_2, by_zarr_3), message
            assert re.search(r"the ratio \S+ cannot be met", message), message
        except AssertionError as failure:
            failures.append(f"{seed} {case.x.dtype} {case.flags()}: {str(failure)[:300]}")
    assert failures == []
    assert lossy > DRAWS // share / 3


def rare_cases():
    """Corners that few draws reach."""
    random = np.random.default_rng(0)
    noise = random.standard_normal((2, 200, 200))
    i = np.linspace(0, 3, 200)
    holed = noise[0] + 1j * noise[1]
    holed[:180] = np.nan
    bytes_ = random.integers(-128, 128, (128, 128)).astype("i1")
    return {
        "guessed fill": Case(np.where(noise[0] > 2.3, 300 + noise[1], -1), {"tol": 1e-3}, False),
        "huge doubles": Case(
            1e305 * (np.cos(i)[:, None] * np.cos(2 * i + 1) + 3e-10 * noise[0]),
            {"max_error": 1e295},
            False,
        ),
        "half a complex value": Case(holed, {"rmse": 0.01}, False),
        "ratio of bytes": Case(bytes_, {"ratio": 10.0}, False),
        "table with -0": Case(random.choice([-6, -0.0, 9], (50, 50)), {"max_error": 0.0}, False),
        "costly layers": Case(bytes_, {"rel_error": 1e-3}, True),
    }


@pytest.mark.parametrize("name", rare_cases())
@pytest.mark.parametrize(("way", "steps"), [(by_encode, 0), (by_the_tool, 0), (by_series, 2)])
def test_and_in_rare_cases(name, way, steps):
    case = rare_cases()[name]
    way(case)
    check_file(case, steps, 1)
