"""Products with a large matrix whose rows each reach only a few neighbours, as along a chain."""

import numpy as np
from numba import njit

from structkf._values import Array
from structkf.filters.kernels.transition import add_scaled, transpose

_PANEL = 12
# A coupling this weak there and back is far below the round-off of the product that made it.
_NO_COUPLING = 1e-18


def without_faint_couplings(F: Array) -> Array:
    """A transition matrix with zeros between states that cannot feel each other within a step.

    The geometric mean of ``F[i, j]`` and ``F[j, i]`` does not depend on the states' units.
    """
    root = np.sqrt(np.abs(F))
    mean = root * root.T
    return np.ascontiguousarray(np.where((mean > 0) & (mean < _NO_COUPLING), 0.0, F))


@njit(cache=True)
def banded_product(M: Array, X: Array, out: Array) -> None:
    """``out = M X``, a panel of rows at a time, over the runs of columns that the panel uses."""
    width = M.shape[1]
    used, more = np.empty(width, np.bool_), np.empty((_PANEL, X.shape[1]))
    for top in range(0, len(M), _PANEL):
        panel, target = M[top : top + _PANEL], out[top : top + _PANEL]
        used.fill(False)
        for i in range(len(panel)):
            for j in range(width):
                used[j] |= panel[i, j] != 0
        start, stop, first = 0, 0, True
        for j in range(width + _PANEL + 1):
            if j < width and used[j]:
                start, stop = start if stop else j, j + 1
            elif stop and j >= stop + _PANEL:
                packed = np.empty((len(panel), stop - start))
                for i in range(len(panel)):
                    for k in range(stop - start):
                        packed[i, k] = panel[i, np.uint64(start + k)]
                np.dot(packed, X[start:stop], target if first else more[: len(panel)])
                if not first:
                    add_scaled(target, 1.0, more[: len(panel)])
                stop, first = 0, False
        if first:
            target.fill(0.0)


def banded_propagate(F: Array, P: Array, Q: Array) -> Array:
    """``F P F' + Q``, symmetric to round-off. Overwrites ``P``. ``Q`` may be its diagonal alone."""
    product = np.empty(P.shape)
    banded_product(F, P, product)
    transpose(product, P)
    banded_product(F, P, product)
    if Q.ndim == 1:
        product.ravel()[:: len(P) + 1] += Q
    else:
        product += Q
    return product
