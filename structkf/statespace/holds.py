"""Discretisations of a first-order system: the exact holds, and forward Euler."""

from itertools import pairwise

import numpy as np
from scipy.linalg import expm

from structkf._values import Array
from structkf.errors import InputError
from structkf.statespace.system import ContinuousSystem, StateSpace, diagonal_blocks


def hold_integrals(system: ContinuousSystem, step: float) -> tuple[Array, Array, Array]:
    """``A``, ``B`` and ``B1`` of ``x[k+1] = A x[k] + B u[k] + B1 (u[k+1] - u[k])``.

    ``expm([[Ac h, I, 0], [0, 0, I], [0, 0, 0]])`` has the first block row ``[A, F, F1]``, and
    ``B = F Bc h``, ``B1 = F1 Bc h``. This form needs no inverse of ``Ac``, so it also serves
    structures with rigid-body modes. Each diagonal block is treated alone and stays a block.
    """
    A, B, B1 = np.zeros_like(system.A), np.zeros_like(system.B), np.zeros_like(system.B)
    bounds = diagonal_blocks(system.A)
    for start, stop in pairwise(bounds):
        block, n = slice(start, stop), stop - start
        E = np.eye(3 * n, k=n)
        E[:n, :n] = system.A[block, block] * step
        A[block, block], F, F1 = np.hsplit(expm(E)[:n], 3)
        B[block], B1[block] = F @ system.B[block] * step, F1 @ system.B[block] * step
    return A, B, B1


def zero_order_hold(system: ContinuousSystem, step: float) -> StateSpace:
    """Discretise with the force held constant over each step."""
    A, B, _ = hold_integrals(system, step)
    return StateSpace(A, B, system.C, system.D, step)


def first_order_hold(system: ContinuousSystem, step: float) -> StateSpace:
    """Discretise with the force linear between samples, for the state ``x - B1 u``."""
    A, B, B1 = hold_integrals(system, step)
    return StateSpace(A, B - B1 + A @ B1, system.C, system.D + system.C @ B1, step, shift=B1)


def forward_euler(system: ContinuousSystem, step: float) -> StateSpace:
    """Discretise by ``x + h dx/dt``, which is stable only for ``h < -2 Re(s) / |s|^2``."""
    poles = np.linalg.eigvals(system.A)
    poles = poles[np.abs(poles) > 1e-7 * np.abs(poles).max()]  # rigid-body modes do not grow
    limit = np.min(-2 * poles.real / np.abs(poles) ** 2, initial=np.inf)
    if step > limit:
        needs = f"below {limit:.3g} s" if limit > 1e-9 * step else "of zero, as a mode is undamped"
        raise InputError(
            f"Forward Euler is unstable at a step of {step:.3g} s; it needs a step {needs}. "
            'Use discretization "foh" or "zoh", which are exact at any step.'
        )
    A = np.eye(len(system.A)) + step * system.A
    return StateSpace(A, step * system.B, system.C, system.D, step)


HOLDS = {"foh": first_order_hold, "zoh": zero_order_hold, "euler": forward_euler}
