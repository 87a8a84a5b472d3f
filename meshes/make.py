"""Writes the example meshes, in metres, as gmsh 2.2 files: ``python meshes/make.py``."""

from pathlib import Path

import meshio
import numpy as np
from scipy.spatial import Delaunay


def plate_with_hole():
    """420 x 360 mm, with a hole of 100 mm at (270, 200) mm. Quadrilaterals ring the hole."""
    centre, radius, rings = np.array([0.27, 0.2]), 0.05, 12
    corners = np.array([[0, 0], [0.42, 0], [0.42, 0.36], [0, 0.36], [0, 0]])
    edges = {"bottom": 18, "right": 16, "top": 18, "left": 16}
    steps = zip(corners[:-1], corners[1:], edges.values(), strict=True)
    outer = np.vstack([np.linspace(a, b, n, endpoint=False) for a, b, n in steps])
    angles = 2 * np.pi * np.arange(len(outer)) / len(outer) + np.arctan2(-0.18, -0.21)
    inner = centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    shares = np.linspace(0, 1, rings + 1)[:, None, None] ** 1.25
    points = ((1 - shares) * inner + shares * outer).reshape(-1, 2)
    nodes = np.arange(len(points)).reshape(rings + 1, -1)
    nodes = np.column_stack([nodes, nodes[:, 0]])
    groups = dict(
        zip(edges, np.split(_lines(nodes[-1]), np.cumsum([*edges.values()])[:-1]), strict=True)
    )
    return _mesh(points, groups | {"hole": _lines(nodes[0]), "plate": _quads(nodes)})


def l_bracket():
    """Legs 300 and 200 mm long and 80 mm wide, of quadrilaterals, and a gusset of triangles."""
    nodes = np.arange(31 * 21).reshape(31, 21)
    points = 0.01 * np.column_stack(np.divmod(nodes.ravel(), 21))
    square = _quads(nodes[8:13, 8:13])
    halves = np.vstack([square[:, [0, 1, 3]], square[:, [1, 2, 3]]])
    groups = {
        "root": _lines(nodes[:9, -1]),
        "tip": _lines(nodes[-1, :9]),
        "arm": _quads(nodes[:, :9]),
        "post": _quads(nodes[:9, 8:]),
        "gusset": halves[points[halves].mean(axis=1).sum(axis=1) < 0.2],
    }
    return _mesh(points, groups)


def disc(rings=14):
    """300 mm across, of triangles, with a hub of 2/7 of that."""
    points = [np.zeros((1, 2))]
    for ring in range(1, rings + 1):
        angles = np.linspace(0, 2 * np.pi, 6 * ring, endpoint=False)
        points.append(0.15 * ring / rings * np.column_stack([np.cos(angles), np.sin(angles)]))
    points = np.vstack(points)
    triangles = Delaunay(points).simplices
    hub = np.linalg.norm(points[triangles].mean(axis=1), axis=1) < 0.15 * 2 / 7
    rim = len(points) - 6 * rings + np.arange(6 * rings + 1) % (6 * rings)
    return _mesh(points, {"rim": _lines(rim), "hub": triangles[hub], "web": triangles[~hub]})


def _lines(nodes):
    return np.column_stack([nodes[:-1], nodes[1:]])


def _quads(n):
    return np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], axis=-1).reshape(-1, 4)


def _mesh(points, groups):
    """One block of cells for each physical group, on the nodes that they use."""
    used = np.unique(np.concatenate([cells.ravel() for cells in groups.values()]))
    kinds = {2: "line", 3: "triangle", 4: "quad"}
    tags = [np.full(len(cells), tag) for tag, cells in enumerate(groups.values(), 1)]
    return meshio.Mesh(
        np.pad(points[used].round(9) + 0.0, ((0, 0), (0, 1))),
        [(kinds[cells.shape[1]], np.searchsorted(used, cells)) for cells in groups.values()],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={
            name: np.array([tag, 1 if cells.shape[1] == 2 else 2])
            for tag, (name, cells) in enumerate(groups.items(), 1)
        },
    )


def write_all(folder):
    for make in (plate_with_hole, l_bracket, disc):
        path = folder / f"{make.__name__}.msh"
        meshio.gmsh.write(path, make(), fmt_version="2.2", binary=False, float_fmt=".9g")


if __name__ == "__main__":
    write_all(Path(__file__).parent)
