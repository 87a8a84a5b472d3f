"""Rational fitting in the z-domain, by relaxed vector fitting (Gustavsen 2006).

A pole with a positive imaginary part stands for itself and its conjugate, so every unknown is real.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, qr, solve_triangular

from structkf._values import Array, ComplexArray

MAX_MODES = 60


@dataclass(frozen=True, eq=False)
class Spectra:
    """Weighted data for ``outputs = sum over c of H_c(z) inputs[:, c]``, with shared poles.

    Input 0 is the force. Any others carry the transients of records that do not start and end at
    rest. ``count`` is the number of independent bins, and ``least_decay`` the slowest decay a
    step that the data could show.
    """

    z: ComplexArray
    inputs: ComplexArray
    outputs: ComplexArray
    count: float
    least_decay: float


@dataclass(frozen=True, eq=False)
class RationalFit:
    """The least-squares coefficients for given poles, one column an output, and their residual."""

    poles: ComplexArray
    coefficients: Array
    residual: ComplexArray
    triangle: Array

    @property
    def cost(self) -> float:
        """The sum of squared residuals."""
        return float(np.sum(np.abs(self.residual) ** 2))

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


def fit_rational(data: Spectra) -> RationalFit:
    """Add poles where the misfit is largest for as long as the information criterion falls."""
    best = fit = _solve(data, np.zeros(0, complex))
    exact = 1e-12 * np.sum(np.abs(data.outputs) ** 2)
    room = min(MAX_MODES, int(data.count) // (4 * data.inputs.shape[1]))
    failures = 0
    while len(fit.poles) < room and failures < 2 and best.cost > exact:
        added = _poles_at_misfit(data, fit, count=max(2, len(fit.poles) // 3))
        fit = _relocated(data, np.concatenate([fit.poles, added]))
        failures = 0 if _criterion(data, fit) < _criterion(data, best) else failures + 1
        best = fit if failures == 0 else best
    return _pruned(data, best)


def _criterion(data: Spectra, fit: RationalFit) -> float:
    """Schwarz's criterion for each independent value, which for zero cost stays finite."""
    values = 2 * data.count * data.outputs.shape[1]
    unknowns = fit.coefficients.size + len(fit.poles) + (fit.poles.imag > 0).sum()
    floor = 1e-12 * np.sum(np.abs(data.outputs) ** 2)
    return float(np.log(fit.cost + floor) + unknowns * np.log(values) / values)


def _basis(z: ComplexArray, poles: ComplexArray) -> ComplexArray:
    """Columns for the direct term, the residues' real parts, and their imaginary parts."""
    paired = poles.imag > 0
    upper, lower = 1 / (z[:, None] - poles), paired / (z[:, None] - poles.conj())
    return np.hstack([np.ones((len(z), 1)), upper + lower, 1j * (upper - lower)[:, paired]])


def _design(data: Spectra, basis: ComplexArray) -> ComplexArray:
    return np.hstack([column[:, None] * basis for column in data.inputs.T])


def _real(matrix: ComplexArray) -> Array:
    return np.concatenate([matrix.real, matrix.imag])


def _solve(data: Spectra, poles: ComplexArray) -> RationalFit:
    design = _design(data, _basis(data.z, poles))
    X, n = _real(design), design.shape[1]
    # A slight ridge stops near-equal poles from cancelling each other with huge residues.
    ridge = np.diag(1e-7 * np.linalg.norm(X, axis=0))
    stacked = np.block([[X, _real(data.outputs)], [ridge, np.zeros((n, data.outputs.shape[1]))]])
    R = np.asarray(np.linalg.qr(stacked, mode="r"))
    coefficients = solve_triangular(R[:n, :n], R[:n, n:])
    return RationalFit(poles, coefficients, data.outputs - design @ coefficients, R[:n, :n])


def _relocated(data: Spectra, poles: ComplexArray, iterations: int = 6) -> RationalFit:
    best = _solve(data, poles)
    for _ in range(iterations):
        poles = _stabilised(_weight_zeros(data, poles), data.least_decay)
        fit = _solve(data, poles)
        settled = abs(fit.cost / best.cost - 1) < 0.003
        best = min(best, fit, key=lambda candidate: candidate.cost)
        if settled:
            break
    return best


def _weight_zeros(data: Spectra, poles: ComplexArray) -> ComplexArray:
    """Fit ``sigma outputs`` on the old poles. The zeros of ``sigma`` are the new ones."""
    basis = _basis(data.z, poles)
    Q = qr(_real(_design(data, basis)), mode="economic")[0]
    blocks = []
    for output in data.outputs.T:
        X = _real(output[:, None] * basis)
        blocks.append(np.linalg.qr(X - Q @ (Q.T @ X), mode="r"))
    size = np.linalg.norm(data.outputs)
    X = np.vstack([*blocks, size * basis.real.mean(axis=0)])  # sigma is 1 on average
    norms = np.linalg.norm(X, axis=0)
    sigma = np.linalg.lstsq(X / norms, size * np.eye(len(X))[-1], rcond=1e-12)[0] / norms
    paired, count = np.flatnonzero(poles.imag > 0), len(poles)
    second = count + np.arange(len(paired))
    A = block_diag(np.diag(poles.real), np.diag(poles.real[paired]))
    A[paired, second], A[second, paired] = poles.imag[paired], -poles.imag[paired]
    b = np.concatenate([np.where(poles.imag > 0, 2.0, 1.0), np.zeros(len(paired))])
    zeros = np.linalg.eigvals(A - np.outer(b, sigma[1:]) / sigma[0]).astype(complex)
    return zeros[zeros.imag >= 0]


def _stabilised(poles: ComplexArray, least_decay: float) -> ComplexArray:
    radius = np.abs(poles)
    return poles / radius * np.minimum(np.minimum(radius, 1 / radius), np.exp(-least_decay))


def _poles_at_misfit(data: Spectra, fit: RationalFit, count: int) -> ComplexArray:
    angle = np.angle(data.z)
    misfit = np.sum(np.abs(fit.residual) ** 2, axis=1)
    width = np.sqrt(np.average(angle**2, weights=np.abs(data.inputs[:, 0]) ** 2)) / 30
    poles = []
    for _ in range(count):
        centre = np.clip(angle[misfit.argmax()], width / 4, np.pi - width / 4)
        poles.append(np.exp(-width / 3 + 1j * centre))
        misfit = misfit * -np.expm1(-(((angle - centre) / (2 * width)) ** 2))
    return np.array(poles)


def _pruned(data: Spectra, fit: RationalFit) -> RationalFit:
    """Drop the least useful pole while that lowers the criterion."""
    while len(fit.poles) > 1:
        index = np.arange(len(fit.poles))
        owner = np.concatenate([[-1], index, index[fit.poles.imag > 0]])
        owner = np.tile(owner, data.inputs.shape[1])
        root = solve_triangular(fit.triangle, np.eye(len(owner)))
        losses = []
        for j in index:
            rows, c = root[owner == j], fit.coefficients[owner == j]
            losses.append(np.sum(c * np.linalg.lstsq(rows @ rows.T, c)[0]))
        smaller = _relocated(data, np.delete(fit.poles, np.argmin(losses)), iterations=1)
        if _criterion(data, smaller) > _criterion(data, fit):
            break
        fit = smaller
    return fit
