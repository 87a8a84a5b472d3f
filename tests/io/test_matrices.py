import struct

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

from structkf.channels import Accelerometer, BaseAcceleration, Force, Moment, StrainGauge
from structkf.errors import InputError
from structkf.fem.mesh import Mesh
from structkf.io.describe import describe_model_file
from structkf.io.matrices.read import read_matrices, read_matrix
from structkf.modal.reduction import modal_model
from tests.diagnosed import raises_warning
from tests.io import decks

K = np.array([[250.0, -100], [-100, 100]])
M = np.diag([2.0, 1])
assumptions = pytest.mark.filterwarnings("ignore:.*DOF map")


@pytest.fixture
def formats(shared_data, monkeypatch):
    monkeypatch.chdir(shared_data / "formats")


def calculix(name, **options):
    stem = f"calculix_matrices/{name}"
    return read_matrices(f"{stem}.mas", f"{stem}.sti", mesh=f"{stem}.inp", **options)


def compliance(structure, sensor, load):
    motion = np.linalg.solve(structure.stiffness.toarray(), structure.load_vector(load))
    return structure.sensor_row(sensor) @ motion


@pytest.mark.shared_data
@pytest.mark.parametrize(
    ("name", "rows", "trace"),
    [
        ("matrix_market/LFAT5.mtx", 14, 37744455.74),
        ("matrix_market/bcsstk01.mtx", 48, 3.243307622e10),
        ("abaqus_mtx/model_MASS1.mtx", 14, 203.685),
        ("abaqus_mtx/model_STIF1.mtx", 14, 40122666.67),
        ("abaqus_mtx/rotorDiscTestSTIF1.mtx", 345, 2.902162765e12),
        ("nastran_op4/inboard_mk.op4", 32, 134154.1),
        ("nastran_op4/inboard.op4", 32, 3.2764362e10),
        ("nastran_op4/testplate_kgg.op4", 726, 8.1499399e11),
    ],
)
def test_each_public_matrix_has_its_known_trace(formats, name, rows, trace):
    first = describe_model_file(name)["matrices"][0]
    assert (first["rows"], first["columns"], first["symmetric"]) == (rows, rows, True)
    assert first["trace"] == pytest.approx(trace, rel=1e-7)


@pytest.mark.shared_data
def test_public_files_of_several_matrices(formats):
    for name in ("sparse_complex", "sparse_random", "sparse_logical", "sparse_zeros"):
        old, new = (read_matrix(f"mat_{v}/sparse.mat", name=name) for v in ("v5", "v73"))
        np.testing.assert_array_equal(new.toarray(), old.toarray(), strict=True)
    assert read_matrix("mat_v73/array.mat", name="a1x2").shape == (1, 2)
    assert describe_model_file("mat_v5/case1.mat") is None
    real = read_matrix("nastran_op4/double_bigmat_ascii.op4", name="rmat")
    assert real.shape == (25, 31) and (real[6, 1], real[4, 5]) == (-406.2035008, -2448.399364)
    with pytest.raises(InputError, match=r'name the one meant.*"RMAT", "CMAT"'):
        read_matrix("nastran_op4/double_bigmat_ascii.op4")


@assumptions
@pytest.mark.shared_data
def test_the_public_pairs_have_their_known_frequencies(formats):
    frame = read_matrices("matrix_market/bcsstm01.mtx", "matrix_market/bcsstk01.mtx")
    squares = [27.27049, 69.67379, 77.52224, 155.65143, 258.20594, 442.69409]
    rotor = (f"abaqus_mtx/rotorDiscTest{part}1.mtx" for part in ("MASS", "STIF"))
    for structure, known in [
        (frame, np.sqrt(squares) / (2 * np.pi)),
        (read_matrices(*rotor), [0] * 6 + [1046.37, 1046.37, 1878.241, 2123.297]),
        (calculix("bar_c3d8"), [127.4006, 175.4068, 801.4238, 1081.084, 1305.461, 2274.565]),
        (calculix("fv16_s8r"), [0.4310519, 1.042802, 2.667144, 3.430854, 3.834552, 7.637418]),
    ]:
        found = modal_model(structure, count=len(known)).frequencies
        # The thin shell's frequencies keep only six of the digits in its files.
        np.testing.assert_allclose(found, known, rtol=5e-6)


