from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import structkf as skf
from benchmarks.cases.analytic import pinned_beam, pinned_plate
from benchmarks.placement_as_built import errors
from benchmarks.placement_rigs import BEAM, SNR, accelerometers
from structkf.estimation.priors.tolerances import EXACT
from structkf.placement.expected.channels import built_sensors
from structkf.placement.expected.forecast import built_pulse
from structkf.placement.expected.hits import Hits
from structkf.placement.expected.information import information
from structkf.placement.node_sample import NodeSample
from structkf.viz.geometry.stage import Stage
from structkf.viz.scenes.expected_error import error_scene

MODEL, SENSORS = pinned_beam(10, damping=0.02), accelerometers([(0.4,), (1.3,), (2.2,)])
FORCE = [skf.Force("f", 1.1)]


@pytest.fixture(scope="module")
def check():
    return skf.check_layout(BEAM.model, BEAM.sensors, sample_rate=BEAM.rate, snr=SNR)


def test_the_estimator_makes_the_expected_errors_on_beams_as_built(check):
    place, force, _ = np.median([errors(BEAM, BEAM.sensors, seed) for seed in range(9)], axis=0)
    assert 0.5 < 1e3 * check.expected.location_std / place < 2
    assert 0.5 < 100 * check.expected.relative_hit_error[0] / force < 2


def test_the_information_on_a_place_is_that_of_simulated_readings():
    top, noise = MODEL.frequencies[-1], 0.01
    model, rate = MODEL, 40 * top
    pulse = built_pulse(NodeSample(model), top, rate, EXACT, SENSORS[0])
    hits = Hits.anywhere(pulse, np.array([[1.1]]), 1.0)
    (sensor,) = built_sensors(pulse.structure, SENSORS[:1], [noise], None, top)
    k = hits.unknowns[1].start
    found = information(sensor, hits)[0, k, k] / hits.reach[0] ** 2

    time = np.arange(int(3 * pulse.duration * rate)) / rate - 5 / top
    force = pulse.samples.max() * np.exp(-((np.pi * 0.4 * top * time) ** 2))
    ahead, behind = (
        skf.response(skf.state_space(model, SENSORS[:1], [skf.Force("f", x)], rate), force)[:, 0]
        for x in (1.1005, 1.0995)
    )
    slope = (ahead - behind) / 1e-3 * np.exp(-time / pulse.duration)
    assert found == pytest.approx(slope @ slope / noise**2, rel=0.15)


def test_in_silence_a_forces_error_is_the_mean_error_of_the_gains():
    tolerances = replace(EXACT, gain=0.04)
    spread = skf.check_layout(MODEL, SENSORS, FORCE, snr=70, tolerances=tolerances).expected.hit
    # The median of a normal's size is 0.674 of its standard deviation.
    assert spread["force"].median == pytest.approx(0.674 * 0.04 / np.sqrt(3), rel=0.1)
    assert spread["force"].causes["the sensors' gains"] > 0.9


def test_the_expected_errors_have_the_fields_of_the_bound_and_lie_above_it(check):
    assert {f.name for f in fields(check.errors)} <= {f.name for f in fields(check.expected)}
    for name in ("relative_hit_error", "force_std", "relative_response_error", "location_std"):
        assert np.all(getattr(check.expected, name) > getattr(check.errors, name))


@settings(max_examples=3, deadline=None)
@given(x=st.floats(0.2, 2.8))
def test_a_further_sensor_and_a_calibration_never_hurt(x):
    few, more = (
        skf.check_layout(MODEL, sensors, FORCE).expected
        for sensors in (SENSORS, [*SENSORS, skf.Accelerometer("new", x)])
    )
    assert np.median(more.map.place[0] / few.map.place[0]) < 1
    assert more.calibrated["force"].median <= more.hit["force"].median < few.hit["force"].median
    assert sum(more.hit["force"].causes.values()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("fact", "subject"),
    [("mass", "place"), ("position_tolerance", "place"), ("gain_tolerance", "force")],
)
def test_what_a_sensor_states_of_itself_counts(fact, subject):
    usual, stated = (
        skf.check_layout(MODEL, [replace(s, **{fact: value}) for s in SENSORS], snr=40).expected
        for value in (0.001, 0.5)
    )
    assert stated.hit[subject].median > 1.01 * usual.hit[subject].median


def test_mirror_images_are_the_cause_where_sensors_lie_on_a_line_of_symmetry():
    plate, sensors = pinned_plate(12, nodes=(21, 19)), accelerometers([(0.1, 0.18), (0.3, 0.18)])
    place = skf.check_layout(plate, sensors).expected.hit["place"]
    assert next(iter(place.causes)) == "places that read alike" and place.margin > 0.2
    tools = [skf.Force("f", (0.13, 0.25)), skf.Force("g", (0.13, 0.11))]
    assert skf.check_layout(plate, sensors, tools).expected.relative_hit_error.min() > 0.4


def test_the_map_is_darkest_at_the_clamp_and_keeps_its_scale_when_calibrated(check):
    stage = Stage(BEAM.model, BEAM.sensors)
    built, taught = (error_scene(stage, BEAM.sensors, check, "force", c) for c in (False, True))
    assert built.scale == taught.scale
    assert stage.skin.points[np.nanargmax(built.first.values), 0] < 0.05
    assert np.nanmean(taught.first.values) < np.nanmean(built.first.values)


def test_the_account_leads_with_millimetres_and_names_each_figure(check):
    lines = str(check).splitlines()
    assert " mm " in lines[0] and " %" in lines[0]
    assert "median" in lines[3] and "19 of 20" in lines[3]
    assert str(check).index("In theory") < str(check).index("marginal")
