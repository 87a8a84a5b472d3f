"""The covariance of an extended Kalman filter whose Jacobians are mostly zeros, compiled."""

import numpy as np
from numba import njit

from structkf._values import Array
from structkf.filters.nonlinear_prediction import Prediction
from structkf.filters.nonlinear_update import UPPER, WHOLE, add_product
from structkf.filters.transition import add_scaled, mirror, transpose


@njit(cache=True)
def propagate_covariance(ahead: Prediction, P: Array, Q: Array) -> None:
    """Turn ``P`` into ``F P F' + Q``, plus what the loads' holds miss."""
    FP = np.zeros(P.shape)
    add_product(FP, ahead.F, P, WHOLE)
    P.fill(0.0)
    add_scaled(P, 1.0, Q)
    add_product(P, ahead.F, _turned(FP), UPPER)
    add_product(P, _turned(ahead.hold), ahead.hold, UPPER)
    mirror(P)


@njit(cache=True)
def project_covariance(H: Array, P: Array, R: Array) -> tuple[Array, Array]:
    """``H P``, and the upper triangle of ``H P H' + R``."""
    HP, S = np.zeros(H.shape), R.copy()
    add_product(HP, H, P, WHOLE)
    add_product(S, H, _turned(HP), UPPER)
    return HP, S


@njit(cache=True)
def update_covariance(P: Array, roots: Array, sensors: int) -> None:
    """Apply the ``roots`` of a correction."""
    signed = _turned(roots)
    for i in range(len(P)):
        for j in range(sensors):
            signed[i, j] = -signed[i, j]
    add_product(P, signed, roots, UPPER)
    mirror(P)


@njit(cache=True)
def _turned(M: Array) -> Array:
    out = np.empty((M.shape[1], len(M)))
    transpose(M, out)
    return out
