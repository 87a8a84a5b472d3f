"""Any mesh as a skin: shells, the outer faces of solids, lines as rods and bare nodes as beads."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array

from structkf._values import Array, IndexArray
from structkf.fem.imported.cells import cell_shape, corner_cells, usable_cells
from structkf.fem.mesh import Mesh
from structkf.viz.geometry.members import circle, square_to
from structkf.viz.geometry.skin import SPLITS, Skin

_FEWEST_TRIANGLES = 3500
_MOST_RULED = 6000  # the lines of more cells would only darken the picture


def mesh_skin(mesh: Mesh, bead: float) -> Skin:
    """The mesh's cells, or without any its nodes, as spheres of the radius ``bead``."""
    nodes = eye_array(len(mesh.points), format="csr")
    shells, lines = [], []
    faces: dict[str, list[IndexArray]] = defaultdict(list)
    for kind, cells in filter(None, (usable_cells(*item) for item in mesh.cells.items())):
        if kind in SPLITS:
            shells.append((kind, cells))
        elif kind.startswith("line"):
            lines.append(cells[:, :2])
        else:
            for face, corners in cell_shape(kind).faces:
                faces[face].append(cells[:, corners])
    shells += [(face, _unshared(np.vstack(blocks))) for face, blocks in faces.items()]
    parts, covered = [], np.zeros(len(mesh.points), dtype=bool)
    if any(len(cells) for _, cells in shells):
        parts.append(_surface(mesh.points, shells, nodes))
        covered[parts[0].weights.indices] = True
    if lines:
        ends = np.vstack(lines)
        apart = (mesh.points[ends[:, 0]] != mesh.points[ends[:, 1]]).any(axis=1)
        if len(ends := ends[apart & ~covered[ends].all(axis=1)]):
            parts.append(_rods(mesh.points, ends, mesh.extent / 130, nodes))
    return Skin.joined(parts) if parts else _beads(mesh.points, bead, nodes)


def with_rim(skin: Skin, depth: Array) -> Skin:
    """A flat skin with a wall along its borders, that reaches down by the vector ``depth``."""
    count = len(skin.points)
    a, b = skin.edges.T
    walls = np.column_stack([a, b, b + count, a + count])[:, SPLITS["quad"]]
    points = np.vstack([skin.points, skin.points + depth])
    rim = Skin.of(points, walls, skin.weights[np.tile(np.arange(count), 2)])
    return Skin.joined([skin, rim.outlined()])


def _surface(points: Array, shells: list[tuple[str, IndexArray]], nodes: csr_array) -> Skin:
    triangles = np.vstack([cells[:, SPLITS[kind]].reshape(-1, 3) for kind, cells in shells])
    skin = Skin.of(points, triangles, nodes).subdivided(_FEWEST_TRIANGLES).outlined()
    if sum(len(cells) for _, cells in shells) > _MOST_RULED:
        return skin
    rings = [corner_cells(*shell)[1] for shell in shells]
    sides = [np.stack([c, np.roll(c, -1, axis=1)], axis=-1).reshape(-1, 2) for c in rings]
    grid = np.unique(np.sort(np.vstack(sides)), axis=0)
    return replace(skin, grid=np.searchsorted(np.unique(triangles), grid))


def _unshared(faces: IndexArray) -> IndexArray:
    keys = np.sort(faces)
    order = np.lexsort(keys.T)
    twin = (keys[order[1:]] == keys[order[:-1]]).all(axis=1)
    return faces[order[~(np.append(twin, False) | np.append(False, twin))]]


def _rods(points: Array, ends: IndexArray, radius: float, nodes: csr_array) -> Skin:
    s = np.linspace(0, 1, int(np.clip(400 // len(ends), 2, 12)))
    start, along = points[ends[:, 0]], points[ends[:, 1]] - points[ends[:, 0]]
    across = square_to(along)
    centres = start[:, None] + s[:, None] * along[:, None]
    rings = centres[:, :, None] + (radius * circle(10 if len(ends) < 500 else 4) @ across)[:, None]
    share = np.tile(s, len(ends))[:, None]
    first, second = (nodes[np.repeat(end, len(s))] for end in ends.T)
    return Skin.swept(rings, first.multiply(1 - share) + second.multiply(share))


def _beads(points: Array, radius: float, nodes: csr_array) -> Skin:
    levels, corners = (11, 20) if len(points) <= 30 else (5, 8) if len(points) <= 2000 else (3, 3)
    polar = np.linspace(0.05, np.pi - 0.05, levels)[:, None, None]
    ball = np.sin(polar) * np.pad(circle(corners), ((0, 0), (0, 1))) - np.cos(polar) * [0, 0, 1]
    weights = nodes[np.repeat(np.arange(len(points)), levels)]
    return Skin.swept(points[:, None, None] + radius * ball, weights)
