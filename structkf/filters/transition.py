"""Products with a transition matrix that is banded, apart from its last columns.

A modal ``A`` is block diagonal, so ``F = [[A, B], [0, I]]`` has that form, and ``F P F'`` costs
``n^2 m`` rather than ``n^3``. Vectors are rows throughout, so that the inner loops are contiguous.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from structkf._values import Array

_WIDEST_BAND = 4


class Transition(NamedTuple):
    """``F`` as ``band[w + d, i] = F[i, i + d]``, and its last columns as the rows of ``dense``."""

    band: Array
    dense: Array

    @classmethod
    def of(cls, F: Array) -> "Transition":
        """Split ``F`` at the first column that reaches far from the diagonal."""
        n = len(F)
        i, j = np.nonzero(F)
        first = int(j[np.abs(i - j) > _WIDEST_BAND].min(initial=n))
        i, j = i[j < first], j[j < first]
        w = int(np.abs(i - j).max(initial=0))
        band = np.zeros((2 * w + 1, n))
        band[w + j - i, i] = F[i, j]
        return cls(band, np.array(F[:, first:].T, order="C"))

    def apply(self, Z: Array) -> Array:
        """``Z F'``: each row of ``Z`` one step later."""
        out = np.empty(Z.shape)
        advance(self, np.require(Z, float, "CW"), out)
        return out

    def spread(self, P: Array) -> Array:
        """``F P F'`` for a symmetric ``P``."""
        return self.apply(self.apply(P).T)


@njit(cache=True, fastmath={"contract"})
def advance(F: Transition, Z: Array, out: Array) -> None:
    """``out = Z F'``."""
    n, w = Z.shape[1], len(F.band) // 2
    np.dot(Z[:, n - len(F.dense) :].copy(), F.dense, out)
    for r in range(len(Z)):
        for d in range(-w, w + 1):
            first, last = max(0, -d), n - max(0, d)
            add_product(out[r, first:last], F.band[w + d, first:last], Z[r, first + d : last + d])


@njit(cache=True, fastmath={"contract"})
def retract(F: Transition, Z: Array, out: Array) -> None:
    """``out = Z F``, which carries information one step back."""
    n, w = Z.shape[1], len(F.band) // 2
    banded = n - len(F.dense)
    tail = np.dot(Z, F.dense.T)
    for r in range(len(Z)):
        for i in range(banded):
            out[r, i] = 0.0
        for i in range(len(F.dense)):
            out[r, banded + i] = tail[r, i]
        for d in range(-w, w + 1):
            first, last = max(0, -d), n - max(0, d)
            add_product(out[r, first + d : last + d], F.band[w + d, first:last], Z[r, first:last])


@njit(cache=True, inline="always")
def add_product(out: Array, a: Array, b: Array) -> None:
    """``out += a * b``. A plain loop from zero vectorises, and needs no temporary."""
    for i in range(len(out)):
        out[i] += a[i] * b[i]


@njit(cache=True, fastmath={"contract"})
def add_scaled(out: Array, factor: float, Z: Array) -> None:
    """``out += factor * Z`` for contiguous matrices."""
    target, source = out.reshape(-1), Z.reshape(-1)
    for i in range(len(target)):
        target[i] += factor * source[i]
