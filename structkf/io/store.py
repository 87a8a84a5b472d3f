"""Models, layouts and results in versioned HDF5.

The dataset ``contents`` is JSON that describes the value. Each array in it is a dataset under
``value``, at the path of its field, such as ``value/forces/0/values``. The JSON of anything but
None, a boolean, a finite number or text is an object with one of the keys that ``_Reader`` knows.
"""

import dataclasses
import importlib
import io
import json
import math
import zlib
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

import numpy as np
from scipy import sparse

from structkf._atomic import FilePath, atomic_file
from structkf._json import plain
from structkf._values import unmasked
from structkf._version import __version__
from structkf.errors import InputError
from structkf.io._hdf5 import open_hdf5
from structkf.io._reading import FormatError, reading, require_within
from structkf.io.stored_types import STORED_TYPES

FORMAT = "structkf"
FORMAT_VERSION = 1
_UNITS = "SI (m, kg, s, N, Pa, rad), with frequencies in Hz. A Record names its own units."


def save(value: object, path: FilePath) -> None:
    """Write a model, layout, record or result, or a tuple or dict of them, to an HDF5 file.

    Args:
        value: What to keep. ``load`` gives it back.
        path: The file. An earlier one stays whole if the write fails.

    Raises:
        InputError: If the value is of a kind that cannot be stored.

    Examples:
        >>> skf.save({"model": model, "result": result}, "test.h5")
    """
    import h5py

    # Built in memory, since HDF5 can crash the interpreter after a write to a full disk.
    with h5py.File(image := io.BytesIO(), "w") as file:
        file.attrs.update(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            structkf_version=__version__,
            type=type(value).__name__,
            units=_UNITS,
            settings=json.dumps(plain(getattr(value, "settings", {}))),
        )
        contents = json.dumps(_Writer(file).write(value, "value"), allow_nan=False).encode()
        file.create_dataset("contents", data=np.array([contents]), fletcher32=True)
    with atomic_file(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def load(path: FilePath) -> Any:
    """What ``save`` wrote to ``path``. Nothing in the file is run or imported.

    Args:
        path: An HDF5 file from this release or an earlier one.

    Returns:
        The value, with read-only arrays.

    Raises:
        InputError: If the file is damaged, is not one of ours, or has a newer format.

    Examples:
        >>> skf.save(model, "model.h5")
        >>> skf.load("model.h5").mode_count
        5
    """
    with reading(path, "a saved model or result") as source, open_hdf5(source) as file:
        if str(file.attrs.get("format")) != FORMAT:
            raise FormatError("structkf did not write it. For measurements, use read_record.")
        if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
            raise FormatError(
                f"structkf {file.attrs.get('structkf_version')} wrote it in format {version}, and "
                f"structkf {__version__} reads up to format {FORMAT_VERSION}. Upgrade structkf."
            )
        return _Reader(file).read(json.loads(file["contents"][0]))


def _bytes(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1).view(np.uint8)


class _Writer:
    def __init__(self, file: Any) -> None:
        self.file = file
        # The objects are held too, so that no other can be given their id.
        self.objects: dict[int, tuple[object, str]] = {}
        self.arrays: dict[tuple[object, ...], tuple[np.ndarray, str]] = {}

    def write(self, value: Any, path: str) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, complex):
            return {"complex": repr(value)}
        if isinstance(value, np.ndarray):
            return self._array(value, path)
        if isinstance(value, tuple | list):
            items = [self.write(item, f"{path}/{i}") for i, item in enumerate(value)]
            return {"tuple" if isinstance(value, tuple) else "list": items}
        if isinstance(value, Mapping):
            return {"dict": [self._entry(*item, path, i) for i, item in enumerate(value.items())]}
        if sparse.issparse(value):
            matrix = sparse.csr_array(value)
            parts = {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}
            return {"sparse": self.write(parts, path)}
        return self._object(value, path)

    def _entry(self, key: Any, value: Any, path: str, index: int) -> list[Any]:
        # No quoted text holds "#", so the two kinds of name cannot meet.
        name = quote(key, safe=" ", errors="surrogatepass") if isinstance(key, str) else ""
        path = f"{path}/{name if name.strip('.') else f'#{index}'}"
        return [self.write(key, f"{path}#key"), self.write(value, path)]

    def _array(self, array: np.ndarray, path: str) -> Any:
        if array.dtype.kind == "U":
            return {"texts": array.tolist()}
        if array.dtype.kind not in "biufc":
            raise InputError(f"Cannot save {path}: it is an array of {array.dtype}, not numbers.")
        array = np.asarray(unmasked(array), order="C")
        raw = _bytes(array)
        key = (array.dtype, array.shape, zlib.crc32(raw.data))
        if key in self.arrays and np.array_equal(self.arrays[key][0], raw):
            return {"array": self.arrays[key][1]}
        self.arrays[key] = raw, path
        self.file[path] = array
        self.file[path].attrs["crc32"] = key[2]
        return {"array": path}

    def _object(self, value: Any, path: str) -> Any:
        if id(value) in self.objects:
            return {"same": self.objects[id(value)][1]}
        name = type(value).__name__
        if STORED_TYPES.get(name) != type(value).__module__:
            raise InputError(
                f"Cannot save {path}: a {name} is not among the types that structkf stores."
            )
        fields = {
            field.name: self.write(getattr(value, field.name), f"{path}/{field.name}")
            for field in dataclasses.fields(value)
            if field.init
        }
        self.objects[id(value)] = value, path
        return {"type": name, "path": path, "fields": fields}


