"""Fixed-interval smoothing of an extended filter, about the path that it took."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from structkf._values import Array, Mask
from structkf.filters.nonlinear.prediction import Prediction
from structkf.filters.nonlinear.update import correct


class Update(NamedTuple):
    """One sample of the filter: the arguments of its ``correct``, and the covariance after it."""

    ahead: Prediction
    S: Array
    HP: Array
    prior: Array
    present: Mask
    P: Array

    @property
    def innovation(self) -> Array:
        """The readings less their prediction with the forces unchanged."""
        return self.ahead.innovation + self.ahead.E @ self.ahead.increment

    def gain(self) -> Array:
        """``K``, (size, sensors), which is zero for a missing reading."""
        ahead, p = self.ahead, len(self.S)
        units = np.eye(p + len(self.prior), p)
        return correct(self.S, self.HP, ahead.E, ahead.G, self.prior, units, self.present).changes.T

    def weight_root(self) -> Array:
        """``V`` for which ``V' V`` is the innovation's precision, less what the forces explain."""
        present = np.flatnonzero(self.present)
        upper = np.linalg.cholesky(self.S[np.ix_(present, present)], upper=True)
        whiten = solve_triangular(upper, np.eye(len(self.S))[present], trans="T")
        seen = np.vstack([whiten @ self.ahead.E, self.prior])
        unexplained = np.linalg.qr(seen, "complete").Q[: len(present), seen.shape[1] :]
        return unexplained.T @ whiten


class Backward:
    """The modified Bryson-Frazier smoother (Bierman 1973) on the filter's tangents.

    Call it on the updates, last first. It is ``linear.smoothing.Backward`` with an ``F`` and an
    ``H`` for each sample, and inverts no covariance, so the forces may have no prior.
    """

    def __init__(self, size: int) -> None:
        self._r, self._N = np.zeros(size), np.zeros((size, size))

    def __call__(self, update: Update) -> tuple[Array, Array]:
        """What smoothing adds to the mean of ``[x; u]``, and the smoothed variances.

        Where the subtraction leaves no digits, a variance is the size of its round-off.
        """
        P, F, r, N = update.P, update.ahead.F, self._r, self._N
        filtered = np.maximum(P.diagonal(), 0.0)
        round_off = np.finfo(float).eps * (np.abs(P) @ np.sqrt(np.abs(N.diagonal()))) ** 2
        variance = np.clip(filtered - (P @ N * P).sum(axis=1), round_off, filtered)

        HF, V = update.ahead.H @ F, update.weight_root()
        Phi, VHF = F - update.gain() @ HF, V @ HF
        self._r = Phi.T @ r + VHF.T @ (V @ np.where(update.present, update.innovation, 0.0))
        N = Phi.T @ N @ Phi + VHF.T @ VHF
        self._N = (N + N.T) / 2
        return P @ r, variance
