"""The surface of a mesh, which is its shells and the free faces of its solids, and its normals."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from structkf._values import Array, IndexArray, Mask
from structkf.fem.imported.cells import corner_cells, family
from structkf.fem.imported.nearest_point import CellBlock, search

# Faces that differ by more than this meet at an edge, and by less they are facets of one surface.
_SMOOTH = np.cos(np.radians(35))


class Surface:
    """Normals point out of a solid, and along the positive axis nearest to that of a flat shell.
    On a curved shell they follow the order of the cells' nodes."""

    def __init__(self, blocks: list[CellBlock], points: Array, tolerance: float) -> None:
        self.points, self.tolerance = points, tolerance
        solids = [block for block in blocks if block.shape.dimension == 3]
        inside = np.zeros(len(points), dtype=bool)
        for block in solids:
            inside[block.nodes] = True
        # A shell on a solid's nodes only marks or covers a face that is counted already.
        shells = [
            CellBlock(block.kind, nodes, points)
            for block in blocks
            if block.shape.dimension == 2
            and len(nodes := block.nodes[~inside[block.nodes].all(axis=1)])
        ]
        self.blocks = _free_faces(solids, points) + shells
        self._areas = {block: block.areas(*block.centres()) for block in self.blocks}
        if shells and not solids:
            areas = np.vstack(list(self._areas.values()))
            largest = unit(areas[np.linalg.norm(areas, axis=1).argmax()])
            if (np.abs(areas @ largest) >= 0.9999 * np.linalg.norm(areas, axis=1)).all():
                up = largest * np.sign(largest[np.abs(largest).argmax()])
                self._areas = {b: a * np.sign(a @ up)[:, None] for b, a in self._areas.items()}
        self.nodes: Mask = ~inside
        for block in self.blocks:
            self.nodes[block.nodes] = True

    @cached_property
    def at_nodes(self) -> tuple[Array, Mask]:
        """Each node's normal, and whether it lies on an edge, where its largest face decides.

        A node off the surface has the normal of the nearest one on it.
        """
        from scipy.spatial import KDTree

        nodes = np.concatenate([block.nodes.ravel() for block in self.blocks])
        sizes = np.concatenate(
            [np.linalg.norm(a, axis=1).repeat(b.nodes.shape[1]) for b, a in self._areas.items()]
        )
        normals = np.vstack([self._at_own_nodes(block) for block in self.blocks])
        largest, total = np.zeros_like(self.points), np.zeros_like(self.points)
        order = np.lexsort((-sizes, nodes))
        used, first = np.unique(nodes[order], return_index=True)
        largest[used] = normals[order[first]]
        agreement = (normals * largest[nodes]).sum(axis=1)
        smooth = np.abs(agreement) >= _SMOOTH
        np.add.at(total, nodes, normals * (smooth * np.sign(agreement))[:, None])
        on_edge = np.bincount(nodes, ~smooth & normals.any(axis=1), len(total)) > 0
        if (lacking := ~total.any(axis=1)).any() and not lacking.all():
            nearest = KDTree(self.points[~lacking]).query(self.points[lacking])[1]
            total[lacking] = total[~lacking][nearest]
        return unit(total), on_edge

    def normals(self, targets: Array) -> Array:
        """The normals at the nearest points: blended from the nodes', except beside an edge."""
        normals = np.empty_like(targets)
        for hits in search(self.blocks, targets, self.tolerance):
            block = hits.block
            own = self._oriented(block, hits.cells, hits.xi)
            around = self.at_nodes[0][block.nodes[hits.cells]]
            blend = np.einsum("nk,nkj->nj", block.shape.values(hits.xi), around)
            smooth = (np.einsum("nkj,nj->nk", around, own) >= _SMOOTH).all(axis=1)
            normals[hits.targets] = np.where(smooth[:, None], unit(blend), own)
        return normals

    def distances(self, targets: Array) -> Array:
        """How far points lie from the surface."""
        return np.min([block.closest(targets, self.tolerance)[2] for block in self.blocks], axis=0)

    def pressure_forces(self, loaded: Mask) -> Array:
        """The (nodes, 3) forces of a unit pressure along the normal, on the faces whose nodes
        are all ``loaded``."""
        abscissae, weights = np.polynomial.legendre.leggauss(4)
        forces = np.zeros_like(self.points)
        for block in self.blocks:
            cells = np.flatnonzero(loaded[block.nodes].all(axis=1))
            for i, j in np.ndindex(4, 4):
                u, v = (abscissae[[i, j]] + 1) / 2
                width = 1 - u if family(block.kind) == "triangle" else 1.0
                xi = np.tile([u, v * width], (len(cells), 1))
                size = np.linalg.norm(block.areas(cells, xi), axis=1, keepdims=True)
                force = (
                    weights[i] * weights[j] / 4 * width * size * self._oriented(block, cells, xi)
                )
                shares = block.shape.values(xi)[:, :, None] * force[:, None]
                np.add.at(forces, block.nodes[cells], shares)
        return forces

    def _oriented(self, block: CellBlock, cells: IndexArray, xi: Array) -> Array:
        centre, local = self._areas[block][cells], block.areas(cells, xi)
        agreement = (centre * local).sum(axis=1, keepdims=True)
        collapsed = np.abs(agreement) < 1e-6 * (centre**2).sum(axis=1, keepdims=True)
        return unit(np.where(collapsed, centre, local * np.sign(agreement)))

    def _at_own_nodes(self, block: CellBlock) -> Array:
        cells = np.arange(len(block.nodes))
        each = [self._oriented(block, cells, xi[None]) for xi in block.shape.nodes]
        return np.stack(each, axis=1).reshape(-1, 3)


def unit(vectors: Array) -> Array:
    """``vectors`` at length 1, or 0 where they have none."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > 0, length, 1.0)


def _free_faces(solids: list[CellBlock], points: Array) -> list[CellBlock]:
    """The faces that only one cell has, turning outwards even where a cell is inside out."""
    faces: list[tuple[str, IndexArray]] = []
    for block in solids:
        inverted = np.linalg.det(block.tangents(*block.centres()))[:, None] < 0
        for kind, local in block.shape.faces:
            nodes = block.nodes[:, local]
            mirror = [0, 2, 1, 5, 4, 3] if "triangle" in kind else [0, 3, 2, 1, 7, 6, 5, 4, 8]
            faces.append((kind, np.where(inverted, nodes[:, mirror[: len(local)]], nodes)))
    if not faces:
        return []
    keys = np.sort(np.vstack([corner_cells(*face)[1][:, [0, 1, 2, -1]] for face in faces]), axis=1)
    keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = -1  # a repeated corner, as in a triangle
    keys.sort(axis=1)
    order = np.lexsort(keys.T)
    differs = np.r_[True, np.diff(keys[order], axis=0).any(axis=1), True]
    free = np.empty(len(keys), dtype=bool)
    free[order] = differs[:-1] & differs[1:] & (keys[order, 1] >= 0)
    kept, start = defaultdict(list), 0
    for kind, nodes in faces:
        kept[kind].append(nodes[free[start : start + len(nodes)]])
        start += len(nodes)
    merged = {kind: np.vstack(parts) for kind, parts in kept.items()}
    return [CellBlock(kind, nodes, points) for kind, nodes in merged.items() if len(nodes)]
