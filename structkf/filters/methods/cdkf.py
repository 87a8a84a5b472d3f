"""The sequential Bayesian filters with a Gaussian force: CDKF and Sedehi's."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from structkf._values import Array
from structkf.filters.base import Estimator
from structkf.filters.kernels.joint import GainRule
from structkf.filters.kernels.measurement_update import Update
from structkf.filters.linear.dual import DualFilter, DualGain
from structkf.filters.methods.akf import AugmentedKalmanFilter
from structkf.filters.tuning.variances import alike


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrelatedDualKalmanFilter(DualFilter):
    """The DKF with the errors of force and states coupled (Ghibaudo, Aucejo and De Smet 2023).

    With the predicted ``x``, ``P``, ``u`` and ``Pu``, the last from a random walk,

        Ku = Pu D' inv(D Pu D' + R)          u = u + Ku (y - C x - D u)
        Kx = P C' inv(C P C' + R)            x = x + Kx (y - C x - D u)
        Pu = (I - Ku D) Pu + Ku C P C' Ku'   cov(x, u) = -Kx D Pu

    ``D`` must have full column rank.
    """

    title: ClassVar[str] = "The CDKF"

    def _gain_rule(self) -> GainRule:
        return _Correlated(**self._matrices())


@dataclass(frozen=True, eq=False, kw_only=True)
class SequentialBayesianFilter(DualFilter):
    """The CDKF with a force predicted to be zero, after Sedehi et al. (2019).

    The force's predicted variance is its last one plus ``force_variance``. Without that term it
    shrinks in a quiet stretch, until the filter is deaf to the next hit.
    """

    title: ClassVar[str] = "Sedehi's filter"

    def _tune(self, measurements: Array, known: Array) -> Self:
        """A prior wide enough for the largest force that the AKF finds.

        Innovations cannot judge it, since a prediction of zero misses any force.
        """
        shared = {name: getattr(self, name) for name in Estimator.options()}
        part = self._excerpt(measurements, self.chunk_size)
        akf = AugmentedKalmanFilter(self.system, **shared)
        estimate = akf.run(measurements[part], known[part] if known.size else None)
        peaks = np.max(estimate.forces**2 + estimate.force_std**2, axis=0)
        return replace(self, force_variance=alike(peaks, self._unknown_system, np.max))

    def _gain_rule(self) -> GainRule:
        matrices, n = self._matrices(), self.system.state_count
        matrices["F"][n:] = 0.0
        return _Correlated(**matrices)


class _Correlated(DualGain):
    coupled = True

    def combine(self, P: Array, force: Update, states: Update) -> tuple[Array, Array]:
        m, Ku, Kx = len(self.steps), force.gain, states.gain
        Pu = force.factor.T @ force.factor + Ku.T @ (states.scatter - self.R) @ Ku
        # How an error in the force passes to the states, and to itself.
        passed = -self.D.T @ Kx
        passed[:, -m:] = np.eye(m)
        total = np.concatenate([states.loss, passed]).T @ np.concatenate(
            [-states.loss, Pu @ passed]
        )
        total += P
        return Kx + Ku @ passed, total
