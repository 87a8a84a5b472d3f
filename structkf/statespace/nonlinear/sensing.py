"""What sensors read of a non-linear chain, and how that changes with its state, compiled."""

from typing import NamedTuple

import numpy as np
from numba import njit

from structkf._values import Array, IndexArray
from structkf.fem.chain.spring_forces import DAMPING, FORCE, STIFFNESS, evaluate
from structkf.statespace.nonlinear.integration import Row


class Sensing(NamedTuple):
    """Term t adds ``weights[t]`` times the value ``sources[t]`` to the reading ``sensors[t]``.

    The values are the springs' forces followed by the states, and the terms are in their order.
    """

    sources: IndexArray
    sensors: IndexArray
    weights: Array
    feedthrough: Array

    @classmethod
    def of(cls, rows: Array, feedthrough: Array) -> "Sensing":
        """From the dense (sensors, values) rows."""
        sources, sensors = (index.copy() for index in np.nonzero(rows.T))
        return cls(sources, sensors, rows[sensors, sources], np.array(feedthrough, order="C"))


@njit(cache=True)
def read(row: Row, sensing: Sensing, states: Array, inputs: Array) -> Array:
    """The (cases, sensors) readings."""
    out, g = np.zeros((len(states), len(sensing.feedthrough))), np.empty(len(row.mobility) - 1)
    for case in range(len(states)):
        e, r = _drifts(row, states[case])
        evaluate(row.springs, FORCE, e, r, g)
        for t, source in enumerate(sensing.sources):
            value = g[source] if source < len(g) else states[case, source - len(g)]
            out[case, sensing.sensors[t]] += sensing.weights[t] * value
        for load in range(inputs.shape[1]):
            for i in range(out.shape[1]):
                out[case, i] += sensing.feedthrough[i, load] * inputs[case, load]
    return out


@njit(cache=True)
def jacobian(row: Row, sensing: Sensing, state: Array, width: int) -> Array:
    """The derivative of the readings by the states, with zero columns up to ``width``."""
    H, slopes = np.zeros((len(sensing.feedthrough), width)), np.empty((2, len(row.mobility) - 1))
    e, r = _drifts(row, state)
    evaluate(row.springs, STIFFNESS, e, r, slopes[0])
    evaluate(row.springs, DAMPING, e, r, slopes[1])
    for t, source in enumerate(sensing.sources):
        i, weight = sensing.sensors[t], sensing.weights[t]
        if source >= len(e):
            H[i, source - len(e)] += weight
            continue
        for v in range(2):
            earlier, later = _ends(row, source, v)
            if earlier >= 0:
                H[i, earlier] -= weight * slopes[v, source]
            if later < len(state):
                H[i, later] += weight * slopes[v, source]
    return H


@njit(cache=True)
def add_linearisation_error(row: Row, sensing: Sensing, state: Array, P: Array, S: Array) -> None:
    """Add to ``S`` the covariance of what the Jacobian misses, for states of covariance ``P``.

    The three-point Gauss-Hermite rule gives each spring's mean square miss, for its drift and for
    its rate in turn. For ``k3 e^3`` that is ``k3^2 (27 e^2 V^2 + 9 V^3)``.
    """
    e, r = _drifts(row, state)
    work = np.zeros((6, len(e)))
    g, slope, reach, moved, force, miss = work[0], work[1], work[2], work[3], work[4], work[5]
    evaluate(row.springs, FORCE, e, r, g)
    for v in range(2):
        evaluate(row.springs, DAMPING if v else STIFFNESS, e, r, slope)
        for i in range(len(e)):
            a, b = _ends(row, i, v)
            variance = (P[a, a] if a >= 0 else 0.0) + (P[b, b] if b < len(state) else 0.0)
            variance -= 2 * P[a, b] if a >= 0 and b < len(state) else 0.0
            reach[i] = np.sqrt(3 * max(variance, 0.0))
        for side in (-1.0, 1.0):
            for i in range(len(e)):
                moved[i] = (r[i] if v else e[i]) + side * reach[i]
            evaluate(row.springs, FORCE, e if v else moved, moved if v else r, force)
            for i in range(len(e)):
                miss[i] += (force[i] - g[i] - side * reach[i] * slope[i]) ** 2 / 6
    sources, sensors, weights = sensing.sources, sensing.sensors, sensing.weights
    first = 0
    for t in range(len(sources)):
        first = first if sources[t] == sources[first] else t
        other = first
        while other < len(sources) and sources[other] == sources[t] < len(e):
            S[sensors[t], sensors[other]] += weights[t] * weights[other] * miss[sources[t]]
            other += 1


@njit(cache=True)
def _drifts(row: Row, state: Array) -> tuple[Array, Array]:
    drifts = np.empty((2, len(row.mobility) - 1))
    for v in range(2):
        for i in range(drifts.shape[1]):
            a, b = _ends(row, i, v)
            drifts[v, i] = (state[b] if b < len(state) else 0.0) - (state[a] if a >= 0 else 0.0)
    return drifts[0], drifts[1]


@njit(cache=True, inline="always")
def _ends(row: Row, spring: int, derivative: int) -> tuple[int, int]:
    """The states at a spring's earlier and later end. One out of range is the ground."""
    earlier = 2 * (spring - row.first) + derivative
    return earlier, earlier + 2
