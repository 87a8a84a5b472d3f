import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh

import structkf as skf
from structkf.fem.restraints import rebuilt, released

SECTION = skf.Section.rectangle(0.03, 0.005)
EI = 1 / skf.STEEL.compliance[0, 0] * SECTION.second_moment
D = np.linalg.inv(skf.ALUMINIUM.compliance)[0, 0] * 0.003**3 / 12


def beam(**keys):
    return skf.Beam(0.8, SECTION, skf.STEEL, **keys)


def plate(edges, elements=6):
    return skf.Plate.rectangle(
        0.5, 0.4, thickness=0.003, material=skf.ALUMINIUM, edges=edges, elements=elements
    )


def lowest(K, M):
    """By the inverse problem, which stiff springs do not spoil."""
    n = K.shape[0]
    return 1 / eigh(M.toarray(), K.toarray(), eigvals_only=True, subset_by_index=[n - 6, n - 1])


def summed(parts, values):
    K = parts.body.stiffness
    for restraint, value in zip(parts.restraints, values, strict=True):
        K = K + (min(value, 1e9) - (restraint.kind == "joint")) * restraint.matrix
    return lowest(K, parts.body.mass)


def assert_rebuilds(structure):
    parts = released(structure)
    drawn = [restraint.drawn for restraint in parts.restraints]
    expected = lowest(structure.stiffness, structure.mass)
    assert summed(parts, drawn) == pytest.approx(expected, rel=1e-5)
    points = structure.nearest(structure.coordinates[::3] * 0.97)
    carried = parts.body.rows("displacement", points) @ parts.embedding
    assert abs(carried - structure.rows("displacement", points)).max() < 1e-12
    assert not parts.body.refinable

    values = np.random.default_rng(0).uniform(0.1, 20, len(drawn))
    built, onto = rebuilt(structure, values)
    expected = summed(parts, values)
    for version in built, replace(built):  # the second goes through the constructor, as on loading
        assert lowest(version.stiffness, version.mass) == pytest.approx(expected, rel=1e-6)
        carried = version.rows("displacement", points) @ onto
        assert abs(carried - parts.body.rows("displacement", points)).max() < 1e-12
    return parts


def test_a_beams_restraints_give_the_beam_with_other_supports_and_joints():
    parts = assert_rebuilds(beam(supports=["clamped", "pinned"], joints=[skf.Joint(0.3, 0.42)]))
    assert [(r.name, r.kind, r.drawn, r.stated) for r in parts.restraints] == [
        ("the left end", "support", math.inf, False),
        ("the right end", "support", 0, False),
        ("the ends of the joint from 0.3 to 0.42 m", "joint", 0.4, False),
        ("the middle of the joint from 0.3 to 0.42 m", "joint", 0.4, False),
    ]
    built = beam(
        supports=[skf.ElasticSupport(k * EI / 0.8) for k in (12, 3)],
        joints=[skf.Joint(0.3, 0.33, 0.2), skf.Joint(0.33, 0.39, 0.7), skf.Joint(0.39, 0.42, 0.2)],
    )
    expected = lowest(built.stiffness, built.mass)
    assert summed(parts, [12, 3, 0.2, 0.7]) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("supports", "count"),
    [
        (["clamped", "free"], 1),
        (["sliding", "pinned"], 1),
        (skf.ElasticSupport(500, 1e5), 2),
        ([skf.ElasticSupport(500, 0), skf.ElasticSupport(200)], 1),
    ],
)
def test_every_beam_is_the_sum_of_its_parts(supports, count):
    keys = {"masses": [skf.PointMass(0.2, 0.1)], "springs": [skf.PointSpring(0.6, 1e4)]}
    structure = beam(supports=supports, joints=[skf.Joint(0.5, 0.8, 0.05)], elements=30, **keys)
    assert len(assert_rebuilds(structure).restraints) == count + 2


def test_a_plates_restraints_give_the_plate_with_other_edges():
    parts = assert_rebuilds(plate("clamped"))
    k = {"left": 24, "right": 1.5, "bottom": 40, "top": 7}
    built = plate({name: skf.ElasticSupport(value * D / 0.5) for name, value in k.items()})
    values = [k[restraint.name.split()[1]] for restraint in parts.restraints]
    assert summed(parts, values) == pytest.approx(lowest(built.stiffness, built.mass), rel=1e-8)
    assert {r.name: r.drawn for r in released(built).restraints if r.stated} == pytest.approx(
        {f"the {name} edge": value for name, value in k.items()}
    )


