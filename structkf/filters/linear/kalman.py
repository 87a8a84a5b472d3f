"""The filters that are optimal for their model, and can therefore smooth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import isqrt
from typing import NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array
from structkf.errors import InputError
from structkf.filters.base import Progress
from structkf.filters.estimate import Estimate
from structkf.filters.kernels.factors import square_root
from structkf.filters.kernels.gain_schedule import NO_ROWS
from structkf.filters.kernels.joint import OptimalGain
from structkf.filters.linear.base import Block, LinearFilter
from structkf.filters.linear.smoothing import Backward, FixedLag
from structkf.filters.linear.square_root import SquareRootSmoother
from structkf.filters.stream import State, one_thread
from structkf.filters.tuning.variances import EXCERPT

# Smoothing subtracts from the filtered covariance, which leaves no digits past this width.
_SMOOTHABLE = 1e13
_CONSISTENT = 2.0
_SEGMENT_BYTES = 2**25


class _Stretch(NamedTuple):
    """Samples, with the filter's state on each side, and the smoother's ``N`` at their end."""

    start: int
    stop: int
    before: State
    after: State
    information: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class KalmanFilter(LinearFilter):
    """A Kalman filter on ``z = [x; u]``, driven by the increments of the force."""

    def smooth(
        self,
        measurements: ArrayLike,
        known_inputs: ArrayLike | None = None,
        *,
        progress: Progress | None = None,
    ) -> Estimate:
        """Estimate every sample from the whole record. The innovations stay those of the filter.

        The forward pass keeps one covariance for each segment of the record, and the backward
        pass works out that segment's gains again.
        """
        y, known = self._record(measurements, known_inputs)
        self._refuse_covariances()
        with one_thread(len(y), self.system.state_count):
            return self.tuned(y, known_inputs)._smooth(y, known, progress or (lambda *_: None))

    def tuned(self, measurements: ArrayLike, known_inputs: ArrayLike | None = None) -> Self:
        """The same estimator, with every missing variance estimated from a record.

        Where no variance was given and the innovations are larger than the estimated ones allow,
        as when the model is off or the record was low-passed, all are raised together. That
        leaves the forces as they are, and widens their standard deviations.
        """
        tuned = super().tuned(measurements, known_inputs)
        if any(map(np.any, self.variances.values())) or any(s.noise for s in self.system.sensors):
            return tuned
        excess = tuned._excess(*self._record(measurements, known_inputs))
        if not excess > _CONSISTENT:
            return tuned
        return replace(tuned, **{name: excess * value for name, value in tuned.variances.items()})

    def _excess(self, y: Array, known: Array) -> float:
        """The median of ``e' W e`` on an excerpt, over what the variances lead one to expect."""
        part, state = self._excerpt(y, EXCERPT), self._start()
        readings, rule = y[part], self._schedule.rule
        if superposition := self._superposition():
            readings = superposition.remove(superposition.start(), readings, known[part])
        ratios = [np.empty(0)]
        with np.errstate(all="ignore"):
            for block in self._blocks(state, readings, NO_ROWS):
                e, W = block.innovations, block.gains.weight
                free = np.count_nonzero(block.present) - rule.fitted_readings
                if free > 0:
                    typical = free * (1 - 2 / (9 * free)) ** 3  # the median of chi-squared
                    ratios.append((np.matmul(e[:, None], W)[:, 0] * e).sum(axis=1) / typical)
        ratio = np.concatenate(ratios)
        return float(np.median(ratio)) if ratio.size and np.isfinite(ratio).all() else 1.0

    def _smooth(self, y: Array, known: Array, progress: Progress) -> Estimate:
        rule, columns = self._schedule.rule, self._columns
        rows = len(rule.H) + columns.stop - columns.start
        # At the square root of the record's length, checkpoints and one segment take alike.
        length = min(
            max(_SEGMENT_BYTES // (8 * len(rule.F) * rows), isqrt(len(y))), self.chunk_size
        )
        chunks = [slice(start, start + length) for start in range(0, len(y), length)]
        stream, checkpoints = self.stream(), []

        def forward() -> Iterator[Estimate]:
            for chunk in chunks:
                checkpoints.append(dict(stream._open()))
                yield stream.push(y[chunk], known[chunk] if known.size else None)
                progress(min(chunk.stop, len(y)), 2 * len(y))
            yield stream.finish()

        estimate = Estimate.join(forward(), len(y))
        backward, superposition = Backward(rule, columns), self._superposition()
        unsound: list[_Stretch] = []
        later: _Stretch | None = None
        for chunk in reversed(chunks):
            state, readings = {**checkpoints.pop(), "lazy": np.array(True)}, y[chunk]
            if superposition:
                readings = superposition.remove(state, readings, known[chunk])
            stop = chunk.start + len(readings)
            states, blocks = [dict(state)], []
            for block in self._smoothable(state, readings):
                states.append(dict(state))
                blocks.append(block)
            for block in reversed(blocks):
                start, after, before = stop - block.gains.samples, states.pop(), states[-1]
                stretch = _Stretch(start, stop, before, after, backward.information)
                means, variances, sound = backward(block)
                self._correct(estimate, start, means - block.estimates, variances)
                if not sound:
                    # A stretch must end where the subtraction is sound: one block later.
                    if unsound and unsound[-1].start == stop:
                        unsound.pop()
                    stretch = (later or stretch)._replace(start=start, before=before)
                    unsound.append(stretch)
                stop, later = start, stretch
            progress(2 * len(y) - chunk.start, 2 * len(y))
        for stretch in unsound:
            variances = self._square_root_variances(stretch, y)
            self._correct(estimate, stretch.start, np.zeros_like(variances), variances)
        return self._judged(estimate, y, known)

    @cached_property
    def _square_root(self) -> SquareRootSmoother:
        return SquareRootSmoother(cast(OptimalGain, self._schedule.rule), self._columns)

    def _square_root_variances(self, stretch: _Stretch, y: Array) -> Array:
        def factor(state: State) -> Array:
            P = self._schedule.covariance({**state, "wide": state["wide"][:0]})
            return np.vstack([square_root(P), state["wide"]])

        start, stop, before, after, N = stretch
        present = ~np.isnan(self._rows(y[start:stop]))
        first = factor(before) if start else None
        return self._square_root.interval(first, factor(after), N, present)

    def _correct(self, estimate: Estimate, start: int, shifts: Array, variances: Array) -> None:
        """Turn the filtered estimate of some samples into the smoothed one."""
        std, stop = np.sqrt(np.maximum(variances, 0.0)), start + len(shifts)
        change = self._estimate(shifts, std, estimate.innovations[start:stop])
        first = max(start - self._delay, 0)
        forces, skipped = slice(first, stop - self._delay), first + self._delay - start
        estimate.forces[forces] += change.forces[skipped:]
        estimate.force_std[forces] = change.force_std[skipped:]
        if self.keep_states:
            estimate.histories["states"][start:stop] += change.histories["states"]
            estimate.histories["state_std"][start:stop] = change.state_std

    def _smoothable(self, state: State, readings: Array) -> Iterator[Block]:
        rule = self._schedule.rule
        for block in self._blocks(state, readings, self._columns):
            if (rule.width(state["wide"], rule.noise**2) > _SMOOTHABLE).any():
                raise InputError(
                    "The variances are too wide to smooth: the readings do not narrow them at "
                    "once, and the result would be round-off. Lower force_variance or "
                    'initial_variance, leave them to be estimated, or use "gdf" or "mvu".'
                )
            yield block

    @cached_property
    def _fixed_lag(self) -> FixedLag:
        return FixedLag(self._schedule.rule, self._columns)

    def _start_lagged(self, lag: int) -> State:
        self._refuse_covariances()
        waiting = self._fixed_lag.start(lag, self.system.output_count)
        return {**self._start(), **waiting, **self._square_root.start_lagged()}

    def _advance(self, state: State, readings: Array, known: Array) -> Estimate:
        if "lag" not in state:
            return super()._advance(state, readings, known)
        parts = []
        for block in self._smoothable(state, readings):
            self._fixed_lag.take(state, block, self._innovations(block))
            self._square_root.lagged(state, block.present, block.gains.samples)
            likelihood, found = self._log_likelihood(block), self._diagnostics(block)
            part = self._released(state, int(state["lag"]))
            parts.append(replace(part, log_likelihood=likelihood, diagnostics=found))
        return self._joined(parts)

    def _finish(self, state: State) -> Estimate:
        last = super()._finish(state)
        return Estimate.join([self._released(state, 0), last]) if "lag" in state else last

    def _released(self, state: State, keep: int) -> Estimate:
        means, variances, innovations = self._fixed_lag.release(state, keep)
        return self._estimate(means, np.sqrt(np.maximum(variances, 0.0)), innovations)
