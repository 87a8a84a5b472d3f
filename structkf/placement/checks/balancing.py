"""Units for states, inputs and outputs in which one relative tolerance decides every rank."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from structkf._values import Array
from structkf.statespace.system import StateSpace

_SWEEPS = 200
_FAINT = 1e-10


class Matrices(NamedTuple):
    """``A``, ``B``, ``C`` and ``D``, of any size down to none."""

    A: Array
    B: Array
    C: Array
    D: Array

    @property
    def dual(self) -> "Matrices":
        """The transposed system, which has the same zeros."""
        return Matrices(self.A.T, self.C.T, self.B.T, self.D.T)


def balanced(system: StateSpace) -> Matrices:
    """The same system rescaled by powers of two.

    Each output's row and each input's column gets a norm near 1, and each state's row the norm of
    its column (Osborne 1960). Modes that carry next to nothing from inputs to outputs are left out
    of that, or the round-off that a sensor on a node reads would grow until it passed for signal.
    """
    squares = Matrices(system.A**2, system.B**2, system.C**2, system.D**2)
    np.fill_diagonal(squares.A, 0)
    x, u, y = _equilibrate(squares)
    x = _restore_faint_modes(squares, x, u, y)
    x, u, y = (2 ** np.round(np.log2(scales) / 2) for scales in (x, u, y))
    return Matrices(
        x[:, None] * system.A / x,
        x[:, None] * system.B * u,
        y[:, None] * system.C / x,
        y[:, None] * system.D * u,
    )


def _equilibrate(squares: Matrices) -> tuple[Array, Array, Array]:
    """The squared scales of states, inputs and outputs."""
    A, B, C, D = squares
    p, m = np.hstack([C, D]).any(axis=1).sum(), np.vstack([B, D]).any(axis=0).sum()
    # Rows and columns share D, so their totals must agree or the scales would run away.
    share = np.sqrt(max(m, 1) / max(p, 1))
    blocks = connected_components(A > 0, directed=False)[1]
    x, u, y = np.ones(len(A)), np.ones(B.shape[1]), np.ones(len(C))
    for _ in range(_SWEEPS):
        before = np.concatenate([x, u])
        y = _ratio(share, C @ (1 / x) + D @ u)
        u = _ratio(1 / share, x @ B + y @ D)
        # The states of one mode hold each other in place, so each block first moves as a whole.
        seen, driven = np.bincount(blocks, y @ C / x), np.bincount(blocks, x * (B @ u))
        x = x * np.sqrt(_ratio(seen, driven))[blocks]
        x = x * _ratio((x @ A + y @ C) / x, x * (A @ (1 / x) + B @ u)) ** 0.25
        x = np.clip(x, 1e-120, 1e120)
        if np.abs(np.log(np.concatenate([x, u]) / before)).max(initial=0) < 0.02:
            break
    return x, u, y


def _restore_faint_modes(squares: Matrices, x: Array, u: Array, y: Array) -> Array:
    """Give such modes their first scale again, less what keeps their entries at or below 1."""
    A, B, C, _ = squares
    coupling = x[:, None] * A / x
    blocks = connected_components((coupling > _FAINT) & (coupling.T > _FAINT), directed=False)[1]
    outside = np.where(blocks[:, None] == blocks, 0, A)

    def flows(x: Array) -> tuple[Array, Array]:
        out, into = (x @ outside + y @ C) / x, x * (outside @ (1 / x) + B @ u)
        return np.bincount(blocks, out)[blocks], np.bincount(blocks, into)[blocks]

    faint = np.prod(flows(x), axis=0) < _FAINT**2
    usual = np.exp(np.median(np.log(x[~faint]))) if not faint.all() else 1.0
    middle = np.exp(np.bincount(blocks, np.log(x)) / np.bincount(blocks))[blocks]
    x = np.where(faint, x * usual / middle, x)
    for _ in range(_SWEEPS):
        out, into = flows(x)
        change = np.where(faint, np.sqrt((1 + out) / (1 + into)), 1.0)
        if np.abs(np.log(change)).max(initial=0) < 0.3:
            break
        x = x * change
    return x


def _ratio(top: np.ndarray | float, bottom: np.ndarray) -> Array:
    return np.divide(top, bottom, out=np.ones(len(bottom)), where=(top > 0) & (bottom > 0))
