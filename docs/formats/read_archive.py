"""Reads a pintuck archive with h5py and NumPy alone."""

import ast
from typing import Any

import h5py
import numpy as np


def node_basis(archive: h5py.File, tree: Any, index: int) -> tuple[np.ndarray, list[int]]:
    """A node's basis, with an axis for each of its modes and one for its rank; and those modes."""
    array = archive[f"nodes/{index}"][()].astype(float)
    if isinstance(tree, int):
        return array, [tree]
    left, left_modes = node_basis(archive, tree[0], index + 1)
    right, right_modes = node_basis(archive, tree[1], index + 2 * len(left_modes))
    both = np.tensordot(np.tensordot(left, array, 1), right, (-2, -1))
    return np.moveaxis(both, len(left_modes), -1), left_modes + right_modes


def read_archive(path: str) -> np.ndarray:
    with h5py.File(path) as archive:
        about = archive.attrs
        if about["pintuck_format_version"] > 3 or "is_coded" in about:
            raise ValueError("unknown format version, or coded arrays")
        if about["format"] == b"tucker":
            x: np.ndarray = archive["core"][()].astype(float)
            for mode, factor in archive.get("factors", {}).items():
                x = np.moveaxis(np.tensordot(factor[()], x, (1, int(mode))), 0, int(mode))
        else:
            x, modes = node_basis(archive, ast.literal_eval(about["tree"].decode()), 0)
            x = x[..., 0].transpose(np.argsort(modes))
        for mode, roots in archive.get("roots", {}).items():
            slices = np.moveaxis(x, int(mode), -1)
            slices /= roots[()]
        if "scaling" in about:
            slices = np.moveaxis(x, about["scale_mode"], -1)
            slices[...] = slices * archive["scale"][()] - archive["shift"][()]
        x = x.clip(about["valid_min"], about["valid_max"])
        if about["missing"] > 0:
            x = np.where(archive["mask"][()] == 1, np.nan, x)
        return x.astype(about["dtype"].decode())
