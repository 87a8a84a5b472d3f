"""The recursion of the estimate itself, once its gains are known.

With a fixed gain it is a linear time-invariant system, and need not wait for itself. The record is
cut into lanes of ``b`` samples, the state at the head of each lane follows from

    z[k + b] = Phi^b z[k] + sum_i Phi^(b - 1 - i) K y[k + 1 + i]        Phi = F - K H F

and all lanes then advance together, as products of matrices with matrices.
"""

import numpy as np
from numba import njit

from structkf._values import Array
from structkf.filters.joint import GainRule
from structkf.filters.schedule import Gains
from structkf.filters.transition import Transition, add_scaled, advance

_LANE, _FEWEST_LANES, _MOST_LANES = 64, 8, 32


class Sweep:
    """Applies gains to readings, and keeps the ``columns`` of the estimate."""

    def __init__(self, rule: GainRule, columns: slice) -> None:
        self._rule, self._columns = rule, columns
        self._lifted: tuple[Array, Array, Array] | None = None

    def __call__(self, z: Array, y: Array, gains: Gains) -> tuple[Array, Array, Array]:
        """The estimates and the innovations for readings ``y`` without NaN, and the last ``z``."""
        rule, first = self._rule, self._columns.start
        y = np.require(y, float, "CW")
        estimates = np.empty((len(y), self._columns.stop - first))
        innovations = np.empty_like(y)
        done = 0
        while done < len(y):
            lanes = min((len(y) - done) // _LANE, _MOST_LANES)
            if gains.between is None or lanes < _FEWEST_LANES:
                part, heads = slice(done, len(y)), np.array([z])
            else:
                part = slice(done, done + lanes * _LANE)
                heads = self._heads(z, y[part].reshape(lanes, -1), gains.gain[0])
            outputs = innovations[part], estimates[part]
            _advance_lanes(
                rule.transition, rule.prediction, gains.gain, y[part], heads, *outputs, first
            )
            z, done = heads[-1], part.stop
        return estimates, innovations, z

    def _heads(self, z: Array, lanes: Array, gain: Array) -> Array:
        if self._lifted is None or not np.array_equal(self._lifted[0], gain):
            jump, taps = self._rule.F.T - self._rule.prediction @ gain, gain
            while len(taps) < lanes.shape[1]:
                jump, taps = jump @ jump, np.concatenate([taps @ jump, taps])
            self._lifted = gain, jump, taps
        _, jump, taps = self._lifted
        heads = np.empty((len(lanes), len(z)))
        heads[0] = z
        np.matmul(lanes[:-1], taps, out=heads[1:])
        for lane in range(1, len(lanes)):
            heads[lane] += heads[lane - 1] @ jump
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
            reading, e, out = y[lane * length + k], E[lane], innovations[lane * length + k]
            for i in range(p):
                e[i] = out[i] = reading[i] - e[i]
        advance(F, Z, predicted)
        np.dot(E, gains[min(k, len(gains) - 1)], Z)
        add_scaled(Z, 1.0, predicted)
        for lane in range(lanes):
            kept, out = Z[lane, first:], estimates[lane * length + k]
            for i in range(len(out)):
                out[i] = kept[i]
