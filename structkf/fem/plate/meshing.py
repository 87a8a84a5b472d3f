"""Making a grid, and making any flat mesh finer."""

import math
from collections.abc import Sequence

import numpy as np

from structkf._values import Array, IndexArray, whole_number
from structkf.errors import InputError
from structkf.fem.elements.hct import cross
from structkf.fem.mesh import Mesh
from structkf.fem.plate.edges import CORNER_ANGLE
from structkf.fem.plate.planar import PlanarMesh

MAX_CELLS = 250_000


def grid(size: Array, divisions: IndexArray) -> Mesh:
    """Equal rectangles that fill ``0 <= (x, y) <= size``."""
    x, y = (np.linspace(0, side, n + 1) for side, n in zip(size, divisions, strict=True))
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    n = np.arange(len(points)).reshape(len(x), len(y))
    corners = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], axis=-1)
    return Mesh(points, {"quad": corners.reshape(-1, 4)})


def grid_divisions(size: Array, elements: int | Sequence[int] | None) -> IndexArray:
    """The cells along x and y of a rectangle."""
    if elements is None:
        # A clamped end disturbs a strip over about its width, so cells must be smaller than that.
        step = max(min(size.max() / 24, size.min() / 4), size.max() / 200)
        return np.maximum(np.ceil(size / step - 1e-9), 4).astype(int)
    counts = np.array(
        [whole_number(n, "The number of elements") for n in np.array(elements, dtype=object).flat]
    )
    if len(counts) == 1:
        counts = np.ceil(counts * size / size.max() - 1e-9).astype(int)
    if len(counts) != 2 or math.prod(counts.tolist()) > MAX_CELLS:
        raise InputError(
            f"elements must be one number or two, for at most {MAX_CELLS} cells, not {elements}."
        )
    return counts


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
    """Each cell cut into four. Groups carry over, and new nodes follow a curved boundary."""
    mesh, count = planar.mesh, len(planar.points)
    middles = mesh.points[planar.sides].mean(axis=1) + _bulges(planar) @ planar.plane.axes
    points = [mesh.points, middles]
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


def _bulges(planar: PlanarMesh) -> Array:
    """From the middle of each side to the curve that it stands for: ``curvature length^2 / 8``.

    Left straight, the sides of a pinned disc would stiffen it more with each refinement. A side
    takes the lesser curvature of its two ends, so an edge of two or more sides in line stays so.
    """
    rim = np.flatnonzero(planar.on_boundary[planar.side_numbers])
    start, end = planar.directed_sides[rim].T
    step = planar.points[end] - planar.points[start]
    length = np.linalg.norm(step, axis=1)
    leaving = np.empty(len(planar.points), dtype=np.int64)
    leaving[start] = np.arange(len(rim))
    after = leaving[end]
    turn = np.arctan2(cross(step, step[after]), (step * step[after]).sum(axis=1))
    at_node = np.full(len(planar.points), np.nan)
    at_node[end] = np.where(
        np.abs(turn) < CORNER_ANGLE, 2 * turn / (length + length[after]), np.nan
    )
    low, high = np.fmin(at_node[start], at_node[end]), np.fmax(at_node[start], at_node[end])
    curvature = np.nan_to_num(np.clip(0, low, high))

    # A thin cell must not fold over, so the bulge is kept to a share of the cell's depth.
    a, b = np.moveaxis(planar.points[planar.directed_sides] - planar.points[0], 1, 0)
    depth = np.bincount(planar.owners, cross(a, b) / 2)[planar.owners[rim]] / length
    height = np.clip(curvature * length**2 / 8, -depth / 4, None)
    bulges = np.zeros((len(planar.sides), 2))
    bulges[planar.side_numbers[rim]] = (height / length)[:, None] * step[:, ::-1] * [1, -1]
    return bulges
