"""Values between the nodes of a mesh in space, as weights of the values at its nodes."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from structkf._values import Array, IndexArray, Mask
from structkf.errors import InputError
from structkf.fem.imported.nearest_point import Hits, cell_blocks, node_dimensions, search
from structkf.fem.imported.surface import Surface, unit
from structkf.fem.mesh import Mesh

# A point is on a solid's surface down to this share of its cell's least size. The mid-surface of
# one layer of cells is not, and the true surface behind a facet is.
_SKIN = 0.2
_STEP_OUT = 1e-4  # of the extent: past the rounding of coordinates, yet within any wall


class NodalSpace:
    """A mesh's shape functions. Where no cell is nearer, a point takes its nearest node's value."""

    def __init__(self, mesh: Mesh) -> None:
        self.points, self.extent, self.tolerance = mesh.points, mesh.extent, 1e-9 * mesh.extent
        self.blocks = cell_blocks(mesh.points, mesh.cells)

    @cached_property
    def surface(self) -> Surface:
        """The shells, and the free faces of the solids."""
        return Surface(self.blocks, self.points, self.tolerance)

    @cached_property
    def reachable(self) -> Mask:
        """The nodes of the surface, less those that face into another solid.

        Tied parts have such faces, and so do the overlapping solids that CalculiX makes of a frame.
        """
        from scipy.sparse.csgraph import connected_components

        solids = [block for block in self.blocks if block.shape.dimension == 3]
        reachable = self.surface.nodes.copy()
        if not solids:
            return reachable
        firsts = np.concatenate([b.nodes[:, 0].repeat(b.nodes.shape[1]) for b in solids])
        nodes = np.concatenate([block.nodes.ravel() for block in solids])
        links = csr_array((np.ones(len(nodes)), (firsts, nodes)), (len(self.points),) * 2)
        parts, step = connected_components(links, directed=False)[1], _STEP_OUT * self.extent
        if len(distinct := np.unique(parts[firsts])) == 1:
            return reachable
        asked = np.flatnonzero(reachable & np.isin(parts, distinct))
        probes = self.points[asked] + step * self.surface.at_nodes[0][asked]
        for block in solids:
            reachable[asked[block.contains(probes, parts[asked], parts[block.nodes[:, 0]])]] = False
        return reachable

    def nearest_nodes(self, targets: Array) -> tuple[IndexArray, Array]:
        """The nearest nodes and their distances. Asked for all nodes, each is its own, even where
        two share a point."""
        if targets.shape == self.points.shape and np.array_equal(targets, self.points):
            return np.arange(len(targets)), np.zeros(len(targets))
        if not np.isfinite(targets).all():
            raise InputError("A point's coordinates must be finite numbers.")
        distances, nodes = self._tree.query(targets)
        return nodes, distances

    def values(self, targets: Array) -> csr_array:
        """The (n, nodes) weights that give a value at the nearest points of the mesh."""
        nodes, distances = self.nearest_nodes(targets)
        between = np.flatnonzero(distances > self.tolerance)
        at_node = np.ones(len(targets), dtype=bool)
        weights = csr_array((len(targets), len(self.points)))
        for hits in search(self.blocks, targets[between], self.tolerance):
            index, N = between[hits.targets], hits.block.shape.values(hits.xi)
            found = np.einsum("nk,nkj->nj", N, self.points[hits.block.nodes[hits.cells]])
            nearer = np.linalg.norm(found - targets[index], axis=1) < distances[index]
            at_node[index] = ~nearer
            weights += Hits(hits.block, index, hits.cells, hits.xi).spread(
                N * nearer[:, None], len(targets)
            )
        return weights + diags_array(at_node.astype(float)) @ self._identity[nodes]

    def normals(self, targets: Array) -> Array:
        """The surface's normals at its nearest points."""
        nodes, distances = self.nearest_nodes(targets)
        normals, between = self.surface.at_nodes[0][nodes], distances > self.tolerance
        normals[between] = self.surface.normals(targets[between])
        return normals

    def dimensions(self, targets: Array) -> IndexArray:
        """That of the cell at each point: 1 on a beam, 2 on a shell and 3 in a solid."""
        if len(kinds := {block.shape.dimension for block in self.blocks}) < 2:
            return np.full(len(targets), max(kinds, default=0))
        nodes, distances = self.nearest_nodes(targets)
        dimensions = node_dimensions(self.blocks, len(self.points))[nodes]
        between = np.flatnonzero((distances > self.tolerance) | (dimensions == 0))
        for hits in search(self.blocks, targets[between], self.tolerance):
            dimensions[between[hits.targets]] = hits.block.shape.dimension
        return dimensions

    def exposed(self, targets: Array) -> Mask:
        """Whether points of the mesh are anywhere but inside a solid."""
        nodes, distances = self.nearest_nodes(targets)
        exposed = self.surface.nodes[nodes] | (distances > self.tolerance)
        between = np.flatnonzero(distances > self.tolerance)
        for hits in search(self.blocks, targets[between], self.tolerance):
            if hits.block.shape.dimension == 3:
                index = between[hits.targets]
                sizes = np.linalg.svd(hits.block.tangents(hits.cells, hits.xi), compute_uv=False)
                exposed[index] = self.surface.distances(targets[index]) <= _SKIN * sizes[:, -1]
        return exposed

    def slopes(self, targets: Array, along: Array) -> tuple[csr_array, Array]:
        """The (n, nodes) weights of the derivative along (n, 3) unit vectors.

        In a shell or line the vectors are first turned into it, and returned so. At a node the
        cells that meet there are averaged.
        """
        nodes, distances = self.nearest_nodes(targets)
        located = self._around(np.flatnonzero(distances <= self.tolerance), nodes)
        off_node = np.ones(len(targets), dtype=bool)
        for hits in located:
            off_node[hits.targets] = False
        between = np.flatnonzero(off_node)
        for hits in search(self.blocks, targets[between], self.tolerance):
            located.append(Hits(hits.block, between[hits.targets], hits.cells, hits.xi))

        weights = csr_array((len(targets), len(self.points)))
        turned, counts = np.zeros_like(along), np.zeros(len(along))
        for hits in located:
            gradients = hits.block.strain_gradients(hits.cells, hits.xi)
            inside = gradients @ self.points[hits.block.nodes[hits.cells]]  # a projector
            within = np.einsum("ni,nij->nj", along[hits.targets], inside)
            within = unit(within * (np.linalg.norm(within, axis=1, keepdims=True) > 1e-3))
            weights += hits.spread(np.einsum("nj,njk->nk", within, gradients), len(targets))
            np.add.at(turned, hits.targets, within)
            np.add.at(counts, hits.targets, 1)
        return diags_array(1 / np.maximum(counts, 1)) @ weights, unit(turned)

    def _around(self, targets: IndexArray, nodes: IndexArray) -> list[Hits]:
        """The cells of the highest dimension at the nodes of these targets."""
        asked, found = self._identity[nodes[targets]], []
        dimension = np.zeros(len(targets), dtype=int)
        for block in self.blocks:
            size, k = block.nodes.size, block.nodes.shape[1]
            owners = csr_array(
                (np.ones(size), (block.nodes.ravel(), np.arange(size))), (len(self.points), size)
            )
            i, slots = (asked @ owners).nonzero()
            keep = dimension[i] <= block.shape.dimension
            i, slots = i[keep], slots[keep]
            dimension[i] = block.shape.dimension
            found.append(Hits(block, targets[i], slots // k, block.shape.nodes[slots % k]))
        return found

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    @cached_property
    def _identity(self) -> csr_array:
        return eye_array(len(self.points), format="csr")
