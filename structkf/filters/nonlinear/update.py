"""The measurement update of the filters whose gains depend on the readings.

It solves the problem of ``measurement_update`` from the products ``H P`` and ``H P H'`` alone,
which a sparse ``H`` or an ensemble gives cheaply, and it forms no gain unless asked to.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from structkf._values import Array, Mask
from structkf.filters.kernels.factors import inverse_root, triangularise
from structkf.filters.kernels.transition import add_scaled

# Typed, because numba would compile a function anew for each plain constant that it is given.
WHOLE, UPPER = np.False_, np.True_
_ONE, _PANEL = np.uint64(1), 12


class Correction(NamedTuple):
    """``changes`` has a row for each case. The covariance changes by ``-V' V + factor' factor``,
    where ``roots`` holds ``V``, with a row for each sensor, above ``factor``.

    ``deviance`` is ``e' inv(S) e + log det S`` for the first case and the whole covariance ``S`` of
    its innovation, plus the log-determinant of the prior's precision.
    """

    changes: Array
    roots: Array
    deviance: float


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def correct(
    S: Array, HP: Array, E: Array, G: Array, prior: Array, cases: Array, present: Mask
) -> Correction:
    """Update ``z = w + G' a`` by readings that see ``E a``, and have the covariance ``S`` besides.

    Each column of ``cases`` is an innovation, followed by ``prior`` times the prior mean of ``a``.
    With ``L L' = S`` and ``[inv(L) E; prior] = Q T``, and the case whitened by ``L`` as ``c``,

        V = inv(L) H P      factor = inv(T') (G - E' inv(L') V)
        change = c' [V; 0] + c' Q factor

    Only the upper triangle of ``S`` is read, and only the ``present`` rows.
    """
    (p, size), m, count = HP.shape, len(G), cases.shape[1]
    W, M = np.zeros((p, p + size + m + count)), np.zeros((len(cases), m + count))
    for i in range(p):
        if present[i]:
            for j in range(i, p):
                W[i, j] = S[i, j] if present[j] else 0.0
            _copy(W[i, p:], HP[i])
            _copy(W[i, p + size :], E[i])
            _copy(W[i, p + size + m :], cases[i])
        else:
            W[i, i] = 1.0
    deviance = _eliminate(W)

    roots, weights = np.empty((p + m, size)), np.empty((count, p + m))
    explained, J = np.empty((m, p)), G.copy()
    for i in range(p):
        _copy(roots[i], W[i, p : p + size])
        _copy(M[i], W[i, p + size :])
        for j in range(m):
            explained[j, i] = -M[i, j]
        for j in range(count):
            weights[j, i] = M[i, m + j]
    for i in range(len(prior)):
        _copy(M[p + i], prior[i])
        _copy(M[p + i, m:], cases[p + i])
    add_product(J, explained, roots, WHOLE)
    order = triangularise(M, m)
    for i in range(m):
        for j in range(size):
            total = J[order[i], j]
            for before in range(i):
                total -= M[before, i] * roots[p + before, j]
            roots[p + i, j] = total / M[i, i]
        for j in range(count):
            weights[j, p + i] = M[i, m + j]
    for i in range(len(M)):
        deviance += 2 * np.log(abs(M[i, i])) if i < m else M[i, m] ** 2
    return Correction(np.dot(weights, roots), roots, deviance)


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def _eliminate(W: Array) -> float:
    """Turn ``[S | X]`` into ``[L' | inv(L) X]``, and return ``log det S``.

    A panel of rows is rid of all earlier panels by one product. Below ``L'`` is left rubbish.
    """
    weights, used, log_determinant = np.zeros(_PANEL), np.empty(_PANEL + 1, np.uint64), 0.0
    for i in range(len(W)):
        top = i - i % _PANEL
        if i and i == top:
            panel = W[top : top + _PANEL]
            ratios = np.empty((len(panel), top))
            for j in range(len(panel)):
                for k in range(top):
                    ratios[j, k] = W[k, top + j]
            add_scaled(panel, -1.0, np.dot(ratios, W[:top]))
        for k in range(top, i):
            weights[k - top] = -W[k, i]
        row = W[i, i:]
        _add_rows(row, weights[: i - top], W[top:], i, used)
        log_determinant += np.log(row[0])
        scale = 1 / np.sqrt(row[0])
        for j in range(len(row)):
            row[j] *= scale
    return log_determinant


@njit(cache=True)
def add_product(out: Array, M: Array, X: Array, upper: bool) -> None:
    """``out += M X``, or its ``upper`` triangle alone. The zeros of ``M`` cost next to nothing."""
    used = np.empty(M.shape[1] + 1, np.uint64)
    for i in range(len(M)):
        first = i if upper else 0
        _add_rows(out[i, first:], M[i], X, first, used)


@njit(cache=True, fastmath={"contract"})
def _add_rows(out: Array, weights: Array, X: Array, first: int, used: np.ndarray) -> None:
    """``out += weights @ X[:, first:]``. Four rows a pass save loads and stores."""
    count, start, stop = 0, np.uint64(0), np.uint64(len(weights))
    while start < stop and weights[start] == 0:
        start += _ONE
    while start < stop and weights[stop - _ONE] == 0:
        stop -= _ONE
    for j in range(start, stop):
        used[count] = j
        count += weights[j] != 0
    for k in range(0, count - 3, 4):
        a, b, c, d = used[k], used[k + 1], used[k + 2], used[k + 3]
        wa, wb, wc, wd = weights[a], weights[b], weights[c], weights[d]
        for i in range(len(out)):
            x = np.uint64(first + i)
            out[i] += (wa * X[a, x] + wb * X[b, x]) + (wc * X[c, x] + wd * X[d, x])
    for k in range(count - count % 4, count):
        a, wa = used[k], weights[used[k]]
        for i in range(len(out)):
            out[i] += wa * X[a, np.uint64(first + i)]


@njit(cache=True)
def _copy(target: Array, values: Array) -> None:
    """A slice assignment that compiles in a fraction of the time."""
    for j in range(len(values)):
        target[j] = values[j]


def precision_root(covariance: Array) -> Array:
    """The triangular ``prior`` for which ``prior' prior`` is the inverse of ``covariance``."""
    root = np.empty(covariance.shape)
    inverse_root(np.array(covariance), np.ones(len(root)), root)
    return root
