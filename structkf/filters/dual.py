"""Filters that estimate the force first and the states second: what the DKF and CDKF share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from structkf._values import Array, Mask
from structkf.filters.conditioning import Posterior, condition, unseen, whitener
from structkf.filters.inputs import Variance
from structkf.filters.joint import GainRule, for_all_rows, held_force_matrices, held_scale
from structkf.filters.linear import LinearFilter
from structkf.filters.search import tuned_on_excerpt

# A force that the readings leave open gets at most this many times the usual held variance.
_OPEN_LIMIT = 1e4


@dataclass(frozen=True, eq=False, kw_only=True)
class DualGain(GainRule):
    """Two Kalman updates from the same readings: the force's, as if the states were exact, and
    then the states', as if the force were. The covariances are those that the filter believes."""

    Q: Array
    R: Array
    steps: Array
    first_Q: Array

    @abstractmethod
    def combine(self, force: Posterior, states: Posterior, present: Mask) -> tuple[Array, Array]:
        """``K'`` and the covariance of ``[x; u]`` from the two updates."""

    def step(self, P: Array | None, wide: Array, present: Mask) -> Posterior:
        n, m, rows = len(self.Q), len(self.steps), present[: len(self.R)]
        if P is None:
            Px, Pu = self.first_Q, self.steps
        else:
            Px, Pu = self.predicted(P) + self.Q, P[n:, n:] + self.steps
        H, R = self.H[: len(rows)][rows], self.R[rows][:, rows]
        C, D = H[:, :n], H[:, n:]
        force = condition(np.zeros((m, m)), np.eye(m), self._force_prior(Pu, rows), D, R)
        states = condition(Px, np.empty((n, 0)), np.empty((0, 0)), C, R)
        gain, P = self.combine(force, states, rows)
        scatter = np.tile(states.scatter, (len(present) // len(rows), 1))
        weight = np.zeros((len(gain), len(gain)))
        return for_all_rows(Posterior(gain, weight, 0.0, (P + P.T) / 2, wide, scatter), present)

    def predicted(self, P: Array) -> Array:
        """The covariance of the next states, less the process noise."""
        n = len(self.Q)
        return self.transition.spread(P)[:n, :n]

    def _force_prior(self, Pu: Array, rows: Mask) -> Array:
        prior = whitener(Pu)[1]
        if rows.all():
            return prior
        noise, D = self.noise[: len(rows)], self.H[: len(rows), len(self.Q) :]
        scale = held_scale(D, noise) * np.sqrt(_OPEN_LIMIT)
        if (Pu.diagonal() <= scale**2).all():
            return prior
        return np.concatenate([prior, unseen((D * scale / noise[:, None])[rows]) / scale])


@dataclass(frozen=True, eq=False, kw_only=True)
class DualFilter(LinearFilter):
    """``force_variance`` is added to the force's variance at each step."""

    force_variance: Variance | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_feedthrough()

    def _variance_sizes(self) -> dict[str, int]:
        return {**super()._variance_sizes(), "force_variance": self.force_count}

    def _tune(self, measurements: Array, known: Array) -> Self:
        return tuned_on_excerpt(self, measurements, known, "minor", "force_variance")

    def _matrices(self) -> dict[str, Any]:
        """The fields of a ``DualGain``."""
        system, R = self._unknown_system, self.covariance("measurement_variance")
        F, H = held_force_matrices(system.A, system.B, system.C, system.D)
        return {
            "F": F,
            "H": H,
            "noise": np.sqrt(R.diagonal()),
            "Q": self.covariance("process_variance"),
            "R": R,
            "steps": self.covariance("force_variance"),
            "first_Q": self.covariance("initial_variance"),
        }
