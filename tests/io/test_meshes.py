import contextlib

import meshio
import numpy as np
import pytest
import scipy.io
from hypothesis import given, strategies as st

from structkf.errors import InputError
from structkf.fem.imported.cells import cell_shape
from structkf.io.describe import describe_model_file
from structkf.io.meshes.read import read_geometry, read_mesh
from tests.diagnosed import raises_warning
from tests.io import decks

SAMPLES = {
    "gmsh/annulus.msh": (60, {"line": 22, "triangle": 98}),
    "gmsh/square.msh": (109, {"line": 24, "triangle": 184}),
    "gmsh/mixedtriquad.msh": (56, {"line": 22, "triangle": 16, "quad": 36}),
    "gmsh/quadratic_tri.msh": (262, {"vertex": 1, "line3": 23, "triangle6": 119}),
    "abaqus_inp/nle5xf3c.inp": (119, {"triangle": 48}),
    "abaqus_inp/raasch_s4_5x36.inp": (227, {"quad": 180}),
    "abaqus_inp/barrelvault_s3r_fineirreg.inp": (561, {"triangle": 256}),
    "abaqus_inp/force_cquad4.inp": (4, {"quad": 1}),
    "abaqus_mtx/rotorDiscTest.inp": (115, {"hexahedron": 48}),
    "nastran_bdf/plate.bdf": (36, {"quad": 25}),
    "nastran_bdf/plate_py.dat": (231, {"quad": 200}),
    "nastran_bdf/a101x.dat": (59, {"quad": 42, "triangle": 1}),
    "nastran_bdf/flat_plate_metallic.bdf": (
        63, {"quad": 15, "quad8": 3, "triangle": 12, "triangle6": 6}
    ),
    "vtu/Disc_BiQuadraticQuads_0_0.vtu": (1569, {"quad9": 376}),
    "vtu/ex-blow_5_0_0.vtu": (82, {"triangle": 116}),
    "vtu/Triangle.vtu": (9, {"triangle": 8}),
    "uff_modes_geometry/TestLab_161_164_18_15_82.uff": (36, {"line": 30}),
    "uff_modes_geometry/mesh_Oros-modal_uff15_uff2412.uff": (96, {"quad": 72}),
    "uff_modes_geometry/NX_simulation_output.uff": (18, {"line": 17}),
}  # fmt: skip
TEXTS = {
    "two.msh": decks.GMSH_2,
    "four.msh": decks.GMSH_4,
    "a.inp": decks.ABAQUS,
    "a.bdf": decks.NASTRAN,
    "a.uff": decks.UFF_MODES,
    "a.mtx": decks.MATRIX_MARKET,
    "b.mtx": decks.ABAQUS_MATRIX,
    "a.op4": decks.OP4,
}


