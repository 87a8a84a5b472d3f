"""A deck's supports and constraints, as linear equations in the motion of its nodes."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from structkf._values import Array, IndexArray
from structkf.diagnostics import warn
from structkf.fem.imported.labels import node_labels
from structkf.io.meshes.builder import Geometry


@dataclass(frozen=True, eq=False)
class Equation:
    """``sum(coefficients * motion[nodes]) = 0``, which the solver uses to eliminate the
    ``component`` of the first node. Each node's six values lie along the global axes, in SI."""

    cause: str
    component: int
    nodes: IndexArray
    coefficients: Array


class Constraints:
    """Nodes are indices into the mesh. Components count from 0, along each node's own axes.

    ``opaque`` has the nodes of constraints whose equations are not worked out, by their cause.
    The translations of ``rotation_nodes`` stand for the rotation of a rigid body.
    ``adds_nodes`` is false where the deck has nothing for which CalculiX would add any.
    """

    def __init__(self, geometry: Geometry, length: float = 1.0) -> None:
        self.geometry, self.length, self.points = geometry, length, geometry.mesh.points
        count = len(self.points)
        own = geometry.axes
        self.axes = np.broadcast_to(np.eye(3), (count, 3, 3)) if own is None else own
        self.index = {label: i for i, label in enumerate(node_labels(geometry.mesh).tolist())}
        self.held = np.zeros((count, 6), dtype=bool)
        self.equations: list[Equation] = []
        self.opaque: dict[str, list[int]] = {}
        self.rotation_nodes: list[int] = []
        self.adds_nodes = True

    def direction(self, node: int, component: int) -> Array:
        """The six coefficients that give one DOF of a node."""
        row = np.zeros((2, 3))
        row[component // 3] = self.axes[node, component % 3]
        return row.ravel()

    def add_terms(self, cause: str, terms: Sequence[tuple[int, int, float]]) -> None:
        """Terms of (node, component, factor) in the deck's units. The first is dependent."""
        rows = [a * self.length ** (k // 3) * self.direction(node, k) for node, k, a in terms]
        nodes = np.array([term[0] for term in terms])
        self.equations.append(Equation(cause, terms[0][1], nodes, np.array(rows)))

    def add_followers(
        self, cause: str, node: int, components: Iterable[int], others: Sequence[int], maps: Array
    ) -> None:
        """DOFs of a node whose motion is the sum of (others, 6, 6) ``maps`` times theirs."""
        for k in components:
            own = self.direction(node, k)
            rows = np.vstack([own, -own @ maps])
            self.equations.append(Equation(cause, k, np.array([node, *others]), rows))

    def add_rigid(
        self, cause: str, leader: int, followers: Iterable[int], components: Sequence[int]
    ) -> None:
        """Nodes that move as one body with ``leader``."""
        for node in followers:
            if node != leader:
                motion = rigid_map(self.points[node] - self.points[leader])
                self.add_followers(cause, node, components, [leader], motion[None])

    @contextmanager
    def reading(self, cause: str) -> Iterator[None]:
        """One entry that is not understood must not keep the matrices from being used."""
        try:
            yield
        except (LookupError, ValueError):
            warn(
                "content-skipped",
                f"The deck's {cause} is not understood, or names what the mesh lacks. Any nodes "
                "that it makes dependent are not recovered.",
            )


def rigid_map(offset: Array) -> Array:
    """From a point's six motions to those of one at ``offset``: ``u + rotation x offset``."""
    x, y, z = offset
    motion = np.eye(6)
    motion[:3, 3:] = [[0, z, -y], [-z, 0, x], [y, -x, 0]]
    return motion
