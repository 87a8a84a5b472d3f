import struct
import sys
from dataclasses import replace

import numpy as np
import pytest

import structkf as skf
from structkf.errors import InputError
from structkf.fem.imported.cells import cell_shape

pytestmark = [
    pytest.mark.shared_data,
    pytest.mark.filterwarnings("error::structkf.errors.StructkfWarning", "ignore:No node of the"),
]
UNITS_WORD = 4 * 124


@pytest.fixture
def samples(shared_data):
    pytest.importorskip("ansys.mapdl.reader")
    return shared_data / "solver-results" / "ansys_rst"


def read(path, units="in-lbf"):
    return skf.read_modes(path, units=units, damping=0.01)


@pytest.mark.parametrize(
    ("name", "units", "density", "frequencies"),
    [
        ("file", "in-lbf", 4.1408e-4 * 175.126835 / 0.0254**3, [7366.495, 7366.495, 11504.895]),
        ("hex_201", "SI", 7800, [32.1395, 32.1395, 145.478]),
    ],
)
def test_the_shapes_are_orthonormal_in_the_mass(samples, name, units, density, frequencies):
    model = read(samples / f"{name}.rst", units)
    np.testing.assert_allclose(model.frequencies[:3], frequencies, rtol=1e-5)
    mesh = model.body.mesh
    assert (len(mesh.points), mesh.cell_count) == (321, 40)
    gauss = 0.5 + (cell_shape("hexahedron").nodes - 0.5) / np.sqrt(3)
    nodal = model.body.translations(model.shapes)[mesh.cells["hexahedron20"]]
    values = np.einsum("gk,ckjm->cgjm", cell_shape("hexahedron20").values(gauss), nodal)
    mass = density * np.ptp(mesh.points, axis=0).prod()
    products = mass * np.einsum("cgjm,cgjn->mn", values, values) / (40 * 8)
    np.testing.assert_allclose(products, np.eye(6), atol=0.01)


@pytest.mark.parametrize("field", ["strain", "stress"])
def test_the_listed_tensors_agree_with_the_motion_at_the_corners(samples, field):
    listed = read(samples / "file.rst")
    assert set(listed.body.tensors) == {"strain", "stress"}
    derived = replace(listed, body=replace(listed.body, tensors=None))
    mesh = listed.body.mesh
    points = mesh.points[np.unique(mesh.cells["hexahedron20"][:, :8])]
    a, b = (model.shapes_at(points, field, (1, 2, 3)) for model in (listed, derived))
    assert (np.linalg.norm(a - b, axis=0) < 1e-4 * np.linalg.norm(b, axis=0)).all()


def test_a_node_is_turned_about_z_then_its_new_x_then_its_newest_y(samples, tmp_path):
    plain, data = read(samples / "file.rst"), (samples / "file.rst").read_bytes()
    node = int(np.flatnonzero(plain.body.coordinates.all(axis=1))[0])
    label, point = plain.body.labels[node], (plain.body.coordinates[node] / 0.0254).round(12)
    record = struct.pack("<4d", label, *point)
    assert data.count(record + bytes(24)) == 1
    turned = data.replace(record + bytes(24), record + struct.pack("<3d", 90, 90, 0))
    (tmp_path / "turned.rst").write_bytes(turned)
    sensors = [skf.Accelerometer("a", str(label), direction=axis) for axis in "xyz"]
    # Its own axes are now y, z and x.
    values = read(tmp_path / "turned.rst").sensor_shapes(sensors)[[1, 2, 0]]
    np.testing.assert_allclose(values, plain.sensor_shapes(sensors), atol=1e-12)


def test_units_are_needed_unless_the_file_states_them(samples, tmp_path):
    with pytest.raises(InputError, match="does not state its units"):
        read(samples / "file.rst", None)
    data = bytearray((samples / "file.rst").read_bytes())
    struct.pack_into("<i", data, UNITS_WORD, 4)
    (tmp_path / "bin.rst").write_bytes(data)
    stated, given = read(tmp_path / "bin.rst", None), read(samples / "file.rst")
    np.testing.assert_array_equal(stated.shapes, given.shapes)
    np.testing.assert_array_equal(stated.body.coordinates, given.body.coordinates)


def test_a_static_result_is_named(samples):
    with pytest.raises(InputError, match="a static analysis"):
        read(samples / "beam44.rst")


@pytest.mark.parametrize("size", [100, 600, 300_000, 900_000])
def test_a_file_cut_anywhere_is_refused(samples, tmp_path, size):
    (tmp_path / "cut.rst").write_bytes((samples / "file.rst").read_bytes()[:size])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "cut.rst")


def test_a_copy_that_was_broken_off_and_ends_in_zeros_is_refused(samples, tmp_path):
    data = (samples / "file.rst").read_bytes()
    (tmp_path / "cut.rst").write_bytes(data[:800_000].ljust(len(data), b"\0"))
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "cut.rst")


def test_the_missing_library_is_named_with_its_command(samples, monkeypatch):
    monkeypatch.setitem(sys.modules, "ansys.mapdl.reader.rst", None)
    with pytest.raises(InputError, match=r'ansys-mapdl-reader.*pip install "structkf\[ansys\]"'):
        read(samples / "file.rst")
