"""The motion of a non-linear chain over one step, by Dormand and Prince's adaptive 5(4) pair.

Cubic dampers make the equations stiff by turns, so no fixed sub-step is both safe and cheap.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from structkf._values import Array
from structkf.fem.chain.spring_forces import DAMPING, FORCE, STIFFNESS, Springs, evaluate

# Rows 0 to 6 give the stages, of which the last is the solution, and row 7 gives its error.
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)
_TIMES = _WEIGHTS.sum(axis=1)
# Relative errors of the velocities in one sub-step: for simulation, and inside a filter.
CONVERGED, PREDICTED = 1e-12, 1e-7
# A law with a jump, as dry friction has, meets no tolerance. It is crossed at this share of a step.
SHORTEST = 2.0**-12


class Row(NamedTuple):
    """A chain as nodes, of which spring i joins i and i + 1. Mass j is node ``first + j``.

    The other nodes are the ground, with a ``mobility``, or inverse mass, of zero. ``drive`` is the
    (loads, nodes) acceleration under unit loads.
    """

    springs: Springs
    masses: Array
    mobility: Array
    drive: Array
    first: int


@njit(cache=True, error_model="numpy")
def integrate(
    row: Row, states: Array, loads: Array, step: float, tolerance: float
) -> tuple[Array, Array, int]:
    """Carry each of ``states`` over ``step`` seconds, or a single one over many such steps.

    ``loads`` is (cases, 4, loads): cubic polynomials in the share of the step that has passed.
    Returns the states, which are NaN where the motion is unbounded; the last case's stiffnesses and
    dampings, (2, springs), averaged over its step; and how many sub-steps missed the tolerance.
    """
    nodes, masses = len(row.mobility), states.shape[1] // 2
    out, slopes = np.empty((len(loads), 2 * masses)), np.zeros((2, nodes - 1))
    y, forcing = np.zeros(2 * nodes), np.empty((4, nodes))
    missed, share = 0, 0.25
    for case in range(len(loads)):
        if case < len(states):
            for j in range(masses):
                y[row.first + j] = states[case, 2 * j]
                y[nodes + row.first + j] = states[case, 2 * j + 1]
        forcing.fill(0.0)
        for power in range(4):
            for load in range(len(row.drive)):
                for i in range(nodes):
                    forcing[power, i] += loads[case, power, load] * row.drive[load, i]
        sums = slopes if case == len(loads) - 1 else slopes[:0]
        more, share = _cross(row, y, forcing, step, tolerance, share, sums)
        missed += more
        for j in range(masses):
            out[case, 2 * j], out[case, 2 * j + 1] = y[row.first + j], y[nodes + row.first + j]
    return out, slopes, missed


@njit(cache=True, error_model="numpy", fastmath={"contract", "reassoc"})
def _cross(
    row: Row, y: Array, forcing: Array, step: float, tolerance: float, share: float, slopes: Array
) -> tuple[int, float]:
    """Advance ``y``, the nodes' displacements and then their velocities, in place.

    ``share`` is the first sub-step to try, and the one to try next is returned.
    """
    springs, mobility, nodes = row.springs, row.mobility, len(row.mobility)
    rates, trial, push = np.zeros((7, 2 * nodes)), np.empty(2 * nodes), np.empty(nodes)
    e, r, padded = np.empty(nodes - 1), np.empty(nodes - 1), np.zeros(nodes + 1)
    x, v, g, ends = trial[:nodes], trial[nodes:], padded[1:], np.zeros(slopes.shape)
    done, missed, known = 0.0, 0, 0
    while done < 1:
        share = (1 - done) / np.ceil((1 - done) / share)
        h = share * step
        for stage in range(known, 7):
            for i in range(2 * nodes):
                change = 0.0
                for earlier in range(6):
                    change += _WEIGHTS[stage, earlier] * rates[earlier, i]
                trial[i] = y[i] + h * change
            for i in range(nodes - 1):
                e[i], r[i] = x[i + 1] - x[i], v[i + 1] - v[i]
            evaluate(springs, FORCE, e, r, g)
            if not stage:
                _add_slopes(springs, e, r, 0.0, ends, slopes)
            t = done + _TIMES[stage] * share
            for i in range(nodes):
                push[i] = forcing[0, i] + t * (
                    forcing[1, i] + t * (forcing[2, i] + t * forcing[3, i])
                )
            for i in range(nodes):
                rates[stage, i] = v[i]
            for i in range(nodes):
                rates[stage, nodes + i] = push[i] + mobility[i] * (padded[i + 1] - padded[i])
        error, size, known = 0.0, 0.0, 1
        for i in range(nodes):
            change = 0.0
            for stage in range(7):
                change += _WEIGHTS[7, stage] * rates[stage, nodes + i]
            error += (h * change) ** 2
            size += y[nodes + i] ** 2 + (step * rates[0, nodes + i]) ** 2 + v[i] ** 2
        excess = np.sqrt(error / size) / tolerance if error else 0.0
        if excess <= 1 or share <= SHORTEST:
            if not np.isfinite(excess):
                y.fill(np.nan)
                return missed, 1.0
            missed += excess > 1
            done = 1.0 if done + 1.5 * share > 1 else done + share
            for i in range(2 * nodes):
                y[i], rates[0, i] = trial[i], rates[6, i]
            _add_slopes(springs, e, r, share, ends, slopes)
        elif not np.isfinite(excess):
            rates[1:].fill(0.0)  # Zero weights would not hide what overflowed.
        factor = min(0.8 * excess**-0.2, 4.0) if excess < 1e3 else 0.2
        share = max(share * factor, SHORTEST)
    return missed, share


@njit(cache=True, fastmath={"contract"})
def _add_slopes(
    springs: Springs, e: Array, r: Array, share: float, ends: Array, sums: Array
) -> None:
    """Add a trapezium from the slopes in ``ends`` to those at ``e`` and ``r``, and keep these."""
    for j in range(len(sums)):
        for i in range(len(e)):
            sums[j, i] += share / 2 * ends[j, i]
        evaluate(springs, DAMPING if j else STIFFNESS, e, r, ends[j])
        for i in range(len(e)):
            sums[j, i] += share / 2 * ends[j, i]
