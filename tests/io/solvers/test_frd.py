import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.transform import Rotation

import structkf as skf
from structkf.errors import InputError
from structkf.fem.imported.cells import cell_shape
from structkf.io.modes.solvers.frd import frd_modes
from tests.diagnosed import raises_warning
from tests.io.solvers.calculix import NU, SOLID, Cantilever, Deck, E, bar, needs_ccx

pytestmark = [needs_ccx, pytest.mark.filterwarnings("error::structkf.errors.StructkfWarning")]
TENSORS = "*EL FILE", "S, E"
TIP = skf.Accelerometer("tip", (0.2, 0, 0), direction="z")


def read(path, units="mm-tonne", **options):
    return skf.read_modes(path, units=units, damping=0.01, **options)


def first_mode(model, *sensors):
    """What the sensors read of it, with the tip up."""
    tip, *values = model.sensor_shapes([TIP, *sensors])[:, 0]
    return np.sign(tip) * np.array(values)


@pytest.fixture(scope="module")
def solid(tmp_path_factory):
    return bar("C3D20R", 10).modes(tmp_path_factory.mktemp("solid"), 4, *TENSORS)


@pytest.mark.parametrize("tensors", [TENSORS, ()], ids=["listed", "derived"])
@pytest.mark.parametrize(
    ("element", "units"),
    [(name, "mm-tonne") for name in ("C3D20R", "C3D8I", "S8R", "S4", "B32", "B31")]
    + [("C3D20", "SI")],
)
def test_a_strip_of_any_element_bends_as_a_cantilever(tmp_path, element, units, tensors):
    path = bar(element, 40, unit=1e3 if units == "SI" else 1.0).modes(tmp_path, 2, *tensors)
    model = read(path, units, mesh=None if tensors else path.with_suffix(".inp"))
    assert model.frequencies[0] == pytest.approx(Cantilever.frequency, rel=0.01)
    assert first_mode(model, TIP) == pytest.approx(Cantilever.tip, rel=0.005)
    for z in (0.002, -0.002):
        at, strain = (0.0625, 0.001, z), Cantilever.strain(0.0625, z)
        rosette = [skf.StrainGauge("e", at, direction=d) for d in ("x", "y", (1, 1, 0))]
        expected = strain * np.array([1, -NU, (1 - NU) / 2])
        np.testing.assert_allclose(first_mode(model, *rosette), expected, atol=0.02 * abs(strain))
        stress = first_mode(model, skf.Sensor("s", at, quantity="stress", direction="x"))
        assert stress == pytest.approx(E * strain, rel=0.02)


@pytest.mark.parametrize("field", ["strain", "stress"])
def test_derived_tensors_equal_the_solvers_own_at_the_corners(tmp_path, field):
    path = bar("C3D20R", 4, width=20, height=15).modes(tmp_path, 6, *TENSORS)
    listed = read(path, material=skf.STEEL)
    derived = replace(listed, body=replace(listed.body, tensors=None))
    mesh = listed.body.mesh
    corners = mesh.points[np.unique(mesh.cells["hexahedron20"][:, :8])]
    a, b = (model.shapes_at(corners, field, (1, 2, 3)) for model in (listed, derived))
    np.testing.assert_allclose(a, b, atol=2e-3 * np.abs(a).max())


@given(st.integers(0, 999))
def test_a_triaxial_sensor_mounted_askew_reads_the_turned_vector(solid, seed):
    model, turn = read(solid), Rotation.random(None, seed).as_matrix()
    at = np.random.default_rng(seed).uniform([0, -0.005, 0.002], [0.2, 0.005, 0.002])
    square, askew = (
        model.sensor_shapes([skf.Accelerometer("a", at, direction=d) for d in axes])
        for axes in (np.eye(3), turn)
    )
    np.testing.assert_allclose(askew, turn @ square, atol=1e-9)


def test_a_free_body_keeps_its_six_rigid_modes_and_both_of_a_pair(tmp_path):
    model = read(bar("C3D20R", 8, held=False, height=10).modes(tmp_path, 8))
    assert model.frequencies[:6].tolist() == [0] * 6
    assert model.frequencies[6] == pytest.approx(model.frequencies[7], rel=1e-6)
    centre = model.sensor_shapes([skf.Accelerometer("a", (0.1, 0, 0), direction="z")])[0, :6]
    assert centre @ centre == pytest.approx(1 / (2.5 * Cantilever.mass), rel=1e-3)


