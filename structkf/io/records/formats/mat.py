"""MATLAB files. Version 7.3 is HDF5, and the older ones are read by SciPy."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from structkf.io._hdf5 import is_hdf5
from structkf.io.records.arrays.selection import Variable
from structkf.io.records.arrays.variables import table_of_variables
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table, require_values


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """The record among the file's variables and the fields of its structures."""
    if is_hdf5(path):
        from structkf.io.records.formats import hdf5

        return hdf5.read(path, options, notes)
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        # SciPy cannot list a file that holds objects, such as a datetime, though it can load it.
        with contextlib.suppress(TypeError):
            listed = scipy.io.whosmat(file)
            require_values(sum(math.prod(shape) for _, shape, kind in listed if kind != "sparse"))
        file.seek(0)
        content = scipy.io.loadmat(file, simplify_cells=True)
    if any(isinstance(value, scipy.io.matlab.MatlabOpaque) for value in content.values()):
        notes.warn(
            "content-skipped",
            "MATLAB objects, such as tables, were not read. Save their columns as arrays.",
        )
    content = {name: value for name, value in content.items() if not name.startswith("__")}
    return table_of_variables(dict(_flatten("", content)), options, notes)


def _flatten(path: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if isinstance(value, np.ndarray) and value.dtype == object:
        # An empty cell among names or units is an empty array, not an empty text.
        value = ["" if isinstance(v, np.ndarray) and not v.size else v for v in value.ravel()]
    if isinstance(value, list) and not all(isinstance(item, str) for item in value):
        value = {str(number): item for number, item in enumerate(value, start=1)}
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flatten(f"{path}/{name}".lstrip("/"), item)
    else:
        is_plain = isinstance(value, np.ndarray | list | str | int | float)
        yield path, Variable(np.asarray(value) if is_plain else np.empty(0))
