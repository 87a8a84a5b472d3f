"""The measurement update of the filters whose gains depend on the readings.

It solves the problem of ``measurement_update`` from the products ``H P`` and ``H P H'`` alone,
which a sparse ``H`` or an ensemble gives cheaply, and it forms no gain unless asked to.
"""

import math
from typing import NamedTuple

import numpy as np

from structkf._compiled import kernel
from structkf._values import Array, IndexArray, Mask
from structkf.filters.kernels.factors import inverse_root, triangularise
from structkf.filters.kernels.small_product import ROWS, add_product


class Correction(NamedTuple):
    """``changes`` has a row for each case. The covariance changes by ``-V' V + factor' factor``.

    ``deviance`` is ``e' inv(S) e + log det S`` for the first case and the whole covariance ``S`` of
    its innovation, plus the log-determinant of the prior's precision.
    """

    changes: Array
    V: Array
    factor: Array
    deviance: float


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
    (p, size), m = HP.shape, len(G)
    W = np.concatenate([S, HP, E, cases[:p]], axis=1)
    if not present.all():
        missing = np.flatnonzero(~present)
        W[missing], W[:, missing] = 0.0, 0.0
        W[missing, missing] = 1.0
    deviance = _eliminate(W)

    V, M = W[:, p : p + size], np.empty((len(cases), m + cases.shape[1]))
    M[:p], M[p:, :m], M[p:, m:] = W[:, p + size :], prior, cases[p:]
    # The rows of E' inv(L') V, and then those of c' V.
    products, factor = M[:p].T @ V, np.empty((m, size))
    deviance += _substitute(M, triangularise(M, m), G - products[:m], factor)
    return Correction(products[m:] + M[:m, m:].T @ factor, V, factor, deviance)


@kernel
def _substitute(M: Array, order: IndexArray, J: Array, factor: Array) -> float:
    """``factor = inv(T') J[order]`` for ``M = [T, Q' c]``. Returns what it adds to the deviance."""
    m, deviance = len(order), 0.0
    for i in range(m):
        for j in range(J.shape[1]):
            total = J[order[i], j]
            for before in range(i):
                total -= M[before, i] * factor[before, j]
            factor[i, j] = total / M[i, i]
    for i in range(len(M)):
        deviance += 2 * math.log(abs(M[i, i])) if i < m else M[i, m] * M[i, m]
    return deviance


@kernel
def _eliminate(W: Array) -> float:
    """Turn ``[S | X]`` into ``[L' | inv(L) X]``, and return ``log det S``.

    A panel of rows is rid of all earlier panels by one product. Below ``L'`` is left rubbish.
    """
    log_determinant = 0.0
    for i in range(len(W)):
        top, row = i - i % ROWS, W[i, i:]
        if i == top:
            add_product(W[:top, top : top + ROWS].T, W[:top, top:], W[top : top + ROWS, top:], -1.0)
        for k in range(top, i):
            ratio, earlier = W[k, i], W[k, i:]
            for j in range(len(row)):
                row[j] -= ratio * earlier[j]
        log_determinant += math.log(row[0])
        scale = 1 / math.sqrt(row[0])
        for j in range(len(row)):
            row[j] *= scale
    return log_determinant


def precision_root(covariance: Array) -> Array:
    """The triangular ``prior`` for which ``prior' prior`` is the inverse of ``covariance``."""
    root = np.empty(covariance.shape)
    inverse_root(np.array(covariance), np.ones(len(root)), root)
    return root
