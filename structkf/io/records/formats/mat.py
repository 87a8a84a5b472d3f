"""MATLAB files. Version 7.3 is HDF5, and the older ones are read by SciPy."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from structkf.io._hdf5 import is_hdf5
from structkf.io._matlab import declared_variables
from structkf.io.records.arrays.variable import Variable
from structkf.io.records.arrays.variables import table_of_variables
from structkf.io.records.layouts import catman, testlab
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table, require_values


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """The record among the file's variables and the fields of its structures."""
    found = variables(path, notes)
    for layout in (testlab, catman):
        if table := layout.read(found, options, notes):
            return table
    return table_of_variables(found, options, notes)


def variables(path: Path, notes: Notes) -> dict[str, Variable]:
    """The variables by their names, and the fields of structures as ``run/data``."""
    if is_hdf5(path):
        from structkf.io.records.formats import hdf5

        return hdf5.variables(path, notes)
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        listed = declared_variables(file)
        require_values(sum(math.prod(shape) for _, shape, kind in listed if kind != "sparse"))
        content = scipy.io.loadmat(file, simplify_cells=True)
    if any(isinstance(value, scipy.io.matlab.MatlabOpaque) for value in content.values()):
        notes.warn(
            "content-skipped",
            "MATLAB objects, such as tables, were not read. Save their columns as arrays.",
        )
    content = {name: value for name, value in content.items() if not name.startswith("__")}
    return dict(_flatten("", content))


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
        is_plain = isinstance(value, np.ndarray | list | str | int | float | complex)
        yield path, Variable(np.asarray(value) if is_plain else np.empty(0))
