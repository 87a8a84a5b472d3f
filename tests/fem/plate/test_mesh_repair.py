import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.plate_accuracy import HERTZ, SHEET, square
from meshes.make import write_all
from structkf.channels import Accelerometer, Pressure
from structkf.errors import InputError, StructkfWarning
from structkf.fem.mesh import Mesh
from structkf.fem.plate.plate import Plate
from structkf.io.meshes.read import read_mesh
from structkf.modal.reduction import modal_model
from tests.diagnosed import raises_warning

MESHES = Path(__file__).parents[3] / "meshes"
CLEAN = square("quad", cells=6)
POINTS, QUADS = CLEAN.points, CLEAN.cells["quad"]


def frequencies(mesh, **options):
    return modal_model(Plate(mesh, **SHEET, **options), count=2).frequencies


def area(plate, region=None):
    free = replace(plate, edges="free")
    lift = free.rigid_motions[:, 0]
    return free.load_vector(Pressure("p", region=region)) @ lift


def with_first_quad_as(*cells, points=POINTS):
    return Mesh(points, {"quad": np.vstack([QUADS[1:], *cells])})


def dented():
    points = POINTS.copy()
    points[8, :2] = 0.06
    return Mesh(points, CLEAN.cells)


def second_order():
    middles = (POINTS[QUADS] + POINTS[np.roll(QUADS, -1, axis=1)]).reshape(-1, 3) / 2
    extra = len(POINTS) + np.arange(QUADS.size).reshape(-1, 4)
    return Mesh(np.vstack([POINTS, middles]), {"quad8": np.hstack([QUADS, extra])})


@pytest.mark.parametrize(
    ("mesh", "facts"),
    [
        (Mesh(np.vstack([[9, 9, 9], POINTS]), {"quad": QUADS + 1}), ["1 node", "no cell"]),
        (
            Mesh(POINTS[QUADS].reshape(-1, 3), {"quad": np.arange(144).reshape(-1, 4)}),
            ["95", "merged"],
        ),
        (with_first_quad_as(QUADS[0], QUADS[0, ::-1]), ["1 cell", "repeat"]),
        (with_first_quad_as(QUADS[0], [0, 0, 1, 1]), ["1 cell", "no area"]),
        (Mesh(POINTS, {"quad": QUADS, "triangle": [[0, 1, 2]]}), ["1 cell", "no area"]),
        (with_first_quad_as([0, 7, 7, 8], [0, 8, 1, 0]), ["2 quadrilateral", "triangles"]),
        (dented(), ["1 quadrilateral", "cut in two"]),
        (second_order(), ["36 quad8", "corners"]),
    ],
)
def test_what_is_safe_is_mended_and_reported(mesh, facts):
    with raises_warning("mesh-repaired", *facts):
        plate = Plate(mesh, **SHEET)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(frequencies(plate.mesh)[0], frequencies(CLEAN)[0], rtol=5e-4)


def test_clockwise_cells_are_turned():
    quads = np.where(np.arange(36)[:, None] % 3, QUADS, QUADS[:, ::-1])
    np.testing.assert_allclose(frequencies(Mesh(POINTS, {"quad": quads})), frequencies(CLEAN))


def test_groups_follow_their_nodes_and_cells_through_mending():
    mesh = Mesh(
        np.vstack([[9, 9, 0], dented().points]),
        {
            "line": np.column_stack([np.arange(1, 7), np.arange(2, 8)]),
            "quad": np.vstack([QUADS, QUADS[:6]]) + 1,
        },
        cell_groups={"root": {"line": np.arange(6)}, "strip": {"quad": np.r_[36:42, 6:12]}},
    )
    with pytest.warns(StructkfWarning):
        plate = Plate(mesh, **SHEET, edges={"root": "clamped"})
    assert area(plate, "strip") == pytest.approx(1 / 3)
    np.testing.assert_array_equal(plate.coordinates[plate.mesh.node_groups["root"], 0], np.zeros(7))


def hanging():
    points = np.vstack([POINTS, (POINTS[[0, 1]] + POINTS[[7, 8]]) / 2])
    return with_first_quad_as([0, 49, 50, 1], [49, 7, 8, 50], points=points)


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (with_first_quad_as(QUADS[0, [0, 2, 1, 3]]), r"1 quadrilateral.* cross .*\(0.0833"),
        (hanging(), r"1 node.* crack.*\(0.0833333, 0.166667\)"),
        (Mesh(POINTS, {"quad": QUADS, "triangle": [[0, 7, 8]]}), "overlap"),
        (
            Mesh(POINTS + np.outer(POINTS[:, 0] ** 2, [0, 0, 0.1]), CLEAN.cells),
            'curved.*"matrices"',
        ),
        (Mesh(POINTS, {"tetra10": [np.arange(10)]}), 'solid.*"matrices"'),
        (Mesh(POINTS, {"line": [[0, 1]]}), "no triangles or quadrilaterals"),
        (Mesh(POINTS, {"polygon": [np.arange(5)]}), 'cannot use "polygon"'),
        (Mesh(POINTS, {"triangle": [[0, 1, 2]]}), "No cell of the mesh has any area"),
    ],
)
@pytest.mark.filterwarnings("ignore::structkf.errors.StructkfWarning")
def test_the_rest_is_named_in_an_error(mesh, message):
    with pytest.raises(InputError, match=message):
        Plate(mesh, **SHEET)


