"""The discrete matrices of a chain with given slopes, in time proportional to its length.

The [7/8] Pade approximant writes ``exp(Ac h)`` as ``sum c / h inv(s - Ac)`` over eight poles
``s = p / h``. Each inverse follows from ``G = inv(s^2 M + s C + K)``, and that matrix is
tridiagonal, so each entry of ``G`` is its neighbour times a ratio. With
``X[j] = sum c / h s^(1 - j) G`` and the loads ``L``,

    A = [[I - X[2] K, X[1] M], [-X[1] K, X[0] M]]
    B = [X[2]; X[1]] L                                B1 = [X[3]; X[2]] L / h

Motion spreads over only a few masses in one step, so each row ends where it has died out.
"""

import math
from functools import lru_cache

import numpy as np

from structkf._compiled import kernel
from structkf._values import Array, ComplexArray
from structkf.statespace.nonlinear.integration import Row

# The approximant is good to 1e-7 up to this many radians a step, past which the step is halved.
# It never amplifies, and errs by at most 0.03 on motion that dies out within the step.
_MOST_RADIANS = 4.0
_NEGLIGIBLE = 1e-7


def _partial_fractions() -> tuple[ComplexArray, ComplexArray]:
    """The poles ``p`` above the real axis, and twice their ``c``."""
    top, bottom = (
        [math.comb(degree, j) * sign**j / math.perm(15, j) for j in range(degree, -1, -1)]
        for degree, sign in ((7, 1), (8, -1))
    )
    roots, slope = np.roots(bottom).astype(complex), np.polyder(bottom)
    poles = roots[roots.imag > 0]
    poles -= np.polyval(bottom, poles) / np.polyval(slope, poles)
    return poles, -2 * np.polyval(top, poles) / np.polyval(slope, poles)


_POLES, _RESIDUES = _partial_fractions()


def discretise(row: Row, slopes: Array, h: float, size: int) -> tuple[Array, Array, Array]:
    """``A``, ``B'`` and ``B1'`` of ``x[k+1] = A x[k] + B u[k] + B1 (u[k+1] - u[k])``.

    ``slopes`` holds the springs' stiffnesses and dampings. The states go mass by mass, and are
    padded with zeros up to ``size``.
    """
    m, n, shape = row.masses, len(row.masses), (len(row.drive), size)
    springs, inverse = np.zeros((2, n + 1)), np.zeros((2, n + 1, 4), complex)
    springs[:, 1 - row.first : 1 - row.first + slopes.shape[1]] = slopes
    halvings = _invert(m, springs, h, inverse)
    h, A, B, B1 = h / 2**halvings, np.zeros((size, size)), np.zeros(shape), np.zeros(shape)
    _sum_fractions(m, springs[0], row.drive, row.first, h, _weights(h), inverse, A, B, B1)
    for _ in range(halvings):
        A, B, B1 = A @ A, B + B @ A.T, (B1 @ A.T + B + B1) / 2
    return A, B, B1


@lru_cache
def _weights(h: float) -> ComplexArray:
    """``c / h s^(1 - j)``, with a row for each ``j``."""
    return _RESIDUES / h * (_POLES / h) ** (1 - np.arange(4)[:, None])


@kernel
def _invert(m: Array, springs: Array, h: float, inverse: ComplexArray) -> int:
    """For each pole ``G[i, i]``, and ``G[i, j] / G[i, j - 1]``, which is the same for all i < j.

    ``springs`` holds ``k`` and ``c`` of the spring before each mass. Returns how often the step
    was halved.
    """
    k, c, diagonal, ratio, halvings = springs[0], springs[1], inverse[0], inverse[1], 0
    for i in range(len(m)):
        while 2 * (k[i] + k[i + 1]) / m[i] * h * h > _MOST_RADIANS**2 and halvings < 30:
            h, halvings = h / 2, halvings + 1
    for i in range(len(m) - 1, -1, -1):
        for p in range(4):
            s = _POLES[p] * (1 / h)
            before, after = k[i] + s * c[i], k[i + 1] + s * c[i + 1]
            z = s * s * m[i] + before + after * (1 - ratio[i + 1, p])
            # numba's own division would raise an exception at zero.
            diagonal[i, p] = z.conjugate() * (1 / (z.real * z.real + z.imag * z.imag))
            ratio[i, p] = before * diagonal[i, p]
    for i in range(1, len(m)):
        for p in range(4):
            diagonal[i, p] += ratio[i, p] * ratio[i, p] * diagonal[i - 1, p]
    return halvings


@kernel
def _sum_fractions(
    m: Array,
    k: Array,
    drive: Array,
    first: int,
    h: float,
    weights: ComplexArray,
    inverse: ComplexArray,
    A: Array,
    B: Array,
    B1: Array,
) -> None:
    """Add to ``A``, ``B'`` and ``B1'``. Each row of ``G`` is worked out in its ``diagonal``."""
    n, diagonal, ratio = len(m), inverse[0], inverse[1]
    for i in range(n):
        A[2 * i, 2 * i] += 1.0
        for j in range(i, n):
            X0 = X1 = X2 = X3 = 0.0
            for p in range(4):
                G = diagonal[i, p]
                X0, X1 = X0 + (weights[0, p] * G).real, X1 + (weights[1, p] * G).real
                X2, X3 = X2 + (weights[2, p] * G).real, X3 + (weights[3, p] * G).real
                diagonal[i, p] = G * ratio[j + 1, p]
            if j > i and (abs(X0) + abs(X1) / h) * (m[i] if m[i] > m[j] else m[j]) < _NEGLIGIBLE:
                break
            for turn in range(
                4 if j > i else 2
            ):  # displacement and velocity, then the mirror image
                a, b = (i, j) if turn < 2 else (j, i)
                state = 2 * a + turn % 2
                by_velocity, by_force, by_ramp = (X0, X1, X2) if turn % 2 else (X1, X2, X3)
                A[state, 2 * b + 1] = by_velocity * m[b]
                A[state, 2 * b] -= by_force * (k[b] + k[b + 1])
                if b:
                    A[state, 2 * b - 2] += by_force * k[b]
                if b < n - 1:
                    A[state, 2 * b + 2] += by_force * k[b + 1]
                for load in range(len(drive)):
                    force = drive[load, first + b] * m[b]
                    B[load, state] += by_force * force
                    B1[load, state] += by_ramp / h * force
