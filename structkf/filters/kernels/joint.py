"""The one recursion behind every linear filter, and the rule that makes it optimal.

With ``z`` the states followed by the forces, each filter is

    e[k] = y[k] - H F z[k-1]          z[k] = F z[k-1] + K[k] e[k]

and they differ only in the rule that gives ``K[k]``, which never depends on the readings.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from structkf._values import Array, Mask, settle
from structkf.filters.kernels.factors import triangularise, unseen
from structkf.filters.kernels.measurement_update import add_squares, measurement_update
from structkf.filters.kernels.transition import Transition, propagate

# Past this ratio of a variance to the noise, adding the two loses half of the digits.
_WIDE = 1e8
# A force that the readings leave open is held, give or take this many times its usual noise.
_HELD_STD = 100.0


class Posterior(NamedTuple):
    """An ``Update`` with its covariance worked out, as ``covariance + wide' wide``."""

    gain: Array
    weight: Array
    log_determinant: float
    scatter: Array
    covariance: Array
    wide: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class GainRule(ABC):
    """The matrices of the recursion, and one step of its covariance.

    ``noise`` is the standard deviation of each row of ``H``, and sets the scale of all tolerances.
    """

    F: Array
    H: Array
    noise: Array

    optimal: ClassVar[bool] = False

    def __post_init__(self) -> None:
        # The kernels are compiled again for each layout of array, so they get only one.
        arrays = {name: M for name, M in vars(self).items() if isinstance(M, np.ndarray)}
        settle(self, **{name: np.array(M, float, order="C") for name, M in arrays.items()})

    @cached_property
    def transition(self) -> Transition:
        """``F`` in the form that the kernels take."""
        return Transition.of(self.F)

    @cached_property
    def prediction(self) -> Array:
        """``(H F)'``, which turns the last estimate into the expected readings."""
        return np.ascontiguousarray((self.H @ self.F).T)

    @abstractmethod
    def step(self, P: Array | None, wide: Array, present: Mask) -> Posterior:
        """The update by the ``present`` rows, after a sample of covariance ``P + wide' wide``.

        ``P`` is None at the first sample. Gain and weight are zero for the other rows.
        """

    @property
    def fitted_readings(self) -> int:
        """How many readings of each sample go to forces that have no prior."""
        return 0

    def leaves_forces_open(self, present: Mask) -> bool:
        """Whether the ``present`` rows are too few for a filter that has no prior on the force."""
        return False

    def width(self, factor: Array, scatter: Array) -> Array:
        """How many times its variance ``scatter`` each row of a factor could add to a reading."""
        return ((np.abs(factor) @ self._reach) ** 2 / scatter).max(axis=1, initial=0.0)

    @cached_property
    def _reach(self) -> Array:
        return np.abs(self.prediction)


@dataclass(frozen=True, eq=False, kw_only=True)
class OptimalGain(GainRule):
    """The minimum-variance gain for ``z[k] = F z[k-1] + G' a[k] + w[k]``, ``y = H z + v``.

    ``Q`` and ``R`` are the covariances of ``w`` and ``v``. ``a`` has unit variance, or is quite
    unknown if ``diffuse``. The first state has the covariance ``first_Q + first_wide' first_wide``
    and takes its ``a`` through ``first_G``.
    """

    G: Array
    Q: Array
    R: Array
    diffuse: bool
    first_G: Array
    first_Q: Array
    first_wide: Array

    optimal: ClassVar[bool] = True

    def step(self, P: Array | None, wide: Array, present: Mask) -> Posterior:
        if P is None:
            P, G = self.first_Q, np.concatenate([self.first_wide, self.first_G])
            wide = self.first_wide
        else:
            P = propagate(self.transition, P, self.Q)
            G = np.concatenate([wide @ self.F.T, self.G]) if len(wide) else self.G
        prior = np.eye(len(G))
        if self.diffuse and len(G) > len(wide):
            held = self.open_forces(present) @ prior[len(wide) :]
            prior = np.concatenate([prior[: len(wide)], held])
        update = measurement_update(P, G, prior, self.H, self.R, present)
        # Only those rows of the factor join the covariance that are too small to drown it.
        scatter = np.where(present, update.scatter.diagonal(), self.noise**2)
        is_wide = self.width(update.factor, scatter) > _WIDE
        small, wide = update.factor[~is_wide], update.factor[is_wide]
        if len(wide) > len(P):
            order = triangularise(wide, len(P))
            wide = np.triu(wide[: len(P)])[:, np.argsort(order)]
        P = add_squares(P, update.loss, small)
        return Posterior(
            update.gain, update.weight, update.log_determinant, update.scatter, P, wide
        )

    @property
    def fitted_readings(self) -> int:
        return len(self.G) if self.diffuse else 0

    def leaves_forces_open(self, present: Mask) -> bool:
        return self.diffuse and len(self.open_forces(present)) > 0

    def open_forces(self, present: Mask) -> Array:
        """Orthonormal rows that span the part of ``a`` that the ``present`` rows do not show."""
        if present.all():
            return np.empty((0, len(self.G)))
        return unseen((self.H @ self.G.T / self.noise[:, None])[present])


def held_force_matrices(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """``F`` and ``H`` for ``z = [x; u]``, with the force expected to stay as it was."""
    n, m = B.shape
    return np.block([[A, B], [np.zeros((m, n)), np.eye(m)]]), np.hstack([C, D])


def held_scale(E: Array, noise: Array) -> Array:
    """The standard deviation given to a force that readings ``E u`` would have determined."""
    return _HELD_STD / np.linalg.norm(E / noise[:, None], axis=0)
