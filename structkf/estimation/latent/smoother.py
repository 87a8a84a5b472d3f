"""A square-root Kalman smoother that steps block by block.

Its state is that of the structure, together with the amplitudes of the pulses that reach into the
block. Each unknown is written as ``mean + factor e`` with standard normal ``e``. The forward pass
conditions ``e`` on a block's readings; the backward pass hands the mean of ``e``, and the share of
its variance that the record explains, from block to block. No covariance is ever inverted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from structkf._values import Array, IndexArray
from structkf.errors import EstimationError
from structkf.estimation.latent.atoms import Atoms
from structkf.estimation.latent.blocks import Blocks, onto
from structkf.estimation.latent.truncation import Truncation

Observer: TypeAlias = Callable[[int, Array, Array], None]
"""Called with a block's number, and ``F`` and ``G``: ``F G'`` is the covariance of ``[x; u]``."""


@dataclass(frozen=True, eq=False)
class Disturbances:
    """What the force does not explain.

    ``variance`` is (blocks, states): that of the initial state in row 0, and that of a jump of
    the state at the start of each later block. ``loudness`` is (blocks, octaves), and multiplies
    the noise's variance.
    """

    variance: Array
    loudness: Array
    truncation: Truncation | None = None


class Evidence(NamedTuple):
    """For unknowns scaled to unit prior variance: the mean, and the fall of the variance."""

    mean: Array
    explained: Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """The smoothed forces (samples, inputs), and the states at the blocks' starts."""

    forces: Array
    states: Array
    atoms: Evidence
    jumps: Evidence
    log_likelihood: float


class _Step(NamedTuple):
    alive: IndexArray  # the atoms in the block, the new ones last
    new: int
    mean: Array  # the front [x; amplitudes] is mean + factor e before the readings
    factor: Array
    root: Array  # and e = root (shift + standard normal) after them
    shift: Array
    jumping: IndexArray
    mixing: Array | None  # the state's part of e is mixing [last block's normals; jumps]


def smooth(
    blocks: Blocks, atoms: Atoms, disturbances: Disturbances, observer: Observer | None = None
) -> Posterior:
    """The exact posterior under the given prior, in time linear in the record."""
    steps, log_likelihood = _filter(blocks, atoms, disturbances)
    L, n, m = blocks.length, len(blocks.modes.owners), blocks.loads
    forces, states = np.zeros((blocks.count, m, L)), np.zeros((blocks.count, n))
    pulses = Evidence(np.zeros(len(atoms.start)), np.zeros(len(atoms.start)))
    jumps = Evidence(np.zeros_like(states), np.zeros_like(states))
    mean, explained = np.zeros(0), np.zeros((0, 0))
    for b, step in reversed(list(enumerate(steps))):
        rank = len(step.shift)
        if b == blocks.count - 1:
            mean, explained = np.zeros(rank), np.zeros((rank, rank))
        e = step.root @ (step.shift + mean)
        covariance = step.root @ (np.eye(rank) - explained) @ step.root.T
        front = step.mean + step.factor @ e
        basis = atoms.basis(step.alive, b * L, L, m)
        states[b], forces[b] = front[:n], (basis @ front[n:]).reshape(m, L)
        if observer is not None:
            F = np.vstack([step.factor[:n], basis @ step.factor[n:]])
            observer(b, F, F @ covariance)
        old, new = rank - step.new, step.alive[len(step.alive) - step.new :]
        pulses.mean[new], pulses.explained[new] = e[old:], 1 - covariance.diagonal()[old:]
        mean, explained = e[:old], np.eye(old) - covariance[:old, :old]
        if step.mixing is not None:
            mean, explained = mean @ step.mixing, step.mixing.T @ explained @ step.mixing
        old = len(mean) - len(step.jumping)
        jumps.mean[b, step.jumping] = mean[old:]
        jumps.explained[b, step.jumping] = explained.diagonal()[old:]
        mean, explained = mean[:old], explained[:old, :old]
    history = forces.transpose(0, 2, 1).reshape(blocks.count * L, m)[: len(blocks.readings)]
    return Posterior(history, states, pulses, jumps, log_likelihood)


