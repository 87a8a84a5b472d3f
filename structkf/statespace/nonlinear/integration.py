"""The motion of a non-linear chain over one step, by Dormand and Prince's adaptive 5(4) pair.

Cubic dampers make the equations stiff by turns, so no fixed sub-step is both safe and cheap.
"""

import math
from typing import NamedTuple

import numpy as np

from structkf._compiled import announce_compiling, kernel
from structkf._values import Array
from structkf.fem.chain.spring_forces import Laws, Springs, evaluate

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

announce_compiling(
    __package__,
    "Compiling the kernels for non-linear chains. This takes about ten seconds, on first use only.",
)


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


def integrate(
    row: Row, states: Array, loads: Array, step: float, tolerance: float
) -> tuple[Array, Array, int]:
    """Carry each of ``states`` over ``step`` seconds, or a single one over many such steps.

    ``loads`` is (cases, 4, loads): cubic polynomials in the share of the step that has passed.
    Returns the states, which are NaN where the motion is unbounded; the last case's stiffnesses and
    dampings, (2, springs), averaged over its step; and how many sub-steps missed the tolerance.
    """
    nodes, starts = len(row.mobility), np.array(states, order="C")
    ends, slopes = np.empty((len(loads), starts.shape[1])), np.zeros((2, nodes - 1))
    chain = row.springs.coefficients, row.springs.laws(), row.mobility, row.first
    room = np.zeros((9, 2 * nodes)), np.empty((3, 3, nodes - 1))
    missed = _cross(*chain, starts, loads @ row.drive, step, tolerance, ends, slopes, *room)
    return ends, slopes, missed


@kernel
def _cross(
    coefficients: Array,
    laws: Laws | None,
    mobility: Array,
    first: int,
    starts: Array,
    forcing: Array,
    step: float,
    tolerance: float,
    ends: Array,
    slopes: Array,
    rates: Array,
    tables: Array,
) -> int:
    """Fill ``ends``, and add to ``slopes``.

    ``rates`` has a row for each stage and two for ``y`` and its trial, which hold the nodes'
    displacements and then their velocities. ``tables`` has room for the springs' motion, and for
    their forces and slopes at the start of a sub-step and at the latest stage.
    """
    nodes, y, trial = len(mobility), rates[7], rates[8]
    motion, before, now, v = tables[0], tables[1], tables[2], trial[nodes:]
    missed, share = 0, 0.25
    for case in range(len(forcing)):
        if case < len(starts):
            for i in range(starts.shape[1]):
                y[i % 2 * nodes + first + i // 2] = starts[case, i]
        done, stage, last, f = 0.0, 0, case == len(forcing) - 1, forcing[case]
        while done < 1:
            share = (1 - done) / math.ceil((1 - done) / share)
            h = share * step
            while stage < 7:
                t, acceleration = done + _TIMES[stage] * share, rates[stage, nodes:]
                for i in range(2 * nodes):
                    trial[i] = y[i]
                for earlier in range(stage):
                    weight = h * _WEIGHTS[stage, earlier]
                    for i in range(2 * nodes):
                        trial[i] += weight * rates[earlier, i]
                for i in range(nodes - 1):
                    motion[0, i], motion[1, i] = trial[i + 1] - trial[i], v[i + 1] - v[i]
                g = now if stage else before
                evaluate(coefficients, laws, motion, g, 3 if last and stage % 6 == 0 else 1)
                for i in range(nodes):
                    rates[stage, i] = v[i]
                    acceleration[i] = f[0, i] + t * (f[1, i] + t * (f[2, i] + t * f[3, i]))
                for i in range(nodes - 1):
                    acceleration[i] += mobility[i] * g[0, i]
                for i in range(nodes - 1):
                    acceleration[i + 1] -= mobility[i + 1] * g[0, i]
                stage += 1
            error, size, stage = 0.0, 0.0, 1
            for i in range(nodes):
                j, change = np.uint64(nodes + i), 0.0
                for earlier in range(7):
                    change += _WEIGHTS[7, earlier] * rates[earlier, j]
                error += (h * change) ** 2
                size += y[j] ** 2 + (step * rates[0, j]) ** 2 + v[i] ** 2
            excess = math.sqrt(error / size) / tolerance if error else 0.0
            if excess <= 1 or share <= SHORTEST:
                bounded = excess < math.inf
                missed += bounded and excess > 1
                done = done + share if bounded and done + 1.5 * share <= 1 else 1.0
                for i in range(2 * nodes):
                    y[i], rates[0, i] = trial[i] if bounded else math.nan, rates[6, i]
                for row in range(2 * last):  # by the trapezium rule
                    for i in range(nodes - 1):
                        slopes[row, i] += share / 2 * (before[row + 1, i] + now[row + 1, i])
                        before[row + 1, i] = now[row + 1, i]
                if not bounded:
                    share = 1.0
                    break
            factor = 0.8 * excess**-0.2 if excess < 1e3 else 0.2
            share *= factor if factor < 4 else 4.0
            share = share if share > SHORTEST else SHORTEST
        for i in range(ends.shape[1]):
            ends[case, i] = y[i % 2 * nodes + first + i // 2]
    return missed
