"""The supports of plates and imported models, as wedges, walls and coils."""

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array, IndexArray, Mask
from structkf.channels import Force
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.mesh import Mesh
from structkf.fem.plate.edges import edge_groups
from structkf.fem.plate.planar import PlanarMesh
from structkf.fem.plate.plate import Plate
from structkf.fem.structure import Structure
from structkf.fem.supports import holds, spring_stiffnesses
from structkf.viz.geometry.members import SQUARE, circle, square_to, wire
from structkf.viz.geometry.skin import SPLITS, Skin

_MARK, _GAP = 0.022, 0.05  # of the structure's size: a mark's length, and from one to the next
_FEW, _MOST_MARKS = 12, 200  # few marks are drawn larger, or they would be overlooked
_ON_BORDER = 0.2  # the mean of unit vectors from a node's cells, which is 0 amid them


def plate_supports(plate: Plate, upward: Array, depth: float) -> tuple[list[Skin], list[str]]:
    """The marks about a plate that is drawn ``depth`` thick, and the words for each kind."""
    planar, mesh, size = PlanarMesh(plate.mesh), plate.mesh, plate.mesh.extent
    middle, away = mesh.points - depth / 2 * upward, _away(mesh)
    mark, parts, words = _MARK * size, [], []
    for nodes, sides, condition in edge_groups(planar, plate.edges):
        (deflection, slope), springs = holds(condition), any(spring_stiffnesses(condition))
        rim = planar.sides[sides[planar.on_boundary[sides]]]
        if slope and len(rim):
            gap = 0.0 if deflection else 0.35
            parts.append(_rail(middle, rim, away, upward, (gap, gap + 0.8), depth / 2 + 0.2 * mark))
            words.append("walls: clamped" if deflection else "walls apart: sliding")
            nodes = np.setdiff1d(nodes, rim)
        if not len(nodes) or not (deflection or slope or springs):
            continue
        nodes = nodes[spread(middle[nodes], _GAP * size, _MOST_MARKS, evenly=True)]
        points, directions = _standing(middle[nodes], away[nodes], upward, depth / 2)
        if springs and not (deflection and len(rim)):
            parts += _coils(points, directions, size, len(middle))
            words.append("coils: on springs")
            continue
        parts.append(_wedges(points, directions, upward, mesh, mark, blunt=slope))
        if springs:
            parts.append(_rail(middle, rim, away, upward, (0, 0.25), depth / 2 + 0.05 * mark))
            words.append("wedges on a rail: elastic in rotation")
        else:
            held = "clamped" if deflection else "sliding"
            words.append(f"blocks: {held}" if slope else "wedges: pinned")
    if plate.springs:
        points = plate.positions(
            np.vstack([plate.place(Force("spring", s.at))[0] for s in plate.springs])
        )
        parts += _coils(points, np.tile(upward, (len(points), 1)), size, len(middle))
        words.append("coils: on springs")
    return parts, list(dict.fromkeys(words))


def held_supports(
    body: NodalBody, shapes: Array | None, drawn: Mask, upward: Array
) -> tuple[list[Skin], list[str]]:
    """Wedges at those of the ``drawn`` nodes that cannot move along an axis on which most can.

    A solver's file does not list its supports, but leaves their DOFs out or exactly zero.
    """
    weights = np.linalg.norm(shapes, axis=1) if shapes is not None else np.ones(body.dof_count)
    # Weights that differ, so that no two DOFs along turned axes cancel.
    weights = weights * np.linspace(1, 2, len(weights))
    still = body.translations(weights) == 0
    usual = still[drawn].mean(axis=0) < 0.5
    held = still.all(axis=1)
    if isinstance(body, Structure) or usual.sum() > 1:  # a test may read each point on one axis
        held = still[:, usual].any(axis=1)
    if not usual.any() or not len(nodes := np.flatnonzero(held & drawn)):
        return [], []
    mesh = body.mesh
    nodes = nodes[spread(mesh.points[nodes], _GAP * mesh.extent, _MOST_MARKS)]
    points, directions = _standing(mesh.points[nodes], _away(mesh)[nodes], upward, 0)
    length = _MARK * mesh.extent * (1.6 if len(nodes) < _FEW else 1)
    return [_wedges(points, directions, upward, mesh, length)], ["wedges: held nodes"]


