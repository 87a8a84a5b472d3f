"""The AKF, GDF, MVU and DKF on a non-linear chain: each is a prior on the force's increment."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import isqrt
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from structkf._values import Array, IndexArray, Mask
from structkf.errors import StructkfError
from structkf.filters.argument_checks import Variance
from structkf.filters.base import Estimator, Progress
from structkf.filters.estimate import Estimate
from structkf.filters.kernels.factors import unseen
from structkf.filters.kernels.joint import held_scale
from structkf.filters.methods.akf import AugmentedKalmanFilter
from structkf.filters.methods.dkf import DualKalmanFilter
from structkf.filters.methods.gdf import GillijnsDeMoorFilter
from structkf.filters.methods.mvu import MinimumVarianceFilter, aligned
from structkf.filters.nonlinear.base import ChainFilter, Sample, StepwiseFilter
from structkf.filters.nonlinear.covariance import (
    project_covariance,
    propagate_covariance,
    update_covariance,
)
from structkf.filters.nonlinear.prediction import (
    SWING,
    Stepper,
    innovation_and_pull,
    predict,
    remember,
)
from structkf.filters.nonlinear.smoothing import Backward, Update
from structkf.filters.nonlinear.update import correct, precision_root
from structkf.filters.stream import State, one_thread
from structkf.filters.tuning.variances import alike, tuned_on_excerpt

_EXCERPT = 512


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedFilter(ChainFilter):
    """An extended Kalman filter on ``z = [x; u]``, driven by the increments of the force.

    The mean goes through the chain's own equations, and the covariance through their tangents,
    averaged over the step. What the tangents miss of the springs' forces is added to the noise of
    the readings, without which the filter diverges.
    """

    linear: ClassVar[type[Estimator]]
    # Whether the error of the force is kept apart from that of the states.
    dual: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.linear(self.system.at_rest)  # refuses sensors that cannot serve this method

    @abstractmethod
    def _prior(self, state: State, present: Mask) -> Array:
        """A factor of the precision of the next increment."""

    def _log_likelihood(self, deviance: float, present: Mask) -> float | None:
        return None

    @cached_property
    def _noise(self) -> tuple[Array, Array]:
        """``Q``, or its diagonal if that is all, and ``R``."""
        Q = self._padded("process_variance")
        Q = Q if np.ndim(self.process_variance) == 2 else Q.diagonal().copy()
        return Q, self.covariance("measurement_variance")

    def _padded(self, name: str) -> Array:
        return block_diag(self.covariance(name), np.zeros((self.force_count,) * 2))

    def _start(self) -> State:
        mean = np.concatenate([self._initial_mean, np.zeros(self.force_count)])
        return {**self._start_on_chain(), "mean": mean, "P": self._padded("initial_variance")}

    def _covariance(self, state: State) -> Array:
        return state["P"].copy()

    def smooth(
        self,
        measurements: ArrayLike,
        known_inputs: ArrayLike | None = None,
        *,
        progress: Progress | None = None,
    ) -> Estimate:
        """Estimate every sample from the whole record, with the tangents that the filter used.

        The forward pass keeps the filter's state at the start of each segment of the record, and
        the backward pass filters that segment again. The innovations stay those of the filter.
        """
        if self.dual:
            raise self._no_smoother()
        self._refuse_covariances()
        y, known = self._record(measurements, known_inputs)
        tuned, report = self.tuned(y, known_inputs), progress or (lambda *_: None)
        # At the square root of the record's length, checkpoints and one segment take alike.
        segments = np.array_split(np.arange(len(y)), isqrt(len(y)))
        stream, checkpoints, parts = tuned.stream(), [], []
        for rows in segments:
            checkpoints.append(stream.state)
            parts.append(stream.push(y[rows], known[rows] if known.size else None))
            report(int(rows[-1]) + 1, 2 * len(y))
        estimate = Estimate.join([*parts, stream.finish()])
        backward = Backward(self.system.state_count + self.force_count)
        for rows in reversed(segments):
            state = checkpoints.pop()
            with one_thread(len(y), self.system.state_count):
                tuned._smooth_segment(estimate, backward, state, rows, y, known)
            report(2 * len(y) - int(rows[0]), 2 * len(y))
        return tuned._judged(estimate, y, known)

    def _smooth_segment(
        self,
        estimate: Estimate,
        backward: Backward,
        state: State,
        rows: IndexArray,
        y: Array,
        known: Array,
    ) -> None:
        """Turn these rows of the filtered estimate into the smoothed one."""
        n, updates = self.system.state_count, []
        for k in rows:
            update = self._update(state, np.array(y[k]), np.array(known[k]))[0]
            updates.append(update._replace(P=update.P.copy()))
        for k in rows[::-1]:
            shift, variance = backward(updates.pop())
            if k >= self._delay:
                estimate.forces[k - self._delay] += shift[n:]
                estimate.force_std[k - self._delay] = np.sqrt(variance[n:])
            if self.keep_states:
                estimate.histories["states"][k] += shift[:n]
                estimate.histories["state_std"][k] = np.sqrt(variance[:n])

    def _step(self, state: State, y: Array, known: Array) -> Sample:
        update, deviance = self._update(state, y, known)
        likelihood = self._log_likelihood(deviance, update.present)
        return Sample(state["mean"], update.P.diagonal(), update.innovation, likelihood)

    def _update(self, state: State, y: Array, known: Array) -> tuple[Update, float]:
        """Take ``state`` past one sample. The number is the deviance of its readings."""
        stepper, (Q, R), P, loads = self._stepper, self._noise, state["P"], state["loads"]
        n, present, first = self.system.state_count, ~np.isnan(y), not len(state["scatter"])
        prior = self._prior(state, present)
        ahead = predict(stepper, loads, state["scatter"], state["mean"], y, known, prior, present)
        if self.dual and self.hold_variance is not None:
            P[n:, n:] = 0.0
        if not first:
            P = propagate_covariance(ahead, P, Q)
        if self.dual:
            P[n:] = P[:, n:] = 0.0
        HP, S = project_covariance(ahead.H, P, R)
        stepper.sensing.add_linearisation_error(ahead.tangent, P, S)
        case = innovation_and_pull(ahead, prior)
        changes, V, factor, deviance = correct(S, HP, ahead.E, ahead.G, prior, case, present)
        if self.dual:
            factor[:, :n] = 0.0
        update_covariance(P, V, factor)
        state.update(P=P, mean=ahead.mean + changes[0], scatter=S)
        remember(stepper, loads, state["mean"], known, first)
        return Update(ahead, S, HP, prior, present, P), deviance


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedGillijnsDeMoorFilter(ExtendedFilter):
    """The unbiased filter, with no assumption about the force. Each needs an accelerometer.

    A force that missing readings leave open is held, give or take its recent increments.
    """

    title: ClassVar[str] = GillijnsDeMoorFilter.title
    linear: ClassVar[type[Estimator]] = GillijnsDeMoorFilter

    @cached_property
    def _seen(self) -> Array:
        """What the readings see of an increment, in units of their noise."""
        rest, noise = self.system.at_rest, np.sqrt(self._noise[1].diagonal())
        E = rest.C @ rest.B if self._stepper.jumps.any() else rest.D
        return E[:, rest.unknown_inputs] / noise[:, None]

    def _prior(self, state: State, present: Mask) -> Array:
        if present.all():
            return np.empty((0, self.force_count))
        swing = np.sqrt(state["loads"][SWING, self._stepper.unknown])
        scale = np.hypot(held_scale(self._seen, np.ones(len(present))), swing)
        return np.ascontiguousarray(unseen((self._seen * scale)[present]) / scale)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedMinimumVarianceFilter(ExtendedGillijnsDeMoorFilter):
    """With an accelerometer at each force, the GDF. With none, each force is taken as constant
    over a step, and is found one sample late, as by the linear MVU filter."""

    title: ClassVar[str] = MinimumVarianceFilter.title
    linear: ClassVar[type[Estimator]] = MinimumVarianceFilter

    @cached_property
    def _delay(self) -> bool:
        return not self.system.at_rest.D[:, self.system.unknown_inputs].any()

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper.of(self.system, self._hold_root, late=self._delay)

    def _prior(self, state: State, present: Mask) -> Array:
        # Nothing has yet shown of the force at the first sample.
        return super()._prior(state, present & (not self._delay or len(state["scatter"]) > 0))

    def _start(self) -> State:
        state = super()._start()
        none = super()._advance(state, *self._nothing(0)).histories
        return {**state, **{f"held_{name}": rows for name, rows in none.items()}}

    def _advance(self, state: State, readings: Array, known: Array) -> Estimate:
        part = super()._advance(state, readings, known)
        return aligned(state, part) if self._delay else part

    def _finish(self, state: State) -> Estimate:
        last = super()._finish(state)
        if not (self._delay and state["pushed"]):
            return last
        return Estimate.join([self._advance(state, *self._nothing(1)), last])

    def _nothing(self, samples: int) -> tuple[Array, Array]:
        readings = np.full((samples, self.system.output_count), np.nan)
        return readings, np.zeros((samples, len(self.system.known_inputs)))


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedAugmentedKalmanFilter(ExtendedFilter):
    """The force takes random steps of ``force_variance``."""

    force_variance: Variance | None = None

    title: ClassVar[str] = AugmentedKalmanFilter.title
    linear: ClassVar[type[Estimator]] = AugmentedKalmanFilter

    def _variance_sizes(self) -> dict[str, int]:
        return {**super()._variance_sizes(), "force_variance": self.force_count}

    @cached_property
    def _precision(self) -> Array:
        return precision_root(self.covariance("force_variance"))

    def _prior(self, state: State, present: Mask) -> Array:
        return self._precision

    def _log_likelihood(self, deviance: float, present: Mask) -> float | None:
        constant = np.count_nonzero(present) * np.log(2 * np.pi)
        return -(deviance + constant) / 2 + np.log(self._precision.diagonal()).sum()

    def _tune(self, measurements: Array, known: Array) -> Self:
        """The mean square of the GDF's increments, or where that fails the likeliest value."""
        part = self._excerpt(measurements, _EXCERPT)
        y, known = measurements[part], known[part]
        given, rest = known if known.size else None, self.system.at_rest
        unknown = rest.select(inputs=rest.unknown_inputs)
        shared = {name: getattr(self, name) for name in StepwiseFilter.options()}
        with suppress(StructkfError):
            lean = {**shared, "keep_covariances": False}
            pilot = ExtendedGillijnsDeMoorFilter(self.system, **lean).run(y, given)
            steps = np.diff(pilot.forces, axis=0, prepend=0) ** 2
            steps += np.median(pilot.force_std, axis=0) ** 2
            # Weighted by themselves, so that the quiet around a hit does not count.
            variance = np.average(steps, axis=0, weights=steps)
            if not pilot.warnings:
                return replace(self, force_variance=alike(variance, unknown, np.max))
        del shared["hold_variance"]
        linear = AugmentedKalmanFilter(rest, **shared).tuned(y, given)
        start = replace(self, force_variance=linear.force_variance)
        return tuned_on_excerpt(start, y, known, "likelihood", "force_variance")


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedDualKalmanFilter(ExtendedAugmentedKalmanFilter):
    """The time-aligned DKF, which drops the covariance between the force and the states.

    The force's gain allows for the states' error, since without that it diverges. Unless
    ``hold_variance`` is given, the force's error counts as process noise, which lessens the drift.
    """

    title: ClassVar[str] = DualKalmanFilter.title
    linear: ClassVar[type[Estimator]] = DualKalmanFilter
    dual: ClassVar[bool] = True

    def _prior(self, state: State, present: Mask) -> Array:
        n = self.system.state_count
        return precision_root(state["P"][n:, n:] + self.covariance("force_variance"))

    def _log_likelihood(self, deviance: float, present: Mask) -> float | None:
        return None
