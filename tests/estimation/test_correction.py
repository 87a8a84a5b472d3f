from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cases.analytic import hammer, pinned_beam, pinned_plate
from benchmarks.cases.plate import SENSORS, detuned, trial
from structkf.channels import Accelerometer, Force
from structkf.errors import InputError
from structkf.estimation.correction import correct_model
from structkf.fem.chain.chain import Chain
from structkf.modal.mac import mac
from structkf.modal.reduction import modal_model
from structkf.record import Record
from structkf.statespace.signals import Hammer, Noise, Sine

MODEL = pinned_plate(24)
FORCE = Force("f", (0.12, 0.13))
HIT = Hammer(peak=50, time=0.02, width=1.3e-3)
SHORT_NOISE = pytest.mark.xfail(reason="0.2 s of a random load gives the poles only to 0.12 %.")


def plate(signal, error, **options):
    truth = detuned(pinned_plate(100), error, np.random.default_rng(3))
    options = {"sample_rate": 8192, "duration": 0.2, "finer": 4, **options}
    return truth, trial(truth, SENSORS, [(FORCE.at, signal)], **options)


@pytest.mark.parametrize(
    "signal",
    [HIT, pytest.param(Noise(rms=5, bandwidth=800), marks=SHORT_NOISE)],
    ids=["hit", "random"],
)
def test_poles_move_to_the_truth_within_their_stated_uncertainty(signal):
    truth, case = plate(signal, 0.02)
    fixed = correct_model(MODEL, SENSORS, case.record, [FORCE])
    error = abs(fixed.model.frequencies - truth.frequencies[:24])[:8]
    assert np.median(error / truth.frequencies[:8]) < 5e-4
    assert (error < 4 * fixed.frequency_std[:8]).all()
    error = abs(fixed.model.damping_ratios - truth.damping_ratios[:24])[:8]
    assert (error < 4 * fixed.damping_std[:8]).all()
    assert (np.diag(mac(fixed.model.shapes, truth.shapes[:24, :24]))[:8] > 0.99).all()


@pytest.mark.parametrize(
    "signal",
    [HIT, Noise(rms=5, bandwidth=800), Sine(amplitude=5, frequency=333)],
)
def test_a_right_model_is_left_alone(signal):
    assert correct_model(MODEL, SENSORS, plate(signal, 0)[1].record, [FORCE]).model is MODEL


def test_noise_leaves_the_model_and_its_uncertainty_as_they_were():
    noise = np.random.default_rng(0).standard_normal((1000, 5))
    fixed = correct_model(MODEL, SENSORS, Record(noise, 8192, [s.name for s in SENSORS]), [FORCE])
    assert fixed.model is MODEL
    assert (fixed.frequency_std > 0.02 * MODEL.frequencies).all()


def test_a_load_listed_at_the_wrong_place_does_not_spoil_a_right_model():
    record = plate(HIT, 0)[1].record
    fixed = correct_model(MODEL, SENSORS, record, [Force("f", (0.3, 0.25))])
    assert fixed.model.frequencies[:10] == pytest.approx(MODEL.frequencies[:10], rel=2e-3)


def test_a_step_load_does_not_bend_the_frequencies_of_a_right_model():
    model = modal_model(Chain([1.0] * 5, [3000.0] * 5, [1.0] * 5))
    sensors = [Accelerometer("a", 2), Accelerometer("b", 5)]
    case = trial(model, sensors, [(5, lambda t: 5.0 * (t > 0.3))], sample_rate=500, duration=2)
    assert correct_model(model, sensors, case.record, [Force("f", 5)]).model is model


@pytest.mark.xfail(reason="One of the six modes stays 0.35 % off.")
def test_a_measured_force_corrects_the_model_too():
    truth, case = plate(HIT, 0.02)
    values = np.column_stack([case.record.values, case.forces])
    record = Record(values, 8192, [*case.record.names, "f"])
    fixed = correct_model(MODEL, SENSORS, record, [replace(FORCE, known=True)])
    assert fixed.model.frequencies[:6] == pytest.approx(truth.frequencies[:6], rel=1e-3)


def test_an_undamped_model_learns_its_damping():
    truth, case = plate(HIT, 0)
    fixed = correct_model(MODEL.updated(damping_ratios=0.0), SENSORS, case.record, [FORCE])
    assert fixed.model.damping_ratios[:4] == pytest.approx(truth.damping_ratios[:4], rel=0.2)


@pytest.mark.parametrize("every", [1, 4])
def test_twenty_candidates_do_not_hinder_the_correction(every):
    points = np.linspace(0.35, 2.75, 20)
    sensors = [Accelerometer(f"a{i}", x) for i, x in enumerate(points[::every])]
    truth = detuned(pinned_beam(80), 0.01, np.random.default_rng(0))
    case = trial(truth, sensors, [(points[5], hammer)], sample_rate=4000, duration=0.6)
    loads = [Force(f"f{i}", x) for i, x in enumerate(points)]
    fixed = correct_model(pinned_beam(), sensors, case.record, loads)
    assert np.median(abs(fixed.model.frequencies / truth.frequencies[:53] - 1)[4:20]) < 3e-4


def test_a_model_far_too_slow_for_the_record_is_kept():
    slow = MODEL.updated(MODEL.frequencies * 1e-6)
    fixed = correct_model(slow, SENSORS, plate(HIT, 0)[1].record, [FORCE])
    assert fixed.model is slow
    assert "too few of its cycles" in fixed.choices[0]


def test_a_request_without_loads_is_refused():
    with pytest.raises(InputError, match="one load"):
        correct_model(MODEL, SENSORS, Record(np.ones((99, 5)), 100), [])
