import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import structkf as skf
from benchmarks.animation import struck_plate
from benchmarks.cases.analytic import pinned_beam
from structkf.viz.scenes.choosing import scene_of
from structkf.viz.scenes.motion import mode_scene
from tests.viz import examples


def test_a_point_force_is_an_arrow_in_its_credible_region_and_has_no_colour():
    scene = scene_of(examples.plate(), "peak")
    assert scene.first.values is None and scene.scale is None and not scene.marks
    (arrow,) = scene.first.arrows
    assert arrow.tips[0] == pytest.approx([*examples.HIT, 0])
    assert arrow.tails[0, 2] > 0
    radii = np.linalg.norm(scene.contour[..., :2] - examples.HIT, axis=2)
    assert radii.mean() == pytest.approx(2.448 * 0.012, rel=0.2)


def test_a_region_that_is_finer_than_the_mesh_is_drawn_at_its_own_size():
    result = examples.plate()
    location = replace(result.forces[0].location, covariance=np.diag([1e-6, 2.5e-7]))
    scene = scene_of(replace(result, forces=[replace(result.forces[0], location=location)]), "peak")
    offsets = (scene.contour[..., :2] - examples.HIT) / [1e-3, 5e-4]
    assert 1 - np.exp(-(offsets**2).sum(axis=2) / 2) == pytest.approx(0.95, abs=1e-3)


def test_a_footprint_is_drawn_as_the_force_field_with_a_bar_as_long_as_its_resolution():
    result = examples.slapped()
    scene = scene_of(result, "force", time=104 / examples.RATE)
    expected = scene.stage.skin.values(skf.force_field(result, 104)[0])
    np.testing.assert_allclose(scene.first.values, expected)
    assert scene.scale.label == "Pressure (kPa)" and not len(scene.contour)
    assert scene.scale.limit == pytest.approx(120 / (2 * np.pi * 0.015**2), rel=0.15)
    (mark,) = scene.marks
    start, end = mark.segments[0] @ scene.stage.view[:2].T
    assert end - start == pytest.approx([0.06, 0]) and mark.name == "resolved detail: 60 mm"


@pytest.mark.parametrize(
    ("show", "label", "factor"),
    [
        ("peak", "Line load (N/m)", 1),
        ("impulse", "Impulse (N s/m)", 4 / examples.RATE * (2 * np.pi) ** 0.5),
        ("rms", "Line load (N/m)", (4 * np.pi**0.5 / 400) ** 0.5),
    ],
)
def test_pressures_on_a_beam_colour_their_patches_by_the_load_on_each_metre(show, label, factor):
    scene = scene_of(examples.pressed(), show)
    x, values = scene.stage.skin.points[:, 0], scene.first.values / factor
    assert scene.scale.label == label
    assert values[(x > 0.45) & (x < 1.05)] == pytest.approx(40)
    assert values[(x > 1.95) & (x < 2.25)] == pytest.approx(20 if show == "rms" else -20)
    assert not values[(x > 1.35) & (x < 1.65)].any()


def test_an_instant_shows_the_field_then_on_the_scale_of_the_whole_record():
    scene = scene_of(examples.pressed(), "force", time=250 / examples.RATE)
    assert scene.scale.ends == pytest.approx((-40, 40), rel=0.05)
    assert np.nanmin(scene.first.values) == pytest.approx(-20, rel=0.05)
    assert np.nanmax(scene.first.values) == pytest.approx(0, abs=1e-9)
    assert scene.first.subtitle == "t = 62.5 ms"


def test_each_of_several_patches_has_one_arrow_at_its_middle():
    left, right = scene_of(examples.pressed(), "peak").first.arrows
    assert [*left.tips[:, 0], *right.tips[:, 0]] == pytest.approx([0.75, 2.1], abs=0.05)


def test_point_loads_beside_a_pressure_get_arrows_but_no_colour():
    scene = scene_of(examples.shaft(), "peak")
    assert np.nanmax(scene.first.values) == 0
    assert [arrows.heads for arrows in scene.first.arrows] == [1, 2, 1]


def test_an_estimated_direction_is_drawn_along_its_vector_in_its_cone_on_a_face_that_is_seen():
    scene = scene_of(examples.oblique(), "peak")
    (arrow,), direction = scene.first.arrows, np.array([0.6, 0, 0.8])
    along = arrow.tips[0] - arrow.tails[0]
    assert along / np.linalg.norm(along) == pytest.approx(direction)
    rays = arrow.tips[0] - scene.first.cones[:, 1]
    assert np.arccos(rays @ direction / np.linalg.norm(rays, axis=1)) == pytest.approx(0.2)
    assert not scene.stage.hides(arrow.tips[0]) and "seen from below" in scene.caption


