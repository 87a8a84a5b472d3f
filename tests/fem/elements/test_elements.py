import runpy

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from structkf.fem.elements import derive, hct, hermite, tables
from structkf.fem.material import ALUMINIUM, OrthotropicMaterial
from structkf.fem.mesh import Mesh
from structkf.fem.plate.meshing import grid
from structkf.fem.plate.plate import Plate

PLY = OrthotropicMaterial(
    modulus_along=140e9,
    modulus_across=10e9,
    shear_modulus=5e9,
    poisson_ratio=0.3,
    density=1600,
    angle_degrees=25,
)


def distorted(seed, share_of_triangles):
    """A unit square of 4 x 4 cells with its inner nodes moved and some cells halved."""
    random = np.random.default_rng(seed)
    mesh = grid(np.ones(2), np.array([4, 4]))
    points = mesh.points[:, :2].copy()
    inner = (points % 1 > 0).all(axis=1)
    points[inner] += random.uniform(-0.06, 0.06, (inner.sum(), 2))
    quads = mesh.cells["quad"]
    cut = random.random(len(quads)) < share_of_triangles
    triangles = np.vstack([quads[cut, :3], quads[cut][:, [0, 2, 3]]])
    return Mesh(points, {"quad": quads[~cut], "triangle": triangles})


def dofs_of(plate, points, values):
    """The DOFs of a deflection that the plate can take, fitted to its values."""
    return np.linalg.lstsq(plate.rows("displacement", points).toarray(), values)[0]


def test_tables_are_what_sympy_derives(tmp_path):
    (tmp_path / "tables.py").write_text(derive.source())
    derived = runpy.run_path(str(tmp_path / "tables.py"))
    names = {name for name in derived if name.isupper()}
    assert names == {name for name in vars(tables) if name.isupper()}
    for name in names:
        np.testing.assert_array_equal(getattr(tables, name), derived[name])


def test_beam_element_has_the_textbook_matrices():
    h = 0.7
    G = hermite.stiffness_root(np.array([h]), np.array([5.0]))[0]
    K = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    M = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    scale = np.outer([1, h, 1, h], [1, h, 1, h])
    np.testing.assert_allclose(G.T @ G, 5 / h**3 * scale * K)
    np.testing.assert_allclose(
        hermite.mass(np.array([h]), np.array([2.0]))[0], 2 * h / 420 * scale * M
    )


@pytest.mark.parametrize(
    "corners", [[[0, 0], [1, 0.2], [0.3, 0.8]], [[0, 0], [1, 0.2], [1.3, 0.9], [0.2, 0.6]]]
)
def test_a_cell_has_three_strainless_motions_and_no_more(corners):
    corners = np.array([corners], dtype=float)
    sides = np.roll(corners, -1, axis=1) - corners
    normals = sides[..., ::-1] * [1, -1] / np.linalg.norm(sides, axis=-1, keepdims=True)
    G = hct.stiffness_root(hct.pieces(corners), hct.ordinates(corners, normals), np.eye(3)[None])[0]
    assert np.linalg.matrix_rank(G) == G.shape[1] - 3


@pytest.mark.parametrize("material", [ALUMINIUM, PLY])
@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_patch_test_on_distorted_meshes(share, material):
    """Constant curvature imposed on the boundary must appear inside, with its exact energy."""
    plate = Plate(distorted(1, share), thickness=0.01, material=material, edges="free")
    points = np.random.default_rng(0).random((900, 2))
    x, y = points.T
    exact = dofs_of(plate, points, 1 + x - 2 * y + 3 * x * x / 2 - x * y + y * y)
    t, zero = np.linspace(0, 1, 41), np.zeros(41)
    rim = np.column_stack([np.r_[t, t, zero, zero + 1], np.r_[zero, zero + 1, t, t]])
    on_rim = plate.rows("displacement", rim), *(plate.rows("rotation", rim, a) for a in "xy")
    inner = sum(abs(rows).sum(axis=0) for rows in on_rim) < 1e-9
    assert inner.sum() >= 27 + 24
    K, solved = plate.stiffness.toarray(), exact.copy()
    solved[inner] = np.linalg.solve(K[inner][:, inner], -K[inner][:, ~inner] @ exact[~inner])

    for direction, curvature in (("x", 3), ("y", 2), ((1, 1), 1.5)):
        strain = plate.rows("strain", points, direction) @ solved
        np.testing.assert_allclose(strain, -0.005 * curvature, rtol=1e-9)
    kappa = np.array([3, 2, -2])
    energy = 0.01**3 / 12 * kappa @ np.linalg.solve(material.compliance, kappa)
    assert solved @ K @ solved == pytest.approx(energy, rel=1e-9)


def test_every_cubic_is_held_exactly_with_its_slopes_strains_and_mass():
    plate = Plate(distorted(2, 0.5), thickness=0.01, material=ALUMINIUM, edges="free")
    points = np.random.default_rng(0).random((900, 2))
    x, y = points.T
    q = dofs_of(plate, points, x**3 + x * y * y)
    wxx, wyy = 6 * x, 2 * x
    expected = {
        ("displacement", "-z"): -(x**3 + x * y * y),
        ("rotation", "x"): 2 * x * y,
        ("rotation", "y"): -(3 * x * x + y * y),
        ("strain", None): -0.005 * wxx,
        ("stress", "y"): -0.005 * 70e9 / 0.91 * (wyy + 0.3 * wxx),
        ("stress", (1, 1)): -0.005 * 70e9 / 1.3 * (1.3 / 1.4 * (wxx + wyy) + 2 * y),
    }
    for (field, direction), values in expected.items():
        found = plate.rows(field, points, direction) @ q
        np.testing.assert_allclose(found, values, atol=1e-9 * np.abs(values).max())
    assert q @ plate.mass @ q == pytest.approx(27 * (1 / 7 + 2 / 15 + 1 / 15))


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_deflection_and_slope_never_jump(seed):
    plate = Plate(distorted(seed, 0.5), thickness=0.01, material=ALUMINIUM, edges="free")
    random = np.random.default_rng(seed)
    q = random.standard_normal(plate.dof_count)
    fans = [hct.pieces(plate.coordinates[nodes]) for nodes in plate.mesh.cells.values()]
    starts = np.vstack([pieces.reshape(-1, 3, 2) for pieces in fans])
    sides = (np.roll(starts, 1, axis=1) - starts).reshape(-1, 2)
    seams = starts.reshape(-1, 2) + random.uniform(0.1, 0.9) * sides
    step = 1e-6 * sides[:, ::-1] * [1, -1]
    for field, direction in (("displacement", None), ("rotation", "x"), ("rotation", "y")):
        left, right = (plate.rows(field, seams + s, direction) @ q for s in (step, -step))
        assert np.abs(left - right).max() < 1e-4 * np.ptp(left)
