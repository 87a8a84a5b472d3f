"""Making a grid, and making any flat mesh finer."""

import numpy as np

from structkf._values import Array, IndexArray
from structkf.fem.mesh import Mesh
from structkf.fem.planar import PlanarMesh


def grid(size: Array, divisions: IndexArray) -> Mesh:
    """Equal rectangles that fill ``0 <= (x, y) <= size``."""
    x, y = (np.linspace(0, side, n + 1) for side, n in zip(size, divisions, strict=True))
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    n = np.arange(len(points)).reshape(len(x), len(y))
    corners = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], axis=-1)
    return Mesh(points, {"quad": corners.reshape(-1, 4)})


def is_bare_grid(planar: PlanarMesh) -> bool:
    """Whether a mesh is a ``grid`` without groups, so that another grid can take its place."""
    mesh = planar.mesh
    if mesh.node_groups or mesh.cell_groups or mesh.labels is not None:
        return False
    divisions = np.array([len(np.unique(x)) - 1 for x in mesh.points.T[:2]])
    if divisions.prod() != mesh.cell_count or "triangle" in mesh.cells:
        return False
    return np.array_equal(grid(mesh.points.max(axis=0)[:2], divisions).points, mesh.points)


def subdivided(planar: PlanarMesh) -> Mesh:
    """Each cell cut into four. Groups carry over, and the outline stays as it is."""
    mesh, count = planar.mesh, len(planar.points)
    points = [mesh.points, mesh.points[planar.sides].mean(axis=1)]
    first_centre = count + len(planar.sides)
    cells = {}
    for kind, nodes in mesh.cells.items():
        after = count + planar.cell_sides[kind]
        before = np.roll(after, 1, axis=1)
        if kind == "quad":
            points.append(mesh.points[nodes].mean(axis=1))
            centre = np.broadcast_to(first_centre + np.arange(len(nodes))[:, None], nodes.shape)
            cells[kind] = np.stack([nodes, after, centre, before], axis=-1).reshape(-1, 4)
        else:
            tips = np.stack([nodes, after, before], axis=-1)
            cells[kind] = np.concatenate([tips, after[:, None]], axis=1).reshape(-1, 3)

    def members(name: str) -> IndexArray:
        nodes, sides = planar.group(name)
        quads = planar.cell_sides.get("quad", np.empty((0, 4), dtype=np.int64))
        covered = np.flatnonzero(np.isin(quads, sides).all(axis=1))
        return np.concatenate([nodes, count + sides, first_centre + covered])

    return Mesh(
        np.vstack(points),
        cells,
        node_groups={name: members(name) for name in mesh.node_groups},
        cell_groups={
            name: {kind: (4 * old[:, None] + np.arange(4)).ravel() for kind, old in group.items()}
            for name, group in mesh.cell_groups.items()
        },
    )
