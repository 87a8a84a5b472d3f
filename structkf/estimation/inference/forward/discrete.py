"""A discrete state space as complex modes: a measured model, or a user's own matrices.

It has no physical parameters. Its general term moves each pole, and each mode's row.
"""

from functools import partial
from itertools import pairwise
from typing import cast

import numpy as np
from scipy.linalg import block_diag

from structkf._values import Array, ComplexArray
from structkf.errors import InputError
from structkf.estimation.inference.forward.modes import Dynamics, Modes, Slopes
from structkf.estimation.priors.structure import MEASURED, ROW_ERROR
from structkf.estimation.priors.tolerances import Tolerances
from structkf.statespace.system import StateSpace

_MOST_UNKNOWNS = 1500  # beyond them the rows are taken as they are, and their error as noise
_FASTEST = -30.0  # the logarithm that stands for a pole at zero


class Discrete(Dynamics):
    """``system``, for a record of so many ``samples`` of which one in ``every`` is used.

    A load's shape picks one of the inputs. With ``band_limited``, a first-order hold is turned back
    into the continuous system that it came from.
    """

    def __init__(
        self,
        system: StateSpace,
        tolerances: Tolerances,
        samples: int,
        every: int,
        *,
        band_limited: bool = False,
        truncated: bool = False,
    ) -> None:
        parts = [_diagonalise(system.A[a:b, a:b], samples) for a, b in pairwise(system.blocks)]
        factors, right, left = zip(*parts, strict=True)
        z, V, W = np.concatenate(factors), block_diag(*right), block_diag(*left)
        if samples * np.log(max(np.abs(z).max(), 1.0)) > 5:
            raise InputError(
                f"The system is unstable: it has a pole of modulus {np.abs(z).max():.6g}. If it "
                "was identified, calibrate it again with fewer modes. If the matrices are your "
                "own, check the sign of the damping, and the discretization."
            )
        x = np.log(np.where(np.abs(z) > np.exp(_FASTEST), z, np.exp(_FASTEST)))
        x = np.where(x == 0, -1e-9, x)
        self._poles, self._states, self._outputs = x / system.step, V, system.C @ V
        self._inputs, self._direct = (W @ system.B).T, system.D
        self.substeps, self.truncated = every, truncated
        self.shift = np.zeros_like(system.B)
        """The system's state is the coordinates less this times the loads."""
        if band_limited and system.shift is not None:
            ramp, held = (np.expm1(x) - x) / x**2, np.expm1(x) ** 2 / x**2
            gap = (W @ system.shift).T - self._inputs * ramp / held
            if np.linalg.norm(gap) < 1e-4 * np.linalg.norm(self._inputs):
                self._inputs, self.substeps = self._inputs / held / system.step, 0
                self._direct, self.shift = system.D - system.C @ system.shift, system.shift
        p, n = self._outputs.shape
        self._spreads = np.array([MEASURED * tolerances.frequency, MEASURED * tolerances.damping])
        poles = n * bool(self._spreads.any()) * (2 * n <= _MOST_UNKNOWNS)
        rows = p * poles * bool(tolerances.frequency) * (2 * n * (p + 1) <= _MOST_UNKNOWNS)
        self.size = 2 * (poles + rows)
        groups = np.split(np.arange(self.size), [poles, 2 * poles])
        self.groups = dict(zip(("frequency", "damping", "rows"), groups, strict=True))

    def modes(self, u: Array) -> Modes:
        """Frequencies and damping change by a factor each, and the rows by a complex one."""
        poles, outputs = cast(ComplexArray, self._poles), self._outputs
        if self.size:
            faster, damper = (
                np.exp(np.clip(spread * u[self.groups[name]], -5, 5))
                for spread, name in zip(self._spreads, ("frequency", "damping"), strict=True)
            )
            poles = (poles.real * damper + 1j * poles.imag) * faster
        if len(errors := u[self.groups["rows"]]):
            real, imaginary = errors.reshape(2, *outputs.shape)
            outputs = outputs * (1 + ROW_ERROR * (real + 1j * imaginary))
        slopes = partial(self._slopes, poles)
        return Modes(poles, outputs, self._inputs, self._direct, self._states, slopes)

    def _slopes(self, poles: ComplexArray, shapes: Array) -> Slopes:
        p, n = self._outputs.shape
        d_poles, d_outputs = (
            np.zeros((self.size, n), complex),
            np.zeros((self.size, p * n), complex),
        )
        if self.size:
            d_poles[: 2 * n] = np.vstack(
                [np.diag(self._spreads[0] * poles), np.diag(self._spreads[1] * poles.real)]
            )
        if len(self.groups["rows"]):
            rows = np.diag(ROW_ERROR * self._outputs.ravel())
            d_outputs[2 * n :] = np.vstack([rows, 1j * rows])
        none = np.zeros((self.size, len(shapes), n), complex)
        return Slopes(
            d_poles, d_outputs.reshape(-1, p, n), none, np.zeros((self.size, p, len(shapes)))
        )


def _diagonalise(A: Array, samples: int) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Poles, right and left vectors. A defective block is first moved imperceptibly.

    A rigid-body mode becomes a spring so soft that it turns by 0.01 rad in the whole record.
    """
    z, V = np.linalg.eig(A)
    if np.linalg.cond(V) > 1e6:
        N = A - np.eye(len(A))
        z, V = np.linalg.eig(A - (0.01 / samples / np.linalg.norm(N, 2)) ** 2 * N.T)
    if np.linalg.cond(V) > 1e9:
        z, V = np.linalg.eig(A + 1e-9 * np.random.default_rng(0).standard_normal(A.shape))
    z, V = z.astype(complex), V.astype(complex)
    kept = z.imag >= 0
    return z[kept], (V * np.where(z.imag > 0, 2, 1))[:, kept], np.linalg.inv(V)[kept]
