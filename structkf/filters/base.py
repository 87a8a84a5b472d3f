"""The one interface of all estimators."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, frozen, settle
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError
from structkf.filters.argument_checks import (
    Variance,
    as_known_inputs,
    as_matrix,
    as_rows,
    checked_variance,
)
from structkf.filters.estimate import Estimate
from structkf.filters.forward_check import forward_check
from structkf.filters.noise import excerpt, initial_spread, noise_variance
from structkf.filters.stream import State, Stream, Superposition
from structkf.statespace.system import StateSpace

Progress: TypeAlias = Callable[[int, int], object]
"""Called with the work done and the total, both in samples."""

# The largest of many errors reaches five standard deviations, so a peak needs twice that.
_SIGNIFICANT = 10.0


@dataclass(frozen=True, eq=False)
class Estimator(ABC):
    """Estimates the unknown inputs and the states of ``system`` from its outputs.

    Each variance is one number, one for each channel, or a matrix, in SI. Those left at None are
    estimated from the record. ``build_filter`` and ``make_filter`` make an estimator.

    Args:
        system: The discrete system, whose loads marked ``known`` are given.
        measurement_variance: Of the sensors' noise. By default the square of each one's ``noise``.
        process_variance: Added to that of the states at each step.
        initial_state: The physical state at the first sample, (states,), or ``"unknown"``. By
            default the structure is at rest and unloaded before the record.
        initial_variance: Of the error in that state.
        keep_states: Whether to return the states. False saves memory and time.
        keep_covariances: Whether to return the covariance at each sample, which costs much memory.
    """

    system: StateSpace
    _: KW_ONLY
    measurement_variance: Variance | None = None
    process_variance: Variance = 0.0
    initial_state: ArrayLike | Literal["unknown"] | None = None
    initial_variance: Variance | None = None
    keep_states: bool = True
    keep_covariances: bool = False

    title: ClassVar[str] = "The estimator"
    chunk_size: ClassVar[int] = 4096

    def __post_init__(self) -> None:
        system = self.system
        if not hasattr(system, "unknown_inputs"):
            raise InputError(f"{self.title} takes a StateSpace, not a {type(system).__name__}.")
        if not (self.force_count and system.output_count):
            raise InputError(f"{self.title} needs at least one sensor and one unknown force.")
        for name, size in self._variance_sizes().items():
            if (value := getattr(self, name)) is not None:
                definite = name not in ("process_variance", "initial_variance")
                settle(self, **{name: checked_variance(value, size, name, definite=definite)})
        noise = [sensor.noise or 0.0 for sensor in system.sensors]
        if self.measurement_variance is None and noise and all(noise):
            settle(self, measurement_variance=frozen(noise, "The sensors' noise") ** 2)
        if self.initial_state is not None and not self._starts_unknown:
            state = frozen(self.initial_state, 'initial_state, unless it is "unknown",', 1)
            if len(state) != system.state_count:
                raise InputError(
                    f"initial_state needs {system.state_count} values, not {len(state)}."
                )
            settle(self, initial_state=state)

    def run(
        self,
        measurements: ArrayLike,
        known_inputs: ArrayLike | None = None,
        *,
        progress: Progress | None = None,
    ) -> Estimate:
        """Filter a whole record.

        Args:
            measurements: In SI, (samples, sensors). NaN marks a missing reading.
            known_inputs: The loads marked ``known``, (samples, known loads).
            progress: Called with the samples done and their total.

        Returns:
            The estimate, with what is doubtful about it.

        Raises:
            EstimationError: If the filter diverges.
        """
        y, known = self._record(measurements, known_inputs)
        return self._judged(self.tuned(y, known_inputs)._whole_record(y, known, progress), y, known)

    def smooth(
        self,
        measurements: ArrayLike,
        known_inputs: ArrayLike | None = None,
        *,
        progress: Progress | None = None,
    ) -> Estimate:
        """Estimate every sample from the whole record.

        Args:
            measurements: In SI, (samples, sensors). NaN marks a missing reading.
            known_inputs: The loads marked ``known``, (samples, known loads).
            progress: Called with the work done and its total.

        Returns:
            The smoothed estimate.

        Raises:
            InputError: If the method has no smoother.
        """
        raise self._no_smoother()

    def stream(self, *, lag: int = 0, state: Mapping[str, ArrayLike] | None = None) -> Stream:
        """Filter chunks as they arrive.

        Args:
            lag: Each sample is held back for this many later ones, and smoothed by them.
            state: The ``state`` of an earlier stream, from which to resume.

        Returns:
            A stream, to ``push`` readings to and then ``finish``.

        Raises:
            InputError: If a variance is missing, which ``tuned`` mends, or the state is another's.
        """
        if missing := self.missing_variances:
            raise InputError(
                f"A stream cannot estimate {' and '.join(missing)} in advance. Give a value, or "
                "call tuned(measurements).stream() with a typical stretch of data."
            )
        if not isinstance(lag, int | np.integer) or lag < 0:
            raise InputError(f"The lag is a whole number of samples from 0 up, not {lag!r}.")
        return Stream(self, self._start_lagged(lag) if lag else self._start(), state)

    def tuned(self, measurements: ArrayLike, known_inputs: ArrayLike | None = None) -> Self:
        """The same estimator, with every missing variance estimated from a record.

        Args:
            measurements: A typical record in SI, (samples, sensors).
            known_inputs: The loads marked ``known``, (samples, known loads).

        Returns:
            An estimator that can stream.
        """
        if not self.missing_variances:
            return self
        y, known = self._record(measurements, known_inputs)
        estimator = self._with_noise(y)
        return estimator._tune(y, known) if estimator.missing_variances else estimator

    @property
    def force_count(self) -> int:
        """The number of unknown inputs."""
        return len(self.system.unknown_inputs)

    @cached_property
    def variances(self) -> dict[str, Any]:
        """The variances that are set, by the name of their argument."""
        values = {name: getattr(self, name) for name in self._variance_sizes()}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def missing_variances(self) -> list[str]:
        """The names of the variances that are still to be estimated."""
        optional = () if self._starts_unknown else ("initial_variance",)
        return [name for name in self._variance_sizes() if name not in (*self.variances, *optional)]

    def covariance(self, name: str) -> Array:
        """The variance called ``name`` as a matrix.

        Args:
            name: That of its argument, such as ``"measurement_variance"``.

        Returns:
            A square matrix.
        """
        return as_matrix(getattr(self, name), self._variance_sizes()[name])

    @classmethod
    def options(cls) -> list[str]:
        """The names of the keyword arguments."""
        return [field.name for field in fields(cls) if field.kw_only]

    # What a new estimator supplies.

    @abstractmethod
    def _start(self) -> State:
        """All that the recursion carries from one sample to the next, before the first."""

    @abstractmethod
    def _advance(self, state: State, readings: Array, known: Array) -> Estimate:
        """Filter some samples, perhaps none, and update ``state``.

        For a ``StateSpace`` the known loads' response is out of ``readings`` already, so the
        recursion works on ``_unknown_system`` and ignores ``known``.
        """

    def _finish(self, state: State) -> Estimate:
        """The samples that were held back."""
        system = self.system
        none = np.empty((0, system.output_count)), np.empty((0, len(system.known_inputs)))
        return self._advance(state, *none)

    def _variance_sizes(self) -> dict[str, int]:
        """The number of channels of each field that is a variance."""
        p, n = self.system.output_count, self.system.state_count
        return {"measurement_variance": p, "process_variance": n, "initial_variance": n}

    def _tune(self, measurements: Array, known: Array) -> Self:
        """Estimate the variances that a subclass adds. The noise is set by now."""
        raise InputError(f"{self.title} needs {' and '.join(self.missing_variances)}.")

    def _trial(self, measurements: Array, known: Array | None) -> Estimate:
        """One run of a search for variances. ``EstimationError`` rules those variances out."""
        return self._whole_record(*self._record(measurements, known))

    def _start_whole(self, measurements: Array) -> State:
        """The start, where the whole record is known and what it will need can be foreseen."""
        return self._start()

    def _start_lagged(self, lag: int) -> State:
        raise self._no_smoother()

    def _divergence_cause(self, state: State) -> str:
        """Why the recursion may have diverged, and what to do."""
        return (
            "A filter can lose its way on a sound model and record, if its variances are too "
            'tight. Raise measurement_variance, or use "auto". If that fails too, check the units.'
        )

    @property
    def _delay(self) -> int:
        """By how many samples the force in the recursion is older than the states."""
        return 0

    # What it may use.

    @cached_property
    def _unknown_system(self) -> StateSpace:
        return self.system.select(inputs=self.system.unknown_inputs)

    @property
    def _starts_unknown(self) -> bool:
        return isinstance(self.initial_state, str) and self.initial_state == "unknown"

    @property
    def _initial_mean(self) -> Array:
        given = self.initial_state
        return given.copy() if isinstance(given, np.ndarray) else np.zeros(self.system.state_count)

    def _record(self, measurements: ArrayLike, known: ArrayLike | None) -> tuple[Array, Array]:
        y = as_rows(measurements, self.system.output_count, "The measurements")
        if not len(y):
            raise InputError("The measurements hold no samples.")
        if np.isnan(y[0]).all() and np.isnan(y).all():
            raise InputError("Every reading is missing: the measurements hold nothing but NaN.")
        return y, as_known_inputs(known, len(y), len(self.system.known_inputs))

    def _superposition(self) -> Superposition | None:
        """The known loads' share of the response, where it can be taken out beforehand."""
        if not (isinstance(self.system, StateSpace) and self.system.known_inputs):
            return None
        known = self.system.select(inputs=self.system.known_inputs)
        return Superposition(known, self.initial_state is not None, self.keep_states)

    def _with_noise(self, y: Array) -> Self:
        """Fill in the variances that can be read off the record without filtering it."""
        estimator = self
        if self.measurement_variance is None:
            estimator = replace(self, measurement_variance=noise_variance(y, self.system.sensors))
        if "initial_variance" in self.missing_variances:
            noise = np.diag(estimator.covariance("measurement_variance"))
            estimator = replace(estimator, initial_variance=initial_spread(self.system, y, noise))
        return estimator

    def _excerpt(self, y: Array, length: int) -> slice:
        """The part of a record to tune on. A given initial state holds only for its start."""
        if self.initial_state is not None:
            return slice(0, length)
        return excerpt(y, self.covariance("measurement_variance").diagonal(), length)

    def _whole_record(self, y: Array, known: Array, progress: Progress | None = None) -> Estimate:
        stream = Stream(self, self._start_whole(y), None)

        def parts() -> Iterator[Estimate]:
            for start in range(0, len(y), self.chunk_size):
                chunk = slice(start, start + self.chunk_size)
                yield stream.push(y[chunk], known[chunk] if known.size else None)
                if progress:
                    progress(min(chunk.stop, len(y)), len(y))
            yield stream.finish()

        return Estimate.join(parts(), len(y))

    def _judged(self, estimate: Estimate, y: Array, known: Array) -> Estimate:
        """The estimate of a whole record, with a warning for each reason to doubt it."""
        found = *faintness(estimate), *self._forward_check(y, estimate.forces, known)
        return replace(estimate, diagnostics=(*estimate.diagnostics, *found))

    def _forward_check(self, y: Array, forces: Array, known: Array) -> tuple[Diagnostic, ...]:
        """Of the start of a record, where the structure is known to be at rest before it."""
        at_rest = self.initial_state is None and not np.any(self.initial_variance)
        if at_rest and isinstance(self.system, StateSpace):
            return forward_check(self.system, y, forces, known)
        return ()

    def _refuse_covariances(self) -> None:
        if self.keep_covariances:
            raise InputError("A smoother gives standard deviations only. Unset keep_covariances.")

    def _no_smoother(self) -> InputError:
        return InputError(f'{self.title} has no smoother. Use "akf", "gdf" or "mvu" to smooth.')


def faintness(estimate: Estimate) -> tuple[Diagnostic, ...]:
    """A warning if the largest force may be nothing but error."""
    forces, std = estimate.forces.ravel(), estimate.force_std.ravel()
    peak = max(forces.argmax(), forces.argmin(), key=lambda i: abs(forces[i]))
    if abs(forces[peak]) >= _SIGNIFICANT * std[peak]:
        return ()
    return (
        Diagnostic.of(
            "force-faint",
            f"The largest force, {forces[peak]:.3g}, has a standard deviation of {std[peak]:.3g}, "
            "so much of it may be noise or drift. Estimate fewer forces, add a strain or "
            'displacement sensor for each, or use "auto".',
        ),
    )