def test_a_free_body_without_its_rigid_modes_is_doubted(tmp_path):
    path = bar("C3D20R", 4, held=False).modes(tmp_path, "9, 10.0, 1e6")
    with raises_warning("rigid-modes-missing", "has 0 "):
        read(path)


@pytest.mark.parametrize("units", ["SI", "mm-kg", "m-tonne"])
def test_wrong_units_show_in_the_density(solid, units):
    with raises_warning("material-implausible"):
        read(solid, units)


def test_fewer_modes_keep_their_own_stress(solid):
    stress = skf.Sensor("s", (0.03, 0.004, 0.002), quantity="stress")
    np.testing.assert_array_equal(
        read(solid, count=2).sensor_shapes([stress]), read(solid).sensor_shapes([stress])[:, :2]
    )


def test_a_saved_model_keeps_its_stress(solid, tmp_path):
    model, stress = read(solid), [skf.Sensor("s", (0.03, 0.004, 0.002), quantity="stress")]
    skf.save(model, tmp_path / "model.h5")
    again = skf.load(tmp_path / "model.h5")
    np.testing.assert_array_equal(again.sensor_shapes(stress), model.sensor_shapes(stress))


def test_binary_and_windows_files_read_as_the_text_does(solid, tmp_path):
    step = "*FREQUENCY", "4", "*NODE OUTPUT", "U", "*ELEMENT OUTPUT", "S, E"
    binary = bar("C3D20R", 10).solve(tmp_path, *step).with_suffix(".frd")
    assert b"\0" in binary.read_bytes()
    crlf, old = tmp_path / "crlf.frd", tmp_path / "old.frd"
    crlf.write_bytes(solid.read_bytes().replace(b"\n", b"\r\n"))
    lines = solid.read_text().split("\n")
    longer = [re.sub(r" ?(\d\.\d{5}E[+-])", r"\g<1>0", x) if x[:3] == " -1" else x for x in lines]
    old.write_text("\n".join(longer))
    text = read(solid)
    for other in map(read, (binary, crlf, old)):
        np.testing.assert_allclose(other.shapes, text.shapes, rtol=1e-5, atol=1e-9)
        np.testing.assert_allclose(other.body.coordinates, text.body.coordinates, atol=1e-12)
        stresses = [model.body.tensors["stress"] for model in (other, text)]
        np.testing.assert_allclose(*stresses, rtol=1e-5, atol=1e3)


def test_the_numbers_equal_those_of_another_reader(solid):
    peer, modes = pytest.importorskip("pyvista_frd").FRDReader(solid), frd_modes(solid)
    assert peer.time_values == modes.frequencies.tolist()
    for k, shape in enumerate(modes.shapes):
        peer.set_active_time_point(k)
        np.testing.assert_allclose(shape, peer.read()["DISP"], rtol=1e-14)


@pytest.mark.parametrize(
    ("element", "kind"),
    [("C3D4", "tetra"), ("C3D10", "tetra10"), ("C3D6", "wedge"), ("C3D15", "wedge15")],
)
def test_the_nodes_of_a_cell_keep_their_order(tmp_path, element, kind):
    deck, points = Deck(), 10 * cell_shape(kind).nodes
    numbers = ", ".join(str(deck.node(point)) for point in points)
    deck.add(f"*ELEMENT, TYPE={element}, ELSET=ALL", f"1, {numbers}", SOLID).nodes("BASE", z=0)
    mesh = frd_modes(deck.add("*BOUNDARY", "BASE, 3, 3").modes(tmp_path, 1)).geometry.mesh
    np.testing.assert_array_equal(mesh.points[mesh.cells[kind][0]], points)


@pytest.mark.parametrize("axes", ["global", "local"])
def test_nodes_with_their_own_axes_are_read_through_the_deck(tmp_path, axes):
    deck = bar("C3D20", 20)
    tip = deck.nodes("END", x=200)[0]
    deck.add("*TRANSFORM, NSET=END", "0, 3, 4, 1, 0, 0")
    output = f"*NODE FILE, GLOBAL={'YES' if axes == 'global' else 'NO'}"
    path = deck.solve(tmp_path, "*FREQUENCY", "2", output, "U")
    model = read(path.with_suffix(".frd"), mesh=path, axes=axes)
    values = first_mode(model, TIP, skf.Accelerometer("own", f"{tip}X+"))
    np.testing.assert_allclose(values, Cantilever.tip * np.array([1, 0.8]), rtol=0.005)


