"""The covariance of an extended Kalman filter whose Jacobians are mostly zeros."""

from structkf._values import Array
from structkf.filters.kernels.banded_product import (
    add_banded,
    banded_product,
    banded_propagate,
    turned,
)
from structkf.filters.kernels.small_product import add_square
from structkf.filters.kernels.transition import mirror
from structkf.filters.nonlinear.prediction import Prediction


def propagate_covariance(ahead: Prediction, P: Array, Q: Array) -> Array:
    """``F P F' + Q``, plus what the loads' holds miss."""
    return banded_propagate(ahead.F, P, Q, ahead.hold)


def project_covariance(H: Array, P: Array, R: Array) -> tuple[Array, Array]:
    """``H P``, and the upper triangle of ``H P H' + R``."""
    HP, S = banded_product(H, P), R.copy()
    add_banded(S, H, turned(HP), upper=True)
    return HP, S


def update_covariance(P: Array, V: Array, factor: Array) -> None:
    """Add ``factor' factor - V' V`` to ``P``."""
    add_square(P, -1.0, V)
    add_banded(P, factor.T.copy(), factor, upper=True)
    mirror(P)
