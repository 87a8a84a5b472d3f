"""Calibrating a beam that differs from its drawing, from taps that another model gave."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import structkf as skf

SECTION = skf.Section.rectangle(0.04, 0.006)
DRAWN = skf.Beam(1.2, SECTION, skf.STEEL, supports=("clamped", "free"))
SENSORS = [skf.Accelerometer(f"a{i}", x) for i, x in enumerate([0.21, 0.52, 0.83, 1.15], 1)]
GAINS = np.array([1.07, 1.04, 1.06, 1.02])
HAMMER = skf.Force("hammer")
STORED = Path(__file__).with_name("beam-format-1.h5")


def tap(at, *, measured=False, sensors=SENSORS, thickness=0.00612, seed=0):
    """A hit of 50 N on the beam as built: thicker, loaded by its sensors, and read too large."""
    masses = [skf.PointMass(sensor.at, 0.008) for sensor in SENSORS]
    beam = replace(DRAWN, section=skf.Section.rectangle(0.04, thickness), masses=masses)
    hit = replace(HAMMER, at=at)
    loads = {hit: skf.Hammer(peak=50, time=0.02, width=0.002)}
    real = skf.modal_model(beam, count=30, damping=0.013)
    record = skf.simulate(real, sensors, loads, sample_rate=6000, duration=0.2, snr=40, seed=seed)
    values = record.readings(sensors) * np.resize(GAINS, len(sensors))
    names = [sensor.name for sensor in sensors]
    if measured:
        values, names = np.column_stack([values, record.readings([hit])]), [*names, HAMMER.name]
    return skf.Record(values, 6000, names)


@pytest.fixture(scope="module")
def model():
    return skf.modal_model(DRAWN, count=14, damping=0.01)


@pytest.fixture(scope="module")
def unscaled(model):
    return skf.calibrate(model, SENSORS, [tap(0.4), tap(0.95)])


@pytest.fixture(scope="module")
def scaled(model):
    return skf.calibrate(
        model, SENSORS, [tap(0.4, measured=True), tap(0.95, measured=True)], [HAMMER]
    )


def test_taps_with_no_force_channel_give_the_frequencies_as_built(unscaled):
    masses = [skf.PointMass(sensor.at, 0.008) for sensor in SENSORS]
    real = replace(DRAWN, section=skf.Section.rectangle(0.04, 0.00612), masses=masses)
    true = skf.modal_model(real, count=8, damping=0.01).frequencies
    np.testing.assert_allclose(unscaled.frequencies[2:8], true[2:], rtol=0.002)
    assert unscaled.calibration.records == 2 and not unscaled.calibration.diagnostics
    assert 0 < unscaled.calibration.next_tap[0] <= 1.2


def test_a_measured_hammer_fixes_the_scale_that_the_response_cannot_show(unscaled, scaled):
    record = tap(0.67, seed=5)
    loose, sharp = (skf.estimate(m, SENSORS, record).forces[0] for m in (unscaled, scaled))
    assert abs(sharp.peak - 50) < min(0.75, 1.96 * sharp.peak_std) < abs(loose.peak - 50)
    assert sharp.peak_std < loose.peak_std / 2 and abs(sharp.at[0] - 0.67) < 1e-3


@pytest.mark.parametrize("fresh", [True, False])
def test_a_saved_calibration_serves_later_records(scaled, fresh, tmp_path):
    """The stored file was written by ``skf.save(scaled, STORED)``, and must keep its meaning."""
    skf.save(scaled, tmp_path / "model.h5")
    result = skf.estimate(skf.load(tmp_path / "model.h5" if fresh else STORED), SENSORS, tap(0.67))
    assert result.forces[0].peak == pytest.approx(50, rel=0.015) and not result.warnings
    assert result.settings["model_misfit"] < 0.02


def test_a_calibration_goes_on_with_more_records(unscaled):
    more = skf.calibrate(unscaled, SENSORS, tap(0.6, measured=True), [HAMMER])
    assert more.calibration.records == 3
    assert skf.estimate(more, SENSORS, tap(0.3)).forces[0].peak == pytest.approx(50, rel=0.02)


def test_what_was_learned_of_a_sensor_applies_by_name(scaled):
    result = skf.estimate(scaled, [SENSORS[3], SENSORS[0], SENSORS[2]], tap(0.67))
    assert result.forces[0].peak == pytest.approx(50, rel=0.015) and not result.warnings


def test_a_sensor_that_the_calibration_does_not_know_is_named(scaled):
    sensors = [*SENSORS, skf.Accelerometer("new", 0.35)]
    result = skf.estimate(scaled, sensors, tap(0.67, sensors=sensors))
    (said,) = (found for found in result.diagnostics if found.code == "sensor-not-calibrated")
    assert '"new"' in said.message and result.forces[0].peak == pytest.approx(50, rel=0.03)


@pytest.mark.parametrize(
    "odd", [{"thickness": 0.007}, {"sensors": [replace(SENSORS[0], at=0.27), *SENSORS[1:]]}]
)
def test_a_record_that_contradicts_the_others_is_named_and_left_out(model, odd):
    records = {"odd": tap(0.7, **odd), "one": tap(0.4), "two": tap(0.95)}
    calibration = skf.calibrate(model, SENSORS, records).calibration
    (said,) = (found for found in calibration.diagnostics if found.code == "record-left-out")
    assert '"odd"' in said.message and calibration.records == 2


def test_records_of_noise_calibrate_nothing(model):
    noise = np.random.default_rng(0).standard_normal((600, 4))
    with pytest.raises(skf.EstimationError, match="No record shows a load"):
        skf.calibrate(model, SENSORS, skf.Record(noise, 6000, [s.name for s in SENSORS]))


def test_a_record_that_lacks_a_channel_is_named_before_any_fit(model):
    with pytest.raises(skf.InputError, match=r'Record 2: Sensor "a4"'):
        skf.calibrate(model, SENSORS, [tap(0.4), tap(0.5, sensors=SENSORS[:3])])


def test_a_chain_is_calibrated_from_a_lasting_known_load():
    drawn, real = (
        skf.Chain([1.0] * 3, 4e4, 8.0),
        skf.Chain([1.0, 1.05, 0.97], [3.7e4, 4.2e4, 4e4], 10.0),
    )
    sensors, ground = [skf.Accelerometer(f"a{i}", i) for i in (1, 3)], skf.BaseAcceleration("g")
    shaking = {ground: skf.Noise(rms=1, bandwidth=80, seed=1)}
    record = skf.simulate(real, sensors, shaking, sample_rate=400, duration=4, snr=40)
    found = skf.calibrate(drawn, sensors, record, [ground])
    np.testing.assert_allclose(found.frequencies, skf.modal_model(real).frequencies, rtol=0.003)
