from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
import skfem
from hypothesis import given, settings, strategies as st
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation

from benchmarks import plate_accuracy as accuracy
from benchmarks.cases.analytic import pinned_plate
from benchmarks.plate_accuracy import HERTZ, SHEET, square
from structkf.channels import Accelerometer, BaseAcceleration, Force, Moment, Pressure, StrainGauge
from structkf.errors import InputError
from structkf.fem.attachments import PointMass, PointSpring
from structkf.fem.beam.beam import Beam
from structkf.fem.beam.section import Section
from structkf.fem.beam.spans import Segment
from structkf.fem.material import ALUMINIUM, Material, OrthotropicMaterial
from structkf.fem.mesh import Mesh
from structkf.fem.plate.plate import Plate
from structkf.io.meshes.read import read_mesh
from structkf.modal.reduction import modal_model
from tests.diagnosed import raises_warning

D = 70e9 * 1e-9 / (12 * 0.91)


def frequencies(plate, count=4):
    return modal_model(plate, count=count).frequencies


@pytest.mark.parametrize("kind", ["triangle", "quad"])
@pytest.mark.parametrize("name", accuracy.REFERENCES)
@pytest.mark.filterwarnings("ignore:.*cut in two")
def test_reference_frequencies_are_met_to_half_a_percent(name, kind):
    assert abs(accuracy.reference_error(name, kind)) < 0.005


def test_a_plate_with_a_hole_agrees_with_scikit_fem():
    assert abs(accuracy.hole_error()) < 5e-4