class _Reader:
    def __init__(self, file: Any) -> None:
        self.file = file
        self.seen: dict[str, Any] = {}

    def read(self, node: Any) -> Any:
        match node:
            case None | bool() | int() | float() | str():
                return node
            case {"float": text}:
                return float(text)
            case {"complex": text}:
                return complex(text)
            case {"tuple": items}:
                return tuple(map(self.read, items))
            case {"list": items}:
                return list(map(self.read, items))
            case {"dict": items}:
                return {self.read(key): self.read(value) for key, value in items}
            case {"texts": texts}:
                return np.array(texts, dtype=str)
            case {"array": path}:
                return self._array(path)
            case {"sparse": parts}:
                return self._sparse(**self.read(parts))
            case {"same": path}:
                return self.seen[path]
            case {"type": name, "path": path, "fields": fields}:
                self.seen[path] = self._object(name, fields)
                return self.seen[path]
        raise FormatError("its contents are damaged.")

    def _array(self, path: str) -> np.ndarray:
        if path not in self.seen:
            if self.file[path].dtype.kind not in "biufc":
                raise FormatError(f'"{path}" does not hold numbers.')
            self.seen[path] = np.asarray(self.file[path][()])
            if zlib.crc32(_bytes(self.seen[path]).data) != self.file[path].attrs["crc32"]:
                raise FormatError(f'"{path}" is damaged, or was changed by another program.')
            self.seen[path].flags.writeable = False  # since equal arrays are shared
        return self.seen[path]

    @staticmethod
    def _sparse(data: Any, indices: Any, indptr: Any, shape: tuple[int, int]) -> sparse.csr_array:
        require_within(max(shape), "rows")
        matrix = sparse.csr_array((data, indices, indptr), shape=shape, copy=True)
        matrix.check_format(full_check=True)  # scipy's kernels trust the indices
        return matrix

    def _object(self, name: str, fields: Mapping[str, Any]) -> Any:
        if name not in STORED_TYPES:
            raise FormatError(f'it holds a "{name}", which this version lacks. Upgrade structkf.')
        cls = getattr(importlib.import_module(STORED_TYPES[name]), name)
        if unknown := set(fields) - {field.name for field in dataclasses.fields(cls)}:
            raise FormatError(
                f'its {name} has a "{min(unknown)}", which this version lacks. Upgrade structkf.'
            )
        values = {field: self.read(node) for field, node in fields.items()}
        try:
            return cls(**values)
        except InputError as error:
            raise FormatError(f"its {name} is not valid. {error}") from None
