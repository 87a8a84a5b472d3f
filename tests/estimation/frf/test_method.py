"""FRF inversion as a user calls it. Truth is integrated in time, at a finer step."""

from dataclasses import replace

import numpy as np
import pytest

import structkf as skf
from benchmarks.cases.loadings import FORCE, LOADINGS, plate_trial
from benchmarks.cases.trial import simulated
from structkf.filters.metrics import peak_error, relative_error

FRAME = skf.Chain([2.0, 2.0, 1.5], [9000, 7000, 5000], dampings=6)
FLOORS = [skf.Accelerometer(f"a{i}", i) for i in (1, 2, 3)]
GROUND, TOP = skf.BaseAcceleration("ground"), skf.Force("top", 3)
RANDOM = skf.Noise(rms=2, bandwidth=18, seed=1)


def inverted(trial, **settings):
    return skf.estimate(*trial.inputs, method="frf-inversion", **settings)


def shaken(signals, loads, sensors=FLOORS, frame=FRAME, **options):
    """Already in motion at the first sample, and still at the last."""
    options = {"rate": 100, "duration": 10, "seed": 0, "snr": 40, "lead": 3} | options
    return simulated(frame, frame, sensors, loads, signals, **options)


def coverage(history, truth):
    return np.mean(np.abs(history.values - truth) < 1.96 * history.std)


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6])
def test_base_motion_is_found_to_the_ends_of_a_record_cut_from_a_longer_one(size):
    trial = shaken({"ground": replace(RANDOM, rms=size)}, [GROUND])
    (force,), truth = inverted(trial).forces, trial.truth[:, 0]
    assert relative_error(force.values, truth) < 0.06
    assert relative_error(force.values[:30], truth[:30]) < 0.1
    assert coverage(force, truth) > 0.9
    assert np.median(force.std) < 0.06 * size


def test_a_hit_is_found_with_its_peak_inside_the_band():
    trial = LOADINGS["hit, strain gauges"](0)
    (force,), truth = inverted(trial).forces, trial.truth[:, 0]
    assert relative_error(force.values, truth) < 0.1
    assert abs(force.peak - truth.max()) < 2 * force.peak_std < 0.15 * truth.max()


def test_the_noise_is_learned_where_the_response_fills_every_band():
    white = skf.Noise(rms=2, bandwidth=45, seed=1)
    trial, clean = (shaken({"top": white}, [TOP], snr=snr, finer=32) for snr in (20, 300))
    noise = (trial.record.values - clean.record.values).var(axis=0)
    assert inverted(trial).settings["measurement_variance"][:2] == pytest.approx(noise[:2], rel=0.3)


def test_a_known_load_is_taken_out_and_still_drives_the_virtual_sensors():
    drift = skf.StrainGauge("drift", 2)
    signals = {"ground": replace(RANDOM, seed=2), "top": RANDOM}
    sensors = [*FLOORS, skf.DisplacementSensor("d", 3), drift]
    trial = shaken(signals, [replace(GROUND, known=True), TOP], sensors, snr=50)
    result = inverted(replace(trial, sensors=sensors[:-1]), virtual=[drift])
    truth = trial.record.readings([drift])[:, 0]
    assert [force.name for force in result.forces] == ["top"]
    assert relative_error(result.forces[0].values, trial.truth[:, 0]) < 0.05
    assert relative_error(result.virtual[0].values, truth) < 0.01
    assert relative_error(skf.virtual_sensor(result, drift).values, truth) < 0.01


def test_two_forces_are_told_apart_across_missing_readings():
    loads, signals = [TOP, skf.Force("low", 1)], {"top": RANDOM, "low": replace(RANDOM, seed=3)}
    trial = shaken(signals, loads, [*FLOORS, *(skf.StrainGauge(f"s{i}", i) for i in (1, 3))])
    values = trial.record.values.copy()
    values[200:260, 1] = values[::17, 3] = np.nan
    result = inverted(replace(trial, record=replace(trial.record, values=values)))
    assert relative_error(trial.estimated(result)[0], trial.truth) < 0.08
    assert not result.warnings


def test_a_drifting_accelerometer_calls_up_no_slow_force():
    trial = shaken({"top": skf.Sine(amplitude=5, frequency=7)}, [TOP])
    values = trial.record.values.copy()
    values[:, 0] += values[:, 0].std() * np.linspace(-1, 1, len(values)) ** 3
    result = inverted(replace(trial, record=replace(trial.record, values=values)))
    assert relative_error(result.forces[0].values, trial.truth[:, 0]) < 0.05


def test_a_free_chain_has_no_unbounded_line():
    free = skf.Chain([2.0, 2.0, 1.5], [9000, 7000], dampings=6, grounded="none")
    trial = shaken({"top": RANDOM}, [TOP], frame=free)
    assert relative_error(inverted(trial).forces[0].values, trial.truth[:, 0]) < 0.03