def test_arrows_on_a_solid_stand_outside_it():
    for arrows in scene_of(examples.brick(), "peak").first.arrows:
        assert ((arrows.tails < 0) | (arrows.tails > [0.6, 0.2, 0.12])).any()


def test_the_credible_region_is_outlined_at_the_radius_of_a_gaussian():
    scene = scene_of(examples.plate(), "location")
    radii = np.linalg.norm(scene.contour[..., :2] - examples.HIT, axis=2)
    assert radii.mean() == pytest.approx(2.448 * 0.012, rel=0.2)
    assert scene.first.subtitle == "95 % within 29 mm"


@pytest.mark.parametrize("show", ["displacement", "velocity", "stress"])
def test_the_scale_of_a_response_is_its_largest_value_at_any_node_and_time(show):
    result = examples.slender_beam()
    field = "stress" if show == "stress" else "displacement"
    shapes = result.model.shapes_at(result.model.body.coordinates, field)
    modal = result.motion.velocity if show == "velocity" else result.motion.displacement
    assert scene_of(result, show).scale.limit == pytest.approx(np.abs(modal @ shapes.T).max())


def test_a_mode_of_a_pinned_beam_is_drawn_as_its_sine():
    scene = mode_scene(pinned_beam(4), 3)
    x = (scene.stage.skin.weights @ scene.stage.nodes)[:, 0]
    np.testing.assert_allclose(scene.first.values, 100 * np.sin(np.pi * x), atol=0.1)
    np.testing.assert_allclose(scene.first.shift[:, 2], 0.21 * np.sin(np.pi * x), atol=1e-3)


@pytest.mark.parametrize("name", examples.ALL)
def test_every_frame_of_every_kind_of_model_stays_within_the_picture(name):
    result = examples.ALL[name]()
    for show in ("force", "sensors", *["motion"] * (result.motion is not None)):
        scene = scene_of(result, show)
        centre, height = scene.window(1.6)
        for frame in map(scene.frame, (100, 123, 250)):
            ends = [end for arrows in frame.arrows for end in (arrows.tails, arrows.tips)]
            points = np.vstack([scene.stage.skin.points + frame.shift, *ends])
            shares = (points @ scene.stage.view.T - centre)[:, :2] / [1.6 * height, height]
            assert np.abs(shares).max() < 0.5
            assert np.ptp(shares, axis=0).max() > 0.55


def test_an_animation_holds_no_array_of_nodes_by_samples():
    result = struck_plate(100, 20_000)
    tracemalloc.start()
    scene = scene_of(result, "motion")
    for sample in range(100, 200, 20):
        scene.frame(sample)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 100**2 * 20_000 / 40


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: skf.viz.force_map(examples.plate(), time=20), "no instant at 20 s"),
        (lambda: skf.viz.force_map(examples.plate(), time=0.01, show="peak"), "whole record"),
        (lambda: skf.viz.force_map(examples.plate(), show="stress"), "cannot show"),
        (lambda: skf.viz.force_map(examples.plate().model), "needs an estimate's Result"),
        (lambda: skf.viz.location_map(examples.shaft()), "forces were given"),
        (lambda: skf.viz.location_map(examples.plate(), force="hti"), "hit"),
        (lambda: skf.viz.response_map(examples.measured()), "no motion"),
        (lambda: skf.viz.response_map(examples.chain(), "stress"), "chain has no stress"),
        (lambda: skf.viz.mode_map(examples.plate().model, 0), "numbered 1 to 6"),
        (lambda: skf.viz.mode_map(examples.measured().model), "no mode shapes"),
        (
            lambda: skf.viz.layout_map(examples.plate().model, examples.accelerometers((9, 9))),
            "outside",
        ),
        (lambda: skf.viz.view(examples.plate(), show="stres"), 'Did you mean "stress"'),
    ],
)
def test_a_picture_that_cannot_be_is_refused_with_the_reason(draw, message):
    with pytest.raises(skf.InputError, match=message):
        draw()


def test_a_doubtful_place_claims_no_radius_and_its_warning_is_in_the_caption():
    result = examples.plate()
    location = examples.located(result.model.body, examples.HIT, 0.01, [(0.36, 0.2)])
    result = replace(result, forces=[replace(result.forces[0], location=location)], warnings=["?"])
    scene = scene_of(result, "location")
    assert scene.first.subtitle == "2 places fit the record about as well"
    assert "or here" in [label.text for label in scene.first.labels]
    assert "1 warning" in scene.caption