def test_frequencies_converge_as_the_fourth_power():
    errors = [
        frequencies(Plate(square("quad", cells=n), **SHEET), 1)[0] / HERTZ / (2 * np.pi**2) - 1
        for n in (8, 16)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize("request_", [{"count": 30}, {"count": 90}, {"max_frequency": 4000}])
def test_the_default_mesh_puts_every_frequency_within_half_a_percent(request_):
    model = modal_model(Plate.rectangle(0.42, 0.36, thickness=3e-3, material=ALUMINIUM), **request_)
    exact = pinned_plate(100).frequencies
    exact = exact[exact <= request_.get("max_frequency", np.inf)][: request_.get("count")]
    np.testing.assert_allclose(model.frequencies, exact, rtol=0.005)


def test_default_shapes_and_strains_match_the_sines():
    plate = Plate.rectangle(0.42, 0.36, thickness=3e-3, material=ALUMINIUM)
    _, shape, strain = accuracy.default_mesh_errors(plate, pinned_plate(10))
    assert shape < 2e-4
    assert strain < 0.03


def test_a_specially_orthotropic_plate_has_its_closed_form():
    ply = OrthotropicMaterial(
        modulus_along=140e9, modulus_across=10e9, shear_modulus=5e9, poisson_ratio=0.3, density=1600
    )
    kx, ky = np.meshgrid(np.arange(1, 9) * np.pi / 0.5, np.arange(1, 9) * np.pi / 0.3)
    Q = np.array([140e9, 10e9, 3e9]) / (1 - 0.09 / 14)
    bending = Q[0] * kx**4 + Q[1] * ky**4 + 2 * (Q[2] + 10e9) * kx**2 * ky**2
    exact = np.sort(np.sqrt(bending * 1e-6 / 12 / 1600).ravel())[:10] / (2 * np.pi)
    along = Plate.rectangle(0.5, 0.3, thickness=1e-3, material=ply)
    np.testing.assert_allclose(frequencies(along, 10), exact, rtol=1e-3)

    mesh = along.mesh
    turned = replace(
        mesh, points=Rotation.from_euler("z", 30, degrees=True).apply(mesh.points.copy())
    )
    oblique = Plate(turned, thickness=1e-3, material=replace(ply, angle_degrees=30))
    np.testing.assert_allclose(frequencies(oblique, 10), exact, rtol=1e-3)


def test_regions_of_a_strip_without_contraction_act_as_segments_of_a_beam():
    mesh = Plate.rectangle(1, 0.05, **SHEET, elements=(20, 1)).mesh
    mesh = replace(mesh, cell_groups={"root": {"quad": np.arange(8)}})
    light, heavy = Material(70e9, 0, 2700), Material(210e9, 0, 7850)
    plate = Plate(
        mesh,
        thickness={"root": 4e-3, "default": 2e-3},
        material={"default": light, "root": heavy},
        edges={"left": "clamped"},
    )
    root = Segment(0, 0.4, section=Section.rectangle(0.05, 4e-3), material=heavy)
    beam = Beam(
        1, Section.rectangle(0.05, 2e-3), light, supports=("clamped", "free"), segments=root
    )
    np.testing.assert_allclose(frequencies(plate, 3), frequencies(beam, 3), rtol=1e-4)
    strains = [
        s.sensor_row(StrainGauge("s", at)) @ spsolve(s.stiffness, s.load_vector(Pressure("p")))
        for s, at in ((plate, (0.21, 0.02)), (beam, 0.21))
    ]
    assert strains[0] == pytest.approx(strains[1], rel=1e-3)


def test_sliding_edges_are_planes_of_symmetry():
    edges = {"left": "pinned", "bottom": "pinned", "right": "sliding", "top": "sliding"}
    quarter = Plate.rectangle(0.5, 0.5, **SHEET, edges=edges, elements=10)
    np.testing.assert_allclose(frequencies(quarter) / HERTZ / np.pi**2, [2, 10, 10, 18], rtol=1e-4)


def test_a_predicate_can_support_a_line_inside_and_survives_refinement():
    edges = {"boundary": "pinned", lambda x, y: np.isclose(x, 1): "pinned"}
    plate = Plate(
        replace(square("quad", cells=4), points=square("quad", cells=4).points * [2, 1, 0]),
        **SHEET,
        edges=edges,
        refine=True,
    )
    model = modal_model(plate, count=2)
    assert model.body.dof_count > plate.dof_count
    # Two pinned squares, then two that clamp each other's edge.
    np.testing.assert_allclose(model.frequencies / HERTZ, [2 * np.pi**2, 23.646], rtol=2e-3)


@pytest.mark.parametrize("name", ["circle, pinned", "circle, clamped"])
def test_refinement_follows_a_curved_edge(name):
    circle, options, reference = accuracy.REFERENCES[name]
    plate = Plate(circle("triangle", 4), **options, refine=True)
    np.testing.assert_allclose(frequencies(plate, 6), reference[:6], rtol=0.005)


def test_refinement_keeps_straight_edges_and_regions():
    mesh = read_mesh(Path(__file__).parents[3] / "meshes" / "l_bracket.msh")
    plate = Plate(
        mesh, thickness={"default": 1e-3, "gusset": 2e-3}, material=ALUMINIUM, edges="free"
    )
    finer = plate.refined_for(10_000)
    lift = finer.rigid_motions[:, 0]
    assert finer.mesh.cell_count == 4 * plate.mesh.cell_count
    assert lift @ finer.mass @ lift == pytest.approx(2.7 * (0.42 * 0.08 + 0.04**2))


def test_a_node_set_does_not_hold_the_side_that_cuts_its_corner():
    mesh = square("triangle", cells=4)
    picked = Plate(mesh, **SHEET, edges={lambda x, y: (x % 1 == 0) | (y % 1 == 0): "clamped"})
    assert picked.dof_count == Plate(mesh, **SHEET, edges="clamped").dof_count


@pytest.mark.parametrize(("mass", "stiffness"), [(1.0, 0.0), (0.0, 300.0)])
def test_a_point_mass_or_spring_agrees_with_the_sine_series(mass, stiffness):
    at = (0.31, 0.43)
    m, n = np.meshgrid(np.arange(1, 200), np.arange(1, 200))
    squares = D / 2.7 * np.pi**4 * (m**2 + n**2) ** 2
    shapes = 4 / 2.7 * (np.sin(m * np.pi * at[0]) * np.sin(n * np.pi * at[1])) ** 2

    def residual(w2):
        return 1 + (stiffness - mass * w2) * (shapes / (squares - w2)).sum()

    bracket = (0.1, 0.999) if mass else (1.001, 3)
    exact = np.sqrt(brentq(residual, *np.multiply(bracket, squares[0, 0]))) / (2 * np.pi)
    plate = Plate.rectangle(
        1, 1, **SHEET, masses=PointMass(at, mass), springs=PointSpring(at, stiffness)
    )
    assert frequencies(plate, 1)[0] == pytest.approx(exact, rel=2e-4)


@pytest.mark.parametrize(
    ("load", "expected"),
    [
        (Force("f", (0.5, 0.5)), 0.0116008 / D),
        (Pressure("p"), 0.00406235 / D),
        (Pressure("p", region=(-1, -1, 0.5, 2), direction="-z"), -0.00406235 / 2 / D),
        (BaseAcceleration("g"), -2.7 * 0.00406235 / D),
    ],
)
def test_the_centre_of_a_pinned_square_deflects_as_naviers_series_says(load, expected):
    plate = Plate.rectangle(1, 1, **SHEET)
    deflection = spsolve(plate.stiffness, plate.load_vector(load))
    assert plate.sensor_row(Accelerometer("a", (0.5, 0.5))) @ deflection == pytest.approx(
        expected, 5e-4
    )


def test_pressure_on_a_box_or_a_group_has_the_exact_force_and_moments():
    mesh = replace(square("quad", cells=4), cell_groups={"strip": {"quad": np.arange(4)}})
    plate = Plate(mesh, **SHEET, edges="free")
    rigid = plate.rigid_motions
    for region, area, centre in (
        ((0.13, 0.2, 0.61, 0.47), 0.48 * 0.27, (0.37, 0.335)),
        ("strip", 0.25, (0.125, 0.5)),
    ):
        resultant = area * plate.load_vector(Force("f", centre)) @ rigid
        np.testing.assert_allclose(
            plate.load_vector(Pressure("p", region=region)) @ rigid, resultant, atol=1e-14
        )


def test_a_moment_is_a_right_handed_couple():
    plate = Plate(square("quad", cells=4), **SHEET)
    up, down = (plate.load_vector(Force("f", (0.3, 0.4 + step))) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(
        plate.load_vector(Moment("m", (0.3, 0.4), direction="x")), (up - down) / 2e-6, atol=1e-7
    )


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(-5, 2))
def test_nothing_depends_on_the_plane_or_the_scale(seed, log_scale):
    scale, turn = 10**log_scale, Rotation.random(random_state=seed)
    mesh = replace(square("triangle", cells=8), node_groups={"root": np.arange(9)})

    def moved(points):
        return scale * (turn.apply(np.array(points, dtype=float)) + np.array([3, -2, 1]))

    def readings(plate, where, axis):
        force = Force("f", where([0.8, 0.3, 0]), direction=axis([0, 0, 1]))
        moment = Moment("m", where([0.5, 0.9, 0]), direction=axis([1, 0, 0]))
        sensor = Accelerometer("a", where([0.62, 0.7, 0]), direction=axis([0, 0, 1]))
        gauge = StrainGauge("s", where([0.2, 0.43, 0]), direction=axis([1, 1, 0]))
        q = spsolve(
            plate.stiffness, np.column_stack([plate.load_vector(x) for x in (force, moment)])
        )
        return (
            plate.sensor_row(sensor) @ q,
            np.abs(plate.sensor_row(gauge) @ q),
            frequencies(plate, 2),
        )

    flat = Plate(mesh, **SHEET, edges={"root": "clamped"})
    tilted = replace(flat, mesh=replace(mesh, points=moved(mesh.points)), thickness=1e-3 * scale)
    w, strain, f = readings(tilted, moved, turn.apply)
    found = [w * [scale, scale**2], strain * [scale**2, scale**3], f * scale]
    np.testing.assert_allclose(found, readings(flat, np.array, np.array), rtol=1e-6)
    np.testing.assert_allclose(
        tilted.positions(tilted.coordinates), tilted.mesh.points, atol=1e-9 * scale
    )


def test_two_coordinates_on_an_upright_plate_are_the_global_ones_in_its_plane():
    mesh = square("quad", cells=4)
    plate = Plate(Mesh(mesh.points[:, [0, 2, 1]] + [0, 5, 1], mesh.cells), **SHEET)
    np.testing.assert_allclose(plate.positions(np.array([[0.2, 1.7]])), [[0.2, 5, 1.7]])
    np.testing.assert_array_equal(plate.directions(np.array([[0.2, 1.7]])), [[0, 1, 0]])
    with pytest.raises(InputError, match="off the plate's plane"):
        plate.place(Force("f", (0.2, 0, 1.7)))


def test_a_long_narrow_strip_is_not_lost_in_round_off():
    strip = Plate.rectangle(
        1, 0.001, thickness=2e-4, material=Material(70e9, 0, 2700), edges={"left": "clamped"}
    )
    exact = 1.875104**2 * np.sqrt(70e9 * 4e-8 / 12 / 2700) / (2 * np.pi)
    assert frequencies(strip, 2)[0] == pytest.approx(exact, rel=1e-5)


def test_a_plate_is_rebuilt_from_its_fields():
    plate = Plate.rectangle(1, 1, **SHEET, edges={lambda x, y: x == 0: "clamped"}, elements=4)
    assert all(isinstance(key, str) for key in plate.edges)
    again = Plate(**{field.name: getattr(plate, field.name) for field in fields(plate)})
    assert (again.stiffness != plate.stiffness).nnz == 0


def test_a_mesh_in_millimetres_is_questioned():
    with raises_warning("geometry-implausible"):
        Plate(square("quad", 400.0, 2), **SHEET)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"thickness": -1e-3}, "thickness must be positive"),
        ({"thickness": {"ribs": 1e-3}}, 'no group "ribs". Did you mean "rib"'),
        ({"thickness": {"rib": 1e-3}}, "3 of the plate's 4 cells have no thickness"),
        ({"material": {"default": 7}}, "must be a Material"),
        ({"edges": "fixed"}, 'cannot be "fixed"'),
        ({"edges": {"lft": "pinned"}}, 'Did you mean "left"'),
        ({"edges": {lambda x, y: x > 9: "pinned"}}, "picks no node"),
        ({"edges": {lambda point: True: "pinned"}}, "takes the arrays x and y"),
        (
            {"edges": "clamped", "mesh": square("quad", cells=1)},
            "hold the whole plate",
        ),
        ({"masses": [PointMass((0.5, 0.5), 1, rotary_inertia=1)]}, "rotary inertia"),
        ({"springs": [PointSpring((2, 0.5), 1)]}, "spring at .* outside the plate"),
        ({"mesh": "plate.msh"}, "needs a Mesh"),
    ],
)
def test_bad_plates_are_refused_at_once(change, message):
    mesh = replace(square("quad", cells=2), cell_groups={"rib": {"quad": [0]}})
    with pytest.raises(InputError, match=message):
        replace(Plate(mesh, **SHEET), **change)


def test_only_blunt_corners_of_a_pinned_edge_draw_a_warning(recwarn):
    rim, k = np.exp(2j * np.pi * np.arange(8) / 8), np.arange(8)
    points = np.column_stack([[0, 0], [rim.real, rim.imag]])
    octagon = skfem.MeshTri(points, np.array([0 * k, k + 1, (k + 1) % 8 + 1])).refined(2)

    def stiffness(mesh, edges):
        mesh = Mesh(mesh.p.T, {"triangle": mesh.t.T})
        return Plate(mesh, thickness=0.01, material=ALUMINIUM, edges=edges).stiffness

    stiffness(octagon, "clamped")
    stiffness(skfem.MeshTri.init_circle(2), "pinned")
    assert not recwarn
    with raises_warning("blunt-corner", " 8 "):
        stiffness(octagon, "pinned")
