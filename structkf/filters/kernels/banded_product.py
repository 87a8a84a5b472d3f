"""Products with a large matrix whose rows each reach only a few neighbours, as along a chain."""

import numpy as np

from structkf._compiled import kernel
from structkf._values import Array
from structkf.filters.kernels.small_product import ROWS, general_product
from structkf.filters.kernels.transition import mirror, transpose

_GAP = 12  # a shorter run of unused columns is not worth a second product
# A coupling this weak there and back is far below the round-off of the product that made it.
_NO_COUPLING = 1e-18


def without_faint_couplings(F: Array) -> Array:
    """A transition matrix with zeros between states that cannot feel each other within a step.

    The geometric mean of ``F[i, j]`` and ``F[j, i]`` does not depend on the states' units.
    """
    root = np.sqrt(np.abs(F))
    mean = root * root.T
    return np.ascontiguousarray(np.where((mean > 0) & (mean < _NO_COUPLING), 0.0, F))


def banded_product(M: Array, X: Array) -> Array:
    """``M X``. The zeros of ``M`` cost next to nothing."""
    out = np.empty((len(M), X.shape[1]))
    _by_panels(M, X, out, False, False, np.empty(len(X)))
    return out


def add_banded(out: Array, M: Array, X: Array, *, upper: bool = False) -> None:
    """``out += M X``. With ``upper``, what lies below the diagonal is left meaningless."""
    _by_panels(M, X, out, True, upper, np.empty(len(X)))


def banded_propagate(F: Array, P: Array, Q: Array, factor: Array | None = None) -> Array:
    """``F P F' + Q + factor' factor``, exactly symmetric. ``Q`` may be its diagonal alone."""
    out = banded_product(F, P)
    _by_panels(F, turned(out), out, False, True, np.empty(len(P)))
    if Q.ndim == 1:
        out.ravel()[:: len(P) + 1] += Q
    else:
        out += Q
    if factor is not None:
        add_banded(out, factor.T.copy(), factor, upper=True)
    mirror(out)
    return out


def turned(M: Array) -> Array:
    """``M'``, with contiguous rows."""
    out = np.empty(M.shape[::-1])
    transpose(M, out)
    return out


@kernel
def _by_panels(M: Array, X: Array, out: Array, add: bool, upper: bool, sizes: Array) -> None:
    """A panel of rows at a time, over the runs of columns that the panel uses."""
    width = M.shape[1]
    for top in range(0, len(M), ROWS):
        panel, left = M[top : top + ROWS], top if upper else 0
        start, stop, adding = 0, 0, add
        for j in range(width):
            sizes[j] = 0.0
        for i in range(len(panel)):
            for j in range(width):
                sizes[j] += abs(panel[i, j])
        for j in range(width + 1):
            if j < width and sizes[j] != 0:
                start, stop = start if stop else j, j + 1
            elif (stop and j >= stop + _GAP) or (j == width and (stop or not adding)):
                target = out[top : top + ROWS, left:]
                general_product(panel[:, start:stop], X[start:stop, left:], target, 1.0, adding)
                start, stop, adding = 0, 0, True