@pytest.mark.parametrize(
    ("edges", "names"),
    [
        ({"left": "clamped", "top": "sliding"}, {"the left edge"}),
        ({"left": skf.ElasticSupport(900, 1e6)}, {"the left edge"}),
        (
            {"left": "pinned", lambda x, y: (x == 0) & (y < 0.21): "clamped"},
            {"the edge from (0, 0) to (0, 0.2) m", "the edge from (0, 0.2) to (0, 0.4) m"},
        ),
        (
            {lambda x, y: np.isclose(x, 0.25): "clamped"},
            {"the line from (0.25, 0) to (0.25, 0.4) m"},
        ),
        ({lambda x, y: x < 0.1: "clamped", "right": "pinned"}, {"the right edge"}),
        ({lambda x, y: (x == 0) & (y == 0): "clamped"}, set()),
        ({"left": "pinned", "boundary": skf.ElasticSupport(90, 0)}, {"the left edge"}),
        (
            {"left": "pinned", lambda x, y: (x == 0) & (y < 0.21): skf.ElasticSupport(900, 0)},
            {"the left edge"},
        ),
        (
            {"left": "pinned", lambda x, y: (x == 0) & (y < 0.21): "sliding"},
            {"the edge from (0, 0.2) to (0, 0.4) m"},
        ),
    ],
)
def test_every_plate_is_the_sum_of_its_parts(edges, names):
    assert {r.name for r in assert_rebuilds(plate(edges, (6, 4))).restraints} == names


def without_cells(structure, cells):
    mesh = structure.mesh
    return replace(
        structure, mesh=skf.Mesh(mesh.points, {"quad": np.delete(mesh.cells["quad"], cells, 0)})
    )


def test_a_holes_rim_is_one_restraint_and_short_edges_are_merged():
    holed = assert_rebuilds(without_cells(plate("clamped", (5, 5)), [12]))
    assert [r.name for r in holed.restraints][4:] == ["the rim of the hole at (0.25, 0.2) m"]
    notched = assert_rebuilds(without_cells(plate("clamped", (5, 5)), [2, 10, 22]))
    assert len({r.name for r in notched.restraints}) == len(notched.restraints) == 8


def test_curved_edges_are_whole():
    radii, angles = np.meshgrid(np.linspace(0.1, 0.3, 4), np.arange(16) * np.pi / 8, indexing="ij")
    points = np.column_stack([(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()])
    n = np.arange(64).reshape(4, 16)
    m = np.roll(n, -1, axis=1)
    mesh = skf.Mesh(points, {"quad": np.stack([n[:-1], n[1:], m[1:], m[:-1]], -1).reshape(-1, 4)})
    ring = skf.Plate(mesh, thickness=0.003, material=skf.ALUMINIUM, edges="clamped")
    names = [r.name for r in assert_rebuilds(ring).restraints]
    assert names == ["the outer edge", "the rim of the hole at (0, 0) m"]


def test_a_rebuilt_structure_states_what_it_was_given():
    built, _ = rebuilt(plate("clamped"), [40, 7, 24, 1.5])
    names = [r.name.split()[1] for r in released(plate("clamped")).restraints]
    assert [built.edges[name].rotational_stiffness * 0.5 / D for name in names] == pytest.approx(
        [40, 7, 24, 1.5]
    )
    assert len(built.edges) == 4
    built, _ = rebuilt(
        beam(supports=["clamped", "free"], joints=[skf.Joint(0.3, 0.4)]), [9, 0.2, 1]
    )
    assert built.supports[0].rotational_stiffness == pytest.approx(9 * EI / 0.8)
    assert built.joints == (skf.Joint(0.3, 0.4, 0.2, middle_stiffness=1),)
    assert [r.drawn for r in released(built).restraints] == pytest.approx([9, 0.2, 1])


def test_a_released_body_is_the_same_after_saving(tmp_path):
    for structure in plate(skf.ElasticSupport(9, 1e6)), beam(joints=[skf.Joint(0.1, 0.2, 0.3)]):
        parts = released(structure)
        built, _ = rebuilt(structure, 1 + np.arange(len(parts.restraints)))
        for original in structure, parts.body, built:
            skf.save(original, tmp_path / "body.h5")
            assert abs(skf.load(tmp_path / "body.h5").stiffness - original.stiffness).max() == 0


def test_other_structures_have_nothing_to_release():
    assert released(skf.Chain([1, 1], [1, 1])) is None
