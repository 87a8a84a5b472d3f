"""The dual Kalman filter (Eftekhar Azam, Chatzi and Papadimitriou 2015)."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from structkf._values import Array, Mask
from structkf.filters.conditioning import Posterior
from structkf.filters.dual import DualFilter, DualGain
from structkf.filters.joint import GainRule


@dataclass(frozen=True, eq=False, kw_only=True)
class DualKalmanFilter(DualFilter):
    """One Kalman filter for a random-walk force and one for the states, with no cross-covariance.

        u = u + Ku (y - C xr - D u)          x = xp + Kx (y - C xp - D u)

    ``time_aligned`` takes ``xr = xp = A x + B u`` with the previous force, as the model has it.
    The published order takes ``xr = x`` and then predicts with the new force, so that it compares
    each reading with states one sample old. ``D`` must have full column rank.
    """

    time_aligned: bool = True

    title: ClassVar[str] = "The DKF"

    def _gain_rule(self) -> GainRule:
        matrices = self._matrices()
        if self.time_aligned:
            return _Aligned(**matrices)
        twice = {name: np.concatenate([matrices[name]] * 2) for name in ("H", "noise")}
        return _Published(**{**matrices, **twice})

    def _rows(self, readings: Array) -> Array:
        return readings if self.time_aligned else np.hstack([readings, readings])


class _Aligned(DualGain):
    def predicted(self, P: Array) -> Array:
        known_force = np.zeros_like(P)
        n = len(self.Q)
        known_force[:n, :n] = P[:n, :n]
        return super().predicted(known_force)

    def combine(self, force: Posterior, states: Posterior, present: Mask) -> tuple[Array, Array]:
        n = len(self.Q)
        P = np.zeros_like(self.F)
        P[:n, :n], P[n:, n:] = states.covariance, force.factor.T @ force.factor
        return self.gain(force.gain, states.gain, present), P

    def gain(self, Ku: Array, Kx: Array, present: Mask) -> Array:
        """``K'`` from the transposed gains of the two filters."""
        D = self.H[present, len(self.Q) :]
        return np.hstack([Kx - Ku @ D.T @ Kx, Ku])


class _Published(_Aligned):
    """Each reading is used twice: against the predicted ``z``, and against the previous one."""

    @cached_property
    def prediction(self) -> Array:
        H = self.H[: len(self.R)]
        return np.ascontiguousarray(np.vstack([H @ self.F, H]).T)

    def gain(self, Ku: Array, Kx: Array, present: Mask) -> Array:
        n = len(self.Q)
        B, CB_plus_D = self.F[:n, n:], self.prediction[n:, : len(present)][:, present]
        return np.block([[Kx, np.zeros_like(Ku)], [Ku @ (B.T - CB_plus_D @ Kx), Ku]])
