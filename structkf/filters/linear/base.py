"""What the linear filters share: their gains come from a rule, and are then applied."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice, pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from structkf._values import Array, Mask, positive, settle
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError
from structkf.filters.base import Estimator
from structkf.filters.estimate import Estimate
from structkf.filters.kernels.gain_schedule import NO_ROWS, TO_REPORT, Gains, GainSchedule
from structkf.filters.kernels.joint import GainRule
from structkf.filters.kernels.state_recursion import StateRecursion
from structkf.filters.stream import State
from structkf.statespace.system import StateSpace

# The poles of drift lie at 1, and round-off can push repeated ones this far out.
STABLE = 1 + 1e-5
_REUSED_BYTES = 2**29


class Block(NamedTuple):
    """Filtered samples that have the same readings ``present``. Other innovations mean nothing.

    ``misfit`` is the sum of ``e' W e``, given where the gains were used and not kept.
    """

    gains: Gains
    present: Mask
    estimates: Array
    innovations: Array
    misfit: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearFilter(Estimator):
    """A filter whose gains do not depend on the readings.

    The gain is held fixed wherever that moves the estimate by less than ``gain_tolerance`` times
    its standard deviation; 0 forbids it. With ``reuse_gains`` the gains of one record are kept for
    the next, up to 512 MB.
    """

    gain_tolerance: float = 1e-10
    reuse_gains: bool = False

    chunk_size: ClassVar[int] = 8192

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.system, StateSpace):
            raise InputError(f"{self.title} takes a StateSpace. Use make_filter for other systems.")
        settle(self, gain_tolerance=positive(self.gain_tolerance, "gain_tolerance", or_zero=True))

    @abstractmethod
    def _gain_rule(self) -> GainRule:
        """The recursion for ``z``, which starts with the states and the forces."""

    def _rows(self, readings: Array) -> Array:
        """The readings for each row of the rule's ``H``."""
        return readings

    @cached_property
    def _schedule(self) -> GainSchedule:
        return GainSchedule(self._gain_rule(), self.gain_tolerance)

    @cached_property
    def _recursion(self) -> StateRecursion:
        return StateRecursion(self._schedule.rule, self._columns)

    @cached_property
    def _columns(self) -> slice:
        """The part of ``z`` that is reported."""
        n = self.system.state_count
        whole = self.keep_states or self.keep_covariances
        return slice(0 if whole else n, n + self._input_count)

    @property
    def _input_count(self) -> int:
        """The number of inputs in ``z``."""
        return self.force_count

    @cached_property
    def _reused(self) -> dict[tuple[int, int, int], tuple[Gains, State]]:
        return {}

    def _start(self) -> State:
        z = np.zeros(len(self._schedule.rule.F))
        z[: self.system.state_count] = self._initial_mean
        return {
            **self._schedule.start(),
            "mean": z,
            "complete": np.array(0),
            "lazy": np.array(False),
        }

    def _start_whole(self, y: Array) -> State:
        lazy = not (self.keep_covariances or np.isnan(y.sum()))
        return {**self._start(), "lazy": np.array(lazy)}

    def _advance(self, state: State, readings: Array, known: Array) -> Estimate:
        rows = self._columns if self.keep_covariances else NO_ROWS
        brief = not (self.keep_covariances or self.reuse_gains)
        blocks = self._blocks(state, readings, rows, brief=brief)
        parts = map(self._report, blocks)
        first = list(islice(parts, 2))
        # The blocks of a longer chunk are joined as they come, while they are still in the cache.
        if len(first) < 2:
            return self._joined(first)
        return Estimate.join(chain(first, parts), len(readings))

    def _finish(self, state: State) -> Estimate:
        if self._columns.start or not len(state["covariance"]):
            return self._joined([])
        P = self._schedule.covariance(state, TO_REPORT)[self._columns, self._columns]
        return replace(self._joined([]), final_covariance=(P + P.T) / 2)

    def _blocks(
        self, state: State, readings: Array, rows: slice, *, brief: bool = False
    ) -> Iterator[Block]:
        """Filter the readings, with the given ``rows`` of each sample's covariance.

        ``brief`` blocks need neither rows nor each sample's gain.
        """
        y = self._rows(readings)
        missing, bounds = np.isnan(y), [0, len(y)]
        if missing.any():
            y = np.where(missing, 0.0, y)
            bounds[1:1] = np.flatnonzero((missing[1:] != missing[:-1]).any(axis=1)) + 1
        for start, stop in pairwise(bounds):
            while start < stop:
                present = ~missing[start]
                if brief and self._schedule.can_carry(state, present):
                    block = self._carried(state, y[start:stop], present)
                else:
                    block = self._swept(state, y[start:stop], present, rows)
                start += block.gains.samples
                yield block

    def _carried(self, state: State, y: Array, present: Mask) -> Block:
        gains, ride = self._schedule.carry(state, y, self._columns, lazy=bool(state["lazy"]))
        state["mean"] = ride.mean
        return Block(gains, present, ride.estimates, ride.innovations, float(ride.misfit[0]))

    def _swept(self, state: State, y: Array, present: Mask, rows: slice) -> Block:
        first, z = not len(state["covariance"]), state["mean"]
        gains = self._gains(state, present, len(y), rows)
        if first:
            innovations = y[:1] - self._schedule.rule.H @ z
            z = z + innovations[0] @ gains.gain[0]
            estimates = z[None, self._columns]
        else:
            estimates, innovations, z = self._recursion(z, y[: gains.samples], gains)
        state["mean"] = z
        return Block(gains, present, estimates, innovations)

    def _gains(self, state: State, present: Mask, limit: int, rows: slice) -> Gains:
        """The next gains, which are those of any earlier record until a reading is missing."""
        complete = int(state["complete"]) if self.reuse_gains and present.all() else -1
        key = complete, limit, rows.stop - rows.start
        if key in self._reused:
            gains, after = self._reused[key]
            state.update(after)
        else:
            gains = self._schedule.next(state, present, limit, rows, lazy=bool(state["lazy"]))
            size = gains.gain.nbytes + gains.rows.nbytes + state["covariance"].nbytes
            if complete >= 0 and size * len(self._reused) < _REUSED_BYTES:
                self._reused[key] = gains, {name: state[name] for name in self._schedule.start()}
        state["complete"] = np.array(complete + gains.samples if complete >= 0 else -1)
        return gains

    def _report(self, block: Block) -> Estimate:
        gains, columns = block.gains, self._columns
        P = gains.rows[:, :, columns]
        covariances = gains.each((P + P.mT) / 2) if self.keep_covariances else None
        std = gains.each(np.maximum(gains.variance[:, columns], 0.0), np.sqrt)
        return replace(
            self._estimate(block.estimates, std, self._innovations(block)),
            covariances=covariances,
            log_likelihood=self._log_likelihood(block),
            diagnostics=self._diagnostics(block),
        )

    def _estimate(self, means: Array, std: Array, innovations: Array) -> Estimate:
        """Split the reported columns into states and forces."""
        n = self.system.state_count - self._columns.start
        return Estimate(
            forces=means[:, n:],
            force_std=std[:, n:],
            innovations=innovations,
            states=means[:, :n] if self.keep_states else None,
            state_std=std[:, :n] if self.keep_states else None,
        )

    def _innovations(self, block: Block) -> Array:
        e = block.innovations
        e = e if block.present.all() else np.where(block.present, e, np.nan)
        return e[:, : self.system.output_count]

    def _log_likelihood(self, block: Block) -> float | None:
        if not self._schedule.rule.optimal:
            return None
        e, gains = block.innovations, block.gains
        if block.misfit is not None:
            misfit = block.misfit
        elif gains.between is None:
            misfit = float(np.vdot(np.matmul(e[:, None], gains.weight), e))
        else:
            misfit = float(np.vdot(e.T @ e, gains.weight))
        readings = gains.samples * np.count_nonzero(block.present)
        return float(-(misfit + gains.log_determinant + readings * np.log(2 * np.pi)) / 2)

    def _diagnostics(self, block: Block) -> tuple[Diagnostic, ...]:
        if not self._schedule.rule.leaves_forces_open(block.present):
            return ()
        return (
            Diagnostic.of(
                "force-undetermined",
                "At some samples too many readings were missing to determine every force. There "
                "the undetermined part keeps its last value, with a wide standard deviation.",
            ),
        )

    def _joined(self, parts: list[Estimate]) -> Estimate:
        if parts:
            return parts[0] if len(parts) == 1 else Estimate.join(parts)
        none = np.empty((0, self.system.state_count + self.force_count - self._columns.start))
        empty = self._estimate(none, none, np.empty((0, self.system.output_count)))
        covariances = np.empty((0, none.shape[1], none.shape[1]))
        return replace(empty, covariances=covariances if self.keep_covariances else None)

    def _growth(self, state: State) -> float:
        """The factor by which the last gain lets an error grow at each sample."""
        rule = self._schedule.rule
        Phi = rule.F - state["gain"].T @ rule.prediction.T
        return np.abs(np.linalg.eigvals(Phi)).max() if np.isfinite(Phi).all() else np.inf

    def _divergence_cause(self, state: State) -> str:
        if (growth := self._growth(state)) <= STABLE:
            return super()._divergence_cause(state)
        by = f" by a factor of {growth:.6g} at each sample" if growth < np.inf else ""
        return (
            "The instability is the filter's own: it inverts these sensors for these forces sample "
            f'by sample, and so errors grow{by}. Use "auto" or "frf-inversion", which cannot '
            'diverge, or "akf" with a smaller force_variance. Or put a sensor at each force.'
        )
