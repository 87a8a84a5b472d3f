"""A matrix as its file lists it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from structkf._values import IndexArray
from structkf.io._reading import FormatError, require_within


@dataclass(frozen=True, eq=False)
class Listed:
    """``dofs`` names the rows where the file does. The file of an ``open_ended`` matrix gives no
    size, so empty rows at its end are missing."""

    matrix: csr_array
    dofs: IndexArray | None = None
    open_ended: bool = False


def assembled(
    rows: IndexArray, columns: IndexArray, values: Any, shape: tuple[int, int]
) -> csr_array:
    """The matrix of entries counted from 0. Those in one place are summed."""
    require_within(max(shape), "rows")
    for index, size in zip((rows, columns), shape, strict=True):
        if index.size and not 0 <= index.min() <= index.max() < size:
            raise FormatError(f"an entry lies outside its {shape[0]} x {shape[1]} matrix.")
    kind = complex if np.iscomplexobj(values) else float
    return coo_array((np.asarray(values, dtype=kind), (rows, columns)), shape=shape).tocsr()