def _filter(blocks: Blocks, atoms: Atoms, disturbances: Disturbances) -> tuple[list[_Step], float]:
    L, n, m = blocks.length, len(blocks.modes.owners), blocks.loads
    bounds = np.searchsorted(atoms.start, L * np.arange(1, blocks.count + 1))
    steps, deviance = [], 0.0
    alive, mean, S = np.zeros(0, dtype=np.int64), blocks.start, np.zeros((n, 0))
    for b in range(blocks.count):
        jumping = np.flatnonzero(disturbances.variance[b])
        jump = np.zeros((len(S), len(jumping)))
        jump[jumping, np.arange(len(jumping))] = np.sqrt(disturbances.variance[b, jumping])
        S, mixing = _narrowed(np.hstack([S, jump]))
        new = np.arange(bounds[b - 1] if b else 0, bounds[b])
        alive, mean = np.append(alive, new), np.append(mean, np.zeros(len(new)))
        V = np.zeros((len(mean), S.shape[1] + len(new)))
        V[: len(S), : S.shape[1]] = S
        np.fill_diagonal(V[len(S) :, S.shape[1] :], np.sqrt(atoms.variance[new]))

        basis = atoms.basis(alive, b * L, L, m)
        W, score, energy = blocks.normal_equations(b, disturbances.loudness[b], basis)
        if disturbances.truncation:
            disturbances.truncation.fill(b, basis, W, score)
        surprise = score - W @ mean
        root, log_determinant = _inverse_root(np.eye(V.shape[1]) + V.T @ (W @ V))
        shift = surprise @ V @ root
        deviance += float(log_determinant + energy - mean @ (score + surprise) - shift @ shift)
        steps.append(_Step(alive, len(new), mean, V, root, shift, jumping, mixing))

        S = V @ root
        mean = mean + S @ shift
        F = onto(blocks.transition, basis)
        lasting = (atoms.start + atoms.length)[alive] > (b + 1) * L
        alive = alive[lasting]
        mean, S = (
            np.append(F @ mean + blocks.drive[b], mean[n:][lasting]),
            np.vstack([F @ S, S[n:][lasting]]),
        )
    return steps, -deviance / 2


def _narrowed(S: Array) -> tuple[Array, Array | None]:
    """``S = narrow @ mixing``, where ``mixing`` has orthonormal rows and ``narrow`` is square."""
    size = np.linalg.norm(S, axis=1)
    if not size.any():
        return S, None
    rows = size > 1e-100 * size.max(initial=0)  # subnormal products are very slow
    S[~rows] = 0
    if S.shape[1] <= rows.sum():
        return S, None
    unit = S[rows] / size[rows, None]
    root, _ = _inverse_root(unit @ unit.T + 1e-13 * np.eye(len(unit)))
    mixing = root.T @ unit
    narrow = np.zeros((len(S), len(unit)))
    narrow[rows] = size[rows, None] * dtrtri(root.T, lower=1)[0]
    return narrow, mixing


def _inverse_root(M: Array) -> tuple[Array, float]:
    """The upper triangular ``U`` with ``U U' = inv(M)``, and the log determinant of ``M``."""
    if not len(M):
        return M, 0.0
    lower, failed = dpotrf(M, lower=1)
    if failed:
        # A prior far wider than the noise loses the identity in M to rounding.
        lower, failed = dpotrf(M + np.diag(1e-11 * M.diagonal()), lower=1)
    if failed or not np.isfinite(lower[-1, -1]):
        raise EstimationError(
            "The smoother lost its precision: the prior is too wide for the noise. Give larger "
            "measurement variances, or a smaller force prior."
        )
    return dtrtri(lower, lower=1)[0].T, 2 * np.log(lower.diagonal()).sum()
