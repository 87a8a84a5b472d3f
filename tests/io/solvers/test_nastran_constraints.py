"""With a unit matrix for each independent DOF, a sensor's row is the constraint itself."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import structkf as skf
from structkf.errors import InputError
from tests.diagnosed import raises_warning

pytestmark = pytest.mark.filterwarnings("error::structkf.errors.StructkfWarning")
SIX = range(1, 7)


def structure(folder, bulk, dofs, units="SI"):
    (folder / "model.bdf").write_text("\n".join(bulk) + "\n")
    unit = np.eye(len(dofs))
    return skf.read_matrices(unit, unit, dofs=dofs, mesh=folder / "model.bdf", units=units)


def motion(body, node, values):
    sensors = [skf.Accelerometer("a", str(node), direction=axis) for axis in "xyz"]
    return np.array([body.sensor_row(sensor) @ values for sensor in sensors])


def grids(points):
    return [f"GRID,{i},,{x:.17e},{y:.17e},{z:.17e}" for i, (x, y, z) in enumerate(points, 1)]


@pytest.mark.parametrize(
    "links",
    [
        ["RBE2,9,1,123456,2,3,1.0E-5"],
        ["RBE2,9,2,123456,3", "RBAR,8,1,2,123456"],
        ["RBAR1,9,2,3", "RBAR,8,2,1,,123456,123456"],
    ],
)
@given(st.integers(0, 999))
def test_rigid_links_carry_a_rigid_motion(tmp_path_factory, links, seed):
    random = np.random.default_rng(seed)
    points, q = random.normal(size=(3, 3)), random.normal(size=6)
    dofs = [(1, k) for k in SIX]
    body = structure(tmp_path_factory.mktemp("rigid"), grids(1e3 * points) + links, dofs, "mm-kg")
    expected = q[:3] + np.cross(q[3:], points[2] - points[0])
    np.testing.assert_allclose(motion(body, 3, q), expected, atol=1e-12)


def test_a_rigid_link_follows_the_axes_of_both_its_grids(tmp_path):
    bulk = ["CORD2R,5,,0.,0.,0.,0.,0.,1.", ",0.,1.,0.", "CORD2R,6,,0.,0.,0.,1.,0.,0.", ",0.,0.,1."]
    bulk += ["GRID,1,,0.,0.,0.,5", "GRID,2,,2.,0.,0.,6", "RBE2,9,1,123456,2"]
    body = structure(tmp_path, bulk, [(1, k) for k in SIX])
    # The leader's first axis is y: it moves by 1 along it, and turns by 0.5 about it.
    np.testing.assert_allclose(motion(body, 2, [1, 0, 0, 0.5, 0, 0]), [0, 1, -1], atol=1e-12)


@given(st.integers(0, 999))
def test_an_rbe3_follows_a_rigid_motion_of_its_grids(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    points, q = random.normal(size=(5, 3)), random.normal(size=6)
    bulk = [*grids(points), "RBE3,9,,5,123456,1.0,123,1,2", ",2.5,123,3,4"]
    dofs = [(n, k) for n in (1, 2, 3, 4) for k in (1, 2, 3)]
    moved = q[:3] + np.cross(q[3:], points)
    body = structure(tmp_path_factory.mktemp("rbe3"), bulk, dofs)
    np.testing.assert_allclose(motion(body, 5, moved[:4].ravel()), moved[4], atol=1e-9)


def test_an_rbe3_at_the_weighted_centre_takes_the_weighted_mean(tmp_path):
    bulk = [*grids([(-3, 0, 0), (1, 0, 0), (0, 0, 0)]), "RBE3,9,,3,1,1.0,1,1,3.0", ",1,2"]
    row = structure(tmp_path, bulk, ["1X", "2X"]).sensor_row(skf.Accelerometer("a", "3X"))
    np.testing.assert_allclose(row, [0.25, 0.75])


def test_an_mpc_that_mixes_rotation_and_length_is_converted_to_si(tmp_path):
    bulk = [*grids([(0, 0, 0), (50, 0, 0)]), "MPC,1,2,3,-1.,1,3,1.", ",,1,5,-50."]
    body = structure(tmp_path, bulk, ["1Z", "1RY"], "mm-tonne")
    np.testing.assert_allclose(body.sensor_row(skf.Accelerometer("a", "2Z")), [1, -0.05])


def test_a_constraint_that_the_matrices_do_not_have_is_not_applied(tmp_path):
    body = structure(tmp_path, [*grids([(0, 0, 0), (1, 0, 0)]), "RBE2,9,1,1,2"], ["1X", "2X"])
    assert body.sensor_row(skf.Accelerometer("a", "2X")).tolist() == [0, 1]


RODS = [*grids([(x, 0, 0) for x in range(5)]), *(f"CROD,{n},1,{n},{n + 1}" for n in (1, 2, 3, 4))]


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        (["RROD,7,4,5,,1"], "RROD 7"),
        (["OMIT1,1,5"], "static condensation"),
        (["MPC,1,5,1,1.,4,1,-1.", "MPC,2,5,1,1.,3,1,-1."], "MPC 2"),
        (["GRID,6,,9.,0.,0.", "MPC,1,5,1,1.,6,1,-2.", "MPC,1,6,1,1.,5,1,-3."], "MPC 1"),
    ],
)
def test_a_channel_beside_a_grid_of_unknown_motion_is_refused(tmp_path, cards, cause):
    with raises_warning("dependent-nodes-unknown", cause):
        body = structure(tmp_path, [*RODS, "SPC1,1,123456,1", *cards], ["2X", "3X", "4X"])
    row = body.sensor_row(skf.Accelerometer("a", (0.5, 0, 0)))
    np.testing.assert_allclose(row, [0.5, 0, 0])
    with pytest.raises(InputError, match=f'Force "f".*node 5.*{cause}'):
        body.load_vector(skf.Force("f", (3.5, 0, 0)))


@pytest.mark.shared_data
@pytest.mark.parametrize(
    ("folder", "at", "axis", "right"),
    [
        ("ccx-tie", (0.125, 0.01, 0.01), "z", 1.758203),
        ("nastran-rbe2", (1.25, 0, 0), "x", 0.606961),
    ],
)
def test_the_known_values_beside_a_tie_and_an_rbe2(shared_data, folder, at, axis, right):
    here = shared_data / "misread" / folder
    if folder == "ccx-tie":
        body = skf.read_matrices(here / "tie.mas", here / "tie.sti", mesh=here / "tie.inp")
    else:
        K = [[2, -1], [-1, 1]]
        body = skf.read_matrices(np.eye(2), K, dofs=["2.1", "4.1"], mesh=here / "rigid.bdf")
    shapes = skf.modal_model(body, count=2).sensor_shapes(
        [skf.Accelerometer("a", at, direction=axis)]
    )
    assert abs(shapes[0, 0]) == pytest.approx(right, rel=1e-6)
