"""Small factorisations. At these sizes a call to LAPACK costs more than the arithmetic."""

import math

import numpy as np
from numba import njit

from structkf._compiled import kernel
from structkf._values import Array, IndexArray


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def inverse_root(S: Array, signs: Array, U: Array) -> float:
    """Fill the lower triangular ``U`` with ``U S U' = diag(signs)``, and return ``log |det S|``.

    With all signs positive it is the inverse of Cholesky's factor. A pivot of the wrong sign
    gives NaN.
    """
    n = len(S)
    work = np.zeros((n, 2 * n))
    for i in range(n):
        for j in range(n):
            work[i, j] = S[i, j]
        work[i, n + i] = 1.0
    log_determinant, row = 0.0, np.empty(n)
    for i in range(n):
        # Of [S | I] only the n columns after the pivot are still of use.
        pivot, after = work[i, i], np.uint64(i + 1)
        for j in range(n):
            row[j] = work[i, after + np.uint64(j)]
        for below in range(i + 1, n):
            ratio = row[below - i - 1] / pivot
            for j in range(n):
                work[below, after + np.uint64(j)] -= ratio * row[j]
        scale = 1 / np.sqrt(signs[i] * pivot)
        for j in range(n):
            U[i, j] = scale * work[i, n + j]
        log_determinant += np.log(signs[i] * pivot)
    return log_determinant


def triangularise(M: Array, count: int) -> IndexArray:
    """Reflect the rows of ``M`` until its first ``count`` columns are upper triangular.

    Returns the order that those columns are then in. Pivoting both rows and columns keeps every
    row accurate, however their sizes differ (Powell and Reid 1969).
    """
    order = np.arange(count)
    reflect(M, order, np.empty(M.shape[1]))
    return order


@kernel
def reflect(M: Array, order: IndexArray, sums: Array) -> None:
    """The work of ``triangularise``, which permutes ``order``. ``sums`` has room for a row."""
    (rows, width), count = M.shape, len(order)
    for k in range(count):
        for j in range(count):
            sums[j] = 0.0
        for i in range(k, rows):
            for j in range(count):
                sums[j] += M[i, j] ** 2
        column, row = k, k
        for j in range(k, count):
            column = j if sums[j] > sums[column] else column
        for i in range(k, rows):
            row = i if abs(M[i, column]) > abs(M[row, column]) else row
        if sums[column] == 0:
            break
        for i in range(rows):
            M[i, k], M[i, column] = M[i, column], M[i, k]
        for j in range(width):
            M[k, j], M[row, j] = M[row, j], M[k, j]
        order[k], order[column] = order[column], order[k]
        diagonal = -math.copysign(math.sqrt(sums[column]), M[k, k])
        head = M[k, k] - diagonal
        for j in range(width):
            sums[j] = head * M[k, j]
        for i in range(k + 1, rows):
            entry = M[i, k]
            for j in range(width):
                sums[j] += entry * M[i, j]
        for i in range(k, rows):
            ratio = (head if i == k else M[i, k]) / (head * diagonal)
            for j in range(width):
                M[i, j] += ratio * sums[j]
            M[i, k] = diagonal if i == k else 0.0


def square_root(P: Array) -> Array:
    """A factor ``G`` of ``P = G' G`` with as many rows as ``P`` has rank."""
    std = np.sqrt(np.maximum(P.diagonal(), 0.0))
    if not np.count_nonzero(P - np.diag(P.diagonal())):
        return np.diag(std)[std > 0]
    scale = np.where(std > 0, std, 1.0)
    values, vectors = np.linalg.eigh(P / scale / scale[:, None])
    kept = values > 1e-15 * len(P)
    return np.sqrt(values[kept])[:, None] * vectors.T[kept] * std


def unseen(E: Array, *, balance: bool = False) -> Array:
    """Orthonormal rows that span the combinations of ``E``'s columns that it maps to nothing.

    With ``balance`` its rows and columns are first brought to one size, so that their units
    cannot decide the rank.
    """
    for axis in (1, 0) if balance else ():
        size = np.abs(E).max(axis=axis, keepdims=True)
        E = E / np.where(size > 0, size, 1.0)
    _, values, vectors = np.linalg.svd(E)
    return vectors[np.count_nonzero(values > 1e-10 * values.max(initial=0.0)) :]
