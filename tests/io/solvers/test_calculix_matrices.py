"""Exported matrices must give the modes that CalculiX itself finds from the same deck."""

import numpy as np
import pytest

import structkf as skf
from structkf.errors import InputError
from tests.diagnosed import raises_warning
from tests.io.solvers.calculix import SOLID, Deck, bar, needs_ccx

pytestmark = pytest.mark.filterwarnings(
    "error::structkf.errors.StructkfWarning", "ignore:The DOF map repeats", "ignore:CalculiX"
)
COUNT = 3


def exported(deck, folder, **options):
    path = deck.solve(folder, "*FREQUENCY, SOLVER=MATRIXSTORAGE", name="export")
    files = path.with_suffix(".mas"), path.with_suffix(".sti")
    structure = skf.read_matrices(*files, **{"mesh": path} | options, units="mm-tonne")
    return skf.modal_model(structure, count=COUNT)


def assert_same_modes(deck, folder, points=None, tolerance=1e-4):
    model = exported(deck, folder)
    solved = skf.read_modes(deck.modes(folder, COUNT), units="mm-tonne", damping=0.01)
    np.testing.assert_allclose(model.frequencies, solved.frequencies, rtol=1e-5)
    if points is None:
        cells = model.body.mesh.cells.values()
        points = np.vstack([model.body.coordinates[c[:, [0, 0, 1, 2, -1]]].mean(1) for c in cells])
    own, true = (
        np.vstack([m.shapes_at(points, direction=d) for d in "xyz"]) for m in (model, solved)
    )
    own *= np.sign((own * true).sum(axis=0))
    np.testing.assert_allclose(own, true, atol=tolerance * np.abs(true).max())


def along_axis():
    return np.outer(np.linspace(0, 0.2, 9), [1, 0, 0])


def two_blocks(element="C3D8", counts=(2, 3, 2)):
    """The second is meshed apart from the first, and finer."""
    deck = Deck()
    first = deck.box(element, [0, 0, 0], [100, 20, 10], (2, 1, 1))
    second = deck.box(element, [100, 0, 0], [200, 20, 10], counts)
    deck.nodes("ROOT", x=0)
    deck.add(SOLID, "*BOUNDARY", "ROOT, 1, 3")
    deck.add("*SURFACE, NAME=END", *(f"{number}, S4" for number in first[-1].ravel()))
    deck.add("*ELSET, ELSET=START", *map(str, second[0].ravel()))
    return deck.add("*SURFACE, NAME=START", "START, S6")


def tied(element="C3D8"):
    return two_blocks(element).add("*TIE, NAME=JOINT", "START, END")


@needs_ccx
@pytest.mark.parametrize("element", ["C3D8I", "S4", "S8R", "B31", "B32"])
def test_elements_for_which_the_solver_adds_nodes(tmp_path, element):
    assert_same_modes(bar(element, 8), tmp_path, along_axis(), tolerance=2e-3)


@needs_ccx
@pytest.mark.parametrize("element", ["C3D8", "C3D20"])
def test_a_tie_between_unlike_meshes(tmp_path, element):
    assert_same_modes(tied(element), tmp_path)


@needs_ccx
def test_equations_in_a_chain(tmp_path):
    deck = bar("C3D8", 4)
    a, b, c, _ = deck.nodes("MIDDLE", x=100)
    deck.add("*EQUATION", "3", f"{a}, 3, 2.0, {b}, 3, -1.0,", f"{c}, 3, -1.1")
    assert_same_modes(deck.add("2", f"{b}, 3, 1.0, {c}, 3, -0.9"), tmp_path)


@needs_ccx
@pytest.mark.parametrize("held", ["1, 1", "1, 2", "2, 3"])
def test_an_inclined_support(tmp_path, held):
    deck = bar("C3D8", 4)
    deck.nodes("END", x=200)
    deck.add("*TRANSFORM, NSET=END", "1, 2, 3, 0, 1, 0", "*BOUNDARY", f"END, {held}")
    assert_same_modes(deck, tmp_path)


@needs_ccx
@pytest.mark.parametrize(("element", "tolerance"), [("S8R", 2e-3), ("B32", 0.015)])
@pytest.mark.parametrize("held", ["5, 5", "1, 3"], ids=["sliding", "hinged"])
def test_an_end_that_is_partly_held(tmp_path, element, tolerance, held):
    """A beam's node is the mean of the rim of its section, less one node if a rotation is held."""
    deck = bar(element, 8)
    deck.nodes("END", x=200)
    assert_same_modes(deck.add("*BOUNDARY", f"END, {held}"), tmp_path, along_axis(), tolerance)


def with_rigid_end(rotation_node):
    deck = bar("C3D8", 6)
    deck.nodes("END", x=200)
    options = f"REF NODE={deck.node((210, 3, 7))}"
    options += f", ROT NODE={deck.node((0, 0, 50))}" if rotation_node else ""
    return deck.add(f"*RIGID BODY, NSET=END, {options}")


