"""Residues as products of a mode's shape at the sensors and its shape at the forces.

A structure's residue has rank one, and each further rank costs the state space one more mode. Poles
that stand for several modes do need more, so ranks are added until the fit is good enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from structkf._values import Array, ComplexArray, IndexArray
from structkf.modal.identification.vector_fit import Solution

_SWEEPS = 4  # of alternating least squares, which starts close to its answer
_RIDGE = 1e-12  # keeps the normal equations regular where two modes coincide


def of_low_rank(solutions: Sequence[Solution], scales: Array, allowance: float) -> list[Solution]:
    """The forces' solutions, with residues of as low a rank as the ``allowance`` permits.

    That is what the sum of squared residuals may gain. ``scales`` is (forces, sensors), the size of
    each output's unit.
    """
    poles = solutions[0].poles
    if min(scales.shape) == 1 or not len(poles):
        return list(solutions)
    scales = scales / np.linalg.norm(scales, axis=0)
    fits = [_Quadratic.of(x, scale) for x, scale in zip(solutions, scales, strict=True)]
    residues = np.stack([(x.residues.T * s) for x, s in zip(solutions, scales, strict=True)], -1)
    left, sizes, _ = np.linalg.svd(residues, full_matrices=False)
    energy = (
        sizes**2 * np.mean([np.sum(fit.root**2, axis=0) for fit in fits], 0)[: len(poles), None]
    )
    energy[:, 0] = np.inf
    ranking, more = np.argsort(-energy, axis=None, kind="stable"), 0
    while len(poles) + more < energy.size:
        owners, ranks = np.unravel_index(ranking[: len(poles) + more], energy.shape)
        values = _alternated(fits, poles, owners, left[owners, :, ranks].T)
        if sum(fit.loss(x) for fit, x in zip(fits, values, strict=True)) <= allowance:
            return [fit.solved(x) for fit, x in zip(fits, values, strict=True)]
        more = max(2 * more, 1 + len(poles) // 8)
    return list(solutions)


@dataclass(frozen=True, eq=False)
class _Quadratic:
    """What one force's squared residual gains, if its residues leave their ``best`` values.

    Values are (residues' coefficients, sensors), times ``scale``. The direct term and the
    transients ``follow`` them.
    """

    solution: Solution
    scale: Array
    own: IndexArray
    best: Array
    root: Array
    follow: Array

    @classmethod
    def of(cls, solution: Solution, scale: Array) -> Self:
        index = np.arange(len(solution.R))
        own = index[1 : len(index) // solution.lines.inputs.shape[1]]
        k = len(index) - len(own)
        R = np.asarray(np.linalg.qr(solution.R[:, [*np.delete(index, own), *own]], mode="r"))
        follow = -solve_triangular(R[:k, :k], R[:k, k:])
        return cls(solution, scale, own, solution.coefficients[own] * scale, R[k:, k:], follow)

    def loss(self, values: Array) -> float:
        return float(np.sum((self.root @ (values - self.best) / self.scale) ** 2))

    def rows(self, sensor: int, terms: Array) -> Array:
        """Weighted equations for one sensor's values ``terms @ x``, with their right side last."""
        return self.root @ np.column_stack([terms, self.best[:, sensor]]) / self.scale[sensor]

    def solved(self, values: Array) -> Solution:
        x, change = self.solution, (values - self.best) / self.scale
        coefficients = x.coefficients.copy()
        coefficients[self.own] = values / self.scale
        coefficients[np.delete(np.arange(len(x.R)), self.own)] += self.follow @ change
        residual = x.lines.outputs - x.lines.design(x.poles) @ coefficients
        return replace(x, coefficients=coefficients, residual=residual)


def _alternated(
    fits: Sequence[_Quadratic], poles: ComplexArray, owners: IndexArray, at_sensors: ComplexArray
) -> list[Array]:
    """Each force's values, for modes of the poles ``owners`` and shapes (sensors, modes)."""
    count, paired = len(owners), poles.imag > 0
    member = owners == np.arange(len(poles))[:, None]

    def terms(shape: ComplexArray) -> Array:
        """From the real and imaginary parts of the other shape to the residues' coefficients."""
        both = np.hstack([member * shape, 1j * member * shape])
        return np.vstack([both.real, both.imag[paired]])

    def solved(rows: Sequence[Array]) -> ComplexArray:
        gram = np.asarray(sum(block.T @ block for block in rows))
        sizes = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))[:-1]
        normal = gram[:-1, :-1] / np.outer(sizes, sizes) + _RIDGE * np.eye(2 * count)
        x = np.linalg.solve(normal, gram[:-1, -1] / sizes) / sizes
        return np.asarray(x[:count] + 1j * x[count:] * paired[owners])

    for sweep in range(_SWEEPS + 1):
        known = [terms(shape) for shape in at_sensors]
        at_forces = [solved([fit.rows(*pair) for pair in enumerate(known)]) for fit in fits]
        if sweep < _SWEEPS:
            pairs = list(zip(fits, map(terms, at_forces), strict=True))
            at_sensors = np.array(
                [solved([fit.rows(i, T) for fit, T in pairs]) for i in range(len(known))]
            )
    return [(np.array(known) @ np.append(b.real, b.imag)).T for b in at_forces]
