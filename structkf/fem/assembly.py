"""Scattering element arrays into sparse matrices."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array

from structkf._values import Array, IndexArray


def scatter(
    values: Array, rows: IndexArray, columns: IndexArray, shape: tuple[int, int]
) -> csr_array:
    """The sum of ``values`` at ``rows`` and ``columns``, which broadcast against them."""
    i, j = (
        np.broadcast_to(k.astype(np.int32, copy=False), values.shape).ravel()
        for k in (rows, columns)
    )
    return coo_array((values.ravel(), (i, j)), shape=shape).tocsr()


def assemble(matrices: Array, dofs: IndexArray, size: int) -> csr_array:
    """The sum of (elements, n, n) matrices on their (elements, n) DOFs."""
    return scatter(matrices, dofs[:, :, None], dofs[:, None, :], (size, size))


def sum_of(matrices: Sequence[csr_array]) -> csr_array:
    """The sum of many matrices in one pass; adding them in turn would take quadratic time."""
    parts = [matrix.tocoo() for matrix in matrices]
    values, rows, columns = map(
        np.concatenate, zip(*((p.data, p.row, p.col) for p in parts), strict=True)
    )
    return scatter(values, rows, columns, matrices[0].shape)
