"""Rational fitting in the z-domain, by relaxed vector fitting (Gustavsen 2006).

A pole with a positive imaginary part stands for itself and its conjugate, so every unknown is real.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag, qr, solve_triangular

from structkf._values import Array, ComplexArray, IndexArray, Mask

_RIDGE = 1e-7  # stops near-equal poles from cancelling each other with huge residues
_SETTLED = 0.003  # a relative change of the cost that is not worth another relocation


@dataclass(frozen=True, eq=False)
class Lines:
    """Weighted data for ``outputs = sum over c of H_c(z) inputs[:, c]``, with shared poles.

    Input 0 is the force. Any others carry the transients of records that do not start and end at
    rest. Lines with the same number in ``runs`` share their noise.
    """

    z: ComplexArray
    inputs: ComplexArray
    outputs: ComplexArray
    runs: IndexArray

    def only(self, kept: Mask) -> "Lines":
        """Some of the lines."""
        return Lines(self.z[kept], self.inputs[kept], self.outputs[kept], self.runs[kept])

    def design(self, poles: ComplexArray) -> ComplexArray:
        """The outputs for each real coefficient, (lines, coefficients)."""
        basis = _basis(self.z, poles)
        return np.hstack([column[:, None] * basis for column in self.inputs.T])


@dataclass(frozen=True, eq=False)
class Solution:
    """The least-squares ``coefficients`` for given poles, one column an output.

    ``Q`` and ``R`` factor the design, with its real parts above its imaginary ones.
    """

    lines: Lines
    poles: ComplexArray
    coefficients: Array
    residual: ComplexArray
    Q: Array
    R: Array

    @classmethod
    def of(cls, lines: Lines, poles: ComplexArray) -> Self:
        """Each output is solved for alone."""
        design = lines.design(poles)
        X = stacked(design)
        Q, R = _factors(np.vstack([X, np.diag(_RIDGE * np.linalg.norm(X, axis=0))]))
        Q = Q[: len(X)]
        coefficients = solve_triangular(R, Q.T @ stacked(lines.outputs))
        return cls(lines, poles, coefficients, lines.outputs - design @ coefficients, Q, R)

    @property
    def direct(self) -> Array:
        """The force's direct term, (outputs,)."""
        return self.coefficients[0]

    @property
    def residues(self) -> ComplexArray:
        """The force's residues, (outputs, poles)."""
        paired, count = self.poles.imag > 0, len(self.poles)
        residues = self.coefficients[1 : 1 + count].astype(complex)
        residues[paired] += 1j * self.coefficients[1 + count : 1 + count + paired.sum()]
        return residues.T

    @property
    def owners(self) -> IndexArray:
        """The pole that each coefficient belongs to, and -1 for a direct term."""
        index = np.arange(len(self.poles))
        owners = np.concatenate([[-1], index, index[self.poles.imag > 0]])
        return np.tile(owners, self.lines.inputs.shape[1])


@dataclass(frozen=True)
class Resolution:
    """The slowest decay a step that the data could show, and their range in radians a step."""

    least_decay: float
    low: float
    high: float

    def stabilised(self, poles: ComplexArray) -> ComplexArray:
        """Reflected into the unit circle, and no sharper than the data could show.

        Outside their range, a peak is made as wide as it is far from them.
        """
        radius, angle = np.abs(poles), np.abs(np.angle(poles))
        distance = np.maximum(angle - self.high, self.low - angle)
        largest = np.exp(-np.maximum(self.least_decay, distance / 2))
        return poles / radius * np.minimum(np.minimum(radius, 1 / radius), largest)


