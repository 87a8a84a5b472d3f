import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

import structkf as skf
from structkf.errors import InputError
from structkf.fem.imported.nodal_body import NodalBody
from structkf.io.decks.properties import Properties
from structkf.io.meshes.builder import Geometry
from structkf.io.modes.solvers.op2 import op2_modes
from tests.diagnosed import raises_warning

pytestmark = pytest.mark.filterwarnings("error::structkf.errors.StructkfWarning")
INCH, SLINCH = 0.0254, 175.126835


def read(path, units="in-lbf", **options):
    return skf.read_modes(path, units=units, damping=0.01, **options)


def written(path, tables, order="<", size=4):
    """An OUTPUT2 file of (name, records), each a list of numbers or packed already."""
    integer, real = ("i", "f") if size == 4 else ("q", "d")

    def packed(words):
        if isinstance(words, bytes):
            return words
        return b"".join(
            struct.pack(order + (real if type(w) is float else integer), w) for w in words
        )

    def fortran(words):
        length = struct.pack(order + "i", len(packed(words)))
        return length + packed(words) + length

    def data(words):  # in two pieces, as a long record is
        raw = packed(words)
        parts = filter(None, (raw[: 7 * size], raw[7 * size :]))
        return b"".join(fortran([len(part) // size]) + fortran(part) for part in parts)

    out = b""
    for name, records in tables:
        label = name.encode().ljust(2 * size)
        out += data(label) + fortran([-1]) + data([101] * 7)
        for k, record in enumerate([label, *records, b""], start=2):
            out += fortran([-k]) + data([0]) + data(record)
        out += fortran([0])
    path.write_bytes(out + fortran([0]))
    return path


def header(analysis=2, subcase=1, eigenvalue=400.0):
    return [10 * analysis + 1, 7, 0, subcase, 1, eigenvalue, 0, 0, 1, 8] + [0] * 136


def vector(*motion):
    """Grid 1 is held, grid 2 moves, and 9 is a scalar point."""
    return [11, 1, *[0.0] * 6, 21, 1, *map(float, motion), 0.0, 0.0, 0.0, 91, 2, *[0.7] * 6]


# A rod from the origin to (0, 2, 0), whose end has cylindrical axes about z: y, -x and z.
CYLINDER = [2001, 20, 9, 5, 2, 2, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0]
GRIDS = [4501, 45, 1, 1, 0, 0.0, 0.0, 0.0, 0, 0, 0, 2, 5, 2.0, 90.0, 0.0, 5, 0, 0]
ROD = [("GEOM1", [CYLINDER, GRIDS]), ("GEOM2", [[3001, 30, 48, 1, 1, 1, 2]])]
DECK = "CORD2C,5,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\nGRID,1\nGRID,2,5,2.,90.,0.,5\nCROD,1,1,1,2\n"


def end_motion(model):
    sensors = [skf.Accelerometer("a", (0, 2, 0), direction=axis) for axis in "xyz"]
    return model.sensor_shapes(sensors)[:, 0]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("size", [4, 8])
@pytest.mark.parametrize(("table", "motion"), [("OUGV1", (3, 2, 5)), ("BOPHIG", (-2, 3, 5))])
def test_shapes_lie_along_a_grids_own_axes_or_the_basic_ones(tmp_path, order, size, table, motion):
    path = written(tmp_path / "a.op2", [*ROD, (table, [header(), vector(*motion)])], order, size)
    model = read(path, "SI")
    assert model.frequencies == pytest.approx(20 / (2 * np.pi))
    np.testing.assert_allclose(end_motion(model), [-2, 3, 5], atol=1e-12)
    assert model.sensor_shapes([skf.Accelerometer("radial", "2X")]) == pytest.approx(3)


def test_coordinates_in_double_precision(tmp_path):
    grids = struct.pack("<3i2i3d3i2i3d3i", 4501, 45, 1120001, *GRIDS[3:])
    tables = [("GEOM1N", [struct.pack("<7i9d", *CYLINDER), grids]), ROD[1]]
    path = written(tmp_path / "a.op2", [*tables, ("OUGV1", [header(), vector(3, 2, 5)])])
    np.testing.assert_allclose(end_motion(read(path, "SI")), [-2, 3, 5], atol=1e-12)


def test_the_deck_stands_in_for_missing_geometry(tmp_path):
    path = written(tmp_path / "a.op2", [("OUGV1", [header(), vector(3, 2, 5)])])
    (tmp_path / "a.bdf").write_text(DECK)
    model = read(path, "SI", mesh=tmp_path / "a.bdf")
    np.testing.assert_allclose(end_motion(model), [-2, 3, 5], atol=1e-12)
    with raises_warning("content-skipped", "deck"), pytest.raises(InputError, match="mesh"):
        end_motion(read(path, "SI"))


def test_shapes_scaled_to_one_need_their_modal_masses(tmp_path):
    tables = [*ROD, ("OUGV1", [header(), vector(0.5, 0.5, 1)])]
    with pytest.raises(InputError, match="no modal masses"):
        read(written(tmp_path / "a.op2", tables), "SI")
    assert end_motion(read(tmp_path / "a.op2", "SI", modal_mass=4))[2] == 0.5
    summary = ("LAMA", [header(), [1, 1, 400.0, 20.0, 3.183, 16.0, 6400.0]])
    assert end_motion(read(written(tmp_path / "b.op2", [summary, *tables]), "SI"))[2] == 0.25


def test_the_last_subcase_with_modes_is_read(tmp_path):
    records = [header(), vector(3, 2, 5), header(subcase=2, eigenvalue=900.0), vector(0, 0, 2)]
    with raises_warning("content-skipped", "read: 2"):
        model = read(written(tmp_path / "a.op2", [*ROD, ("OUGV1", records)]), "SI")
    assert model.frequencies == pytest.approx(30 / (2 * np.pi))


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        ([header(analysis=1), vector(3, 2, 5)], "a static analysis"),
        ([header(analysis=8), vector(3, 2, 5)], "buckling"),
        ([header(eigenvalue=-400.0), vector(3, 2, 5)], "unstable"),
        ([], "DISPLACEMENT"),
    ],
)
def test_results_that_are_not_modes_are_named(tmp_path, records, cause):
    with pytest.raises(InputError, match=cause):
        read(written(tmp_path / "a.op2", [*ROD, ("OUGV1", records)]), "SI")


@given(st.floats(0.01, 0.9999))
def test_a_file_cut_anywhere_is_refused(tmp_path_factory, share):
    tables = [*ROD, ("OUGV1", [header(), vector(3, 2, 5)])]
    path = written(tmp_path_factory.mktemp("cut") / "a.op2", tables)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match="cut short"):
        read(path)


