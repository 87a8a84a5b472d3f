"""HDF5 files of any layout, and MATLAB's version 7.3, which is one."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from structkf.errors import InputError
from structkf.io.records.arrays.variable import Variable
from structkf.io.records.arrays.variables import table_of_variables
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import BLOCK_VALUES, Notes, Table

_MOST_TEXT = 10_000


class _Dataset:
    """Opens the file for each slice, so that no reader is left holding it."""

    def __init__(self, path: Path, dataset: h5py.Dataset) -> None:
        self._path, self._name = path, dataset.name
        self.shape, self.dtype = dataset.shape, dataset.dtype

    def __getitem__(self, key: Any) -> Any:
        with self._opened() as dataset:
            return dataset[key]

    @contextmanager
    def _opened(self) -> Iterator[h5py.Dataset]:
        with h5py.File(self._path, "r") as file:
            dataset = file[self._name]
            # No compression of real readings comes near this ratio.
            stored = dataset.id.get_storage_size()
            if dataset.size > BLOCK_VALUES + 2000 * stored and not dataset.is_virtual:
                raise InputError(
                    f'"{self._name}" claims {dataset.size:,} values, but holds {stored:,} bytes.'
                )
            yield dataset


class _Field(_Dataset):
    """One field of a table whose rows are structures."""

    def __init__(self, path: Path, dataset: h5py.Dataset, field: str) -> None:
        super().__init__(path, dataset)
        self._field, self.dtype = field, dataset.dtype[field]

    def __getitem__(self, key: Any) -> Any:
        with self._opened() as dataset:
            return dataset.fields(self._field)[key]


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """The record among the file's datasets."""
    return table_of_variables(variables(path, notes), options, notes)


def variables(path: Path, notes: Notes) -> dict[str, Variable]:
    """The datasets by their paths, and the attributes of each group under ``group/``."""
    found: dict[str, Variable] = {}

    def visit(name: str, item: h5py.HLObject) -> None:
        if name.startswith("#"):
            return
        if isinstance(item, h5py.Group):
            found[f"{name}/"] = Variable(np.empty(0), _attributes(item))
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            found.update(_variables(path, name, item))

    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return found


def _attributes(item: h5py.HLObject) -> dict[str, Any]:
    return {
        key: item.attrs[key] for key in item.attrs if not key.startswith(("DIMENSION", "REFER"))
    }


def _variables(path: Path, name: str, dataset: h5py.Dataset) -> dict[str, Variable]:
    attributes = _attributes(dataset)
    matlab = attributes.get("MATLAB_class")
    if "MATLAB_empty" in attributes or "MATLAB_object_decode" in attributes:
        return {name: Variable(np.empty(0))}
    if "MATLAB_sparse" in dataset.parent.attrs:
        return {name.rpartition("/")[0]: Variable(np.empty(0))}
    if matlab in (b"char", b"cell"):
        return {name: Variable(np.array(_matlab_texts(dataset), dtype=str))}
    if dataset.dtype.names and not matlab:
        fields = dataset.dtype.names
        return {f"{name}/{f}": Variable(_Field(path, dataset, f)) for f in fields} | {
            f"{name}/": Variable(np.empty(0), attributes)
        }
    if dataset.dtype.kind in "fiu" and dataset.fillvalue:  # what was never written holds it
        attributes.setdefault("_FillValue", dataset.fillvalue)
    return {name: Variable(_Dataset(path, dataset), attributes, reversed=matlab is not None)}


def _matlab_texts(dataset: h5py.Dataset) -> list[str]:
    """The rows of a character array, or the texts in a cell array."""
    if math.prod(dataset.shape) > _MOST_TEXT or "MATLAB_empty" in dataset.attrs:
        return [""]
    if dataset.attrs["MATLAB_class"] == b"char":
        rows = np.atleast_2d(dataset[()].T).astype("<u2")
        return [row.tobytes().decode("utf-16-le", errors="replace") for row in rows]
    cells = [dataset.file[reference] for reference in np.ravel(dataset[()])]
    return ["".join(_matlab_texts(c)) for c in cells if c.attrs.get("MATLAB_class") == b"char"]
