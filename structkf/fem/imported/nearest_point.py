"""The nearest point of a mesh of any cells in space, and the shape functions there."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array, IndexArray, Mask
from structkf.fem.imported.cells import cell_shape, usable_cells

_CHUNK = 2000
GAUSS_POINTS = 0.5 + (cell_shape("hexahedron").nodes - 0.5) / np.sqrt(3)


class CellBlock:
    """Cells of one kind. ``nodes`` is (cells, k), into ``points``."""

    def __init__(self, kind: str, nodes: IndexArray, points: Array) -> None:
        self.kind, self.shape, self.nodes, self.points = kind, cell_shape(kind), nodes, points

    def tangents(self, cells: IndexArray, xi: Array) -> Array:
        """``dx / dxi``, (n, d, 3)."""
        corners = self.points[self.nodes[cells]]
        return self.shape.slopes(xi) @ (corners - corners[:, :1])

    def gradients(self, cells: IndexArray, xi: Array) -> Array:
        """``dN / dx`` within the cells, (n, 3, k)."""
        J = self.tangents(cells, xi)
        inverse, regular = np.empty_like(J.transpose(0, 2, 1)), np.zeros(len(J), dtype=bool)
        if self.shape.dimension == 3:  # many times quicker, unless an edge is collapsed
            regular = np.abs(np.linalg.det(J)) > 1e-8 * np.abs(J).max(axis=(1, 2), initial=0) ** 3
            inverse[regular] = np.linalg.inv(J[regular])
        inverse[~regular] = np.linalg.pinv(J[~regular], rcond=1e-10)
        return inverse @ self.shape.slopes(xi)

    def strain_gradients(self, cells: IndexArray, xi: Array) -> Array:
        """``gradients``, but in a brick of 20 nodes extrapolated from its 8 Gauss points.

        Solvers integrate it there alone, and between them a thin one has strains that are not real.
        """
        if self.kind != "hexahedron20":
            return self.gradients(cells, xi)
        linear, (distinct, index) = cell_shape("hexahedron"), np.unique(cells, return_inverse=True)
        weights = linear.values(0.5 + (xi - 0.5) * np.sqrt(3))
        total = np.zeros((len(cells), 3, 20))
        for weight, point in zip(weights.T, GAUSS_POINTS, strict=True):
            total += weight[:, None, None] * self.gradients(distinct, point[None])[index]
        return total

    def areas(self, cells: IndexArray, xi: Array) -> Array:
        """A shell's normal times its area per unit of reference area, (n, 3)."""
        return np.cross(*self.tangents(cells, xi).transpose(1, 0, 2))

    def centres(self) -> tuple[IndexArray, Array]:
        """Every cell, and the reference point of its centre."""
        count = len(self.nodes)
        return np.arange(count), np.tile(self.shape.nodes.mean(axis=0), (count, 1))

    def closest(self, targets: Array, tolerance: float) -> tuple[IndexArray, Array, Array]:
        """For each target the nearest cell, the reference point in it, and the distance."""
        low, high, trees = self._boxes
        gaps, first = zip(*(tree.query(targets) for tree, _, _ in trees), strict=True)
        options = np.array([members[i] for i, (_, members, _) in zip(first, trees, strict=True)])
        cells = options[np.argmin(gaps, axis=0), np.arange(len(targets))]
        xi, distances = self._project(cells, targets)
        # Any nearer cell has its box within the distance found so far.
        for tree, members, radius in trees:
            if not (unsure := np.flatnonzero(distances > tolerance)).size:
                break
            lists = tree.query_ball_point(targets[unsure], distances[unsure] + radius)
            asker = np.repeat(unsure, list(map(len, lists)))
            other = members[np.fromiter(chain.from_iterable(lists), np.int64, len(asker))]
            outside = targets[asker] - targets[asker].clip(low[other], high[other])
            keep = np.linalg.norm(outside, axis=1) < distances[asker] - tolerance
            asker, other = asker[keep], other[keep]
            trial, gap = self._project(other, targets[asker])
            order = np.lexsort((gap, asker))
            best = order[np.unique(asker[order], return_index=True)[1]]
            best = best[gap[best] < distances[asker[best]]]
            i = asker[best]
            cells[i], xi[i], distances[i] = other[best], trial[best], gap[best]
        return cells, xi, distances

    def contains(self, targets: Array, owners: IndexArray, cell_owners: IndexArray) -> Mask:
        """Whether each target lies in a cell of another owner than its own."""
        low, high, trees = self._boxes
        found = np.zeros(len(targets), dtype=bool)
        for tree, members, radius in trees:
            lists = tree.query_ball_point(targets, radius)
            asker = np.arange(len(targets)).repeat(list(map(len, lists)))
            cells = members[np.fromiter(chain.from_iterable(lists), np.int64, len(asker))]
            boxed = ((low[cells] <= targets[asker]) & (targets[asker] <= high[cells])).all(axis=1)
            keep = boxed & (owners[asker] != cell_owners[cells])
            gaps = self._project(cells[keep], targets[asker[keep]])[1]
            found[asker[keep][gaps < 1e-7 * radius]] = True
        return found

    @cached_property
    def _boxes(self) -> tuple[Array, Array, list[tuple[Any, IndexArray, float]]]:
        """The cells' boxes, and a tree for each class of size, so a graded mesh stays quick."""
        from scipy.spatial import KDTree

        corners = self.points[self.nodes]
        low, high = corners.min(axis=1), corners.max(axis=1)
        if self.kind[-1].isdigit():  # a curved cell can bulge past its nodes
            low, high = low - 0.125 * (high - low), high + 0.125 * (high - low)
        radii = np.linalg.norm(high - low, axis=1) / 2
        sizes = np.floor(np.log2(np.maximum(radii / (radii.max() or 1.0), 1e-6)) / 2 - 1e-9)
        classes = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        return low, high, [(KDTree((low[c] + high[c]) / 2), c, radii[c].max()) for c in classes]

    def _project(self, cells: IndexArray, targets: Array) -> tuple[Array, Array]:
        """Gauss-Newton steps on the distance, each solved exactly within the reference cell."""
        shape, offsets = self.shape, self.points[self.nodes[cells]] - targets[:, None]
        xi = np.tile(shape.nodes.mean(axis=0), (len(cells), 1))
        active = np.arange(len(cells))
        for _ in range(20):
            if not active.size:
                break
            now, near = xi[active], offsets[active]
            J = shape.slopes(now) @ near
            goal = _times(now, J) - _times(shape.values(now), near)
            xi[active] = self._step(J, goal)
            active = active[np.abs(xi[active] - now).max(axis=1) > 1e-10]
        return xi, np.linalg.norm(_times(shape.values(xi), offsets), axis=1)

    def _step(self, J: Array, goal: Array) -> Array:
        """The least ``|xi J - goal|`` in the cell: inside it, or on a face, edge or corner."""
        shape = self.shape

        def outside(xi: Array) -> Any:
            return (xi @ shape.limits.T > shape.bounds + 1e-11).any(axis=-1)

        xi = _least_squares(J, goal)
        if (out := outside(xi)).any():
            J, goal = J[out], goal[out]
            trials = np.array(
                [p + _least_squares(span @ J, goal - p @ J) @ span for p, span in shape.boundaries]
            )
            # The residual is taken from the free optimum, or the part off the cell would drown it.
            errors = np.square(_times(trials - xi[out], J)).sum(axis=-1)
            best = np.where(outside(trials), np.inf, errors).argmin(axis=0)
            xi[out] = trials[best, np.arange(len(best))]
        return xi


