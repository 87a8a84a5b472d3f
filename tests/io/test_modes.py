import meshio
import numpy as np
import pytest
import pyuff
import scipy.linalg

from benchmarks.cases.analytic import pinned_plate
from structkf.channels import Accelerometer, Force, Moment
from structkf.errors import InputError
from structkf.io.describe import describe_model_file
from structkf.io.modes.read import read_modes
from tests.diagnosed import raises_warning
from tests.io import decks
from tests.io.decks import dataset, integers, reals


def reading(model, at, direction=None):
    return model.sensor_shapes([Accelerometer("a", at, direction=direction)])[0]


def dataset_55(shape, header, analysis=2):
    """``shape`` is (nodes, 3 or 6), at nodes numbered from 1."""
    shape = np.asarray(shape)
    kind, width = 5 if np.iscomplexobj(shape) else 2, shape.shape[1]
    rows = np.ascontiguousarray(shape).view(float) if kind == 5 else shape
    return dataset(
        55,
        *["NONE"] * 5,
        integers(1, analysis, 1 + width // 3, 8, kind, width),
        integers(2, len(header), 1, 1),
        reals(*header),
        *(line for i, row in enumerate(rows, start=1) for line in (integers(i), reals(*row))),
    )


@pytest.fixture
def uff(tmp_path):
    def write(*texts):
        (tmp_path / "modes.uff").write_text("".join(texts))
        return tmp_path / "modes.uff"

    return write


@pytest.mark.shared_data
@pytest.mark.parametrize("name", ["uff55_translation.uff", "uff55_translation_rotation.uff"])
def test_public_modes_equal_pyuffs(shared_data, name):
    path = shared_data / "formats/uff_modes_geometry" / name
    model, sets = read_modes(path, modal_mass=1, damping=0.01), pyuff.UFF(str(path)).read_sets()
    sets = [sets] if isinstance(sets, dict) else sets
    assert model.frequencies.tolist() == [mode["freq"] for mode in sets]
    assert describe_model_file(path)["nodes"] == len(sets[0]["node_nums"])
    for i, node in enumerate(sets[0]["node_nums"][:4]):
        assert reading(model, f"{node:.0f}Y-").tolist() == [-mode["r2"][i] for mode in sets]


@pytest.mark.shared_data
def test_the_public_2414_shapes_are_global_since_they_then_lie_along_each_nodes_z(shared_data):
    path = shared_data / "formats/uff_modes_geometry/NX_simulation_output.uff"
    with raises_warning("axes-assumed", 'axes = "local"'):
        model = read_modes(path, damping=0.01)
    assert model.mode_count == 176 and model.frequencies[0] == 23383.2
    assert reading(model, "3992Z+")[0] == pytest.approx(np.hypot(13.0354, 0.0195655))
    across = model.body.dofs[:, 1] != 3
    assert abs(model.shapes[across]).max() < 1e-5 * abs(model.shapes).max()


def test_units_modal_mass_and_local_axes_are_applied(uff):
    with raises_warning("axes-assumed", 'axes = "global"'):
        model = read_modes(uff(decks.UFF_MODES))
    # 0.004 tonnes is 4 kg, and the radial axis of node 3 is the global y.
    assert (model.frequencies[0], model.damping_ratios[0]) == pytest.approx((12.5, 0.02))
    assert reading(model, "3X+") == pytest.approx(1.5)
    assert reading(model, (0, 0.1, 0), "y") == pytest.approx(1.5)
    assert reading(model, (0.1, 0.05)) == pytest.approx(-2.5)
    model = read_modes(uff(decks.UFF_MODES), axes="global", damping=0.05, modal_mass=0.001)
    assert reading(model, "3", "x") == reading(model, "3Y-") == pytest.approx(3)
    assert model.damping_ratios[0] == pytest.approx(0.05)


def test_a_rotation_per_millimetre_becomes_one_per_metre(uff):
    path = uff(dataset_55([[0, 0, 2.0, 0, 0.004, 0]], (5, 1, 0.01, 0)))
    model = read_modes(path, units="mm-kg")
    assert model.load_shapes([Force("f", 1), Moment("m", "1RY")]).tolist() == [[2], [4]]


def test_complex_modes_with_modal_a_give_the_receptance_of_the_structure(uff):
    M, K = np.diag([2.0, 1]), np.array([[250.0, -100], [-100, 100]])
    C = 0.2 * M + 0.004 * K
    A, B = np.block([[C, M], [M, 0 * M]]), scipy.linalg.block_diag(K, -M)
    poles, vectors = scipy.linalg.eig(-B, A)
    vectors *= [0.3 + 2j, 5, -1j, 0.1]
    texts = [
        dataset_55(np.outer(v[:2], [0, 0, 1]), np.array([s, v @ A @ v, 0]).view(float), analysis=3)
        for s, v in zip(poles, vectors.T, strict=True)
    ]
    model, w = read_modes(uff(*texts)), 9.0
    modal = model.angular_frequencies**2 - w**2 + 1j * w * np.diag(model.damping_matrix)
    found = model.shapes / modal @ model.shapes.T
    np.testing.assert_allclose(found, np.linalg.inv(K + 1j * w * C - w**2 * M), rtol=2e-4)


def test_what_is_lost_or_unknown_in_a_shape_is_said(uff):
    with raises_warning("modes-complex", "45%"):
        read_modes(uff(dataset_55([[0, 0, 2], [0, 0, 1j]], (5, 1, 0.01, 0))))
    with raises_warning("modal-mass-assumed"):
        read_modes(uff(dataset_55([[0, 0, 2.0]], (5, 0, 0.01, 0))))
    with raises_warning("damping-assumed"):
        read_modes(uff(dataset_55([[0, 0, 2.0]], (5, 1, 0, 0))))
    with pytest.raises(InputError, match="Give modal_mass"):
        read_modes(uff(dataset_55([[0, 0, -1.0], [0, 0, 0.4]], (5, 0, 0.01, 0))))
    with pytest.raises(InputError, match="no dataset 55 or 2414"):
        read_modes(uff(decks.UFF_GEOMETRY))


def test_a_node_that_was_not_measured_is_not_taken_to_be_still(uff):
    path = uff(decks.UFF_GEOMETRY, dataset_55([[0, 0, 2.0], [0, 0, 4]], (5, 0.001, 0.01, 0)))
    with raises_warning("content-skipped", " 1,", " 3."):
        model = read_modes(path, axes="local")
    assert reading(model, (0.1, 0, 0)) == pytest.approx(3)
    for at, cause in [((0.05, 0.05, 0), "50 mm from"), ("3Z+", "lacks"), ("2X+", "has no DOF")]:
        with pytest.raises(InputError, match=cause):
            reading(model, at)


def test_lists_follow_the_files_order_and_modes_come_out_ascending(uff):
    path = uff(*(dataset_55([[0, 0, f]], (f, 1, 0, 0)) for f in (30.0, -1e-4, 20.0)))
    model = read_modes(path, damping=[0.03, 0.01, 0.02], modal_mass=[1, 1, 4], max_frequency=25)
    assert model.frequencies.tolist() == [0, 20] and model.shapes[0, 1] == 10
    assert model.damping_ratios[1] == pytest.approx(0.02)


@pytest.fixture(scope="module")
def plate():
    model = pinned_plate(12)
    return model, model.body.mesh, model.shapes_at(model.body.coordinates).T


def test_vtu_modes_of_a_tilted_plate_give_the_closed_form_between_nodes(tmp_path, plate):
    exact, mesh, shapes = plate
    turn = scipy.linalg.expm(np.cross(np.eye(3), [0.3, -0.2, 0.5]))
    data = {
        f"mode {i + 1} ({f:.6f} Hz)": np.outer(shape * np.sqrt(1000), turn[2])
        for i, (f, shape) in enumerate(zip(exact.frequencies, shapes, strict=True))
    }
    source = meshio.Mesh(1000 * mesh.points @ turn, mesh.cells, dict(sorted(data.items())))
    source.write(tmp_path / "modes.vtu")
    model = read_modes(tmp_path / "modes.vtu", units="mm-tonne", modal_mass=1, damping=0.005)
    np.testing.assert_allclose(model.frequencies, exact.frequencies, rtol=1e-7)
    found = reading(model, np.array([0.123, 0.217, 0]) @ turn)
    np.testing.assert_allclose(found, reading(exact, (0.123, 0.217)), atol=0.02 * shapes.max())


def test_vtu_field_data_and_chosen_fields(tmp_path, plate):
    import pyvista

    exact, mesh, shapes = plate
    grid = pyvista.from_meshio(meshio.Mesh(mesh.points, mesh.cells))
    grid.point_data.update({"Mode_10": shapes[2], "Mode_2": shapes[1], "w": shapes[0]})
    grid.field_data.update(
        {"Frequencies": exact.frequencies[1:3], "modal_mass": np.array([1, 4.0])}
    )
    grid.save(path := tmp_path / "modes.vtu")
    model = read_modes(path, fields=["Mode_10"], damping=0.01)
    assert model.frequencies == exact.frequencies[2]
    np.testing.assert_allclose(model.shapes_at(mesh.points)[:, 0], shapes[2] / 2)
    with pytest.raises(InputError, match="Give frequencies"):
        read_modes(path, fields=["w"])
    with pytest.raises(InputError, match='Did you mean "Mode_2"'):
        read_modes(path, fields=["mode_2"])
