"""What sensors read of a non-linear chain, and how that changes with its state."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from structkf._compiled import kernel
from structkf._values import Array, IndexArray
from structkf.statespace.nonlinear.integration import Row


class Tangent(NamedTuple):
    """The springs at one state. ``table`` has their forces, and their slopes by ``motion``."""

    motion: Array
    table: Array


class _Terms(NamedTuple):
    """A sparse linear map between matrices, which takes each as one long row."""

    targets: IndexArray
    sources: IndexArray
    weights: Array

    @classmethod
    def of(cls, left: Array, right: Array) -> "_Terms":
        """From ``values`` to ``left' diag(values) right``."""
        (i, rows), (j, columns) = np.nonzero(left), np.nonzero(right)
        a, b = np.nonzero(i[:, None] == j)
        weights = left[i, rows][a] * right[j, columns][b]
        return cls(rows[a] * right.shape[1] + columns[b], i[a], weights)

    def add(self, out: Array, values: Array) -> None:
        _add_terms(*self, values.ravel(), out.ravel())


@dataclass(frozen=True, eq=False)
class Sensing:
    """Readings are ``of_springs g + of_states x + feedthrough u``, with spring forces ``g``.

    Derivatives and covariances are those of ``width`` variables, of which the states come first.
    """

    row: Row
    of_springs: Array
    of_states: Array
    feedthrough: Array
    width: int

    def read(self, states: Array, inputs: Array, forces: Array | None = None) -> Array:
        """The (cases, sensors) readings. The springs' ``forces`` are given where known."""
        if forces is None:
            forces = self.row.springs.table(self._motion(states), 1)[:, 0]
        readings = forces @ self.of_springs.T + inputs @ self.feedthrough.T
        return readings + states @ self.of_states.T if self._sees_states else readings

    def tangent(self, state: Array) -> Tangent:
        """The springs at this state."""
        motion = self._motion(state[None])
        return Tangent(motion[0], self.row.springs.table(motion, 3)[0])

    def jacobian(self, tangent: Tangent) -> Array:
        """The (sensors, width) derivative of the readings by the states."""
        H = np.zeros((len(self.of_states), self.width))
        if self._sees_states:
            H[:, : self.of_states.shape[1]] = self.of_states
        self._slopes_to_jacobian.add(H, tangent.table[1:])
        return H

    def add_linearisation_error(self, tangent: Tangent, P: Array, S: Array) -> None:
        """Add to ``S`` the covariance of what the Jacobian misses, for states of covariance ``P``.

        The three-point Gauss-Hermite rule gives each spring's mean square miss, for its drift and
        for its rate in turn. For ``k3 e^3`` that is ``k3^2 (27 e^2 V^2 + 9 V^3)``.
        """
        springs = tangent.motion.shape[1]
        reach, points, miss = np.zeros((2, springs)), np.empty((4, 2, springs)), np.zeros(springs)
        self._covariance_to_variances.add(reach, P)
        _outer_points(tangent.motion, reach, points)
        _add_misses(tangent.table, reach, self.row.springs.table(points, 1), miss)
        self._misses_to_covariance.add(S, miss)

    def _motion(self, states: Array) -> Array:
        """The (cases, 2, springs) drifts and their rates."""
        motion = np.empty((len(states), 2, self.of_springs.shape[1]))
        _drifts(self.row.first, np.array(states, order="C"), motion)
        return motion

    @cached_property
    def _sees_states(self) -> bool:
        return bool(self.of_states.any())

    @cached_property
    def _drift_rows(self) -> Array:
        """The (2 springs, width) derivative of the motion."""
        units = np.eye(self.width, self.of_states.shape[1])
        return self._motion(units).reshape(self.width, -1).T

    @cached_property
    def _slopes_to_jacobian(self) -> _Terms:
        return _Terms.of(np.tile(self.of_springs.T, (2, 1)), self._drift_rows)

    @cached_property
    def _covariance_to_variances(self) -> _Terms:
        entries, drifts, signs = _Terms.of(self._drift_rows, self._drift_rows)
        return _Terms(drifts, entries, signs)

    @cached_property
    def _misses_to_covariance(self) -> _Terms:
        return _Terms.of(self.of_springs.T, self.of_springs.T)


@kernel
def _add_terms(
    targets: IndexArray, sources: IndexArray, weights: Array, values: Array, out: Array
) -> None:
    for t in range(len(targets)):
        out[targets[t]] += weights[t] * values[sources[t]]


@kernel
def _drifts(first: int, states: Array, motion: Array) -> None:
    """An end of a spring that is out of the states' range is the ground."""
    for case in range(len(states)):
        for v in range(2):
            for spring in range(motion.shape[2]):
                end = 2 * (spring - first) + v
                later = states[case, end + 2] if end + 2 < states.shape[1] else 0.0
                motion[case, v, spring] = later - (states[case, end] if end >= 0 else 0.0)


@kernel
def _outer_points(motion: Array, reach: Array, points: Array) -> None:
    """Turn the variances in ``reach`` into the distance of the rule's points from ``motion``."""
    for v in range(2):
        for i in range(motion.shape[1]):
            reach[v, i] = 0.0 if reach[v, i] < 0 else math.sqrt(3 * reach[v, i])
            for point in range(4):
                side = 2 * (point % 2) - 1 if point // 2 == v else 0
                points[point, v, i] = motion[v, i] + side * reach[v, i]


@kernel
def _add_misses(table: Array, reach: Array, forces: Array, squares: Array) -> None:
    for point in range(4):
        v, side = point // 2, 2 * (point % 2) - 1
        for i in range(len(squares)):
            miss = forces[point, 0, i] - table[0, i] - side * reach[v, i] * table[v + 1, i]
            squares[i] += miss * miss / 6