@pytest.fixture
def samples(shared_data):
    return shared_data / "solver-results" / "nastran_op2"


@pytest.mark.shared_data
@pytest.mark.parametrize("name", ["beam_modes_m1", "beam_modes_m2"])
def test_a_beams_shapes_have_unit_modal_mass_by_its_lumped_masses(samples, name):
    model = read(samples / f"{name}.op2")
    np.testing.assert_allclose(model.frequencies[[0, 2, 4]], [456.6603, 2674.5875, 3554.923], 1e-6)
    masses = 7.4851e-4 * np.pi * np.r_[0.5, np.ones(9), 0.5, 0] + 2.59e-3 * np.eye(12)[10]
    axial = model.shapes_at(model.body.coordinates, direction="x")[:, 5]
    assert SLINCH * masses @ axial**2 == pytest.approx(1, rel=1e-4)


@pytest.mark.shared_data
def test_a_gauge_beside_a_beams_axis_reads_the_stress_that_nastran_prints(samples):
    """At the point C of the third bar, one inch along y, in the first mode."""
    with pytest.importorskip("pyyeti.nastran.op2").OP2(str(samples / "beam_modes_m1.op2")) as file:
        file.set_position("OES1X1")
        file.rdop2nt()
        records = iter(lambda: file.rdop2record("bytes"), None)
        bars = next(d for h, d in zip(records, records, strict=True) if h[8] == 34)
    ends = np.frombuffer(bars, "<f4").reshape(-1, 16)[2, [1, 9]]
    expected = ends.mean() * SLINCH / INCH**2 / np.sqrt(0.00871917 * SLINCH)
    gauge = skf.Sensor("s", (2.5 * INCH, INCH, 0), quantity="stress", direction="x")
    with raises_warning("gauge-not-on-surface", "25.4 mm"):  # a tenth of the beam's length
        own = read(samples / "beam_modes_m1.op2").sensor_shapes([gauge])[0, 0]
    assert own == pytest.approx(expected, rel=1e-3)


@pytest.mark.shared_data
@pytest.mark.parametrize("name", ["beam_modes_m2", "mode_solid_shell_bar", "plate_py"])
def test_the_numbers_equal_those_of_another_reader(samples, name):
    with pytest.importorskip("pyyeti.nastran.op2").OP2(str(samples / f"{name}.op2")) as file:
        file.set_position("OUGV1")
        peer = file._rdop2ougv1(file.rdop2nt()[0])["ougv1"]
    shapes = op2_modes(samples / f"{name}.op2").shapes
    np.testing.assert_array_equal(shapes.reshape(len(shapes), -1).T, peer)


