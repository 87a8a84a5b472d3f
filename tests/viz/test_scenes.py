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


def test_the_spot_and_the_arrow_are_where_the_force_is_and_have_its_size_and_sign():
    scene = scene_of(examples.plate(), "peak")
    frame, hit = scene.first, [*examples.HIT, 0]
    assert scene.stage.skin.points[np.nanargmin(frame.values)] == pytest.approx(hit, abs=0.006)
    assert np.nanmin(frame.values) == pytest.approx(-120, rel=0.06)
    assert (scene.scale.label, scene.scale.ends) == ("Force (N)", (-120, 120))
    (arrow,) = frame.arrows
    assert arrow.tips[0] == pytest.approx(hit)
    assert arrow.tails[0, 2] > 0


def test_an_instant_shows_the_force_then_on_the_scale_of_the_whole_record():
    scene = scene_of(examples.slender_beam(), "force", time=250 / examples.RATE)
    assert scene.scale.ends == (-15, 15)
    assert np.nanmin(scene.first.values) == pytest.approx(-6, rel=0.01)
    assert np.nanmax(scene.first.values) == pytest.approx(0, abs=1e-9)
    assert scene.first.subtitle == "t = 62.5 ms"


def test_the_impulse_map_shows_the_area_of_a_gaussian_pulse():
    scene = scene_of(examples.slender_beam(), "impulse")
    assert scene.scale.label == "Impulse (mN s)"
    assert scene.scale.ends[1] == pytest.approx(1e3 * 15 * 4 / examples.RATE * (2 * np.pi) ** 0.5)


def test_a_load_of_another_unit_gets_an_arrow_but_no_colour():
    scene = scene_of(examples.shaft(), "peak")
    assert scene.scale.label == "Pressure (kPa)"
    assert np.nanmax(scene.first.values) == 0
    assert [arrows.heads for arrows in scene.first.arrows] == [1, 2, 1]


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
