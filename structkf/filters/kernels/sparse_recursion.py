"""The sequential Bayesian recursion of SaBF and CBF, compiled.

With the predicted ``x`` and ``P``, the innovation ``i = y - C x`` and ``S = C P C' + R``, the force
``u`` and its prior precision ``Lam`` come from ``D' inv(N) D`` and ``D' inv(N) i``, where ``N`` is
``S`` or ``R``. Then, with ``M = inv(D' inv(N) D + Lam)`` and ``K = M D' inv(N)``,

    Pu = M Lam M + K S K'        Kx = P C' inv(S)       G = B - A Kx D
    x = A (x + Kx (i - D u)) + B u                      P = A (P - Kx C P) A' + G Pu G' + Q

That is Algorithm 1 of Ghibaudo, Aucejo and De Smet 2023, with no large numbers subtracted.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from structkf._values import Array
from structkf.filters.kernels.factors import inverse_root
from structkf.filters.kernels.small_product import add_product, add_square, product
from structkf.filters.kernels.sparse_prior import SparsePrior, sparse_force
from structkf.filters.kernels.transition import (
    Transition,
    add_band,
    add_congruence,
    add_scaled,
    mirror,
    propagate,
    transpose,
)


class SparseModel(NamedTuple):
    """``Bt`` is ``B'``. A force moves the states of its own sample by ``entry' u``, which ``D``
    allows for. ``entry`` and ``Q`` have no rows where they are zero. ``against_noise`` takes
    ``N = R``."""

    A: Transition
    Bt: Array
    C: Array
    D: Array
    entry: Array
    Q: Array
    R: Array
    against_noise: bool


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def sparse_recursion(
    model: SparseModel,
    prior: SparsePrior,
    readings: Array,
    mean: Array,
    P: Array,
    exponent: Array,
    first: int,
    covariances: Array,
) -> tuple[Array, Array, Array, Array]:
    """The means and variances of ``[x; u]`` from column ``first`` on, innovations and ``P``.

    ``mean`` holds the predicted states and the last force. It and the one ``exponent`` are updated
    in place. ``covariances`` is filled for as many of the last samples as it has room for.
    """
    A, Bt, C, D, entry, Q, R, against_noise = model
    (samples, p), (m, n) = readings.shape, Bt.shape
    means, variances = np.empty((samples, n + m - first)), np.empty((samples, n + m - first))
    innovations, x, u = np.empty((samples, p)), mean[:n], mean[n:]
    ones, d, error, force = np.ones(max(p, m)), np.empty(m), np.empty(p), np.empty((m + 1, m))
    root, weights = force[:m], np.empty((m + 1, p))
    whiten, weigh, CP = np.empty((p, p)), np.empty((p, p)), np.empty((p, n))
    # The rows of V = inv(L) C P, of the force's share of the states' error, and the states.
    now, later = np.zeros((p + m + 1, n)), np.empty((p + m + 1, n))
    Ct, S, H = C.T.copy(), np.empty((p, p)), np.empty((m, m))
    E, Et = np.empty((p, m)), np.empty((m, p))
    V, passed, change = now[:p], now[p:-1], np.empty((n, n))
    for k in range(samples):
        y = readings[k]
        product(C, P, CP)
        product(CP, Ct, S)
        expected = np.dot(C, x)
        add_scaled(S, 1.0, R)
        for i in range(p):
            innovations[k, i] = y[i] - expected[i]
            error[i] = 0.0 if np.isnan(y[i]) else innovations[k, i]
        _whitener(S, y, ones, whiten)
        product(whiten, D, E)
        white = np.dot(whiten, error)
        if against_noise:
            _whitener(R, y, ones, weigh)
            seen, target = np.dot(weigh, D), np.dot(weigh, error)
        else:
            seen, target = E, white

        product(seen.T, seen, H)
        exponent[0] = sparse_force(prior, H, np.dot(target, seen), u, exponent[0], d)
        for j in range(m):
            H[j, j] += d[j]
        inverse_root(H, ones, root)
        if against_noise:
            _widen(root, d, np.dot(seen.T, weigh), S, ones)

        product(whiten, CP, V)
        # The force's error and the force itself, and what each does to the states.
        for j in range(m):
            force[m, j] = u[j]
        transpose(E, Et)
        product(force, Et, weights)
        for j in range(m + 1):
            for i in range(p):
                weights[j, i] = (white[i] if j == m else 0.0) - weights[j, i]
        product(weights, V, now[p:])
        if len(entry):
            add_product(force, entry, now[p:], 1.0)
        for i in range(n):
            now[-1, i] += x[i]
        _report(now, p, P, u, root, means[k], variances[k])
        kept = k - samples + len(covariances)
        if kept >= 0:
            _joint(V, passed, P, root, covariances[kept])

        product(now[:, n - len(A.dense) :], A.dense, later)
        add_band(A.band, now, later)
        add_product(force, Bt, later[p:], 1.0)
        for i in range(n):
            x[i] = later[-1, i]
        change.fill(0.0)
        if len(A.dense):
            change = propagate(A, P, change)
        else:
            add_congruence(A.band, P, change)
        add_square(change, -1.0, later[:p])
        add_square(change, 1.0, later[p:-1])
        if len(Q):
            add_scaled(change, 1.0, Q)
        mirror(change)
        P, change = change, P
    return means, variances, innovations, P


@njit(cache=True)
def _whitener(S: Array, y: Array, ones: Array, out: Array) -> None:
    """The inverse of the Cholesky factor for the readings in ``y``, and zero for those missing."""
    present = S.copy()
    for i in range(len(y)):
        if np.isnan(y[i]):
            for j in range(len(y)):
                present[i, j] = present[j, i] = i == j
    inverse_root(present, ones, out)
    for i in range(len(y)):
        if np.isnan(y[i]):
            out[i, i] = 0.0


@njit(cache=True)
def _widen(root: Array, d: Array, weighted: Array, S: Array, ones: Array) -> None:
    """Turn a factor of ``M`` into one of ``M (Lam + D' inv(R) S inv(R) D) M``."""
    middle, inverse = np.dot(np.dot(weighted, S), weighted.T), np.empty(root.shape)
    for j in range(len(d)):
        middle[j, j] += d[j]
    inverse_root(middle, ones, inverse)
    np.dot(np.dot(inverse, middle), np.dot(root.T, root), root)


@njit(cache=True, fastmath={"contract"})
def _report(
    now: Array, p: int, P: Array, u: Array, root: Array, mean: Array, variance: Array
) -> None:
    n = len(mean) - len(u)
    for i in range(n):
        mean[i], variance[i] = now[-1, i], P[i, i]
    for j in range(len(now) - 1):
        sign = -1.0 if j < p else 1.0
        for i in range(n):
            variance[i] += sign * now[j, i] ** 2
    for j in range(len(u)):
        mean[n + j], variance[n + j] = u[j], 0.0
        for i in range(len(u)):
            variance[n + j] += root[i, j] ** 2


@njit(cache=True)
def _joint(V: Array, passed: Array, P: Array, root: Array, out: Array) -> None:
    """The covariance of ``[x; u]``."""
    n, lost, rows = len(P), np.dot(V.T, V), np.empty((len(root), len(out)))
    for j in range(len(root)):
        for i in range(len(out)):
            rows[j, i] = passed[j, i] if i < n else root[j, i - n]
    np.dot(rows.T, rows, out)
    for i in range(n):
        for j in range(n):
            out[i, j] += P[i, j] - lost[i, j]