@dataclass(frozen=True, eq=False)
class Hits:
    """The ``targets`` whose nearest points lie at ``xi`` in these ``cells`` of a block."""

    block: CellBlock
    targets: IndexArray
    cells: IndexArray
    xi: Array

    def spread(self, weights: Array, count: int) -> csr_array:
        """(hits, k) weights of the cells' nodes as a (``count`` targets, all nodes) matrix."""
        nodes = self.block.nodes[self.cells]
        index = np.repeat(self.targets, nodes.shape[1]), nodes.ravel()
        return csr_array((weights.ravel(), index), shape=(count, len(self.block.points)))


def cell_blocks(points: Array, cells: Mapping[str, IndexArray]) -> list[CellBlock]:
    """The cells that have shape functions: solids first, then shells, then lines."""
    usable = filter(
        None, (usable_cells(kind, nodes) for kind, nodes in cells.items() if len(nodes))
    )
    blocks = [CellBlock(kind, nodes, points) for kind, nodes in usable]
    return sorted(blocks, key=lambda block: -block.shape.dimension)


def node_dimensions(blocks: list[CellBlock], count: int) -> IndexArray:
    """The highest dimension of the cells at each of ``count`` nodes, and 0 for a node in none."""
    dimensions = np.zeros(count, dtype=np.int64)
    for block in reversed(blocks):
        dimensions[block.nodes] = block.shape.dimension
    return dimensions


def search(blocks: list[CellBlock], targets: Array, tolerance: float) -> list[Hits]:
    """Where the targets are nearest. A later block must be nearer by ``tolerance`` to count."""
    hits = []
    for start in range(0, len(targets), _CHUNK):
        chunk = np.arange(start, min(start + _CHUNK, len(targets)))
        best, winner, found = np.full(len(chunk), np.inf), np.zeros(len(chunk), int), []
        for i, block in enumerate(blocks):
            unsure = np.flatnonzero(best > tolerance)
            cells, xi, distances = block.closest(targets[chunk[unsure]], tolerance)
            better = distances < best[unsure] - tolerance
            best[unsure[better]], winner[unsure[better]] = distances[better], i
            found.append((unsure, cells, xi))
        for i, (unsure, cells, xi) in enumerate(found):
            if (won := winner[unsure] == i).any():
                hits.append(Hits(blocks[i], chunk[unsure[won]], cells[won], xi[won]))
    return hits


def _times(rows: Array, matrices: Array) -> Array:
    return np.einsum("...i,...ij->...j", rows, matrices)


def _least_squares(J: Array, goal: Array) -> Array:
    """The least ``|t J - goal|``. The slight ridge serves cells with a collapsed edge."""
    G = J @ J.transpose(0, 2, 1)
    ridge = 1e-15 * np.trace(G, axis1=1, axis2=2) + np.finfo(float).tiny
    G += ridge[:, None, None] * np.eye(G.shape[1])
    return np.linalg.solve(G, J @ goal[:, :, None])[:, :, 0].astype(float)
