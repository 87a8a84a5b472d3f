"""The covariance of an extended Kalman filter whose Jacobians are mostly zeros."""

import numpy as np
from numba import njit
from scipy.linalg.blas import dsyrk

from structkf._values import Array
from structkf.filters.kernels.banded_product import banded_propagate
from structkf.filters.kernels.transition import mirror, transpose
from structkf.filters.nonlinear.prediction import Prediction
from structkf.filters.nonlinear.update import UPPER, WHOLE, add_product


def propagate_covariance(ahead: Prediction, P: Array, Q: Array) -> Array:
    """``F P F' + Q``, plus what the loads' holds miss. Overwrites ``P``."""
    P = banded_propagate(ahead.F, P, Q)
    add_product(P, ahead.hold.T.copy(), ahead.hold, WHOLE)
    return P


@njit(cache=True)
def project_covariance(H: Array, P: Array, R: Array) -> tuple[Array, Array]:
    """``H P``, and the upper triangle of ``H P H' + R``."""
    HP, S = np.zeros(H.shape), R.copy()
    add_product(HP, H, P, WHOLE)
    add_product(S, H, _turned(HP), UPPER)
    return HP, S


def update_covariance(P: Array, roots: Array, sensors: int) -> Array:
    """Apply the ``roots`` of a correction. Overwrites ``P``."""
    # BLAS sees the transposes, and so works in place and on what is here the upper triangle.
    for sign, rows in ((-1.0, roots[:sensors]), (1.0, roots[sensors:])):
        P = dsyrk(sign, rows.T, 1.0, P.T, lower=1, overwrite_c=1).T
    mirror(P)
    return P


@njit(cache=True)
def _turned(M: Array) -> Array:
    out = np.empty((M.shape[1], len(M)))
    transpose(M, out)
    return out