def test_a_measured_model_gives_the_force_and_a_calibrated_channel_at_another_rate():
    hit = {TOP: skf.Hammer(peak=50, time=0.3, width=0.02)}
    calibration = skf.simulate(FRAME, FLOORS, hit, sample_rate=400, duration=10, snr=60)
    model = skf.identify({TOP: calibration}, FLOORS)
    trial = shaken({"top": skf.Sine(amplitude=5, frequency=7)}, [TOP], rate=200)
    result = inverted(replace(trial, model=model, sensors=FLOORS[1:], loads=[]), virtual=FLOORS[:1])
    assert relative_error(result.forces[0].values, trial.truth[:, 0]) < 0.03
    assert relative_error(result.virtual[0].values, trial.record.values[:, 0]) < 0.03


def test_with_no_load_listed_the_place_is_searched_for():
    trial = plate_trial(skf.Hammer(peak=20, time=0.02, width=1e-3), duration=0.1, snr=40)
    result = inverted(replace(trial, loads=[]), correct_model=False)
    assert result.method == "frf-inversion"
    assert result.forces[0].location.point == pytest.approx(FORCE.at, abs=0.003)
    assert abs(peak_error(result.forces[0].values, trial.truth[:, 0])) < 0.1


def test_a_model_taken_as_exact_is_regularised_less():
    hit, sensor = skf.Hammer(peak=50, time=0.3, width=0.05), skf.DisplacementSensor("d", 3)
    trial = shaken({"top": hit}, [TOP], [sensor], rate=200, duration=3, lead=0, snr=60)
    rough, exact = (
        relative_error(inverted(trial, correct_model=doubt).forces[0].values, trial.truth[:, 0])
        for doubt in (True, False)
    )
    assert exact < min(0.05, rough / 2)


def test_a_known_load_that_is_zero_changes_nothing():
    idle = shaken({"top": RANDOM}, [TOP, replace(GROUND, known=True)])
    alone = replace(idle, loads=[TOP])
    assert inverted(idle).forces[0].values == pytest.approx(inverted(alone).forces[0].values)


def test_a_force_drawn_from_mere_noise_is_warned_of():
    result = inverted(shaken({"top": RANDOM}, [TOP], snr=-60))
    assert "force-faint" in [found.code for found in result.diagnostics]


def test_more_forces_than_sensors_are_warned_of():
    trial = shaken({"top": RANDOM}, [TOP, skf.Force("low", 1)], FLOORS[2:])
    assert "force-undetermined" in [found.code for found in inverted(trial).diagnostics]


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"smooth": True}, 'Leave smooth out, or name "akf"'),
        ({"tuning": "minor"}, 'Leave tuning out, or name a filter such as "akf"'),
        ({"discretization": "zoh"}, "Leave discretization out"),
        ({"options": {"force_variance": 1.0}}, 'no option "force_variance".*"akf"'),
        ({"options": {"prior": skf.Matern()}}, 'no option "prior".*"auto"'),
    ],
)
def test_a_setting_of_another_method_is_refused_with_that_methods_name(settings, remedy):
    with pytest.raises(skf.InputError, match=remedy):
        inverted(shaken({"top": RANDOM}, [TOP]), **settings)


def test_a_non_linear_chain_and_a_stream_are_refused_with_a_method_that_serves():
    trial = shaken({"top": RANDOM}, [TOP])
    cubic = skf.Chain([2.0, 2.0, 1.5], 9000, cubic_stiffnesses=1e6)
    with pytest.raises(skf.InputError, match=r'has no FRF\. Use "auto" or "akf"'):
        inverted(replace(trial, model=cubic))
    with pytest.raises(skf.InputError, match=r'cannot stream.*"akf"'):
        skf.build_filter("frf-inversion", FRAME, FLOORS, [TOP], 100)


def test_it_serves_where_a_filter_diverges_and_says_that_the_fault_is_its_own():
    trial = LOADINGS["hit, one sensor"](0)
    table = skf.compare(
        *trial.inputs,
        methods=["gdf", "frf-inversion"],
        reference=trial.truth[:, 0],
        discretization="foh",
    )
    assert "The instability is the filter's own" in table.failures["gdf"]
    assert '"frf-inversion"' in table.failures["gdf"]
    assert table.rows()[0]["correlation"] > 0.8


@pytest.mark.shared_data
@pytest.mark.parametrize("floors", [[1, 2, 3], [3], [1, 3]])
def test_on_a_shake_table_it_matches_plain_tikhonov_inversion(shared_data, floors):
    data = np.load(shared_data / "measured/shake-table/flexible.npz")["quake"]
    frame = skf.modal_model(skf.Chain([1, 1.12, 1.11], [2539, 3774, 3710], [4.89, 0.01, 0]))
    sensors, y, n = [FLOORS[i - 1] for i in floors], data[:, floors], 2 * len(data)
    h = skf.frequency_response(frame, sensors, [GROUND], np.fft.rfftfreq(n, 1 / 120))[:, :, 0]
    U = (h.conj() * np.fft.rfft(y, n, axis=0)).sum(axis=1) / ((abs(h) ** 2).sum(axis=1) + 0.01)
    record = skf.Record(y, 120, [sensor.name for sensor in sensors])
    (force,) = skf.estimate(frame, sensors, record, [GROUND], method="frf-inversion").forces
    scored = slice(60, len(data) - 60)
    ours, plain = (
        relative_error(u[scored], data[scored, 0]) for u in (force.values, np.fft.irfft(U))
    )
    assert ours < 1.05 * plain
    assert coverage(force, data[:, 0]) > 0.85
