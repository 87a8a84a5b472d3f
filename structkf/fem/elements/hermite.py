"""The cubic Euler-Bernoulli element, with the DOFs ``(w, w')`` at each end."""

import numpy as np
from numpy.polynomial import polynomial

from structkf._values import Array
from structkf.fem.elements import tables


def shape_functions(s: Array, lengths: Array, order: int = 0) -> Array:
    """The ``order``-th x derivative at the fractions ``s`` of elements, (n, 4).

    Order -1 is the integral from the element's start.
    """
    calculus = polynomial.polyder if order >= 0 else polynomial.polyint
    coefficients = calculus(tables.HERMITE_COEFFICIENTS, abs(order))
    return polynomial.polyval(s, coefficients).T * _scale(lengths) / lengths[:, None] ** order


def mass(lengths: Array, line_density: Array) -> Array:
    """The consistent mass ``int mu N' N dx``, (n, 4, 4)."""
    S = _scale(lengths)
    return (
        (line_density * lengths)[:, None, None] * S[:, :, None] * tables.HERMITE_MASS * S[:, None]
    )


def stiffness_root(lengths: Array, rigidity: Array) -> Array:
    """The (n, 2, 4) matrices ``G`` for which ``G' G`` is the stiffness ``int EI N_xx' N_xx dx``."""
    factor = np.sqrt(rigidity / lengths**3)[:, None, None]
    return factor * tables.HERMITE_STIFFNESS_ROOT * _scale(lengths)[:, None]


def _scale(lengths: Array) -> Array:
    return lengths[:, None] ** np.array([0, 1, 0, 1])
