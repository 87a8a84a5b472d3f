"""NumPy's NPY and NPZ files. Pickled objects are never loaded."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from structkf.errors import InputError
from structkf.io.records.arrays.frame import read_array
from structkf.io.records.arrays.variable import Variable
from structkf.io.records.arrays.variables import table_of_variables
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table, require_values
from structkf.io.records.text.encoding import first_bytes


class MappedArray:
    """An array in a file, mapped anew for each slice so that the pages read do not pile up."""

    def __init__(
        self, path: Path, offset: int, shape: tuple[int, ...], dtype: Any, fortran: bool = False
    ) -> None:
        self._path, self._offset, self._fortran = path, offset, fortran
        self.shape, self.dtype = shape, dtype

    def __getitem__(self, key: Any) -> Any:
        order: Any = "F" if self._fortran else "C"
        return np.array(
            np.memmap(self._path, self.dtype, "r", self._offset, self.shape, order)[key]
        )


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """The record in an array, in its named fields, or among the arrays of an archive."""
    if first_bytes(path, 2) == b"PK":
        return table_of_variables(_read_archive(path), options, notes)
    with path.open("rb") as file:
        shape, fortran, dtype = _header(file, path.stat().st_size)
        array = MappedArray(path, file.tell(), shape, dtype, fortran)
    if dtype.hasobject:
        raise InputError("It holds pickled objects, which are not safe to load. Save plain arrays.")
    if not dtype.names:
        return read_array(array, options, notes)
    require_values(math.prod(shape) * len(dtype.names))
    return table_of_variables(_fields("", array[...]), options, notes)


def variables(path: Path, notes: Notes) -> dict[str, Variable]:
    """The arrays of an archive by their names. A single array has none."""
    return _read_archive(path) if first_bytes(path, 2) == b"PK" else {}


def _header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, Any]:
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    header = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(file)
    shape, _, dtype = header
    if math.prod(shape) * dtype.itemsize > size - file.tell() and not dtype.hasobject:
        raise InputError(
            f"It claims an array of shape {shape}, but is cut short at {size:,} bytes."
        )
    return header


def _fields(name: str, array: Any) -> dict[str, Variable]:
    if not array.dtype.names:
        return {name: Variable(array)}
    return {f"{name}/{field}".lstrip("/"): Variable(array[field]) for field in array.dtype.names}


def _read_archive(path: Path) -> dict[str, Variable]:
    found: dict[str, Variable] = {}
    with zipfile.ZipFile(path) as archive:
        require_values(sum(member.file_size for member in archive.infolist()) // 8)
        for member in archive.infolist():
            with archive.open(member) as file:
                is_pickled = _header(file, member.file_size)[2].hasobject
                file.seek(0)
                array = np.empty(0) if is_pickled else np.lib.format.read_array(file)
            found |= _fields(member.filename.removesuffix(".npy"), array)
    return found