def test_a_deck_gives_its_sets_to_the_solids_that_its_shells_became(tmp_path):
    path = bar("S8R", 4).add("*ELSET, ELSET=OUTER", "5, 6, 7, 8").modes(tmp_path, 1)
    mesh = read(path, mesh=path.with_suffix(".inp")).body.mesh
    cells = mesh.cells["hexahedron20"][mesh.cell_groups["OUTER"]["hexahedron20"]]
    assert (mesh.points[cells, 0].min(), mesh.points[cells, 0].max()) == (0.1, 0.2)
    with pytest.raises(InputError, match="same model"):
        read(path, mesh=skf.Mesh(np.eye(3), {}))


def test_a_gauge_on_an_expanded_shells_mid_surface_is_doubted(tmp_path):
    model = read(bar("S8R", 4).modes(tmp_path, 1))
    with raises_warning("gauge-not-on-surface", '"e"'):
        model.sensor_shapes([skf.StrainGauge("e", (0.06, 0.001, 0))])
    with raises_warning("direction-assumed", "inside"):
        model.sensor_shapes([skf.Accelerometer("a", (0.06, 0.001, 0))])
    with pytest.raises(InputError, match="Give material"):
        model.sensor_shapes([skf.Sensor("s", (0.06, 0, 0.002), quantity="stress")])


def test_mid_surface_results_move_but_give_no_surface_strain(tmp_path):
    step = "*FREQUENCY", "1", "*NODE FILE, OUTPUT=2D", "U", *TENSORS
    model = read(bar("S8R", 10).solve(tmp_path, *step).with_suffix(".frd"))
    assert first_mode(model, TIP) == pytest.approx(Cantilever.tip, rel=0.005)
    with pytest.raises(InputError, match="OUTPUT=2D"):
        model.sensor_shapes([skf.StrainGauge("e", (0.06, 0, 0))])


def test_of_a_preload_and_two_sets_of_modes_the_last_is_read(tmp_path):
    deck = bar("C3D20R", 10)
    load = "*CLOAD", f"{deck.nodes('END', x=200)[0]}, 1, 1.0"
    deck.add("*STEP", "*FREQUENCY", "3", "*NODE FILE", "U", "*END STEP")
    deck.add("*STEP", "*STATIC", *load, "*NODE FILE", "U", "*END STEP")
    with raises_warning("content-skipped", "*FREQUENCY"):
        assert read(deck.modes(tmp_path, 2)).mode_count == 2


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (("*STATIC", "*CLOAD", "30, 3, 1.0", "*NODE FILE", "U"), "a static analysis"),
        (("*BUCKLE", "1", "*CLOAD", "30, 1, -1.0", "*NODE FILE", "U"), "buckling"),
        (("*FREQUENCY", "2", *TENSORS), r"Add \*NODE FILE"),
    ],
)
def test_results_that_are_not_modes_are_named(tmp_path, step, cause):
    with pytest.raises(InputError, match=cause):
        read(bar("C3D20R", 2).solve(tmp_path, *step).with_suffix(".frd"))


@given(st.floats(0.001, 0.99999))
def test_a_file_cut_anywhere_is_refused(solid, share):
    data, cut = solid.read_bytes(), solid.with_name("cut.frd")
    cut.write_bytes(data[: min(int(share * len(data)), len(data) - 3)])
    with pytest.raises(InputError, match="cut short"):
        read(cut)


def test_hourglass_motion_in_a_single_row_of_elements_is_pointed_out(tmp_path):
    with raises_warning("mesh-too-coarse", "hourglass"):
        read(bar("S8R", 10, across=1).modes(tmp_path, 6))


def test_a_mode_whose_heading_is_lost_is_not_passed_over(solid, tmp_path):
    data = solid.read_bytes()
    start = data.index(b"  100CL  102")
    (tmp_path / "hole.frd").write_bytes(data[:start] + bytes(40) + data[start + 40 :])
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "hole.frd")
