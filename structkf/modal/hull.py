"""The line or surface that a measured model's calibrated points span."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np
from scipy.spatial import Delaunay, KDTree

from structkf._values import Array, IndexArray
from structkf.channels import Force, Load
from structkf.errors import InputError
from structkf.fem.mesh import Mesh

_FEWEST = {1: 4, 2: 6}  # points on a line and a surface: with any one left out, a bend still shows
_ROUNDING = 1e-6  # of the points' extent
_ALONG = np.cos(np.radians(45))  # each step between points on a line follows its main axis so well
_STEEP = np.cos(np.radians(75))  # a facet that is steeper than this has left the main plane
_FOLDED = 0.25  # of the area: more than the rim of a curved surface has in steep facets
_GAP = 3.0  # times the usual facet's length: a hole or a bay, in which nothing was calibrated
_NODES, _MOST_NODES = 12, 1000  # of the fine mesh, at the least: for each point, and in all


@dataclass(frozen=True, eq=False)
class Hull:
    """``cells`` are the segments or triangles between the (n, d) ``points``."""

    points: Array
    cells: IndexArray

    @classmethod
    def of(cls, forces: Sequence[Load]) -> Self:
        """A curved line or surface must be seen whole from one side."""
        if not forces:
            raise InputError("Every calibrated force is known, so there is none to locate.")
        points = _points(forces)
        centred = points - points.mean(axis=0)
        local = centred @ np.linalg.svd(centred, full_matrices=False)[2].T
        order = np.argsort(local[:, 0])
        steps = np.diff(local[order], axis=0)
        ways = 1 if (steps[:, 0] > _ALONG * np.linalg.norm(steps, axis=1)).all() else 2
        if len(points) < _FEWEST[ways]:
            raise InputError(
                f"Locating needs {_FEWEST[1]} or more calibrated points on a line, or "
                f"{_FEWEST[2]} on a surface, and has {len(points)}. Calibrate at more points, or "
                "leave out locate to choose among these."
            )
        cells = np.column_stack([order[:-1], order[1:]]) if ways == 1 else _triangles(local)
        _require_one_side(forces, cells)
        return cls(points, cells)

    @cached_property
    def spacing(self) -> float:
        """The usual distance from a point to the next."""
        return float(np.median(KDTree(self.points).query(self.points, 2)[0][:, 1]))

    def nearest(self, point: Array) -> tuple[Array, Array]:
        """The nearest point of the cells, and the (ways, d) tangents there."""
        ends = self.points[_edges(self.cells)]
        first, along = ends[:, :, 0], ends[:, :, 1] - ends[:, :, 0]
        shares = np.sum((point - first) * along, axis=2) / np.sum(along**2, axis=2)
        near = first + shares.clip(0, 1)[..., None] * along
        origins, sides, duals = self._frames
        shares = np.einsum("cd,cdw->cw", point - origins, duals)
        inside = (shares >= 0).all(axis=1) & (shares.sum(axis=1) <= 1)
        near[inside] = (origins + np.einsum("cw,cwd->cd", shares, sides))[inside, None]
        gaps = np.linalg.norm(near - point, axis=2)
        cell, edge = np.unravel_index(gaps.argmin(), gaps.shape)
        return near[cell, edge], np.asarray(np.linalg.qr(sides[cell].T)[0].T, dtype=float)

    @cached_property
    def fine(self) -> Mesh:
        """With the cells halved until several nodes lie between any two points."""
        points, cells = self.points, self.cells
        while len(points) < min(_NODES * len(self.points), _MOST_NODES):
            points, cells = _halved(points, cells)
        return Mesh(points, {"line" if cells.shape[1] == 2 else "triangle": cells})

    @cached_property
    def _frames(self) -> tuple[Array, Array, Array]:
        corners = self.points[self.cells]
        sides = corners[:, 1:] - corners[:, :1]
        return corners[:, 0], sides, np.asarray(np.linalg.pinv(sides), dtype=float)


def _points(forces: Sequence[Load]) -> Array:
    for force in forces:
        if not isinstance(force, Force) or not isinstance(force.at, tuple):
            raise InputError(
                f"Locating between calibrated points needs point forces with coordinates, and "
                f"{force.title} is none. Give its place in m as at, or leave out locate."
            )
        if len(force.at) != np.size(np.asarray(forces[0].at)):
            raise InputError(
                f"{force.title} and {forces[0].title} differ in their number of coordinates. Give "
                "all calibrated points alike."
            )
    points = np.array([force.at for force in forces], dtype=float)
    for i, j in sorted(KDTree(points).query_pairs(_ROUNDING * np.ptp(points, axis=0).max())):
        raise InputError(
            f"{forces[i].title} and {forces[j].title} act at the same point, so there is nothing "
            "between them. List the forces of one direction only."
        )
    return points


def _triangles(local: Array) -> IndexArray:
    """Delaunay's, in the plane of the first two of the points' principal coordinates."""
    cells = Delaunay(local[:, :2]).simplices.astype(np.int64)
    corners = np.pad(local, ((0, 0), (0, 3 - local.shape[1])))[cells]
    edges = corners - np.roll(corners, 1, axis=1)
    normals, lengths = np.cross(edges[:, 0], edges[:, 1]), np.linalg.norm(edges, axis=2).max(axis=1)
    areas = np.linalg.norm(normals, axis=1)
    facing = np.abs(normals[:, 2]) > np.maximum(_STEEP * areas, _ROUNDING * lengths**2)
    if areas[~facing].sum() > _FOLDED * areas.sum() or len(np.unique(cells[facing])) < len(local):
        raise InputError(
            "The calibrated points lie on no one surface that can be seen from one side, so a hit "
            "cannot be located between them. List the forces of one face only."
        )
    return cells[facing & (lengths < _GAP * np.median(lengths))]


def _require_one_side(forces: Sequence[Load], cells: IndexArray) -> None:
    for i, j in _edges(cells).reshape(-1, 2):
        one, other = forces[i].direction, forces[j].direction
        if isinstance(one, tuple) and isinstance(other, tuple) and np.dot(one, other) < _STEEP:
            raise InputError(
                f"{forces[i].title} and its neighbour {forces[j].title} act in different "
                "directions, so no force lies between them. List those of one direction only."
            )


def _edges(cells: IndexArray) -> IndexArray:
    return np.sort(cells[:, list(combinations(range(cells.shape[1]), 2))], axis=2)


def _halved(points: Array, cells: IndexArray) -> tuple[Array, IndexArray]:
    edges, middles = np.unique(_edges(cells).reshape(-1, 2), axis=0, return_inverse=True)
    nodes = np.hstack([cells, len(points) + middles.reshape(len(cells), -1)])
    parts = (
        [[0, 2], [2, 1]] if cells.shape[1] == 2 else [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]]
    )
    return np.vstack([points, points[edges].mean(axis=1)]), nodes[:, parts].reshape(
        -1, len(parts[0])
    )
