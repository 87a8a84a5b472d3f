"""Filters that estimate the force first and the states second: what the DKF and CDKF share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from structkf._values import Array, Mask
from structkf.errors import EstimationError
from structkf.filters.argument_checks import Variance
from structkf.filters.estimate import Estimate
from structkf.filters.kernels.banded_product import banded_propagate, without_faint_couplings
from structkf.filters.kernels.factors import inverse_root, unseen
from structkf.filters.kernels.joint import GainRule, Posterior, held_force_matrices, held_scale
from structkf.filters.kernels.measurement_update import Update, measurement_update
from structkf.filters.kernels.transition import Transition, propagate
from structkf.filters.linear.base import STABLE, LinearFilter
from structkf.filters.preconditions import require_feedthrough
from structkf.filters.tuning.variances import tuned_on_excerpt

# A force that the readings leave open gets at most this many times the usual held variance.
_OPEN_LIMIT = 1e4
_FEW_COLUMNS = 64  # outside the narrow band of a modal F


@dataclass(frozen=True, eq=False, kw_only=True)
class DualGain(GainRule):
    """Two Kalman updates from the same readings: one of the force, and one of the states.

    Each takes the other's estimate as exact, so the covariances are only what the filter believes.
    ``Q`` and ``first_Q`` have the size of ``z``, and are zero for the forces.
    """

    Q: Array
    R: Array
    steps: Array
    first_Q: Array

    # Whether the force's error is carried into the next states.
    coupled: ClassVar[bool]

    @abstractmethod
    def combine(self, P: Array, force: Update, states: Update) -> tuple[Array, Array]:
        """``K'`` and the covariance of ``z``, from that of the predicted states and the updates."""

    def step(self, P: Array | None, wide: Array, present: Mask) -> Posterior:
        m, rows = len(self.steps), present[: len(self.R)]
        if P is None:
            P, Pu = self.first_Q, self.steps
        else:
            P, Pu = self._propagate(P, self.Q), P[-m:, -m:] + self.steps
        force = self._force_update(self._prior(Pu, rows), rows)
        states = measurement_update(P, wide, np.empty((0, 0)), self.H[: len(rows)], self.R, rows)
        gain, P = self.combine(P, force, states)
        uses = len(present) // len(rows)
        scatter = states.scatter if uses == 1 else np.kron(np.eye(uses), states.scatter)
        return Posterior(gain, np.zeros_like(scatter), 0.0, scatter, P, wide)

    @cached_property
    def D(self) -> Array:
        """The feedthrough."""
        return self.H[: len(self.R), -len(self.steps) :].copy()

    @cached_property
    def _propagate(self) -> Callable[[Array, Array], Array]:
        F, m = self.F.copy(), len(self.steps)
        F[-m:] = 0.0
        F[:, -m:] *= self.coupled
        banded, thin = Transition.of(F), without_faint_couplings(F)
        if len(banded.dense) > _FEW_COLUMNS and np.count_nonzero(thin) < thin.size / 2:
            return partial(banded_propagate, thin)
        return partial(propagate, banded)

    def _force_update(self, prior: Array, rows: Mask) -> Update:
        """Only its ``gain`` and ``factor`` are those of the readings themselves."""
        none, each = np.zeros((len(self.steps),) * 2), np.eye(len(self.steps))
        if not rows.all():
            return measurement_update(none, each, prior, self.D, self.R, rows)
        blend, seen = self._blended
        update = measurement_update(none, each, prior, seen, each, rows[: len(each)])
        return update._replace(gain=blend @ update.gain)

    @cached_property
    def _blended(self) -> tuple[Array, Array]:
        """One blend of the readings a force, with unit noise, tells all that they know of it."""
        whiten = np.empty_like(self.R)
        inverse_root(self.R, np.ones(len(whiten)), whiten)
        basis, seen = np.linalg.qr(whiten @ self.D)
        return whiten.T @ basis, np.ascontiguousarray(seen)

    def _prior(self, Pu: Array, rows: Mask) -> Array:
        prior = np.empty_like(Pu)
        inverse_root(Pu, np.ones(len(Pu)), prior)
        if rows.all():
            return prior
        noise = self.noise[: len(rows)]
        scale = held_scale(self.D, noise) * np.sqrt(_OPEN_LIMIT)
        if (Pu.diagonal() <= scale**2).all():
            return prior
        return np.concatenate([prior, unseen((self.D * scale / noise[:, None])[rows]) / scale])


@dataclass(frozen=True, eq=False, kw_only=True)
class DualFilter(LinearFilter):
    """``force_variance`` is added to the force's variance at each step."""

    force_variance: Variance | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_feedthrough(self)

    def _variance_sizes(self) -> dict[str, int]:
        return {**super()._variance_sizes(), "force_variance": self.force_count}

    def _tune(self, measurements: Array, known: Array) -> Self:
        return tuned_on_excerpt(self, measurements, known, "minor", "force_variance")

    def _trial(self, measurements: Array, known: Array | None) -> Estimate:
        """Unlike an optimal gain this one can be unstable, too slowly for the record to show it."""
        stream = self.stream()
        estimate = stream.push(measurements, known)
        if self._growth(stream.state) > STABLE:
            raise EstimationError(self._divergence_cause(stream.state))
        return estimate

    def _matrices(self) -> dict[str, Any]:
        """The fields of a ``DualGain``."""
        system, R = self._unknown_system, self.covariance("measurement_variance")
        F, H = held_force_matrices(system.A, system.B, system.C, system.D)
        return {
            "F": F,
            "H": H,
            "noise": np.sqrt(R.diagonal()),
            "Q": np.pad(self.covariance("process_variance"), (0, self.force_count)),
            "R": R,
            "steps": self.covariance("force_variance"),
            "first_Q": np.pad(self.covariance("initial_variance"), (0, self.force_count)),
        }
