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
from structkf.filters.factors import inverse_root
from structkf.filters.joint import GainRule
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


def signed_square(L: Array, signs: Array) -> Array:
    """The sum of ``L[k]' J L[k]``, as products of the symmetric kind that cost half as much."""
    positive, n = np.count_nonzero(signs > 0), L.shape[-1]
    up, down = L[:, :positive].reshape(-1, n), L[:, positive:].reshape(-1, n)
    return up.T @ up - down.T @ down if len(down) else up.T @ up


def tabulate(
    rule: GainRule, signs: Array, last: list[Array], count: int, *, every_factor: bool = True
) -> list[Array]:
    """``L``, ``K'``, ``W``, ``diag(P)`` and ``-log det(W)``: the ``last``, then ``count`` more.

    Without ``every_factor`` one ``L`` is overwritten, which leaves more of the cache to the gains.
    """
    lengths = [count + 1 if every_factor else 1] + [count + 1] * 4
    tables = [np.empty((length, *entry.shape)) for length, entry in zip(lengths, last, strict=True)]
    for table, entry in zip(tables, last, strict=True):
        table[0] = entry
    _recur(rule.transition, rule.prediction, signs, *tables)
    return tables


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def _recur(
    F: Transition,
    prediction: Array,
    signs: Array,
    factors: Array,
    gains: Array,
    weights: Array,
    variances: Array,
    log_determinants: Array,
) -> None:
    r, n = factors.shape[1:]
    p = prediction.shape[1]
    Y, YW, Z, JZ = np.empty((r, p)), np.empty((r, p)), np.empty((r, p)), np.empty((r, p))
    T, U = np.empty((r, r)), np.empty((r, r))
    N, correction = np.empty((r, n)), np.empty((r, n))
    for k in range(1, len(gains)):
        last, L = factors[(k - 1) % len(factors)], factors[k % len(factors)]
        K, W = gains[k], weights[k]
        np.dot(last, prediction, Y)
        np.dot(Y, weights[k - 1], YW)
        np.dot(YW, Y.T, T)
        for i in range(r):
            T[i, i] += signs[i]
        log_determinants[k] = log_determinants[k - 1] + inverse_root(T, signs, U)
        advance(F, last, N)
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
        for j in range(n):
            variances[k, j] = variances[k - 1, j]
        for i in range(r):
            sign = signs[i]
            for j in range(n):
                variances[k, j] += sign * L[i, j] ** 2
