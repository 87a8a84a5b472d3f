from dataclasses import replace

import numpy as np
import pytest

import structkf as skf
from structkf.viz.geometry.meshes import mesh_skin
from structkf.viz.geometry.stage import Stage
from tests.viz import examples


def area(skin):
    a, b, c = skin.points[skin.triangles].transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def test_only_the_outer_faces_of_a_solid_are_drawn():
    skin = mesh_skin(examples.brick_mesh(size=(3, 2, 1)), 0)
    assert area(skin) == pytest.approx(2 * (3 * 2 + 3 * 1 + 2 * 1))
    ends = skin.points[skin.edges]
    assert np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum() == pytest.approx(4 * (3 + 2 + 1))


CORNERS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1.0]])
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
MIDDLES = (SQUARE + np.roll(SQUARE, -1, axis=0)) / 2
TETRA_MIDDLES = CORNERS[[[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]]].mean(axis=1)


@pytest.mark.parametrize(
    ("kind", "points", "expected"),
    [
        ("tetra10", np.vstack([CORNERS, TETRA_MIDDLES]), 1.5 + 3**0.5 / 2),
        ("quad8", np.vstack([SQUARE, MIDDLES]), 1),
        ("quad9", np.vstack([SQUARE, MIDDLES, [0.5, 0.5, 0]]), 1),
        ("pyramid", np.vstack([SQUARE, [0.5, 0.5, 0.5]]), 1 + 2**0.5),
        ("wedge", np.vstack([CORNERS[:3], CORNERS[:3] + CORNERS[3]]), 3 + 2**0.5),
    ],
)
def test_each_kind_of_cell_has_its_true_surface_and_uses_all_its_nodes(kind, points, expected):
    skin = mesh_skin(skf.Mesh(points, {kind: [range(len(points))]}), 0)
    assert area(skin) == pytest.approx(expected)
    assert set(skin.weights.indices) == set(range(len(points)))
    np.testing.assert_allclose(skin.weights @ points, skin.points, atol=1e-12)


def test_a_hole_stays_open_when_a_plate_is_cut_finer_or_simplified():
    skin = mesh_skin(examples.plate().model.body.mesh, 0)
    true = 0.42 * 0.36 - np.pi * 0.05**2
    assert area(skin) == pytest.approx(true, rel=1e-3)
    coarse = skin.simplified(1500)
    assert len(coarse.triangles) < 2000 < len(skin.triangles)
    assert area(coarse) == pytest.approx(true, rel=0.02)


def test_a_stout_beam_is_drawn_to_scale_and_a_slender_one_is_enlarged_with_a_note():
    stout = Stage(skf.Beam(1, skf.Section.rectangle(0.05, 0.02), skf.STEEL))
    assert np.ptp(stout.skin.points[~stout.skin.fixed], axis=0) == pytest.approx([1, 0.05, 0.02])
    assert "not to scale" not in stout.caption
    slender = Stage(examples.slender_beam().model)
    _, width, height = np.ptp(slender.skin.points[~slender.skin.fixed], axis=0)
    assert height > 3 / 100
    assert width / height == pytest.approx(0.01 / 0.004)
    assert "not to scale" in slender.caption


@pytest.mark.parametrize(
    ("grounded", "strains"),
    [("first", [1, 2, 4]), ("last", [2, 4, -7]), ("both", [1, 2, 4, -7]), ("none", [2, 4])],
)
def test_each_coil_of_a_chain_takes_the_strain_of_its_own_spring(grounded, strains):
    chain = skf.Chain([1, 1, 1], 10, grounded=grounded)
    stage = Stage(chain)
    values = stage.strains(chain.rows("strain", chain.coordinates) @ [1.0, 3.0, 7.0])
    for spring, strain in enumerate(strains):
        coil = np.abs(stage.skin.points[:, 0] - spring - 0.5) < 0.2
        assert set(values[coil]) == {strain}
        gauge = stage.place(skf.StrainGauge("e", spring + 1))[0]
        assert gauge[0, 0] == pytest.approx(spring + 0.5)


@pytest.mark.parametrize("tilted", [False, True])
def test_a_plate_in_any_plane_is_seen_from_the_side_of_its_normal(tilted):
    body = examples.plate(tilted).model.body
    view = Stage(body).view
    np.testing.assert_allclose(view @ view.T, np.eye(3), atol=1e-12)
    assert np.linalg.det(view) > 0
    assert 0.5 < view[2] @ body.directions(body.coordinates[:1])[0] < 0.9


def test_springs_of_a_support_and_the_sleeve_of_a_joint_are_drawn():
    def skin(end, joints=()):
        section = skf.Section.rectangle(0.05, 0.02)
        return Stage(skf.Beam(1, section, skf.STEEL, supports=[end, "free"], joints=joints)).skin

    assert area(skin(skf.ElasticSupport(0))) == area(skin("pinned"))
    assert area(skin(skf.ElasticSupport(0, 0))) == area(skin("free"))
    assert area(skin(skf.ElasticSupport(5))) > area(skin("pinned"))
    coiled = skin(skf.ElasticSupport(0, 5))
    assert coiled.fixed[coiled.points[:, 2].argmin()] and coiled.points[:, 2].min() < -0.05
    x, _, z = skin("free", [skf.Joint(0.3, 0.4)]).points.T
    assert (x[z > 0.011].min(), x[z > 0.011].max()) == pytest.approx((0.3, 0.4))


def rectangle(edges):
    return Stage(skf.Plate.rectangle(0.6, 0.4, thickness=4e-3, material=skf.STEEL, edges=edges))


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("pinned", "wedges: pinned"),
        ("clamped", "walls: clamped"),
        ("sliding", "walls apart: sliding"),
        (skf.ElasticSupport(50), "elastic in rotation"),
        (skf.ElasticSupport(0, 1e5), "coils: on springs"),
    ],
)
def test_a_plates_support_is_drawn_along_its_own_edge_and_named(condition, words):
    stage = rectangle({"right": condition, "left": "free"})
    x, y, _ = stage.skin.points[stage.skin.fixed].T
    assert 0.59 < x.min() < x.max() < 0.63
    assert np.ptp(y) > 0.3
    assert stage.caption.endswith(words)
    assert stage.simplified(500).skin.fixed.sum() == len(x)


def test_an_imported_model_shows_the_nodes_that_it_holds_and_a_free_one_none():
    model = examples.brick().model
    stage = Stage(model)
    x, y, z = stage.skin.points[stage.skin.fixed].T
    assert -0.03 < x.min() < x.max() < 0.01 and np.ptp(y) > 0.2 and np.ptp(z) > 0.12
    free = replace(model, shapes=model.shapes + np.tile([0, 1, 1], len(model.shapes) // 3)[:, None])
    assert not Stage(free).skin.fixed.any()


@pytest.mark.parametrize(
    ("name", "axes"), [("plate", "xy"), ("tilted", "uz"), ("brick", "xyz"), ("shaft", "x")]
)
def test_a_rulers_numbers_are_the_coordinates_in_which_places_are_given(name, axes):
    stage = Stage(examples.ALL[name]().model)
    assert [ruler.name for ruler in stage.rulers] == [f"{axis} (m)" for axis in axes]
    for k, ruler in enumerate(stage.rulers):
        np.testing.assert_allclose(
            stage.nodes @ ruler.along, stage.body.coordinates[:, k], atol=1e-9
        )
        assert len(ruler.numbers) >= 2
        for tip, text in ruler.numbers:
            assert tip @ ruler.along == pytest.approx(float(text), abs=1e-9)