@pytest.mark.shared_data
def test_the_assumed_order_of_rows_makes_the_rotor_a_rigid_body(formats):
    stem = "abaqus_mtx/rotorDiscTest"
    with raises_warning("dofs-assumed", "X, Y, Z"):
        rotor = read_matrices(f"{stem}MASS1.mtx", f"{stem}STIF1.mtx", mesh=f"{stem}.inp")
    rigid = rotor.translations(modal_model(rotor, count=6).shapes)
    points = rotor.mesh.points
    stretch = np.einsum("nj,njm->nm", points - points[0], rigid - rigid[0])
    assert abs(stretch).max() < 1e-8 * abs(rigid).max()


@assumptions
@pytest.mark.shared_data
def test_calculix_models_bend_and_strain_as_cantilevers(formats):
    plate, tip = calculix("fv16_s8r"), (10, 5, 0)
    rigidity = 200e9 * 0.05**3 / (12 * (1 - 0.3**2))
    # Holl's solution for a square cantilever plate loaded at the middle of its free edge.
    assert compliance(plate, Accelerometer("w", tip), Force("f", "37Z+")) == pytest.approx(
        0.36 * 100 / rigidity, rel=0.06
    )
    root = compliance(plate, Accelerometer("w", (0, 5, 0)), Force("f", tip))
    assert abs(root) < 1e-6 * 100 / rigidity
    bar, pull = calculix("bar_c3d8"), Force("f", (0.5, 0.02, 0.01))
    strain = compliance(bar, StrainGauge("e", (0.27, 0.02, 0.02)), pull)
    assert strain == pytest.approx(1 / (210e9 * 0.04 * 0.02), rel=1e-3)


