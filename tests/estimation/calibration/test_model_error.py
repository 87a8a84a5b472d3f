"""What a calibration teaches of a chain that has a resonator which its drawing lacks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import structkf as skf
from benchmarks.as_built import DATA
from benchmarks.cases.lasting import hotel, hotel_records
from structkf.estimation.calibration.continuation import continued
from structkf.estimation.calibration.regression import Regression
from structkf.estimation.inference.cross_spectra import cross_spectra, pooled

DRAWN = skf.Chain([1.0] * 3, 4e4, 8.0)
REAL = skf.Chain([1, 1.05, 0.97, 0.3], [3.7e4, 4.2e4, 4e4, 8e3], [20, 20, 20, 8])
SENSORS = [skf.Accelerometer(f"a{i}", i) for i in (1, 3)]
MIDDLE, FORCE = skf.Accelerometer("a2", 2), skf.Force("f", 2)


def shaken(load, duration=2.5, *, rate=400, snr=35, force=FORCE, seed=7):
    sensors = [*SENSORS, MIDDLE]
    return skf.simulate(
        REAL, sensors, {force: load}, sample_rate=rate, duration=duration, snr=snr, seed=seed
    )


def noise(seed, bandwidth=70):
    return skf.Noise(rms=1, bandwidth=bandwidth, seed=seed)


def bare(model):
    return replace(model, calibration=replace(model.calibration, spectra=()))


def scores(model, record, truth, sensors=SENSORS, force=FORCE):
    """The middle floor's relative error and the share of it in the band, and the result."""
    seen = [*sensors, *[force] * force.known]
    record = skf.Record(record.readings(seen), record.sample_rate, [c.name for c in seen])
    result = skf.estimate(model, sensors, record, [force], virtual=[MIDDLE])
    true, found = truth.readings([MIDDLE])[:, 0], result.virtual[0]
    gap = np.abs(found.values - true)
    return np.linalg.norm(gap) / np.linalg.norm(true), np.mean(gap < 1.96 * found.std), result


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    model = skf.calibrate(DRAWN, SENSORS, shaken(noise(11), 10, seed=1), [FORCE], [MIDDLE])
    skf.save(model, path := tmp_path_factory.mktemp("calibrated") / "model.h5")
    return skf.load(path)


@pytest.mark.parametrize(
    ("sensors", "known", "rate"), [(SENSORS, False, 400), (SENSORS[1:], True, 500)]
)
def test_a_temporary_sensor_teaches_what_no_parameter_covers(calibrated, sensors, known, rate):
    records = [shaken(noise(12), rate=rate, snr=snr) for snr in (35, None)]
    given = *records, sensors, replace(FORCE, known=known)
    (error, band, result), (alone, _, _) = (
        scores(m, *given) for m in (calibrated, bare(calibrated))
    )
    assert error < 0.7 * alone and band > 0.8
    assert any('measured "a2"' in line and ("a3, f," in line) == known for line in result.choices)


def test_missing_readings_do_not_spoil_the_rest(calibrated):
    record, truth = shaken(noise(12)), shaken(noise(12), snr=None)
    values = record.values.copy()
    values[400:430, 0] = np.nan
    given = replace(record, values=values), truth
    (error, band, _), (alone, _, _) = (scores(m, *given) for m in (calibrated, bare(calibrated)))
    assert error < alone and band > 0.8


@pytest.mark.parametrize("earlier", [skf.Sine(amplitude=1, frequency=40), noise(11, 20)])
def test_the_model_stands_where_the_calibration_had_no_energy(earlier):
    model = skf.calibrate(DRAWN, SENSORS, shaken(earlier, 5), [FORCE], [MIDDLE])
    record = shaken(skf.Sine(amplitude=1, frequency=46))
    found, alone = (
        skf.estimate(m, SENSORS, record, [FORCE]).forces[0] for m in (model, bare(model))
    )
    assert model.calibration.spectra
    near = np.abs(np.fft.rfftfreq(record.samples, record.step) - 46) < 3
    new, old = (np.fft.rfft(history.values)[near] for history in (found, alone))
    assert np.linalg.norm(new - old) < 0.05 * np.linalg.norm(old)
    assert found.rms_std > 0.8 * alone.rms_std


def test_a_load_at_another_place_gets_the_model_alone(calibrated):
    moved = replace(FORCE, at=3)
    record = shaken(noise(12), force=moved)
    (_, _, found), (_, _, alone) = (
        scores(m, record, record, force=moved) for m in (calibrated, bare(calibrated))
    )
    np.testing.assert_array_equal(found.virtual[0].values, alone.virtual[0].values)


def test_a_calibration_that_goes_on_pools_its_cross_spectra(calibrated):
    more = skf.calibrate(calibrated, SENSORS, shaken(noise(13), 5), [FORCE], [MIDDLE])
    assert sum(part.duration for part in more.calibration.spectra) == pytest.approx(15, rel=0.01)


def test_the_regression_finds_a_filter_and_the_noise_that_it_cannot_explain():
    x, n = np.random.default_rng(0).standard_normal((2, 20_000))
    taps = [1.0, -0.6, 0.3]
    values = np.column_stack([x, signal.lfilter(taps, 1, x) + 0.1 * n])
    parts = pooled(cross_spectra(values, 0.01, SENSORS, [FORCE], 12))
    found = Regression.of(parts, SENSORS[:1], SENSORS[1])
    true = signal.freqz(taps, 1, found.frequencies, fs=100)[1]
    np.testing.assert_allclose(found.weights[:, 0], true, atol=0.03)
    assert len(parts) == 8 and found.error.mean() == pytest.approx(0.1**2 * 0.01, rel=0.1)


def test_tones_are_continued_beyond_both_ends():
    tones = np.sin(np.outer(np.arange(-100, 500), [0.3, 0.71]))
    longer = continued(tones[100:-100], 100, 0)[0]
    np.testing.assert_allclose(longer[85:-85], tones[85:-85], atol=0.005)


@pytest.mark.shared_data
def test_a_real_building_keeps_all_its_earthquakes_and_gives_a_later_one():
    case = hotel(DATA, "e3")
    model = skf.calibrate(case.model, case.sensors, hotel_records(DATA), case.loads)
    error, band, _ = case.score(replace(case, model=model).estimate()[1])
    assert model.calibration.records == 4 and error < 0.06 and band > 0.8


def test_a_record_that_the_model_cannot_explain_still_teaches_if_it_is_no_noise():
    wrong, record = skf.Chain([30.0] * 3, 6e5, 900.0), shaken(noise(11), 10, seed=1)
    model = skf.calibrate(wrong, SENSORS, record, [FORCE], [MIDDLE])
    assert "too much to learn" in model.calibration.choices[0] and not model.calibration.learned
    error, band, _ = scores(model, shaken(noise(12)), shaken(noise(12), snr=None))
    assert error < 0.2 and band > 0.8
    hiss = replace(record, values=np.random.default_rng(0).standard_normal(record.values.shape))
    assert skf.calibrate(wrong, SENSORS, [record, hiss], [FORCE]).calibration.records == 1