@dataclass(frozen=True, eq=False)
class RationalFit:
    """One set of ``poles``, and its solution on each of several sets of lines."""

    poles: ComplexArray
    solutions: Sequence[Solution]
    resolution: Resolution

    @classmethod
    def of(cls, data: Sequence[Lines], poles: ComplexArray, resolution: Resolution) -> Self:
        """With the poles held where they are."""
        return cls(poles, [Solution.of(lines, poles) for lines in data], resolution)

    @property
    def data(self) -> list[Lines]:
        """What was fitted."""
        return [solution.lines for solution in self.solutions]

    @property
    def cost(self) -> float:
        """The sum of squared residuals."""
        return float(sum(np.linalg.norm(x.residual) ** 2 for x in self.solutions))

    def with_poles(self, poles: ComplexArray) -> "RationalFit":
        """The same data on other poles."""
        return RationalFit.of(self.data, poles, self.resolution)

    def relocated(self, iterations: int = 6) -> "RationalFit":
        """The best fit that so many steps of vector fitting pass through."""
        best = fit = self
        for _ in range(iterations if len(self.poles) else 0):
            fit = fit.with_poles(self.resolution.stabilised(_weight_zeros(fit)))
            settled = abs(fit.cost - best.cost) <= _SETTLED * best.cost
            best = min(best, fit, key=lambda candidate: candidate.cost)
            if settled:
                break
        return best


def stacked(matrix: ComplexArray) -> Array:
    """The real parts above the imaginary ones."""
    return np.concatenate([matrix.real, matrix.imag])


def _factors(X: Array) -> tuple[Array, Array]:
    return qr(X, mode="economic", check_finite=False)  # type: ignore[no-any-return]


def _basis(z: ComplexArray, poles: ComplexArray) -> ComplexArray:
    """Columns for the direct term, the residues' real parts, and their imaginary parts."""
    paired = poles.imag > 0
    upper, lower = 1 / (z[:, None] - poles), paired / (z[:, None] - poles.conj())
    return np.hstack([np.ones((len(z), 1)), upper + lower, 1j * (upper - lower)[:, paired]])


def _weight_zeros(fit: RationalFit) -> ComplexArray:
    """Fit ``sigma outputs`` on the old poles. The zeros of ``sigma`` are the new ones."""
    poles = fit.poles
    bases = [_basis(lines.z, poles) for lines in fit.data]
    size = np.linalg.norm([np.linalg.norm(lines.outputs) for lines in fit.data])
    mean = np.mean([basis.real.mean(axis=0) for basis in bases], axis=0)  # sigma is 1 on average
    X = np.vstack([*map(_unexplained, fit.solutions, bases), size * mean])
    norms = np.linalg.norm(X, axis=0)
    sigma = np.linalg.lstsq(X / norms, size * np.eye(len(X))[-1], rcond=1e-12)[0] / norms
    paired, count = np.flatnonzero(poles.imag > 0), len(poles)
    second = count + np.arange(len(paired))
    A = block_diag(np.diag(poles.real), np.diag(poles.real[paired]))
    A[paired, second], A[second, paired] = poles.imag[paired], -poles.imag[paired]
    b = np.concatenate([np.where(poles.imag > 0, 2.0, 1.0), np.zeros(len(paired))])
    zeros = np.linalg.eigvals(A - np.outer(b, sigma[1:]) / sigma[0]).astype(complex)
    return zeros[zeros.imag >= 0]


def _unexplained(solution: Solution, basis: ComplexArray) -> Array:
    """A square ``T``, so that ``|T sigma|`` is what the design leaves of ``sigma outputs``.

    The outputs' columns are made orthonormal together. Each output then costs one product in place
    of a factorisation, and squaring them loses no precision that matters.
    """
    outputs = solution.lines.outputs
    size = np.linalg.norm(outputs, axis=1, keepdims=True)
    V, R = _factors(stacked(size * basis))
    unit, gram = V[: len(basis)] + 1j * V[len(basis) :], np.eye(len(R))
    for output in (outputs / np.where(size > 0, size, 1.0)).T:
        explained = solution.Q.T @ stacked(output[:, None] * unit)
        gram -= explained.T @ explained
    values, vectors = np.linalg.eigh(gram)
    return np.asarray(np.sqrt(np.abs(values))[:, None] * vectors.T @ R)
