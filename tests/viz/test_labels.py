from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import structkf as skf
from structkf.viz.saving import picture
from structkf.viz.scenes.choosing import scene_of
from structkf.viz.scenes.labelling import Labelling
from structkf.viz.text import fonts
from structkf.viz.text.wording import margin, plus_minus, rounded
from tests.diagnosed import raises_warning
from tests.viz import examples

SIZE = (1100, 690)


def on_plate(*places):
    return replace(examples.plate(), sensors=examples.accelerometers(*places))


def boxes(labelling, labels):
    return [(labelling.seen(label.point) + label.offset, label.half) for label in labels]


@pytest.mark.parametrize("show", ["peak", "sensors", "location"])
def test_crowded_labels_cover_no_mark_nor_each_other_and_each_has_a_leader(show):
    x, y = examples.HIT
    scene = scene_of(
        on_plate(*[(x, y)] * 3, *((x - 0.01 * k, y + 0.02 * k) for k in range(5))), show
    )
    labelling = Labelling(scene, SIZE)
    labels = [*labelling.fixed, *labelling.of(scene.first)]
    led = [label for label in labels if label.leader is not None]
    assert len(led) == 9
    marks = [dots.points for dots in scene.dots]
    marks += [np.linspace(a.tails, a.tips, 30).reshape(-1, 3) for a in scene.first.arrows]
    marks = labelling.seen(np.vstack(marks))
    for label, (middle, half) in zip(led, boxes(labelling, led), strict=True):
        assert (np.abs(marks - middle) > half).any(axis=1).all()
        assert (np.abs(label.leader - label.offset) / half).max() == pytest.approx(1)
    for (a, half_a), (b, half_b) in combinations(boxes(labelling, labels), 2):
        assert (np.abs(a - b) > half_a + half_b - 1e-6).any()


def test_a_label_keeps_out_of_a_plates_hole():
    nodes = examples.plate().model.body.mesh.points
    centre = np.array([0.28, 0.2, 0])
    rim = nodes[np.linalg.norm(nodes - centre, axis=1) < 0.0501]
    assert len(rim) > 20
    scene = scene_of(on_plate(tuple(rim[rim[:, 1].argmax(), :2])), "peak")
    labelling = Labelling(scene, SIZE)
    ((middle, half),) = boxes(labelling, labelling.fixed[-1:])
    hole = labelling.seen(np.linspace(centre, centre + 0.9 * (rim - centre), 10).reshape(-1, 3))
    assert (np.abs(hole - middle) > half).any(axis=1).all()


def test_names_without_room_are_counted_in_the_caption():
    scene = scene_of(on_plate(*[(0.1, 0.1)] * 120), "peak")
    labelling = Labelling(scene, (550, 345))
    shown = sum(label.leader is not None for label in labelling.fixed)
    assert f"no room for {120 - shown} of the names" in labelling.caption


@pytest.mark.parametrize("show", ["peak", "sensors"])
def test_the_arrow_of_a_load_stands_clear_of_a_sensor_in_its_place(show):
    scene = scene_of(replace(examples.chain(), sensors=examples.accelerometers(4)), show)
    *sensor, load = scene.first.arrows
    top = max([scene.dots[0].points[0, 2], *(arrows.tips[0, 2] for arrows in sensor)])
    assert load.tails[0, 2] > top + 0.005 * scene.stage.size


def test_a_sensor_that_a_solid_hides_says_so():
    sensors = examples.accelerometers((0.3, 0.1, 0.12), (0.3, 0.2, 0.03), (0.3, 0, 0.06))
    scene = scene_of(replace(examples.brick(), sensors=sensors), "peak")
    assert [label.text for label in scene.labels] == ["a1", "a2 (behind)", "a3"]


def test_a_name_that_the_usual_font_lacks_is_drawn_in_another(opengl):
    def ink(name):
        scene = scene_of(replace(examples.chain(), sensors=[skf.Accelerometer(name, 2)]), "peak")
        pixels = picture(scene, (640, 400)).astype(int)
        return np.count_nonzero(pixels[..., 1] - pixels[..., 0] > 25)

    assert fonts.lettered("Ⓐ")[1] != fonts.FONT == fonts.lettered("Ä")[1]
    assert ink("ⒶⒷⒸⒹ.") > ink(".") + 60


def test_a_character_that_no_font_draws_is_spelled_out_with_a_warning():
    with raises_warning("font-missing", "🔨"):
        assert fonts.lettered("a🔨")[0] == "a[U+1F528]"


@pytest.mark.parametrize(
    ("value", "std", "unit", "said"),
    [
        (12345.0, 255.0, "Pa", ("12.3 kPa", "± 0.5 kPa", "12.3 ± 0.5 kPa")),
        (987.6, 255.0, "Pa", ("1000 Pa", "± 500 Pa", "1000 ± 500 Pa")),
        (-2.2072e-4, 6e-6, "m/m", ("-221 µm/m", "± 12 µm/m", "-221 ± 12 µm/m")),
        (20.0123, np.nan, "N", ("20.01 N", "not known", "20.01 N")),
    ],
)
def test_a_figure_is_rounded_to_its_margin(value, std, unit, said):
    assert tuple(say(value, std, unit) for say in (rounded, margin, plus_minus)) == said
