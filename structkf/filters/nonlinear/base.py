"""What the filters share that take one sample at a time: the extended ones and the EnAKF."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, settle
from structkf.errors import InputError
from structkf.filters.argument_checks import Variance, as_matrix, checked_variance
from structkf.filters.base import Estimator
from structkf.filters.estimate import Estimate
from structkf.filters.kernels.factors import square_root
from structkf.filters.misfit import misfit_diagnostics, start_tally, tally
from structkf.filters.noise import initial_spread
from structkf.filters.nonlinear.prediction import Stepper
from structkf.filters.stream import State, Stream
from structkf.statespace.nonlinear.system import NonlinearSystem


class Sample(NamedTuple):
    """The mean and variance of ``[x; u]`` after one sample's readings."""

    mean: Array
    variance: Array
    innovation: Array
    log_likelihood: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class StepwiseFilter(Estimator):
    """``hold_variance`` is that of a force's mean over one step about what its hold assumes.

    By default it is zero for a linear system. On a non-linear one it follows the differences from
    sample to sample of each load that is known, or that a sensor feels at once.
    """

    hold_variance: Variance | None = None

    chunk_size: ClassVar[int] = 256

    def __post_init__(self) -> None:
        super().__post_init__()
        if (hold := self.hold_variance) is not None:
            hold = checked_variance(hold, self.force_count, "hold_variance", definite=False)
            settle(self, hold_variance=hold)

    @abstractmethod
    def _step(self, state: State, y: Array, known: Array) -> Sample:
        """Filter one sample."""

    @abstractmethod
    def _covariance(self, state: State) -> Array:
        """That of ``[x; u]`` at the last sample."""

    @cached_property
    def variances(self) -> dict[str, Any]:
        """The variances that are set, by the name of their argument."""
        hold = {} if self.hold_variance is None else {"hold_variance": self.hold_variance}
        return {**super().variances, **hold}

    @property
    def _hold_root(self) -> Array:
        """A factor of ``hold_variance``, with no rows only where that is not given."""
        if self.hold_variance is None:
            return np.empty((0, self.force_count))
        root = square_root(as_matrix(self.hold_variance, self.force_count))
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
        self._judge(state, readings, means, known)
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

    def _judge(self, state: State, readings: Array, means: Array, known: Array) -> None:
        """Note how well the ``means`` of some samples explain their readings."""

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

    def stream(self, *, lag: int = 0, state: Mapping[str, ArrayLike] | None = None) -> Stream:
        """Filter chunks as they arrive, or resume from the ``state`` of an earlier stream."""
        stream = super().stream(lag=lag, state=state)
        if state is not None and not np.allclose(state["chain"], self._signature, 1e-9, 0):
            raise InputError("The saved state comes from another chain, sensors, loads or rate.")
        return stream

    def _start_lagged(self, lag: int) -> State:
        raise InputError(
            "On a non-linear chain no filter streams with a lag. Leave the lag out, or smooth the "
            'whole record with "akf", "gdf" or "mvu".'
        )

    @cached_property
    def _signature(self) -> Array:
        row, sensing = self._stepper.row, self._stepper.sensing
        rows = np.hstack([sensing.of_springs, sensing.of_states]).T
        terms = *np.nonzero(rows), rows[rows != 0], sensing.feedthrough
        parts = *row.springs, row.masses, row.drive, *terms, self._stepper.unknown
        sizes = [(np.size(part), np.abs(part).sum()) for part in parts]
        return np.append(sizes, self.system.step)

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper.of(self.system, self._hold_root)

    def _start_on_chain(self) -> State:
        sums = start_tally(self.system.output_count)
        return {**self._stepper.start(), **sums, "chain": self._signature}

    def _judge(self, state: State, readings: Array, means: Array, known: Array) -> None:
        stepper, n = self._stepper, self.system.state_count
        inputs = np.empty((len(means), self.system.input_count))
        inputs[:, stepper.unknown], inputs[:, stepper.known] = means[:, n:], known
        fitted = stepper.sensing.read(means[:, :n], inputs)
        tally(state, readings, readings - fitted)

    def _finish(self, state: State) -> Estimate:
        noise = self.covariance("measurement_variance").diagonal()
        found = misfit_diagnostics(state, noise, self.title, self._divergence_cause(state))
        return replace(super()._finish(state), diagnostics=found)

    def _with_noise(self, y: Array) -> Self:
        if "initial_variance" not in self.missing_variances:
            return super()._with_noise(y)
        estimator = replace(self, initial_variance=0.0)._with_noise(y)
        noise = estimator.covariance("measurement_variance").diagonal()
        # The tangents hold only near the true motion, so all the states together are spread just
        # enough to explain the readings.
        spread = initial_spread(self.system.at_rest, y, noise) / (100 * self.system.state_count)
        return replace(estimator, initial_variance=spread)

    def _divergence_cause(self, state: State) -> str:
        return (
            "It can lose its way on a sound model and record: where these sensors cannot be "
            "inverted sample by sample, or the springs change more within one sample than it can "
            "follow. Sample faster, or put accelerometers at each force and on the masses beside "
            "it. If that fails too, check the model and the units."
        )
