import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.transform import Rotation

from structkf.channels import Accelerometer, Force, Moment, Pressure, Sensor, StrainGauge
from structkf.errors import InputError
from structkf.fem.imported.cells import cell_shape
from structkf.fem.imported.labels import parse_label
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.mesh import Mesh
from tests.diagnosed import raises_warning

SOLIDS = ["tetra", "tetra10", "wedge", "wedge15", "hexahedron", "hexahedron20", "hexahedron27"]
KINDS = ["line", "line3", "triangle", "triangle6", "quad", "quad8", "quad9", *SOLIDS]
TURN = Rotation.from_rotvec([0.3, -0.5, 0.4]).as_matrix()


def body_of(points, cells, components=3, **options):
    nodes = np.arange(1, len(points) + 1).repeat(components)
    dofs = np.column_stack([nodes, np.arange(len(nodes)) % components + 1])
    return NodalBody(dofs, Mesh(points, cells), **options)


def grid(*axes):
    """The points and quadrilaterals or hexahedra between planes at these coordinates."""
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    index = np.arange(points[..., 0].size).reshape(points.shape[:-1])
    kind = ("quad", "hexahedron")[len(axes) - 2]
    corners = [
        index[tuple(slice(1, None) if k else slice(-1) for k in corner)].ravel()
        for corner in cell_shape(kind).nodes
    ]
    points = np.pad(points.reshape(-1, len(axes)), ((0, 0), (0, 3 - len(axes))))
    return points, {kind: np.column_stack(corners)}


@pytest.mark.parametrize("kind", KINDS)
def test_shape_functions_equal_vtks(kind):
    from meshio._vtk_common import meshio_to_vtk_type
    from vtkmodules.vtkCommonDataModel import vtkGenericCell

    shape, cell = cell_shape(kind), vtkGenericCell()
    cell.SetCellType(meshio_to_vtk_type[kind])
    xi, weights = np.array([0.2, 0.35, 0.1]), [0.0] * len(shape.nodes)
    cell.GetRepresentativeCell().InterpolateFunctions(xi, weights)
    np.testing.assert_allclose(shape.values(xi[None, : shape.dimension])[0], weights, atol=1e-13)


@pytest.mark.parametrize("kind", [*SOLIDS, "pyramid"])
def test_a_distorted_solid_passes_the_patch_test(kind):
    rng = np.random.default_rng(0)
    pyramid = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.3, 0.3, 1]])
    nodes = pyramid if kind == "pyramid" else cell_shape(kind).nodes
    points = (nodes + 0.02 * rng.normal(size=nodes.shape)) * [3, 1, 0.5] @ TURN
    body, G = body_of(points, {kind: [np.arange(len(points))]}), rng.normal(size=(3, 3))
    inside, d = rng.dirichlet(np.ones(len(points)), 20) @ points, np.array([2, -1, 2]) / 3
    u = (points @ G).ravel()
    np.testing.assert_allclose(body.nearest(inside), inside, atol=1e-9)
    np.testing.assert_allclose(body.rows("displacement", inside, d) @ u, inside @ G @ d, atol=1e-9)
    for where in (inside, points[:4]):
        np.testing.assert_allclose(body.rows("strain", where, d) @ u, d @ G @ d, rtol=1e-7)


@given(st.integers(0, 999), st.sampled_from([1e-6, 1.0, 1e4]), st.sampled_from([2, 3]))
def test_the_nearest_point_of_a_graded_turned_box_at_any_scale(seed, scale, dimension):
    axes = [0, 0.001, 0.01, 0.1, 2], [0, 0.7, 0.71, 1], [0, 0.02, 0.3]
    points, cells = grid(*axes[:dimension])
    body = body_of(scale * points @ TURN, cells)
    targets = np.random.default_rng(seed).uniform(-0.5, 1.5, (12, 3)) * [2, 1, 0.3]
    exact = targets.clip(0, points.max(axis=0))
    np.testing.assert_allclose(
        body.nearest(scale * targets @ TURN) / scale, exact @ TURN, atol=1e-7
    )


def test_the_nearest_point_of_a_skewed_triangle_is_on_its_edge():
    body = body_of(np.array([[0, 0, 0], [1, 0, 0], [5, 1, 0.0]]), {"triangle": [[0, 1, 2]]})
    np.testing.assert_allclose(body.nearest(np.array([[0.4, -2, 3]])), [[0.4, 0, 0]], atol=1e-12)


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_solids_default_direction_is_its_outward_normal(mirror):
    points, cells = grid([0, 1, 2], [0, 1, 2], [0, 0.1, 0.2])
    body = body_of(points * [mirror, 1, 1], cells)
    at = np.array([[0.1, 0.1, 0.2], [1, 1, 0], [0.5, 2, 0.15], [2, 1, 0.2]]) * [mirror, 1, 1]
    expected = [[0, 0, 1], [0, 0, -1], [0, 1, 0], [0, 0, 1]]
    np.testing.assert_allclose(body.directions(at), expected, atol=1e-12)
    assert np.flatnonzero(~body.surface_nodes).tolist() == [13]
    with raises_warning("direction-assumed", "(0, 0, 1)"):
        body.load_vector(Force("f", at[3]))


