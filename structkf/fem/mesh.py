"""Geometry as a plain value."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, IndexArray, frozen, settle, unmasked
from structkf.errors import InputError


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes and cells in space.

    Args:
        points: In m, (nodes, 3).
        cells: From meshio's names (``"line"``, ``"triangle"``, ``"quad"``, ``"hexahedron"``, ...)
            to (cells, corners) arrays of 0-based nodes.
        node_groups: Named sets of nodes.
        cell_groups: Named sets of cells, as indices for each kind of cell.
        labels: The node numbers of the program that made the mesh, (nodes,).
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
        count = len(points)
        cells = {
            kind: _indices(nodes, count, f"A {kind} cell names a node")
            for kind, nodes in self.cells.items()
        }
        node_groups = {
            name: _indices(nodes, count, f'The group "{name}" names a node')
            for name, nodes in self.node_groups.items()
        }
        cell_groups = {
            name: {
                kind: _indices(
                    i, len(cells.get(kind, ())), f'The group "{name}" names a {kind} cell'
                )
                for kind, i in group.items()
            }
            for name, group in self.cell_groups.items()
        }
        settle(self, points=points, cells=cells, node_groups=node_groups, cell_groups=cell_groups)
        if self.labels is not None:
            labels = frozen(self.labels, "The mesh's labels", 1)
            if (labels % 1).any() or not len(np.unique(labels)) == len(labels) == count:
                raise InputError(f"The mesh's labels must be {count} different whole numbers.")
            settle(self, labels=labels.astype(np.int64))

    @property
    def cell_count(self) -> int:
        """The number of cells of all kinds."""
        return sum(len(nodes) for nodes in self.cells.values())

    @property
    def extent(self) -> float:
        """The diagonal of the bounding box."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))


def _indices(values: ArrayLike, count: int, naming: str) -> IndexArray:
    try:
        given = unmasked(values)
        with np.errstate(invalid="ignore"):
            indices = given.astype(np.int64, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{naming} in a list that is not an array of numbers.") from None
    if given.dtype == bool or (indices != given).any():
        raise InputError(f"{naming} by something other than its whole number, counted from 0.")
    if indices.size and not 0 <= indices.min() <= indices.max() < count:
        raise InputError(f"{naming} that the mesh does not have.")
    return indices
