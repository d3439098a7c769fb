"""What repack keeps exact in files whose convention it does not know, and what it still codes."""

import os

import h5py
import numpy as np
import pytest
from tool import refusal, report, run

RANDOM = np.random.default_rng(0)
BLOCKS = 600
Z, Y, X = np.indices((20, 40, 50))
WEATHER = np.sin(Y / 4 + Z / 9) * np.cos(X / 5) + RANDOM.normal(0, 0.02, Z.shape)


def edges(faces=9):
    width = 2.0 ** -RANDOM.integers(4, 12, (BLOCKS, 1))
    corner = np.floor(RANDOM.random((BLOCKS, 1)) / width)
    return ((corner + np.arange(faces) / 8) * width).astype("f4")


def swath():
    """A whole orbit across the date line, with pixels that grow toward the edge."""
    along, across = np.meshgrid(np.linspace(0, 6.2, 900), np.tan(np.linspace(-0.9, 0.9, 30)) / 9)
    x, y, z = np.cos(along) * np.cos(across), np.sin(along) * np.cos(across), np.sin(across)
    y, z = y * np.cos(1.2) - z * np.sin(1.2), y * np.sin(1.2) + z * np.cos(1.2)
    return np.degrees([np.arcsin(z).T, np.arctan2(y, x).T]).astype("f4")


RADIUS, ANGLE = 1 + Z / 9, Y / 7
TIMES = 1.7e9 + np.cumsum(RANDOM.exponential(2, 3000))
METADATA = {
    "faces": edges(),
    "faces_in_a_logarithm": np.exp(9 * edges()),
    "boxes": np.stack([edges(2) for _ in range(3)], 1),
    "sizes": 2.0 ** -RANDOM.integers(1, 9, (BLOCKS, 3)),
    "cells": np.broadcast_to(edges(8)[:, None, :, None], (BLOCKS, 8, 8, 8)),
    "uniform": 0.3 * X - 0.1 * Y + 0.01 * Z,
    "stretched": np.tanh(Y / 20 - 1),
    "cylinder": RADIUS * np.cos(ANGLE),
    "sphere": RADIUS * np.cos(ANGLE) * np.sin(X / 9),
    "north": swath()[0],
    "east": swath()[1],
    "nodes": RANDOM.random((2000, 3)),
    "events": TIMES,
    "scans": TIMES[:, None] + np.zeros(9),
    "labels": RANDOM.integers(0, 10**6, Z.shape).astype("f8"),
    "particles/e/position/x": RANDOM.random(3000),
    "labels_with_a_fill": np.where(X == 3, -999.9, RANDOM.integers(0, 9, Z.shape)),
    "arrivals": RANDOM.permutation(TIMES),
    "wavelength": np.geomspace(0.1, 50, 3000),
    "particle_posx": RANDOM.random(3000),
    "ScanTime": RANDOM.random(3000),
}
FIELDS = {
    "state": RANDOM.random((2, BLOCKS, 8, 8, 8)),
    "humidity": np.exp(-Z / 4) * (1 + 0.05 * WEATHER),
    "profiles": (np.exp(-Z / 4) * (1 + 0.05 * WEATHER))[..., 0].T.repeat(3, 0),
    "pressure": (1 - Z / 20) * (1e5 + 500 * WEATHER[0]),
    "surface": WEATHER[0],
    "steady": WEATHER[:1].repeat(20, 0),
    "rain": np.where((Z > 18) & (X < 3), abs(WEATHER), 0),
    "latent": WEATHER[1],
    "particles/e/momentum/x": RANDOM.random(3000),
}


@pytest.fixture
def verdicts():
    def of(*options):
        said = report("repack", "in.h5", "--tol", 1e-3, "--dry-run", *options)
        return {row["name"]: row for row in said["variables"]}

    with h5py.File("in.h5", "w") as file:
        for name, x in (METADATA | FIELDS).items():
            file[name] = x
    return of


def test_geometry_is_told_from_fields_by_its_values(verdicts):
    rows = verdicts()
    assert os.listdir() == ["in.h5"]
    assert {name for name in rows if rows[name]["coded"]} == set(FIELDS)
    assert all(row["reason"] for row in rows.values())
    done = report("repack", "in.h5", "-o", "out.h5", "--tol", 1e-3)["variables"]
    assert {row["name"] for row in done if row["coded"]} == set(FIELDS)
    with h5py.File("out.h5") as file:
        for name, x in METADATA.items():
            np.testing.assert_array_equal(file[name], x)
    assert "evenly spaced" in run("repack", "in.h5", "--tol", 1e-3, "--dry-run").stdout
    assert "--dry-run" in refusal("repack", "in.h5", "--tol", 1e-3, status=2)


def test_attributes_and_the_user_have_the_last_word(verdicts):
    with h5py.File("in.h5", "a") as file:
        file["uniform"].attrs["units"] = "Pa"
        file["humidity"].attrs["units"] = "days since 2000-01-01"
        file["surface"].attrs["flag_meanings"] = "good bad"
        file["labels"].attrs["units"] = "m"
        file["counts"] = RANDOM.integers(0, 999, Z.shape)
        file["counts"].attrs["scale_factor"] = 1.0
    rows = verdicts("--var", "nodes:tol=0.1", "--var", "s*:tol=0.1")
    assert [rows[name]["coded"] for name in ("uniform", "labels", "nodes")] == [True] * 3
    reasons = [rows[name]["reason"] for name in ("humidity", "surface", "counts", "sphere")]
    assert reasons == ["a time", "flags", "integers", "evenly spaced"]