def test_a_faceted_cylinder_has_radial_normals_and_takes_sensors_on_the_true_surface():
    flat, cells = grid(np.linspace(0, 2 * np.pi, 41), [0, 1, 2])
    cells["quad"] %= 120
    angle = flat[:120, 0]
    body = body_of(np.column_stack([np.cos(angle), np.sin(angle), flat[:120, 1]]), cells)
    np.testing.assert_allclose(body.directions(body.coordinates)[:, 1], np.sin(angle), atol=1e-12)
    radial = np.array([np.cos(1), np.sin(1), 0])
    row = body.sensor_row(Accelerometer("a", radial + np.array([0, 0, 0.3])))
    np.testing.assert_allclose(row.reshape(-1, 3).sum(axis=0), radial, atol=1e-3)


def test_a_flat_shell_faces_up_however_its_cells_turn():
    points, cells = grid([0, 1, 2], [0, 1])
    cells["quad"][0] = cells["quad"][0, ::-1]
    body = body_of(points, cells)
    assert (body.directions(np.vstack([points, [0.5, 0.5, 0]])) == [0, 0, 1]).all()
    total = body.load_vector(Pressure("p")).reshape(-1, 3).sum(axis=0)
    np.testing.assert_allclose(total, [0, 0, 2])


@pytest.mark.parametrize("kind", SOLIDS)
def test_pressure_on_a_closed_solid_gives_three_times_its_volume(kind):
    points = cell_shape(kind).nodes @ TURN
    forces = body_of(points, {kind: [np.arange(len(points))]}).load_vector(Pressure("p"))
    assert forces @ points.ravel() == pytest.approx({"t": 0.5, "w": 1.5, "h": 3}[kind[0]])


def test_a_shells_surface_strain_is_stretch_less_half_its_thickness_times_curvature():
    points, cells = grid([0, 1, 2, 3], [0, 1])
    x = points[:, 0]
    u = np.column_stack([1e-3 * x, 0 * x, 0.05 * x**2, 0 * x, -0.1 * x, 0 * x]).ravel()
    body = body_of(points, cells, 6, thickness=0.04)
    assert body.sensor_row(StrainGauge("e", (1.3, 0.4))) @ u == pytest.approx(1e-3 - 0.02 * 0.1)
    assert body.sensor_row(StrainGauge("e", "3X+")) @ u == pytest.approx(1e-3 - 0.02 * 0.1)
    with pytest.raises(InputError, match="thickness"):
        body_of(points, cells, 6).sensor_row(StrainGauge("e", (1.3, 0.4)))
    with pytest.raises(InputError, match="in the surface"):
        body.sensor_row(StrainGauge("e", (1.3, 0.4), direction="z"))


def test_labels_tell_apart_two_nodes_at_one_point():
    body = body_of(np.array([[0, 0, 0], [1, 0, 0], [1, 0, 0.0]]), {})
    assert body.sensor_row(Accelerometer("a", "3Y-")).tolist() == [0] * 7 + [-1, 0]
    assert body.load_vector(Force("f", "2", direction="x")).argmax() == 3
    assert body.rows("displacement", body.coordinates, "z").nonzero()[1].tolist() == [2, 5, 8]


def test_a_uniaxial_test_defaults_to_each_nodes_own_axis():
    body = NodalBody(["1Z", "2X"], Mesh(np.eye(2, 3), {}), axes=np.array([TURN, TURN]))
    np.testing.assert_allclose(body.directions(body.coordinates), TURN[[2, 0]])
    np.testing.assert_allclose(body.rows("displacement", body.coordinates).toarray(), np.eye(2))
    assert not body.continuous


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("101Z+", (101, 3, 1)),
        (" 101 z- ", (101, 3, -1)),
        ("101:-RX", (101, 4, -1)),
        ("101.3", (101, 3, 1)),
        ("1013", (1013, None, 1)),
        ("101-Z+", None),
        ("Z+", None),
    ],
)
def test_labels_as_engineers_write_them(text, meaning):
    assert parse_label(text) == meaning


@pytest.mark.parametrize(
    ("channel", "cause"),
    [
        (Accelerometer("a", (500, 500, 0)), "in metres"),
        (Accelerometer("a"), r"needs at = \[x, y, z\]"),
        (Accelerometer("a", 1.3), r"needs at = \[x, y, z\]"),
        (Accelerometer("a", "tip"), "label such as"),
        (Accelerometer("a", "9Z+"), "node 9, which the model lacks"),
        (Accelerometer("a", "1Z+", direction="x"), "only one"),
        (Accelerometer("a", "1RZ+"), "for moments"),
        (Sensor("a", "1X+", quantity="stress"), "no stress"),
        (Moment("a", "1RZ+"), "rotational DOFs"),
        (Pressure("a", region="lid"), "mesh group"),
    ],
)
def test_a_channel_that_the_body_cannot_serve_is_named(channel, cause):
    body = body_of(*grid([0, 1], [0, 1]))
    with pytest.raises(InputError, match=f'"a".*{cause}'):
        body.sensor_row(channel) if isinstance(channel, Sensor) else body.load_vector(channel)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["quad", "line"])
def test_a_sensor_on_the_face_of_a_shell_or_the_side_of_a_beam_turns_with_it(kind):
    points, cells = grid([0, 1], [0, 1])
    cells = cells if kind == "quad" else {"line": [[0, 3]]}
    body = body_of(points, cells, 6, thickness=0.04 if kind == "quad" else None)
    shift, turn, at = np.array([1, 2, 3]), np.array([4, -5, 6]), np.array([0.3, 0.3, -0.02])
    motion = np.hstack([shift + np.cross(turn, points), np.tile(turn, (4, 1))]).ravel()
    read = [body.sensor_row(Accelerometer("a", at, direction=d)) @ motion for d in TURN]
    np.testing.assert_allclose(read, TURN @ (shift + np.cross(turn, at)))
