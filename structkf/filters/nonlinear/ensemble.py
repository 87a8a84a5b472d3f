"""Noise and products for ensembles, whose members are columns."""

import numpy as np
from scipy.linalg.blas import dgemm

from structkf._values import Array
from structkf.filters.kernels.banded_product import add_banded, banded_product
from structkf.filters.stream import State


class Draws:
    """The random numbers of one sample, which are the same however the record is chunked."""

    def __init__(self, state: State) -> None:
        self._generator = np.random.default_rng([int(state["seed"]), int(state["sample"])])
        self._members = state["spread"].shape[1]
        self.freedom = self._members - 1

    def unit(self, count: int) -> Array:
        """Rows of noise with zero mean and unit variance.

        The gain sees no more of a noise than that, and uniform draws cost a quarter of normal ones.
        """
        draws = self._generator.random((count, self._members))
        draws -= draws.mean(axis=1, keepdims=True)
        draws *= np.sqrt(12)
        return draws

    def add(self, members: Array, root: Array) -> None:
        """Add noise of covariance ``root root'`` to the first rows of ``members``."""
        if root.size:
            add_banded(members[: len(root)], root, self.unit(root.shape[1]))


def product(M: Array, members: Array) -> Array:
    """``M @ members``, quickly where ``M`` is mostly zeros."""
    typical = M[:: 1 + len(M) // 8]
    if np.count_nonzero(typical) > typical.size / 2:
        return M @ members
    return banded_product(M, members)


def add_dense_product(out: Array, M: Array, members: Array) -> Array:
    """``out + M @ members``, in the place of ``out``. BLAS sees the transposes."""
    return dgemm(1.0, members.T, M.T, 1.0, out.T, overwrite_c=1).T
