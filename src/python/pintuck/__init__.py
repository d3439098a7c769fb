"""Compresses dense arrays: into few bytes, or into the Tucker and Hierarchical Tucker formats."""

import importlib
import sys
from typing import Any

from ._archive import Archive, Series, open
from ._coded import PLUGIN_PATH, Hdf5Filter, decode, encode
from ._core import FILTER_ID, Error, ToleranceNotMet, __version__
from ._decompose import htucker, tucker
from ._formats import HTucker, Tucker, concatenate, load
from ._incremental import IncrementalTucker


def __getattr__(name: str) -> Any:
    """pintuck.codec needs numcodecs, and so is imported only when it is used."""
    if name != "codec":
        raise AttributeError(f"module 'pintuck' has no attribute {name!r}")
    return importlib.import_module(".codec", __name__)


# Without pip's metadata, only an import tells Zarr of the codecs.
if "numcodecs" in sys.modules:
    importlib.import_module(".codec", __name__)

__all__ = [
    "FILTER_ID",
    "PLUGIN_PATH",
    "Archive",
    "Error",
    "HTucker",
    "Hdf5Filter",
    "IncrementalTucker",
    "Series",
    "ToleranceNotMet",
    "Tucker",
    "__version__",
    "concatenate",
    "decode",
    "encode",
    "htucker",
    "load",
    "open",
    "tucker",
]
