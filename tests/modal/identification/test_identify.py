import numpy as np
import pytest
from scipy.io import loadmat

from benchmarks.cases.analytic import add_noise, hammer, pinned_plate
from structkf.channels import Accelerometer, Force
from structkf.errors import InputError
from structkf.modal.identification.identify import identify, identify_from_frequency_responses
from structkf.modal.measured import MeasuredModel, Transfer
from structkf.record import Record
from structkf.statespace.build import state_space
from structkf.statespace.response import response
from structkf.statespace.signals import Noise, Sweep
from tests.diagnosed import raises_warning

PLATE = pinned_plate(6, damping=0.01)
SENSORS = [Accelerometer("a1", (0.07, 0.11)), Accelerometer("a2", (0.3, 0.25))]
FORCE = Force("f", (0.12, 0.08))
RATE = 4000
TIME = np.arange(8 * 4000) / (8 * RATE)
HIT = hammer(TIME, start=0.02, rise=0.002)


def calibration(force, *, rate=RATE, snr=50, skip=0, offset=0.0, gain=1.0):
    """Integrated on a grid finer than the record's."""
    y = response(state_space(PLATE, SENSORS, [FORCE], 8 * RATE), force)
    data = np.column_stack([force, gain * y])[skip :: 8 * RATE // rate]
    data[:, 1:] = add_noise(data[:, 1:], snr, seed=0)[0]
    return Record(data + offset, rate, ["f", "a1", "a2"])


def prediction_error(model, rate=RATE, gain=1.0):
    test = calibration(hammer(TIME, 3.0, 0.05, 0.003), rate=rate, snr=200, gain=gain).values
    predicted = response(state_space(model, SENSORS, [FORCE], rate), test[:, 0])
    return np.linalg.norm(predicted - test[:, 1:]) / np.linalg.norm(test[:, 1:])


@pytest.mark.parametrize(
    "record",
    [
        lambda: calibration(HIT),
        lambda: calibration(HIT, offset=0.7),
        lambda: calibration(Sweep(amplitude=1, low=20, high=900, start=0.05, stop=0.9)(TIME)),
        lambda: calibration(Noise(rms=1, bandwidth=900)(TIME), skip=4000),
    ],
    ids=["hit", "offsets", "sweep", "random and already moving"],
)
def test_any_excitation_gives_the_modes_and_predicts_another_hit(record):
    model = identify({FORCE: record()}, SENSORS)
    nearest = np.abs(model.frequencies[:, None] - PLATE.frequencies).argmin(axis=0)
    np.testing.assert_allclose(model.frequencies[nearest], PLATE.frequencies, rtol=1e-3)
    np.testing.assert_allclose(model.damping_ratios[nearest], 0.01, rtol=0.05)
    assert len(model.frequencies) <= PLATE.mode_count + 3
    assert np.abs(model.transfers[0].poles).max() < 1
    assert prediction_error(model) < 0.02


def test_the_reported_misfit_is_the_noise_level():
    record = calibration(Noise(rms=1, bandwidth=1900)(TIME), snr=20)
    np.testing.assert_allclose(
        identify({FORCE: record}, SENSORS).transfers[0].errors, 0.1, rtol=0.2
    )


def test_the_error_on_a_new_record_lies_between_the_misfit_and_the_held_out_error():
    """On so short a record the fit takes up some of the noise, and its own misfit flatters it."""
    system, found = state_space(PLATE, SENSORS, [FORCE], RATE), []

    def measure(rng):
        force = rng.standard_normal(400)
        y = response(system, force)
        return np.column_stack([force, y + 0.05 * y.std(axis=0) * rng.standard_normal(y.shape)])

    for rng in map(np.random.default_rng, range(9)):
        model = identify({FORCE: Record(measure(rng), RATE, ["f", "a1", "a2"])}, SENSORS)
        new = measure(rng)
        missed = response(state_space(model, SENSORS, [FORCE], RATE), new[:, 0]) - new[:, 1:]
        actual = missed.std(axis=0) / new[:, 1:].std(axis=0)
        found.append([model.transfers[0].errors, model.transfers[0].held_out_errors] / actual)
    misfit, held_out = np.median(found, axis=(0, 2))
    assert misfit < 1 < held_out < 2


def test_tones_and_their_distortion_get_few_poles_and_a_warning():
    force = np.sin(2 * np.pi * np.outer(TIME, [130, 170, 410])).sum(axis=1)
    values = calibration(force, skip=len(TIME) // 2).values.copy()
    y = values[:, 1:] / values[:, 1:].std(axis=0)
    values[:, 1:] = y + 0.02 * y**2 + 0.01 * y**3
    with raises_warning("calibration-narrow", "spectral line"):
        model = identify({FORCE: Record(values, RATE, ["f", "a1", "a2"])}, SENSORS)
    assert len(model.transfers[0].poles) <= PLATE.mode_count
    assert model.transfers[0].errors.max() < 0.06


@pytest.mark.parametrize("gain", [1e-9, 1e6])
def test_units_do_not_matter(gain):
    model = identify({FORCE: calibration(HIT, gain=gain)}, SENSORS)
    assert prediction_error(model, gain=gain) < 0.02


def test_records_of_different_strength_and_rate_combine():
    records = [calibration(HIT), calibration(10 * np.roll(HIT, 80), rate=2 * RATE)]
    assert prediction_error(identify({FORCE: records}, SENSORS)) < 0.02


@pytest.mark.parametrize("rate", [RATE // 2, 2 * RATE])
def test_a_model_serves_another_sample_rate(rate):
    assert prediction_error(identify({FORCE: calibration(HIT)}, SENSORS), rate) < 0.03


def test_frequency_responses_calibrate_too():
    f = np.arange(0, 1200, 0.5)
    w, wn = 2 * np.pi * f[:, None], PLATE.angular_frequencies
    accelerance = -(w**2) / (wn**2 - w**2 + 0.02j * wn * w)
    H = (accelerance * PLATE.load_shapes([FORCE])) @ PLATE.sensor_shapes(SENSORS).T
    model = identify_from_frequency_responses(f, H[:, :, None], SENSORS, [FORCE], RATE)
    assert prediction_error(model) < 0.01


@pytest.mark.parametrize(("value", "message"), [(0.0, "never changes"), (np.nan, "lacks 4000")])
def test_a_useless_channel_is_named(value, message):
    values = calibration(HIT).values.copy()
    values[:, 2] = value
    with pytest.raises(InputError, match=f'"a2" {message}'):
        identify({FORCE: Record(values, RATE, ["f", "a1", "a2"])}, SENSORS)


def test_an_uncalibrated_force_is_refused():
    model = identify({FORCE: calibration(HIT)}, SENSORS)
    with pytest.raises(InputError, match='"other" was not in the calibration'):
        state_space(model, SENSORS, [Force("other")], RATE)


@pytest.mark.shared_data
def test_the_laboratory_plate_is_fitted_with_its_published_peaks(shared_data):
    data = loadmat(shared_data / "measured/plate-hits/Data_2_1.mat")["Data"]
    sensors = [Accelerometer(f"a{i}", channel=i) for i in range(1, 5)]
    model = identify({Force("f", channel=0): Record(data, 10_000)}, sensors)
    assert model.transfers[0].errors.max() < 0.03
    for peak in (34, 115, 182, 224, 543, 562):
        assert np.abs(model.frequencies - peak).min() < 1.5


def test_a_calibration_that_shows_no_mode_is_refused_as_a_state_space():
    sensors, force = [Accelerometer("a")], Force("f")
    rigid = Transfer(
        np.empty(0, complex), np.empty((1, 0), complex), np.ones(1), np.ones(1), (1, 9)
    )
    with pytest.raises(InputError, match="shows no mode"):
        state_space(MeasuredModel(sensors, [force], [rigid], 0.01), sensors, [force], 100)
