"""Lasting loads on structures as built, on measured records, and on non-linear chains."""

from dataclasses import replace

import numpy as np
import pytest

import structkf as skf
from benchmarks.cases import lasting, liu
from benchmarks.cases.chain import graded_chain
from benchmarks.cases.lasting import LastingCase

FLOORS = [skf.Accelerometer(f"a{i}", i) for i in (1, 2, 3)]


def scored(case, **settings):
    result, history = case.estimate(**settings)
    return result, *case.score(history)


def frame_case(real, drawn, load, signal, sensors=FLOORS, **options):
    options = {"sample_rate": 200, "duration": 10, "snr": 30} | options
    record = skf.simulate(real, FLOORS, {load: signal}, **options)
    return LastingCase(drawn, sensors, record, [load], record.readings([load])[:, 0], 20)


@pytest.mark.parametrize(("kind", "most"), [("random", 0.15), ("tones", 0.08)])
def test_a_lasting_force_on_a_bolted_plate_is_found_within_its_band(kind, most):
    result, error, band, _ = scored(lasting.bolted_plate(kind, 2))
    assert error < most and band > 0.8
    assert sum(item.kind == "support" for item in result.learned) >= 2


def test_close_tones_are_told_from_the_ringing_that_they_start_and_from_hum():
    result, error, band, std = scored(lasting.bolted_plate("tones", 103))
    assert error < 0.08 and band > 0.8 and std < 0.15 and not result.warnings


def test_a_frames_storeys_are_learned_from_an_earthquake():
    stiffnesses = np.array([3300.0, 2850.0, 3150.0])
    real, drawn = (skf.Chain([1.0] * 3, k, 3.0) for k in (stiffnesses, 3000.0))
    noise = skf.Noise(rms=1, bandwidth=15)
    case = frame_case(real, drawn, skf.BaseAcceleration("g"), lambda t: noise(t) * t * np.exp(-t))
    result, error, band, _ = scored(case)
    assert error < 0.7 * scored(case, correct_model=False)[1] and band > 0.8
    springs = [item for item in result.learned if item.kind == "chain-spring"]
    assert all(abs(s.value - k) < 2.5 * s.std for s, k in zip(springs, stiffnesses, strict=True))
    assert np.linalg.eigvalsh(result.model.damping_matrix).min() > 0


def test_a_record_of_several_stretches_is_joined_without_a_seam():
    frame = skf.Chain([1.0] * 3, 3000.0, 3.0)
    case = frame_case(frame, frame, skf.BaseAcceleration("g"), skf.Noise(rms=1, bandwidth=15),
                      sample_rate=60, duration=200)  # fmt: skip
    gap = case.estimate()[1].values - case.truth
    parts = [part.std() for part in np.array_split(gap[60:-60], 60)]
    assert max(parts) < 2.5 * np.median(parts) and gap.std() < 0.2 * case.truth.std()


def test_the_band_widens_at_the_last_samples_which_no_sensor_feels_yet():
    trial = liu.frame(8, duration=5.0)
    force = skf.estimate(trial.model, trial.sensors, trial.record, trial.loads).forces[0]
    gap = np.abs(force.values - trial.truth[:, 0])
    assert gap[-1] > 3 * np.median(gap) and force.std[-1] > 3 * np.median(force.std)
    assert (gap < 1.96 * force.std)[-40:].all()


def test_with_every_load_known_it_is_a_state_estimator():
    real, drawn = (skf.Chain([1.0] * 3, k, 3.0) for k in (3200.0, 3000.0))
    ground = skf.BaseAcceleration("g", known=True)
    case = frame_case(real, drawn, ground, skf.Noise(rms=1, bandwidth=20), FLOORS[2:])
    case = replace(case, virtual=FLOORS[:1], truth=case.record.readings(FLOORS[:1])[:, 0])
    result, error, band, _ = scored(case)
    assert not result.forces and error < 0.15 and band > 0.8
    assert not result.warnings and result.diagnostics[0].code == "no-further-force"
    exact = replace(case, model=real)
    result, error, _, _ = scored(exact, method="frf-inversion")
    assert not result.forces and not result.warnings and error < 0.15


def test_a_virtual_sensor_that_is_asked_for_afterwards_has_a_real_ones_doubt_too():
    real, drawn = (skf.Chain([1.0] * 3, k, 3.0) for k in (3300.0, 3000.0))
    case = frame_case(real, drawn, skf.Force("f", 3), skf.Noise(rms=1, bandwidth=20))
    result = case.estimate()[0]
    loose = skf.virtual_sensor(result, skf.Accelerometer("v", 2, gain_tolerance=0.5))
    tight = skf.virtual_sensor(result, skf.Accelerometer("v", 2, gain_tolerance=0.0))
    np.testing.assert_allclose(loose.std**2, tight.std**2 + (0.5 * tight.values) ** 2)


def test_a_long_cubic_chains_springs_are_learned_and_beat_the_filters():
    case = lasting.cubic_chain(3, masses=20, duration=0.3)
    result, error, band, _ = scored(case)
    assert error < min(scored(case, method=m)[1] for m in ("akf", "dkf")) / 3 and band > 0.8
    real, learned = graded_chain(20), {item.name: item for item in result.learned}
    for name, part in (
        ("the stiffness", "stiffnesses"),
        ("the cubic stiffness", "cubic_stiffnesses"),
    ):
        factor = getattr(real, part)[0] / getattr(case.model, part)[0]
        assert abs(learned[name].value - factor) < 3 * learned[name].std < 0.04
    np.testing.assert_allclose(result.model.stiffnesses, real.stiffnesses, rtol=0.01)


@pytest.mark.parametrize("sensors", [FLOORS, FLOORS[::2]])
def test_a_hit_on_a_cubic_chain_that_is_not_as_drawn_beats_the_kalman_smoother(sensors):
    real, drawn = (skf.Chain([2.0] * 3, 4000 * x, 3, cubic_stiffnesses=2e7 * x) for x in (1, 1.05))
    pulse = skf.Hammer(peak=300, time=0.1, width=0.02)
    case = frame_case(real, drawn, skf.Force("f", 3), pulse, sensors, sample_rate=1000, duration=1)
    result, error, band, _ = scored(case)
    assert error < 0.04 < scored(case, method="akf", smooth=True)[1] and band > 0.8
    parts = [item for item in result.learned if item.kind == "chain-nonlinearity"]
    assert len(parts) == 3 and result.model is drawn
    assert abs(parts[0].value - 1 / 1.05) < 2.5 * parts[0].std


@pytest.mark.shared_data
@pytest.mark.parametrize(("test", "most"), [("multisine", 0.0315), ("arrow_high", 0.078)])
def test_the_silverbox_is_as_good_as_its_equation_of_motion(shared_data, test, most):
    _, error, band, _ = scored(lasting.silverbox(shared_data, test))
    assert error < most and band > 0.8


@pytest.mark.shared_data
@pytest.mark.parametrize(
    "name",
    [
        "shake-table flexible quake, three floors",
        "shake-table flexible quake, floor 2",
        "hotel e16, ground",
        "tower force",
    ],
)
def test_a_measured_history_is_no_worse_than_by_frf_inversion(shared_data, name):
    case = lasting.measured_cases(shared_data)[name]()
    _, error, band, _ = scored(case)
    assert error < 1.05 * scored(case, method="frf-inversion")[1] and band > 0.75
