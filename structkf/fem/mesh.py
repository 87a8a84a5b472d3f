"""Geometry as a plain value."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from structkf._values import Array, IndexArray, frozen, settle
from structkf.errors import InputError


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes and cells in space.

    ``points`` is (nodes, 3) in metres. ``cells`` maps meshio's names (``"line"``, ``"triangle"``,
    ``"quad"``, ``"hexahedron"``, ...) to (cells, corners) arrays of 0-based nodes. ``node_groups``
    names sets of nodes, and ``cell_groups`` sets of cells, as indices for each kind of cell.
    ``labels`` holds the node numbers of the program that made the mesh.
    """

    points: Array
    cells: Mapping[str, IndexArray]
    _: KW_ONLY
    node_groups: Mapping[str, IndexArray] = field(default_factory=dict)
    cell_groups: Mapping[str, Mapping[str, IndexArray]] = field(default_factory=dict)
    labels: IndexArray | None = None

    def __post_init__(self) -> None:
        points = frozen(self.points, "The mesh's points", 2)
        if not len(points) or points.shape[1] > 3:
            raise InputError(f"A mesh's points are (nodes, 3), not of shape {points.shape}.")
        points = frozen(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), "points")
        cells = {kind: np.asarray(nodes, dtype=np.int64) for kind, nodes in self.cells.items()}
        for kind, nodes in cells.items():
            if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(points):
                raise InputError(f"A {kind} cell names a node that the mesh does not have.")
        settle(self, points=points, cells=cells)

    @property
    def cell_count(self) -> int:
        """The number of cells of all kinds."""
        return sum(len(nodes) for nodes in self.cells.values())

    @property
    def extent(self) -> float:
        """The diagonal of the bounding box."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))
