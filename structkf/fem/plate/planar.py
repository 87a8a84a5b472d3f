"""A flat mesh in its own plane: its sides, its boundary and its named parts."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from structkf._values import Array, IndexArray, Mask, settle
from structkf.errors import InputError, suggest
from structkf.fem.mesh import Mesh
from structkf.fem.plate.plane import Plane

# The axis that each named edge bounds, and the sign of the way out through it.
EDGES = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1)}


@dataclass(frozen=True, eq=False)
class PlanarMesh:
    """A mesh of anticlockwise triangles and convex quadrilaterals, numbered kind after kind."""

    mesh: Mesh

    @cached_property
    def plane(self) -> Plane:
        """The plane of the nodes."""
        return Plane.through(self.mesh.points)

    @cached_property
    def points(self) -> Array:
        """The nodes' coordinates in the plane."""
        return self.plane.coordinates(self.mesh.points)

    @cached_property
    def directed_sides(self) -> IndexArray:
        """The two nodes of every side of every cell, cell after cell."""
        pairs = [np.stack([c, np.roll(c, -1, axis=1)], axis=-1) for c in self.mesh.cells.values()]
        return np.vstack([pair.reshape(-1, 2) for pair in pairs])

    @cached_property
    def owners(self) -> IndexArray:
        """The cell of each directed side."""
        counts = [np.full(len(cells), cells.shape[1]) for cells in self.mesh.cells.values()]
        return np.repeat(np.arange(self.mesh.cell_count), np.concatenate(counts))

    @cached_property
    def side_numbers(self) -> IndexArray:
        """Which of ``sides`` each directed side is."""
        a, b = self.directed_sides.T
        return np.unique(
            np.minimum(a, b) * len(self.points) + np.maximum(a, b), return_inverse=True
        )[1]

    @cached_property
    def sides(self) -> IndexArray:
        """The two nodes of each distinct side."""
        sides = np.empty((self.side_numbers.max() + 1, 2), dtype=np.int64)
        sides[self.side_numbers] = np.sort(self.directed_sides, axis=1)
        return sides

    @cached_property
    def cell_sides(self) -> dict[str, IndexArray]:
        """For each kind, the (cells, corners) sides that follow each corner."""
        cells = self.mesh.cells
        parts = np.split(self.side_numbers, np.cumsum([nodes.size for nodes in cells.values()]))
        return {
            kind: part.reshape(cells[kind].shape) for kind, part in zip(cells, parts, strict=False)
        }

    @cached_property
    def first_cells(self) -> dict[str, int]:
        """The number of the first cell of each kind."""
        starts = np.cumsum([0, *map(len, self.mesh.cells.values())]).tolist()
        return dict(zip(self.mesh.cells, starts, strict=False))

    @cached_property
    def on_boundary(self) -> Mask:
        """Which sides belong to one cell only."""
        return np.bincount(self.side_numbers) == 1

    @property
    def rim(self) -> tuple[IndexArray, IndexArray]:
        """The nodes and the sides of the whole boundary, holes included."""
        return np.unique(self.sides[self.on_boundary]), np.flatnonzero(self.on_boundary)

    @cached_property
    def lengths(self) -> Array:
        """The length of each side."""
        return np.linalg.norm(np.diff(self.points[self.sides], axis=1)[:, 0], axis=1)

    @cached_property
    def tangents(self) -> Array:
        """The unit vector along each side."""
        return np.diff(self.points[self.sides], axis=1)[:, 0] / self.lengths[:, None]

    @cached_property
    def normals(self) -> Array:
        """The unit vector across each side."""
        return self.tangents[:, ::-1] * [1, -1]

    @cached_property
    def parts(self) -> IndexArray:
        """For each node, the number of the connected part that it belongs to."""
        n = len(self.points)
        graph = coo_array((np.ones(len(self.sides)), tuple(self.sides.T)), shape=(n, n))
        return connected_components(graph, directed=False)[1]

    def with_groups(self, groups: Mapping[str, IndexArray]) -> "PlanarMesh":
        """The same with further node groups, which keeps all that was worked out of its cells."""
        grouped = copy(self)
        settle(grouped, mesh=replace(self.mesh, node_groups={**self.mesh.node_groups, **groups}))
        return grouped

    def region(self, name: str) -> IndexArray:
        """The cells of a cell group, or those that have all their nodes in a node group."""
        mesh = self.mesh
        if name in mesh.cell_groups:
            members = mesh.cell_groups[name].items()
            return np.concatenate([self.first_cells[kind] + cells for kind, cells in members])
        if name not in mesh.node_groups:
            names = dict.fromkeys([*mesh.cell_groups, *mesh.node_groups])
            raise InputError(f'The mesh has no group "{name}". {suggest(str(name), names)}')
        inside = [np.isin(c, mesh.node_groups[name]).all(axis=1) for c in mesh.cells.values()]
        if not (cells := np.flatnonzero(np.concatenate(inside))).size:
            raise InputError(f'The mesh group "{name}" is a line or points, and covers no cell.')
        return cells

    def group(self, name: str) -> tuple[IndexArray, IndexArray]:
        """The nodes and the sides of a mesh group, of a named edge, or of the ``"boundary"``."""
        mesh = self.mesh
        # Abaqus gives an edge's name both to its nodes and to the cells beside it.
        if name in mesh.node_groups:
            return mesh.node_groups[name], self.sides_between(mesh.node_groups[name])
        if name in mesh.cell_groups:
            sides = np.unique(self.side_numbers[np.isin(self.owners, self.region(name))])
        elif name == "boundary":
            return self.rim
        elif name in EDGES:
            if not (sides := self.outermost(name)).size:
                raise InputError(f'The plate has no straight "{name}" edge. Name a mesh group.')
        else:
            names = dict.fromkeys([*mesh.node_groups, *mesh.cell_groups, *EDGES, "boundary"])
            raise InputError(f'The plate has no edge or group "{name}". {suggest(name, names)}')
        return np.unique(self.sides[sides]), sides

    def outermost(self, edge: str) -> IndexArray:
        """The sides that lie along one of the ``EDGES`` of the box around the mesh."""
        axis, sign = EDGES[edge]
        reach = sign * self.points[:, axis]
        on_edge = reach >= reach.max() - 1e-5 * np.ptp(reach)
        return np.flatnonzero(on_edge[self.sides].all(axis=1))

    def is_line(self, nodes: IndexArray, sides: IndexArray) -> bool:
        """Whether a group is made of lines alone, with no lone node and no patch of cells."""
        covered = np.bincount(self.owners, ~np.isin(self.side_numbers, sides)) == 0
        patch = covered[self.owners] & ~self.on_boundary[self.side_numbers]
        return bool(np.isin(nodes, self.sides[sides]).all() and not patch.any())

    def sides_between(self, nodes: IndexArray) -> IndexArray:
        """The sides that join these nodes, less those that cut across a corner of their line."""
        joined = np.isin(self.sides, nodes).all(axis=1)
        on_rim = np.isin(self.sides, self.sides[joined & self.on_boundary]).all(axis=1)
        return np.flatnonzero(joined & (self.on_boundary | ~on_rim))
