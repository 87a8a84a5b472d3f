"""The dual Kalman filter (Eftekhar Azam, Chatzi and Papadimitriou 2015)."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from structkf._values import Array
from structkf.filters.kernels.joint import GainRule
from structkf.filters.kernels.measurement_update import Update, add_squares
from structkf.filters.linear.dual import DualFilter, DualGain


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
    coupled = False

    def combine(self, P: Array, force: Update, states: Update) -> tuple[Array, Array]:
        m = len(self.steps)
        P = add_squares(P, states.loss, states.factor)
        P[-m:, -m:] = force.factor.T @ force.factor
        return self.gain(force.gain, states.gain), P

    def gain(self, Ku: Array, Kx: Array) -> Array:
        """``K'`` from the transposed gains of the two filters, the second padded to ``z``."""
        gain = Kx - Ku @ (self.D.T @ Kx)
        gain[:, -len(self.steps) :] = Ku
        return gain


class _Published(_Aligned):
    """Each reading is used twice: against the predicted ``z``, and against the previous one."""

    @cached_property
    def prediction(self) -> Array:
        H = self.H[: len(self.R)]
        return np.ascontiguousarray(np.vstack([H @ self.F, H]).T)

    def gain(self, Ku: Array, Kx: Array) -> Array:
        p, m = Ku.shape
        return np.vstack([Kx, Ku @ (self.F[:, -m:].T - self.prediction[-m:, :p] @ Kx)])
