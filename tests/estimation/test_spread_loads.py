"""Footprints, fields, hits at once and pressure patches, against truth from another model."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import structkf as skf
from benchmarks.cases.as_built import spread
from benchmarks.spread_loads import score
from structkf.estimation.inference.forward.footprint import Spread
from structkf.estimation.inference.forward.places import Places, Surface
from structkf.estimation.inference.forward.skin import Skin
from structkf.fem.simplices import Simplices
from structkf.io.summary import summarise, summary_text

BEAM = skf.Beam(1.2, skf.Section.rectangle(0.04, 0.006), skf.STEEL)
SENSORS = [skf.Accelerometer(f"a{i}", x) for i, x in enumerate([0.17, 0.44, 0.52, 0.93, 1.1])]
HIT = skf.Hammer(peak=1.0, time=0.02, width=0.001)


def beam_record(loads, sensors=SENSORS, snr=35):
    real = skf.modal_model(
        replace(BEAM, section=skf.Section.rectangle(0.04, 0.0061)), count=40, damping=0.012
    )
    return skf.simulate(real, sensors, loads, sample_rate=12_000, duration=0.1, snr=snr)


@pytest.fixture(scope="module")
def model():
    return skf.modal_model(BEAM, count=20, damping=0.01)


@pytest.fixture(scope="module")
def rectangle():
    case = spread.rectangle(1)
    return case, skf.estimate(*case.inputs)


def test_a_uniform_rectangle_comes_back_with_its_total_and_its_field(rectangle):
    found = score(*rectangle)
    assert found["count"] and found["total"] < 5 and found["in band"] and not found["warned"]
    assert found["correlation"] > 0.9 and found["width"] < 2 and found["field band"] > 0.7


def test_the_field_on_a_plate_integrates_to_the_total_force(rectangle):
    result = rectangle[1]
    force, (x, y) = result.forces[0], result.model.body.coordinates.T
    values, _ = skf.force_field(result, force.peak_index)
    xs, ys = np.unique(x.round(9)), np.unique(y.round(9))
    grid = values[np.lexsort((y.round(9), x.round(9)))].reshape(len(xs), len(ys))
    assert np.trapezoid(np.trapezoid(grid, ys), xs) == pytest.approx(force.peak, rel=0.01)


def test_a_footprint_is_saved_and_summarised(rectangle, tmp_path):
    result = rectangle[1]
    skf.save(result, tmp_path / "result.h5")
    sample = result.forces[0].peak_index
    again = skf.force_field(skf.load(tmp_path / "result.h5"), sample)
    np.testing.assert_array_equal(again, skf.force_field(result, sample))
    entry = json.loads(summary_text(summarise(result)))["forces"][0]
    assert entry["width"] == pytest.approx(rectangle[0].width, rel=0.05)
    assert entry["direction"] == [0, 0, 1] and 0 < entry["width_std"] < 0.1 * entry["width"]


def test_a_round_patch_is_not_taken_for_a_smaller_point():
    case = spread.gaussian(0, 0.02)
    found = score(case, skf.estimate(*case.inputs))
    assert found["total"] < 5 and found["width"] < 2 and found["in band"]


def test_a_point_stays_a_point_and_its_field_lies_in_its_cell(model):
    result = skf.estimate(model, SENSORS, beam_record({skf.Force("f", 0.61): HIT}))
    (force,), x = result.forces, model.body.coordinates[:, 0]
    values, _ = skf.force_field(result, force.peak_index)
    assert force.width == 0 and force.footprint is None and np.count_nonzero(values) <= 2
    assert np.trapezoid(values, x) == pytest.approx(force.peak)
    assert values @ x / values.sum() == pytest.approx(0.61, abs=0.003)


def test_three_hits_at_once_of_either_sign_are_all_found(model):
    peaks = {0.3: 40, 0.7: -25, 1.02: 30}
    record = beam_record({skf.Force(str(x), x): replace(HIT, peak=p) for x, p in peaks.items()})
    forces = sorted(skf.estimate(model, SENSORS, record).forces, key=lambda force: force.at)
    np.testing.assert_allclose([force.at[0] for force in forces], list(peaks), atol=0.005)
    np.testing.assert_allclose([force.peak for force in forces], list(peaks.values()), rtol=0.1)


def test_a_load_that_lasts_gets_its_footprint_too(model):
    load = skf.Pressure("wind", region=(0.35, 0.65))
    record = beam_record({load: skf.Noise(rms=1e3, bandwidth=900)})
    (force,) = skf.estimate(model, SENSORS, record).forces
    assert force.width == pytest.approx(0.3 / 12**0.5, rel=0.15)
    assert skf.relative_error(force.values, 0.3 * 0.04 * record.readings([load])[:, 0]) < 0.2


def test_a_named_filter_is_warned_that_its_point_force_is_spread(model):
    record = beam_record({skf.Pressure("slam", region=(0.4, 0.55)): replace(HIT, peak=5e3)})
    assert "load-spread" in [d.code for d in skf.locate(model, SENSORS, record).diagnostics]


def test_a_field_that_two_sensors_cannot_resolve_says_how_many_would():
    case = spread.line(1)
    noise = 0.1 * case.record.values.std() * np.random.default_rng(0).standard_normal((2048, 8))
    record = replace(case.record, values=case.record.values + noise)
    result = skf.estimate(case.model, case.sensors[:2], record)
    (said,) = (found.message for found in result.diagnostics if found.code == "field-unresolved")
    assert re.search(r"\d+ sensors would (not )?resolve it", said)


PATCHES = [skf.Pressure(f"p{i}", region=(0.1 * i, 0.1 * i + 0.1)) for i in range(12)]


@pytest.mark.parametrize(
    "signal", [skf.Hammer(peak=1e3, time=0.02, width=0.003), skf.Noise(rms=1e3, bandwidth=900)]
)
def test_a_uniform_load_on_more_patches_than_sensors_is_no_chequerboard(model, signal):
    whole = skf.Pressure("whole")
    record = beam_record({whole: signal})
    result = skf.estimate(model, SENSORS, record, PATCHES)
    truth = record.readings([whole])[:, 0]
    assert len(result.forces) == len(PATCHES)
    shares = [result.force(patch.name).values @ truth / (truth @ truth) for patch in PATCHES]
    np.testing.assert_allclose(shares[1:-1], 1, atol=0.2)
    assert skf.relative_error(result.total.values, 1.2 * 0.04 * truth) < 0.2


def test_one_patch_that_acts_alone_is_found_alone(model):
    record = beam_record({PATCHES[4]: replace(HIT, peak=1e3)})
    result = skf.estimate(model, SENSORS, record, PATCHES)
    assert result.settings["active"] == ("p4",)
    assert result.total.peak == pytest.approx(1e3 * 0.1 * 0.04, rel=0.08)


def test_a_field_needs_a_sample_of_the_record(rectangle):
    with pytest.raises(skf.InputError, match="no 5000"):
        skf.force_field(rectangle[1], 5000)


@pytest.mark.parametrize("kind", ["triangle", "triangle6", "quad", "quad8", "quad9"])
def test_simplices_integrate_a_linear_field_over_any_cell(kind):
    from structkf.fem.imported.cells import cell_shape

    nodes = cell_shape(kind).nodes
    simplices = Simplices.of(nodes, [(kind, np.arange(len(nodes))[None])])
    weights, sizes = simplices.refined(0.1)
    area, moment = (1 / 2, 1 / 6) if "triangle" in kind else (1, 1 / 2)
    assert sizes.sum() == pytest.approx(area)
    assert sizes @ (weights @ nodes[:, 0]) == pytest.approx(moment)
    assert simplices.nodal_sizes @ nodes[:, 0] == pytest.approx(moment)


@pytest.fixture(scope="module")
def patch():
    model = skf.modal_model(
        skf.Plate.rectangle(0.5, 0.4, thickness=3e-3, material=skf.STEEL), count=8, damping=0.01
    )
    surface = Surface(Skin.of(model.body), model.shapes)
    place = Places.anywhere(surface, np.array([[0.2, 0.17]]), None).place(0)
    return surface, Spread.about(place, surface, 0.03)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 2**16))
def test_the_slopes_of_a_field_are_those_of_finite_differences(patch, seed):
    (surface, place), rng = patch, np.random.default_rng(seed)
    form = place.form.as_field()
    place = form.stepped(0.5 * rng.standard_normal(len(form.values))).placed(
        surface, place, place.point
    )
    along, formed = np.split(1e-5 * rng.standard_normal(place.size), [2])
    moved = place.form.stepped(formed).placed(
        surface, place, place.point + 0.01 * along @ place.tangents
    )
    change = np.append(along, formed) @ place.moves(0.01)
    assert np.linalg.norm(moved.shape - place.shape - change) < 0.01 * np.linalg.norm(change)
