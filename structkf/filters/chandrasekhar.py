"""Chandrasekhar's recursion: the exact optimal gain from the low-rank change of the covariance.

While the model and the set of sensors stay the same, ``P[k] - P[k-1] = L' J L`` keeps its rank
``r``, with ``J`` a diagonal of signs (Morf, Sidhu and Kailath 1974). With ``W`` the inverse
covariance of the innovation, one step is

    Y = L (H F)'        U' J U = inv(J + Y W Y')        Z = U Y W
    L = U (L F' - Y K')        K' = K' + Z' J L        W = W - Z' J Z

It costs ``n r (p + r)`` rather than ``n^2 p``. Written with ``W``, it also holds where the force
has an infinite variance.
"""

import numpy as np
from numba import njit

from structkf._values import Array
from structkf.filters.transition import Transition, add_scaled, advance

# Changes below this share of the covariance are within the round-off of the full recursion.
_NEGLIGIBLE = 1e-13


def factorise(change: Array, std: Array) -> tuple[Array, Array]:
    """``L`` and the signs ``J``, positive first, of ``change = L' J L``."""
    scale = np.where(std > 0, std, 1.0)
    values, vectors = np.linalg.eigh(change / scale / scale[:, None])
    return _significant(values, vectors.T * std)


def compress(L: Array, signs: Array, std: Array) -> tuple[Array, Array]:
    """The same change without the directions that have died away."""
    Q, T = np.linalg.qr((L / np.where(std > 0, std, 1.0)).T)
    values, vectors = np.linalg.eigh(T * signs @ T.T)
    fewer = _significant(values, (Q @ vectors).T * std)
    return fewer if len(fewer[1]) < len(signs) else (L, signs)


def _significant(values: Array, rows: Array) -> tuple[Array, Array]:
    kept = np.flatnonzero(np.abs(values) > _NEGLIGIBLE)[::-1]
    L = np.sqrt(np.abs(values[kept]))[:, None] * rows[kept]
    return np.ascontiguousarray(L), np.sign(values[kept])


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def recur(
    F: Transition,
    prediction: Array,
    signs: Array,
    factors: Array,
    gains: Array,
    weights: Array,
    variances: Array,
    log_determinants: Array,
) -> None:
    """Fill the tables of ``L``, ``K'``, ``W``, ``diag(P)`` and ``-log det(W)`` from row 0."""
    r, n = factors.shape[1:]
    p = prediction.shape[1]
    Y, YW, Z, JZ = np.empty((r, p)), np.empty((r, p)), np.empty((r, p)), np.empty((r, p))
    T, U = np.empty((r, r)), np.empty((r, r))
    N, correction = np.empty((r, n)), np.empty((r, n))
    for k in range(1, len(factors)):
        L, K, W = factors[k], gains[k], weights[k]
        np.dot(factors[k - 1], prediction, Y)
        np.dot(Y, weights[k - 1], YW)
        np.dot(YW, Y.T, T)
        log_determinants[k] = log_determinants[k - 1] + _inverse_factor(T, signs, U)
        advance(F, factors[k - 1], N)
        np.dot(Y, gains[k - 1], correction)
        add_scaled(N, -1.0, correction)
        np.dot(U, N, L)
        np.dot(U, YW, Z)
        for i in range(r):
            for j in range(p):
                JZ[i, j] = signs[i] * Z[i, j]
        np.dot(JZ.T, L, K)
        add_scaled(K, 1.0, gains[k - 1])
        np.dot(JZ.T, Z, W)
        for i in range(p):
            for j in range(p):
                W[i, j] = weights[k - 1, i, j] - W[i, j]
        variance = variances[k]
        for j in range(n):
            variance[j] = variances[k - 1, j]
        for i in range(r):
            for j in range(n):
                variance[j] += signs[i] * L[i, j] ** 2


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def _inverse_factor(T: Array, signs: Array, U: Array) -> float:
    """Fill ``U`` with ``U (J + T) U' = J`` by elimination, and return ``log |det(J + T)|``."""
    r = len(T)
    for i in range(r):
        T[i, i] += signs[i]
        for j in range(r):
            U[i, j] = i == j
    log_determinant = 0.0
    for i in range(r):
        pivot = T[i, i]
        for below in range(i + 1, r):
            ratio = T[i, below] / pivot
            for j in range(r):
                T[below, j] -= ratio * T[i, j]
            for j in range(r):
                U[below, j] -= ratio * U[i, j]
        scale = 1 / np.sqrt(signs[i] * pivot)
        for j in range(r):
            U[i, j] *= scale
        log_determinant += np.log(signs[i] * pivot)
    return log_determinant