@needs_ccx
def test_a_rigid_body(tmp_path):
    assert_same_modes(with_rigid_end(rotation_node=True), tmp_path)


@needs_ccx
def test_channels_beside_a_constraint_that_is_not_recovered_are_refused_by_name(tmp_path):
    with raises_warning("dependent-nodes-unknown", "4 nodes", "*RIGIDBODY"):
        model = exported(with_rigid_end(rotation_node=False), tmp_path)
    assert model.sensor_shapes([skf.Accelerometer("far", (0.1, 0, 0.002))]).any()
    with pytest.raises(InputError, match=r'Sensor "near".*node \d+.*RIGIDBODY'):
        model.sensor_shapes([skf.Accelerometer("near", (0.19, 0, 0.002))])
    for load in (skf.Force("near", (0.19, 0, 0.002)), skf.Pressure("near")):
        with pytest.raises(InputError, match='"near"'):
            model.load_shapes([load])


@needs_ccx
def test_a_tie_of_shells_is_known_but_not_recovered(tmp_path):
    deck = Deck()
    deck.box("S8R", [0, 0, 0], [100, 20, 0], (4, 2))
    deck.box("S8R", [100, 0, 0], [200, 20, 0], (4, 3))
    deck.nodes("ROOT", x=0)
    deck.add("*SHELL SECTION, ELSET=ALL, MATERIAL=STEEL", "4.0", "*BOUNDARY", "ROOT, 1, 6")
    deck.add("*SURFACE, NAME=A", "7, S4", "8, S4", "*SURFACE, NAME=B", "9, S6", "10, S6", "11, S6")
    with raises_warning("dependent-nodes-unknown", "7 nodes", "*TIE SEAM"):
        exported(deck.add("*TIE, NAME=SEAM", "B, A"), tmp_path)


@needs_ccx
def test_without_the_deck_tied_nodes_are_still_not_taken_for_supports(tmp_path):
    deck = tied()
    mesh = exported(deck, tmp_path).body.mesh
    with raises_warning("dependent-nodes-unknown", "12 nodes"):
        model = exported(deck, tmp_path, mesh=mesh)
    assert model.sensor_shapes([skf.Accelerometer("by the root", (0.01, 0.01, 0.01))]).any()
    with pytest.raises(InputError, match='"near"'):
        model.sensor_shapes([skf.Accelerometer("near", (0.12, 0.01, 0.01))])


@needs_ccx
def test_base_motion_of_a_tied_model_equals_that_of_one_mesh(tmp_path):
    apart = two_blocks(counts=(2, 1, 1)).add("*TIE, NAME=JOINT", "START, END")
    whole = Deck()
    whole.box("C3D8", [0, 0, 0], [200, 20, 10], (4, 1, 1))
    whole.nodes("ROOT", x=0)
    whole.add(SOLID, "*BOUNDARY", "ROOT, 1, 3")
    shaking = [skf.BaseAcceleration("g", direction="z")]
    a, b = (np.abs(exported(deck, tmp_path).load_shapes(shaking)) for deck in (apart, whole))
    np.testing.assert_allclose(a, b, atol=1e-8)


@needs_ccx
def test_the_deck_of_a_smaller_model_is_refused(tmp_path):
    other = bar("C3D8", 3).solve(tmp_path, "*FREQUENCY", "1", name="other")
    with pytest.raises(InputError, match="same model"):
        exported(bar("C3D8", 4), tmp_path, mesh=other)


@pytest.mark.shared_data
@pytest.mark.parametrize(
    ("name", "frequencies"),
    [
        ("flat_S4", [44.00, 297.16, 532.64]),
        ("angle_S8R", [329.15, 371.29, 895.02]),
        ("straight_B31", [52.93, 63.49, 361.08]),
        ("bent_B32", [70.82, 86.42, 195.69]),
        ("C3D8I", [376.31, 450.62, 2392.84]),
    ],
)
def test_the_known_exports_give_their_frequencies(shared_data, name, frequencies):
    case = skf.read_case(shared_data / "solver-models" / "matrix-export" / f"{name}.toml")
    np.testing.assert_allclose(case.model.frequencies, frequencies, atol=0.006)


@needs_ccx
def test_the_faces_of_a_tie_cannot_be_reached(tmp_path):
    body = exported(tied(), tmp_path).body
    hidden = body.coordinates[~body.surface_nodes]
    on_joint = hidden[np.isclose(hidden[:, 0], 0.1)]
    for y in (0.02 / 3, 0.04 / 3):
        assert np.isclose(on_joint, [0.1, y, 0.005]).all(axis=1).any()
    assert len(hidden) - len(on_joint) == 2  # within the finer block
