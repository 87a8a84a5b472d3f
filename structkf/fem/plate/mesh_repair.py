"""Making a user's mesh fit for a plate: mending what is safe to mend, and naming the rest."""

import re

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from structkf._values import Array, IndexArray, Mask
from structkf.diagnostics import warn
from structkf.errors import InputError
from structkf.fem.elements.hct import cross
from structkf.fem.mesh import Mesh
from structkf.fem.plate.planar import PlanarMesh
from structkf.fem.plate.plane import Plane

CORNERS = {"triangle": 3, "quad": 4}
SOLIDS = ("tetra", "hexahedron", "wedge", "pyramid", "polyhedron")
EXPORT = 'Export its mass and stiffness from an FE program, and use kind = "matrices".'


def repaired(mesh: Mesh) -> PlanarMesh:
    """Anticlockwise triangles and convex quadrilaterals on distinct nodes, all of them used.

    Groups of lines and vertices become node groups. A mended mesh passes unchanged.
    """
    # Triangles repeat their last corner here, so that all cells fit one array.
    cells, starts = _surface_cells(mesh)
    plane = _plane_of(mesh.points[np.unique(cells)])
    points = plane.coordinates(mesh.points)
    twin = _twins(points, cells)
    cells, source = _sound_cells(points, twin[cells])

    is_triangle = cells[:, 2] == cells[:, 3]
    kinds = {"triangle": is_triangle, "quad": ~is_triangle}
    kinds = {kind: chosen for kind, chosen in kinds.items() if chosen.any()}
    used = np.unique(cells)
    number = np.full(len(points), -1)
    number[used] = np.arange(len(used))
    number = number[twin]
    in_cells = np.unique(np.concatenate([mesh.cells[kind].ravel() for kind in starts]))
    _report(len(points) - len(in_cells), "node(s) of the mesh belong to no cell and were dropped.")

    node_groups = dict(mesh.node_groups)
    cell_groups = {}
    for name, group in mesh.cell_groups.items():
        faces = [starts[kind] + i for kind, i in group.items() if kind in starts]
        inside = source @ np.isin(np.arange(source.shape[1]), np.concatenate([[], *faces])) > 0
        if inside.any():
            cell_groups[name] = {kind: np.flatnonzero(inside[k]) for kind, k in kinds.items()}
        else:
            nodes = [mesh.cells[kind][i].ravel() for kind, i in group.items() if len(i)]
            node_groups[name] = np.concatenate([node_groups.get(name, []), *nodes])
    node_groups = {
        name: np.setdiff1d(number[nodes.astype(int)], [-1]) for name, nodes in node_groups.items()
    }
    planar = PlanarMesh(
        Mesh(
            mesh.points[used],
            {kind: number[cells[chosen, : CORNERS[kind]]] for kind, chosen in kinds.items()},
            node_groups=node_groups,
            cell_groups=cell_groups,
            labels=None if mesh.labels is None else mesh.labels[used],
        )
    )
    _require_conforming(planar)
    return planar


def _surface_cells(mesh: Mesh) -> tuple[IndexArray, dict[str, int]]:
    """The (cells, 4) corners, and where each of the mesh's kinds starts among them."""
    blocks: list[IndexArray] = []
    starts = {}
    for kind, nodes in mesh.cells.items():
        family = re.sub(r"\d+$", "", kind)
        if not len(nodes) or family in ("vertex", "line"):
            continue
        if family in SOLIDS:
            raise InputError(f"The mesh has solid cells ({kind}), so it is not a plate. {EXPORT}")
        if family not in CORNERS or nodes.ndim != 2 or nodes.shape[1] < CORNERS[family]:
            raise InputError(
                f'A plate cannot use "{kind}" cells of shape {nodes.shape}. Mesh it with '
                '"triangle" or "quad" cells.'
            )
        if nodes.shape[1] > CORNERS[family]:
            _report(len(nodes), f"{kind} cell(s) of the mesh were reduced to their corners.")
        starts[kind] = sum(map(len, blocks))
        blocks.append(nodes[:, [0, 1, 2, CORNERS[family] - 1]])
    if not blocks:
        raise InputError("The mesh has no triangles or quadrilaterals. Mesh the plate's surface.")
    return np.vstack(blocks), starts


def _plane_of(points: Array) -> Plane:
    plane = Plane.through(points)
    rise, extent = np.ptp(plane.heights(points)), np.linalg.norm(np.ptp(points, axis=0))
    if rise > 1e-3 * extent:
        raise InputError(
            f"The mesh is curved or folded: it spans {rise:.3g} m across its own plane, and a "
            f"plate must be flat. {EXPORT}"
        )
    if rise > 1e-4 * extent:
        _report(len(points), f"nodes lie up to {rise:.2g} m out of one plane, and count as flat.")
    return plane


def _twins(points: Array, cells: IndexArray) -> IndexArray:
    """For each node, the first node of a cell that lies at the same place."""
    used = np.unique(cells)
    sides = np.linalg.norm(points[cells] - points[np.roll(cells, 1, axis=1)], axis=-1)
    reach = min(1e-6 * np.linalg.norm(np.ptp(points[used], axis=0)), 1e-3 * np.median(sides))
    pairs = KDTree(points[used]).query_pairs(reach, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(used),) * 2)
    count, cluster = connected_components(graph, directed=False)
    _report(len(used) - count, "node(s) of the mesh coincide with others and were merged.")
    twin = np.arange(len(points))
    twin[used] = used[np.unique(cluster, return_index=True)[1]][cluster]
    return twin


