"""The part of a body that a force can reach: all of it, but of a solid only its faces."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array, IndexArray, Mask
from structkf.channels import Force, Pressure
from structkf.fem.continuum import Continuum
from structkf.fem.imported.dofs import group_nodes
from structkf.fem.imported.interpolation import NodalSpace
from structkf.fem.imported.nearest_point import CellBlock, search
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.simplices import Simplices
from structkf.fem.structure import Body

_POINTS = {1: 400, 2: 4000}  # of a quadrature: some eight to the half wave of the hundredth mode


@dataclass(frozen=True, eq=False)
class Quadrature:
    """``points`` that are about ``spacing`` apart, each with the length or area that it stands for
    and its ``outward`` normal. ``nodal`` (points, nodes) shares a point's load among the nodes."""

    points: Array
    sizes: Array
    outward: Array
    nodal: csr_array
    spacing: float
    dimension: int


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
            faces = [
                CellBlock(block.kind, nodes, block.points)
                for block in space.surface.blocks
                if len(nodes := block.nodes[space.reachable[block.nodes].any(axis=1)])
            ]
            return _Faces(body, space, faces + rods, solid)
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

    @cached_property
    def simplices(self) -> Simplices | None:
        """None where there are only nodes."""
        return Simplices.of(self.body.coordinates, self._cells) if self.body.continuous else None

    def nodal_forces(self, load: Force | Pressure) -> Array:
        """How one unit of a load is shared among the nodes."""
        body, simplices = self.body, self.simplices
        if isinstance(load, Pressure) and isinstance(body, Continuum):
            return body.nodal_forces(load)
        if isinstance(load, Pressure):
            assert simplices is not None  # or the body would have refused the load
            whole = load.region is None
            return (
                simplices if whole else simplices.covered(group_nodes(body.mesh, str(load.region)))
            ).nodal_sizes
        (point,) = body.place(load)[0]
        if simplices is not None:
            return simplices.shares(point)
        nearest = np.linalg.norm(body.coordinates - point, axis=1).argmin()
        return 1.0 * (np.arange(len(body.coordinates)) == nearest)

    @cached_property
    def quadrature(self) -> Quadrature | None:
        """Coarse cells are cut, and fine ones joined."""
        if (simplices := self.simplices) is None or not simplices.sizes.any():
            return None
        dimension = simplices.dimension
        spacing = float(simplices.sizes.sum() / _POINTS[dimension]) ** (1 / dimension)
        nodal, sizes = simplices.refined(spacing)
        points, outward = nodal @ simplices.coordinates, nodal @ self._outward_at_nodes
        if len(points) > 2 * _POINTS[dimension]:
            boxes = np.hstack([np.floor(points / spacing), np.rint(outward)])
            _, first, box = np.unique(boxes, axis=0, return_index=True, return_inverse=True)
            joined = csr_array((sizes, (box.ravel(), np.arange(len(sizes)))))
            sizes = joined.sum(axis=1)
            nodal = csr_array(joined.multiply(1 / np.maximum(sizes, 1e-300)[:, None])) @ nodal
            points, outward = self.nearest(nodal @ simplices.coordinates), outward[first]
        return Quadrature(points, sizes, outward, nodal, spacing, dimension)

    @property
    def _cells(self) -> Iterable[tuple[str, IndexArray]]:
        return self.body.mesh.cells.items()

    @property
    def _outward_at_nodes(self) -> Array:
        return np.zeros((len(self.body.coordinates), 3))


@dataclass(frozen=True, eq=False)
class _Faces(Skin):
    """The ``blocks`` of an imported model's free faces, shells and rods, less the faces that lie
    within another part. ``solid`` marks nodes."""

    space: NodalSpace
    blocks: list[CellBlock]
    solid: Mask

    @property
    def nodes(self) -> IndexArray:
        return np.flatnonzero(self.space.reachable)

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

    @property
    def _cells(self) -> Iterable[tuple[str, IndexArray]]:
        return [(block.kind, block.nodes) for block in self.blocks]

    @property
    def _outward_at_nodes(self) -> Array:
        return self.space.surface.at_nodes[0] * self.solid[:, None]

    def outward(self, points: Array) -> Array:
        if not self.solid.any():
            return super().outward(points)
        return self.space.normals(points) * self.solid[self.space.nearest_nodes(points)[0], None]
