"""Compresses dense arrays: into few bytes, or into the Tucker and Hierarchical Tucker formats."""

from pathlib import Path

from ._archive import Archive, Series, open
from ._coded import decode, encode
from ._core import FILTER_ID, Error
from ._formats import HTucker, Tucker, htucker, tucker

PLUGIN_PATH = str(Path(__file__).parent / "hdf5")
"""The folder of the HDF5 filter, for HDF5_PLUGIN_PATH."""

__all__ = [
    "FILTER_ID",
    "PLUGIN_PATH",
    "Archive",
    "Error",
    "HTucker",
    "Series",
    "Tucker",
    "decode",
    "encode",
    "htucker",
    "open",
    "tucker",
]