def _sound_cells(points: Array, cells: IndexArray) -> tuple[IndexArray, csr_array]:
    """The mended cells, and a matrix that marks the given cells that each came from."""
    given = len(cells)
    repeats = cells == np.roll(cells, 1, axis=1)
    collapsed = repeats[:, :3].any(axis=1) & (repeats.sum(axis=1) == 1)
    _report(collapsed.sum(), "quadrilateral(s) with a repeated corner became triangles.")
    cells = np.take_along_axis(cells, np.argsort(repeats, axis=1, kind="stable"), axis=1)
    cells[:, 3] = np.where(repeats.any(axis=1), cells[:, 2], cells[:, 3])

    P = points[cells]
    is_quad = cells[:, 2] != cells[:, 3]
    turns = cross(np.roll(P, -1, axis=1) - P, np.roll(P, 1, axis=1) - P)
    small = 1e-7 * (np.ptp(P, axis=1) ** 2).sum(axis=1)
    crossed = is_quad & ((turns > small[:, None]).sum(axis=1) == 2)
    crossed &= (turns < -small[:, None]).sum(axis=1) == 2
    _refuse(crossed, P.mean(axis=1), "quadrilateral(s) cross themselves", "Reorder their corners.")
    area = cross(P[:, 2] - P[:, 0], P[:, 3] - P[:, 1]) / 2
    flat = (np.abs(area) <= small) | (repeats.sum(axis=1) > 1)
    _report(flat.sum(), "cell(s) of the mesh have no area and were dropped.")
    if flat.all():
        raise InputError("No cell of the mesh has any area. Check its nodes' coordinates.")

    turns *= np.sign(area)[:, None]
    dented = is_quad & ~flat & (turns.min(axis=1) < 0.02 * np.abs(area))
    _report(dented.sum(), "quadrilateral(s) are not convex, or barely, and were cut in two.")
    whole, cut = np.flatnonzero(~flat & ~dented), np.flatnonzero(dented)
    from_dent = np.take_along_axis(cells, (turns.argmin(axis=1)[:, None] + np.arange(4)) % 4, 1)[
        cut
    ]
    cells = np.vstack([cells[whole], from_dent[:, [0, 1, 2, 2]], from_dent[:, [2, 3, 0, 0]]])
    source = np.concatenate([whole, cut, cut])

    clockwise, is_triangle = area[source] < 0, cells[:, 2] == cells[:, 3]
    cells[clockwise & is_triangle] = cells[clockwise & is_triangle][:, [0, 2, 1, 1]]
    cells[clockwise & ~is_triangle] = cells[clockwise & ~is_triangle][:, [0, 3, 2, 1]]

    corners = np.sort(np.column_stack([cells[:, :3], np.where(is_triangle, -1, cells[:, 3])]))
    _, first, copy_of = np.unique(corners, axis=0, return_index=True, return_inverse=True)
    _report(len(cells) - len(first), "cell(s) of the mesh repeat others and were dropped.")
    kept = np.sort(first)
    entries = (np.searchsorted(kept, first[copy_of.ravel()]), source)
    return cells[kept], csr_array((np.ones(len(source)), entries), shape=(len(kept), given))


def _require_conforming(planar: PlanarMesh) -> None:
    points, sides = planar.points, planar.sides
    middles = points[sides].mean(axis=1)
    forward = planar.directed_sides[:, 0] < planar.directed_sides[:, 1]
    twice = np.bincount(2 * planar.side_numbers + forward, minlength=2 * len(sides)) > 1
    _refuse(
        twice[::2] | twice[1::2],
        middles,
        "side(s) have cells that overlap",
        "Mesh it again.",
    )

    nodes, rim = planar.rim
    near = KDTree(points[nodes]).query_ball_point(middles[rim], 0.499 * planar.lengths[rim])
    side, node = np.repeat(rim, [len(n) for n in near]), nodes[np.concatenate(near).astype(int)]
    gap = np.abs(cross(planar.tangents[side], points[node] - middles[side]))
    _refuse(
        gap < 1e-4 * planar.lengths[side],
        points[node],
        "node(s) lie on the side of a cell that does not share them, which leaves a crack",
        "Mesh it so that neighbouring cells share whole sides.",
    )
    if (parts := planar.parts.max() + 1) > 1:
        _report(
            parts,
            "parts of the mesh share no node, so each vibrates on its own.",
            "mesh-disconnected",
        )


def _refuse(faulty: Mask, places: Array, fault: str, remedy: str) -> None:
    if faulty.any():
        x, y = places[faulty.argmax()]
        raise InputError(
            f"In the mesh, {faulty.sum()} {fault}; the first is at ({x:.6g}, {y:.6g}) m. {remedy}"
        )


def _report(count: int, what: str, code: str = "mesh-repaired") -> None:
    if count:
        warn(code, f"{count} {what}")