@pytest.mark.parametrize(
    "groups",
    [
        {"node_groups": {"a": [49]}},
        {"node_groups": {"a": [True]}},
        {"cell_groups": {"a": {"triangle": [0]}}},
    ],
)
def test_a_group_must_name_what_the_mesh_has(groups):
    with pytest.raises(InputError, match='The group "a"'):
        replace(CLEAN, **groups)


def test_each_loose_part_has_its_own_rigid_modes():
    mesh = Mesh(
        np.vstack([POINTS, POINTS + np.array([2, 0, 0])]), {"quad": np.vstack([QUADS, QUADS + 49])}
    )
    with raises_warning("mesh-disconnected", "2 "):
        plate = Plate(mesh, **SHEET, edges={"left": "pinned"})
    assert (modal_model(plate, count=6).frequencies == 0).sum() == 1 + 3


def test_the_example_meshes_are_what_their_script_writes(tmp_path):
    write_all(tmp_path)
    assert sorted(p.name for p in tmp_path.iterdir()) == sorted(
        p.name for p in MESHES.glob("*.msh")
    )
    for path in tmp_path.iterdir():
        made, kept = read_mesh(path), read_mesh(MESHES / path.name)
        np.testing.assert_allclose(kept.points, made.points, atol=2e-9)
        assert (kept.cell_count, kept.cell_groups.keys()) == (
            made.cell_count,
            made.cell_groups.keys(),
        )


@pytest.mark.parametrize(
    ("name", "edge", "region", "expected"),
    [
        ("plate_with_hole", "hole", "plate", 0.42 * 0.36 - np.pi * 0.05**2),
        ("l_bracket", "root", "gusset", 0.04**2 / 2),
        ("disc", "rim", "hub", np.pi * (0.3 / 7) ** 2),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_example_meshes_need_no_mending_and_have_their_groups(name, edge, region, expected):
    plate = Plate(read_mesh(MESHES / f"{name}.msh"), **SHEET, edges={edge: "clamped"})
    assert plate.rigid_motions.shape[1] == 0
    assert area(plate, region) == pytest.approx(expected, rel=0.015)


def test_a_sensor_in_a_hole_is_refused():
    plate = Plate(read_mesh(MESHES / "plate_with_hole.msh"), **SHEET)
    with pytest.raises(InputError, match=r"lies (40|39\.\d) mm outside"):
        plate.sensor_row(Accelerometer("a", (0.28, 0.2)))


@pytest.mark.shared_data
@pytest.mark.filterwarnings("ignore::structkf.errors.StructkfWarning")
@pytest.mark.parametrize(
    ("name", "size", "expected"),
    [
        ("gmsh/square.msh", 1, 35.985),
        ("nastran_bdf/plate.bdf", 10, 35.985),
        ("gmsh/quadratic_tri.msh", 0.5, 10.2158),
        ("vtu/Disc_BiQuadraticQuads_0_0.vtu", 0.05, 10.2158),
    ],
)
def test_outside_squares_and_discs_have_their_clamped_frequency(shared_data, name, size, expected):
    plate = Plate(read_mesh(shared_data / "formats" / name), **SHEET, edges="clamped", refine=True)
    first = modal_model(plate, count=6).frequencies[0]
    assert first * size**2 / HERTZ == pytest.approx(expected, rel=0.005)


@pytest.mark.shared_data
@pytest.mark.parametrize(
    "name",
    ["abaqus_inp/raasch_s4_5x36.inp", "vtu/ex-blow_5_0_0.vtu", "calculix_matrices/bar_c3d8.inp"],
)
def test_outside_shells_and_solids_are_sent_to_the_matrices(shared_data, name):
    with pytest.raises(InputError, match='kind = "matrices"'):
        Plate(read_mesh(shared_data / "formats" / name), **SHEET)


@pytest.mark.parametrize("labels", [[1, 2], [1, 2, 2], [1, 2, 2.5]])
def test_labels_that_do_not_name_each_node_once_are_refused(labels):
    with pytest.raises(InputError, match="3 different whole numbers"):
        Mesh(np.eye(3), {}, labels=labels)
