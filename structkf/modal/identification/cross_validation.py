"""How well a fit predicts lines that it did not see.

The runs of lines are dealt out in turn to the folds, so that each fold spans the whole band.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import solve_triangular

from structkf._values import Array, ComplexArray, Mask
from structkf.modal.identification.vector_fit import Lines, RationalFit, Solution, stacked

FOLDS = 5
_ROUNDING = 1e-10  # keeps a coefficient finite that only the held-out lines determine


def held_out_residuals(fit: RationalFit, targets: Sequence[Lines]) -> list[ComplexArray]:
    """Each target's residual, with the poles and the residues both fitted to the other folds."""
    residuals = [lines.outputs.copy() for lines in targets]
    for fold in range(FOLDS):
        seen = [lines.only(~_fold(lines, fold)) for lines in fit.data]
        poles = RationalFit.of(seen, fit.poles, fit.resolution).relocated(2).poles
        for lines, residual in zip(targets, residuals, strict=True):
            held = _fold(lines, fold)
            coefficients = Solution.of(lines.only(~held), poles).coefficients
            residual[held] -= lines.only(held).design(poles) @ coefficients
    return residuals


def run_errors(solution: Solution) -> Array:
    """The squared held-out error of each run, with the poles held where they are."""
    runs = np.tile(solution.lines.runs, 2)
    squares = np.zeros(len(runs))
    for held, _, _, residual in _refits(solution):
        squares[held] = np.sum(residual**2, axis=1)
    return np.bincount(runs, squares).astype(float)


def errors_without(solution: Solution) -> Array:
    """The squared held-out error without each pole in turn, (poles,).

    Leaving a pole out constrains the coefficients to ``A c = 0``. With their covariance ``M``, that
    moves them by ``M A' inv(A M A') A c``, so nothing is solved for again.
    """
    root = solve_triangular(solution.R, np.eye(len(solution.R)))
    owners, errors = solution.owners, np.zeros(len(solution.poles))
    for held, M, c, residual in _refits(solution):
        Q, gain = solution.Q[held], M @ root.T
        covariance, values = root @ gain, root @ c
        effects = Q @ gain
        gram, slope = effects.T @ effects, effects.T @ residual
        for pole in range(len(errors)):
            own = np.flatnonzero(owners == pole)
            step = np.linalg.lstsq(covariance[own][:, own], values[own])[0]
            errors[pole] += np.sum(step * (2 * slope[own] + gram[own][:, own] @ step))
        errors += np.sum(residual**2)
    return errors


def _fold(lines: Lines, fold: int) -> Mask:
    return np.asarray(lines.runs % FOLDS == fold)


def _refits(solution: Solution) -> Iterator[tuple[Mask, Array, Array, Array]]:
    """Each fold's rows, the covariance and value of ``R coefficients`` without them, and their
    residual."""
    c, residual = solution.R @ solution.coefficients, stacked(solution.residual)
    for fold in range(FOLDS):
        held = np.tile(_fold(solution.lines, fold), 2)
        Q = solution.Q[held]
        M = np.asarray(np.linalg.inv((1 + _ROUNDING) * np.eye(len(c)) - Q.T @ Q), float)
        change = M @ (Q.T @ residual[held])
        yield held, M, c - change, residual[held] + Q @ change
