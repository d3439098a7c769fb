"""Opens an archive in xarray: lazily, with its coordinates and attributes."""

import json
import os
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from . import _core
from ._archive import Archive

TYPES = {1: "i1", 2: "S1", 3: "i2", 4: "i4", 5: "f4", 6: "f8"}
TYPES |= {7: "u1", 8: "u2", 9: "u4", 10: "i8", 11: "u8"}
"""By NetCDF's numbers."""
TEXT, STRINGS = 2, 12
OF_STORED_NUMBERS = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}
OF_PACKED_NUMBERS = {"valid_range", "valid_min", "valid_max"}


def text_of(value: Any) -> str:
    return value["latin1"] if isinstance(value, dict) else value


def attributes_of(items: list[dict[str, Any]]) -> dict[str, Any]:
    attributes = {}
    for item in items:
        kind, values = item["type"], item["values"]
        if kind == TEXT:
            values = [text_of(values).rstrip("\0")]
        elif kind == STRINGS:
            values = [text_of(value) for value in values]
        else:
            values = np.array([float(v) if isinstance(v, str) else v for v in values], TYPES[kind])
        attributes[item["name"]] = values[0] if len(values) == 1 else values
    return attributes


class LazyValues(BackendArray):
    def __init__(self, archive: Archive) -> None:
        self.archive, self.shape = archive, archive.shape
        needs_nan = archive._has_holes and archive.dtype.kind in "iub"
        self.dtype = np.dtype(float) if needs_nan else archive.dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, index: tuple[Any, ...]) -> np.ndarray:
        values = np.ma.asarray(self.archive[index]).astype(self.dtype, copy=False)
        return np.ma.filled(values, np.nan) if np.ma.is_masked(values) else np.ma.getdata(values)


def coordinate_of(archive: Archive, item: dict[str, Any]) -> xarray.Variable:
    if item["type"] == STRINGS:
        values = np.array([text_of(value) for value in item["values"]])
    else:
        values = np.frombuffer(archive._own().coordinate(item["name"]), TYPES[item["type"]]).copy()
    attributes = attributes_of(item["attributes"])
    return xarray.Variable(item["dimensions"], values.reshape(item["shape"]), attributes)


class PintuckBackend(BackendEntrypoint):
    description = "Opens pintuck's .ptk and HDF5 archives"

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        is_a_file = isinstance(filename_or_obj, str | os.PathLike) and os.path.isfile(
            filename_or_obj
        )
        try:
            return is_a_file and _core.is_an_archive(os.fspath(filename_or_obj))
        except _core.Error:
            return False

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: Any = None,
        mask_and_scale: bool = True,
        decode_times: Any = True,
        concat_characters: bool = True,
        decode_coords: Any = True,
        use_cftime: bool | None = None,
        decode_timedelta: Any = None,
    ) -> xarray.Dataset:
        archive = Archive(filename_or_obj)
        metadata = json.loads(archive._own().metadata or "{}")
        dimensions = archive.dimensions or [f"dim_{k}" for k in range(archive.ndim)]
        # The archive's values are unpacked already, and have NaN for the missing ones.
        attributes = attributes_of(metadata.get("attributes", []))
        is_packed = "scale_factor" in attributes or "add_offset" in attributes
        for name in OF_STORED_NUMBERS | (OF_PACKED_NUMBERS if is_packed else set()):
            attributes.pop(name, None)
        encoding = {"preferred_chunks": dict(zip(dimensions, archive._own().block, strict=False))}
        values = indexing.LazilyIndexedArray(LazyValues(archive))
        variables = {c["name"]: coordinate_of(archive, c) for c in metadata.get("coordinates", [])}
        variables[metadata.get("name", "data")] = xarray.Variable(
            dimensions, values, attributes, encoding
        )
        dataset = xarray.decode_cf(
            xarray.Dataset(variables, attrs=attributes_of(metadata.get("global_attributes", []))),
            concat_characters,
            mask_and_scale,
            decode_times,
            decode_coords,
            drop_variables,
            use_cftime,
            decode_timedelta,
        )
        dataset.set_close(archive.close)
        return dataset