@pytest.fixture
def write(tmp_path):
    def write(name, text=None):
        (tmp_path / name).write_text(TEXTS[name] if text is None else text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.shared_data
@pytest.mark.parametrize("name", SAMPLES)
def test_each_public_sample_has_its_known_counts(shared_data, name):
    facts, (nodes, cells) = describe_model_file(shared_data / "formats" / name), SAMPLES[name]
    assert (facts["nodes"], facts["cell_kinds"]) == (nodes, cells)
    assert facts["cells"] == sum(cells.values()) and not facts["warnings"]


@pytest.mark.shared_data
@pytest.mark.parametrize("name", [*list(SAMPLES)[:5], *list(SAMPLES)[8:10]])
def test_where_meshio_is_right_the_cells_lie_where_it_puts_them(shared_data, name):
    ours, theirs = (read(shared_data / "formats" / name) for read in (read_mesh, meshio.read))
    for kind, nodes in theirs.cells_dict.items():
        np.testing.assert_array_equal(ours.points[ours.cells[kind]], theirs.points[nodes])


@pytest.mark.shared_data
def test_the_deck_in_cylindrical_coordinates_is_a_square_with_a_round_hole(shared_data):
    mesh = read_mesh(shared_data / "formats/nastran_bdf/a101x.dat", unit="in")
    areas = [
        (x * np.roll(y, -1, axis=0) - y * np.roll(x, -1, axis=0)).sum() / 2
        for x, y, _ in (mesh.points[nodes].T for nodes in mesh.cells.values())
    ]
    assert sum(areas) / 0.0254**2 == pytest.approx(25 - np.pi / 4, rel=1e-3)


def test_a_gmsh_element_in_two_groups_is_one_cell(write):
    mesh = read_mesh(write("two.msh"), unit="mm")
    assert mesh.labels[mesh.cells["triangle"]].tolist() == [[10, 20, 30], [10, 30, 40]]
    assert mesh.points[3].tolist() == [0.002, 0.001, 0]
    assert {n: {k: v.tolist() for k, v in g.items()} for n, g in mesh.cell_groups.items()} == {
        "Rand links": {"line": [0]},
        "plate": {"triangle": [0]},
        "all": {"triangle": [0, 1]},
    }


def test_gmsh_entities_may_be_parametric_and_in_any_number_of_groups(write):
    mesh = read_mesh(write("four.msh"))
    assert mesh.points[mesh.cells["quad"][0], :2].tolist() == [[0, 0], [2, 0], [2, 1], [0, 1]]
    assert list(mesh.cell_groups) == ["plate", "6"] and mesh.cell_count == 2


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize("kind", ["quad9", "tetra10", "hexahedron20", "hexahedron27", "wedge"])
def test_gmsh_files_from_meshio_keep_their_node_order(tmp_path, kind, version, binary):
    count = len(cell_shape(kind).nodes)
    points = np.random.default_rng(0).random((count, 3))
    source = meshio.Mesh(points, [(kind, [np.arange(count)])])
    meshio.gmsh.write(tmp_path / "m.msh", source, fmt_version=version, binary=binary)
    mesh = read_mesh(tmp_path / "m.msh")
    np.testing.assert_allclose(mesh.points[mesh.cells[kind][0]], points, rtol=1e-15)


def test_nastran_and_uff_nodes_on_edges_land_on_the_edges(write):
    corners = cell_shape("hexahedron").nodes
    ring = [(0, 1), (1, 2), (2, 3), (3, 0)]
    edges = [*ring, *((k, k + 4) for k in range(4)), *((a + 4, b + 4) for a, b in ring)]
    points = [*corners, *(corners[list(edge)].mean(axis=0) for edge in edges)]
    grids = "".join(f"GRID,{i},,{x},{y},{z}\n" for i, (x, y, z) in enumerate(points, start=1))
    deck = grids + "CHEXA,1,1,1,2,3,4,5,6\n,7,8,9,10,11,12,13,14\n,15,16,17,18,19,20\n"
    around = (1, 9, 2, 10, 3, 11, 4, 12, 13, 14, 15, 16, 5, 17, 6, 18, 7, 19, 8, 20)
    nodes = [decks.integers(i, 0, 0, 1) + decks.reals(*p) for i, p in enumerate(points, start=1)]
    element = decks.integers(1, 116, 1, 1, 7, 20), decks.integers(*around)
    universal = decks.dataset(15, *nodes) + decks.dataset(2412, *element)
    for path in (write("h.nas", deck), write("h.unv", universal)):
        mesh = read_mesh(path)
        found = mesh.points[mesh.cells["hexahedron20"][0]]
        np.testing.assert_array_equal(found, cell_shape("hexahedron20").nodes)


def test_every_abaqus_instance_is_kept_and_put_in_its_place(write):
    with raises_warning("mesh-repaired"):
        geometry = read_geometry(write("a.inp"))
    mesh = geometry.mesh
    wall = mesh.points[mesh.cells["quad"][mesh.cell_groups["Wall"]["quad"][0]]]
    np.testing.assert_allclose(wall, [[0, 0, 5], [2, 0, 5], [2, 0, 6], [0, 0, 6]], atol=1e-14)
    post = mesh.points[mesh.cells["line3"][0]]
    np.testing.assert_allclose(post, [[0, 1, 0], [0, 1, 2], [0, 1, 1]], atol=1e-14)
    groups = {name: mesh.labels[nodes].tolist() for name, nodes in mesh.node_groups.items()}
    assert groups == {
        "Floor.Edge": [1, 4],
        "Wall.Edge": [5, 8],
        "Edge": [1, 4, 5, 8],
        "Tips": [1, 4, 7, 11],
    }
    assert geometry.axes[6].tolist() == [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]


def test_nastran_fields_of_every_width_in_nested_coordinate_systems(write):
    geometry = read_geometry(write("a.bdf"))
    mesh = geometry.mesh
    np.testing.assert_allclose(mesh.points[1:4], [[13, 0, 2], [10.1, 2, 0], [0, 2, 0]], atol=1e-14)
    np.testing.assert_allclose(geometry.axes[1], [[0, 0, 1], [0, -1, 0], [1, 0, 0]], atol=1e-14)
    assert mesh.labels[mesh.cells["triangle"]].tolist() == [[1, 5, 6]]
    assert mesh.labels[mesh.node_groups["spc 1"]].tolist() == [4, 5, 6]
    assert set(mesh.cell_groups["property 9"]) == {"quad", "triangle"}


def test_nastran_cards_are_replicated_and_files_before_the_bulk_data_are_not_needed(write):
    deck = "INCLUDE 'alter.v9'\nCEND\nBEGIN BULK\nGRID,1,,0.,2.,0.\n=,*1,=,*(.5),==\n=2\n"
    mesh = read_mesh(write("m.dat", deck + "CBAR,1,1,1,2\nCBAR,*1,=,*1,*1\n=(1)\n"))
    assert mesh.points.tolist() == [[x, 2, 0] for x in (0, 0.5, 1, 1.5)]
    assert mesh.cells["line"].tolist() == [[0, 1], [1, 2], [2, 3]]


def test_uff_geometry_comes_in_metres_with_its_groups(write):
    mesh = read_mesh(write("a.uff"))
    np.testing.assert_allclose(mesh.points, [[0, 0, 0], [0.2, 0, 0], [0, 0.1, 0]], atol=1e-15)
    assert mesh.cells["line"].tolist() == [[0, 1], [1, 2]] and "rim" in mesh.cell_groups
    assert mesh.node_groups["corner"] == [2] and mesh.cell_groups["corner"]["triangle"] == [0]
    with raises_warning("unit-conflict", "0.001 m"):
        assert read_mesh(write("a.uff"), unit="m").points[1, 0] == 200


def test_vtu_regions_become_groups(tmp_path):
    cells = [("triangle", [[0, 1, 2]]), ("line", [[0, 1]]), ("triangle", [[1, 2, 3]])]
    data = {"MaterialIds": [[1], [1], [2]], "stress": [[1], [2], [3]]}
    source = meshio.Mesh(np.eye(4, 3), cells, {"GlobalNodeId": [9, 8, 7, 6]}, data)
    source.write(tmp_path / "m.vtu")
    mesh = read_mesh(tmp_path / "m.vtu")
    assert list(mesh.cell_groups) == ["MaterialIds 1", "MaterialIds 2"]
    second = mesh.cells["triangle"][mesh.cell_groups["MaterialIds 2"]["triangle"]]
    assert mesh.labels[second].tolist() == [[8, 7, 6]]


def test_a_record_in_a_file_named_like_a_model_is_left_to_the_record_reader(write, tmp_path):
    assert describe_model_file(write("run.dat", "Grid spacing 5\ntime,a\n0,1\n")) is None
    scipy.io.savemat(tmp_path / "run.mat", {"a": np.zeros(6_000_000, np.int8)})
    assert describe_model_file(tmp_path / "run.mat") is None


def test_included_files_are_read(write):
    write("grids.blk", decks.NASTRAN)
    write("nodes.inp", "1, 0., 0.\n2, 1., 0.\n")
    assert len(read_mesh(write("m.bdf", "BEGIN BULK\nINCLUDE 'grids\n  .blk'\n")).points) == 6
    assert len(read_mesh(write("m.inp", "*NODE\n*INCLUDE, INPUT=nodes.inp\n")).points) == 2


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("m.msh", "junk", r"no \$MeshFormat"),
        ("m.msh", "", "empty"),
        ("m.vtu", "junk", "damaged"),
        ("m.step", "junk", r"ends in \.msh"),
        ("m.msh", decks.GMSH_2[:-30], "cut short"),
        ("m.msh", decks.GMSH_2.replace("$Nodes\n4", "$Nodes\n999999999999"), "the limit is"),
        (
            "m.msh",
            decks.GMSH_4.replace("2 1 0 2\n9", "2 1 0 99999999999\n9"),
            "less than it claims",
        ),
        ("m.msh", decks.GMSH_2.replace("30 2 1 0", "30 2 nan 0"), "node 30 is not a finite"),
        ("m.vtu", '<VTKFile><Piece NumberOfPoints="99999999999"', "the limit is"),
        ("m.inp", "*NODE\n1,0,0\n*ELEMENT,TYPE=B21\n5,1,2\n", "element 5 names node 2"),
        ("m.inp", "*NODE\n1,0,0\n1,1,0\n", "node 1 is defined twice"),
        ("m.inp", "*NODE\n1,0,0\n*NGEN\n1,9\n", "NGEN"),
        ("m.inp", "*NODE\n1,0,0\n*NSET,NSET=a,GENERATE\n1,99999999999\n", "the limit is"),
        ("m.inp", "*INCLUDE, INPUT=m.inp\n", "without end"),
        ("m.bdf", "INCLUDE 'lost.bdf'\n", r'"lost\.bdf"'),
        ("m.bdf", "GRID,1,4,0.,0.,0.\n", "coordinate system 4"),
        ("m.bdf", "GRID,1,,O.5,0.,0.\n", r'GRID 1, "O\.5" is not a number'),
        ("m.bdf", "GRID 1 0 1. 2. 3.\n", "8 columns"),
        ("m.dat", "time,a\n0,1\n", "no nodes"),
        ("m.uff", decks.UFF_GEOMETRY[:-20], "dataset 2467 is cut short"),
    ],
)
def test_a_fault_is_named_with_its_file(write, name, text, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read_mesh(write(name, text))


@pytest.mark.parametrize("name", TEXTS)
def test_the_way_an_editor_saves_a_file_changes_nothing(write, name):
    path = write(name)
    clean, text = describe_model_file(path), TEXTS[name]
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252"):
        for saved in (text.replace("\n", " \r\n") + "\r\n", text.replace("\n", "\r").rstrip()):
            path.write_bytes(saved.encode(encoding))
            assert describe_model_file(path) == clean


@pytest.mark.parametrize("name", TEXTS)
@given(data=st.data())
def test_any_edit_gives_a_result_or_the_packages_own_error(tmp_path_factory, name, data):
    text, path = TEXTS[name], tmp_path_factory.getbasetemp() / name
    start = data.draw(st.integers(0, len(text)))
    word = data.draw(st.sampled_from(["", "-", "9" * 12, "nan", "\n", ",", "1e999"]) | st.text())
    path.write_bytes((text[:start] + word + text[start + data.draw(st.integers(0, 9)) :]).encode())
    with contextlib.suppress(InputError):
        facts = describe_model_file(path)
        assert facts is None or None not in facts.get("extent", ())
