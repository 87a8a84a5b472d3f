"""Ansys archives."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from structkf.errors import InputError, StructkfWarning
from structkf.fem.imported.cells import cell_shape
from structkf.io.inspection import inspect_file
from structkf.io.meshes.read import read_geometry, read_mesh

# The corners I to P of a brick, and the corners between which its nodes Q to B lie.
EDGES = ["01", "12", "23", "30", "45", "56", "67", "74", "04", "15", "26", "37"]


def archive(points, element, nodes, more=""):
    lines = ["/PREP7", f"ET,       2,{element}", "NBLOCK,6,SOLID", "(3i9,6e21.13e3)"]
    for number, point in enumerate(points, start=1):
        given = np.trim_zeros(np.asarray(point, float), "b")
        lines.append(f"{number:9}{0:9}{0:9}" + "".join(f"{x:21.13E}" for x in given))
    fields = [f"{n:9}" for n in (3, 2, 1, 1, 0, 0, 0, 0, len(nodes), 0, 7, *nodes)]
    lines += ["N,R5.3,LOC,       -1,", "EBLOCK,19,SOLID,1,1", "(19i9)"]
    return "\n".join([*lines, "".join(fields[:19]), "".join(fields[19:]), "       -1", more])


@pytest.fixture
def save(tmp_path):
    def save(text, name="a.cdb"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("kind", "element", "corners", "edges"),
    [
        ("hexahedron20", 186, [0, 1, 2, 3, 4, 5, 6, 7], EDGES),
        ("wedge15", 186, [0, 1, 2, 2, 3, 4, 5, 5], EDGES),
        ("tetra10", 186, [0, 1, 2, 2, 3, 3, 3, 3], EDGES),
        ("tetra10", 187, [0, 1, 2, 3], ["01", "12", "20", "03", "13", "23"]),
        ("wedge", 185, [0, 1, 2, 2, 3, 4, 5, 5], []),
        ("quad8", 281, [0, 1, 2, 3], EDGES[:4]),
        ("triangle6", 281, [0, 1, 2, 2], EDGES[:4]),
        ("triangle", "SHELL181", [0, 1, 2, 2], []),
        ("line3", 189, [0, 1], ["01"]),
    ],
)
def test_each_node_lands_where_its_cell_expects_it(save, kind, element, corners, edges):
    reference = cell_shape(kind).nodes
    reference = np.pad(reference, [(0, 0), (0, 3 - reference.shape[1])])
    places = list(reference[corners])
    places += [(places[int(a)] + places[int(b)]) / 2 for a, b in edges]
    points, nodes = np.unique(places, axis=0, return_inverse=True)
    mesh = read_mesh(save(archive(points, element, nodes.ravel() + 1)))
    np.testing.assert_allclose(mesh.points[mesh.cells[kind][0]], reference)


@given(st.lists(st.tuples(*[st.integers(-999, 999)] * 3), min_size=2, max_size=9))
def test_nodes_come_back_as_written(tmp_path_factory, points):
    path = tmp_path_factory.getbasetemp() / "round.cdb"
    path.write_text(archive(np.divide(points, 8), 188, [1, 2]))
    assert read_mesh(path).points.tolist() == np.divide(points, 8).tolist()


def test_units_components_and_turned_axes(save):
    more = "CMBLOCK,Clamp,NODE,2  ! two\n(8i10)\n         1        -3\n/UNITS,MPA\n"
    points = [(0, 0, 0), (500, 0, 0, 90, 90, 0), (0, 20, 0), (0, 0, 1)]
    geometry = read_geometry(save(archive(points, 188, [1, 2, 3], more)))
    mesh = geometry.mesh
    assert (mesh.points[1].tolist(), mesh.cells["line"].tolist()) == ([0.5, 0, 0], [[0, 1]])
    assert (mesh.node_groups["Clamp"].tolist(), list(mesh.cell_groups)) == (
        [0, 1, 2],
        ["material 3"],
    )
    # A quarter turn about z puts x along Y, and one about that x puts y along Z.
    np.testing.assert_allclose(geometry.axes[1], [[0, 1, 0], [0, 0, 1], [1, 0, 0]], atol=1e-12)


@pytest.mark.parametrize("name", ["ds.dat", "ds.inp"])
def test_workbench_input_is_told_from_other_decks_by_its_content(save, name):
    nodes = "".join(f"{n:9}{n:20.9E}{0:20.9E}{2:20.9E}\n" for n in (1, 2))
    row = "".join(f"{n:9}" for n in (1, 1, 1, 1, 0, 0, 0, 0, 2, 0, 1, 1, 2))
    text = (
        f"nblock,3,,2\n(1i9,3e20.9e3)\n{nodes}-1\net,1,188\neblock,19,solid,,1\n(19i9)\n{row}\n-1\n"
    )
    assert read_mesh(save(text, name)).points.tolist() == [[1, 0, 2], [2, 0, 2]]
    assert inspect_file(save(text, name))["cell_kinds"] == {"line": 1}


def test_what_cannot_be_read_is_named(save):
    text = archive([(0, 0, 0), (1, 0, 0)], 188, [1, 2])
    for faulty, cause in [
        (text[: text.index("N,R5")], "NBLOCK is cut short"),
        (text.replace("ET,", "!"), "no ET defines"),
        (text.replace("19,SOLID", "19,COMPACT"), "compact"),
        ("/PREP7\nN,1,0,0,0\n", "blocked form"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_mesh(save(faulty))
    with pytest.warns(StructkfWarning, match="1 of Ansys type 30"):
        read_mesh(save(text.replace("2,188", "2,30")))
