"""Abaqus has rotational DOFs, parts and instances, which the decks for CalculiX do not reach."""

import numpy as np
import pytest

import structkf as skf
from structkf.errors import InputError
from tests.diagnosed import raises_warning

pytestmark = pytest.mark.filterwarnings("error::structkf.errors.StructkfWarning")
DECK = """*Part, name=Sheet
*Node
1, 0., 0., 0.
2, 100., 0., 0.
3, 100., 50., 0.
4, 0., 50., 0.
*Element, type=S4R, elset=Skin
1, 1, 2, 3, 4
*Nset, nset=Edge
2, 3
*Shell Section, elset=Skin, material=Alu
2.5, 5
*End Part
*Assembly, name=Assembly
*Instance, name=Sheet-1, part=Sheet
*End Instance
*Node
9, 120., 25., 0.
*Nset, nset=Hub
9,
*Surface, type=NODE, name=Rim
Sheet-1.Edge, 1.
{}
*End Assembly
*Material, name=Alu
*Elastic
70000., 0.33
"""
FREE = [(node, k) for node in (1, 4, 9) for k in range(1, 7)]


def structure(folder, constraint, dofs=FREE):
    (folder / "model.inp").write_text(DECK.format(constraint))
    unit = np.eye(len(dofs))
    return skf.read_matrices(unit, unit, dofs=dofs, mesh=folder / "model.inp", units="mm-tonne")


@pytest.mark.parametrize(
    "constraint",
    [
        "*Coupling, constraint name=C, ref node=Hub, surface=Rim\n*Kinematic",
        "*Rigid Body, ref node=Hub, tie nset=Sheet-1.Edge",
    ],
)
def test_an_edge_follows_its_reference_node(tmp_path, constraint):
    body = structure(tmp_path, constraint)
    row = body.sensor_row(skf.Accelerometer("a", "3Z"))
    np.testing.assert_allclose(row, [0] * 14 + [1, 0.025, 0.02, 0], atol=1e-15)
    assert body.load_vector(skf.Moment("m", "2RY")).tolist() == [0] * 16 + [1, 0]


def test_an_equation_pairs_a_set_with_one_node(tmp_path):
    dofs = [(node, 3) for node in (1, 4, 9)]
    body = structure(tmp_path, "*Equation\n2\nSheet-1.Edge, 3, 2.\nHub, 3, -1.", dofs)
    row = body.sensor_row(skf.Accelerometer("a", (0.1, 0.02, 0)))
    np.testing.assert_allclose(row, [0, 0, 0.5], atol=1e-12)


def test_the_deck_gives_the_thickness_and_the_material(tmp_path):
    body = structure(tmp_path, "*Rigid Body, ref node=Hub, tie nset=Sheet-1.Edge")
    assert body.elasticity == (70e9, 0.33) and body.thickness.max() == 0.0025


def test_a_constraint_that_is_not_worked_out_is_named(tmp_path):
    with raises_warning("dependent-nodes-unknown", "*MPC"):
        body = structure(tmp_path, "*MPC\nBEAM, Sheet-1.Edge, Hub")
    with pytest.raises(InputError, match=r'"a".*node 2.*\*MPC'):
        body.sensor_row(skf.Accelerometer("a", "2Z"))


def test_a_constraint_on_an_unknown_set_does_not_stop_the_reading(tmp_path):
    with raises_warning("content-skipped", "*RIGIDBODY"):
        structure(tmp_path, "*Rigid Body, ref node=Nowhere, tie nset=Sheet-1.Edge")
