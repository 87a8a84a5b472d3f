"""What the filters share that take one sample at a time: the extended ones and the EnAKF."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.filters.base import Estimator
from structkf.filters.estimate import Estimate
from structkf.filters.factors import square_root
from structkf.filters.inputs import Variance
from structkf.filters.noise import initial_spread
from structkf.filters.nonlinear_prediction import Stepper
from structkf.filters.stream import State
from structkf.statespace.nonlinear import NonlinearSystem


class Sample(NamedTuple):
    """The mean and variance of ``[x; u]`` after one sample's readings."""

    mean: Array
    variance: Array
    innovation: Array
    log_likelihood: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class StepwiseFilter(Estimator):
    """``hold_variance`` is that of a force's mean over one step about what its hold assumes.

    By default it is zero for a linear system. On a non-linear one it follows the differences of
    the loads from sample to sample.
    """

    hold_variance: Variance | None = None

    chunk_size: ClassVar[int] = 256

    @abstractmethod
    def _step(self, state: State, y: Array, known: Array) -> Sample:
        """Filter one sample."""

    @abstractmethod
    def _covariance(self, state: State) -> Array:
        """That of ``[x; u]`` at the last sample."""

    @property
    def missing_variances(self) -> list[str]:
        """The names of the variances that are still to be estimated."""
        return [name for name in super().missing_variances if name != "hold_variance"]

    def _variance_sizes(self) -> dict[str, int]:
        return {**super()._variance_sizes(), "hold_variance": self.force_count}

    @property
    def _hold_root(self) -> Array:
        """A factor of ``hold_variance``, with no rows only where that is not given."""
        if self.hold_variance is None:
            return np.empty((0, self.force_count))
        root = square_root(self.covariance("hold_variance"))
        return root if len(root) else np.zeros((1, self.force_count))

    def _advance(self, state: State, readings: Array, known: Array) -> Estimate:
        n, size = self.system.state_count, self.system.state_count + self.force_count
        means, variances = np.full((2, len(readings), size), np.nan)
        innovations, likelihoods = np.full(readings.shape, np.nan), []
        covariances = np.empty((len(readings), size, size)) if self.keep_covariances else None
        known = np.array(known, order="C")
        for k, y in enumerate(np.array(readings, order="C")):
            means[k], variances[k], innovations[k], likelihood = self._step(state, y, known[k])
            if not np.isfinite(means[k].sum() + variances[k].sum()):
                means[k] = np.nan
                break
            if likelihood is not None:
                likelihoods.append(likelihood)
            if covariances is not None:
                covariances[k] = self._covariance(state)
        std = np.sqrt(np.maximum(variances, 0.0))
        return Estimate(
            forces=means[:, n:],
            force_std=std[:, n:],
            innovations=innovations,
            states=means[:, :n] if self.keep_states else None,
            state_std=std[:, :n] if self.keep_states else None,
            covariances=covariances,
            log_likelihood=sum(likelihoods) if likelihoods else None,
        )

    def _finish(self, state: State) -> Estimate:
        final = self._covariance(state) if state["pushed"] else None
        return replace(super()._finish(state), final_covariance=final)


@dataclass(frozen=True, eq=False)
class ChainFilter(StepwiseFilter):
    """A filter on a non-linear chain, which by default is at rest at the first sample."""

    system: NonlinearSystem  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if not isinstance(self.system, NonlinearSystem):
            raise InputError(f"{type(self).__name__} takes a NonlinearSystem. Use make_filter.")
        super().__post_init__()

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper.of(self.system, self._hold_root)

    def _with_noise(self, y: Array) -> Self:
        if "initial_variance" not in self.missing_variances:
            return super()._with_noise(y)
        estimator = replace(self, initial_variance=0.0)._with_noise(y)
        noise = estimator.covariance("measurement_variance").diagonal()
        # The tangents hold only near the true motion, so the start is no vaguer than it must be.
        spread = initial_spread(self.system.at_rest, y, noise) / (100 * self.system.state_count)
        return replace(estimator, initial_variance=spread)

    def _divergence_cause(self, state: State) -> str:
        return (
            "Either these sensors cannot be inverted for these forces, or the springs changed more "
            "within one sample than it could follow. Put an accelerometer at each force, use "
            '"akf", sample faster, or check the model and the units.'
        )
