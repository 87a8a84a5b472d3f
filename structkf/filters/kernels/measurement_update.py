"""One measurement update, in a form that no size of variance can spoil.

The prior covariance is ``P + G G'``. The part ``G G'`` may be 1e40 times the rest, or infinite, so
it is never added to anything: the coefficients of ``G`` are found by least squares instead.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from structkf._values import Array, Mask
from structkf.filters.kernels.factors import inverse_root, reflect
from structkf.filters.kernels.transition import add_block, add_scaled


class Update(NamedTuple):
    """``gain`` is ``K'``, and ``weight`` the inverse covariance of the innovation.

    The new covariance is ``P - loss' loss + factor' factor``. ``scatter`` is ``H P H' + R``.
    """

    gain: Array
    weight: Array
    log_determinant: float
    scatter: Array
    loss: Array
    factor: Array


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def measurement_update(
    P: Array, G: Array, prior: Array, H: Array, R: Array, present: Mask
) -> Update:
    """Update ``z = w + G' a`` by ``y = H z + v``, with ``cov(w) = P`` and ``cov(v) = R``.

    ``a`` has the precision ``prior' prior``. With ``S = H P H' + R`` and ``E = H G'``,

        V = inv(E' inv(S) E + prior' prior)        K0 = P H' inv(S)        J = G' - K0 E
        K = K0 + J V E' inv(S)                     P+ = P - K0 H P + J V J'

    which is Kalman's update for a finite prior, and Kitanidis's unbiased one for none. Only the
    ``present`` rows of ``y`` are used.
    """
    p, q = len(H), len(G)
    HP = np.dot(H, P)
    S = np.dot(HP, H.T)
    for i in range(p):
        for j in range(p):
            S[i, j] = S[i, j] + R[i, j] if present[i] and present[j] else i == j
    whiten = np.empty((p, p))
    log_determinant = inverse_root(S, np.ones(p), whiten)
    for i in range(p):
        whiten[i, i] *= present[i]
    loss = np.dot(whiten, HP)
    gain = np.dot(whiten.T, loss)
    if not q:
        return Update(gain, np.dot(whiten.T, whiten), log_determinant, S, loss, G)

    E = np.dot(whiten, np.dot(H, G.T))
    M = np.zeros((p + len(prior), q + p))
    add_block(M, 0, 0, E)
    add_block(M, 0, q, whiten)
    add_block(M, p, 0, prior)
    order = np.arange(q)
    reflect(M, order, np.empty(q + p))
    explained, factor, J = np.dot(E.T, loss), np.empty_like(G), np.empty(G.shape[1])
    for i in range(q):
        for j in range(len(J)):
            J[j] = G[order[i], j] - explained[order[i], j]
        for before in range(i):
            entry = M[before, i]
            for j in range(len(J)):
                J[j] -= entry * factor[before, j]
        for j in range(len(J)):
            factor[i, j] = J[j] / M[i, i]
        log_determinant += 2 * np.log(abs(M[i, i]))
    fitted, rest = np.zeros((q, p)), np.zeros((len(M) - q, p))
    add_block(fitted, 0, 0, M[:q, q:])
    add_block(rest, 0, 0, M[q:, q:])
    add_scaled(gain, 1.0, np.dot(fitted.T, factor))
    return Update(gain, np.dot(rest.T, rest), log_determinant, S, loss, factor)


def add_squares(P: Array, minus: Array, plus: Array) -> Array:
    """``P - minus' minus + plus' plus``, as one product."""
    total = np.concatenate([minus, plus]).T @ np.concatenate([-minus, plus])
    total += P
    return total
