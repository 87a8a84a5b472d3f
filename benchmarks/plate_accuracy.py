"""Errors of plate and beam frequencies against closed forms, converged series and scikit-fem."""

import warnings
from functools import partial

import numpy as np
import skfem
from scipy.optimize import brentq
from scipy.sparse.linalg import eigsh
from scipy.special import iv, jv
from skfem.models import laplace, mass

from benchmarks.cases.analytic import pinned_beam, pinned_plate
from benchmarks.plate_peer import peer_frequencies
from meshes.make import plate_with_hole
from structkf.fem.beam.beam import Beam
from structkf.fem.beam.section import Section
from structkf.fem.material import ALUMINIUM, STEEL, Material
from structkf.fem.mesh import Mesh
from structkf.fem.plate.meshing import grid
from structkf.fem.plate.plate import Plate
from structkf.modal.reduction import modal_model

SHEET = {"thickness": 1e-3, "material": ALUMINIUM}
NAFEMS = {"thickness": 0.05, "material": Material(200e9, 0.3, 8000)}
# From lambda = w a^2 sqrt(rho t / D) to Hz, for the sheet and a = 1 m.
HERTZ = np.sqrt(70e9 * 1e-6 / (12 * 0.91 * 2700)) / (2 * np.pi)


def halved(mesh):
    """A mesh of quadrilaterals, with each cut into two triangles."""
    quads = mesh.cells["quad"]
    return Mesh(mesh.points, {"triangle": np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])})


def square(kind, side=1.0, cells=16):
    mesh = grid(np.array([side, side]), np.array([cells, cells]))
    return mesh if kind == "quad" else halved(mesh)


def circle(kind, cells=24):
    """A square grid, mapped onto the unit disc."""
    mesh = square("quad", 2.0, cells)
    u, v = (mesh.points[:, :2] - 1).T
    points = np.column_stack([u * np.sqrt(1 - v**2 / 2), v * np.sqrt(1 - u**2 / 2)])
    if kind == "quad":
        return Mesh(points, mesh.cells)
    # The diagonals point away from the centre, so that no triangle is a sliver.
    quads = mesh.cells["quad"]
    turned = points[quads].mean(axis=1).prod(axis=1) < 0
    return halved(Mesh(points, {"quad": np.where(turned[:, None], np.roll(quads, 1, 1), quads)}))


def pinned_circle():
    """The roots of ``J[n+1] / J[n] + I[n+1] / I[n] = 2 k / (1 - nu)``, squared."""

    def residual(k, n):
        return jv(n + 1, k) + jv(n, k) * (iv(n + 1, k) / iv(n, k) - 2 * k / 0.7)

    roots = [(0, 2), (1, 3.5), (1, 3.5), (2, 5), (2, 5), (0, 5)]
    return [brentq(residual, k, k + 0.9, args=n) ** 2 for n, k in roots]


# Mesh, edges, and the elastic modes' lambda: closed forms, or converged Ritz series.
LAMBDAS = {
    "square, pinned": (square, "pinned", np.pi**2 * np.array([2, 5, 5, 8, 10, 10])),
    "square, clamped": (square, "clamped", [35.985, 73.394, 73.394, 108.217, 131.581, 132.205]),
    "square, free": (square, "free", [13.468, 19.596, 24.270, 34.801, 34.801, 61.093]),
    "square, cantilever": (
        square,
        {"left": "clamped"},
        [3.471, 8.506, 21.284, 27.199, 30.955, 54.184],
    ),
    "circle, clamped": (
        circle,
        "clamped",
        np.repeat([10.2158, 21.2604, 34.8770, 39.7711, 51.0300, 60.8287], [1, 2, 2, 1, 2, 2]),
    ),
    "circle, pinned": (circle, "pinned", pinned_circle()),
}
REFERENCES = {
    name: (mesh, SHEET | {"edges": edges}, HERTZ * np.array(values))
    for name, (mesh, edges, values) in LAMBDAS.items()
} | {
    "NAFEMS FV12, thin": (
        partial(square, side=10.0),
        NAFEMS | {"edges": "free"},
        [1.622, 2.359, 2.922, 4.190, 4.190, 7.356],
    ),
    "NAFEMS FV16, thin": (
        partial(square, side=10.0),
        NAFEMS | {"edges": {"left": "clamped"}},
        [0.418, 1.024, 2.563, 3.275, 3.727, 6.524],
    ),
}