def spread(points: Array, gap: float, most: int, evenly: bool = False) -> list[int]:
    """Points no nearer to each other than ``gap``, from the middle outwards.

    Each is the farthest from those before, which takes in the corners, or ``evenly`` the nearest.
    """
    chosen = [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())]
    distance = np.linalg.norm(points - points[chosen], axis=1)
    while distance.max() > gap and len(chosen) < most:
        nearest = np.where(distance > gap, distance, np.inf).argmin()
        chosen.append(int(nearest if evenly else distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return chosen


def _away(mesh: Mesh) -> Array:
    """At each node the unit vector that leads out of the mesh, or zero in its inside."""
    total, count = np.zeros_like(mesh.points), np.zeros(len(mesh.points))
    for cells in mesh.cells.values():
        corners = mesh.points[cells]
        np.add.at(total, cells, _unit(corners - corners.mean(axis=1, keepdims=True)))
        np.add.at(count, cells, 1)
    return _unit(total) * (np.linalg.norm(total, axis=1) > _ON_BORDER * count)[:, None]


def _standing(points: Array, away: Array, upward: Array, half: float) -> tuple[Array, Array]:
    """Where marks touch, and which way they stand: beside a border, or else on both faces."""
    border = away.any(axis=1)
    inner = points[~border]
    up = np.tile(upward, (len(inner), 1))
    touching = np.vstack([points[border], inner + half * up, inner - half * up])
    return touching, np.vstack([away[border], up, -up])


def _wedges(
    points: Array, directions: Array, upward: Array, mesh: Mesh, length: float, blunt: bool = False
) -> Skin:
    """Triangles that lie flat where they can, with their tips at the points; or else blocks."""
    level = _unit(np.cross(upward, directions))
    level = np.where(level.any(axis=1, keepdims=True), level, square_to(directions)[:, 0])
    across = np.stack([level, np.cross(directions, level)], axis=1)
    halves = length * np.array([[0.5 if blunt else 0.01, 0.14], [0.5, 0.14]])
    centres = points[:, None] + length * np.arange(2)[:, None] * directions[:, None]
    rings = centres[:, :, None] + (SQUARE * halves[:, None]) @ across[:, None]
    return Skin.swept(rings, csr_array((2 * len(points), len(mesh.points)))).outlined()


def _coils(points: Array, directions: Array, size: float, nodes: int) -> list[Skin]:
    s = np.linspace(0, 1, 33)[:, None]
    radius = 0.3 * _MARK * size * np.clip(8 * np.minimum(s, 1 - s), 0, 1)
    winding = np.hstack([np.cos(8 * np.pi * s), np.sin(8 * np.pi * s)])
    coils = []
    for point, direction, across in zip(points, directions, square_to(directions), strict=True):
        outward = winding @ across
        path = point + 1.4 * _MARK * size * s * direction + radius * outward
        coils.append(wire(path, outward, size / 520 * circle(4), csr_array((len(s), nodes))))
    return coils


def _rail(
    points: Array,
    sides: IndexArray,
    away: Array,
    upward: Array,
    reach: tuple[float, float],
    half: float,
) -> Skin:
    """A bar along the sides, which has the ``reach`` outwards in marks and ``half`` a height."""
    normals = _unit(np.cross(points[sides[:, 1]] - points[sides[:, 0]], upward))
    normals *= np.where((normals * away[sides].sum(axis=1)).sum(axis=1) < 0, -1, 1)[:, None]
    total, count = np.zeros_like(points), np.bincount(sides.ravel(), minlength=len(points))
    np.add.at(total, sides, normals[:, None])
    # Mitred, so that the bar keeps its width round a corner.
    mitres = total * (count / np.maximum((total**2).sum(axis=1), 1))[:, None]
    out = _MARK * np.linalg.norm(np.ptp(points, axis=0)) * np.array(reach)[[0, 1, 1, 0]]
    up = half * np.array([1, 1, -1, -1])
    used, ends = np.unique(sides, return_inverse=True)
    rings = points[used, None] + out[:, None] * mitres[used, None] + up[:, None] * upward
    corner, ends = np.arange(4), ends.reshape(-1, 2)
    a, b = 4 * ends[:, :1], 4 * ends[:, 1:]
    quads = np.stack([a + corner, b + corner, b + (corner + 1) % 4, a + (corner + 1) % 4], axis=-1)
    flipped = (np.cross(points[sides[:, 1]] - points[sides[:, 0]], upward) * normals).sum(1) < 0
    quads[flipped] = quads[flipped, :, ::-1]
    caps = 4 * np.flatnonzero(count[used] == 1)[:, None] + corner
    triangles = np.vstack([quads.reshape(-1, 4), caps])[:, SPLITS["quad"]]
    weights = csr_array((4 * len(used), len(points)))
    return Skin.of(rings.reshape(-1, 3), triangles, weights).outlined()


def _unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)
