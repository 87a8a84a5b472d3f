"""The minimum-variance unbiased filter (Gillijns and De Moor 2007; Nguyen et al.)."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from structkf._values import Array
from structkf.filters.estimate import Estimate
from structkf.filters.kernels.joint import GainRule
from structkf.filters.linear.increments import increment_rule
from structkf.filters.linear.kalman import KalmanFilter
from structkf.filters.preconditions import require_rank
from structkf.filters.stream import State

_OF_THE_FORCE = ("forces", "force_std")


@dataclass(frozen=True, eq=False, kw_only=True)
class MinimumVarianceFilter(KalmanFilter):
    """The unbiased estimate of least variance for an input that shows only in the next state.

    Without feedthrough that input is the force, and ``C B`` must have full column rank. Each force
    is then found one sample late: a stream holds one sample back, the force of the very last is
    only held, and in the covariances the force is that of the sample before.

    With feedthrough, as from accelerometers, the force joins the state and the input is its
    increment. ``D`` must then have full column rank, and the result is the GDF's.
    """

    title: ClassVar[str] = "The MVU filter"

    def __post_init__(self) -> None:
        super().__post_init__()
        system = self._unknown_system
        if self._delay:
            require_rank(
                self, system.C @ system.B, "each force to show in the next sample", '"akf"'
            )
        else:
            require_rank(self, system.D, "every force or none to show at once", '"akf"')

    @property
    def _delay(self) -> int:
        return 0 if self._unknown_system.D.any() else 1

    def _gain_rule(self) -> GainRule:
        system, R = self._unknown_system, self.covariance("measurement_variance")
        return increment_rule(self, system, R, None, system.B if self._delay else None)

    def _start(self) -> State:
        empty = self._joined([]).histories
        return {**super()._start(), **{f"held_{name}": rows for name, rows in empty.items()}}

    def _start_whole(self, y: Array) -> State:
        # The last force is found by a step with no readings, which needs the covariance.
        return self._start() if self._delay else super()._start_whole(y)

    def _advance(self, state: State, readings: Array, known: Array) -> Estimate:
        part = super()._advance(state, readings, known)
        return aligned(state, part) if self._delay else part

    def _finish(self, state: State) -> Estimate:
        if not (self._delay and len(state["covariance"])):
            return super()._finish(state)
        final = super()._finish(dict(state)).final_covariance
        nothing = np.full((1, self.system.output_count), np.nan)
        parts = super()._advance(state, nothing, nothing[:, :0]), super()._finish(state)
        last = aligned(state, Estimate.join(parts))
        return replace(last, final_covariance=final, log_likelihood=None, diagnostics=())


def aligned(state: State, part: Estimate) -> Estimate:
    """Pair each sample's states with the force that comes with the next."""
    paired: dict[str, Any] = {}
    for name, rows in part.histories.items():
        rows = np.concatenate([state[f"held_{name}"], rows])
        state[f"held_{name}"] = rows[-1:].copy()
        paired[name] = rows[1:] if name in _OF_THE_FORCE else rows[:-1]
    return replace(part, **paired)
