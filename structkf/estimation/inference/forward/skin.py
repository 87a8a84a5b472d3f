"""The part of a body that a force can reach: all of it, but of a solid only its faces."""

from dataclasses import dataclass

import numpy as np

from structkf._values import Array, IndexArray, Mask
from structkf.fem.imported.interpolation import NodalSpace
from structkf.fem.imported.nearest_point import CellBlock, search
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.structure import Body


@dataclass(frozen=True, eq=False)
class Skin:
    """A body that can be reached everywhere, and from either side."""

    body: Body

    @staticmethod
    def of(body: Body) -> "Skin":
        """The skin that suits ``body``."""
        if isinstance(body, NodalBody) and (space := NodalSpace(body.mesh)).surface.blocks:
            solid = np.zeros(len(body.coordinates), dtype=bool)
            for block in space.blocks:
                solid[block.nodes] |= block.shape.dimension == 3
            rods = [block for block in space.blocks if block.shape.dimension == 1]
            return _Faces(body, space, space.surface.blocks + rods, solid)
        return Skin(body)

    @property
    def nodes(self) -> IndexArray:
        """The nodes on the skin."""
        return np.arange(len(self.body.coordinates))

    def points(self, count: int) -> Array:
        """The nodes, and where there are fewer than ``count`` points inside the cells as well."""
        nodes = self.body.coordinates
        points = [nodes]
        if len(nodes) < count:
            for cells in self.body.mesh.cells.values():
                centres = nodes[cells].mean(axis=1, keepdims=True)
                points += [centres[:, 0], *((nodes[cells] + centres) / 2).swapaxes(0, 1)]
        return np.vstack(points)

    def nearest(self, points: Array) -> Array:
        """The nearest points on the skin."""
        return self.body.nearest(points)

    def outward(self, points: Array) -> Array:
        """The (n, 3) normals that point out of a solid, and zeros where there is no inside."""
        return np.zeros((len(points), 3))


@dataclass(frozen=True, eq=False)
class _Faces(Skin):
    """The ``blocks`` of an imported model's free faces, shells and rods. ``solid`` marks nodes."""

    space: NodalSpace
    blocks: list[CellBlock]
    solid: Mask

    @property
    def nodes(self) -> IndexArray:
        return np.flatnonzero(self.space.surface.nodes)

    def points(self, count: int) -> Array:
        """Points inside the faces only, since an edge has no one normal."""
        few, points = sum(len(block.nodes) for block in self.blocks) < 2 * count, []
        for block in self.blocks:
            centre = block.shape.nodes.mean(axis=0, keepdims=True)
            xi = np.vstack([centre, (block.shape.nodes + centre) / 2]) if few else centre
            points.append((block.shape.values(xi) @ block.points[block.nodes]).reshape(-1, 3))
        return np.vstack(points)

    def nearest(self, points: Array) -> Array:
        nearest = np.empty_like(points)
        for hits in search(self.blocks, points, self.space.tolerance):
            corners = hits.block.points[hits.block.nodes[hits.cells]]
            nearest[hits.targets] = (hits.block.shape.values(hits.xi)[:, None] @ corners)[:, 0]
        return nearest

    def outward(self, points: Array) -> Array:
        if not self.solid.any():
            return super().outward(points)
        return self.space.normals(points) * self.solid[self.space.nearest_nodes(points)[0], None]
