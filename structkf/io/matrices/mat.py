"""Matrices among the variables of a MATLAB file, of version 7.3 or earlier."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from structkf.io._hdf5 import is_hdf5, open_hdf5
from structkf.io._matlab import declared_variables
from structkf.io._reading import require_within
from structkf.io.matrices.entries import Listed


def read_mat(path: Path) -> dict[str, Listed]:
    """Every two-dimensional array of numbers, with the fields of a structure as ``s.K``."""
    return {name: Listed(sparse.csr_array(value)) for name, value in mat_variables(path).items()}


def mat_variables(path: Path) -> dict[str, Any]:
    """The same, each as dense or as sparse as it was saved."""
    if is_hdf5(path):
        with open_hdf5(path) as file:
            return dict(_from_hdf5(file, "", depth=8))
    import scipy.io

    with path.open("rb") as stream:
        for _, shape, kind in declared_variables(stream):
            require_within(max(shape, default=0), "rows")
            require_within(
                0 if kind in ("sparse", "logical") else math.prod(shape), "matrix entries"
            )
        return dict(_from_scipy(scipy.io.loadmat(stream), ""))


def _from_scipy(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    from scipy.io.matlab import MatlabOpaque

    for name, value in variables.items():
        if sparse.issparse(value):
            yield prefix + name, _checked(value)
        elif (
            not isinstance(value, np.ndarray)
            or name.startswith("__")
            or isinstance(value, MatlabOpaque)
        ):
            continue
        elif value.dtype.names and value.size == 1:
            fields = {field: value[field].item() for field in value.dtype.names}
            yield from _from_scipy(fields, f"{prefix}{name}.")
        elif value.dtype.kind in "biufc" and value.ndim == 2:
            yield prefix + name, _floats(value)


def _from_hdf5(group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for name, item in group.items():
        if name.startswith("#") or {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs):
            continue
        if "MATLAB_sparse" in item.attrs:
            starts = item["jc"][()].astype(np.int64)
            rows, data = (item["ir"][()], item["data"][()]) if "data" in item else ([], np.empty(0))
            shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
            matrix = sparse.csc_array((_floats(data), np.asarray(rows, np.int64), starts), shape)
            yield prefix + name, _checked(matrix)
        elif not hasattr(item, "dtype"):
            if depth:
                yield from _from_hdf5(item, f"{prefix}{name}.", depth - 1)
        elif item.ndim == 2 and _holds_numbers(item):
            require_within(item.size, "matrix entries")
            yield prefix + name, _floats(item[()]).T


def _holds_numbers(dataset: Any) -> bool:
    numeric = dataset.dtype.kind in "biufc" or dataset.dtype.names == ("real", "imag")
    return numeric and dataset.attrs.get("MATLAB_class") != b"char"


def _floats(values: Any) -> Any:
    if values.dtype.names:
        return values["real"] + 1j * values["imag"]
    return values.astype(complex if values.dtype.kind == "c" else float)


def _checked(matrix: Any) -> Any:
    require_within(max(matrix.shape), "rows")
    if matrix.format == "csc":
        matrix.check_format(full_check=True)  # scipy's kernels trust the indices
    return _floats(matrix)
