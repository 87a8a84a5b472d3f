"""One measurement update, in a form that no size of variance can spoil.

The prior covariance is ``P + G G'``. The part ``G G'`` may be 1e40 times the rest, or infinite, so
it is never added to anything: the coefficients of ``G`` are found by least squares instead.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from structkf._values import Array


class Posterior(NamedTuple):
    """``gain`` is ``K'`` and ``weight`` the inverse covariance of the innovation.

    The covariance is ``covariance + factor' factor``. ``scatter`` is a factor ``L`` of
    ``L L' = H P H' + R``.
    """

    gain: Array
    weight: Array
    log_determinant: float
    covariance: Array
    factor: Array
    scatter: Array


def condition(P: Array, G: Array, prior: Array, H: Array, R: Array) -> Posterior:
    """Update ``z = w + G a`` by ``y = H z + v``, with ``cov(w) = P`` and ``cov(v) = R``.

    ``a`` has the precision ``prior' prior``. With ``S = H P H' + R`` and ``E = H G``,

        V = inv(E' inv(S) E + prior' prior)        K0 = P H' inv(S)        J = G - K0 E
        K = K0 + J V E' inv(S)                     P+ = P - K0 H P + J V J'

    which is Kalman's update for a finite prior, and Kitanidis's unbiased one for none.
    """
    p, q = len(H), G.shape[1]
    HP = H @ P
    L, whiten = whitener(HP @ H.T + R)
    V = whiten @ HP
    gain, rest, factor = V, whiten, np.empty((0, len(P)))
    log_determinant = 2 * np.log(L.diagonal()).sum()
    if q:
        E = whiten @ (H @ G)
        Q, T, order = graded_qr(np.concatenate([E, prior]))
        factor = lapack.dtrtrs(T, (G.T - E.T @ V)[order], trans=1)[0]
        gain = V + Q[:p, :q] @ factor
        rest = Q[:p, q:].T @ whiten
        log_determinant += 2 * np.log(np.abs(T.diagonal())).sum()
    return Posterior(whiten.T @ gain, rest.T @ rest, log_determinant, P - V.T @ V, factor, L)


def whitener(S: Array) -> tuple[Array, Array]:
    """The Cholesky factor of ``S`` and its inverse; NaN where ``S`` has lost definiteness."""
    if not len(S):
        return S, S
    L, failed = lapack.dpotrf(S, lower=1)
    if failed:
        return S * np.nan, S * np.nan
    return L, lapack.dtrtri(L, lower=1)[0]


def graded_qr(M: Array) -> tuple[Array, Array, Array]:
    """``M[:, order] = Q [T; 0]``, accurate in every row however their sizes differ.

    That needs the rows sorted by size and the columns pivoted (Cox and Higham 1998).
    """
    rows, columns = M.shape
    by_size = np.argsort(-np.abs(M).max(axis=1))
    packed, order, tau, _, _ = lapack.dgeqp3(M[by_size])
    square = np.empty((rows, rows), order="F")
    square[:, :columns] = packed
    Q = np.empty((rows, rows))
    Q[by_size] = lapack.dorgqr(square, tau, overwrite_a=1)[0]
    return Q, np.triu(packed[:columns]), order - 1


def square_root(P: Array) -> Array:
    """A factor ``G`` of ``P = G G'`` with as many columns as ``P`` has rank."""
    std = np.sqrt(P.diagonal())
    if not np.count_nonzero(P - np.diag(P.diagonal())):
        return np.diag(std)[:, std > 0]
    scale = np.where(std > 0, std, 1.0)
    values, vectors = np.linalg.eigh(P / scale / scale[:, None])
    kept = values > 1e-15 * len(P)
    return std[:, None] * vectors[:, kept] * np.sqrt(values[kept])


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
