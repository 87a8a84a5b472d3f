"""The triangles that stand for a structure, each corner tied to the nodes that move it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyvista as pv
from scipy.sparse import csr_array, vstack

from structkf._values import Array, IndexArray, Mask


@dataclass(frozen=True, eq=False)
class Skin:
    """``weights`` (vertices, nodes) turns values at nodes into values at ``points``.

    Supports have no weights, so they neither move nor take colour. ``edges`` are its
    outline, and ``grid`` the sides of the mesh's cells.
    """

    points: Array
    triangles: IndexArray
    weights: csr_array
    edges: IndexArray
    grid: IndexArray

    @classmethod
    def of(cls, points: Array, triangles: IndexArray, weights: csr_array) -> "Skin":
        """A skin without lines or unused points."""
        used, triangles = np.unique(triangles, return_inverse=True)
        none = np.empty((0, 2), dtype=np.int64)
        return cls(points[used], triangles.reshape(-1, 3), csr_array(weights)[used], none, none)

    @classmethod
    def joined(cls, parts: Sequence["Skin"]) -> "Skin":
        """Several parts as one."""
        starts = np.cumsum([0, *(len(part.points) for part in parts[:-1])])

        def cells(name: str) -> IndexArray:
            return np.vstack([getattr(p, name) + n for p, n in zip(parts, starts, strict=True)])

        return cls(
            np.vstack([part.points for part in parts]),
            cells("triangles"),
            csr_array(vstack([part.weights for part in parts])),
            cells("edges"),
            cells("grid"),
        )

    @classmethod
    def swept(cls, rings: Array, weights: csr_array) -> "Skin":
        """Closed tubes through convex ``rings`` (tubes, stations, corners, 3).

        ``weights`` has a row for each station of each tube.
        """
        index = np.arange(rings[..., 0].size).reshape(rings.shape[:3])
        turned = np.roll(index, -1, axis=2)
        a, b, c, d = index[:, :-1], turned[:, :-1], turned[:, 1:], index[:, 1:]
        first, last = index[:, 0, ::-1], index[:, -1]
        caps = [np.broadcast_arrays(end[:, :1], end[:, 1:-1], end[:, 2:]) for end in (first, last)]
        faces = [np.stack(face, axis=-1).reshape(-1, 3) for face in ((a, b, c), (a, c, d), *caps)]
        station = index.ravel() // rings.shape[2]
        return cls.of(rings.reshape(-1, 3), np.vstack(faces), csr_array(weights)[station])

    @cached_property
    def fixed(self) -> Mask:
        """The vertices of the supports."""
        return np.diff(self.weights.indptr) == 0

    def values(self, nodal: Array) -> Array:
        """Values at the vertices, NaN on the supports."""
        return np.where(self.fixed, np.nan, self.weights @ nodal)

    def surface(self) -> pv.PolyData:
        """The triangles for VTK, with each vertex's number as ``"vertex"``."""
        surface = pv.PolyData.from_regular_faces(self.points.copy(), self.triangles)
        surface.point_data.set_array(np.arange(len(self.points)), "vertex")
        return surface

    def outlined(self) -> "Skin":
        """With lines along its borders and creases."""
        lines = self.surface().extract_feature_edges(50, manifold_edges=False)
        if not lines.n_cells:
            return self
        return replace(self, edges=np.asarray(lines["vertex"])[lines.lines.reshape(-1, 3)[:, 1:]])

    def subdivided(self, fewest: int) -> "Skin":
        """Cut into at least ``fewest`` triangles, so that a small spot of colour is round.

        The vertices that it had keep their numbers.
        """
        if len(self.triangles) >= fewest:
            return self
        sides = np.stack([self.triangles, np.roll(self.triangles, -1, axis=1)], axis=-1)
        ends, middle = np.unique(np.sort(sides.reshape(-1, 2)), axis=0, return_inverse=True)
        six = np.hstack([self.triangles, len(self.points) + middle.reshape(-1, 3)])
        weights = (self.weights[ends[:, 0]] + self.weights[ends[:, 1]]) / 2
        return Skin.of(
            np.vstack([self.points, self.points[ends].mean(axis=1)]),
            six[:, SPLITS["triangle6"]],
            vstack([self.weights, weights]),
        ).subdivided(fewest)

    def sampled(self, most: int) -> "Skin":
        """The triangles of every so many nodes, about ``most`` in all."""
        node = self.weights.argmax(axis=1).ravel()[self.triangles[:, 0]]
        kept = node % (len(self.triangles) // most + 1) == 0
        return Skin.of(self.points, self.triangles[kept], self.weights)

    def simplified(self, most: int) -> "Skin":
        """About ``most`` triangles, by merging the vertices in each box of a grid."""
        if len(self.triangles) <= most:
            return self
        a, b, c = self.points[self.triangles].transpose(1, 0, 2)
        box = np.sqrt(np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / most)
        keys = np.rint((self.points - self.points.min(axis=0)) / box).astype(np.int64)
        # A vertex on an outline is the first choice, which keeps borders straight.
        order = np.concatenate([self.edges.ravel(), np.arange(len(keys))])
        flat = np.ravel_multi_index(tuple(keys[order].T), keys.max(axis=0) + 1)
        _, first, group = np.unique(flat, return_index=True, return_inverse=True)
        kept, merged = order[first], group[self.edges.size :]
        triangles, edges = (_distinct(merged[cells]) for cells in (self.triangles, self.edges))
        return Skin(self.points[kept], triangles, self.weights[kept], edges, edges[:0])


# The triangles of each kind of face, whose nodes are in meshio's order.
SPLITS = {
    "triangle": [[0, 1, 2]],
    "triangle6": [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "quad8": [[0, 4, 7], [1, 5, 4], [2, 6, 5], [3, 7, 6], [4, 5, 6], [4, 6, 7]],
    "quad9": [[8, i, 4 + i] for i in range(4)] + [[8, 4 + i, (i + 1) % 4] for i in range(4)],
}


def _distinct(cells: IndexArray) -> IndexArray:
    return cells[(cells != np.roll(cells, 1, axis=1)).all(axis=1)]
