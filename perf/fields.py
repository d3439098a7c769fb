"""The fields that the suite measures on: real ones from Debian's packages, and made ones."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import optional

FERRET = Path("/usr/share/ferret-vis/data")
NCAR = Path("/usr/share/ncarg/data")


def variable(path: Path, name: str) -> np.ndarray:
    import netCDF4

    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        return np.squeeze(file[name][:]).astype("f4")


def with_holes() -> Iterator[tuple[str, np.ndarray, float]]:
    """Debian's fields of the ocean with their tolerances, and NaN for land and for gaps."""
    for file, name, tolerance in [
        ("levitus_climatology.cdf", "TEMP", 1e-2),
        ("levitus_climatology.cdf", "SALT", 2e-3),
        ("coads_climatology.cdf", "SST", 1e-2),
        ("coads_climatology.cdf", "AIRT", 3e-2),
        ("ocean_atlas_subset.nc", "TEMP", 1e-2),
    ]:
        title, found = f"{Path(file).stem} {name}", []
        with optional.skipping(title):
            x = variable(FERRET / file, name)
            found.append((title, np.where(x < -1e9, np.nan, x), tolerance))
        yield from found


def turbulence(n: int = 256, seed: int = 1) -> np.ndarray:
    """A periodic Gaussian field with a k^(-5/3) spectrum that dissipates from k = n/8."""
    from scipy import fft

    k = np.fft.fftfreq(n, 1 / n).astype("f4")
    size = np.sqrt(k[:, None, None] ** 2 + k[None, :, None] ** 2 + k[: n // 2 + 1] ** 2)
    gain = np.maximum(size, 2) ** (-11 / 6) * np.exp(-((size / (n / 8)) ** (4 / 3)))
    noise = np.random.default_rng(seed).standard_normal((n, n, n), dtype="f4")
    field = fft.irfftn(fft.rfftn(noise) * gain)
    # Cropped from the periodic box and stretched, so that no fixed basis fits it exactly.
    field = field[: n - 13, : n - 7, : n - 21]
    return (np.sinh(field / field.std() / 2)).astype("f4")


def flame(steps: int = 16, n: int = 96, seed: int = 2) -> np.ndarray:
    """Time x species x space: six profiles of one wrinkled, moving front, six cells thick."""
    rng = np.random.default_rng(seed)
    grid = np.arange(n, dtype="f4") / n
    waves = rng.normal(size=(24, 3)) * rng.uniform(2, 14, size=(24, 1))
    heights = 0.25 / np.maximum(np.linalg.norm(waves, axis=1), 6)
    phases, speeds = rng.uniform(0, 2 * np.pi, 24), rng.normal(size=24) * 0.15
    along = [np.exp(1j * np.outer(grid, waves[:, k])).astype("c8") for k in range(3)]
    out = np.empty((steps, 6, n, n, n), "f4")
    for t in range(steps):
        weights = (heights * np.exp(1j * (phases + speeds * t))).astype("c8")
        wrinkles = np.einsum("am,bm,cm,m->abc", *along, weights, optimize=True).real
        c = (1 + np.tanh((grid[:, None, None] - 0.4 - 0.004 * t + wrinkles) * n / 3)) / 2
        out[t] = [c, (1 - c) ** 1.5, 4 * c * (1 - c), 9 * c**3 * (1 - c), c**4, np.sin(2.5 * c)]
    return out


def ball(n: int = 256) -> np.ndarray:
    """1 inside a centred ball, and else 0."""
    squares = (np.arange(n, dtype="f4") - (n - 1) / 2) ** 2
    return (squares[:, None, None] + squares[:, None] + squares <= (90 / 256 * n) ** 2).astype("f4")


def with_tolerances(tiny: bool) -> Iterator[tuple[str, np.ndarray, float]]:
    """The workloads D to G, whose spectra fall slowly."""
    front = flame(4, 24) if tiny else flame()
    yield "D", front, 1e-2
    yield "E", front, 1e-4
    if optional.has("the made turbulence", "scipy"):
        yield "F", turbulence(44) if tiny else turbulence(), 1e-2
    yield "G", ball(32) if tiny else ball(), 5e-2


def real(folder: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    """Debian's fields, and every .npy file of the folder, as float32."""
    for name, read in DEBIAN.items():
        found = []
        with optional.skipping(name):
            found.append((name, read()))
        yield from found
    for path in sorted(folder.glob("*.npy")) if folder else []:
        x = np.squeeze(np.load(path))
        if x.dtype.kind in "fiu" and x.ndim >= 2 and np.isfinite(x).all() and np.ptp(x) > 0:
            yield path.stem, np.ascontiguousarray(x, "f4")
        else:
            print(f"{path} is left out: a field has two or more modes of finite, varying reals")


DEBIAN: dict[str, Callable[[], np.ndarray]] = {
    "winds": lambda: variable(FERRET / "monthly_navy_winds.cdf", "UWND"),
    "sea ice": lambda: variable(NCAR / "cdf/fice.nc", "fice"),
    "vinth2p T": lambda: variable(NCAR / "cdf/vinth2p.nc", "T"),
    "rectilinear t": lambda: variable(NCAR / "nug/rectilinear_grid_3D.nc", "t"),
    "sea surface": lambda: variable(NCAR / "cdf/sstdata_netcdf.nc", "sst"),
    "terrain": lambda: variable(NCAR / "cdf/trinidad.nc", "data"),
}
FIELDS: dict[str, Callable[[], np.ndarray]] = DEBIAN | {"turbulence": turbulence, "flame": flame}
TINY_FIELDS: dict[str, Callable[[], np.ndarray]] = {"turbulence": lambda: turbulence(44)}
TUNED_ON = {
    "winds": 0.1,
    "sea ice": 0.1,
    "vinth2p T": 2e-3,
    "terrain": 2e-3,
    "colpex_theta": 1e-4,
    "cylinder": 1e-2,
    "era5_t": 1e-3,
    "fingers": 1e-2,
    "flame_species": 1e-3,
    "isabel_speed": 3e-2,
    "turb_wmag": 0.1,
    "vorticity": 0.1,
    "acrolein_density": 1e-3,
    "cgyro_moments": 5e-2,
    "channel_dns": 1e-2,
    "ocean_convection_t": 1e-5,
    "pele_flame": 1e-4,
    "rectilinear t": 1e-3,
    "sea surface": 1e-2,
    "idefix_mhd_rho": 3e-2,
    "seismic_field": 0.3,
    "wrf_qvapor": 1e-2,
}
"""The fields that the default method was tuned on, with their tolerances."""
