"""Products with a transition matrix that is banded, apart from its last columns.

A modal ``A`` is block diagonal, so ``F = [[A, B], [0, I]]`` has that form, and ``F P F'`` costs
``n^2 m`` rather than ``n^3``. Vectors are rows throughout, so that the inner loops are contiguous.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from structkf._compiled import kernel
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
        w = int(np.abs(i - j).max(initial=1))
        band = np.zeros((2 * w + 1, n))
        band[w + j - i, i] = F[i, j]
        return cls(band, np.array(F[:, first:].T, order="C"))

    def turned_band(self) -> Array:
        """The transpose of the banded part, in the same form."""
        w = len(self.band) // 2
        return np.array([np.roll(self.band[w - d], -d) for d in range(-w, w + 1)])

    def apply(self, Z: Array) -> Array:
        """``Z F'``: each row of ``Z`` one step later."""
        out = np.empty(Z.shape)
        advance(self, np.require(Z, float, ("C", "W")), out)
        return out


@njit(cache=True, fastmath={"contract"})
def advance(F: Transition, Z: Array, out: Array) -> None:
    """``out = Z F'``."""
    band, dense = F
    rows, n = Z.shape
    last = np.empty((rows, len(dense)))
    for r in range(rows):
        for i in range(len(dense)):
            last[r, i] = Z[r, np.uint64(n - len(dense) + i)]
    np.dot(last, dense, out)
    add_band(band, Z, out)


@njit(cache=True, fastmath={"contract"})
def add_band(band: Array, Z: Array, out: Array) -> None:
    """``out += Z F'`` for the banded part of ``F``."""
    (rows, n), w = Z.shape, len(band) // 2
    # The three middle diagonals go in one pass. Unsigned indices cannot wrap, so they vectorise.
    below, middle, above = band[w - 1], band[w], band[w + 1]
    for r in range(rows):
        for i in range(n - 2):
            near = below[i + 1] * Z[r, i] + middle[i + 1] * Z[r, i + 1] + above[i + 1] * Z[r, i + 2]
            out[r, i + 1] += near
        out[r, 0] += middle[0] * Z[r, 0] + above[0] * Z[r, 1]
        out[r, n - 1] += below[n - 1] * Z[r, n - 2] + middle[n - 1] * Z[r, n - 1]
        for d in range(2, w + 1):
            for i in range(n - d):
                out[r, i] += band[w + d, i] * Z[r, np.uint64(i + d)]
            for i in range(n - d):
                out[r, np.uint64(i + d)] += band[w - d, np.uint64(i + d)] * Z[r, i]


@njit(cache=True, fastmath={"contract"})
def times_band(Z: Array, band: Array, out: Array) -> None:
    """``out = Z F`` for the banded part of ``F``, which carries information one step back."""
    (rows, n), w = Z.shape, len(band) // 2
    below, middle, above = band[w - 1], band[w], band[w + 1]
    for r in range(rows):
        for i in range(n - 2):
            near = above[i] * Z[r, i] + middle[i + 1] * Z[r, i + 1] + below[i + 2] * Z[r, i + 2]
            out[r, i + 1] = near
        out[r, 0] = middle[0] * Z[r, 0] + below[1] * Z[r, 1]
        out[r, n - 1] = above[n - 2] * Z[r, n - 2] + middle[n - 1] * Z[r, n - 1]
        for d in range(2, w + 1):
            for i in range(n - d):
                out[r, i + d] += band[w + d, i] * Z[r, i]
                out[r, i] += band[w - d, i + d] * Z[r, i + d]


@njit(cache=True, fastmath={"contract"})
def propagate(F: Transition, P: Array, Q: Array) -> Array:
    """``F P F' + Q``, exactly symmetric."""
    product, turned = np.empty_like(P), np.empty_like(P)
    advance(F, P, product)
    transpose(product, turned)
    advance(F, turned, product)
    add_scaled(product, 1.0, Q)
    mirror(product)
    return product


@kernel
def transpose(M: Array, out: Array) -> None:
    """``out = M'``."""
    for i in range(len(out)):
        for j in range(len(M)):
            out[i, j] = M[j, i]


@kernel
def mirror(M: Array) -> None:
    """Copy the upper triangle to the lower."""
    for i in range(len(M)):
        for j in range(i):
            M[i, j] = M[j, i]


@njit(cache=True, fastmath={"contract"})
def add_scaled(out: Array, factor: float, Z: Array) -> None:
    """``out += factor * Z`` for contiguous matrices."""
    target, source = out.reshape(-1), Z.reshape(-1)
    for i in range(len(target)):
        target[i] += factor * source[i]


@njit(cache=True)
def add_block(out: Array, row: int, column: int, block: Array) -> None:
    """Add ``block`` to ``out`` from ``[row, column]`` on. A slice would take seconds to compile."""
    for i in range(len(block)):
        for j in range(block.shape[1]):
            out[np.uint64(row + i), np.uint64(column + j)] += block[i, j]


@njit(cache=True, fastmath={"contract"})
def add_congruence(band: Array, P: Array, out: Array) -> None:
    """``out += A P A'`` for the banded part ``A``, on and above the diagonal.

    A row of the result needs only a few rows of ``P``, and no transpose.
    """
    n, w = len(P), len(band) // 2
    row, one = np.zeros(n + 2 * w), np.uint64(1)
    below, middle, above = band[w - 1], band[w], band[w + 1]
    for i in range(n):
        up, down, first = max(i - 1, 0), min(i + 1, n - 1), max(i - w, 0)
        a, b, c, shift = below[i], middle[i], above[i], np.uint64(w)
        for k in range(n - first):
            j = np.uint64(first + k)
            row[j + shift] = a * P[up, j] + b * P[i, j] + c * P[down, j]
        for d in range(-w, w + 1):
            if abs(d) > 1 and 0 <= i + d < n:
                for k in range(n - first):
                    j = np.uint64(first + k)
                    row[j + shift] += band[w + d, i] * P[i + d, j]
        for k in range(n - i):
            j = np.uint64(i + k)
            at = j + shift
            out[i, j] += below[j] * row[at - one] + middle[j] * row[at] + above[j] * row[at + one]
        for d in range(-w, w + 1):
            if abs(d) > 1:
                for k in range(n - i):
                    j = np.uint64(i + k)
                    out[i, j] += band[w + d, j] * row[j + np.uint64(w + d)]
