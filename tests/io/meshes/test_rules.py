"""Rules of the mesh formats that are easily missed."""

import meshio
import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, strategies as st

from structkf.errors import InputError, StructkfWarning
from structkf.io.meshes.read import read_mesh
from structkf.io.modes.read import read_modes
from tests.io.decks import dataset, integers, reals
from tests.io.uff.writing import METRES, MILLIMETRES, units

PART = "*PART, NAME=P\n*NODE\n1, 1., 0., 0.\n2, 2.\n*ELEMENT, TYPE=T3D2\n1, 1, 2\n*END PART\n"
MM, M = units(*MILLIMETRES).decode(), units(*METRES).decode()


@pytest.fixture
def save(tmp_path):
    def save(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


@pytest.mark.parametrize("translation", [",,\n", ",\n", "\n", " , 0.,\n", "** none\n,,\n"])
def test_an_instance_with_a_blank_translation_is_only_turned(save, translation):
    instance = f"*INSTANCE, NAME=I, PART=P\n{translation},,1., ,,2., 90.\n*END INSTANCE\n"
    np.testing.assert_allclose(
        read_mesh(save("a.inp", PART + instance)).points[0], [0, 1, 0], atol=1e-12
    )


def test_a_systems_third_point_may_be_the_blank_origin(save):
    text = "*SYSTEM\n0., 1., 0., 1., 1., 0.\n,,\n*NODE\n1, 0., 3., 0.\n"
    assert read_mesh(save("a.inp", text)).points.tolist() == [[0, -2, 0]]


def test_an_option_without_a_value_may_continue_a_keyword_line(save):
    text = "*NODE\n1\n2, 1.\n3, 2.\n*NSET, NSET=A,\n** all\n GENERATE\n1, 3\n"
    assert read_mesh(save("a.inp", text)).node_groups["A"].tolist() == [0, 1, 2]


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(("full", "kind"), [("wedge18", "wedge15"), ("pyramid14", "pyramid13")])
def test_complete_prisms_and_pyramids_lose_only_their_face_centres(
    tmp_path, monkeypatch, version, binary, full, kind
):
    monkeypatch.setitem(meshio._mesh.topological_dimension, kind, 3)
    count = int(full[-2:])
    nodes = np.arange(2 * count).reshape(2, count)
    points = np.random.default_rng(0).normal(size=(2 * count, 3))
    # Both kinds share their first nodes in the file, so the shorter one is the reference.
    for name, cells in ((full, nodes), (kind, nodes[:, : int(kind[-2:])])):
        raw = meshio.gmsh.common._gmsh_to_meshio_order(name, cells)
        meshio.gmsh.write(
            tmp_path / f"{name}.msh", meshio.Mesh(points, {name: raw}), version, binary
        )
    found, expected = (read_mesh(tmp_path / f"{name}.msh").cells for name in (full, kind))
    assert list(found) == [kind]
    np.testing.assert_array_equal(found[kind], expected[kind])


def piece(x):
    def array(name, values, more='type="Int32"'):
        return f'<DataArray {more} Name="{name}" format="ascii">{values}</DataArray>'

    points = array("p", f"{x} 0 0 {x + 1} 0 0 {x} 1 0", 'type="Float64" NumberOfComponents="3"')
    cells = array("connectivity", "0 1 2") + array("offsets", 3) + array("types", 5, 'type="UInt8"')
    return (
        f'<Piece NumberOfPoints="3" NumberOfCells="1"><Points>{points}</Points><Cells>{cells}'
        f"</Cells><CellData>{array('material', x)}</CellData></Piece>"
    )


def test_every_piece_keeps_its_cells_and_groups(save):
    pieces = "".join(map(piece, (0, 2, 4)))
    text = (
        f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{pieces}</UnstructuredGrid></VTKFile>'
    )
    mesh = read_mesh(save("a.vtu", text))
    assert mesh.points[mesh.cells["triangle"][:, 0], 0].tolist() == [0, 2, 4]
    assert mesh.cell_groups["material 2"]["triangle"].tolist() == [1]
    for faulty in (text[:-60], text.replace("0 1 2", "0 1 99")):
        with pytest.raises(InputError, match=r"cut short|not defined"):
            read_mesh(save("a.vtu", faulty))


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
@pytest.mark.parametrize(
    ("layers", "kind", "nodes"),
    [(1, "quad", [0, 1, 3, 2]), (2, "hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])],
)
def test_pixels_and_voxels_go_round_their_faces(tmp_path, suffix, layers, kind, nodes):
    pv.ImageData(dimensions=(2, 2, layers)).cast_to_unstructured_grid().save(
        tmp_path / f"a{suffix}"
    )
    assert read_mesh(tmp_path / f"a{suffix}").cells[kind].tolist() == [nodes]


def test_polygonal_data_is_read_and_its_strips_are_named(tmp_path):
    plane = pv.Plane(i_resolution=2, j_resolution=1)
    pv.PolyData(plane.points, faces=plane.faces, strips=[4, 0, 1, 3, 4]).save(tmp_path / "a.vtk")
    with pytest.warns(StructkfWarning, match="strips"):
        assert len(read_mesh(tmp_path / "a.vtk").cells["quad"]) == 2


def node(number, *point, system=0):
    return dataset(15, integers(number, system, 0, 8) + reals(*point))


def test_each_dataset_of_nodes_is_in_the_units_before_it(save):
    ring = dataset(18, integers(7, 1, 0, 8, 1), "ring", reals(0, 0, 1, 1, 0, 1), reals(0, 0, 2))
    old = units(*MILLIMETRES, 156).decode()
    text = (
        old + node(1, 500, 0, 0) + M + node(2, 2, 0, 0) + ring + MM + node(3, 100, 90, 0, system=7)
    )
    expected = [[0.5, 0, 0], [2, 0, 0], [0, 0.1, 1]]
    np.testing.assert_allclose(read_mesh(save("a.uff", text)).points, expected, atol=1e-12)


def test_units_after_the_nodes_apply_only_if_they_can_mean_nothing_else(save):
    with pytest.warns(StructkfWarning, match="was applied"):
        assert read_mesh(save("a.uff", node(1, 500, 0, 0) + MM)).points[0, 0] == 0.5
    with pytest.warns(StructkfWarning, match="not applied"):
        mesh = read_mesh(save("a.uff", node(1, 5, 0, 0) + MM + node(2, 500, 0, 0)))
    assert mesh.points[:, 0].tolist() == [5, 0.5]


def test_modes_and_nodes_each_keep_their_own_units(save):
    head = [*["NONE"] * 5, integers(1, 2, 2, 8, 2, 3), integers(2, 4, 1, 1), reals(10, 4, 0.01, 0)]
    mode = dataset(55, *head, integers(1), reals(0, 0, 1), integers(2), reals(0, 0, 2))
    nodes = node(1, 0, 0, 0) + node(2, 500, 0, 0)
    model = read_modes(save("a.uff", MM + nodes + M + mode))
    assert model.body.mesh.points[1, 0] == 0.5
    np.testing.assert_allclose(model.shapes[:, 0], [0.5, 1])  # a modal mass of 4 kg, not tonnes
    with pytest.warns(StructkfWarning, match="not applied"):
        assert read_modes(save("a.uff", nodes + MM + mode)).body.mesh.points[1, 0] == 500
    with pytest.raises(InputError, match="several systems"):
        read_modes(save("a.uff", MM + nodes + mode + M + mode))


@given(
    points=st.lists(st.tuples(*[st.integers(-9999, 9999)] * 3), min_size=3, max_size=8),
    letter=st.sampled_from("ED"),
    padding=st.sampled_from([0, 80]),
    suffix=st.sampled_from([".uff", ".inp"]),
)
def test_nodes_and_cells_come_back_as_written(tmp_path_factory, points, letter, padding, suffix):
    labels = [10 * n + 3 for n in range(len(points))]
    rows = [[f"{x / 8:25.16E}".replace("E", letter) for x in point] for point in points]
    if suffix == ".uff":
        pairs = ((integers(n, 0, 0, 8), "".join(row)) for n, row in zip(labels, rows, strict=True))
        text = dataset(2411, *(line for pair in pairs for line in pair))
        text += dataset(2412, integers(1, 91, 1, 1, 7, 3), integers(*labels[:-4:-1]))
    else:
        listed = "".join(
            f"{n},{','.join(row)}\n** c\n" for n, row in zip(labels, rows, strict=True)
        )
        text = "*NODE\n{}*ELEMENT, TYPE=S3\n1, {},\n{}, {}\n".format(listed, *labels[:-4:-1])
    path = tmp_path_factory.getbasetemp() / f"round{suffix}"
    path.write_text("".join(f"{line:{padding or 1}}\n" for line in text.splitlines()))
    mesh = read_mesh(path)
    assert mesh.points.tolist() == np.divide(points, 8).tolist()
    assert mesh.labels[mesh.cells["triangle"][0]].tolist() == labels[:-4:-1]
