"""A surface as triangles, or a line as segments, over which fields are integrated."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from structkf._values import Array, IndexArray, Mask

_NEAR = 64  # simplices about a point, of which one holds it

# The nodes of each simplex of a cell, in meshio's order.
_SPLITS = {
    "line": "01",
    "line3": "02 21",
    "triangle": "012",
    "triangle6": "035 314 425 345",
    "quad": "012 023",
    "quad8": "047 415 526 637 456 467",
    "quad9": "047 415 526 637 458 568 678 748",
}


@dataclass(frozen=True, eq=False)
class Simplices:
    """``corners`` is (simplices, dimension + 1), into the (nodes, d) ``coordinates``."""

    coordinates: Array
    corners: IndexArray

    @classmethod
    def of(cls, coordinates: Array, cells: Iterable[tuple[str, IndexArray]]) -> Self | None:
        """From the kinds and nodes of cells: their surfaces, or else their lines, or else None."""
        parts = [
            nodes[:, [int(k) for k in simplex]]
            for kind, nodes in cells
            for simplex in _SPLITS.get(kind, "").split()
            if len(nodes)
        ]
        if not parts:
            return None
        most = max(part.shape[1] for part in parts)
        return cls(coordinates, np.vstack([part for part in parts if part.shape[1] == most]))

    @property
    def dimension(self) -> int:
        """1 for segments, and 2 for triangles."""
        return self.corners.shape[1] - 1

    @cached_property
    def sizes(self) -> Array:
        """Each one's length or area."""
        corners = self.coordinates[self.corners]
        edges = corners[:, 1:] - corners[:, :1]
        gram = np.linalg.det(edges @ edges.transpose(0, 2, 1))
        return np.sqrt(np.maximum(gram, 0)) / factorial(self.dimension)

    @cached_property
    def nodal_sizes(self) -> Array:
        """The length or area that each node stands for: the weights of the trapezoidal rule."""
        shares = np.repeat(self.sizes / (self.dimension + 1), self.dimension + 1)
        return np.bincount(self.corners.ravel(), shares, len(self.coordinates)).astype(float)

    def density(self, totals: Array) -> Array:
        """Amounts at the nodes, (..., nodes), for each unit of length or area."""
        sizes = self.nodal_sizes
        return totals / np.where(sizes > 0, sizes, np.inf)

    def shares(self, point: Array) -> Array:
        """The weights of the nodes that interpolate at the nearest point to ``point``."""
        corners = self.coordinates[self.corners]
        near = np.argsort(np.linalg.norm(corners.mean(axis=1) - point, axis=1))[:_NEAR]
        edges = corners[near, 1:] - corners[near, :1]
        along = ((point - corners[near, :1]) @ np.linalg.pinv(edges))[:, 0]
        weights = np.column_stack([1 - along.sum(axis=1), along]).clip(0)
        weights /= weights.sum(axis=1, keepdims=True)
        best = np.linalg.norm((weights[:, None] @ corners[near])[:, 0] - point, axis=1).argmin()
        return np.bincount(self.corners[near[best]], weights[best], len(self.coordinates)).astype(
            float
        )

    def covered(self, nodes: Mask) -> Self:
        """Those whose corners are all among these ``nodes``."""
        return replace(self, corners=self.corners[nodes[self.corners].all(axis=1)])

    def refined(self, spacing: float) -> tuple[csr_array, Array]:
        """The centres of pieces that are about ``spacing`` across, as (pieces, nodes) weights of
        the nodes, and the pieces' sizes."""
        cuts = np.ceil(self.sizes ** (1 / self.dimension) / spacing - 0.2).clip(1).astype(int)
        weights, sizes = [], []
        for count in np.unique(cuts):
            own, centres = np.flatnonzero(cuts == count), _centres(count, self.dimension)
            nodes = np.repeat(self.corners[own], len(centres), axis=0)
            rows = np.arange(0, nodes.size + 1, nodes.shape[1])
            entries = np.tile(centres, (len(own), 1)).ravel(), nodes.ravel(), rows
            weights.append(csr_array(entries, shape=(len(nodes), len(self.coordinates))))
            sizes.append(np.repeat(self.sizes[own] / len(centres), len(centres)))
        return vstack(weights, format="csr"), np.concatenate(sizes)


def _centres(cuts: int, dimension: int) -> Array:
    """The barycentric centres of the equal pieces of a simplex whose edges are cut so often."""
    lattice = np.indices((cuts,) * dimension).reshape(dimension, -1).T
    centres = np.vstack([lattice + k / (dimension + 1) for k in range(1, dimension + 1)]) / cuts
    centres = centres[centres.sum(axis=1) < 1]
    return np.column_stack([1 - centres.sum(axis=1), centres])
