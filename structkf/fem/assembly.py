"""Scattering element arrays into sparse matrices."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from structkf._values import Array, IndexArray


def scatter(
    values: Array, rows: IndexArray, columns: IndexArray, shape: tuple[int, int]
) -> csr_array:
    """The sum of ``values`` at ``rows`` and ``columns``, which broadcast against them."""
    i, j = (np.broadcast_to(k.astype(np.int32), values.shape).ravel() for k in (rows, columns))
    return coo_array((values.ravel(), (i, j)), shape=shape).tocsr()


def assemble(matrices: Array, dofs: IndexArray, size: int) -> csr_array:
    """The sum of (elements, n, n) matrices on their (elements, n) DOFs."""
    return scatter(matrices, dofs[:, :, None], dofs[:, None, :], (size, size))