@pytest.mark.shared_data
def test_the_mesh_in_the_file_is_that_of_its_deck(samples):
    model = read(samples / "mode_solid_shell_bar.op2")
    np.testing.assert_allclose(model.frequencies, [71.2683, 75.9575, 125.7872], rtol=1e-6)
    own, deck = model.body.mesh, skf.read_mesh(samples / "mode_solid_shell_bar.bdf", unit="in")
    assert (len(own.points), own.cell_count) == (25, 21)
    for kind, cells in deck.cells.items():
        assert sorted(own.labels[own.cells[kind]].tolist()) == sorted(deck.labels[cells].tolist())
    np.testing.assert_allclose(own.points, deck.points[np.argsort(deck.labels)])


@pytest.mark.shared_data
def test_a_free_plate_has_six_rigid_modes_that_hold_its_mass(samples):
    model = read(samples / "plate_py.op2", mesh=samples / "plate_py.dat")
    assert (model.frequencies == 0).tolist() == [True] * 6 + [False] * 4
    sides = np.ptp(model.body.coordinates, axis=0)[:2]
    centre = model.shapes_at(np.array([[*sides / 2, 0]]))[0, :6]
    mass = 7.3315e-4 * SLINCH * sides.prod() / INCH**2 * 0.125
    assert centre @ centre == pytest.approx(1 / mass, rel=1e-4)
    assert model.body.thickness == pytest.approx(0.125 * INCH)


@pytest.mark.shared_data
@pytest.mark.parametrize(("number", "tolerance"), [(8, 1e-3), (10, 1e-3), (6, 0.03)])
def test_an_elements_own_strain_and_stress_agree_with_its_motion(samples, number, tolerance):
    """Alone, a triangle has one strain, and a quadrilateral's centre nearly its mean."""
    modes = op2_modes(samples / "mode_solid_shell_bar.op2")
    whole = modes.geometry
    kind = next(kind for kind, numbers in whole.numbers.items() if number in numbers)
    cell = whole.mesh.cells[kind][whole.numbers[kind] == number]
    mesh = replace(whole.mesh, cells={kind: cell}, cell_groups={})
    alone = Geometry(mesh, numbers={kind: np.array([number])})
    tensors = modes.tensors(alone, Properties(thickness={kind: np.array([0.25])}))
    dofs = [(node, k) for node in modes.labels for k in range(1, 7)] + [(-1, 0)] * 3
    shapes = np.vstack([modes.shapes.reshape(3, -1).T, np.eye(3)])
    derived = NodalBody(dofs, mesh, thickness=0.25, elasticity=(2.9e7, 0.32))
    listed, centre = replace(derived, tensors=tensors), mesh.points[cell].mean(axis=1)
    for field in ("strain", "stress"):
        a, b = (
            np.vstack([body.rows(field, centre, d) @ shapes for d in ("z", (1, 1, 0), (1, 1, 1))])
            for body in (listed, derived)
        )
        np.testing.assert_allclose(a, b, atol=tolerance * np.abs(b).max())


@pytest.mark.shared_data
def test_the_strain_and_stress_of_solids_obey_hookes_law(samples):
    body = read(samples / "mode_solid_shell_bar.op2").body
    strain, stress = (body.tensors[name][body.labels <= 13] for name in ("strain", "stress"))
    (E, nu), normal = body.elasticity, (np.arange(6) < 3)[:, None]
    hooke = ((1 + nu) * stress - nu * normal * stress[:, :3].sum(axis=1, keepdims=True)) / E
    assert pytest.approx(2.9e7 * 6894.757) == E
    np.testing.assert_allclose(strain, hooke, atol=2e-3 * np.abs(hooke).max())


@pytest.mark.shared_data
def test_a_gauge_on_the_lower_face_of_a_bending_plate_reads_the_opposite(samples):
    model = read(samples / "plate_py.op2", mesh=samples / "plate_py.dat")
    x, y = np.ptp(model.body.coordinates, axis=0)[:2] * 0.47
    gauges = [skf.StrainGauge("e", (x, y, z * INCH)) for z in (0, 0.0625, -0.0625)]
    middle, upper, lower = model.sensor_shapes(gauges)[:, 6]
    assert middle == upper == pytest.approx(-lower) and abs(upper) > 1


@pytest.mark.shared_data
def test_a_gauge_on_the_axis_of_a_beam_among_shells_is_doubted(samples):
    model = read(samples / "mode_solid_shell_bar.op2")
    with raises_warning("gauge-not-on-surface", '"e"', "axis"):
        model.sensor_shapes([skf.StrainGauge("e", (0, 0, -2.5 * INCH), direction="z")])
