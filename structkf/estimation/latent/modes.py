"""A state space as independent complex modes, the form in which every power of A is free."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from structkf._values import Array, ComplexArray, IndexArray, Mask
from structkf.errors import InputError
from structkf.fem.structure import derivative_of
from structkf.statespace.system import StateSpace


@dataclass(frozen=True, eq=False)
class Modes:
    """``z[k+1] = poles z[k] + B u[k]`` and ``y[k] = Re(C z[k]) + D u[k]``.

    One pole stands for each conjugate pair. ``Re(vectors z)`` is the state of the original
    system. The real coordinates of ``z`` are its real parts, then the imaginary parts of the modes
    that oscillate.

    ``curvature`` multiplies the inputs' second differences, and adds to the outputs. ``orders`` is
    the derivative of displacement that each output reads, or -1 where that is unknown.
    ``flexibility`` is the variance of the static response that the model lacks. ``stretch`` is
    each mode's frequency over that of the original system.
    """

    poles: ComplexArray
    B: ComplexArray
    C: ComplexArray
    D: Array
    vectors: ComplexArray
    flexibility: Array
    curvature: Array
    orders: IndexArray
    stretch: Array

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
        B, D, orders = block_diag(*left) @ system.B, system.D, _orders(system)
        return cls(z, B, system.C @ V, D, V, 0 * D, 0 * D, orders, np.ones(len(z)))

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
        names = ("B", "D", "flexibility", "curvature")
        return replace(self, **{name: getattr(self, name)[:, inputs] for name in names})

    def read_by(self, system: StateSpace) -> "Modes":
        """The same modes with the outputs of another system, which has their states and inputs."""
        D, orders = system.D, _orders(system)
        C = system.C @ self.vectors * _stiffened(self.stretch, orders)
        return replace(self, C=C, D=D, flexibility=0 * D, curvature=0 * D, orders=orders)

    def with_poles(self, poles: ComplexArray) -> "Modes":
        """The same modes at other poles, as when the stiffness is wrong and the mass is right."""
        moved = poles != self.poles
        gain = np.divide(1 - poles, 1 - self.poles, out=np.ones_like(poles), where=moved)
        ratio = np.abs(gain)
        B, C = gain[:, None] * self.B, self.C * _stiffened(ratio, self.orders)
        return replace(self, poles=poles, B=B, C=C, stretch=self.stretch * ratio)

    def with_constants(self) -> "Modes":
        """With more modes that stand still: any flexibilities, then the outputs' offsets."""
        p = len(self.D)
        count = p + self.flexibility.size * bool(self.flexibility.any())
        return replace(
            self,
            poles=np.concatenate([self.poles, np.ones(count)]),
            B=np.pad(self.B, ((0, count), (0, 0))),
            C=np.hstack([self.C, np.eye(p, count, count - p)]),
            stretch=np.append(self.stretch, np.ones(count)),
            vectors=np.pad(self.vectors, ((0, 0), (0, count))),
        )

    @property
    def flexibilities(self) -> slice:
        """Where ``with_constants`` put the flexibilities, as modes and as real coordinates."""
        end = len(self.poles) - len(self.D)
        return slice(end - self.flexibility.size * bool(self.flexibility.any()), end)


def _orders(system: StateSpace) -> IndexArray:
    orders = [derivative_of(sensor.quantity) for sensor in system.sensors]
    return np.array(orders or [-1] * system.output_count, dtype=np.int64)


def _stiffened(ratio: Array, orders: IndexArray) -> Array:
    """How (outputs, modes) readings change with the frequency, at equal acceleration."""
    return ratio ** np.where(orders < 0, 0, orders - 2)[:, None]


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
