"""The recursion of the estimate itself, once its gains are known.

With a fixed gain it is a linear time-invariant system, and need not wait for itself. The record is
cut into lanes of ``b`` samples, the state at the head of each lane follows from

    z[k + b] = Phi^b z[k] + sum_i Phi^(b - 1 - i) K y[k + 1 + i]        Phi = F - K H F

and all lanes then advance together, as products of matrices with matrices.
"""

from itertools import pairwise

import numpy as np
from numba import njit

from structkf._values import Array
from structkf.filters.kernels.gain_schedule import Gains
from structkf.filters.kernels.joint import GainRule
from structkf.filters.kernels.transition import Transition, add_scaled, advance

_LANE, _FEWEST_LANES, _MOST_LANES = 64, 8, 32


class StateRecursion:
    """Applies gains to readings, and keeps the ``columns`` of the estimate."""

    def __init__(self, rule: GainRule, columns: slice) -> None:
        self._rule, self._columns = rule, columns
        self._lifted: tuple[Array, Array, Array] | None = None

    def __call__(self, z: Array, y: Array, gains: Gains) -> tuple[Array, Array, Array]:
        """The estimates and the innovations for readings ``y`` without NaN, and the last ``z``."""
        rule, first = self._rule, self._columns.start
        y = np.require(y, float, ("C", "W"))
        estimates = np.empty((len(y), self._columns.stop - first))
        innovations = np.empty_like(y)
        lanes = len(y) // _LANE if gains.between is not None else 0
        lanes *= lanes >= _FEWEST_LANES
        heads = self._heads(z, y[: lanes * _LANE], gains.gain[0]) if lanes else np.array([z])
        # The last head is that of the samples left over, which form one lane of their own.
        for start, stop in pairwise([*range(0, lanes, _MOST_LANES), lanes, lanes + 1]):
            part = slice(start * _LANE, stop * _LANE if stop <= lanes else None)
            tables = y[part], heads[start:stop], innovations[part], estimates[part]
            _advance_lanes(rule.transition, rule.prediction, gains.gain, *tables, first)
        return estimates, innovations, heads[-1]

    def _heads(self, z: Array, y: Array, gain: Array) -> Array:
        """The state before each lane of ``y``, and after the last."""
        lanes = y.reshape(-1, _LANE * len(gain))
        if self._lifted is None or not np.array_equal(self._lifted[0], gain):
            jump, taps = self._rule.F.T - self._rule.prediction @ gain, gain
            while len(taps) < lanes.shape[1]:
                jump, taps = jump @ jump, np.concatenate([taps @ jump, taps])
            self._lifted = gain, jump, taps
        _, jump, taps = self._lifted
        heads = np.empty((len(lanes) + 1, len(z)))
        heads[0] = z
        np.matmul(lanes, taps, out=heads[1:])
        for before, head in pairwise(heads):
            head += before @ jump
        return heads


@njit(cache=True, fastmath={"contract"})
def _advance_lanes(
    F: Transition,
    prediction: Array,
    gains: Array,
    y: Array,
    Z: Array,
    innovations: Array,
    estimates: Array,
    first: int,
) -> None:
    """Advance each row of ``Z`` through its own equal share of ``y``."""
    lanes, p = len(Z), y.shape[1]
    length = len(y) // lanes
    E, predicted = np.empty((lanes, p)), np.empty_like(Z)
    for k in range(length):
        np.dot(Z, prediction, E)
        for lane in range(lanes):
            sample = np.uint64(lane * length + k)
            for i in range(p):
                E[lane, i] = innovations[sample, i] = y[sample, i] - E[lane, i]
        advance(F, Z, predicted)
        np.dot(E, gains[min(k, len(gains) - 1)], Z)
        add_scaled(Z, 1.0, predicted)
        for lane in range(lanes):
            sample = np.uint64(lane * length + k)
            for i in range(estimates.shape[1]):
                estimates[sample, i] = Z[lane, np.uint64(first + i)]