def op4(order, word, big):
    def record(form, *values):
        data = struct.pack(order + form.replace("i", "iq"[word == 8]), *values)
        return data.join([struct.pack(f"{order}i", len(data))] * 2)

    words = 16 // word + 1
    string = ("iidd", words, 1) if big else ("idd", 1 + 65536 * words)
    return (
        record(f"4i{2 * word}s", 2, -2 if big else 2, 1, 2, b"KAA".ljust(2 * word))
        + record("3idd", 1, 1, words - 1, *K[:, 0])
        + record("3i" + string[0], 2, 0, words + big, *string[1:], *K[:, 1])
        + record("3id", 3, 1, 1, 1.0)
    )


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("k.mtx", decks.MATRIX_MARKET),
        ("k.mtx", decks.MATRIX_MARKET.replace("2 2 3", "2 2 4\n1 2 -100")),
        ("k.mtx", decks.MATRIX_MARKET.partition("\n")[2]),
        ("k.mtx", decks.ABAQUS_MATRIX),
        ("k.sti", "1 1 250\n1 2 -100\n2 2 1.0D+02\n"),
        ("k.txt", "0 0 250\n0 1 -100\n1 0 -100\n1 1 100\n"),
        ("k.csv", "250,0;-100,0\n-100,0;100,0\n"),
        ("k.csv", "sep=,\nRun 2\nrow,column,value\n1,1,250\n2,1,-100\n2,2,100\n"),
        ("k.op4", decks.OP4),
        *(("k.op4", op4(o, w, big)) for o in "<>" for w in (4, 8) for big in (False, True)),
    ],
    ids=lambda value: value if len(value) < 6 else "",
)
def test_every_layout_gives_the_whole_matrix(tmp_path, name, data):
    (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    np.testing.assert_array_equal(read_matrix(tmp_path / name).toarray(), K)


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("mirror", [0, 1, -1, 1j])
def test_matrix_market_files_from_scipy(tmp_path, form, mirror):
    A = np.random.default_rng(0).integers(1, 9, (4, 4)).astype(float)
    A = A + A.T + 1j * (A - A.T) if mirror == 1j else A + mirror * A.T
    scipy.io.mmwrite(tmp_path / "a.mtx", form(A))
    np.testing.assert_array_equal(read_matrix(tmp_path / "a.mtx").toarray(), A)


def test_mat_variables_are_found_by_their_usual_names(tmp_path):
    path = tmp_path / "model.mat"
    model = {"K": sparse.csc_array(K), "M": M, "dof": [101.03, 102.01]}
    scipy.io.savemat(path, {"model": model, "soft": K / 2, "title": "two masses"})
    structure = read_matrices(path, path, damping=f"{path}:soft", dofs=path)
    assert (structure.stiffness[0, 1], structure.mass[0, 0], structure.damping[1, 1]) == (
        -100,
        2,
        50,
    )
    assert structure.dofs.tolist() == [[101, 3], [102, 1]]
    with h5py.File(path, "w", userblock_size=512) as file:
        file["K"] = K
    assert read_matrix(path)[0, 0] == 250
    with pytest.raises(InputError, match="name the one meant"):
        read_matrices(path, path)


@pytest.mark.parametrize(
    "text",
    [
        "7.3\n5.1\n",
        "node,dof\n7,3\n5,1\n",
        "7Z+\r\n5:X\r\n",
        "7.0e+00 3.0\n5.0e+00 1.0",
        "row node dof\n2 5 UX\n1 7 UZ",
    ],
)
def test_dof_maps_in_every_spelling(tmp_path, text):
    (tmp_path / "dofs.txt").write_text(text)
    assert read_matrices(M, K, dofs=tmp_path / "dofs.txt").dofs.tolist() == [[7, 3], [5, 1]]


def test_abaqus_files_of_different_dofs_are_aligned_and_held_dofs_dropped(tmp_path):
    (tmp_path / "k.mtx").write_text(decks.ABAQUS_MATRIX + "1,3, 1,3, 1.0e+36\n5,3, 1,3, -150.\n")
    (tmp_path / "m.mtx").write_text("1,3, 1,3, 9.\n7,3, 7,3, 4.\n")
    structure = read_matrices(tmp_path / "m.mtx", tmp_path / "k.mtx")
    assert structure.dofs.tolist() == [[5, 3], [7, 3]]
    (frequency,) = modal_model(structure, count=1).frequencies
    assert (2 * np.pi * frequency) ** 2 == pytest.approx(150 * 100 / 250 / 4)


@pytest.mark.parametrize(
    ("units", "metre", "kilogram"), [("mm-tonne", 1e3, 1e-3), ("in-lbf", 39.37008, 0.00571015)]
)
def test_a_cantilever_in_other_units_is_the_same_cantilever(units, metre, kilogram):
    L, EI, mass = 2 * metre, 300 * kilogram * metre**3, 5 * kilogram
    stiffness = EI / L**3 * np.array([[12, 6 * L], [6 * L, 4 * L**2]])
    beam = read_matrices(np.diag([mass, 0]), stiffness, dofs=["2Z", "2RY"], units=units)
    tip = Accelerometer("w", "2Z+")
    assert compliance(beam, tip, Force("f", "2Z-")) == pytest.approx(-8 / 900, rel=1e-5)
    assert compliance(beam, tip, Moment("m", "2RY")) == pytest.approx(-4 / 600, rel=1e-5)
    assert beam.load_vector(BaseAcceleration("quake")) == pytest.approx([-5, 0], rel=1e-5)


def test_without_a_map_places_are_the_files_row_numbers():
    padded = [np.pad(A, (1, 0)) for A in (M, K)]  # an empty first row, as Nastran leaves them
    structure = read_matrices(*padded)
    assert compliance(structure, Accelerometer("a", 3), Force("f", [2])) == pytest.approx(1 / 150)
    with pytest.raises(InputError, match="node 4, which the model lacks"):
        structure.load_vector(Force("f", 4))


@pytest.mark.parametrize("fixed", ["wall", ["1Z+"], [1]])
def test_supports_are_added_by_group_label_or_node(fixed):
    free = np.pad(K, (1, 0)) + 150 * np.array([[1, -1, 0], [-1, 0, 0], [0, 0, 0]])
    mesh = Mesh(np.eye(3), {}, node_groups={"wall": [0]})
    held = read_matrices(np.eye(3), free, dofs=["1Z", "2Z", "3Z"], mesh=mesh, fixed=fixed)
    np.testing.assert_array_equal(held.stiffness.toarray(), K)


@pytest.mark.filterwarnings("ignore:CalculiX")
@pytest.mark.parametrize(("name", "along"), [("k.mtx", "y"), ("k.sti", "x")])
def test_abaqus_matrices_follow_a_nodes_own_axes_and_calculix_ones_do_not(tmp_path, name, along):
    (tmp_path / name).write_text("1 1 5.\n")
    (tmp_path / "m.inp").write_text("*NODE,NSET=N\n1,0,0\n*TRANSFORM,NSET=N\n0,1,0,-1,0,0\n")
    one = read_matrices([[1]], tmp_path / name, dofs=["1.1"], mesh=tmp_path / "m.inp")
    assert one.load_vector(Force("f", "1", direction=along)).tolist() == [1]


def test_nodes_condensed_away_are_not_taken_for_supports():
    mesh = Mesh(np.arange(6.0)[:, None], {"line": np.c_[:5, 1:6]})
    with raises_warning("dofs-assumed", "reduced"):
        structure = read_matrices(M, K, dofs=["3Z", "6Z"], mesh=mesh)
    assert structure.load_vector(Force("f", (5, 0, 0))).tolist() == [0, 1]
    with pytest.raises(InputError, match="nearest node"):
        structure.load_vector(Force("f", (4, 0, 0)))


def test_asymmetry_is_mended_only_where_that_is_safe():
    with raises_warning("matrix-repaired", "triangle"):
        np.testing.assert_array_equal(read_matrices(M, np.tril(K)).stiffness.toarray(), K)
    with raises_warning("matrix-repaired", "averaged"):
        assert read_matrices(M, [[250, -100.02], [-100, 100]]).stiffness[1, 0] == pytest.approx(
            -100.01
        )
    # Small beside the matrix's largest entry, but not beside its own row and column.
    with pytest.raises(InputError, match=r"entry \(2, 3\) is -100, and \(3, 2\) is -90"):
        read_matrices(np.eye(3), sparse.block_diag([[[1e12]], [[250, -100], [-90, 100]]]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mass": np.eye(3)}, "mass matrix has 3 rows, the stiffness matrix has 2"),
        ({"mass": np.ones((2, 3))}, "must be square"),
        ({"mass": -M}, "-2 on its diagonal, in row 1"),
        ({"mass": 0 * M}, "all zeros"),
        ({"mass": np.nan * M}, "NaN"),
        ({"mass": None}, "array of numbers"),
        ({"stiffness": K * (1 + 0.02j)}, "complex"),
        ({"damping": 0.02}, "ratios to modal_model"),
        ({"dofs": ["1Z"]}, "DOF map has 1 entries"),
        ({"dofs": ["1Z", "2Q"]}, '"2Q"'),
        ({"fixed": ["1X"]}, "names no DOF"),
        ({"units": "mm-ton"}, '"mm-tonne"'),
        ({"mesh": Mesh(np.eye(3), {})}, "Give dofs"),
        ({"mesh": Mesh(np.eye(3), {}), "dofs": ["1Z", "9Z"]}, "such as 9"),
    ],
)
def test_matrices_that_make_no_structure_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        read_matrices(**{"mass": M, "stiffness": K} | options)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("k.mtx", decks.MATRIX_MARKET.replace("2 2 3", "9999999999 9999999999 3"), "the limit is"),
        ("k.mtx", decks.MATRIX_MARKET.replace("2 2 3", "2 2 99999999999"), "the limit is"),
        ("k.mtx", decks.MATRIX_MARKET[:-8], "claims 3 entries, but has 2"),
        ("k.mtx", decks.MATRIX_MARKET.replace("2 1 -", "3 1 -"), "outside its 2 x 2"),
        ("k.mtx", decks.MATRIX_MARKET.replace("real", "pattern"), "no values"),
        ("k.mtx", decks.ABAQUS_MATRIX[:-12], "cut short"),
        ("k.mtx", "*USER ELEMENT, NODES=2, LINEAR\n1, 2\n", "MATRIX INPUT"),
        ("k.csv", "1;1;2.500,5\n2;1;-100,25\n2;2;100,5\n3;3;1,5\n", "points and commas"),
        ("k.csv", "#N/A,1\n1,2\n", "not a number"),
        ("k.csv", "1,1\n1,nan\n", "NaN"),
        ("k.sti", "1 1 1.\n1 99999999999 1.\n", "the limit is"),
        ("k.op4", decks.OP4[:-50], "cut short"),
    ],
)
def test_a_faulty_file_is_named(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read_matrix(tmp_path / name)
