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

import numpy as np
from numba import njit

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


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def discretise(row: Row, slopes: Array, h: float, size: int) -> tuple[Array, Array, Array]:
    """``A``, ``B'`` and ``B1'`` of ``x[k+1] = A x[k] + B u[k] + B1 (u[k+1] - u[k])``.

    ``slopes`` holds the springs' stiffnesses and dampings. The states go mass by mass, and are
    padded with zeros up to ``size``.
    """
    m, n, count = row.masses, len(row.masses), len(row.drive)
    # k[i] and c[i] belong to the spring before mass i.
    k, c = np.zeros(n + 1), np.zeros(n + 1)
    for i in range(slopes.shape[1]):
        k[i + 1 - row.first], c[i + 1 - row.first] = slopes[0, i], slopes[1, i]
    halvings = 0
    for i in range(n):
        while 2 * (k[i] + k[i + 1]) / m[i] * h**2 > _MOST_RADIANS**2 and halvings < 30:
            h, halvings = h / 2, halvings + 1
    diagonal, ratio = _inverses(m, k, c, h)
    weights, G, X = np.empty((4, 4), np.complex128), np.empty(4, np.complex128), np.empty(4)
    for p in range(4):
        weights[0, p] = _RESIDUES[p] * _POLES[p] * (1 / h**2)
        for j in range(1, 4):
            weights[j, p] = weights[j - 1, p] * h / _POLES[p]

    A, B, B1 = np.zeros((size, size)), np.zeros((count, size)), np.zeros((count, size))
    for i in range(n):
        A[2 * i, 2 * i] += 1.0
        for j in range(i, n):
            X.fill(0.0)
            for p in range(4):
                G[p] = diagonal[i, p] if j == i else G[p] * ratio[j, p]
                for order in range(4):
                    X[order] += (weights[order, p] * G[p]).real
            if j > i and (abs(X[0]) + abs(X[1]) / h) * max(m[i], m[j]) < _NEGLIGIBLE:
                break
            for mirrored in range(1 + (j > i)):
                a, b = (j, i) if mirrored else (i, j)
                for v in range(2):
                    A[2 * a + v, 2 * b + 1] = X[1 - v] * m[b]
                    A[2 * a + v, 2 * b] -= X[2 - v] * (k[b] + k[b + 1])
                    if b:
                        A[2 * a + v, 2 * b - 2] += X[2 - v] * k[b]
                    if b < n - 1:
                        A[2 * a + v, 2 * b + 2] += X[2 - v] * k[b + 1]
                    for load in range(count):
                        force = row.drive[load, row.first + b] * m[b]
                        B[load, 2 * a + v] += X[2 - v] * force
                        B1[load, 2 * a + v] += X[3 - v] * force / h
    for _ in range(halvings):
        AB, AB1, A = np.dot(B, A.T), np.dot(B1, A.T), np.dot(A, A)
        for load in range(count):
            for i in range(size):
                B1[load, i] = (AB1[load, i] + B[load, i] + B1[load, i]) / 2
                B[load, i] += AB[load, i]
    return A, B, B1


@njit(cache=True, error_model="numpy")
def _inverses(m: Array, k: Array, c: Array, h: float) -> tuple[ComplexArray, ComplexArray]:
    """For each pole ``G[i, i]``, and ``G[i, j] / G[i, j - 1]``, which is the same for all i < j."""
    n = len(m)
    diagonal, ratio = np.empty((n, 4), np.complex128), np.zeros((n + 1, 4), np.complex128)
    for p in range(4):
        s = _POLES[p] * (1 / h)
        for i in range(n - 1, -1, -1):
            before, after = k[i] + s * c[i], k[i + 1] + s * c[i + 1]
            diagonal[i, p] = _reciprocal(s * s * m[i] + before + after * (1 - ratio[i + 1, p]))
            ratio[i, p] = before * diagonal[i, p]
        for i in range(1, n):
            diagonal[i, p] += ratio[i, p] * ratio[i, p] * diagonal[i - 1, p]
    return diagonal, ratio


@njit(cache=True, error_model="numpy")
def _reciprocal(z: complex) -> complex:
    """``1 / z``, which numba's own division would refuse with an exception at zero."""
    return z.conjugate() * (1 / (z.real**2 + z.imag**2))
