"""Finite transmission zeros, by an orthogonal staircase reduction of Rosenbrock's pencil."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from structkf._values import Array, ComplexArray
from structkf.errors import InputError
from structkf.placement.checks.balancing import Matrices, balanced
from structkf.statespace.system import StateSpace

# Both apply to balanced matrices, whose norms are near 1.
TOLERANCE = 1e-11
_DOUBTFUL = 1e-7


@dataclass(frozen=True, eq=False)
class Inverse:
    """What inverting a system entails.

    ``rank`` is the number of input combinations that the outputs can tell apart, and ``delay`` the
    least number of samples after which they tell all, or None if they never do.
    """

    zeros: ComplexArray
    rank: int
    delay: int | None


class _Pencil(NamedTuple):
    """``z`` is a zero where some ``v`` has ``F v = z E v`` and ``G v = 0``."""

    F: np.ndarray
    E: np.ndarray
    G: np.ndarray


def transmission_zeros(system: StateSpace) -> ComplexArray:
    """The finite ``z`` at which ``[[A - z I, B], [C, D]]`` falls below its usual rank.

    The system may have more outputs than inputs or fewer; inputs marked ``known`` are left out.
    Zeros come largest first and as often as they are repeated. They include the poles of modes
    that no output sees. The units of states, inputs and outputs do not matter.

    Args:
        system: A discrete system.

    Returns:
        The zeros, (zeros,).

    Examples:
        >>> print(skf.transmission_zeros(skf.StateSpace([[0.5]], [[1]], [[1]], [[1]])).real)
        [-0.5]
    """
    if not isinstance(system, StateSpace):
        raise InputError(
            "Zeros are those of a StateSpace. Wrap matrices in StateSpace(A, B, C, D)."
        )
    return inverse_of(balanced(system.select(inputs=system.unknown_inputs))).zeros


def inverse_of(system: Matrices) -> Inverse:
    """The zeros, rank and delay of a balanced system."""
    p, m = system.D.shape
    system, steps = _staircase(system.dual if p < m else system)
    if len(system.D) < system.D.shape[1]:
        system, _ = _staircase(system.dual)
    rank = system.D.shape[1]
    pencil, exact = _pencil(system), []
    # Sensor types and integrators put many-fold zeros here, which eigenvalues would scatter.
    for z in (1.0, -1.0):
        pencil, count = _deflate(pencil, z, TOLERANCE)
        exact += [complex(z)] * count
    zeros = np.array(exact + _remaining_zeros(pencil), dtype=complex)
    order = np.lexsort((-zeros.imag, -np.abs(zeros)))
    return Inverse(zeros[order], rank, steps if rank == m else None)


def rank_of(matrix: np.ndarray, tolerance: float = TOLERANCE) -> int:
    """The rank of a part of a balanced system."""
    return int((linalg.svdvals(matrix) > tolerance).sum())


def _staircase(system: Matrices) -> tuple[Matrices, int]:
    """Remove the zeros at infinity (Emami-Naeini and Van Dooren 1982), and count the steps.

    Outputs without feedthrough pin some states to zero, and those states' equations become outputs
    in their place. That goes on until ``D`` has full column rank, or no such output is left.
    """
    A, B, C, D = system
    steps = 0
    while (rank := rank_of(D)) < D.shape[1]:
        U = linalg.svd(D)[0]
        C, D = U.T @ C, U.T @ D
        pinned = rank_of(C[rank:])
        if not pinned:
            return Matrices(A, B, C[:rank], D[:rank]), steps
        V = linalg.svd(C[rank:])[2]
        A, B, C = V @ A @ V.T, V @ B, C[:rank] @ V.T
        C, D = np.vstack([A[:pinned], C])[:, pinned:], np.vstack([B[:pinned], D[:rank]])
        A, B = A[pinned:, pinned:], B[pinned:]
        steps += 1
    return Matrices(A, B, C, D), steps


def _pencil(system: Matrices) -> _Pencil:
    """Restrict ``(x, u)`` to where the outputs with feedthrough vanish.

    Climbing on down the staircase through the other outputs would magnify round-off at each step,
    and lose the zeros of any large system. They are kept in ``G`` instead.
    """
    A, B, C, D = system
    n, m = B.shape
    outputs = linalg.qr(D)[0].T @ np.hstack([C, D])
    N = linalg.qr(outputs[:m].T)[0][:, m:]
    return _Pencil(np.hstack([A, B]) @ N, N[:n], outputs[m:] @ N)


def _deflate(pencil: _Pencil, z: complex, tolerance: float) -> tuple[_Pencil, int]:
    """Take out the zeros at ``z``, one link of their Jordan chains at a time, and count them."""
    F, E, G = pencil
    while (rank := rank_of(shifted := np.vstack([F - z * E, G]), tolerance)) < len(F):
        V = linalg.svd(shifted, full_matrices=False)[2].conj().T
        Q = linalg.qr(E @ V[:, rank:])[0][:, len(F) - rank :].conj().T
        F, E, G = Q @ F @ V[:, :rank], Q @ E @ V[:, :rank], G @ V[:, :rank]
    return _Pencil(F, E, G), len(pencil.F) - len(F)


def _remaining_zeros(pencil: _Pencil) -> list[complex]:
    """The eigenvalues of ``(F, E)`` whose eigenvectors ``G`` does not see."""
    F, E, G = pencil
    if not len(F):
        return []
    values, vectors, groups = merged_eigenvalues(F, E)
    if not rank_of(G):
        return values.tolist()
    zeros = []
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        z, seen = values[members[0]], G @ vectors[:, members]
        least = linalg.svdvals(seen).min() if len(G) >= len(members) else 0.0
        if len(members) == 1 and least <= TOLERANCE:
            zeros.append(z)
        elif least < _DOUBTFUL ** (1 / len(members)):  # repeated values have rough eigenvectors
            slack = 100 if len(members) > 1 else 1  # and a mean that is less exact
            zeros += [z] * _deflate(pencil, z, slack * TOLERANCE)[1]
    return zeros


def merged_eigenvalues(F: Array, E: Array) -> tuple[ComplexArray, ComplexArray, np.ndarray]:
    """The eigenvalues of ``(F, E)``, unit eigenvectors, and a label shared by repeated values.

    Round-off splits a k-fold eigenvalue by ``eps^(1/k)`` but keeps the mean. So eigenvalues that
    lie within each other's first-order error bounds are replaced by their mean.
    """
    if np.linalg.cond(E, 1) < 1e3:  # several times faster than QZ
        values, left, right = linalg.eig(np.linalg.solve(E, F), left=True)
        left = np.linalg.solve(E.T, left)
    else:
        values, left, right = linalg.eig(F, E, left=True)
    finite = np.isfinite(values)
    values, left, right = values[finite], left[:, finite], right[:, finite]
    left, right = left / np.linalg.norm(left, axis=0), right / np.linalg.norm(right, axis=0)
    size = 1 + np.abs(values)
    alignment = np.abs((left.conj() * (E @ right)).sum(axis=0))
    bound = size * 1e-13 / np.maximum(alignment, 1e-10)
    near = np.abs(values[:, None] - values) <= np.minimum(bound[:, None], bound)
    count, groups = connected_components(near, directed=False)
    means = np.array([values[groups == group].mean() for group in range(count)])
    return means[groups], right, groups
