"""A state space as independent complex modes, the form in which every power of A is free."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from structkf._values import Array, ComplexArray, Mask
from structkf.errors import InputError
from structkf.statespace.system import StateSpace


@dataclass(frozen=True, eq=False)
class Modes:
    """``z[k+1] = poles z[k] + B u[k]`` and ``y[k] = Re(C z[k]) + D u[k]``.

    One pole stands for each conjugate pair. ``Re(vectors z)`` is the state of the original
    system. The real coordinates of ``z`` are its real parts, then the imaginary parts of the modes
    that oscillate.
    """

    poles: ComplexArray
    B: ComplexArray
    C: ComplexArray
    D: Array
    vectors: ComplexArray

    @classmethod
    def of(cls, system: StateSpace, samples: int) -> "Modes":
        """Diagonalise ``system``, for a record of this many samples."""
        parts = [_diagonalise(system.A[a:b, a:b], samples) for a, b in pairwise(system.blocks)]
        poles, right, left = zip(*parts, strict=True)
        z, V = np.concatenate(poles), block_diag(*right)
        if samples * np.log(max(np.abs(z).max(), 1.0)) > 5:
            raise InputError(
                f"The system is unstable: it has a pole of modulus {np.abs(z).max():.6g}. Check "
                "the sign of the damping, and the discretization."
            )
        return cls(z, block_diag(*left) @ system.B, system.C @ V, system.D, V)

    @property
    def oscillating(self) -> Mask:
        """Which modes have an imaginary part."""
        return self.poles.imag != 0

    @property
    def owners(self) -> np.ndarray:
        """The mode of each real coordinate."""
        return np.concatenate([np.arange(len(self.poles)), np.flatnonzero(self.oscillating)])

    def rows(self, C: ComplexArray) -> Array:
        """The real rows that give ``Re(C z)`` from the real coordinates."""
        return np.concatenate([C.real, -C.imag[..., self.oscillating]], axis=-1)

    def coordinates(self, z: ComplexArray) -> Array:
        """The real coordinates of modal amplitudes, along the last axis."""
        return np.concatenate([z.real, z.imag[..., self.oscillating]], axis=-1)

    def amplitudes(self, x: Array) -> ComplexArray:
        """The inverse of ``coordinates``."""
        z = x[..., : len(self.poles)].astype(complex)
        z[..., self.oscillating] += 1j * x[..., len(self.poles) :]
        return z

    def powers(self, count: int) -> ComplexArray:
        """``poles^k`` for k below ``count``, (count, modes)."""
        powers = np.ones((count, len(self.poles)), dtype=complex)
        powers[1:] = self.poles
        powers = np.cumprod(powers, axis=0)
        return np.where(np.abs(powers) < 1e-30, 0, powers)  # subnormal products are very slow

    def driven_by(self, inputs: Sequence[int]) -> "Modes":
        """The same modes with some of the inputs."""
        return replace(self, B=self.B[:, inputs], D=self.D[:, inputs])

    def read_by(self, C: Array, D: Array) -> "Modes":
        """The same modes with other outputs, given for the original state."""
        return replace(self, C=C @ self.vectors, D=D)

    def with_offsets(self) -> "Modes":
        """With one more mode for each output: a constant that this output alone reads."""
        p, m = self.D.shape
        return Modes(
            np.concatenate([self.poles, np.ones(p)]),
            np.vstack([self.B, np.zeros((p, m))]),
            np.hstack([self.C, np.eye(p)]),
            self.D,
            np.pad(self.vectors, ((0, 0), (0, p))),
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
