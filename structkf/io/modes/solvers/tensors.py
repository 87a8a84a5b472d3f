"""Stress and strain shapes at every node that can have them, from those that a solver lists.

A tensor is (xx, yy, zz, xy, yz, zx) along the global axes, with no factor of 2 on shear strain.
"""

from collections.abc import Mapping

import numpy as np

from structkf._values import Array, IndexArray
from structkf.fem.imported.cells import cell_shape, corner_cells
from structkf.fem.imported.labels import find_labels, node_labels
from structkf.fem.imported.nearest_point import cell_blocks, node_dimensions
from structkf.fem.mesh import Mesh
from structkf.io.decks.properties import Properties
from structkf.io.meshes.builder import Geometry


def solid_tensors(
    listed: Mapping[str, tuple[IndexArray, Array]], geometry: Geometry, _: Properties
) -> dict[str, Array]:
    """(nodes, 6, modes) arrays from node numbers and their (modes, nodes, 6) values.

    Only those of solids count: on a shell or beam such a list does not say which fibre it is for.
    """
    mesh, found = geometry.mesh, {}
    solid = node_dimensions(cell_blocks(mesh.points, mesh.cells), len(mesh.points)) == 3
    for quantity, (labels, values) in listed.items():
        index = find_labels(labels, node_labels(mesh))
        tensors = values.transpose(1, 2, 0)[index]
        tensors[(index < 0) | ~solid] = np.nan
        found[quantity] = tensors
    return completed(found, mesh)


def completed(tensors: Mapping[str, Array], mesh: Mesh) -> dict[str, Array]:
    """Those that have any values, filled in place where NaN marks none.

    A node on an edge takes the value between the corners, and one in no cell that of its nearest.
    """
    from scipy.spatial import KDTree

    blocks = cell_blocks(mesh.points, mesh.cells)
    loose = node_dimensions(blocks, len(mesh.points)) == 0
    kept = {}
    for quantity, values in tensors.items():
        lacking = np.asarray(np.isnan(values).any(axis=(1, 2)))
        if lacking.all():
            continue
        for block in blocks:
            kind, corners = corner_cells(block.kind, block.nodes)
            weights = cell_shape(kind).values(block.shape.nodes).astype(np.float32)
            for k in range(corners.shape[1], block.nodes.shape[1]):
                nodes = block.nodes[:, k]
                cells = np.flatnonzero(lacking[nodes] & ~lacking[corners].any(axis=1))
                ends = np.flatnonzero(np.abs(weights[k]) > 1e-6)
                values[nodes[cells]] = sum(weights[k, j] * values[corners[cells, j]] for j in ends)
                lacking[nodes[cells]] = False
        if loose.any():
            nearest = KDTree(mesh.points[~lacking]).query(mesh.points[loose])[1]
            values[loose] = values[np.flatnonzero(~lacking)[nearest]]
        kept[quantity] = values
    return kept
