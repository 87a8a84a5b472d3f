"""The deflections that a plate's mesh can take: their DOFs, matrices, values and integrals."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array, IndexArray
from structkf.fem.assembly import assemble, scatter, sum_of
from structkf.fem.elements import hct
from structkf.fem.plate.locator import Locator, nearest_on_lines
from structkf.fem.plate.planar import PlanarMesh

# Cells evaluated at once. Their work arrays stay small, and so time grows in step with the mesh.
CHUNK = 1024

# Barycentric points and weights that integrate a cubic over a triangle exactly.
_POINTS = np.vstack([np.full(3, 1 / 3), 0.2 + 0.4 * np.eye(3)])
_WEIGHTS = np.array([-27, 25, 25, 25]) / 48


@dataclass(frozen=True, eq=False)
class DeflectionSpace:
    """The DOFs are ``(w, w_x, w_y)`` node after node, then the slope across each side.

    Pieces of cells are numbered as the mesh's directed sides are.
    """

    planar: PlanarMesh

    @property
    def size(self) -> int:
        """The number of DOFs."""
        return 3 * len(self.planar.points) + len(self.planar.sides)

    @cached_property
    def pieces(self) -> Array:
        """The corners of all pieces, (pieces, 3, 2)."""
        fans = [hct.pieces(self.planar.points[nodes]) for nodes in self.planar.mesh.cells.values()]
        return np.vstack([pieces.reshape(-1, 3, 2) for pieces in fans])

    @cached_property
    def locator(self) -> Locator:
        """Finds the pieces that hold points."""
        return Locator(self.pieces)

    def matrices(self, rigidity: Array, area_density: Array) -> tuple[csr_array, csr_array]:
        """The stiffness and mass for each cell's (3, 3) rigidity and mass per area."""
        K, M = [], []
        for cells, pieces, b, dofs in self._chunks():
            G = hct.stiffness_root(pieces, b, rigidity[cells])
            K.append(assemble(G.swapaxes(1, 2) @ G, dofs, self.size))
            M.append(assemble(hct.mass(pieces, b, area_density[cells]), dofs, self.size))
        return sum_of(K), sum_of(M)

    def strains(self, rigidity: Array, X: Array) -> Iterator[Array]:
        """Blocks of rows of ``G X``, where ``G' G`` is the stiffness."""
        for cells, pieces, b, dofs in self._chunks():
            yield (hct.stiffness_root(pieces, b, rigidity[cells]) @ X[dofs]).reshape(-1, X.shape[1])

    def linear_fields(self) -> Array:
        """The DOFs of ``w = 1``, ``u`` and ``v``: coordinates from the middle, in extents."""
        planar, extent = self.planar, self.planar.mesh.extent
        corners = np.tile(np.eye(3) / [1, extent, extent], (len(planar.points), 1))
        corners[::3, 1:] = (planar.points - planar.points.mean(axis=0)) / extent
        return np.vstack([corners, np.pad(planar.normals / extent, ((0, 0), (1, 0)))])

    def nearest(self, points: Array) -> Array:
        """The nearest points on the mesh."""
        outside = np.ones(len(points), dtype=bool)
        outside[self.locator.find(points)[0]] = False
        nearest = np.array(points, dtype=float)
        if outside.any():
            rim = self.planar.points[self.planar.sides[self.planar.on_boundary]]
            nearest[outside] = nearest_on_lines(nearest[outside], rim)
        return nearest

    def rows(self, points: Array, order: int, weights: Callable[[IndexArray], Array]) -> csr_array:
        """Rows that sum the derivatives of ``hct.bernstein``, with the ``weights`` of the cells.

        Curvature jumps between pieces, so a point that several share reads their mean.
        """
        point, piece = self.locator.find(points)
        if order < 2:
            point, first = np.unique(point, return_index=True)
            piece = piece[first]
        local = self.locator.local(points[point], piece)
        N = hct.bernstein(local, self.locator.gradients[piece], order)
        shares = weights(self.planar.owners[piece]) / np.bincount(point)[point, None]
        return self._from_ordinates(np.einsum("nc,ncb->nb", shares, N), piece, point, len(points))

    def integral(self, triangles: Array, pieces: IndexArray) -> Array:
        """The row that integrates the deflection over triangles, each of which lies in a piece."""
        piece = np.repeat(pieces, len(_WEIGHTS))
        local = self.locator.local((_POINTS @ triangles).reshape(-1, 2), piece)
        N = hct.bernstein(local, self.locator.gradients[piece], 0).reshape(len(pieces), -1, 10)
        totals = np.abs(hct.areas(triangles))[:, None] * (_WEIGHTS @ N)
        return self._from_ordinates(totals, pieces, np.zeros_like(pieces), 1).toarray()[0]

    def within(self, box: Sequence[float]) -> tuple[Array, IndexArray]:
        """Triangles that tile the mesh inside ``(x0, y0, x1, y1)``, and the piece of each."""
        triangles, pieces = self.pieces, np.arange(len(self.pieces))
        for limit, axis, sign in zip(box, (0, 1, 0, 1), (1, 1, -1, -1), strict=True):
            triangles, kept = _clip(triangles, sign * (triangles[..., axis] - limit))
            pieces = pieces[kept]
        return triangles, pieces

    def _chunks(self) -> Iterator[tuple[IndexArray, Array, Array, IndexArray]]:
        """The numbers, pieces, ordinates and DOFs of the cells, a few of one kind at a time."""
        for kind, nodes in self.planar.mesh.cells.items():
            for cells in np.array_split(np.arange(len(nodes)), 1 + len(nodes) // CHUNK):
                corners, normals, dofs = self._cells(kind, cells)
                numbers = self.planar.first_cells[kind] + cells
                yield numbers, hct.pieces(corners), hct.ordinates(corners, normals), dofs

    def _cells(self, kind: str, cells: IndexArray) -> tuple[Array, Array, IndexArray]:
        """The corners, side normals and DOFs of some cells of one kind."""
        planar = self.planar
        nodes, sides = planar.mesh.cells[kind][cells], planar.cell_sides[kind][cells]
        corner_dofs = (3 * nodes[:, :, None] + np.arange(3)).reshape(len(nodes), -1)
        dofs = np.hstack([corner_dofs, 3 * len(planar.points) + sides])
        return planar.points[nodes], planar.normals[sides], dofs

    def _from_ordinates(
        self, weights: Array, pieces: IndexArray, rows: IndexArray, count: int
    ) -> csr_array:
        """Rows over the DOFs, from (n, 10) weights on the ordinates of pieces."""
        total = csr_array((count, self.size))
        for kind, chosen, cell, corner in self._by_kind(pieces):
            distinct, which = np.unique(cell, return_inverse=True)
            corners, normals, dofs = self._cells(kind, distinct)
            values = weights[chosen, None] @ hct.ordinates(corners, normals)[which, corner]
            total = total + scatter(values[:, 0], rows[chosen, None], dofs[which], total.shape)
        return total

    def _by_kind(
        self, pieces: IndexArray
    ) -> Iterator[tuple[str, IndexArray, IndexArray, IndexArray]]:
        """Batches of entries of ``pieces`` of one kind, with their cells and corners."""
        start = 0
        for kind, nodes in self.planar.mesh.cells.items():
            members = np.flatnonzero((pieces >= start) & (pieces < start + nodes.size))
            for first in range(0, len(members), 32 * CHUNK):
                chosen = members[first : first + 32 * CHUNK]
                yield kind, chosen, *np.divmod(pieces[chosen] - start, nodes.shape[1])
            start += nodes.size


def _clip(triangles: Array, heights: Array) -> tuple[Array, IndexArray]:
    """Triangles that tile the parts with positive height, and which triangle each came from."""
    order = np.argsort(-heights, axis=1)
    P = np.take_along_axis(triangles, order[..., None], axis=1)
    h = np.take_along_axis(heights, order, axis=1)
    one, two, three = (np.flatnonzero((h > 0).sum(axis=1) == n) for n in (1, 2, 3))

    def cut(k: IndexArray, i: int, j: int) -> Array:
        return P[k, i] + (P[k, j] - P[k, i]) * (h[k, i] / (h[k, i] - h[k, j]))[:, None]

    parts = [
        P[three],
        np.stack([P[one, 0], cut(one, 0, 1), cut(one, 0, 2)], axis=1),
        np.stack([P[two, 0], P[two, 1], cut(two, 1, 2)], axis=1),
        np.stack([P[two, 0], cut(two, 1, 2), cut(two, 0, 2)], axis=1),
    ]
    return np.vstack(parts), np.concatenate([three, one, two, two])