def worst(values, reference):
    errors = np.asarray(values) / reference - 1
    return errors[np.abs(errors).argmax()]


def reference_error(name, kind):
    mesh, options, reference = REFERENCES[name]
    rigid = 3 if options["edges"] == "free" else 0
    model = modal_model(Plate(mesh(kind), **options), count=rigid + len(reference))
    return worst(model.frequencies[rigid:], reference)


def hole_error():
    """Pinned outside and free at the hole, against Argyris's quintic triangles."""
    made = plate_with_hole()
    mesh = Mesh(made.points, {"quad": made.cells_dict["quad"]})
    edges = dict.fromkeys(["left", "right", "bottom", "top"], "pinned")
    own = modal_model(Plate(mesh, **SHEET, edges=edges), count=10).frequencies
    # The peer's basis is built from powers of the coordinates, which are best kept small.
    points = mesh.points[:, :2] - [0.27, 0.2]
    peer = skfem.MeshTri(points.T.copy(), halved(mesh).cells["triangle"].T.copy())
    basis = skfem.Basis(peer, skfem.ElementTriArgyris())
    upright = basis.get_dofs(lambda x: np.isclose(np.abs(x[0] + 0.06), 0.21))
    level = basis.get_dofs(lambda x: np.isclose(np.abs(x[1] + 0.02), 0.18))
    held = np.union1d(upright.all(["u", "u_y", "u_yy"]), level.all(["u", "u_x", "u_xx"]))
    return worst(own, peer_frequencies(basis, held, 10, **SHEET))


def polygon_error(sides):
    """A pinned convex polygon's lambda is an eigenvalue of the Laplacian on it."""
    angles, k = 2 * np.pi * np.arange(sides) / sides, np.arange(sides)
    points = np.column_stack([[0, 0], [np.cos(angles), np.sin(angles)]])
    mesh = skfem.MeshTri(points, np.array([0 * k, k + 1, (k + 1) % sides + 1])).refined(4)
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    K, M = skfem.condense(
        laplace.assemble(basis), mass.assemble(basis), D=basis.get_dofs(), expand=False
    )
    own = modal_model(Plate(Mesh(mesh.p.T, {"triangle": mesh.t.T}), **SHEET), count=1)
    return worst(own.frequencies, HERTZ * eigsh(K, 1, M, sigma=0)[0])


def default_mesh_errors(structure, exact):
    """The worst errors in frequency, and in displacement and strain as shares of a mode's peak."""
    model = modal_model(structure, count=exact.mode_count)
    size = exact.body.size
    points = np.random.default_rng(0).random((2000, len(size))) * size
    errors = [worst(model.frequencies, exact.frequencies)]
    signs = np.sign((model.shapes_at(points) * exact.shapes_at(points)).sum(axis=0))
    for field, axes in (("displacement", [2]), ("strain", slice(len(size)))):
        own, true = (
            np.vstack([m.shapes_at(points, field, a) for a in np.eye(3)[axes]])
            for m in (model, exact)
        )
        own *= signs
        errors.append((np.abs(own - true).max(axis=0) / np.abs(true).max(axis=0)).max())
    return errors


def main():
    def row(name, errors, target=None):
        verdict = (
            ""
            if target is None
            else f"target {target:.2%} " + ("met" if np.abs(errors).max() <= target else "NOT met")
        )
        print(f"{name:34s}" + "".join(f"{error:+10.3%}" for error in errors), verdict)

    print(f"{'Worst frequency':34s}{'triangles':>10s}{'quads':>10s}")
    for name in REFERENCES:
        row(name, [reference_error(name, kind) for kind in ("triangle", "quad")], 0.005)
    row("plate with a hole, scikit-fem", [hole_error()], 0.005)
    for sides in (5, 6, 8, 12):
        row(f"pinned polygon of {sides} sides", [polygon_error(sides)])
    print(f"{'Default mesh':34s}{'frequency':>10s}{'shape':>10s}{'strain':>10s}")
    beam = Beam(3.0, Section(1060e-6, 171e-12, fibre_distance=1e-3), STEEL)
    plate = Plate.rectangle(0.42, 0.36, thickness=3e-3, material=ALUMINIUM)
    for count in (10, 53, 200):
        row(f"beam, {count} modes", default_mesh_errors(beam, pinned_beam(count)))
    for count in (10, 30, 100):
        row(f"plate, {count} modes", default_mesh_errors(plate, pinned_plate(count)))


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
